"""Repairing one archive, whose lock we hold: its files first, and then its manifest."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from mdcw_archive.archive import manifest
from mdcw_archive.archive.evidence import checksum_at, fault_in
from mdcw_archive.archive.manifest import UNKNOWN, Manifest, agrees, vouched_for
from mdcw_archive.archive.names import FOLDERS, PROTECTION, SUFFIX, is_record, locate, pair_up
from mdcw_archive.archive.parity.sets import ParitySet, read_sets
from mdcw_archive.archive.records import Folders, folders_bytes, read_folders
from mdcw_archive.archive.state import Archive
from mdcw_archive.commands.plan import unlisted
from mdcw_archive.commands.repair.mending import LostFile, Mender, RepairOptions, displaced_name
from mdcw_archive.errors import MdcwError, TooNewError
from mdcw_archive.results import Result, Watcher, failure
from mdcw_archive.threads import ordered_map


class ArchiveRepair:
    """The repair of one archive's files and manifest. ``root`` is its folder as the user spells it."""

    def __init__(
        self,
        root: str,
        archive: Archive,
        sets: Sequence[ParitySet],
        options: RepairOptions,
        threads: int,
        watcher: Watcher,
    ) -> None:
        self._root, self._archive, self._sets = root, archive, sets
        self._options, self._threads, self._watcher = options, threads, watcher
        if archive.manifest.is_foreign:
            raise MdcwError(f"{os.path.join(root, manifest.NAME)}: {archive.manifest_fault()}")
        self._own, self._entries = archive.manifest.entries, archive.entries
        self._is_intact = archive.manifest.is_readable
        self._present: dict[str, str | None] = {}
        """The checksum of each file that is there, or None for one that cannot be read."""
        self._lost: dict[str, LostFile] = {}
        self._results: dict[str, Result] = {}
        self._adopted: set[str] = set()

    def run(self, files: dict[str, int], scratch: str) -> Iterator[Result]:
        """Mend what can be mended, and yield the state of each file. ``files`` has their sizes."""
        self._is_intact &= bool(self._own or not files)  # a crash can leave a file empty
        if not self._consult_copy() and (doubt := self._archive.doubt()):
            self._watcher.warn(f"{self._root}: {doubt}")
        self._read_files(files)
        if self._archive.manifest.damage:
            self._drop_misspelt()
        for name in {*self._entries, *self._present}:
            try:
                self._examine(name)
            except (OSError, MdcwError) as error:
                self._results[name] = failure(os.path.join(self._root, name), error)
        mender = Mender(self._root, self._options, scratch, self._threads)
        self._mend(mender)
        self._settle_displaced(mender.displaced)
        self._rewrite_records()
        self._save_manifest()
        for name, result in sorted(self._results.items()):
            if (name, result.status) != (PROTECTION, "sound"):
                yield result

    def _consult_copy(self) -> bool:
        """Take in the lines of the copy's manifest. Return whether it stands in for a lost one.

        Otherwise, a file that only the copy has may have been removed on purpose, and needs `--adopt`.
        """
        if self._options.copy is None:
            return False
        theirs, evidence = (
            Manifest.read(os.path.join(self._options.copy, manifest.NAME)),
            self._archive.evidence,
        )
        stands_in = not (self._is_intact or evidence.is_complete)
        taken = {}
        for name, sha256 in theirs.entries.items() if theirs.lists_containers else ():
            if self._archive.listed(name) not in (None, UNKNOWN) or name == PROTECTION:
                continue
            actual = checksum_at(self._root, name)
            if stands_in or actual == sha256:
                taken[name] = sha256
            elif actual is None and name not in self._entries and not is_record(name):
                self._consider(name, sha256)
        joined = evidence.joined(self._entries, taken)
        self._entries.clear()
        self._entries.update(joined)
        return stands_in and bool(taken)

    def _consider(self, name: str, sha256: str) -> None:
        if self._options.adopt:
            self._entries[name] = sha256
            self._adopted.add(name)
        else:
            notice = "only the copy has it, and it may have been removed on purpose; --adopt takes it"
            self._watcher.notice(f"{os.path.join(self._root, name)}: {notice}")

    def _read_files(self, files: dict[str, int]) -> None:
        """Take the checksum of every file. A file is known by the spelling under which it is listed."""
        for name in self._entries.keys() - files.keys():
            if not name.endswith(SUFFIX):  # the scan has passed over other files
                for path in self._archive.remains_of(name):
                    files[name] = os.path.getsize(path)
        as_listed = {there: name for name, there in pair_up(set(self._entries), set(files)).items()}
        self._watcher.begin(len(files), sum(files.values()))
        checksums = ordered_map(partial(checksum_at, self._root), files, self._threads)
        for name, sha256 in zip(files, checksums, strict=True):
            self._present[as_listed.get(name, name)] = sha256
            self._watcher.advance(1, files[name])

    def _drop_misspelt(self) -> None:
        """Drop each entry that has no file, but the checksum of a file that has no entry."""
        unlisted = {sha256 for name, sha256 in self._present.items() if name not in self._own}
        for name, sha256 in self._own.items():
            if (
                name not in self._present
                and sha256 in unlisted
                and name not in self._archive.parity_members()
            ):
                self._entries.pop(name, None)

    def _examine(self, name: str) -> None:
        """Give a file its result, as it would stand if nothing could be mended."""
        path, listed, actual = locate(self._root, name), self._entries.get(name), self._present.get(name)
        lost = LostFile(name=name, path=path, listed=None if listed == UNKNOWN else listed)
        if name not in self._present:
            if os.path.lexists(path):
                raise MdcwError("missing, and something that is no file has its name; move that away")
            result = Result(path=path, status="missing", ok=False, message="missing")
        elif listed and actual and (agrees(listed, actual) or vouched_for(path, actual, listed)):
            self._entries[name] = actual
            self._results[name] = Result(path=path, status="sound", bytes=os.path.getsize(path))
            return
        elif fault := fault_in(path):
            # A file that may not be read, or is too new to be checked, is not known to be damaged.
            if isinstance(fault, TooNewError) or (isinstance(fault, OSError) and fault.errno != errno.EIO):
                raise fault
            result = failure(path, fault)
        elif actual is None:
            raise MdcwError("could not be read at the first try; run this again")
        elif not lost.listed:
            self._results[name] = self._enter(name, path, actual)
            return
        else:
            lost.in_the_way = None if is_record(name) else actual
            message = f"swapped (it is sound, but not the file that {manifest.NAME} lists)"
            result = Result(path=path, status="swapped", ok=False, message=message)
        self._lost[name], self._results[name] = lost, result

    def _enter(self, name: str, path: str, sha256: str) -> Result:
        """List a sound container that the manifest lacks, if that was asked for or lines were lost."""
        displaced = os.path.basename(name) == displaced_name(sha256)
        was_lost = name in self._entries or not (self._is_intact or displaced)
        if not (was_lost or self._options.adopt):
            return unlisted(path, "--adopt enters it")
        self._entries[name] = sha256
        if was_lost:
            return Result(path=path, status="sound")
        self._adopted.add(name)
        return Result(path=path, status=self._status("adopt"))

    def _mend(self, mender: Mender) -> None:
        copy = self._options.copy
        paths = {sha256: locate(self._root, name) for name, sha256 in self._present.items() if sha256}
        for lost in self._lost.values():
            mender.from_archive(lost, paths)
            if not lost.mended:
                mender.from_copy(lost)
        waiting = not all(lost.mended for lost in self._lost.values())
        sets = [*self._sets, *(read_sets(copy) if copy and waiting else ())]
        for parity in sorted(sets, key=lambda each: not each.matches(self._entries)):
            mender.from_parity(parity, self._lost)
        for name, lost in self._lost.items():
            self._results[name] = self._outcome(lost, self._results[name])

    def _outcome(self, lost: LostFile, before: Result) -> Result:
        if not lost.mended:
            if lost.name in self._adopted:
                del self._entries[lost.name]
            reasons = ", and ".join(filter(None, (lost.note, lost.copy_note)))
            reason = reasons or "no parity covers it; name a copy with --from"
            return before.noting(f"left as it is: {reason}")
        self._present[lost.name] = lost.mended
        if lost.listed:
            self._entries[lost.name] = lost.mended
        elif not (entered := self._enter(lost.name, lost.path, lost.mended)).ok:
            return entered.noting(f"it was {before.status}, and is mended {lost.note}")
        size = None if self._options.dry_run else os.path.getsize(lost.path)
        if lost.name in self._adopted:
            return Result(
                path=lost.path, status=self._status("adopt"), bytes=size, message=f"taken {lost.note}"
            )
        return replace(before, status=self._status("repair"), ok=True, bytes=size).noting(
            f"mended {lost.note}"
        )

    def _status(self, verb: str) -> str:
        return f"would {verb}" if self._options.dry_run else f"{verb}ed"

    def _settle_displaced(self, displaced: dict[str, str]) -> None:
        """Delete a displaced container once it is also in its own place. Any other stays, and is named."""
        paths = dict(displaced)
        for name, sha256 in self._present.items():
            if sha256 and name not in self._own and os.path.basename(name) == displaced_name(sha256):
                paths[sha256] = os.path.join(self._root, name)  # an earlier run left it
        placed = {
            sha256
            for name, sha256 in self._entries.items()
            if self._present.get(name) == sha256 and os.path.basename(name) != displaced_name(sha256)
        }
        for sha256, path in paths.items():
            name = os.path.relpath(path, self._root)
            if sha256 not in placed:
                advice = "it lay in the place of another, so rename and --adopt it, or delete it"
                self._results.setdefault(name, unlisted(path, advice))
                continue
            self._entries.pop(name, None)
            self._results.pop(name, None)
            if not self._options.dry_run:
                os.unlink(path)

    def _rewrite_records(self) -> None:
        """Write anew the records that could not be mended. That of protection goes with the manifest."""
        for name in (FOLDERS, PROTECTION):
            if name in self._lost and not self._lost[name].mended:
                state = self._results[name].status
                if name == FOLDERS:
                    self._rewrite_folders(state)
                path, status = os.path.join(self._root, name), self._status("repair")
                self._results[name] = Result(path=path, status=status, message=f"{state}; written anew")

    def _rewrite_folders(self, state: str) -> None:
        """Keep a sound record of another date, or else take the copy's, or else start an empty one."""
        folders: Folders = {}
        for root in filter(None, (self._options.copy, self._root)):
            with suppress(OSError, MdcwError):
                folders = read_folders(os.path.join(root, FOLDERS), None)
        if state != "swapped":
            folders = {
                name: each for name, each in folders.items() if os.path.isdir(self._archive.path_of(name))
            }
        if self._archive.is_locked:
            self._archive.write_record(FOLDERS, folders_bytes(folders))
        loss = (
            "may be those of another date"
            if folders
            else "are lost, and so is any empty folder that is not there"
        )
        advice = "`pack --update` records them again"
        self._watcher.warn(
            f"{os.path.join(self._root, FOLDERS)}: the modes and times of folders {loss}; {advice}"
        )

    def _save_manifest(self) -> None:
        path = os.path.join(self._root, manifest.NAME)
        rewritten = {name for name in (FOLDERS, PROTECTION) if name in self._lost and name in self._own}
        lines = {name: each for name, each in self._entries.items() if name not in self._adopted}
        changed = {name for name, _ in lines.items() ^ self._own.items()}
        if not self._is_intact or changed - rewritten:
            message = f"{'damaged' if os.path.lexists(path) else 'missing'}; written anew"
            self._results[manifest.NAME] = Result(path=path, status=self._status("repair"), message=message)
        if self._archive.is_locked:
            self._archive.make_manifest()
            self._archive.save()
