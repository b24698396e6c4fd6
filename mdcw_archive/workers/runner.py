"""Running a command's jobs, here or on a cluster, and giving their results in order."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import TypeVar

from mdcw_archive.results import Outcome, Result, Results, Watcher
from mdcw_archive.storage import storage_of
from mdcw_archive.threads import ordered_map
from mdcw_archive.workers.jobs import Job, JobContext, Resources, attempt
from mdcw_archive.workers.pool import BATCH, Pool, in_batches

J = TypeVar("J", bound=Job)


class Runner:
    """Runs a command's jobs in local processes or on a cluster.

    Make it before writing anything, so that a cluster that cannot be reached changes nothing.
    """

    def __init__(self, resources: Resources, watcher: Watcher, *, batched: bool = False) -> None:
        """Connect to any cluster. With ``batched``, local jobs that only read go to workers in batches."""
        self._resources, self._watcher, self._batched = resources, watcher, batched
        self._cluster = None
        if resources.scheduler is not None:
            from mdcw_archive.workers.cluster import Cluster

            self._cluster = Cluster(resources.scheduler, resources.limits)

    def close(self) -> None:
        if self._cluster:
            self._cluster.close()

    def run(
        self,
        jobs: Sequence[J],
        shared: list[str],
        ended: Callable[[J, Outcome], None] | None = None,
        *,
        light: bool = False,
        alone: bool = False,
        lock: str | None = None,
    ) -> Results:
        """Run jobs, and yield their results in the jobs' order.

        ``shared`` are paths that every worker must see, and ``ended`` is called as soon as each job ends.
        ``light`` jobs mostly wait for the disk, and run on threads of this process. With ``alone``, one job
        runs at a time. A cluster's workers publish nothing once the file ``lock`` is no longer locked.
        """
        self._watcher.begin(len(jobs), sum(job.size for job in jobs))
        workers = 1 if alone else self._resources.workers
        at_once = max((storage_of(job.path).files_at_once for job in jobs), default=1)
        if not (alone or self._resources.jobs):
            workers = max(workers, at_once)
        if self._cluster and jobs:
            ends = self._cluster.run(jobs, shared, self._watcher, lock=lock, alone=alone)
        elif self._batched and len(jobs) > BATCH and at_once == 1:
            ends = in_batches(jobs, workers, self._watcher, self._resources)
        elif light:
            ends = self._on_threads(jobs, workers)
        else:
            ends = Pool(jobs, workers, self._watcher, self._resources).run()
        early: dict[int, Result] = {}
        hints: set[str] = set()
        due = 0
        with closing(ends):
            for index, outcome in ends:
                if outcome.traceback:
                    self._watcher.trace(outcome.traceback)
                if outcome.warning:
                    self._watcher.warn(outcome.warning)
                if outcome.hint and outcome.hint not in hints:
                    hints.add(outcome.hint)
                    self._watcher.notice(outcome.hint)
                if ended:
                    ended(jobs[index], outcome)
                early[index] = outcome.result
                while due in early:
                    yield early.pop(due)
                    due += 1

    def _on_threads(self, jobs: Sequence[Job], workers: int) -> Generator[tuple[int, Outcome], None, None]:
        context = JobContext(self._resources.limits)
        with closing(ordered_map(lambda job: attempt(job, context), jobs, workers)) as outcomes:
            for index, outcome in enumerate(outcomes):
                self._watcher.advance(1, jobs[index].size)
                yield index, outcome
