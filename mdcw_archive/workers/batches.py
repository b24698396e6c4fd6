"""Handing jobs to worker processes many at a time, where one costs less than the message that carries it."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from mdcw_archive.results import Outcome, Watcher
from mdcw_archive.workers.jobs import Job, JobContext, Resources, attempt
from mdcw_archive.workers.pool import Pool

BATCH = 256


@dataclass(frozen=True)
class _Batch:
    jobs: Sequence[Job]

    @property
    def path(self) -> str:
        return self.jobs[0].path

    @property
    def size(self) -> int:
        return sum(job.size for job in self.jobs)

    def run(self, context: JobContext) -> Outcome:
        first, *others = (attempt(job, JobContext(context.limits)) for job in self.jobs)
        return replace(first, following=tuple(others))


def in_batches(
    jobs: Sequence[Job], workers: int, watcher: Watcher, resources: Resources
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each job's index and outcome. The jobs must only read, as a stopped batch reports none."""
    batches = [_Batch(jobs[start : start + BATCH]) for start in range(0, len(jobs), BATCH)]
    with closing(Pool(batches, workers, watcher, resources).run()) as ends:
        for index, first in ends:
            members, outcomes = batches[index].jobs, [first, *first.following]
            # If its worker died, the whole batch has only that failure.
            outcomes += [
                replace(first, result=replace(first.result, path=job.path))
                for job in members[len(outcomes) :]
            ]
            watcher.advance(len(members) - 1, 0)
            yield from enumerate(outcomes, index * BATCH)
