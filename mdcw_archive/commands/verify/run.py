"""Verifying archives: their containers, their completeness, and their sources. Nothing is written."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from mdcw_archive.archive import manifest
from mdcw_archive.archive.folder_record import recorded_folders
from mdcw_archive.archive.names import ARCHIVE_ENDING, SUFFIX, folder_name, pair_up
from mdcw_archive.archive.scan import Scan, scan_paths, summary_keys
from mdcw_archive.archive.unfinished import unfinished_runs
from mdcw_archive.archive.walk import Kind
from mdcw_archive.commands.originals import Originals
from mdcw_archive.commands.pack.run import PACKED, archived_name, source_entries
from mdcw_archive.commands.plan import Plan
from mdcw_archive.commands.verify.job import VerifyJob, VerifyOptions
from mdcw_archive.commands.verify.parity import parity_faults
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Result, Results, Watcher
from mdcw_archive.storage import refuse_url, storage_of
from mdcw_archive.workers.jobs import JobContext, Resources
from mdcw_archive.workers.runner import Runner

MENDABLE = ("damaged", "cut short", "not a container", "missing", "swapped")


class VerifyTask(VerifyJob):
    """A job that a worker can run. Only there is NumPy loaded."""

    __slots__ = ()

    def run(self, context: JobContext) -> Outcome:
        from mdcw_archive.commands.verify.file import verify_file

        return Outcome(verify_file(self, context))


def _add_scan(
    plan: Plan[VerifyTask], scan: Scan, options: VerifyOptions, several: bool, originals: Originals
) -> None:
    """Add a job for each container, and the faults that can be seen without opening one."""
    recorded_folders(scan)
    plan.results += scan.problems()
    plan.results += [
        _extra(path) for path in (*scan.unlisted, *(item.path for item in scan.records if item.extra))
    ]
    sources, unpacked = (
        _sources(scan, options.source, options, several, originals) if options.source else ({}, [])
    )
    plan.results += unpacked
    for item in scan.items:
        extra = item.extra or (options.strict and bool(scan.roots) and not item.listed and not scan.is_folder)
        plan.add(VerifyTask(item.path, item.size, item.listed, extra, sources.get(item.name), options))


def _shortfalls(scans: Sequence[Scan]) -> Iterator[Result]:
    """Yield what keeps an archive from being complete and finished, though each of its files may be sound."""
    at_roots: dict[str, tuple[str, list[str]]] = {}
    for scan in scans:
        if scan.is_folder and any(not (item.listed or item.extra) for item in scan.items):
            yield Result(path=scan.path, status="no manifest", ok=False, message=manifest.LACKING)
        if scan.own_files:
            at_roots[scan.path] = scan.path, scan.own_files
        for root in scan.roots:
            at_roots[root] = scan.path if os.path.realpath(scan.path) == root else root, os.listdir(root)
    for path, names in at_roots.values():
        for message in unfinished_runs(names):
            yield Result(path=path, status="unfinished", ok=False, message=message)


def _extra(path: str) -> Result:
    return Result(path=path, status="extra", ok=False, message=f"extra ({manifest.NAME} does not list it)")


def _sources(
    scan: Scan, source: str, options: VerifyOptions, several: bool, originals: Originals
) -> tuple[dict[str, str], list[Result]]:
    """The source of each container by name, and the sources that have none."""
    if not scan.is_folder:
        if os.path.isdir(source):
            originals.unproved = "only single containers were checked"
        return {item.name: found for item in scan.items if (found := _source_of_file(item.path, source))}, []
    if not os.path.isdir(source):
        raise UsageError(f"--source must be a folder when {scan.path} is one")
    if several:
        name = folder_name(scan.path)
        folders = [os.path.join(source, each) for each in (name, name.removesuffix(ARCHIVE_ENDING))]
        source = next(filter(os.path.isdir, folders), source)
    paths, results = {}, []
    for entry, taken in source_entries(source, [scan.path], options.exclude, originals):
        path = os.path.join(source, entry.name)
        if entry.kind in PACKED:
            paths[archived_name(entry, taken)] = path
        elif entry.kind is Kind.UNREADABLE:
            results.append(Result(path=path, status="failed", ok=False, message=entry.error))
        elif entry.kind is not Kind.FOLDER:
            originals.left_out()
    spelt = pair_up(set(paths), {*(item.name for item in scan.items), *scan.missing})
    for path in (path for name, path in paths.items() if name not in spelt):
        if os.path.islink(path) and not options.strict:  # Release 1 packed none, and its archives still pass.
            message = f"left out ({scan.path} lacks this symbolic link; pack adds it)"
            results.append(Result(path=path, status="left out", message=message))
        else:
            message = f"never packed ({scan.path} lacks it)"
            results.append(Result(path=path, status="never packed", ok=False, message=message))
    return {container: paths[name] for name, container in spelt.items()}, results


def _source_of_file(container: str, source: str) -> str | None:
    """The source itself, or the file below it that has the longest end of the container's path."""
    if not os.path.isdir(source):
        return source
    names = storage_of(container).parts()
    names[-1] = names[-1].removesuffix(SUFFIX)
    return next(
        filter(os.path.isfile, (os.path.join(source, *names[start:]) for start in range(len(names)))), None
    )


def verify(
    archives: Sequence[str],
    options: VerifyOptions,
    resources: Resources,
    watcher: Watcher,
    ended: Callable[[VerifyJob, Outcome], None] | None = None,
) -> Results:
    """Check containers and archives, and yield the state of each file."""
    refuse_url(options.source, "the source")
    if options.source is not None and not os.path.exists(options.source):
        raise MdcwError(f"{options.source}: no such file or directory")
    plan = Plan[VerifyTask]([*archives, options.source] if options.source else archives)
    scans = scan_paths(archives, thorough=True)
    several = sum(scan.is_folder for scan in scans) > 1
    originals = Originals("a quick check restores nothing" if options.quick else None)
    for scan in scans:
        _add_scan(plan, scan, options, several, originals)
    for shortfall in (*_shortfalls(scans), *parity_faults(scans, resources.workers)):
        if options.strict or shortfall.status == "damaged":
            plan.results.append(shortfall)
        else:
            watcher.warn(f"{shortfall.path}: {shortfall.message}")
    keys = summary_keys(scans)
    watcher.summarise(keys, *_parity_line(scans, keys["parity"]))
    with Runner(resources, watcher) as runner:
        results = plan.run(runner, ended)
        with closing(originals.watch(results, watcher) if options.source else results) as results:
            yield from map(_with_remedy, results)


def _parity_line(scans: Sequence[Scan], percent: object) -> Iterator[tuple[str, str]]:
    if not all(scan.parity_seen for scan in scans):
        yield "Parity", "not checked at a URL"
    elif any(scan.is_folder for scan in scans):
        yield "Parity", f"{percent}%" if percent else "none; `protect` adds it"


def _with_remedy(result: Result) -> Result:
    is_mendable = result.status in MENDABLE and "`repair`" not in (result.message or "")
    return result.noting("`repair` may mend it fully from parity or a copy") if is_mendable else result
