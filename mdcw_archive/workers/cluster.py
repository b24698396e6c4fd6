"""Running jobs on a Dask cluster whose workers see the same files under the same paths."""

import logging
import os
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.limits import Limits
from mdcw_archive.results import Outcome, Watcher
from mdcw_archive.version import __version__
from mdcw_archive.workers.jobs import Job, JobContext, attempt, died, under_lease

CONNECT_SECONDS = 10
WORKER_SECONDS = 60
JOBS_PER_THREAD = 4
PATH_FIELDS = ("path", "target", "source")


def _run(release: str, job: Job, limits: Limits, paths: list[str], lock: str | None) -> Outcome:
    """Run a job on a Dask worker. That may have joined late, so its release and folders are checked again."""
    if release != __version__:
        raise MdcwError(f"this worker has mdcw-archive {__version__}")
    if unseen := _unseen(paths)[1]:
        return died(job, f"its worker cannot see {unseen}")
    with under_lease(lock):
        return attempt(job, JobContext(limits))


def _unseen(paths: list[str]) -> tuple[str, str | None]:
    return __version__, next((path for path in paths if not os.path.exists(path)), None)


def _absolute(job: Any) -> Any:
    return replace(
        job, **{name: os.path.abspath(path) for name in PATH_FIELDS if (path := getattr(job, name, None))}
    )


def _as_given(outcome: Outcome, job: Any) -> Outcome:
    """Put the paths that the user gave back into an outcome, in place of the absolute ones."""
    output = outcome.result.output
    if output and os.path.abspath(job.target) in (output, os.path.dirname(output)):
        inside = os.path.abspath(job.target) != output
        output = os.path.join(job.target, os.path.basename(output)) if inside else job.target
    return replace(outcome, result=replace(outcome.result, path=job.path, output=output))


class Cluster:
    """A connection to a Dask scheduler."""

    def __init__(self, address: str, limits: Limits) -> None:
        try:
            import distributed
        except ImportError:
            raise UsageError("--scheduler needs Dask; in a clone, run: pip install '.[cluster]'") from None
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        self._address, self._limits, self._dask = address, limits, distributed
        try:
            self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise MdcwError(f"{address}: cannot reach a Dask scheduler there; check the address") from error

    def close(self) -> None:
        self._client.close(timeout=1)

    def _check_workers(self, paths: list[str]) -> int:
        """Check that all workers have this release and see the paths. Return how many jobs run at once."""
        try:
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise MdcwError(f"{self._address}: has no workers; start some with `dask worker`") from None
        for worker, answer in self._client.run(_unseen, paths, on_error="return").items():
            if isinstance(answer, OSError):
                continue  # it is leaving the cluster
            if isinstance(answer, Exception) or answer[0] != __version__:
                raise MdcwError(
                    f"the worker {worker} does not have mdcw-archive {__version__}; install it there"
                )
            if answer[1]:
                raise MdcwError(f"the worker {worker} cannot see {answer[1]}; all must share the file system")
        return max(sum(self._client.nthreads().values()), 1)

    def run(
        self, jobs: Sequence[Job], shared: list[str], watcher: Watcher, *, lock: str | None, alone: bool
    ) -> Generator[tuple[int, Outcome], None, None]:
        """Yield each job's index and outcome as it ends. The run holds ``lock``: see `under_lease`.

        Dask runs a job again if its worker dies. Every job finds its own finished work and keeps it.
        """
        paths = [os.path.abspath(path) for path in shared]
        lock = lock and os.path.abspath(lock)
        window = JOBS_PER_THREAD * self._check_workers(paths)
        suspects = []
        for index, outcome in self._map(enumerate(jobs), 1 if alone else window, paths, lock):
            if outcome:
                watcher.advance(1, jobs[index].size)
                yield index, outcome
            else:
                suspects.append((index, jobs[index]))
        # Dask blames a worker's death on every job that it held. One at a time, only the culprit fails.
        for index, outcome in self._map(sorted(suspects), 1, paths, lock):
            watcher.advance(1, jobs[index].size)
            yield index, outcome or died(jobs[index], "its worker died, again and again")

    def _map(
        self, jobs: Iterable[tuple[int, Job]], window: int, paths: list[str], lock: str | None
    ) -> Iterator[tuple[int, Outcome | None]]:
        """Run jobs with ``window`` submitted at a time. The outcome is None if Dask gives up on one."""
        todo = iter(jobs)
        submitted: dict[Any, tuple[int, Job]] = {}
        running = self._dask.as_completed(loop=self._client.loop)

        def submit(count: int) -> None:
            for index, job in islice(todo, count):
                future = self._client.submit(
                    _run, __version__, _absolute(job), self._limits, paths[:8], lock, pure=False
                )
                submitted[future] = index, job
                running.add(future)

        submit(window)
        for future in running:
            index, job = submitted.pop(future)
            try:
                outcome = _as_given(future.result(), job)
            except self._dask.KilledWorker:
                outcome = None
            except Exception as error:
                if self._client.status == "running" and future.status == "error":
                    self._check_workers(paths)  # a worker of another release cannot even read the job
                raise MdcwError(
                    f"{self._address}: lost the cluster; run the command again to resume"
                ) from error
            yield index, outcome
            submit(1)
