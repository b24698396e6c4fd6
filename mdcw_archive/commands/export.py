"""Exporting the pictures of archives as JPEG or PNG files, to look at and to send."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

from mdcw_archive.archive.names import EXPORT_ENDING, with_suffix
from mdcw_archive.archive.safe_write import safe_write
from mdcw_archive.archive.scan import is_system_file, summary_keys
from mdcw_archive.archive.sidecars import companions, geometric_sidecars
from mdcw_archive.codec.cache import Cache
from mdcw_archive.commands.catalogue import Catalogue, Search
from mdcw_archive.commands.outputs import choose, scan_inputs
from mdcw_archive.commands.plan import Plan
from mdcw_archive.container.reading import open_container
from mdcw_archive.errors import NoPictureError, NotShownError, UsageError
from mdcw_archive.extent import Extent, Readable
from mdcw_archive.rendering.look import Look, Region, Window
from mdcw_archive.results import Outcome, Result, Results
from mdcw_archive.storage import open_bytes
from mdcw_archive.workers.jobs import JobContext

DEFAULT_SIZE = 1600
SUFFIXES = {"jpeg": ".jpg", "png": ".png"}
_DECODED_BYTES = 1 << 26
_WORKING_BYTES = 1 << 28


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    only: tuple[str, ...] = ()
    find: str | None = None
    size: int = DEFAULT_SIZE
    format: str = "jpeg"
    page: int | Literal["all"] | None = None
    region: Region | None = None
    window: Window | None = None
    keep_metadata: bool = False
    force: bool = False

    def __post_init__(self) -> None:
        if self.format not in tuple(SUFFIXES):
            raise UsageError(f"the format must be {' or '.join(SUFFIXES)}, not {self.format!r}")
        _ = self.look  # raises UsageError now if a value makes no sense

    @property
    def look(self) -> Look:
        page = None if self.page == "all" else self.page
        return Look(page=page, size=self.size, region=self.region, window=self.window)


class _Counter(Readable):
    """Counts the bytes that are read of a file."""

    def __init__(self, file: Extent) -> None:
        self._file, self.count = file, 0

    def read(self, offset: int, length: int) -> bytes:
        return self.gather([(offset, length)])[0]

    def gather(self, pieces: Sequence[tuple[int, int]]) -> list[bytes]:
        self.count += sum(length for _, length in pieces)
        return self._file.gather(pieces)


@dataclass(frozen=True, slots=True)
class ExportJob:
    path: str
    size: int
    name: str
    """The source's path within its archive."""
    folder: str
    options: ExportOptions
    is_companion: bool
    """Whether it looks like another file's sidecar, and so is skipped silently if it is no picture."""

    def run(self, context: JobContext) -> Outcome:
        result = Result(path=self.path, status="exported", name=self.name)
        with open_bytes(self.path) as file:
            counter = _Counter(file)
            try:
                statuses = dict(self._export(Extent(counter, [(0, len(file))]), context))
            except NotShownError as error:
                if self.is_companion and isinstance(error, NoPictureError):
                    return Outcome(replace(result, status="skipped"))
                return Outcome(replace(result, status="not shown", message=f"not shown: {error}"))
        result = replace(result, output=next(iter(statuses)), bytes=min(counter.count, len(file)))
        if differing := [target for target, status in statuses.items() if status == "differs"]:
            message = f"{differing[0]} exists and differs; use --force to replace it"
            return Outcome(result.failing("differs", message))
        is_unchanged = {*statuses.values()} == {"unchanged"}
        return Outcome(replace(result, status="unchanged") if is_unchanged else result)

    def _export(self, file: Extent, context: JobContext) -> Iterator[tuple[str, str]]:
        """Yield the path of each page's picture, and what became of it."""
        from mdcw_archive.rendering.opening import renderer_for  # Only a worker loads NumPy.
        from mdcw_archive.rendering.saving import encoded

        options, look, opened = self.options, self.options.look, open_container(file, context.limits)
        threads = context.reserve(_WORKING_BYTES)
        renderer = renderer_for(opened, context.limits, cache=Cache(_DECODED_BYTES), threads=threads)
        # A picture is no more readable than its source.
        mode = opened.header.source.mode & 0o666 | 0o600 if opened.header.source else 0o666
        chosen = renderer.default_page if look.page is None else look.page
        pages = range(len(renderer.reader.pages)) if options.page == "all" else range(chosen, chosen + 1)
        for done, page in enumerate(pages):
            context.progress(done / len(pages))
            image, painter = renderer.render(replace(look, page=page)), renderer.painter(page)
            kept = painter.description if options.keep_metadata else None
            suffix = f".{page:04}" * (options.page == "all") + SUFFIXES[options.format]
            target = os.path.join(self.folder, with_suffix(os.path.basename(self.name), suffix))
            with safe_write(target, mode, replace=options.force) as draft:
                draft.file.write(encoded(image, options.format, painter.facts | renderer.facts, kept))
                status = draft.give_way() or "exported"
            yield target, status


def export(plan: Plan[ExportJob], options: ExportOptions) -> Results:
    """Export the pictures of containers and archives, and yield what became of each file."""
    search, watcher = Search(options.find), plan.watcher
    scans, targets = scan_inputs(plan, EXPORT_ENDING)
    names = {item.path: os.path.join(scan.path, item.source_name()) for scan in scans for item in scan.items}
    overlays, tied = geometric_sidecars(names.values()), companions(names.values())
    plan.results += choose(scans, options.only, [problem for scan in scans for problem in scan.problems()])
    if search:
        for scan in scans:
            entries = list(Catalogue().entries(scan.items, plan.resources, watcher))
            pairs = zip(scan.items, entries, strict=True)
            scan.items = [item for item, entry in pairs if search.matches(item.source_name(), entry)]
        search.warn_of_unread(watcher)
        if not any(scan.items for scan in scans):
            watcher.warn(f"no file matches {options.find}")
    for item, folder in plan.mirror(scans, targets):
        name, source = item.source_name(), names[item.path]
        if (source in overlays and not options.only) or is_system_file(source):
            plan.results.append(Result(path=item.path, status="skipped", name=name))
        else:
            plan.add(
                ExportJob(item.path, item.size, name, folder, options, is_companion=source in tied), folder
            )
    new = [folder for folder in plan.folders if folder and not os.path.lexists(folder)]
    with plan.writing():
        plan.say_output()
        watcher.summarise(summary_keys(scans))
        yield from plan.run()
    for folder in reversed(new):
        with suppress(OSError):  # Only those that got no picture are empty.
            os.rmdir(folder)
