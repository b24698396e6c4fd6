"""Repairing the archives in a folder: their files, their manifests, and last their parity."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

from mdcw_archive.archive import manifest
from mdcw_archive.archive.locks import locked
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.parity.sets import ParitySet, parity_folder, read_sets
from mdcw_archive.archive.safe_write import scratch_in
from mdcw_archive.archive.scan import Scan, scan_whole, summary_keys
from mdcw_archive.archive.state import Archive
from mdcw_archive.commands.plan import Plan, unlisted
from mdcw_archive.commands.repair.archive import ArchiveRepair
from mdcw_archive.commands.repair.mending import RepairOptions
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Result, Results, Watcher
from mdcw_archive.storage import refuse_url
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
            copy = options.copy and os.path.normpath(
                os.path.join(options.copy, os.path.relpath(root, folder))
            )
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
        yield Result(path=parity_folder(root), status="failed", ok=False, message=str(error))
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
            yield Result(path=each.files[0], status="damaged", ok=False, message=message)
    if renewal.renewed and not sets:
        yield Result(path=parity_folder(root), status="repaired", message="lost; made anew")
    elif renewal.renewed and not damaged:
        watcher.notice(f"{parity_folder(root)}: brought up to date")
