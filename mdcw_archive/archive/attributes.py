"""Giving files and folders their modes and times, on file systems that may keep neither."""

import errno
import os
import stat
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from typing import NamedTuple

from mdcw_archive.results import Watcher, cause
from mdcw_archive.system import UNSUPPORTED, open_folder, set_link_time, set_mode, set_time

PERMISSIONS = 0o777
"""The bits of a mode that are restored. Set-user-ID is not among them, as the file has a new owner."""
_OF_FOLDERS = stat.S_ISGID | stat.S_ISVTX
"""The further mode bits that a folder gets back, as there they only say how it is shared."""
NOT_KEPT = "the output's file system does not keep modes or times, so they differ from the originals'"
_REFUSED = (*UNSUPPORTED, errno.EPERM, errno.EACCES, errno.EOVERFLOW)


class Attributes(NamedTuple):
    """The mode and the time of a folder, as an archive records them."""

    mode: int
    mtime_ns: int

    @classmethod
    def of(cls, folder: str) -> "Attributes":
        status = os.stat(folder)
        return cls(stat.S_IMODE(status.st_mode), status.st_mtime_ns)


def stamp(descriptor: int, mode: int, mtime_ns: int | None = None) -> str | None:
    """Give an open file or folder a mode and a time. Return a warning if its file system refuses either."""
    mask = PERMISSIONS | (_OF_FOLDERS if stat.S_ISDIR(os.fstat(descriptor).st_mode) else 0)
    kept = mtime_ns is None or _is_accepted(set_time, descriptor, mtime_ns)
    kept &= _is_accepted(set_mode, descriptor, mode & mask)
    # Some mounts accept a mode and ignore it.
    return None if kept and not (os.fstat(descriptor).st_mode ^ mode) & PERMISSIONS else NOT_KEPT


def stamp_link(path: str, mtime_ns: int) -> str | None:
    """Set the time of a symbolic link itself, as `stamp` does that of a file."""
    return None if _is_accepted(set_link_time, path, mtime_ns) else NOT_KEPT


def _is_accepted(setter: Callable[..., None], file: int | str, value: int) -> bool:
    """Set a mode or a time, and tell whether the file system took it. Any other failure is raised."""
    try:
        setter(file, value)
    except (OSError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno not in _REFUSED:
            raise
        return False
    return True


class FolderStamps:
    """Restores the modes and times of unpacked folders, and keeps them writable until they are filled."""

    def __init__(
        self, wanted: Mapping[str, Attributes], chosen: str | None, watcher: Watcher, *, force: bool
    ):
        """Choose which ``wanted`` folders, parents first, to restore. ``chosen`` is what `-o` names.

        One that is there already with another mode is not of our making, and is left as it is.
        """
        self._watcher = watcher
        self._folders: dict[str, Attributes] = {}
        for folder, attributes in wanted.items():
            if _may_be_ours(folder, attributes) or (force and folder != chosen):
                self._folders[folder] = attributes
            elif folder != chosen:
                watcher.warn(f"{folder}: exists with another mode, which is kept; use --force to restore it")

    def open_up(self, writable: Container[str]) -> None:
        """Make the folders that exist so far writable by their owner, if they are among ``writable``."""
        for folder in filter(writable.__contains__, self._folders):
            with suppress(OSError), open_folder(folder) as descriptor:  # `close` reports what goes wrong
                stamp(descriptor, self._folders[folder].mode | stat.S_IRWXU)

    def close(self, writable: Container[str]) -> None:
        """Give each folder its final mode and time, children first."""
        for folder in filter(writable.__contains__, reversed(self._folders)):
            try:
                with open_folder(folder) as descriptor:
                    if warning := stamp(descriptor, *self._folders[folder]):
                        self._watcher.warn(warning)
            except OSError as error:
                self._watcher.warn(f"{folder}: its mode and time are not restored ({cause(error, folder)})")


def _may_be_ours(folder: str, attributes: Attributes) -> bool:
    try:
        status = os.stat(folder)
    except OSError:
        return True
    return not (status.st_mode ^ attributes.mode) & PERMISSIONS & ~stat.S_IRWXU
