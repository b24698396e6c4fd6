"""Every call that only POSIX systems have, but for starting workers, which is in ``workers/process.py``.

A port to another system replaces these two files.
"""

import ctypes
import errno
import fcntl
import math
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path

from mdcw_archive.errors import MdcwError

UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
"""The ways in which a file system says that it lacks a feature."""
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
CGROUP_HIERARCHY = Path("/sys/fs/cgroup")
_ATTRIBUTE_NAMES_BYTES = 1 << 16
_M_ARENA_MAX = -8


@contextmanager
def plain_file(path: str) -> Iterator[BufferedReader]:
    """Open a regular file for reading. A pipe or a device is refused, as it could hang the run."""
    with open(path, "rb", opener=lambda path, flags: os.open(path, flags | os.O_NONBLOCK)) as file:
        if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            raise MdcwError("not a plain file")
        yield file


def open_or_create(path: str, mode: int = 0o666) -> int:
    """Return a descriptor for reading and writing a file. A symbolic link at the path is refused."""
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, mode)


@contextmanager
def open_folder(folder: str) -> Iterator[int]:
    """Yield a descriptor by which a folder can be synced, or given a mode and a time."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def read_at(descriptor: int, offset: int, length: int) -> bytes:
    """Read without a buffer, so that a bad sector nearby does not fail the read."""
    return os.pread(descriptor, length, offset)


def lock_file(descriptor: int, *, shared: bool = False, wait: bool = False) -> None:
    """Lock a file until it is closed. Without ``wait``, raises BlockingIOError if another holds it."""
    fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))


def sync_to_disk(descriptor: int) -> None:
    """Wait until a file or a folder is safe from a power cut."""
    # On macOS, `fsync` leaves the data in the drive's cache. Network mounts there offer nothing more.
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        try:
            fcntl.fcntl(descriptor, full_sync)
            return
        except OSError as error:
            if error.errno not in (*UNSUPPORTED, errno.ENOTTY):
                raise
    os.fsync(descriptor)


def set_mode(descriptor: int, mode: int) -> None:
    os.fchmod(descriptor, mode)


def set_time(descriptor: int, mtime_ns: int) -> None:
    os.utime(descriptor, ns=(mtime_ns, mtime_ns))


def set_link_time(path: str, mtime_ns: int) -> None:
    """Set the time of a symbolic link itself."""
    os.utime(path, ns=(mtime_ns, mtime_ns), follow_symlinks=False)


def extended_attributes(path: str) -> list[str]:
    """Return the names of a file's extended attributes."""
    if hasattr(os, "listxattr"):
        return os.listxattr(path)
    if sys.platform != "darwin":
        return []
    # Python leaves the call out on macOS, where it takes one more argument.
    names = ctypes.create_string_buffer(_ATTRIBUTE_NAMES_BYTES)
    length = ctypes.CDLL(None).listxattr(os.fsencode(path), names, ctypes.c_size_t(len(names)), 0)
    return [os.fsdecode(name) for name in names.raw[: max(length, 0)].split(b"\0") if name]


def usable_memory() -> int:
    """Return the least of the machine's memory, what Linux says is available, and this process's limits."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError, IndexError):
        limits.append(int(Path("/proc/meminfo").read_text().partition("MemAvailable:")[2].split()[0]) << 10)
    for group in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((group / name).read_text()))
    return min(limits)


def usable_cores() -> int:
    """Return how many cores this process may run on, or its CPU quota if that is less."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                if quota > 0 and period > 0:
                    limits.append(math.ceil(quota / period))
    return min(limits)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's Linux control groups and their parents, in cgroups v1 and v2.

    Docker, Slurm and systemd may set a limit on any of them.
    """
    yield from (CGROUP_HIERARCHY, CGROUP_HIERARCHY / controller)  # a container may see its group as the root
    with suppress(OSError, ValueError):
        for line in CGROUP_MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                for mount in {controllers, controller if controllers else ""}:
                    yield from (CGROUP_HIERARCHY / mount / each for each in (group, *group.parents))


def tune_for_coding() -> None:
    """Set up a process that will code on several threads. Call it before NumPy is loaded."""
    # Threads of the linear algebra library would only compete with ours.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # glibc gives each thread its own heap, and faults its pages in afresh for nearly every tile.
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
