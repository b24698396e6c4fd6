"""How a task on a cluster knows that its run is still going.

Dask cannot stop a task that has begun. So the run keeps a file locked on the shared file system, and a task
looks at it just before it publishes anything. The lock ends with the run, however that ends.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mdcw_archive.errors import MdcwError
from mdcw_archive.system import lock_file

_lease: ContextVar[str | None] = ContextVar("lease", default=None)


@contextmanager
def under(path: str | None) -> Iterator[None]:
    """Do this thread's work on behalf of the run that holds a file."""
    token = _lease.set(path)
    try:
        yield
    finally:
        _lease.reset(token)


def check() -> None:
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
