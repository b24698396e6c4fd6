"""Being the only writer of some folders, and leaving them tidy however the run ends."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from mdcw_archive.archive.manifest import NAME, NOTE_SUFFIX, Manifest, Manifests
from mdcw_archive.archive.safe_write import LOCK_NAME, is_own, locked, make_folder, remove_leftover
from mdcw_archive.errors import DamagedError, MdcwError


class Destination:
    """The manifests of the folders that are being written."""

    def __init__(self) -> None:
        self._manifests = Manifests()
        self._used: dict[str, Manifest] = {}
        self._real: dict[str, str] = {}

    def owner(self, folder: str) -> Manifest | None:
        found = self._manifests.owner(self._real_folder(folder))
        if self._manifests.damaged:
            path, error = self._manifests.damaged.popitem()
            raise DamagedError(f"{path}: {error}")
        if found:
            self._used[found.root] = found
        return found

    def require_manifest(self, folder: str) -> None:
        """A new archive gets its own, even below another's, so that it can be moved alone."""
        real, owner = self._real_folder(folder), self.owner(folder)
        if not (owner and owner.covers(real)):
            if os.path.lexists(os.path.join(real, NAME)):
                raise MdcwError(f"{os.path.join(folder, NAME)}: is not this archive's manifest; move it away")
            self._manifests.add(real)
            self.owner(folder)

    def _real_folder(self, folder: str) -> str:
        if folder not in self._real:
            self._real[folder] = os.path.realpath(folder)
        return self._real[folder]

    def _entry(self, container: str) -> tuple[Manifest | None, str]:
        folder, name = os.path.split(container)
        manifest = self.owner(folder)
        return manifest, manifest.name_of(os.path.join(self._real_folder(folder), name)) if manifest else name

    def listed(self, container: str) -> str | None:
        manifest, name = self._entry(container)
        return manifest.listed(name) if manifest else None

    def record(self, container: str, sha256: str) -> None:
        manifest, name = self._entry(container)
        if manifest:
            manifest.record(name, sha256)

    def tidy(self, folders: Iterable[str]) -> None:
        """Bring the manifests up to date, and remove what killed runs have left."""
        notes = []
        for folder in dict.fromkeys(map(self._real_folder, folders)):
            for path in _own_files(folder):
                if not path.endswith(NOTE_SUFFIX):
                    remove_leftover(path)
                    continue
                notes.append(path)
                if manifest := self.owner(folder):
                    manifest.catch_up(path)
        for manifest in self._used.values():
            manifest.save()
        for note in notes:
            os.unlink(note)


def _own_files(folder: str) -> list[str]:
    try:
        return [
            os.path.join(folder, name) for name in os.listdir(folder) if is_own(name) and name != LOCK_NAME
        ]
    except OSError:
        return []


def make_folders(named: Iterable[str], folders: Iterable[str]) -> dict[str, OSError | MdcwError]:
    """Parents come before their children. Returns those that cannot be written in, and why.

    A link could lead out of the output, and is refused unless the user ``named`` it.
    """
    failed: dict[str, OSError | MdcwError] = {}
    given = set(named)
    for folder in folders:
        try:
            if os.path.dirname(folder) in failed:
                raise failed[os.path.dirname(folder)]
            if folder not in given and os.path.islink(folder):
                raise MdcwError(f"{folder} is a symbolic link, and nothing is written through one")
            make_folder(folder)
        except (OSError, MdcwError) as error:
            failed[folder] = error
    return failed


def _before_links(named: set[str], folders: list[str]) -> list[str]:
    """Those that `make_folders` does not refuse for a link."""
    beyond = set()
    for folder in folders:
        if os.path.dirname(folder) in beyond or (folder not in named and os.path.islink(folder)):
            beyond.add(folder)
    return [folder for folder in folders if folder not in beyond]


@contextmanager
def writing(
    roots: list[str], named: list[str], folders: list[str], *, archive: bool, create: bool = True
) -> Iterator[Destination]:
    """Lock ``roots`` and every archive that ``folders`` belong to, and tidy the folders before and after.

    With ``create``, a root that belongs to no archive becomes one.
    """
    for root in roots:
        make_folder(root)
    folders = _before_links(set(named), folders)

    def look_up() -> Destination:
        destination = Destination()
        for root in roots if archive and create else ():
            destination.require_manifest(root)
        return destination

    lookup = look_up()
    owners = [lookup.owner(folder) for folder in (*roots, *folders)] if archive else []
    with ExitStack() as locks:
        for root in sorted({*map(os.path.realpath, roots), *(owner.root for owner in owners if owner)}):
            locks.enter_context(locked(root))
        destination = look_up()  # again, now that no other run can change them
        folders = [*roots, *folders, *{owner.root for owner in owners if owner}]
        destination.tidy(folders)
        try:
            yield destination
        finally:
            destination.tidy(folders)
