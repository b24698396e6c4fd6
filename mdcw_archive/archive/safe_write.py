"""The one way to write a file: temporary file, sync, give it its name, sync the folder.

A final name therefore holds either its old content or all of its new one. A temporary file is locked while
it is written, so a live one is never taken for a leftover.
"""

import errno
import hashlib
import os
import re
import secrets
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import BinaryIO

from mdcw_archive.archive.locks import LOCK_NAME, MARK_SUFFIX, held, remove_leftover
from mdcw_archive.archive.names import folded, respellings
from mdcw_archive.archive.walk import Kind, walk
from mdcw_archive.errors import MdcwError
from mdcw_archive.extent import Extent, Store
from mdcw_archive.system import UNSUPPORTED, open_folder, sync_to_disk
from mdcw_archive.workers.jobs import check_lease

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
TEMPORARY_SUFFIX, SCRATCH_SUFFIX, NOTE_SUFFIX = ".tmp", ".scratch", ".new"
_OWN_NAME = re.compile(r"\.mdcw-(lock|[0-9a-f]{16}\.(tmp|scratch|new|[a-z]+-unfinished))")


def is_own(name: str) -> bool:
    """Whether a name is that of a lock, something temporary, a note of a replacement or the mark of a run."""
    return _OWN_NAME.fullmatch(name) is not None


def companion(path: str, suffix: str) -> str:
    """Return the path of a hidden file that belongs to another. Its name is a hash, so it is always short."""
    folder, name = os.path.split(path)
    return os.path.join(folder, f".mdcw-{hashlib.sha256(os.fsencode(name)).hexdigest()[:16]}{suffix}")


def temporary_name(folder: str, suffix: str = TEMPORARY_SUFFIX) -> str:
    """Return a path that no other writer uses, not even one of the same file."""
    return os.path.join(folder, f".mdcw-{secrets.token_hex(8)}{suffix}")


def _unsynced(path: str, error: OSError) -> Exception:
    if error.errno in NO_ROOM:
        return OSError(error.errno, error.strerror, path)
    return MdcwError(
        f"{path} could not be synced to its disk ({error.strerror}); "
        "check the disk or the connection to it, and run the command again"
    )


def sync_folder(folder: str) -> None:
    """Flush a folder's entries to disk. Some network file systems cannot be asked to, and need not be."""
    with open_folder(folder or ".") as descriptor:
        try:
            sync_to_disk(descriptor)
        except OSError as error:
            if error.errno not in (*UNSUPPORTED, errno.EBADF):
                raise _unsynced(folder or ".", error) from error


def make_folder(folder: str, *, sync: bool = True) -> None:
    """Make a folder and its parents, each recorded on disk. Unlike `os.makedirs`, it works at any depth."""
    lacking = []
    while folder and not os.path.isdir(folder):
        lacking.append(folder)
        folder = os.path.dirname(folder.rstrip(os.sep))
    for each in reversed(lacking):
        os.makedirs(each, exist_ok=True)
        if sync:
            sync_folder(os.path.dirname(each.rstrip(os.sep)))


def remove_tree(root: str) -> None:
    """Remove what can be removed of a scratch folder. Unlike `shutil.rmtree`, it works at any depth."""
    entries = [] if os.path.islink(root) else list(walk(root))
    for entry in reversed(entries):
        with suppress(OSError):
            (os.rmdir if entry.kind is Kind.FOLDER else os.unlink)(os.path.join(root, entry.name))
    with suppress(OSError):
        os.rmdir(root)


@contextmanager
def scratch_in(folder: str | None) -> Iterator[str]:
    """Yield a private folder within one that we may write in, or else among the system's temporary files.

    The par2 of a killed run may still be writing in its own scratch folder, so each has a new name.
    """
    scratch = temporary_name(folder or tempfile.gettempdir(), SCRATCH_SUFFIX)
    os.mkdir(scratch, 0o700)
    try:
        yield scratch
    finally:
        remove_tree(scratch)


def check_spelling(path: str) -> None:
    """Refuse a path at which the file system finds a file of another name, such as `A.tif` for `a.tif`."""
    folder, name = os.path.split(path)
    if not any(_same_file(path, os.path.join(folder, each)) for each in _other_spellings(name)):
        return
    names = os.listdir(folder or ".")
    twin = next((each for each in names if folded(each) == folded(name)), name)
    if name not in names and twin != name:
        raise MdcwError(
            f"{path} would replace {twin}, as this file system does not tell the two names apart; "
            "rename one, or write to another file system"
        )


def _other_spellings(name: str) -> set[str]:
    return {name.swapcase(), *respellings(name)} - {name}


