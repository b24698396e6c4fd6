"""Files that mean something only while a process holds their lock. A lock ends with its process."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from mdcw_archive.errors import MdcwError
from mdcw_archive.system import lock_file, open_or_create

LOCK_NAME = ".mdcw-lock"


class BusyError(MdcwError):
    """Another process holds the lock."""


@contextmanager
def held(path: str, mode: int = 0o666, *, wait: bool = False) -> Iterator[int]:
    """Create and lock a file, and yield its descriptor. It is removed afterwards, unless it was renamed."""
    while True:
        is_new = not os.path.lexists(path)
        descriptor = open_or_create(path, mode)
        try:
            _lock(descriptor, path, wait, is_new)
            # The last holder may have removed the file between our opening and locking it.
            if _is_at(descriptor, path):
                try:
                    yield descriptor
                finally:
                    if _is_at(descriptor, path):
                        with suppress(FileNotFoundError):
                            os.unlink(path)
                return
        finally:
            os.close(descriptor)


def _lock(descriptor: int, path: str, wait: bool, is_new: bool) -> None:
    try:
        lock_file(descriptor, wait=wait)
    except BlockingIOError:
        raise BusyError("another mdcw-archive is writing it") from None
    except OSError as error:
        if is_new:
            os.unlink(path)
        raise MdcwError(
            f"{os.path.dirname(path) or '.'}: files cannot be locked there ({error.strerror}); "
            "mount it with support for flock, or write to a local disk and copy the result"
        ) from error


def _is_at(descriptor: int, path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.lstat(path))
    except FileNotFoundError:
        return False


@contextmanager
def locked(folder: str) -> Iterator[None]:
    """Be a folder's only writer."""
    with ExitStack() as stack:
        try:
            stack.enter_context(held(os.path.join(folder, LOCK_NAME)))
        except BusyError:
            raise BusyError(f"{folder}: another mdcw-archive is writing here; wait until it ends") from None
        yield


def remove_leftover(path: str) -> None:
    """Remove a file unless a live process holds it."""
    if os.path.islink(path):
        os.unlink(path)
        return
    with suppress(BusyError), held(path):
        pass
