"""Cutting archives, in place or into a copy. Nothing is decoded, so this is bound by the disk."""

import os
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from mdcw_archive.archive import manifest
from mdcw_archive.archive.attributes import stamp
from mdcw_archive.archive.destination import Destination
from mdcw_archive.archive.manifest import announce, vouched_for
from mdcw_archive.archive.names import FOLDERS, PROTECTION
from mdcw_archive.archive.records import Folders, folders_bytes
from mdcw_archive.archive.safe_write import NO_ROOM, safe_write
from mdcw_archive.archive.scan import Scan, scan_paths
from mdcw_archive.commands.plan import Plan, with_remedy
from mdcw_archive.container.cutting import CutSizes, cut_target, truncated
from mdcw_archive.container.header import Container, Settings
from mdcw_archive.container.writing import serialise, size_of
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.extent import Extent
from mdcw_archive.limits import Limits
from mdcw_archive.results import Outcome, Result, Results, cause, failure
from mdcw_archive.storage import container_at, refuse_url
from mdcw_archive.workers.jobs import JobContext


@dataclass(frozen=True, slots=True)
class TruncateJob:
    path: str
    target: str | None
    """Where the cut copy goes, or None to cut the container in place."""
    size: int
    listed: str | None
    goal: Settings | None
    """The rate or PSNR to cut to, or None if nothing needs cutting."""
    dry_run: bool

    def run(self, context: JobContext) -> Outcome:
        """Cut the container. All of it is checked first, as a cut would give a damaged one new checksums."""
        with container_at(self.path, context.limits) as opened:
            whole = opened.checked()
            container = truncated(whole, self.goal) if self.goal else whole
            is_cut = container is not whole
            size = size_of(container) if is_cut else opened.size
            status = "unchanged" if not is_cut else "would cut" if self.dry_run else "cut"
            result = container.header.result(self.path, status, size, self.target)
            result = replace(result, replaced=False)
            if self.goal:
                result = result.noting(*opened.header.payload.cut_notices(is_cut=is_cut))
            if not vouched_for(self.path, opened.file.sha256(), self.listed):
                message = f"swapped (not the file that {manifest.NAME} lists)"
                return Outcome(result.failing("swapped", message))
            ends_same_bytes = opened.header.payload.same_bytes and not container.header.payload.same_bytes
            if self.dry_run or (not is_cut and self.target is None):
                result = replace(result, replaced=is_cut and self.target is None)
                return Outcome(result, ends_same_bytes=ends_same_bytes)
            try:
                outcome = self._write(container if is_cut else opened.file, result)
                return replace(outcome, ends_same_bytes=ends_same_bytes)
            except OSError as error:
                if self.target or error.errno not in NO_ROOM:
                    raise
                message = f"{cause(error, self.path)}; free {size:,} bytes for its cut copy, and run it again"
                failed = Result(path=self.path, status="failed", ok=False, replaced=False, message=message)
                return Outcome(failed, undone=True, room=size)

    def _write(self, content: Container | Extent, result: Result) -> Outcome:
        target, warning = self.target or self.path, None
        mode = os.stat(self.path).st_mode & 0o777
        with safe_write(target, mode | 0o600, replace=self.target is None) as draft:
            draft.file.writelines(content.chunks() if isinstance(content, Extent) else serialise(content))
            sha256 = draft.written().sha256()
            if self.target is None:
                warning = stamp(draft.file.fileno(), mode)
                if self.listed:
                    announce(target, sha256)
            elif draft.give_way() == "differs":
                return Outcome(result.failing("differs", f"{target} exists and differs; remove it first"))
        return Outcome(replace(result, replaced=self.target is None), sha256, warning)


MOST_ON_THREADS = 64 << 20
"""The largest file that is cut on a thread. Threads start at once, but cannot be stopped within a file."""


@dataclass(frozen=True, kw_only=True)
class TruncateOptions:
    bpp: float | None = None
    psnr: float | None = None
    total_size: int | None = None
    dry_run: bool = False


