"""Listing a folder. Links are never followed, so a walk cannot leave its tree or go round a loop."""

import os
import stat
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum

from mdcw_archive.results import cause


class Kind(Enum):
    FILE = "a file"
    FOLDER = "a folder"
    LINK = "a symbolic link"
    SPECIAL = "a pipe, socket or device"
    RESERVED = "named like our own temporary files"
    UNREADABLE = "unreadable"


@dataclass(frozen=True, slots=True)
class Entry:
    name: str
    """The path relative to the root of the walk."""
    kind: Kind
    size: int = 0
    error: str = ""
    mtime_ns: int = 0
    ctime_ns: int = 0


def kind_of(mode: int) -> Kind:
    if stat.S_ISREG(mode):
        return Kind.FILE
    return Kind.FOLDER if stat.S_ISDIR(mode) else Kind.LINK if stat.S_ISLNK(mode) else Kind.SPECIAL


def walk(root: str, omit: Callable[[str, os.stat_result], bool] | None = None) -> Iterator[Entry]:
    """Yield all that is below a folder, by name. A folder's entries come before those of its subfolders."""
    pending = [""]
    while pending:
        folder = pending.pop()
        try:
            names = sorted(os.listdir(os.path.join(root, folder)))
        except OSError as error:
            yield Entry(folder, Kind.UNREADABLE, error=cause(error, ""))
            continue
        below = []
        for name in (os.path.join(folder, name) for name in names):
            try:
                status = os.lstat(os.path.join(root, name))
            except FileNotFoundError:
                continue
            except OSError as error:
                yield Entry(name, Kind.UNREADABLE, error=cause(error, ""))
                continue
            if not (omit and omit(name, status)):
                kind = kind_of(status.st_mode)
                yield Entry(name, kind, status.st_size, "", status.st_mtime_ns, status.st_ctime_ns)
                if kind is Kind.FOLDER:
                    below.append(name)
        pending += reversed(below)
