"""The one way to write a file: temporary file, sync, rename, sync the folder.

A final name therefore holds either its old content or all of its new one. A temporary file is locked while
it is written, so a live one is never taken for a leftover, and a lock ends with its process.
"""

import errno
import fcntl
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import BinaryIO

from mdcw_archive.errors import MdcwError

LOCK_NAME = ".mdcw-lock"
_OWN_NAME = re.compile(r"\.mdcw-(lock|[0-9a-f]{16}\.(tmp|new))")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class BusyError(MdcwError):
    """Another process holds the lock."""


def is_own(name: str) -> bool:
    """Whether a name is that of a lock, a temporary file or a note of a replacement."""
    return _OWN_NAME.fullmatch(name) is not None


def companion(path: str, suffix: str) -> str:
    """A name beside a file that is short whatever the file's is."""
    folder, name = os.path.split(path)
    return os.path.join(folder, f".mdcw-{hashlib.sha256(os.fsencode(name)).hexdigest()[:16]}{suffix}")


def sync_folder(folder: str) -> None:
    descriptor = os.open(folder or ".", os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_folder(folder: str) -> None:
    """With its parents, each recorded on disk."""
    if folder and not os.path.isdir(folder):
        parent = os.path.dirname(folder.rstrip(os.sep))
        make_folder(parent)
        os.makedirs(folder, exist_ok=True)
        sync_folder(parent)


@contextmanager
def _held(path: str, mode: int = 0o666) -> Iterator[int]:
    """Create and lock a file. It is removed afterwards, unless it has been renamed."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, mode)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BusyError("another mdcw-archive is writing it") from None
            # The last holder may have removed the file between our opening and locking it.
            if _is_at(descriptor, path):
                try:
                    yield descriptor
                finally:
                    if _is_at(descriptor, path):
                        os.unlink(path)
                return
        finally:
            os.close(descriptor)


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
            stack.enter_context(_held(os.path.join(folder, LOCK_NAME)))
        except BusyError:
            raise BusyError(f"{folder}: another mdcw-archive is writing here; wait until it ends") from None
        yield


def remove_leftover(path: str) -> None:
    with suppress(BusyError), _held(path):
        pass


@dataclass
class Draft:
    file: BinaryIO
    wanted: bool = True
    """Set to False to leave the final name as it is."""


@contextmanager
def safe_write(path: str, mode: int = 0o666) -> Iterator[Draft]:
    """``mode`` is narrowed by the umask."""
    temporary = companion(path, ".tmp")
    try:
        if os.path.lexists(temporary):
            remove_leftover(temporary)
        with _held(temporary, mode) as descriptor, open(descriptor, "w+b", closefd=False) as file:
            draft = Draft(file)
            yield draft
            if draft.wanted:
                file.flush()
                os.fsync(descriptor)
                os.replace(temporary, path)
                sync_folder(os.path.dirname(path))
    except OSError as error:
        if error.filename == temporary or error.errno in _NO_ROOM:
            raise OSError(error.errno, error.strerror, path) from error  # the name that the user knows
        raise
