"""The file SHA256SUMS: written as `sha256sum` writes it, and read however it was last saved.

Replacing a listed container changes two files, which cannot be done at once. So a note with the new
checksum is first written beside the container. It vouches for it until the manifest has caught up.
"""

import codecs
import errno
import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from mdcw_archive.archive.names import SUFFIX, is_container
from mdcw_archive.archive.safe_write import NOTE_SUFFIX, companion, safe_write
from mdcw_archive.errors import DamagedError, MdcwError
from mdcw_archive.system import plain_file

NAME = "SHA256SUMS"
LACKING = f"has no {NAME} that can be read, so a missing file would go unnoticed"
SWAPPED = f"swapped (it is sound, but not the file that {NAME} lists)"
UNKNOWN = "0" * 64
"""Stands for the checksum of a lost or damaged file of which only the name is known."""
AGREEING_DIGITS = 40
"""How many of their 64 digits two checksums must share to count as one. Chance never gives so many."""

_PLAIN = re.compile(rb"(?P<escaped>\\?)(?P<sum>[0-9a-fA-F]{64})(?: [ *]|[ \t])(?P<name>.+)", re.DOTALL)
_TAGGED = re.compile(
    rb"(?P<escaped>\\?)SHA2?-?256 ?\((?P<name>.+)\) ?= ?(?P<sum>[0-9a-fA-F]{64})\s*", re.DOTALL
)
_ESCAPES = {b"\\": b"\\\\", b"\n": b"\\n", b"\r": b"\\r"}
_UNESCAPES = {escaped: plain for plain, escaped in _ESCAPES.items()}
_END_OF_FILE = b"\x1a"
"""The end-of-file character of DOS, which `copy` still appends."""


def sha256_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def sha256_of_file(path: str) -> str:
    with plain_file(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def agrees(listed: str | None, actual: str | None) -> bool:
    """Whether two checksums are the same, but for a few digits that damage may have changed."""
    if listed is None or actual is None:
        return False
    return listed == actual or sum(map(str.__eq__, listed, actual)) >= AGREEING_DIGITS


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """What could be read of one SHA256SUMS. By default, one that is not there."""

    entries: Mapping[str, str] = field(default_factory=dict)
    """The checksum of each name. Of two lines for one name, the later holds."""
    sha256: str | None = None
    """The checksum of the manifest's own file. None if there is no such file."""
    damage: str | None = None
    """Why some of it cannot be read."""
    lists_containers: bool = False

    @classmethod
    def parse(cls, data: bytes, folder: str | None = None) -> "Manifest":
        """Read a manifest's bytes. Its local ``folder`` settles names that Windows has respelt."""
        entries, damage, text = {}, None, _as_utf8(data)
        for number, each in enumerate(text.removesuffix(_END_OF_FILE).splitlines(), 1):
            each = each.removeprefix(codecs.BOM_UTF8).lstrip()
            if not each or each.startswith(b"#"):
                continue
            match = _PLAIN.fullmatch(each) or _TAGGED.fullmatch(each)
            if match and b"\0" not in each:
                entries[_as_meant(folder, _name_in(match))] = match["sum"].decode().lower()
            else:
                damage = damage or f"line {number} is not a checksum and a name"
        lists_containers = SUFFIX.encode() in text if damage else any(map(is_container, entries))
        return cls(entries=entries, sha256=sha256_of(data), damage=damage, lists_containers=lists_containers)

    @classmethod
    def read(cls, path: str, folder: str | None = None) -> "Manifest":
        """Read a local manifest of the files in ``folder``, which by default is where it lies."""
        try:
            with plain_file(path) as file:
                return cls.parse(file.read(), folder or os.path.dirname(path))
        except (OSError, MdcwError) as error:
            if isinstance(error, OSError) and error.errno == errno.EIO:
                return cls(sha256=UNKNOWN, damage="the disk cannot read it", lists_containers=True)
            return cls()

    @property
    def is_readable(self) -> bool:
        """Whether it is there, and every line of it makes sense."""
        return self.sha256 is not None and not self.damage

    @property
    def is_empty(self) -> bool:
        return self.is_readable and not self.entries

    @property
    def is_foreign(self) -> bool:
        """Whether it is someone else's list of the checksums of other files."""
        return self.is_readable and bool(self.entries) and not self.lists_containers

    def fault(self) -> DamagedError | None:
        return DamagedError(f"damaged ({self.damage}); `repair` mends it") if self.damage else None


def line(name: str, sha256: str = UNKNOWN) -> bytes:
    plain = os.fsencode(name)
    escaped = re.sub(rb"[\\\n\r]", lambda match: _ESCAPES[match[0]], plain)
    return b"\\" * (escaped != plain) + sha256.encode() + b"  " + escaped + b"\n"


def text_of(entries: Mapping[str, str]) -> bytes:
    """Return the bytes of the manifest that lists these checksums."""
    return b"".join(line(*entry) for entry in sorted(entries.items()))


def _as_utf8(data: bytes) -> bytes:
    """Undo what Notepad and PowerShell do to a text: a byte-order mark, or UTF-16 with or without one."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif re.match(rb"(?:[^\0]\0){2}|(?:\0[^\0]){2}", data):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        return data
    return data.decode(encoding, "replace").encode()


def _name_in(match: re.Match[bytes]) -> str:
    name = match["name"]
    if match["escaped"]:
        name = re.sub(rb"\\[\\nr]", lambda escape: _UNESCAPES[escape[0]], name)
    text = os.fsdecode(name).removeprefix("./")
    return text.rstrip() if is_container(text.rstrip()) else text


def _as_meant(folder: str | None, name: str) -> str:
    """Read a name in Windows' code page, or with its separators, where only that finds a file."""
    if folder is None or (name.isascii() and "\\" not in name):
        return name
    readings = [name, os.fsencode(name).decode("cp1252", "replace")]
    readings += [each.replace("\\", "/").removeprefix("./") for each in readings]
    return next((each for each in readings if os.path.lexists(os.path.join(folder, each))), name)


def note_of(container: str) -> str:
    return companion(container, NOTE_SUFFIX)


def announce(container: str, sha256: str) -> None:
    """Write a note with the new checksum beside a container that is about to be replaced."""
    with safe_write(note_of(container)) as draft:
        draft.file.write(line(os.path.basename(container), sha256))


def vouched_for(container: str, sha256: str, listed: str | None) -> bool:
    """Whether a container's checksum is the ``listed`` one or that of its note, or none is listed."""
    if listed in (None, sha256):
        return True
    return sha256 in Manifest.read(note_of(container)).entries.values()
