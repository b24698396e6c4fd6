"""Verifying archives: their containers, their completeness, and their sources. Nothing is written."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

from mdcw_archive.archive import manifest
from mdcw_archive.archive.locks import BEING_WRITTEN, unfinished_runs
from mdcw_archive.archive.names import ARCHIVE_ENDING, PROTECTION, SUFFIX, folder_name
from mdcw_archive.archive.parity.sets import examine, parity_folder
from mdcw_archive.archive.scan import Item, Scan, scan_paths, summary_keys
from mdcw_archive.archive.state import Archive
from mdcw_archive.archive.walk import Kind
from mdcw_archive.commands.originals import (
    PACKED,
    Originals,
    containers_in,
    possible_containers,
    without_container,
)
from mdcw_archive.commands.plan import Plan, unlisted, with_remedy
from mdcw_archive.container.header import check_positive
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Result, Results, Watcher, failed_as, failure, some_of
from mdcw_archive.storage import refuse_url, storage_of
from mdcw_archive.workers.jobs import DeferredJob


@dataclass(frozen=True, kw_only=True)
class VerifyOptions:
    source: str | None = None
    bpp: float | None = None
    min_psnr: float | None = None
    quick: bool = False
    exclude: tuple[str, ...] = ()
    strict: bool = False
    """Fail on what is otherwise a warning."""
    min_worst_psnr: float | None = None

    def __post_init__(self) -> None:
        check_positive("bpp", self.bpp)
        check_positive("min_psnr", self.min_psnr)
        check_positive("min_worst_psnr", self.min_worst_psnr)


@dataclass(frozen=True, slots=True)
class VerifyJob(DeferredJob):
    """One file to verify."""

    WORK = "mdcw_archive.commands.verify.file:verify_file"
    path: str
    size: int
    listed: str | None
    """The checksum that the archive lists for it."""
    extra: bool
    """Whether it lies in an archive whose manifest does not list it."""
    source: str | None
    """The path of its original, if `--source` has one."""
    options: VerifyOptions


WARNINGS = ("no manifest", "unfinished", "stale parity", "unprotected")
"""The statuses that are warnings, and are failures only under `--strict`."""
IN_FLUX = ("missing", "swapped", "extra", "failed", "stale parity", "unprotected")
"""The statuses that the files of a sound archive can seem to have while another run writes it."""


def _add_scan(
    plan: Plan[VerifyJob], scan: Scan, options: VerifyOptions, originals: Originals, *, several: bool
) -> None:
    """Add a job for each container, and the faults that can be seen without opening one."""
    scan.read_folder_records()
    plan.results += [*scan.problems(), *scan.clashes()]
    plan.results += map(unlisted, (*scan.strays, *(item.path for item in scan.records if item.extra)))
    sources: dict[str, str] = {}
    if options.source and scan.is_folder:
        folder = _source_folder(scan, options.source, several=several)
        sources = _sources_of_folder(plan, scan, folder, originals, strict=options.strict)
        originals.count_archive(scan)
    elif options.source:
        if os.path.isdir(options.source):
            originals.unproved = "only single containers were checked"
        found = {item.name: _source_of_file(item, options.source) for item in scan.items}
        sources = {name: path for name, path in found.items() if path}
    for item in scan.items:
        extra = item.extra or (options.strict and scan.has_manifest and not (item.listed or scan.is_folder))
        plan.add(VerifyJob(item.path, item.size, item.listed, extra, sources.get(item.name), options))


def _source_folder(scan: Scan, source: str, *, several: bool) -> str:
    """Return the source of an archive. Of ``several``, each has the subfolder of its name if there is one."""
    if not os.path.isdir(source):
        raise UsageError(f"--source must be a folder when {scan.path} is one")
    name = folder_name(scan.path)
    folders = [os.path.join(source, each) for each in (name, name.removesuffix(ARCHIVE_ENDING))]
    return next(filter(os.path.isdir, folders), source) if several else source


def _sources_of_folder(
    plan: Plan[VerifyJob], scan: Scan, source: str, originals: Originals, *, strict: bool
) -> dict[str, str]:
    """Return the source of each container by name. Those that have no container join the plan's results."""
    entries = originals.list_folder(source, [scan.path, *(archive.root for archive in scan.archives)])
    containers, held = containers_in(scan, entries), {*(item.name for item in scan.items), *scan.missing}
    sources: dict[str, str] = {}
    for entry in (each for each in entries if each.kind is not Kind.FOLDER):
        path = os.path.join(source, entry.name)
        if entry.kind not in PACKED:
            result = without_container(path, entry)
        elif (container := containers[entry.name])[0] in held:
            # Release 2 does not know every shortened name, and may have added a second container.
            twins = held.intersection(possible_containers(entry.name)) if container[1] else ()
            sources |= dict.fromkeys([container[0], *twins], path)
            continue
        elif entry.kind is Kind.LINK and not strict:  # Release 1 packed none, and its archives pass.
            message = f"left out ({scan.path} lacks this symbolic link; pack adds it)"
            result = Result(path=path, status="left out", message=message)
        else:
            message = f"never packed ({scan.path} lacks it)"
            result = failed_as(path, "never packed", message)
        originals.count(result)
        plan.results.append(result)
    return sources


