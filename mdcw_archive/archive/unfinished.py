"""The marks by which an archive says that a run began and did not finish.

A mark is an empty file at the archive's root, so it can be made on a full disk. Its name depends on the
command and on what that was given, so only the same run, done again, takes it away.
"""

import os
import re
from collections.abc import Collection

from mdcw_archive.archive.locks import LOCK_NAME
from mdcw_archive.archive.safe_write import companion, sync_folder
from mdcw_archive.system import open_or_create

_MARK = re.compile(r"\.mdcw-[0-9a-f]{16}\.([a-z]+)-unfinished")


def mark_for(root: str, command: str, subject: str) -> str:
    """Return the path of the mark of a run. ``subject`` tells it from other runs of the command."""
    return companion(os.path.join(root, subject.replace(os.sep, "\n")), f".{command}-unfinished")


def is_mark(path: str) -> bool:
    return _MARK.fullmatch(os.path.basename(path)) is not None


def set_mark(path: str) -> None:
    os.close(open_or_create(path))
    sync_folder(os.path.dirname(path))


def unfinished_runs(names: Collection[str]) -> list[str]:
    """Return a sentence for each run that has not finished, from the names at an archive's root."""
    found = [
        f"the last run did not finish; run that {mark[1]} again, or delete {name} to accept what is there"
        for name in sorted(names)
        if (mark := _MARK.fullmatch(name))
    ]
    if not found and LOCK_NAME in names:
        return ["the last run did not finish, or is still writing; wait for it, or run it again"]
    return found
