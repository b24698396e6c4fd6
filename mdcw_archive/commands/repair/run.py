"""Repairing the archives in a folder: their files, their manifests, and last their parity."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

from mdcw_archive.archive import manifest
from mdcw_archive.archive.evidence import checksum_at, fault_in
from mdcw_archive.archive.locks import locked
from mdcw_archive.archive.manifest import UNKNOWN, Manifest, agrees, vouched_for
from mdcw_archive.archive.names import FOLDERS, PROTECTION, SUFFIX, is_record, locate, pair_up
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.parity.sets import ParitySet, parity_folder, read_sets
from mdcw_archive.archive.records import Folders, folders_bytes, read_folders
from mdcw_archive.archive.safe_write import scratch_in
from mdcw_archive.archive.scan import Scan, scan_whole, summary_keys
from mdcw_archive.archive.state import Archive
from mdcw_archive.commands.plan import Plan, unlisted
from mdcw_archive.commands.repair.mending import LostFile, Mender, RepairOptions, displaced_name
from mdcw_archive.errors import MdcwError, TooNewError, UsageError
from mdcw_archive.results import Result, Results, Watcher, failed_as, failure
from mdcw_archive.storage import refuse_url
from mdcw_archive.threads import ordered_map
from mdcw_archive.workers.jobs import Job


def repair(plan: Plan[Job], options: RepairOptions) -> Results:
    """Mend an archive as far as its parity and a copy allow, and yield the state of each file."""
    (folder,), watcher = plan.inputs, plan.watcher
    scan, threads = scan_whole(folder), plan.resources.workers
    _check_copy(folder, options.copy)
    with ExitStack() as locks:
        if not options.dry_run:
            for root in sorted(archive.root for archive in scan.archives):
                locks.enter_context(locked(root))
            scan = scan_whole(folder)  # again, as it is under the locks
        # The faults of manifests are among those that are mended.
        yield from (fault for fault in scan.faults if os.path.basename(fault.path) != manifest.NAME)
        yield from map(unlisted, scan.strays)
        for archive, (files, folders) in _contents(scan).items():
            root = scan.shown(archive)
            within = os.path.relpath(root, folder)
            copy = options.copy and os.path.normpath(os.path.join(options.copy, within))
            sets = read_sets(root, thorough=True, threads=threads)
            archive.is_locked = not options.dry_run
            with scratch_in(None if options.dry_run else root) as scratch:
                work = ArchiveRepair(root, archive, sets, replace(options, copy=copy), threads, watcher)
                yield from work.run(files, scratch)
            if not options.dry_run:
                archive.tidy(folders)
            if archive.is_protected:
                yield from _repair_parity(root, archive, sets, threads, watcher)
    scan.has_manifest = all(archive.manifest.sha256 for archive in scan.archives)
    watcher.summarise(summary_keys([scan]))


def _contents(scan: Scan) -> dict[Archive, tuple[dict[str, int], list[str]]]:
    """Return, for each archive, the size of each of its containers by name, and its folders."""
    real = os.path.realpath(scan.path)
    roots = {archive.root: archive for archive in scan.archives}
    contents: dict[Archive, tuple[dict[str, int], list[str]]] = {each: ({}, []) for each in scan.archives}
    owners: dict[str, Archive | None] = {}
    for name in ("", *scan.folders):
        path = os.path.join(real, name) if name else real
        owners[name] = roots.get(path) or owners.get(os.path.dirname(name))
        if archive := owners[name]:
            contents[archive][1].append(path)
    for item in (*scan.items, *scan.records):
        if archive := owners[os.path.dirname(item.name)]:
            contents[archive][0][archive.name_of(os.path.join(real, item.name))] = item.size
    return contents


def _check_copy(archive: str, copy: str | None) -> None:
    if copy is None:
        return
    refuse_url(copy, "the copy")
    if not os.path.isdir(copy):
        raise MdcwError(f"{copy}: no such folder; --from names another copy of the archive")
    if os.path.samefile(copy, archive):
        raise UsageError(f"{copy} is the archive itself; --from names another copy of it")


def _repair_parity(
    root: str, archive: Archive, sets: list[ParitySet], threads: int, watcher: Watcher
) -> Iterator[Result]:
    """Make damaged, stale and absent sets anew from the files that are sound."""
    try:
        Par2()
    except MdcwError as error:
        yield failed_as(parity_folder(root), "failed", str(error))
        return
    damaged = [each for each in sets if not each.sound]
    if not archive.is_locked:
        paths = [each.files[0] for each in damaged] if sets else [parity_folder(root)]
        yield from (Result(path=path, status="would repair", message="damaged or lost") for path in paths)
        return
    renewal = archive.protect(threads, watcher, thorough=True)
    yield from renewal.failed(root)
    current = {each.stem for each in renewal.sets}
    for each in damaged:
        if each.stem in current or not any(map(os.path.exists, each.files)):
            yield Result(path=each.files[0], status="repaired", message="damaged; its set was made anew")
        else:
            message = "damaged; it is kept, as some of its files are not sound"
            yield failed_as(each.files[0], "damaged", message)
    if renewal.renewed and not sets:
        yield Result(path=parity_folder(root), status="repaired", message="lost; made anew")
    elif renewal.renewed and not damaged:
        watcher.notice(f"{parity_folder(root)}: brought up to date")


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
        theirs = Manifest.read(os.path.join(self._options.copy, manifest.NAME))
        evidence = self._archive.evidence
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
        unclaimed = {sha256 for name, sha256 in self._present.items() if name not in self._own}
        for name, sha256 in self._own.items():
            is_misspelt = name not in self._present and sha256 in unclaimed
            if is_misspelt and name not in self._archive.parity_members():
                self._entries.pop(name, None)

    def _examine(self, name: str) -> None:
        """Give a file its result, as it would stand if nothing could be mended."""
        path, listed, actual = locate(self._root, name), self._entries.get(name), self._present.get(name)
        lost = LostFile(name=name, path=path, listed=None if listed == UNKNOWN else listed)
        if name not in self._present:
            if os.path.lexists(path):
                raise MdcwError("missing, and something that is no file has its name; move that away")
            result = failed_as(path, "missing", "missing")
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
            result = failed_as(path, "swapped", manifest.SWAPPED)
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
            taken = f"taken {lost.note}"
            return Result(path=lost.path, status=self._status("adopt"), bytes=size, message=taken)
        mended = replace(before, status=self._status("repair"), ok=True, bytes=size)
        return mended.noting(f"mended {lost.note}")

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
        path, lost = (
            os.path.join(self._root, FOLDERS),
            "are lost, and so is any empty folder that is not there",
        )
        loss = f"the modes and times of folders {'may be those of another date' if folders else lost}"
        self._watcher.warn(f"{path}: {loss}; `pack --update` records them again")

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