def truncate(plan: Plan[TruncateJob], options: TruncateOptions) -> Results:
    """Cut containers, and yield what became of each. If the plan has no output, they are cut in place."""
    goal = cut_target(options.bpp, options.psnr)
    output, size, dry_run = plan.output, options.total_size, options.dry_run
    for path in plan.inputs:
        refuse_url(path, "an archive that is to be cut")
        folder = path if os.path.isdir(path) else os.path.dirname(path)
        if output is not None and os.path.realpath(output) == os.path.realpath(folder):
            raise UsageError(f"{output} is where the archive is; use --in-place to replace it")
    if output is None:
        yield from _in_place(plan, goal, size, dry_run=dry_run)
    else:
        yield from _into_copy(plan, output, goal, size, dry_run=dry_run)


def _distinct(archives: Sequence[str]) -> list[str]:
    """Return paths by which each container is counted and cut once, in the folder where it really is."""
    paths = {os.path.realpath(path): path for path in archives}
    folders = tuple(os.path.join(real, "") for real in paths if os.path.isdir(real))
    return [
        real if os.path.islink(path) and os.path.isfile(path) else path
        for real, path in paths.items()
        if not (real.startswith(folders) and os.path.exists(real))
    ]


def _in_place(plan: Plan[TruncateJob], goal: Settings | None, size: int | None, *, dry_run: bool) -> Results:
    plan.inputs = _distinct(plan.inputs)
    plan.begin_work("truncate", scan_paths(plan.inputs))
    with plan.changing(create=False, dry_run=dry_run) as destination:
        scans = scan_paths(plan.inputs, archives=destination.archives)  # again, as it is under the lock
        items = [item for item, _ in plan.mirror(scans, plan.targets_of(scans))]
        if size is not None:
            goal = target_for_size(scans, int(size), overhead_in_place(scans), plan.resources.limits)
        jobs = [TruncateJob(item.path, None, item.size, item.listed, goal, dry_run=dry_run) for item in items]
        yield from _cut(plan, scans, jobs, destination, destination.needed_for_mending(plan.claimed))


def _into_copy(
    plan: Plan[TruncateJob], output: str, goal: Settings | None, size: int | None, *, dry_run: bool
) -> Results:
    scans = scan_paths(plan.inputs, avoid=output)
    folders: Folders = {}
    missing: dict[str, str] = {}
    for scan, target in zip(scans, plan.targets_of(scans), strict=True):
        for name, attributes in scan.read_folder_records().items():
            folders[os.path.join(target, name) if name else target] = attributes
        missing |= {os.path.join(target, name): sha256 for name, sha256 in scan.missing.items()}
    placed = plan.begin_work("truncate", scans)
    copies = {os.path.join(folder, os.path.basename(item.name)): item for item, folder in placed}
    if size is not None:  # before anything is made, as the size may be out of reach
        overhead = overhead_of_copy(output, [*copies, *missing], folders)
        goal = target_for_size(scans, int(size), overhead, plan.resources.limits)
    jobs = [
        TruncateJob(item.path, to, item.size, item.listed, goal, dry_run=dry_run)
        for to, item in copies.items()
    ]
    with plan.changing(dry_run=dry_run) as destination:
        if not dry_run:
            for path in missing:  # What is missing from an archive stays missing from its copy.
                destination.record(path, destination.listed(path) or missing[path])
            for folder in plan.writable_folders().keys() & folders.keys():
                destination.record_folder(folder, folders[folder])
            plan.results += destination.save_folders()
        yield from _cut(plan, scans, jobs, destination, destination.mendable(copies))


def _cut(
    plan: Plan[TruncateJob],
    scans: list[Scan],
    jobs: list[TruncateJob],
    destination: Destination,
    held_back: Mapping[str, str],
) -> Results:
    """Run the jobs, but for those whose files are ``held_back`` for a repair."""
    plan.results += [problem for scan in scans for problem in scan.problems()]
    for job in jobs:
        path = job.target or job.path
        if path in held_back:
            plan.results.append(failure(path, MdcwError(held_back[path])))
        else:
            plan.add(job, job.target and os.path.dirname(job.target))
    room_needed: dict[str, tuple[int, TruncateJob]] = {}
    spoilt = set()

    def ended(job: TruncateJob, outcome: Outcome) -> None:
        if outcome.ends_same_bytes and not job.target:
            spoilt.add(job.path)
        if outcome.room:
            room_needed[job.path] = outcome.room, job
        # The copy of a file that failed is listed too, so that the new archive shows what it lacks.
        lacks_copy = job.target is not None and not os.path.lexists(job.target)
        sha256 = outcome.sha256 or (job.listed if lacks_copy else None)
        if sha256 and not job.dry_run and (job.target or destination.listed(job.path)):
            destination.record(job.target or job.path, sha256)

    plan.watcher.summarise(destination.summary_keys(work.folder for work in plan.works))
    light = all(job.size <= MOST_ON_THREADS for job in jobs)
    with closing(plan.run(ended, light=light)) as results:
        yield from (with_remedy(result) for result in results if result.path not in room_needed)
    if room_needed:  # each cut frees room for the next
        smallest_first = [job for _, job in sorted(room_needed.values(), key=lambda each: each[0])]
        yield from plan.run_jobs(smallest_first, ended, light=light, alone=True)
    if spoilt:
        verb = "would no longer" if any(job.dry_run for job in jobs) else "no longer"
        plan.watcher.summarise({}, ("Originals", f"{len(spoilt):,} {verb} come back bit for bit"))
    yield from destination.renew_parity()


