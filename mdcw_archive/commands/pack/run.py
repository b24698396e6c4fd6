"""A run of `pack`: what it may change in the archive, its jobs, and what it finds wrong at the end."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from mdcw_archive.archive.destination import Destination
from mdcw_archive.archive.records import Folders
from mdcw_archive.archive.safe_write import remove_tree
from mdcw_archive.archive.scan import Scan, is_system_file, scan_paths
from mdcw_archive.archive.walk import Kind, walk
from mdcw_archive.commands.originals import Originals
from mdcw_archive.commands.pack.job import PackJob, PackOptions
from mdcw_archive.commands.pack.layout import Layout, PackTask
from mdcw_archive.commands.plan import Plan
from mdcw_archive.results import Outcome, Results, Watcher, some_of
from mdcw_archive.storage import below, refuse_url
from mdcw_archive.workers.jobs import Resources
from mdcw_archive.workers.runner import Runner

MOST_NAMED = 20
"""Of the missing files, this many get a warning of their own."""


def pack(
    sources: Sequence[str],
    output: str | None,
    exclude: Sequence[str],
    options: PackOptions,
    resources: Resources,
    watcher: Watcher,
) -> Results:
    """Pack files and folders, and yield what became of each file."""
    for path in sources:
        refuse_url(path, "a source")
    plan = Plan[PackTask](sources, output)
    unproved = "this was a dry run" if options.dry_run else None if options.verify else "nothing was verified"
    originals = Originals(exclude, unproved=unproved)
    layout = Layout(plan, options, originals)
    for glob in layout.keep_exact.unmatched:
        watcher.warn(f"--keep-exact {glob} matches no file")
    with (
        Runner(resources, watcher) as runner,
        plan.changing(resources, watcher, dry_run=options.dry_run, merge=True) as destination,
    ):

        def ended(job: PackJob, outcome: Outcome) -> None:
            if outcome.sha256 and not options.dry_run:
                destination.record(job.target, outcome.sha256)
                if job.listed not in (None, outcome.sha256) and not outcome.result.replaced:
                    watcher.warn(f"{job.target}: takes the place of another version, which was lost")

        if (options.force or options.update) and not options.dry_run:
            _clear_emptied_folders(plan, destination, watcher)
        _record_folders(plan, layout.folders, destination, options, watcher)
        for fault in destination.save_folders(force=options.force):
            yield replace(fault, replaced=False)
        _hold_back(plan, destination, options)
        plan.say_output(watcher)
        watcher.summarise(destination.summary_keys(work.folder for work in plan.works))
        with closing(plan.run(runner, ended)) as results:
            for result in results:
                originals.count(result)
                yield replace(result, replaced=bool(result.replaced))
        _review(plan, layout, destination, originals, watcher)
        originals.conclude(watcher)
        yield from destination.renew_parity()


def _clear_emptied_folders(plan: Plan[PackTask], destination: Destination, watcher: Watcher) -> None:
    """Remove each folder of the archive that holds no file, and whose name is now that of a file."""
    for job in plan.jobs:
        folder = os.path.join(os.path.dirname(job.target), os.path.basename(job.path))
        if not os.path.isdir(folder) or os.path.islink(folder) or folder in plan.folders:
            continue
        archive, inside = (
            destination.archive_of(folder),
            {os.path.join(folder, e.name): e for e in walk(folder)},
        )
        is_empty = all(each.kind is Kind.FOLDER or is_system_file(path) for path, each in inside.items())
        if is_empty and archive and not archive.covers(os.path.realpath(folder)):
            for path in (folder, *inside):
                destination.drop_folder(path)
            remove_tree(folder)
            watcher.notice(f"{folder}: this empty folder gives way to the file {job.path}")


def _record_folders(
    plan: Plan[PackTask], folders: Folders, destination: Destination, options: PackOptions, watcher: Watcher
) -> None:
    """Record the modes and times of the source's folders, which are given by their places in the archive.

    As with a file, what is recorded changes only on request. Adding to a folder is such a request.
    """
    writable = plan.writable_folders()
    folders = {place: attributes for place, attributes in folders.items() if place in writable}
    new = [folder for folder in folders if not destination.recorded_folder(folder)]
    new += [container for container in plan.claimed if not os.path.lexists(container)]
    grown = {*new, *map(os.path.dirname, new)}
    stale = 0
    for folder, attributes in folders.items():
        if options.force or options.update or folder in grown:
            destination.record_folder(folder, attributes)
        else:
            stale += destination.recorded_folder(folder) != attributes
    if stale:
        which = "1 folder has" if stale == 1 else f"{stale:,} folders have"
        watcher.notice(f"{which} another mode or time than unpack would give; --update records that")


def _hold_back(plan: Plan[PackTask], destination: Destination, options: PackOptions) -> None:
    """Tell each job what the archive lists for its container, and whether that must be left to `repair`."""
    needed = destination.needed_for_mending(plan.claimed) if options.force or options.update else {}
    mendable = destination.mendable(plan.claimed)
    plan.amend(
        lambda job: replace(
            job,
            listed=destination.listed(job.target),
            needed=needed.get(job.target),
            mendable=job.target in mendable,
        )
    )


def _review(
    plan: Plan[PackTask], layout: Layout, destination: Destination, originals: Originals, watcher: Watcher
) -> None:
    """Warn of what the archives lack as the run leaves them, and count that against the originals."""
    outermost = [each.root for each in destination.written if each.outer not in destination.written]
    tops = [os.path.realpath(top) for top in layout.tops if os.path.isdir(top)]
    reported = {os.path.abspath(target) for target in plan.claimed}
    for scan in scan_paths([*outermost, *tops], archives=destination.archives):
        scan.read_folder_records()
        if scan.path in tops:
            originals.count_archive(scan)
        if scan.path in outermost:
            for warning in _shortcomings(scan, reported):
                watcher.warn(warning)


def _shortcomings(scan: Scan, reported: set[str]) -> Iterator[str]:
    missing = [path for name in scan.missing if (path := below(scan.path, name)) not in reported]
    for path in missing[:MOST_NAMED]:
        yield f"{path}: missing; `repair` may bring it back, and `remove` gives it up"
    if missing[MOST_NAMED:]:
        yield f"{len(missing) - MOST_NAMED:,} more files are missing; `verify` names them"
    if extra := [item.path for item in scan.items if item.extra and item.path not in reported]:
        yield f"{some_of(extra)}: extra (the archive does not list it); `repair --adopt` enters it"
    for clash in scan.clashes():
        yield f"{clash.path}: {clash.message}"
