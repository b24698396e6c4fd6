"""Saying what archives hold. Only headers are read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mdcw_archive.archive.globs import matches
from mdcw_archive.archive.scan import Scan, scan_paths, source_name_of, summary_keys
from mdcw_archive.commands.describing import described
from mdcw_archive.commands.plan import Plan
from mdcw_archive.container.reading import open_container
from mdcw_archive.errors import MdcwError
from mdcw_archive.limits import ANY_SIZE
from mdcw_archive.results import Outcome, Result, Results, Watcher, failure
from mdcw_archive.storage import below, open_bytes
from mdcw_archive.workers.jobs import JobContext, Resources
from mdcw_archive.workers.runner import Runner


@dataclass(frozen=True, slots=True)
class ListJob:
    path: str
    size: int
    name: str

    def run(self, context: JobContext) -> Outcome:
        try:
            with open_bytes(self.path) as file:
                opened = open_container(file, ANY_SIZE)
            result = described(self.path, "listed", opened.header, opened.size)
            if fault := opened.length_fault():
                result = result.failing(failure(self.path, fault).status, str(fault))
        except (OSError, MdcwError) as error:
            result = failure(self.path, error)
        return Outcome(replace(result, name=self.name))


def list_archives(
    archives: Sequence[str], only: Sequence[str], resources: Resources, watcher: Watcher
) -> Results:
    """Yield each file that some archives hold or should hold, or those that match the globs ``only``."""
    plan = Plan[ListJob](archives)
    scans = scan_paths(archives)
    watcher.summarise(summary_keys(scans))
    found = sum(_add_scan(plan, scan, only) for scan in scans)
    if only and not found:
        watcher.warn(f"no file matches {' or '.join(only)}")
    with Runner(resources, watcher, batched=True) as runner:
        yield from plan.run(runner, light=True)


def _add_scan(plan: Plan[ListJob], scan: Scan, only: Sequence[str]) -> int:
    """Return how many files were chosen."""
    missing = {below(scan.path, name): name for name in scan.missing}
    chosen: list[Result | ListJob] = []
    for problem in scan.problems():
        if problem.path in missing:
            chosen.append(replace(problem, name=source_name_of(problem.path, missing[problem.path])))
        else:
            plan.results.append(problem)
    chosen += [ListJob(item.path, item.size, item.source_name()) for item in scan.items]
    chosen = [each for each in chosen if not only or matches(each.name or "", only)]
    for each in chosen:
        if isinstance(each, Result):
            plan.results.append(each)
        else:
            plan.add(each)
    return len(chosen)
