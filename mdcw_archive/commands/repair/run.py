"""Repairing the archives in a folder: their files, their manifests, and last their parity."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

from mdcw_archive.archive import manifest
from mdcw_archive.archive.destination import Destination
from mdcw_archive.archive.locks import locked
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.parity.renewal import renew
from mdcw_archive.archive.parity.scratch import scratch_in
from mdcw_archive.archive.parity.sets import (
    DEFAULT_PERCENT,
    ParitySet,
    has_parity,
    least_percent,
    parity_folder,
    percent_of,
    read_sets,
)
from mdcw_archive.archive.parity.upkeep import failures_of
from mdcw_archive.archive.roots import find_roots
from mdcw_archive.archive.scan import scan_folder
from mdcw_archive.commands.repair.archive import ArchiveRepair, RepairOptions, extra
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Result, Results, Watcher
from mdcw_archive.storage import refuse_url
from mdcw_archive.workers.jobs import Resources


def repair(archive: str, options: RepairOptions, resources: Resources, watcher: Watcher) -> Results:
    """Mend an archive as far as its parity and a copy allow, and yield the state of each file."""
    scan, threads = scan_folder(archive), resources.workers
    _check_copy(archive, options.copy)
    with ExitStack() as locks:
        if not options.dry_run:
            for root in sorted(map(os.path.realpath, find_roots(scan))):
                locks.enter_context(locked(root))
            scan = scan_folder(archive)  # again, as it is under the locks
        roots = find_roots(scan)
        # The faults of manifests are among those that are mended.
        yield from (fault for fault in scan.faults if os.path.basename(fault.path) != manifest.NAME)
        yield from map(extra, scan.unlisted)
        mended = []
        for root, files in roots.items():
            copy = options.copy and os.path.normpath(
                os.path.join(options.copy, os.path.relpath(root, archive))
            )
            sets = read_sets(root, True, threads)
            work = ArchiveRepair(root, files, sets, replace(options, copy=copy), threads, watcher)
            with scratch_in(None if options.dry_run else root) as scratch:
                yield from work.run(scratch)
            mended.append((root, work.entries, sets))
        if not options.dry_run:
            Destination(archive=True).tidy([archive, *(os.path.join(archive, name) for name in scan.folders)])
        for root, entries, sets in mended:
            if has_parity(root):
                yield from _repair_parity(root, entries, sets, options.dry_run, threads, watcher)
    listed = all(os.path.isfile(os.path.join(root, manifest.NAME)) for root in roots)
    watcher.summarise({"manifest": listed, "parity": least_percent(roots)})


def _check_copy(archive: str, copy: str | None) -> None:
    if copy is None:
        return
    refuse_url(copy, "the copy")
    if not os.path.isdir(copy):
        raise MdcwError(f"{copy}: no such folder; --from names another copy of the archive")
    if os.path.samefile(copy, archive):
        raise UsageError(f"{copy} is the archive itself; --from names another copy of it")


def _repair_parity(
    root: str,
    entries: dict[str, str],
    sets: Sequence[ParitySet],
    dry_run: bool,
    threads: int,
    watcher: Watcher,
) -> Iterator[Result]:
    """Make damaged, stale and absent sets anew from the files that are sound."""
    try:
        Par2()
    except MdcwError as error:
        yield Result(path=parity_folder(root), status="failed", ok=False, message=str(error))
        return
    damaged = [each for each in sets if not each.sound]
    if dry_run:
        yield from (Result(path=each.files[0], status="would repair", message="damaged") for each in damaged)
        return
    renewal = renew(root, entries, percent_of(root) or DEFAULT_PERCENT, threads, watcher, thorough=True)
    yield from failures_of(root, renewal)
    current = {each.stem for each in renewal.sets}
    for each in damaged:
        if each.stem in current or not any(map(os.path.exists, each.files)):
            yield Result(path=each.files[0], status="repaired", message="damaged; its set was made anew")
        else:
            message = "damaged; it is kept, as some of its files are not sound"
            yield Result(path=each.files[0], status="damaged", ok=False, message=message)
    if renewal.renewed and not damaged:
        watcher.notice(f"{parity_folder(root)}: brought up to date")
