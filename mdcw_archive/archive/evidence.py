"""Working out what an archive should hold, when its manifest may be damaged, lost or out of date.

The witnesses are the manifest, the copy of it that the parity holds, the names in the parity's index, the
record of protection and the files on disk. A file that one of them knows is kept in the list, unless the
record proves that this witness is older than a removal. To bring back too much is the lesser harm.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial

from mdcw_archive.archive import manifest
from mdcw_archive.archive.manifest import UNKNOWN, Manifest, agrees, sha256_of_file
from mdcw_archive.archive.names import PROTECTION, is_record, locate
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.parity.sets import ParitySet, find_sets, manifest_id, parity_folder, read_sets
from mdcw_archive.archive.records import Protection
from mdcw_archive.archive.safe_write import scratch_in
from mdcw_archive.errors import MdcwError
from mdcw_archive.storage import container_at


def checksum_at(root: str, name: str) -> str | None:
    """Return the SHA-256 of a file of an archive, or None if it cannot be read."""
    try:
        return sha256_of_file(locate(root, name))
    except (OSError, MdcwError):
        return None


def fault_in(path: str) -> OSError | MdcwError | None:
    """Check a container against its own checksums. Return None if it is sound."""
    try:
        with container_at(path) as opened:
            return opened.salvage().fault
    except (OSError, MdcwError) as error:
        return error


class Evidence:
    """Works out an archive's files from its manifest ``own``, its parity and its record of protection."""

    def __init__(self, root: str, own: Manifest, protection: Protection | None) -> None:
        self._root, self._own, self._protection = root, own, protection
        self._checksum = cache(partial(checksum_at, root))
        self._superseded = set(protection.superseded if protection else ())
        self.is_complete = True
        """Whether some witness gives a list of files that nothing shows to be partial or old."""
        self.entries = self._weigh()
        """The checksum of each file that the archive should hold."""

    def _is_latest(self, entries: Mapping[str, str]) -> bool:
        return self._protection is not None and self._protection.describes(entries)

    def _weigh(self) -> dict[str, str]:
        own, entries = self._own, dict(self._own.entries)
        own_id = manifest_id(own.sha256 or UNKNOWN)
        copies = [each for each in find_sets(parity_folder(self._root)) if each.of_manifest]
        others = [each for each in copies if each.id != own_id]
        if others and self._is_latest(entries):
            others = [each for each in others if each.id not in self._superseded]
        if copies and not others:  # the usual case, which reads no parity
            return entries
        held = dict(self._held_manifests(others))
        if latest := next(filter(self._is_latest, held.values()), None):
            if own_id in self._superseded:
                return dict(latest)
            held = {each: lines for each, lines in held.items() if each not in self._superseded}
        for each, lines in held.items():
            entries = self.joined(entries, lines, is_later=each not in self._superseded)
        if not held.keys() - self._superseded:
            is_outdated = own_id in self._superseded
            self._add_members(entries, is_outdated=is_outdated)
            is_whole = own.is_readable and not (own.is_empty or is_outdated)
            self.is_complete = is_whole or self._is_latest(entries)
        return entries

    def _held_manifests(self, sets: list[ParitySet]) -> Iterator[tuple[str, Mapping[str, str]]]:
        """Rebuild the manifests that some sets hold. Yield the id and the entries of each, oldest first."""
        path = os.path.join(self._root, manifest.NAME)
        remains = {manifest.NAME: [path] if self._own.sha256 not in (None, UNKNOWN) else []}
        for parity in sorted(sets, key=ParitySet.written_at):
            with suppress(OSError, MdcwError), scratch_in(None) as folder:
                if manifest.NAME in parity.read().members:
                    for rebuilt in Par2().recover(parity, remains, [manifest.NAME], folder).values():
                        yield parity.id, Manifest.read(rebuilt, self._root).entries

    def joined(
        self, entries: Mapping[str, str], other: Mapping[str, str], *, is_later: bool = False
    ) -> dict[str, str]:
        """Add the lines of another manifest. Where the two differ, the file on disk decides if it can.

        ``is_later`` says that nothing shows the other manifest to be the older one.
        """
        news = {name: sha256 for name, sha256 in other.items() if entries.get(name) != sha256}
        # Damage to a name leaves an entry that has no file, with the checksum of one that has no entry.
        unclaimed = {sha256 for name, sha256 in news.items() if name not in entries}
        joined = {
            name: sha256
            for name, sha256 in entries.items()
            if name in other or sha256 not in unclaimed or self._checksum(name)
        }
        # Before there were records of protection, only a file on disk can show which manifest is the later.
        is_later &= PROTECTION in other or any(self._checksum(name) == news[name] for name in news)
        certain = {*entries.values(), *other.values()}
        is_latest = self._is_latest(other)
        for name, theirs in news.items():
            ours, actual = entries.get(name), self._checksum(name)
            if ours is not None:
                is_settled = actual == ours and not (is_later and is_record(name))
                if not is_settled and (actual == theirs or is_later or agrees(ours, theirs)):
                    joined[name] = theirs
            elif actual is None or actual in certain or is_latest:
                joined[name] = theirs
            else:  # The file may be a later version than the other manifest knows.
                joined[name] = UNKNOWN if fault_in(locate(self._root, name)) else actual
        return joined

    def _add_members(self, entries: dict[str, str], *, is_outdated: bool) -> None:
        """Add the names in the parity's index, which has no SHA-256 for them."""
        for parity in read_sets(self._root):
            if parity.of_manifest or parity.matches(entries):
                continue
            for name in parity.members:
                if name not in entries or (is_outdated and self._checksum(name) != entries[name]):
                    actual = self._checksum(name)
                    if actual and not fault_in(locate(self._root, name)):
                        entries[name] = actual
                    else:
                        entries[name] = UNKNOWN
