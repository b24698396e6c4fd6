"""How files and folders are named on either side of an archive."""

import hashlib
import os
import re
import unicodedata

from mdcw_archive.errors import DamagedError, MdcwError
from mdcw_archive.storage import file_name, storage_of

SUFFIX = ".mdcw"
ARCHIVE_ENDING, RESTORED_ENDING, EXPORT_ENDING = "-mdcw", "-restored", "-export"
PARITY_FOLDER = ".mdcw-parity"
FOLDERS = ".mdcw-folders"
"""The record of the modes and times of folders, at an archive's root."""
PROTECTION = ".mdcw-protected"
"""The record that says, at an archive's root, that the archive should have parity."""
RECORDS = (FOLDERS, PROTECTION)
COMPANION_PREFIX = "._"
"""The start of the files in which macOS keeps another file's attributes. It writes them unasked."""
MAX_NAME = 255
_MARK_LENGTH = 9


def _mark(name: str) -> str:
    return "~" + hashlib.sha256(os.fsencode(name)).hexdigest()[: _MARK_LENGTH - 1]


def container_name(source: str, *, taken: bool = False) -> tuple[str, bytes | None]:
    """Return the name of a file's new container, and the part of the file's name that it lacks, if any.

    The name is usually the file's with the suffix. It has a mark, which is a short hash of the file's name,
    if it would be too long, if it is ``taken`` by a folder, or if macOS might write a ``._`` file of that
    name. The header keeps the lacking part, so that the file comes back under its own name.
    """
    name = os.path.basename(source)
    if name.startswith(COMPANION_PREFIX):
        return _mark(name) + SUFFIX, os.fsencode(name)
    return _marked(name) if taken or len(os.fsencode(name + SUFFIX)) > MAX_NAME else (name + SUFFIX, None)


def _marked(name: str) -> tuple[str, bytes]:
    start = name
    while len(os.fsencode(start + SUFFIX)) + _MARK_LENGTH > MAX_NAME:
        start = start[:-1]
    return start + _mark(name) + SUFFIX, os.fsencode(name[len(start) :])


def container_names(source: str) -> dict[str, bytes | None]:
    """Return every name that some release may have given to a file's container, as `container_name` does."""
    name = os.path.basename(source)
    return dict([container_name(name), (name + SUFFIX, None), _marked(name)])


def is_record(name: str) -> bool:
    return os.path.basename(name) in RECORDS


def is_container(name: str) -> bool:
    """Whether a name is that of a container. An archive's records are containers too."""
    return name.endswith(SUFFIX) or is_record(name)


def source_name(container: str, tail: bytes | None) -> str:
    """Undo `container_name`. A container that has been renamed gives its new name."""
    name = file_name(container)
    stem = name.removesuffix(SUFFIX)
    if tail is not None:
        if b"/" in tail or b"\0" in tail:
            raise DamagedError("damaged (it holds an impossible file name)")
        whole = stem[:-_MARK_LENGTH] + os.fsdecode(tail)
        stem = whole if stem.endswith(_mark(whole)) else stem
    return name + RESTORED_ENDING if stem in (name, "", ".", "..") else stem


def may_have_tail(container: str) -> bool:
    """Whether a container's name ends in a mark, so that its source's name is known only from its content."""
    return re.fullmatch(r"~[0-9a-f]+", container.removesuffix(SUFFIX)[-_MARK_LENGTH:]) is not None


def with_suffix(name: str, suffix: str) -> str:
    """Append a suffix to a name, which is shortened if it leaves no room."""
    while len(os.fsencode(name + suffix)) > MAX_NAME:
        name, suffix = name[:-1], suffix if suffix.startswith("~") else _mark(name) + suffix
    return name + suffix


def folder_name(folder: str) -> str:
    return file_name(storage_of(folder).absolute())


def beside(folder: str, name: str) -> str:
    """Return the path of a sibling of a folder. That of a URL lies in the current folder."""
    folder = storage_of(folder).local_path()
    plain = os.path.basename(folder.rstrip(os.sep)) not in ("", ".", "..")
    return os.path.join(os.path.dirname(folder.rstrip(os.sep) if plain else os.path.abspath(folder)), name)


def archive_for(folder: str) -> str:
    return beside(folder, folder_name(folder) + ARCHIVE_ENDING)


def output_for(archive: str, ending: str) -> str:
    """Return the default output folder for an archive: a sibling of it, with this ending."""
    return beside(archive, folder_name(archive).removesuffix(ARCHIVE_ENDING) + ending)


def normal(name: str) -> str:
    """Spell a name's accents in one way, as copying between file systems can change them."""
    return unicodedata.normalize("NFC", name)


def folded(name: str) -> str:
    """Return what is left of a name on a file system that ignores letter case and the spelling of accents."""
    return normal(normal(name).casefold())


def respellings(name: str) -> list[str]:
    """Return the other ways in which a copy may spell a name."""
    if name.isascii():
        return []
    return [other for other in (normal(name), unicodedata.normalize("NFD", name)) if other != name]


def locate(root: str, name: str) -> str:
    """Return the path of what a manifest or a parity set names, as the disk spells it.

    A name that leads out of the archive, by `..` or through a link, is refused.
    """
    parts = name.split("/")
    if "\0" in name or not {"", os.curdir, os.pardir}.isdisjoint(parts):
        raise MdcwError("is not a name within the archive")
    path = root
    for part in parts:
        spellings = [os.path.join(path, each) for each in (part, *respellings(part))]
        path = next(filter(os.path.lexists, spellings), spellings[0])
        if os.path.islink(path):
            raise MdcwError(f"{path} is a symbolic link, and nothing is read or written through one")
    return path


def pair_up(wanted: set[str], present: set[str]) -> dict[str, str]:
    """Map each wanted name to the present one that is equal to it, or else differs only in its accents."""
    pairs = {name: name for name in wanted & present}
    spare = {normal(name): name for name in sorted(present - wanted)}
    for name in sorted(wanted - present):
        if normal(name) in spare:
            pairs[name] = spare.pop(normal(name))
    return pairs
