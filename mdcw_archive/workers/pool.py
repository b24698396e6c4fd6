"""Running jobs on this machine.

Each worker is a process with one job at a time, so its death costs that job alone. The standard library's
pools lose every job in flight, and import the caller's main module again.
"""

from collections import deque
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection, wait

from mdcw_archive.errors import LimitError
from mdcw_archive.results import Outcome, Watcher
from mdcw_archive.system import usable_memory
from mdcw_archive.workers.jobs import Job, JobContext, Resources, attempt, died
from mdcw_archive.workers.process import Child

BATCH = 256
MEMORY_SHARE = 0.6
"""The share of the usable memory that all large jobs may take together. One job alone may take all."""


@dataclass(eq=False)
class _Worker:
    child: Child
    index: int = 0
    share: float = 0
    memory: int = 0
    wanted: int = 0

    @property
    def connection(self) -> Connection:
        return self.child.connection

    def send(self, message: object) -> None:
        """Send a message to the worker. If it has died, that is noticed when its answer is due."""
        with suppress(OSError):
            self.connection.send(message)


class Pool:
    """Runs jobs in worker processes, and holds large ones back until there is memory for them."""

    def __init__(self, jobs: Sequence[Job], size: int, watcher: Watcher, resources: Resources) -> None:
        self._jobs, self._size, self._watcher, self._resources = jobs, size, watcher, resources
        self._next = 0
        self._busy: dict[object, _Worker] = {}
        self._waiting: deque[_Worker] = deque()
        self._memory = usable_memory()

    def run(self) -> Generator[tuple[int, Outcome], None, None]:
        """Yield each job's index and outcome as it ends."""
        try:
            while self._next < len(self._jobs) or self._busy:
                while self._next < len(self._jobs) and len(self._busy) < self._size:
                    self._assign(_Worker(Child.start(debug=self._resources.debug)))
                for connection in wait([worker.connection for worker in self._busy.values()]):
                    if ended := self._hear(self._busy[connection]):
                        yield ended
                self._admit()
        finally:
            for worker in self._busy.values():
                worker.child.stop()

    def _assign(self, worker: _Worker) -> None:
        self._busy[worker.connection] = worker
        worker.index, worker.share, worker.memory = self._next, 0, 0
        self._next += 1
        worker.send((self._jobs[worker.index], self._resources.limits))

    def _hear(self, worker: _Worker) -> tuple[int, Outcome] | None:
        index, job = worker.index, self._jobs[worker.index]
        try:
            kind, value = worker.connection.recv()
        except (EOFError, OSError):
            status = worker.child.stop()
            how = f"signal {-status}" if status < 0 else f"status {status}"
            kind, value = "died", died(job, f"its worker process died ({how})")
        if kind == "reserve":
            worker.wanted, worker.memory = value, 0
            self._waiting.append(worker)
            return None
        if kind == "progress":
            self._watcher.advance(0, (value - worker.share) * job.size)
            worker.share = value
            return None
        self._watcher.advance(1, (1 - worker.share) * job.size)
        del self._busy[worker.connection]
        if worker in self._waiting:
            self._waiting.remove(worker)
        if kind == "done" and self._next < len(self._jobs):
            self._assign(worker)
        elif kind == "done":
            worker.child.stop()
        return index, value

    def _admit(self) -> None:
        """Grant waiting jobs their memory in order of arrival, and spare cores as threads."""
        while self._waiting:
            worker, used = self._waiting[0], sum(each.memory for each in self._busy.values())
            if worker.wanted > self._memory:
                wanted, free = worker.wanted >> 20, self._memory >> 20
                worker.send(LimitError(f"it needs about {wanted:,} MiB of memory, and {free:,} MiB are free"))
            elif used and used + worker.wanted > MEMORY_SHARE * self._memory:
                return
            else:
                worker.memory = worker.wanted
                unfinished = len(self._busy) + len(self._jobs) - self._next
                fitting = max(int(MEMORY_SHARE * self._memory) // worker.wanted, 1)
                worker.send(max(self._size // min(unfinished, fitting), 1))
            self._waiting.popleft()


@dataclass(frozen=True)
class _Batch:
    """Jobs that travel to a worker together, as each costs less than the message that carries it."""

    jobs: Sequence[Job]

    @property
    def path(self) -> str:
        return self.jobs[0].path

    @property
    def size(self) -> int:
        return sum(job.size for job in self.jobs)

    def run(self, context: JobContext) -> Outcome:
        outcomes = [attempt(job, JobContext(context.limits)) for job in self.jobs]
        return replace(outcomes[0], value=outcomes)


def in_batches(
    jobs: Sequence[Job], workers: int, watcher: Watcher, resources: Resources
) -> Generator[tuple[int, Outcome], None, None]:
    """Run many tiny jobs a batch at a time, and yield each one's index and outcome.

    The jobs must only read, as a batch that is stopped reports nothing.
    """
    batches = [_Batch(jobs[start : start + BATCH]) for start in range(0, len(jobs), BATCH)]
    with closing(Pool(batches, workers, watcher, resources).run()) as ends:
        for index, whole in ends:
            members = batches[index].jobs
            # If its worker died, the whole batch has only that failure.
            failures = (replace(whole, result=replace(whole.result, path=job.path)) for job in members)
            outcomes = whole.value or failures
            watcher.advance(len(members) - 1, 0)
            yield from enumerate(outcomes, index * BATCH)
