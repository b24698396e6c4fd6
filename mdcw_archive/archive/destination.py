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
        self._new: dict[str, Manifest] = {}
        self._used: dict[str, Manifest] = {}
        self._real: dict[str, str] = {}

    def owner(self, folder: str) -> Manifest | None:
        real = self._real_folder(folder)
        found = self._manifests.owner(real)
        if self._manifests.damaged:
            path, error = self._manifests.damaged.popitem()
            raise DamagedError(f"{path}: {error}")
        found = found or next((new for root, new in self._new.items() if _within(real, root)), None)
        if found:
            self._used[found.root] = found
        return found

    def require_manifest(self, folder: str) -> None:
        if not self.owner(folder):
            real = self._real_folder(folder)
            if os.path.lexists(os.path.join(real, NAME)):
                raise MdcwError(f"{os.path.join(folder, NAME)}: is not this archive's manifest; move it away")
            self._new[real] = Manifest(real)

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
        return manifest.entries.get(name) if manifest else None

    def record(self, container: str, sha256: str) -> None:
        manifest, name = self._entry(container)
        if manifest:
            manifest.record(name, sha256)

    def tidy(self, folders: Iterable[str]) -> None:
        """Bring the manifests up to date, and remove what killed runs have left."""
        notes = []
        for folder in folders:
            for path in _own_files(folder):
                if not path.endswith(NOTE_SUFFIX):
                    remove_leftover(path)
                    continue
                notes.append(path)
                if manifest := self.owner(os.path.dirname(path)):
                    manifest.catch_up(
                        os.path.join(self._real_folder(os.path.dirname(path)), os.path.basename(path))
                    )
        for manifest in self._used.values():
            manifest.save()
        for note in notes:
            os.unlink(note)


def _within(path: str, root: str) -> bool:
    return os.path.join(path, "").startswith(os.path.join(root, ""))


def _own_files(folder: str) -> list[str]:
    try:
        return [
            os.path.join(folder, name)
            for name in os.listdir(folder or ".")
            if is_own(name) and name != LOCK_NAME
        ]
    except OSError:
        return []


def make_folders(roots: Iterable[str], folders: Iterable[str]) -> dict[str, OSError | MdcwError]:
    """Parents come before their children. Returns those that cannot be written in, and why.

    A link below a root could lead out of it, and is refused.
    """
    failed: dict[str, OSError | MdcwError] = {}
    given = set(roots)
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


@contextmanager
def writing(
    roots: list[str], folders: list[str], *, archive: bool, create: bool = True
) -> Iterator[Destination]:
    """Lock ``roots`` and every archive that ``folders`` belong to, and tidy the folders before and after.

    With ``create``, a root that belongs to no archive becomes one.
    """
    for root in roots:
        make_folder(root)
    lookup = Destination()
    owners = [lookup.owner(folder) for folder in (*roots, *folders)] if archive else []
    with ExitStack() as locks:
        for root in sorted({*map(os.path.realpath, roots), *(owner.root for owner in owners if owner)}):
            locks.enter_context(locked(root))
        destination = Destination()  # read again, now that no other run can change them
        for root in roots if archive and create else ():
            destination.require_manifest(root)
        folders = list(dict.fromkeys([*roots, *folders, *(owner.root for owner in owners if owner)]))
        destination.tidy(folders)
        try:
            yield destination
        finally:
            destination.tidy(folders)