def _source_of_file(item: Item, source: str) -> str | None:
    """Return the source itself, or the file below it that has the longest end of the container's path."""
    if not os.path.isdir(source):
        return source
    names = [*storage_of(item.path).parts()[:-1], item.source_name()]
    paths = (os.path.join(source, *names[start:]) for start in range(len(names)))
    return next(filter(os.path.isfile, paths), None)


def verify(
    plan: Plan[VerifyJob], options: VerifyOptions, ended: Callable[[VerifyJob, Outcome], None] | None = None
) -> Results:
    """Check containers and archives, and yield the state of each file."""
    refuse_url(options.source, "the source")
    if options.source is not None and not os.path.exists(options.source):
        raise MdcwError(f"{options.source}: no such file or directory")
    scans, watcher = scan_paths(plan.inputs, thorough=True), plan.watcher
    if options.source:
        plan.inputs = [*plan.inputs, options.source]
    several = sum(scan.is_folder for scan in scans) > 1
    unproved = "a quick check restores nothing" if options.quick else None
    originals = Originals(options.exclude, unproved=unproved)
    for scan in scans:
        _add_scan(plan, scan, options, originals, several=several)
    for shortfall in shortfalls(scans, plan.resources.workers, watcher):
        if options.strict or shortfall.status not in WARNINGS:
            plan.results.append(shortfall)
        else:
            watcher.warn(f"{shortfall.path}: {shortfall.message}")
    keys = summary_keys(scans)
    watcher.summarise(keys, *_parity_line(scans, keys["parity"]))
    with_source = {job.path for job in plan.jobs if job.source}
    with closing(plan.run(ended)) as results:
        for result in results:
            if result.path in with_source and result.status != "clash":
                originals.count(result)
            yield _explained(result, scans)
    if options.source:
        originals.conclude(watcher)


def _parity_line(scans: Sequence[Scan], percent: object) -> Iterator[tuple[str, str]]:
    if not all(scan.parity_seen for scan in scans):
        yield "Parity", "not checked at a URL"
    elif any(scan.is_folder for scan in scans):
        is_lost = all(scan.protected for scan in scans)
        lacking = "lost; `repair` renews it" if is_lost else "none; `protect` adds it"
        yield "Parity", f"{percent}%" if percent else lacking


def _explained(result: Result, scans: Sequence[Scan]) -> Result:
    """Say what may mend a file, or that it only seems wrong because another run is changing the archive."""
    if result.status in IN_FLUX or (result.status == "damaged" and not result.path.endswith(SUFFIX)):
        path = os.path.join(os.path.realpath(os.path.dirname(result.path)), "")
        archives = (each for scan in scans for each in scan.archives if path.startswith(each.path_of("")))
        if any(archive.is_being_written() for archive in archives):
            return result.failing("unfinished", f"not checked, as {BEING_WRITTEN}")
    return with_remedy(result)


def shortfalls(scans: Sequence[Scan], threads: int, watcher: Watcher) -> Iterator[Result]:
    """Yield a failure for each archive that is unfinished, or whose manifest or parity is lacking."""
    for scan in scans:
        if scan.lacks_manifest():
            yield failed_as(scan.path, "no manifest", manifest.LACKING)
        yield from (failed_as(scan.path, "unfinished", each) for each in unfinished_runs(scan.own_files))
    whole = {archive for scan in scans for archive in scan.whole_archives()}
    for archive, root in {each: scan.shown(each) for scan in scans for each in scan.archives}.items():
        yield from (failed_as(root, "unfinished", each) for each in archive.unfinished_runs())
        if archive.outer:
            yield from _of_nesting(root, archive, archive.outer, watcher)
        if archive.is_protected and not archive.has_parity:
            message = "lost, though the archive is protected; run `repair`, or `protect --off`"
            yield failed_as(parity_folder(root), "unprotected", message)
        elif archive.is_protected and archive in whole and archive.manifest.is_readable:
            try:
                yield from _of_parity(root, archive, threads)
            except OSError as error:
                yield failure(parity_folder(root), error)


def _of_nesting(root: str, archive: Archive, outer: Archive, watcher: Watcher) -> Iterator[Result]:
    advice = f"`protect` or the next `pack` makes it a part of {outer.root}"
    enclosing: Archive | None = outer
    while enclosing and not enclosing.is_protected:
        enclosing = enclosing.outer
    if enclosing and not archive.is_protected:
        yield failed_as(root, "unprotected", f"is a nested archive, and has no parity; {advice}")
    else:
        watcher.notice(f"{root}: is a nested archive, whose loss would go unnoticed; {advice}")


def _of_parity(root: str, archive: Archive, threads: int) -> Iterator[Result]:
    if PROTECTION in archive.entries and (fault := archive.fault_of(PROTECTION)):
        path = os.path.join(root, PROTECTION)
        is_lost = isinstance(fault, FileNotFoundError)
        result = failed_as(path, "unprotected", "lost") if is_lost else failure(path, fault)
        yield result.noting("run `repair`")
    found = examine(root, archive.entries, threads)
    for parity in found.damaged:
        message = "damaged (its set is incomplete, or fails a checksum); run `repair`"
        yield failed_as(parity.files[0], "damaged", message)
    lacking = [("stale parity", "stale", found.stale), ("unprotected", "absent", found.absent)]
    for status, state, names in lacking:
        if names:
            which = some_of([name for name in names if name != PROTECTION] or names)
            yield failed_as(parity_folder(root), status, f"the parity of {which} is {state}; run `repair`")
