"""Giving restored folders their modes and times."""

import os
import stat
from collections.abc import Container, Mapping
from contextlib import suppress

from mdcw_archive.archive.attributes import PERMISSIONS, stamp
from mdcw_archive.archive.records import Attributes
from mdcw_archive.results import Watcher, cause
from mdcw_archive.system import open_folder


class FolderStamps:
    """Keeps folders writable, and otherwise as private as their originals, until all in them is written."""

    def __init__(self, wanted: Mapping[str, Attributes], chosen: str | None, force: bool, watcher: Watcher):
        """``wanted`` has parents first. ``chosen`` is the folder that `-o` names.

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
        """Let the owner write in those that exist by now. No folder outside ``writable`` is touched."""
        for folder in filter(writable.__contains__, self._folders):
            with suppress(OSError), open_folder(folder) as descriptor:  # `close` reports what goes wrong
                stamp(descriptor, self._folders[folder].mode | stat.S_IRWXU)

    def close(self, writable: Container[str]) -> None:
        """Give each its mode and time."""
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
