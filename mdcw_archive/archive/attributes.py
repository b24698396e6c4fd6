"""Giving a file or folder its mode and time, on file systems that may keep neither."""

import errno
import os
import stat

from mdcw_archive.system import UNSUPPORTED, set_link_time, set_mode, set_time

PERMISSIONS = 0o777
"""Set-user-ID and its like are not restored, as the file has a new owner."""
_OF_FOLDERS = stat.S_ISGID | stat.S_ISVTX
"""These bits are restored on folders, where they only say how the folder is shared."""
NOT_KEPT = "the output's file system does not keep modes or times, so they differ from the originals'"
_REFUSED = (*UNSUPPORTED, errno.EPERM, errno.EACCES, errno.EOVERFLOW)


def stamp(descriptor: int, mode: int, mtime_ns: int | None = None) -> str | None:
    """Give an open file or folder a mode and a time. Return a warning if its file system refuses either."""
    kept = True
    mask = PERMISSIONS | (_OF_FOLDERS if stat.S_ISDIR(os.fstat(descriptor).st_mode) else 0)
    try:
        if mtime_ns is not None:
            set_time(descriptor, mtime_ns)
    except (OSError, OverflowError) as error:
        _raise_unless_refused(error)
        kept = False
    try:
        set_mode(descriptor, mode & mask)
    except OSError as error:
        _raise_unless_refused(error)
        kept = False
    # Some mounts accept a mode and ignore it.
    return None if kept and not (os.fstat(descriptor).st_mode ^ mode) & PERMISSIONS else NOT_KEPT


def stamp_link(path: str, mtime_ns: int) -> str | None:
    """Set the time of a symbolic link itself, as `stamp` does that of a file."""
    try:
        set_link_time(path, mtime_ns)
    except (OSError, OverflowError) as error:
        _raise_unless_refused(error)
        return NOT_KEPT
    return None


def _raise_unless_refused(error: Exception) -> None:
    if isinstance(error, OSError) and error.errno not in _REFUSED:
        raise error
