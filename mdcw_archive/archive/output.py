"""The folders that a run writes in: making them, locking them, and clearing what killed runs have left."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from mdcw_archive.archive.locks import LOCK_NAME, MARK_SUFFIX, locked, remove_leftover
from mdcw_archive.archive.manifest import NOTE_SUFFIX
from mdcw_archive.archive.safe_write import SCRATCH_SUFFIX, is_own, make_folder
from mdcw_archive.errors import MdcwError


class OutputFolders:
    """A link among them could lead out of the output, and is refused unless the user named it."""

    def __init__(self) -> None:
        self.roots: dict[str, None] = {}
        """Those that are locked."""
        self.folders: dict[str, None] = {}
        """All of them, parents first."""
        self.named: set[str] = set()
        """Those that the user chose."""
        self.unwritable: dict[str, OSError | MdcwError] = {}
        """Those that could not be made, and why."""
        self.are_made = False

    def _is_refused_link(self, folder: str) -> bool:
        return folder not in self.named and os.path.islink(folder)

    def writable_folders(self) -> dict[str, None]:
        """Return, parents first, those that lie behind no link and have not failed to be made."""
        refused = set(self.unwritable)
        for folder in self.folders:
            if os.path.dirname(folder) in refused or self._is_refused_link(folder):
                refused.add(folder)
        return {folder: None for folder in self.folders if folder not in refused}

    def make_folders(self) -> None:
        self.are_made = True
        for folder in self.folders:
            try:
                if os.path.dirname(folder) in self.unwritable:
                    raise self.unwritable[os.path.dirname(folder)]
                if self._is_refused_link(folder):
                    raise MdcwError(f"{folder} is a symbolic link, and nothing is written through one")
                make_folder(folder)
            except (OSError, MdcwError) as error:
                self.unwritable[folder] = error

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Lock and make folders that will hold plain files, and clear them before and after."""
        for root in self.roots:
            make_folder(root)
        with ExitStack() as stack:
            for root in sorted(set(map(os.path.realpath, self.roots))):
                stack.enter_context(locked(root))
            self._clear()
            stack.callback(self._clear)
            self.make_folders()
            yield

    def _clear(self) -> None:
        for folder in self.roots | self.writable_folders():
            clear_unheld(folder)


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
