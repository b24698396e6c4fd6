"""Bringing files back: from elsewhere in the archive, from a copy, and from parity.

Whatever its origin, a file is put together aside and checked. Only then does it take the damaged one's place.
"""

import os
import stat
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from mdcw_archive.archive.evidence import fault_in
from mdcw_archive.archive.manifest import agrees, sha256_of_file
from mdcw_archive.archive.names import SUFFIX, locate
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.parity.sets import ParitySet
from mdcw_archive.archive.safe_write import make_folder, safe_write, scratch_in
from mdcw_archive.commands.repair.splicing import copy_readable, is_other_version, splice
from mdcw_archive.errors import DamagedError, MdcwError
from mdcw_archive.results import cause
from mdcw_archive.storage import container_at, open_bytes


@dataclass(frozen=True, kw_only=True)
class RepairOptions:
    copy: str | None = None
    """The folder of another copy of the archive."""
    adopt: bool = False
    dry_run: bool = False


def displaced_name(sha256: str) -> str:
    """Name a sound container that had to give way to the one that the manifest lists."""
    return f"displaced-{sha256[:16]}{SUFFIX}"


@dataclass(kw_only=True)
class LostFile:
    """A file that the archive no longer has whole: it is missing or damaged, or another lies in its place."""

    name: str
    path: str
    listed: str | None
    """Its checksum. Without one, any sound container that is made from what is left of it will do."""
    in_the_way: str | None = None
    """The checksum of the sound container that lies in its place."""
    remains: str | None = None
    """A scratch file with what is left of it."""
    mended: str | None = None
    """Its checksum, once it is back."""
    note: str = ""
    """Where it came from, or why the last attempt failed."""
    copy_note: str = ""
    """Why the copy was of no use."""


class Mender:
    """Mends the files of one archive. In a dry run it does all the work but the last step."""

    def __init__(self, root: str, options: RepairOptions, scratch: str, threads: int) -> None:
        self._root, self._copy, self._scratch = root, options.copy, scratch
        self._dry_run, self._threads = options.dry_run, threads
        self.displaced: dict[str, str] = {}
        """Where the containers that had to give way are now, by checksum."""

    def from_archive(self, lost: LostFile, paths: Mapping[str, str]) -> None:
        """Mend a file that was renamed or swapped. ``paths`` has the archive's files by checksum."""
        if lost.listed and lost.listed in paths:
            moved = self.displaced.get(lost.listed) if not self._dry_run else None
            self._offer(lost, moved or paths[lost.listed], "from a file under another name")

    def from_copy(self, lost: LostFile) -> None:
        """Take the copy's file if it is sound, and otherwise those of its runs that are."""
        if self._copy is None:
            return
        try:
            theirs = self._in_copy(lost.name)
            if theirs is None:
                lost.copy_note = f"the copy has no {os.path.join(self._copy, lost.name)}"
                return
            if self._offer(lost, theirs, "from the copy"):
                return
            if not (ours := self._remains(lost)):
                lost.copy_note = "the copy's is damaged, or of another version"
                return
            with tempfile.NamedTemporaryFile(dir=self._scratch) as readable:
                copy_readable(theirs, readable.name)
                splice(ours, readable.name)
            if not self._offer(lost, ours, "from the sound runs of both copies"):
                lost.copy_note = "the copy differs, or is damaged in the same place"
        except (OSError, MdcwError) as error:
            lost.note = cause(error, lost.path)

    def from_parity(self, parity: ParitySet, lost_files: Mapping[str, LostFile]) -> None:
        """Rebuild those of a set's files that are among the ``lost_files`` and not yet mended."""
        wanted = [
            lost_files[name] for name in parity.members if name in lost_files and not lost_files[name].mended
        ]
        if not wanted:
            return
        try:
            versions = {name: self._versions(name, lost_files.get(name)) for name in parity.members}
            with scratch_in(self._scratch) as folder:
                names = [lost.name for lost in wanted]
                rebuilt = Par2().recover(parity, versions, names, folder, self._threads)
                for lost in wanted:
                    if lost.name in rebuilt:
                        lost.note = "the parity is that of another version"
                        self._offer(lost, rebuilt[lost.name], "from the parity")
                    else:
                        lost.note = "its set has more damage than the parity covers"
        except (OSError, MdcwError) as error:
            for lost in wanted:
                lost.note = lost.note if lost.mended else cause(error, lost.path)

    def _in_copy(self, name: str) -> str | None:
        path = locate(self._copy, name) if self._copy else None
        return path if path and os.path.isfile(path) else None

    def _remains(self, lost: LostFile) -> str | None:
        if lost.remains is None and os.path.isfile(lost.path):
            descriptor, path = tempfile.mkstemp(dir=self._scratch)
            os.close(descriptor)
            copy_readable(lost.path, path)
            lost.remains = path
        return lost.remains

    def _versions(self, name: str, lost: LostFile | None) -> list[str]:
        """Return the files in which par2 may find blocks of a member."""
        try:
            if lost is None or (lost.mended and not self._dry_run):
                return list(filter(os.path.isfile, [locate(self._root, name)]))
            return [path for path in (self._remains(lost), self._in_copy(name)) if path]
        except MdcwError:
            return []

    def _offer(self, lost: LostFile, candidate: str, origin: str) -> bool:
        """Put a candidate in a lost file's place if it proves to be the right one, and say whether it did."""
        try:
            sha256 = sha256_of_file(candidate)
        except (OSError, MdcwError):
            return False
        if not (agrees(lost.listed, sha256) if lost.listed else fault_in(candidate) is None):
            return False
        try:
            ours = None if lost.listed else self._remains(lost)
            if ours and is_other_version(ours, candidate):
                raise MdcwError("only another version of it was found")
            self._publish(lost, candidate, sha256)
        except (OSError, MdcwError) as error:
            lost.note = cause(error, lost.path)
            return False
        lost.mended, lost.note = sha256, origin
        if lost.remains and not self._dry_run:
            os.unlink(lost.remains)
            lost.remains = None
        return True

    def _publish(self, lost: LostFile, candidate: str, sha256: str) -> None:
        folder = os.path.dirname(lost.path)
        aside = os.path.join(folder, displaced_name(lost.in_the_way or ""))
        if not self._dry_run:
            make_folder(folder)
            with open_bytes(candidate) as file, safe_write(lost.path, _mode(lost.path, candidate)) as draft:
                draft.file.writelines(file.chunks())
                if draft.written().sha256() != sha256:
                    raise DamagedError("the mended file changed while it was copied")
                if lost.in_the_way:
                    os.rename(lost.path, aside)
        if lost.in_the_way:
            self.displaced[lost.in_the_way] = aside


def _mode(path: str, candidate: str) -> int:
    """Choose a mended file's mode: the one it had, or if it was lost, no more readable than its source."""
    with suppress(FileNotFoundError):
        return stat.S_IMODE(os.stat(path).st_mode) | stat.S_IRUSR
    with suppress(MdcwError), container_at(candidate) as opened:
        if source := opened.header.source:
            return source.mode & 0o666 | 0o600
    return 0o666
