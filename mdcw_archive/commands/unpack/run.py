"""Unpacking archives: which files go where."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

from mdcw_archive.archive.attributes import FolderStamps
from mdcw_archive.archive.manifest import LACKING
from mdcw_archive.archive.names import RESTORED_ENDING, SUFFIX
from mdcw_archive.archive.scan import summary_keys
from mdcw_archive.archive.sidecars import Role, geometric_sidecars
from mdcw_archive.commands.outputs import choose, scan_inputs
from mdcw_archive.commands.plan import Plan, with_remedy
from mdcw_archive.container.selection import Selection
from mdcw_archive.errors import UsageError
from mdcw_archive.limits import check_count
from mdcw_archive.results import Results, Watcher
from mdcw_archive.source_formats import CONVERSIONS
from mdcw_archive.workers.jobs import DeferredJob


@dataclass(frozen=True, kw_only=True)
class UnpackOptions:
    selection: Selection
    format: str | None = None
    force: bool = False
    only: tuple[str, ...] = ()
    """Globs that choose files by their sources' names."""
    page: int | None = None

    def __post_init__(self) -> None:
        check_count("page", self.page or 0, 0)
        if self.format not in (None, *CONVERSIONS):
            raise UsageError(f"the format must be {' or '.join(CONVERSIONS)}, not {self.format!r}")


@dataclass(frozen=True, slots=True)
class UnpackJob(DeferredJob):
    """One file to unpack."""

    WORK = "mdcw_archive.commands.unpack.file:unpack_file"
    path: str
    target: str
    """The folder to write into. The file's name depends on what the container holds."""
    size: int
    options: UnpackOptions
    sidecar: tuple[Role, str] | None = None
    """If the file is a sidecar that the options may affect: its role, and its picture's container."""


def unpack(plan: Plan[UnpackJob], options: UnpackOptions) -> Results:
    """Restore the files of containers and archives, and yield what became of each."""
    watcher = plan.watcher
    scans, targets = scan_inputs(plan, RESTORED_ENDING)
    records = [scan.read_folder_records() for scan in scans]
    for scan in scans:
        # Loose containers never had a manifest, but a folder with a record did.
        if scan.lacks_manifest() and (scan.records or scan.archives):
            watcher.warn(f"{scan.path}: {LACKING}; run `repair`")
    problems = [problem for scan in scans for problem in (*scan.problems(), *scan.clashes())]
    changing = options.format or options.selection.reduce or options.selection.region
    sidecars = _sidecars([item.path for scan in scans for item in scan.items]) if changing else {}
    plan.results += choose(scans, options.only, problems)
    for item, folder in plan.mirror(scans, targets):
        plan.add(UnpackJob(item.path, folder, item.size, options, sidecars.get(item.path)), folder)
    wanted = {
        folder: attributes
        for record, target in zip(records, targets, strict=True)
        for name, attributes in record.items()
        if (folder := os.path.join(target, name) if name else target) in plan.folders
    }
    stamps = FolderStamps(wanted, plan.output, watcher, force=options.force)
    stamps.open_up(plan.writable_folders())  # an earlier run may have made them read-only
    with plan.writing():
        stamps.open_up(plan.writable_folders())
        plan.say_output()
        watcher.summarise(summary_keys(scans))
        yield from _reported(plan.run(), options, watcher, in_archive=all(scan.archives for scan in scans))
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
    found = geometric_sidecars(paths)
    return {paths[name]: (role, paths[picture]) for name, (role, picture) in found.items()}
