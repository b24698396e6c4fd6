"""The files by which runs know of each other: locks, which end with their process, and marks, which stay.

A mark says that a run began and did not finish. It is an empty file at the archive's root, so it can be made
on a full disk. Its name depends on the command and its arguments, so only the same run takes it away.
"""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress

from mdcw_archive.errors import MdcwError
from mdcw_archive.system import lock_file, open_or_create, plain_file

LOCK_NAME = ".mdcw-lock"
MARK_SUFFIX = "-unfinished"
BEING_WRITTEN = "the archive is being written; run this again when that has ended"
_MARK = re.compile(rf"\.mdcw-[0-9a-f]{{16}}\.([a-z]+){MARK_SUFFIX}")


class BusyError(MdcwError):
    """Another process holds the lock."""


@contextmanager
def held(path: str, mode: int = 0o666, *, wait: bool = False) -> Iterator[int]:
    """Create and lock a file, and yield its descriptor. It is removed afterwards, unless it was renamed."""
    while True:
        is_new = not os.path.lexists(path)
        descriptor = open_or_create(path, mode)
        try:
            _lock(descriptor, path, wait=wait, is_new=is_new)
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


def _lock(descriptor: int, path: str, *, wait: bool, is_new: bool) -> None:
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
    """Lock a folder against other runs for the length of a block. Raises BusyError if one has it."""
    with ExitStack() as stack:
        try:
            stack.enter_context(held(os.path.join(folder, LOCK_NAME)))
        except BusyError:
            raise BusyError(f"{folder}: another mdcw-archive is writing here; wait until it ends") from None
        yield


def is_held(path: str) -> bool:
    """Whether a live process holds a file's lock. Nothing is written."""
    try:
        with plain_file(path) as file:
            lock_file(file.fileno(), shared=True)
    except (OSError, MdcwError) as error:
        return isinstance(error, BlockingIOError)
    return False


def unfinished_runs(names: Collection[str], *, is_running: bool = False) -> list[str]:
    """Return a sentence for each run that has not finished, from the names at an archive's root."""
    if is_running:
        return [BEING_WRITTEN]
    found = [
        f"the last run did not finish; run that {mark[1]} again, or delete {name} to accept what is there"
        for name in sorted(names)
        if (mark := _MARK.fullmatch(name))
    ]
    if not found and LOCK_NAME in names:
        return ["the last run did not finish, or is still writing; wait for it, or run it again"]
    return found


def remove_leftover(path: str) -> None:
    """Remove a file unless a live process holds it."""
    if os.path.islink(path):
        os.unlink(path)
        return
    with suppress(BusyError), held(path):
        pass
