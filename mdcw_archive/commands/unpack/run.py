"""Unpacking archives: which files go where."""

import os
from collections.abc import Sequence
from contextlib import closing
from functools import partial

from mdcw_archive.archive.attributes import FolderStamps
from mdcw_archive.archive.manifest import LACKING
from mdcw_archive.archive.names import RESTORED_ENDING, SUFFIX
from mdcw_archive.archive.scan import scan_paths, summary_keys
from mdcw_archive.archive.sidecars import Role, geometric_sidecars
from mdcw_archive.archive.state import Archives
from mdcw_archive.commands.outputs import choose, default_target, refuse_own_archive
from mdcw_archive.commands.plan import Plan, with_remedy
from mdcw_archive.commands.unpack.job import UnpackJob, UnpackOptions
from mdcw_archive.results import Outcome, Results, Watcher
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
    refuse_own_archive(output, scans)
    records = [scan.read_folder_records() for scan in scans]
    for scan in scans:
        # Loose containers never had a manifest, but a folder with a record did.
        if scan.lacks_manifest() and (scan.records or scan.archives):
            watcher.warn(f"{scan.path}: {LACKING}; run `repair`")
    targets = plan.targets_of(scans, partial(default_target, plan, known, RESTORED_ENDING))
    problems = [problem for scan in scans for problem in (*scan.problems(), *scan.clashes())]
    changing = options.convert or options.selection.reduce or options.selection.region
    sidecars = _sidecars([item.path for scan in scans for item in scan.items]) if changing else {}
    plan.results += choose(scans, options.only, problems)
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
    if copies and (selection.bpp or selection.reduce or selection.region or options.page is not None):
        which = "1 file is a reduced copy" if copies == 1 else f"{copies:,} files are reduced copies"
        watcher.summarise({}, ("Previews", f"{which}; these are not the originals"))


def _sidecars(containers: Sequence[str]) -> dict[str, tuple[Role, str]]:
    """Give the role of each container that holds a sidecar, and the container of its picture."""
    paths = {path.removesuffix(SUFFIX): path for path in containers}
    return {
        paths[name]: (role, paths[picture]) for name, (role, picture) in geometric_sidecars(paths).items()
    }
