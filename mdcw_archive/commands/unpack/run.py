"""Unpacking archives: which files go where."""

import os
from collections.abc import Sequence
from contextlib import closing
from functools import partial

from mdcw_archive.archive.globs import matches
from mdcw_archive.archive.manifest import LACKING
from mdcw_archive.archive.names import SUFFIX, folder_name, restored_for
from mdcw_archive.archive.scan import Scan, scan_paths, source_name_of, summary_keys
from mdcw_archive.archive.sidecars import Role, geometric_sidecars
from mdcw_archive.archive.state import Archives
from mdcw_archive.commands.plan import Plan, with_remedy
from mdcw_archive.commands.unpack.folders import FolderStamps
from mdcw_archive.commands.unpack.job import UnpackJob, UnpackOptions
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Result, Results, Watcher, failure
from mdcw_archive.storage import below, storage_of
from mdcw_archive.workers.jobs import JobContext, Resources
from mdcw_archive.workers.runner import Runner


class UnpackTask(UnpackJob):
    """A job that a worker can run. Only there is NumPy loaded."""

    __slots__ = ()

    def run(self, context: JobContext) -> Outcome:
        from mdcw_archive.commands.unpack.file import unpack_file

        return unpack_file(self, context)


def unpack(
    archives: Sequence[str],
    output: str | None,
    options: UnpackOptions,
    resources: Resources,
    watcher: Watcher,
) -> Results:
    """Restore the files of containers and archives, and yield what became of each."""
    plan = Plan[UnpackTask](archives, output)
    known = Archives()
    scans = scan_paths(archives, avoid=output, archives=known)
    if output and os.path.realpath(output) in (os.path.realpath(h.path) for h in scans if h.has_manifest):
        raise UsageError(f"{output} is the archive itself; choose another folder for -o")
    records = [scan.read_folder_records() for scan in scans]
    for scan in scans:
        # Loose containers never had a manifest, but a folder with a record did.
        if scan.lacks_manifest() and (scan.records or scan.archives):
            watcher.warn(f"{scan.path}: {LACKING}; run `repair`")
    targets = plan.targets_of(scans, partial(_default_target, plan, known))
    problems = [problem for scan in scans for problem in (*scan.problems(), *scan.clashes())]
    changing = options.convert or options.selection.reduce or options.selection.region
    sidecars = _sidecars([item.path for scan in scans for item in scan.items]) if changing else {}
    if options.only:
        problems = _choose(scans, options.only, problems)
    plan.results += problems
    for item, folder in plan.mirror(scans, targets):
        plan.add(UnpackTask(item.path, folder, item.size, options, sidecars.get(item.path)), folder)
    wanted = {
        folder: attributes
        for record, target in zip(records, targets, strict=True)
        for name, attributes in record.items()
        if (folder := os.path.join(target, name) if name else target) in plan.folders
    }
    stamps = FolderStamps(wanted, plan.output, options.force, watcher)
    with Runner(resources, watcher) as runner:
        stamps.open_up(plan.writable_folders())  # an earlier run may have made them read-only
        with plan.writing():
            stamps.open_up(plan.writable_folders())
            plan.say_output(watcher)
            watcher.summarise(summary_keys(scans))
            in_archive = all(scan.archives for scan in scans)
            yield from _reported(plan.run(runner), options, watcher, in_archive=in_archive)
    stamps.close(plan.writable_folders())  # only now, as taking the lock away changes a folder's time


def _reported(results: Results, options: UnpackOptions, watcher: Watcher, *, in_archive: bool) -> Results:
    """Pass results on with their remedies, and then say how many files were reduced on request."""
    copies, selection = 0, options.selection
    with closing(results):
        for result in results:
            copies += result.ok and result.same_bytes is False
            yield with_remedy(result) if in_archive else result
    if copies and (selection.bpp is not None or selection.reduce or selection.region):
        which = "1 file is a reduced copy" if copies == 1 else f"{copies:,} files are reduced copies"
        watcher.summarise({}, ("Previews", f"{which}; these are not the originals"))


def _choose(scans: Sequence[Scan], only: Sequence[str], problems: list[Result]) -> list[Result]:
    """Narrow the scans to what the globs match, and return the problems that concern it.

    A glob that matches nothing is a failure, as someone has asked for a file and will not get it.
    """
    names = {item.path: item.source_name() for scan in scans for item in scan.items}
    for scan in scans:
        names |= {(path := below(scan.path, name)): source_name_of(path, name) for name in scan.missing}
    everything = [*names.values(), *(name for scan in scans for name in scan.folders)]
    problems = [each for each in problems if each.path not in names or matches(names[each.path], only)]
    for glob in only:
        if not any(matches(name, [glob]) for name in everything):
            problems.append(failure(glob, MdcwError("matches nothing in the archive; list shows the names")))
    for scan in scans:
        scan.items = [item for item in scan.items if matches(names[item.path], only)]
        needed = {os.path.dirname(item.name) for item in scan.items}
        for folder in reversed(scan.folders):
            if folder in needed or matches(folder, only):
                needed |= {folder, os.path.dirname(folder)}
        scan.folders = [folder for folder in scan.folders if folder in needed]
        scan.has_manifest &= bool(needed)  # so that no empty output is made for it
    return problems


def _sidecars(containers: Sequence[str]) -> dict[str, tuple[Role, str]]:
    """Give the role of each container that holds a sidecar, and the container of its picture."""
    paths = {path.removesuffix(SUFFIX): path for path in containers}
    return {
        paths[name]: (role, paths[picture]) for name, (role, picture) in geometric_sidecars(paths).items()
    }


def _default_target(plan: Plan[UnpackTask], archives: Archives, path: str, is_folder: bool) -> str:
    """A part of an archive goes where it would if all of the archive were unpacked, and so never into it."""
    path = storage_of(path).local_path()
    plain = os.path.normpath(restored_for(path) if is_folder else os.path.dirname(path))
    archive = archives.outermost(os.path.realpath(os.path.dirname(plain) if is_folder else plain))
    if archive is None:
        return plain
    root = archive.root
    real = os.path.realpath(os.path.dirname(path.rstrip(os.sep)))
    if is_folder:
        real = os.path.join(os.path.realpath(os.path.dirname(plain)), folder_name(path))
    base = restored_for(root if os.path.isabs(path) else os.path.relpath(root))
    target = os.path.normpath(os.path.join(base, os.path.relpath(real, root)))
    plan.bases[target] = base
    return target
