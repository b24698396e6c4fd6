"""A worker process of the local pool: how it starts, serves jobs and ends.

Run as a module, it finds its connection at descriptor 3.
"""

import faulthandler
import fcntl
import gc
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from mdcw_archive.system import tune_for_coding
from mdcw_archive.workers.jobs import JobContext, attempt

CONNECTION = 3
YOUNG_GENERATIONS = 1
UNASKED_MEMORY = 48 << 20
"""A job that needs less memory than this starts without asking the pool, on one thread."""


class _PoolContext(JobContext):
    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self._connection = connection
        self._lock = threading.Lock()

    def send(self, kind: str, value: object) -> None:
        with self._lock:
            self._connection.send((kind, value))

    def reserve(self, memory: int) -> int:
        if memory < UNASKED_MEMORY:
            return 1
        self.send("reserve", memory)
        answer: int | Exception = self._connection.recv()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def progress(self, share: float) -> None:
        self.send("progress", share)


def _end_with_parent() -> None:
    """Exit when the parent process ends, which closes the pipe that is our standard input."""
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    faulthandler.enable(2)
    os.set_inheritable(CONNECTION, False)
    tune_for_coding()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    connection = Connection(CONNECTION)
    context = _PoolContext(connection)
    with suppress(EOFError):
        while True:
            job, context.limits = connection.recv()
            context.send("done", attempt(job, context))
            # construct and tifffile leave cycles of few objects and many bytes, which would pile up.
            gc.collect(YOUNG_GENERATIONS)


@dataclass(frozen=True)
class Child:
    """A running worker process, as its parent sees it."""

    pid: int
    connection: Connection
    lifeline: int
    """Our end of the worker's standard input. The worker exits when it closes."""

    @classmethod
    def start(cls, *, debug: bool) -> "Child":
        """Start a worker process. With ``debug``, it keeps our standard error."""
        ours, theirs = socket.socketpair()
        reading, lifeline = os.pipe()
        with ours, theirs, open(reading, "rb") as standard_input, open(os.devnull, "wb") as nowhere:
            wanted = standard_input, nowhere, sys.__stderr__ if debug and sys.__stderr__ else nowhere, theirs
            # These become its descriptors 0 to 3, so none may have such a number now.
            descriptors = tuple(fcntl.fcntl(each, fcntl.F_DUPFD_CLOEXEC, len(wanted)) for each in wanted)
            try:
                pid = _forked(descriptors) if _may_fork() else _spawned(descriptors)
            finally:
                for descriptor in descriptors:
                    os.close(descriptor)
            return cls(pid, Connection(ours.detach()), lifeline)

    def stop(self) -> int:
        """Kill the worker if it still runs. Return its exit status, or the negated number of the signal."""
        status = 0
        with suppress(ProcessLookupError, ChildProcessError):  # our caller may ignore SIGCHLD
            os.kill(self.pid, signal.SIGKILL)
            _, status = os.waitpid(self.pid, 0)
        os.close(self.lifeline)
        self.connection.close()
        return os.waitstatus_to_exitcode(status)


def _may_fork() -> bool:
    """Tell whether a worker can be forked, which saves it the time to import the package.

    That is safe on Linux while there is one thread, and before NumPy has chosen its number of threads.
    """
    threads = "/proc/self/task"
    return "numpy" not in sys.modules and os.path.isdir(threads) and len(os.listdir(threads)) == 1


def _forked(descriptors: tuple[int, ...]) -> int:
    if pid := os.fork():
        return pid
    try:
        gc.freeze()  # or an old object might close a descriptor whose number is in use again
        for number, descriptor in enumerate(descriptors):
            os.dup2(descriptor, number)
        os.closerange(len(descriptors), os.sysconf("SC_OPEN_MAX"))  # the locks among them
        main()
    finally:
        os._exit(1)


def _spawned(descriptors: tuple[int, ...]) -> int:
    return os.posix_spawn(
        sys.executable,
        [sys.executable, "-P", "-m", __name__],
        os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        file_actions=[(os.POSIX_SPAWN_DUP2, each, number) for number, each in enumerate(descriptors)],
    )


if __name__ == "__main__":
    main()
