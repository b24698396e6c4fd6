"""A job, which is the work on one file, and what the run that it belongs to provides for it."""

import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import ClassVar, Protocol

from mdcw_archive.codec.layout import Stack
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.limits import DEFAULT_LIMITS, Limits, check_count
from mdcw_archive.results import Outcome, failure
from mdcw_archive.system import lock_file, usable_cores

REPORT_INTERVAL = 0.1
WORKING_BYTES_PER_SAMPLE = 24
TILE_ROW_BYTES_PER_SAMPLE = 10


@dataclass(frozen=True)
class Resources:
    """What a run may use: how many workers or which cluster, and how large a picture."""

    jobs: int | None = None
    scheduler: str | None = None
    limits: Limits = DEFAULT_LIMITS
    debug: bool = False
    """Let worker processes write to standard error, where one that crashes leaves its stack."""

    def __post_init__(self) -> None:
        check_count("the number of jobs", 1 if self.jobs is None else self.jobs)
        # Given no address, Dask would look for one in its own settings.
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise UsageError(
                f"the scheduler must be an address such as tcp://host:8786, not {self.scheduler!r}"
            )

    @property
    def workers(self) -> int:
        return self.jobs or usable_cores()


class JobContext:
    """What a job has of its run: limits, memory and progress. This base grants any memory, and is silent."""

    def __init__(self, limits: Limits = DEFAULT_LIMITS) -> None:
        self.limits = limits

    def reserve(self, memory: int) -> int:
        """Wait until the job may use this many bytes of memory, and return how many threads it may use."""
        return 1

    def progress(self, share: float) -> None:
        pass


class Meter:
    """Reports a job's progress. It is called with the number of pixels that have just been done."""

    def __init__(self, context: JobContext, total: int) -> None:
        self._link, self._total, self._done = context, total, 0
        self._next = time.monotonic() + REPORT_INTERVAL

    def __call__(self, pixels: int) -> None:
        self._done += pixels
        if time.monotonic() > self._next:
            self._next = time.monotonic() + REPORT_INTERVAL
            self._link.progress(min(self._done / self._total, 0.99))


class Job(Protocol):
    """The work on one file. It is pickled to reach a worker."""

    @property
    def path(self) -> str: ...

    @property
    def size(self) -> int: ...

    def run(self, context: JobContext) -> Outcome: ...


class DeferredJob:
    """The base of a job whose work only a worker imports, so that the planning process loads no NumPy."""

    __slots__ = ()
    WORK: ClassVar[str]
    """The function that does the job, as "module:name". It takes the job and its context."""

    def run(self, context: JobContext) -> Outcome:
        outcome: Outcome = resolve_name(self.WORK)(self, context)
        return outcome


def attempt(job: Job, context: JobContext) -> Outcome:
    """Run a job, and turn any exception into a failed outcome, so that the other files go on."""
    try:
        return job.run(context)
    except Exception as error:
        result = failure(job.path, error)
        return Outcome(result, traceback=traceback.format_exc(), undone=result.status == "failed")


def died(job: Job, why: str) -> Outcome:
    """Return the outcome of a job that no worker could finish."""
    return Outcome(failure(job.path, MdcwError(why)), undone=True)


def working_memory(stacks: Sequence[Stack]) -> int:
    """Estimate the peak bytes that coding or decoding a picture takes."""
    return max(map(_memory_for, stacks))


def _memory_for(stack: Stack) -> int:
    height, width, tile = stack.page.height, stack.page.width, stack.tile
    planes, size = stack.group * stack.page.channels, stack.sample_bits // 8
    unit = min(height, tile) * min(width, tile) * planes * (WORKING_BYTES_PER_SAMPLE + size)
    if max(height, width) <= tile:
        return unit
    return 4 * unit + min(height, tile) * width * planes * (TILE_ROW_BYTES_PER_SAMPLE + 4 * size)


_lease: ContextVar[str | None] = ContextVar("lease", default=None)


@contextmanager
def under_lease(path: str | None) -> Iterator[None]:
    """Do this thread's work on behalf of a run on a cluster, which keeps a file locked while it lasts.

    Dask cannot stop a task that has begun, so a task calls `check_lease` just before it publishes anything.
    """
    token = _lease.set(path)
    try:
        yield
    finally:
        _lease.reset(token)


def check_lease() -> None:
    """Raise an error if this thread works for a run that has ended."""
    if (path := _lease.get()) is None:
        return
    try:
        with open(path, "rb") as file:
            lock_file(file.fileno(), shared=True)
    except BlockingIOError:
        return
    except FileNotFoundError:
        pass
    raise MdcwError(
        "not written, as its run has ended or its worker does not see the run's lock; "
        "the shared file system must honour flock between machines"
    )
