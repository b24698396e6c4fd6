"""Cutting archives. Nothing is decoded, so this is bound by the disk."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

from mdcw_archive.archive import manifest
from mdcw_archive.archive.destination import Destination, Work
from mdcw_archive.archive.names import FOLDERS, PROTECTION
from mdcw_archive.archive.records import Folders, folders_bytes
from mdcw_archive.archive.scan import Item, Scan, scan_paths
from mdcw_archive.commands.plan import Plan, with_remedy
from mdcw_archive.commands.truncate.file import TruncateJob
from mdcw_archive.commands.truncate.total_size import target_for_size
from mdcw_archive.container.header import Settings
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Results, Watcher, failure
from mdcw_archive.storage import refuse_url
from mdcw_archive.workers.jobs import Resources
from mdcw_archive.workers.runner import Runner

MOST_ON_THREADS = 64 << 20
"""Threads start at once, but cannot be stopped within a file. Larger files go to worker processes."""
PROTECTION_GROWTH, NEW_PROTECTION = 64, 400
"""The most bytes that a run adds for the record of protection, if there is one and if there is none yet."""


@dataclass(frozen=True)
class TruncateOptions:
    target: Settings | int
    """A rate or quality for each file, or a size for all."""
    dry_run: bool = False


def truncate(
    archives: Sequence[str],
    output: str | None,
    options: TruncateOptions,
    resources: Resources,
    watcher: Watcher,
) -> Results:
    """Cut containers, and yield what became of each. With no ``output``, they are cut in place."""
    for path in archives:
        refuse_url(path, "an archive that is to be cut")
    if output is not None and any(_same_place(output, path) for path in archives):
        raise UsageError(f"{output} is where the archive is; use --in-place to replace it")
    if output is None:
        archives = _distinct(archives)
    plan = Plan[TruncateJob](archives, output)
    scans = scan_paths(archives, avoid=output)
    folders = _folders_of_copy(scans, plan.targets_of(scans)) if output is not None else {}
    placed = plan.mirror(scans, plan.targets_of(scans))
    plan.works += [
        Work("truncate", target) for target in dict.fromkeys(plan.targets_of(scans)) if target in plan.folders
    ]
    with Runner(resources, watcher) as runner, ExitStack() as stack:
        guard = plan.changing(resources, watcher, create=output is not None, dry_run=options.dry_run)
        if output is None:
            destination = stack.enter_context(guard)
            scans = scan_paths(archives, archives=destination.archives)  # again, as it is under the lock
            placed = plan.mirror(scans, plan.targets_of(scans))
        goal: Settings | int | None = options.target
        if isinstance(goal, int):
            goal = target_for_size(scans, goal, _listing_size(scans, plan, placed, folders), resources.limits)
        if output is not None:  # only now, as a size that cannot be reached must change nothing
            destination = stack.enter_context(guard)
            if not options.dry_run:
                _carry_entries(scans, plan.targets_of(scans), destination)
                for folder in plan.writable_folders() & folders.keys():
                    destination.record_folder(folder, folders[folder])
                plan.results += destination.save_folders()
        plan.results += [problem for scan in scans for problem in scan.problems()]
        if output is None:
            held_back = destination.needed_for_mending(item.path for item, _ in placed)
        else:
            held_back = destination.mendable(_copy_of(item, folder) for item, folder in placed)
        for item, folder in placed:
            copy = None if output is None else _copy_of(item, folder)
            if reason := held_back.get(copy or item.path):
                plan.results.append(failure(copy or item.path, MdcwError(reason)))
                continue
            job = TruncateJob(item.path, copy, item.size, item.listed, goal, options.dry_run)
            plan.add(job, folder)

        cramped: dict[str, tuple[int, TruncateJob]] = {}
        spoilt: set[str] = set()

        def ended(job: TruncateJob, outcome: Outcome) -> None:
            if outcome.ends_same_bytes and output is None:
                spoilt.add(job.path)
            if outcome.room:
                cramped[job.path] = outcome.room, job
            # The copy of a file that failed is listed too, so that the new archive shows what it lacks.
            sha256 = outcome.sha256 or (
                job.listed if job.target and not os.path.lexists(job.target) else None
            )
            if sha256 and not options.dry_run and (job.target or destination.listed(job.path)):
                destination.record(job.target or job.path, sha256)

        watcher.summarise(destination.summary_keys(work.folder for work in plan.works))
        light = all(item.size <= MOST_ON_THREADS for item, _ in placed)
        with closing(plan.run(runner, ended, light=light)) as results:
            yield from (with_remedy(result) for result in results if result.path not in cramped)
        if cramped:  # each cut frees room for the next
            smallest_first = [job for _, job in sorted(cramped.values(), key=lambda pair: pair[0])]
            yield from plan.run_jobs(smallest_first, runner, ended, light=light, alone=True)
        if spoilt:
            verb = "would no longer" if options.dry_run else "no longer"
            watcher.summarise(
                {}, ("Originals", f"{len(spoilt):,} {verb} come back bit for bit; keep their sources")
            )
        yield from destination.renew_parity()


def _distinct(archives: Sequence[str]) -> list[str]:
    """So that each container is counted and cut once, and in the folder where it really is."""
    paths = {os.path.realpath(path): path for path in archives}
    folders = tuple(os.path.join(real, "") for real in paths if os.path.isdir(real))
    return [
        real if os.path.islink(path) and os.path.isfile(path) else path
        for real, path in paths.items()
        if not (real.startswith(folders) and os.path.exists(real))
    ]


def _same_place(output: str, archive: str) -> bool:
    folder = archive if os.path.isdir(archive) else os.path.dirname(archive)
    return os.path.realpath(output) == os.path.realpath(folder)


def _copy_of(item: Item, folder: str) -> str:
    return os.path.join(folder, os.path.basename(item.name))


def _carry_entries(scans: list[Scan], targets: list[str], destination: Destination) -> None:
    """What is missing from an archive stays missing from its copy."""
    for scan, target in zip(scans, targets, strict=True):
        for name, sha256 in scan.missing.items():
            if not destination.listed(os.path.join(target, name)):
                destination.record(os.path.join(target, name), sha256)


def _folders_of_copy(scans: list[Scan], targets: list[str]) -> Folders:
    """Return the modes and times that the archives record, by the folders of their copy."""
    return {
        os.path.join(target, name) if name else target: attributes
        for scan, target in zip(scans, targets, strict=True)
        for name, attributes in scan.read_folder_records().items()
    }


def _listing_size(
    scans: list[Scan], plan: Plan[TruncateJob], placed: list[tuple[Item, str]], folders: Folders
) -> int:
    """The bytes that the archives will hold besides containers."""
    if plan.output is not None:
        listed = [_copy_of(*pair) for pair in placed]
        for scan, target in zip(scans, plan.targets_of(scans), strict=True):
            listed += [os.path.join(target, name) for name in scan.missing]
        names = {os.path.relpath(folder, plan.output): each for folder, each in folders.items()}
        record = folders_bytes({"" if name == os.curdir else name: each for name, each in names.items()})
        size = len(record) + len(manifest.line(FOLDERS)) if folders else 0
        return size + sum(len(manifest.line(os.path.relpath(path, plan.output))) for path in listed)
    paths = [
        os.path.join(folder, manifest.NAME) for folder in plan.folders if any(h.is_folder for h in scans)
    ]
    paths += [path for scan in scans for path in scan.strays]
    paths += [item.path for scan in scans for item in scan.records]
    protected = [each for scan in scans for each in scan.whole_archives() if each.is_protected]
    paths += [archive.path_of(PROTECTION) for archive in protected]
    growth = sum(PROTECTION_GROWTH if archive.protection else NEW_PROTECTION for archive in protected)
    return growth + sum(os.lstat(path).st_size for path in paths if os.path.lexists(path))