LEVELS_PER_DB = 1024
"""How many steps each dB has in the search for a total size. A header holds a power of two exactly."""
NEARLY_FULL = 0.995
PROTECTION_GROWTH, NEW_PROTECTION = 64, 400
"""The most bytes that a run adds for the record of protection, if there is one and if there is none yet."""


def overhead_in_place(scans: list[Scan]) -> int:
    """Return the bytes of manifests, records and strays that the archives hold after a cut in place."""
    paths = [path for scan in scans for path in (*scan.strays, *(item.path for item in scan.records))]
    growth = 0
    for archive in (each for scan in scans for each in scan.whole_archives()):
        paths += map(archive.path_of, (manifest.NAME, PROTECTION))
        if archive.is_protected:
            growth += PROTECTION_GROWTH if archive.protection else NEW_PROTECTION
    return growth + sum(os.lstat(path).st_size for path in paths if os.path.lexists(path))


def overhead_of_copy(root: str, containers: list[str], folders: Folders) -> int:
    """Return the bytes of the manifest and the record that a new archive needs for these paths."""
    names = {os.path.relpath(folder, root): each for folder, each in folders.items()}
    record = folders_bytes({"" if name == os.curdir else name: each for name, each in names.items()})
    size = len(record) + len(manifest.line(FOLDERS)) if folders else 0
    return size + sum(len(manifest.line(os.path.relpath(path, root))) for path in containers)


def target_for_size(scans: list[Scan], size: int, overhead: int, limits: Limits) -> Settings | None:
    """Return the highest quality at which the containers and the overhead fit, or None if they fit uncut.

    One quality for all makes the worst picture as good as possible, as bytes could otherwise move to it.
    """
    fixed, all_sizes = overhead, []
    for item in (item for scan in scans for item in scan.items):
        try:
            with container_at(item.path, limits) as opened:
                if fault := opened.length_fault():
                    raise fault
        except (MdcwError, OSError) as error:
            raise MdcwError(f"{item.path}: {cause(error, item.path)}; nothing was changed") from error
        if opened.header.payload.cuttable:
            all_sizes.append(CutSizes.of(opened.lazy(), opened.size))
        else:
            fixed += item.size
    if fixed + sum(sizes.size for sizes in all_sizes) <= size:
        return None

    def total(psnr: float) -> int:
        target = cut_target(psnr=psnr)
        return fixed + sum(sizes.size_at(sizes.length_for(target)) for sizes in all_sizes)

    # An interrupted run is finished at its own level, which the files that it has cut would shift a little.
    begun = min((r.settings.psnr for r in all_sizes if r.settings.cut and r.settings.psnr), default=0)
    if begun > 0 and NEARLY_FULL * size <= total(begun) <= size:
        return cut_target(psnr=begun)
    highest = max((sizes.curve.points[-1][1] for sizes in all_sizes), default=0)
    levels = range(1, int(highest * LEVELS_PER_DB) + 2)
    fitting = bisect_right(levels, size, key=lambda level: total(level / LEVELS_PER_DB))
    if not fitting:
        raise MdcwError(
            f"cannot cut to {size:,} bytes: the least is {total(1 / LEVELS_PER_DB):,}, as stored files, "
            "measurement files and exact parts are never cut; nothing was changed"
        )
    return cut_target(psnr=fitting / LEVELS_PER_DB)
