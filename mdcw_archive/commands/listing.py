"""Saying what archives hold. Nothing is decoded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from mdcw_archive.archive.globs import matches
from mdcw_archive.archive.scan import Item, scan_paths, source_name_of, summary_keys
from mdcw_archive.commands.catalogue import Catalogue, Search, entry_of, header_result, listing_of
from mdcw_archive.container.reading import open_container
from mdcw_archive.errors import MdcwError
from mdcw_archive.limits import ANY_SIZE
from mdcw_archive.results import Outcome, Result, Results, Watcher, failure
from mdcw_archive.storage import below, open_bytes
from mdcw_archive.workers.jobs import JobContext, Resources
from mdcw_archive.workers.runner import Runner


@dataclass(frozen=True, slots=True)
class _HeaderJob:
    path: str
    size: int
    name: str

    def run(self, context: JobContext) -> Outcome:
        try:
            with open_bytes(self.path) as file:
                result = header_result(self.path, "listed", open_container(file, ANY_SIZE))
        except (OSError, MdcwError) as error:
            result = failure(self.path, error)
        return Outcome(replace(result, name=self.name))


def list_archives(
    archives: Sequence[str],
    only: Sequence[str],
    search: Search | None,
    resources: Resources,
    watcher: Watcher,
) -> Results:
    """Yield each file that some archives hold or should hold, or those that match the globs ``only``.

    With a ``search``, even an empty one, those that it finds come with their facts, each as a Listing.
    """
    scans = scan_paths(archives)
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
    if search is not None:
        yield from _found(missing, items, search, resources, watcher)
        return
    yield from missing
    with Runner(resources, watcher, batched=True) as runner:
        yield from runner.run(
            [_HeaderJob(item.path, item.size, name) for item, name in items], [], light=True
        )


def _found(
    missing: Sequence[Result],
    items: Sequence[tuple[Item, str]],
    search: Search,
    resources: Resources,
    watcher: Watcher,
) -> Iterator[Result]:
    for result in missing:
        if search.matches(result.name or "", entry := entry_of(result)):
            yield listing_of(result.path, result.name or "", entry)
    entries = Catalogue().entries([item for item, _ in items], resources, watcher)
    for entry, (item, name) in zip(entries, items, strict=True):
        if search.matches(name, entry):
            yield listing_of(item.path, name, entry)
    search.warn_of_unread(watcher)
