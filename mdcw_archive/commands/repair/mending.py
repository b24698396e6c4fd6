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
from mdcw_archive.archive.manifest import agrees, sha256_of, sha256_of_file
from mdcw_archive.archive.names import SUFFIX, locate
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.parity.sets import ParitySet
from mdcw_archive.archive.safe_write import make_folder, safe_write, scratch_in
from mdcw_archive.commands.repair.splicing import copy_readable, is_other_version, splice
from mdcw_archive.container.reading import open_container
from mdcw_archive.errors import DamagedError, MdcwError
from mdcw_archive.extent import Store
from mdcw_archive.limits import ANY_SIZE
from mdcw_archive.results import cause
from mdcw_archive.storage import open_bytes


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
class Patient:
    """A file that is lost or damaged, or in whose place lies another."""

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

    def from_archive(self, patient: Patient, paths: Mapping[str, str]) -> None:
        """Take a file that was renamed or swapped. ``paths`` has the archive's files by checksum."""
        if patient.listed and patient.listed in paths:
            moved = self.displaced.get(patient.listed) if not self._dry_run else None
            self._offer(patient, moved or paths[patient.listed], "from a file under another name")

    def from_copy(self, patient: Patient) -> None:
        """Take the copy's file if it is sound, and otherwise those of its runs that are."""
        if self._copy is None:
            return
        try:
            theirs = self._in_copy(patient.name)
            if theirs is None:
                patient.copy_note = f"the copy has no {os.path.join(self._copy, patient.name)}"
                return
            if self._offer(patient, theirs, "from the copy"):
                return
            if not (ours := self._remains(patient)):
                patient.copy_note = "the copy's is damaged, or of another version"
                return
            with tempfile.NamedTemporaryFile(dir=self._scratch) as readable:
                copy_readable(theirs, readable.name)
                splice(ours, readable.name)
            if not self._offer(patient, ours, "from the sound runs of both copies"):
                patient.copy_note = "the copy differs, or is damaged in the same place"
        except (OSError, MdcwError) as error:
            patient.note = cause(error, patient.path)

    def from_parity(self, parity: ParitySet, patients: Mapping[str, Patient]) -> None:
        """Rebuild those of a set's files that are among the ``patients`` and not yet mended."""
        wanted = [patients[name] for name in parity.members if name in patients and not patients[name].mended]
        if not wanted:
            return
        try:
            versions = {name: self._versions(name, patients.get(name)) for name in parity.members}
            with scratch_in(self._scratch) as folder:
                names = [patient.name for patient in wanted]
                rebuilt = Par2().recover(parity, versions, names, folder, self._threads)
                for patient in wanted:
                    if patient.name in rebuilt:
                        patient.note = "the parity is that of another version"
                        self._offer(patient, rebuilt[patient.name], "from the parity")
                    else:
                        patient.note = "its set has more damage than the parity covers"
        except (OSError, MdcwError) as error:
            for patient in wanted:
                patient.note = patient.note if patient.mended else cause(error, patient.path)

    def _in_copy(self, name: str) -> str | None:
        path = locate(self._copy, name) if self._copy else None
        return path if path and os.path.isfile(path) else None

    def _remains(self, patient: Patient) -> str | None:
        if patient.remains is None and os.path.isfile(patient.path):
            descriptor, path = tempfile.mkstemp(dir=self._scratch)
            os.close(descriptor)
            copy_readable(patient.path, path)
            patient.remains = path
        return patient.remains

    def _versions(self, name: str, patient: Patient | None) -> list[str]:
        """Return the files in which par2 may find blocks of a member."""
        try:
            if patient is None or (patient.mended and not self._dry_run):
                return list(filter(os.path.isfile, [locate(self._root, name)]))
            return [path for path in (self._remains(patient), self._in_copy(name)) if path]
        except MdcwError:
            return []

    def _offer(self, patient: Patient, candidate: str, origin: str) -> bool:
        """Publish a file if it is the right one, and say whether it was."""
        try:
            sha256 = sha256_of_file(candidate)
        except (OSError, MdcwError):
            return False
        if not (agrees(patient.listed, sha256) if patient.listed else fault_in(candidate) is None):
            return False
        try:
            ours = None if patient.listed else self._remains(patient)
            if ours and is_other_version(ours, candidate):
                raise MdcwError("only another version of it was found")
            self._publish(patient, candidate, sha256)
        except (OSError, MdcwError) as error:
            patient.note = cause(error, patient.path)
            return False
        patient.mended, patient.note = sha256, origin
        if patient.remains and not self._dry_run:
            os.unlink(patient.remains)
            patient.remains = None
        return True

    def _publish(self, patient: Patient, candidate: str, sha256: str) -> None:
        folder = os.path.dirname(patient.path)
        aside = os.path.join(folder, displaced_name(patient.in_the_way or ""))
        if not self._dry_run:
            make_folder(folder)
            with (
                open_bytes(candidate) as file,
                safe_write(patient.path, _mode(patient.path, candidate)) as draft,
            ):
                draft.file.writelines(file.chunks())
                if sha256_of(Store(draft.file).whole().chunks()) != sha256:
                    raise DamagedError("the mended file changed while it was copied")
                if patient.in_the_way:
                    os.rename(patient.path, aside)
        if patient.in_the_way:
            self.displaced[patient.in_the_way] = aside


def _mode(path: str, candidate: str) -> int:
    """A mended file keeps its mode. A lost one, like a new one, is no more readable than its source."""
    with suppress(FileNotFoundError):
        return stat.S_IMODE(os.stat(path).st_mode) | stat.S_IRUSR
    with suppress(MdcwError), open_bytes(candidate) as file:
        if source := open_container(file, ANY_SIZE).header.source:
            return source.mode & 0o666 | 0o600
    return 0o666
