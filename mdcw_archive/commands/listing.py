"""The commands `list` and `info`, which read the headers of containers and decode nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from mdcw_archive.archive.globs import matches
from mdcw_archive.archive.scan import scan_paths, source_name_of, summary_keys
from mdcw_archive.commands.catalogue import Catalogue, Search, entry_of, header_result, listing_of
from mdcw_archive.commands.plan import Plan
from mdcw_archive.container.info import Info, describe
from mdcw_archive.container.reading import ContainerFile
from mdcw_archive.errors import MdcwError
from mdcw_archive.results import Outcome, Result, Results, Watcher, failure
from mdcw_archive.storage import below, container_at, storage_of
from mdcw_archive.threads import ordered_map
from mdcw_archive.workers.jobs import Job, JobContext
from mdcw_archive.workers.runner import Runner


@dataclass(frozen=True, kw_only=True)
class ListOptions:
    only: tuple[str, ...] = ()
    long: bool = False
    find: str | None = None
    since: object = None
    until: object = None

    @property
    def is_long(self) -> bool:
        """Whether each file comes with the facts of its picture, as it does in any search."""
        return self.long or any(term is not None for term in (self.find, self.since, self.until))


@dataclass(frozen=True, slots=True)
class _HeaderJob:
    path: str
    size: int
    name: str

    def run(self, context: JobContext) -> Outcome:
        result, _ = _read_header("listed", self.path)
        return Outcome(replace(result, name=self.name))


def list_archives(plan: Plan[Job], options: ListOptions) -> Results:
    """Yield each file that some archives hold or should hold. In a long list, each is a Listing."""
    search, only = Search(options.find, options.since, options.until), options.only
    scans, watcher = scan_paths(plan.inputs), plan.watcher
    watcher.summarise(summary_keys(scans))
    missing: list[Result] = []
    for scan in scans:
        names = {below(scan.path, name): name for name in scan.missing}
        for problem in scan.problems():
            if problem.path not in names:
                yield problem
            elif matches(name := source_name_of(problem.path, names[problem.path]), only or ["*"]):
                missing.append(replace(problem, name=name))
    named = ((item, item.source_name()) for scan in scans for item in scan.items)
    items = [(item, name) for item, name in named if not only or matches(name, only)]
    if only and not (missing or items):
        watcher.warn(f"no file matches {' or '.join(only)}")
    if not options.is_long:
        yield from missing
        jobs = [_HeaderJob(item.path, item.size, name) for item, name in items]
        yield from Runner(plan.resources, watcher, batched=True).run(jobs, [], light=True)
        return
    for result in missing:
        if search.matches(result.name or "", entry := entry_of(result)):
            yield listing_of(result.path, result.name or "", entry)
    entries = Catalogue().entries([item for item, _ in items], plan.resources, watcher)
    for entry, (item, name) in zip(entries, items, strict=True):
        if search.matches(name, entry):
            yield listing_of(item.path, name, entry)
    search.warn_of_unread(watcher)


def info(archives: Sequence[str], watcher: Watcher) -> Iterator[tuple[Result, Info | None]]:
    """Yield the result of each container in some archives, and its description if its header can be read."""
    scans = scan_paths(archives)
    watcher.summarise(summary_keys(scans))
    for scan in scans:
        yield from ((problem, None) for problem in scan.problems())
        read, paths = partial(_read_header, "read"), [item.path for item in scan.items]
        for result, opened in ordered_map(read, paths, storage_of(scan.path).files_at_once):
            yield result, describe(opened) if opened else None


def _read_header(status: str, path: str) -> tuple[Result, ContainerFile | None]:
    try:
        with container_at(path) as opened:
            return header_result(path, status, opened), opened
    except (OSError, MdcwError) as error:
        return failure(path, error), None
