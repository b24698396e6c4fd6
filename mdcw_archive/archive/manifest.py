"""SHA256SUMS, as `sha256sum -c` reads it. An entry is dropped only when its file is removed.

Replacing a listed container changes two files, which cannot be done at once. So a note with the new
checksum is first written beside the container; it vouches for it until the manifest has caught up.
"""

import errno
import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from mdcw_archive.archive.checksum_lines import as_utf8, line, parse, parse_damaged
from mdcw_archive.archive.names import SUFFIX, respellings
from mdcw_archive.archive.safe_write import companion, safe_write
from mdcw_archive.errors import DamagedError
from mdcw_archive.system import plain_file

NAME = "SHA256SUMS"
NOTE_SUFFIX = ".new"
LACKING = f"has no {NAME} that can be read, so a missing file would go unnoticed"


def sha256_of(chunks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def sha256_of_file(path: str) -> str:
    with plain_file(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def line_size(name: str) -> int:
    return len(line(name, "0" * 64))


def entries_if_ours(text: bytes) -> dict[str, str] | None:
    """Parse a manifest. None if it is a list of the checksums of other files, and so not an archive's."""
    try:
        entries = parse(text)
    except DamagedError:
        if SUFFIX.encode() in as_utf8(text):
            raise
        return None
    return entries if not entries or any(SUFFIX in name for name in entries) else None


def _read(path: str) -> dict[str, str]:
    with open(path, "rb") as file:
        return _all_as_meant(os.path.dirname(path), parse(file.read()))


def salvage(path: str) -> tuple[dict[str, str], bool]:
    """Return what can be read of a manifest that may be damaged or lost, and whether that is all of it."""
    try:
        with plain_file(path) as file:
            entries, unreadable = parse_damaged(file.read())
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EIO):
            raise
        return {}, False
    return _all_as_meant(os.path.dirname(path), entries), not unreadable


def _all_as_meant(folder: str, entries: dict[str, str]) -> dict[str, str]:
    return {_as_meant(folder, name): sha256 for name, sha256 in entries.items()}


def _as_meant(folder: str, name: str) -> str:
    """Read a name in Windows' code page, or with its separators, where only that finds a file."""
    if name.isascii() and "\\" not in name:
        return name
    readings = [name, os.fsencode(name).decode("cp1252", "replace")]
    readings += [each.replace("\\", "/").removeprefix("./") for each in readings]
    return next((each for each in readings if os.path.lexists(os.path.join(folder, each))), name)


@dataclass
class Manifest:
    root: str
    """An absolute path, free of links."""
    entries: dict[str, str] = field(default_factory=dict)
    changed: bool = False

    @property
    def path(self) -> str:
        return os.path.join(self.root, NAME)

    def name_of(self, real_path: str) -> str:
        return real_path[len(os.path.join(self.root, "")) :]

    def covers(self, real_folder: str) -> bool:
        """Whether a folder is its root, or holds something that it lists."""
        below = self.name_of(os.path.join(real_folder, ""))
        spellings = (below, *respellings(below))
        return not below or any(name.startswith(spellings) for name in self.entries)

    def as_listed(self, name: str) -> str:
        """An entry that is spelt otherwise means this file, unless another has that very name."""
        others = [] if name in self.entries else [each for each in respellings(name) if each in self.entries]
        return next((other for other in others if not os.path.lexists(os.path.join(self.root, other))), name)

    def listed(self, name: str) -> str | None:
        return self.entries.get(self.as_listed(name))

    def record(self, name: str, sha256: str) -> None:
        if (listed := self.as_listed(name)) != name:
            del self.entries[listed]
        self.changed |= self.entries.get(name) != sha256
        self.entries[name] = sha256

    def drop(self, name: str) -> None:
        self.changed |= self.entries.pop(self.as_listed(name), None) is not None

    def save(self) -> None:
        if self.changed:
            with safe_write(self.path) as draft:
                draft.file.writelines(line(*entry) for entry in sorted(self.entries.items()))
            self.changed = False

    def catch_up(self, note: str) -> None:
        """Record the replacement that a note announces, if it took place."""
        for name, sha256 in _read(note).items():
            path = os.path.join(os.path.dirname(note), name)
            if self.entries.get(self.name_of(path)) != sha256:
                with suppress(FileNotFoundError):
                    if sha256_of_file(path) == sha256:
                        self.record(self.name_of(path), sha256)


def announce(container: str, sha256: str) -> None:
    with safe_write(companion(container, NOTE_SUFFIX)) as draft:
        draft.file.write(line(os.path.basename(container), sha256))


def vouched_for(container: str, sha256: str, listed: str | None) -> bool:
    """Whether a container with this checksum is the one that the manifest means, if it lists any."""
    if listed in (None, sha256):
        return True
    note = companion(container, NOTE_SUFFIX)
    return os.path.exists(note) and sha256 in _read(note).values()


class Manifests:
    """Finds the manifest that a folder belongs to: the nearest at or above it."""

    def __init__(self) -> None:
        self._owners: dict[str, Manifest | None] = {}
        self.damaged: dict[str, DamagedError] = {}

    def owner(self, folder: str) -> Manifest | None:
        """``folder`` is absolute and free of links."""
        passed = []
        while folder not in self._owners:
            passed.append(folder)
            found = self._load(folder)
            if found or folder == os.path.dirname(folder):
                self._owners[folder] = found
                break
            folder = os.path.dirname(folder)
        self._owners.update(dict.fromkeys(passed, self._owners[folder]))
        return self._owners[folder]

    def enclosing(self, folder: str) -> str | None:
        """Return the root of the outermost archive that a folder, absolute and free of links, is part of."""
        root = None
        while (owner := self.owner(folder)) and owner.covers(folder) and owner.root != root:
            root, folder = owner.root, os.path.dirname(owner.root)
        return root

    def add(self, root: str) -> None:
        """Start a manifest, which takes over the folders below its root."""
        below = os.path.join(root, "")
        self._owners = {key: owner for key, owner in self._owners.items() if not key.startswith(below)}
        self._owners[root] = Manifest(root, changed=True)

    def _load(self, folder: str) -> Manifest | None:
        path = os.path.join(folder, NAME)
        if not os.path.isfile(path) or not os.access(path, os.R_OK):
            return None
        try:
            with open(path, "rb") as file:
                entries = entries_if_ours(file.read())
        except DamagedError as error:
            self.damaged[path] = error
            return None
        return None if entries is None else Manifest(folder, _all_as_meant(folder, entries))