def _same_file(one: str, other: str) -> bool:
    """Guess by size and time whether two paths are one file, as network mounts may give each an inode."""
    try:
        first, second = os.lstat(one), os.lstat(other)
    except OSError:
        return False
    return (first.st_size, first.st_mtime_ns) == (second.st_size, second.st_mtime_ns)


def same_content(written: BinaryIO, path: str) -> bool:
    """Whether a path is a plain file with the bytes that were written."""
    if not stat.S_ISREG(os.lstat(path).st_mode):
        return False
    with open(path, "rb") as file:
        old, new = Store(file).whole(), Store(written).whole()
        return len(old) == len(new) and all(map(bytes.__eq__, old.chunks(), new.chunks()))


def _take_free_name(temporary: str, path: str) -> bool:
    """Give a file a name, unless that is taken. A hard link does both at once, where there are any."""
    try:
        os.link(temporary, path)
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in (*UNSUPPORTED, errno.EPERM, errno.EACCES, errno.EMLINK, errno.EXDEV):
            raise
        folder, name = os.path.split(path)
        with held(companion(os.path.join(folder, folded(name)), TEMPORARY_SUFFIX), wait=True):
            if os.path.lexists(path):
                return False
            os.rename(temporary, path)
    else:
        os.unlink(temporary)
    return True


def _publish(file: BinaryIO, temporary: str, path: str, *, replace: bool) -> None:
    file.flush()
    try:
        sync_to_disk(file.fileno())
    except OSError as error:
        raise _unsynced(path, error) from error
    check_lease()
    if not (replace and os.path.lexists(path)) and _take_free_name(temporary, path):
        return
    check_spelling(path)
    if replace:
        os.replace(temporary, path)
    elif not same_content(file, path):  # a cluster may run one task twice
        raise MdcwError(f"{path} appeared while it was being written, and is left alone")


@dataclass(kw_only=True)
class Draft:
    """A temporary file that is to get the name ``path``."""

    file: BinaryIO
    path: str
    replace: bool
    wanted: bool = True
    """Whether the draft is to be published. False leaves the final name as it is."""

    def written(self) -> Extent:
        return Store(self.file).whole()

    def give_way(self) -> str | None:
        """Drop the draft if a file that must stay has its name. If so, return "unchanged" or "differs"."""
        if self.replace or not os.path.lexists(self.path):
            return None
        self.wanted = False
        check_spelling(self.path)
        return "unchanged" if same_content(self.file, self.path) else "differs"


@contextmanager
def safe_write(path: str, mode: int = 0o666, *, replace: bool = True) -> Iterator[Draft]:
    """Yield a draft, which gets its name when the block ends. ``mode`` is narrowed by the umask.

    Without ``replace``, another file that has the name by then is kept, and the write fails. A file whose
    name is only spelt alike is always kept.
    """
    folder = os.path.dirname(path)
    temporary = temporary_name(folder)
    try:
        with held(temporary, mode, wait=True) as descriptor, open(descriptor, "w+b", closefd=False) as file:
            draft = Draft(file=file, path=path, replace=replace)
            yield draft
            if draft.wanted:
                _publish(file, temporary, path, replace=replace)
                sync_folder(folder)
    except OSError as error:
        if error.filename == temporary or error.errno in NO_ROOM:
            raise OSError(error.errno, error.strerror, path) from error  # the name that the user knows
        raise


def safe_link(path: str, destination: bytes, *, replace: bool) -> None:
    """Make a symbolic link, by the rules of `safe_write`. It never replaces a folder."""
    folder = os.path.dirname(path)
    check_lease()
    try:
        if replace and os.path.lexists(path):
            check_spelling(path)
            temporary = temporary_name(folder)
            os.symlink(destination, temporary)
            try:
                os.replace(temporary, path)
            finally:
                remove_if_there(temporary)
        else:
            os.symlink(destination, path)
    except OSError as error:
        if error.errno in (*UNSUPPORTED, errno.EPERM):
            raise MdcwError(f"{path} is to be a symbolic link, which its file system cannot hold") from error
        raise OSError(error.errno, error.strerror, path) from error
    sync_folder(folder)


def remove_if_there(path: str) -> None:
    """Remove a file that another process may be removing too."""
    with suppress(FileNotFoundError):
        os.unlink(path)


def leftovers_in(folder: str) -> list[str]:
    """Return the paths of the temporary files, scratch folders and notes in a folder."""
    with suppress(OSError):
        names = filter(is_own, os.listdir(folder or os.curdir))
        return [os.path.join(folder, name) for name in names if not name.endswith((LOCK_NAME, MARK_SUFFIX))]
    return []


def clear_unheld(folder: str) -> None:
    """Remove the temporary files that no process holds, from a folder in which other runs may be writing."""
    for path in leftovers_in(folder):
        if not path.endswith((NOTE_SUFFIX, SCRATCH_SUFFIX)):
            remove_leftover(path)
