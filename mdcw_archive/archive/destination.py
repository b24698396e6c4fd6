"""Changing archives: locking them for a run, and leaving them saved and tidy however it ends."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import NamedTuple

from mdcw_archive.archive import manifest
from mdcw_archive.archive.attributes import Attributes
from mdcw_archive.archive.evidence import fault_in
from mdcw_archive.archive.locks import MARK_SUFFIX, locked
from mdcw_archive.archive.merging import merge, nested_in
from mdcw_archive.archive.names import FOLDERS, respellings
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.records import Folders, folders_bytes, look_up
from mdcw_archive.archive.safe_write import clear_unheld, companion, make_folder, remove_if_there, sync_folder
from mdcw_archive.archive.scan import scan_folder
from mdcw_archive.archive.state import Archive, Archives
from mdcw_archive.errors import MdcwError
from mdcw_archive.results import Result, Watcher, cause, failure, some_of
from mdcw_archive.system import open_or_create


class Work(NamedTuple):
    """A command that is under way in one folder. The archive is marked as unfinished until it is done."""

    command: str
    folder: str
    subject: str = ""
    """What the command works on, which tells this run from others of that command in that folder."""


class Destination:
    """The folders that a run writes in, and their archives. Paths are given as the run spells them."""

    def __init__(self, watcher: Watcher, threads: int = 1) -> None:
        self.archives = Archives()
        self.finished = False
        """Whether all the work that was begun is done, so that its marks can be removed."""
        self._watcher, self._threads = watcher, threads
        self._locks = ExitStack()
        self._locked: set[str] = set()
        self._visited: list[str] = []
        self._marks: list[str] = []
        self._used: dict[Archive, None] = {}
        self._real: dict[str, str] = {}
        self._folders: dict[Archive, Folders] = {}
        self._folder_faults: dict[Archive, OSError | MdcwError] = {}

    def _real_folder(self, folder: str) -> str:
        if folder not in self._real:
            parent, name = os.path.split(folder)
            if parent in self._real and name.strip(".") and not os.path.islink(folder):
                self._real[folder] = os.path.join(self._real[parent], name)  # which is quick at any depth
            else:
                self._real[folder] = os.path.realpath(folder)
        return self._real[folder]

    def archive_of(self, folder: str) -> Archive | None:
        """Return the archive that a folder belongs to. One that must first be repaired is refused."""
        archive = self.archives.holding(self._real_folder(folder))
        if archive and archive not in self._used:
            archive.is_locked = archive.root in self._locked
            _check_writable(archive)
            self._used[archive] = None
        return archive

    @property
    def written(self) -> list[Archive]:
        """The archives that the run's folders belong to."""
        return list(self._used)

    def _entry(self, container: str) -> tuple[Archive | None, str]:
        folder, name = os.path.split(container)
        archive = self.archive_of(folder)
        return archive, archive.name_of(os.path.join(self._real_folder(folder), name)) if archive else name

    def listed(self, container: str) -> str | None:
        archive, name = self._entry(container)
        return archive.listed(name) if archive else None

    def record(self, container: str, sha256: str) -> None:
        archive, name = self._entry(container)
        if archive:
            archive.record(name, sha256)

    def drop(self, container: str) -> None:
        """Forget a file. A merge that was killed may have left it listed in an outer archive too."""
        archive, name = self._entry(container)
        path = archive.path_of(name) if archive else name
        while archive in self._used:
            archive.drop(archive.name_of(path))
            archive = archive.outer

    def needed_for_mending(self, containers: Iterable[str], *, removing: bool = False) -> dict[str, str]:
        """Return the containers that must stay as they are until another is mended, each with the reason."""
        return self._ask(containers, partial(Archive.needed_for_mending, removing=removing))

    def mendable(self, containers: Iterable[str]) -> dict[str, str]:
        """Return the lost or damaged containers that must be left to `repair`, each with the reason."""
        return self._ask(containers, Archive.mendable)

    def _ask(
        self, containers: Iterable[str], question: Callable[[Archive, list[str], int], dict[str, str]]
    ) -> dict[str, str]:
        paths: dict[Archive, dict[str, str]] = {}
        for container in containers:
            archive, name = self._entry(container)
            if archive:
                paths.setdefault(archive, {})[archive.as_listed(name)] = container
        return {
            by_name[name]: answer
            for archive, by_name in paths.items()
            for name, answer in question(archive, list(by_name), self._threads).items()
        }

    def summary_keys(self, folders: Iterable[str]) -> dict[str, object]:
        """Return the keys that say whether each of some folders has a manifest, and how much parity."""
        archives = {self.archives.holding(self._real_folder(folder)) for folder in folders}
        listed = bool(archives) and all(archive and archive.manifest.is_readable for archive in archives)
        percent = min((archive.parity_percent or 0 for archive in archives if archive), default=0)
        return {"manifest": listed, "parity": percent if listed and percent else None}

    # The records of folders

    def _record_of(self, folder: str) -> tuple[Folders, str]:
        archive, name = self._entry(os.path.join(folder, ""))
        if not archive:
            return {}, ""
        if archive not in self._folders:
            self._folders[archive] = {}
            try:
                self._folders[archive] = archive.read_folders()
            except (OSError, MdcwError) as error:
                self._folder_faults[archive] = error
        return self._folders[archive], name.rstrip(os.sep)

    def recorded_folder(self, folder: str) -> Attributes | None:
        return look_up(*self._record_of(folder))

    def record_folder(self, folder: str, attributes: Attributes) -> None:
        record, name = self._record_of(folder)
        record[name] = attributes

    def drop_folder(self, folder: str) -> None:
        record, name = self._record_of(folder)
        for spelling in (name, *respellings(name)):
            record.pop(spelling, None)

    def save_folders(self, *, force: bool = False) -> Iterator[Result]:
        """Write the records of folders, and yield those that are damaged. ``force`` writes them anew."""
        for archive, record in self._folders.items():
            path, fault = archive.path_of(FOLDERS), self._folder_faults.get(archive)
            is_absent = isinstance(fault, FileNotFoundError)
            if fault and not (is_absent or force):
                yield failure(path, fault).noting("`repair` mends it, or writes it anew")
            elif archive.is_locked and (record or not fault):
                was_listed = FOLDERS in archive.entries
                if reason := archive.write_record(FOLDERS, folders_bytes(record)):
                    self._watcher.warn(f"{path}: {reason}; until then, changes to folders are not recorded")
                elif fault and (was_listed or not is_absent):
                    self._watcher.warn(
                        f"{path}: {cause(fault, path)}; it now holds only the folders of this run"
                    )

    # The course of a run

    @contextmanager
    def changing(
        self, roots: list[str], folders: Iterable[str], *, create: bool, renew: bool
    ) -> Iterator[None]:
        """Lock an output's roots and every archive that its folders belong to, and save these at the end."""
        for root in roots:
            make_folder(root)
        self._visited = [*roots, *folders]
        self._load(roots, create=create)
        for archive in self._used if renew else ():
            _check_can_renew(archive)
        with self._locks:
            self._lock({*map(os.path.realpath, roots), *(each.root for each in self._used)})
            self._load(roots, create=create)  # again, now that no other run can change them
            for archive in self._used:
                self._restore_manifest(archive)
            try:
                yield
            finally:
                self.tidy()
                for mark in self._marks if self.finished else ():
                    remove_if_there(mark)

    def _lock(self, roots: set[str]) -> None:
        for root in sorted(roots - self._locked):
            self._locks.enter_context(locked(root))
            self._locked.add(root)

    def _load(self, roots: list[str], *, create: bool) -> None:
        self.archives, self._used = Archives(), {}
        for real in map(self._real_folder, roots):
            archive = self.archives.named(real)
            if create:
                (archive or self.archives.start(real)).make_manifest()
        for folder in self._visited:
            self.archive_of(folder)

    def _restore_manifest(self, archive: Archive) -> None:
        """Warn if a manifest was incomplete. If all its lines are lost, list the sound containers anew."""
        path = archive.path_of(manifest.NAME)
        if archive.entries != archive.manifest.entries:
            self._watcher.warn(f"{path}: lacked lines that the parity knows, which are now put back")
        if doubt := archive.doubt():
            self._watcher.warn(f"{archive.root}: {doubt}")
            scan = scan_folder(archive.root, self.archives)
            for item in () if archive.manifest.entries else (*scan.items, *scan.records):
                is_ours = self.archives.holding(os.path.dirname(item.path)) is archive
                if is_ours and not (item.listed or fault_in(item.path)):
                    archive.record(item.name, manifest.sha256_of_file(item.path))

    def merge_nested(self, *, sources: Sequence[str], upwards: bool) -> None:
        """Make nested archives one, but for those within ``sources``.

        With ``upwards``, that includes the archives above those that the run writes in.
        """
        outers: dict[Archive, None] = {}
        for archive in self._used:
            while archive.outer and (upwards or archive.outer in self._used):
                archive = archive.outer
            outers[archive] = None
        for outer in outers:
            if nested := nested_in(outer, self.archives, sources):
                self._merge_into(outer, nested)

    def _merge_into(self, outer: Archive, nested: list[Archive]) -> None:
        which = some_of([each.root for each in nested])
        try:
            self._lock({each.root for each in (outer, *nested)})
            for each in (outer, *nested):
                if each.is_stale():
                    raise MdcwError(f"{each.root} has just been changed by another run")
                each.is_locked = True
                _check_writable(each)
            merge(outer, nested, self._threads, self._watcher)
        except (OSError, MdcwError) as error:
            self._watcher.warn(f"{which}: stays a separate archive within {outer.root}, as {cause(error)}")
            return
        self._watcher.notice(f"{which}: was a separate archive, and is now a part of {outer.root}")
        self.archives.forget_below(outer.root)
        self._used = {each: None for each in self._used if each not in nested}
        for folder in self._visited:
            self.archive_of(folder)

    def begin(self, works: Sequence[Work]) -> None:
        """Leave a mark in each archive, which says until the run has finished that some work was begun."""
        for command, folder, subject in works:
            if archive := self.archive_of(folder):
                key = f"{archive.name_of(self._real_folder(folder))}/{subject}".replace(os.sep, "\n")
                mark = companion(archive.path_of(key), f".{command}{MARK_SUFFIX}")
                if mark not in self._marks:
                    os.close(open_or_create(mark))
                    sync_folder(archive.root)
                    self._marks.append(mark)

    def tidy(self) -> None:
        """Bring the manifests up to date, and remove what killed runs have left."""
        folders: dict[Archive | None, list[str]] = {archive: [] for archive in self._used}
        for folder in map(self._real_folder, self._visited):
            folders.setdefault(self.archives.holding(folder), []).append(folder)
        for folder in folders.pop(None, ()):
            clear_unheld(folder)
        for archive in self._used:
            archive.tidy(folders[archive])

    def renew_parity(self) -> Iterator[Result]:
        """Renew the sets that the run has outdated in protected archives. Yield only failures."""
        for archive in self._used:
            if archive.is_locked and archive.is_protected:
                renewal = archive.protect(self._threads, self._watcher)
                for name, fault in sorted(renewal.faults.items()):
                    path = archive.path_of(name)
                    self._watcher.warn(
                        f"{path}: {cause(fault, path)}, so its parity was not renewed; run `repair`"
                    )
                yield from renewal.failed(archive.root)


def _check_writable(archive: Archive) -> None:
    """Refuse, before anything is written, a change that would lose evidence or leave the parity stale."""
    own, path = archive.manifest, archive.path_of(manifest.NAME)
    if own.damage or own.is_foreign:
        fault = archive.manifest_fault()
        assert fault
        raise type(fault)(f"{path}: {fault}")
    if own.sha256 is None and (archive.is_protected or os.path.lexists(path)):
        lost = [name for name in archive.entries if not archive.remains_of(name)]
        also = f", and lacks {some_of(lost)}" if lost else ""
        raise MdcwError(f"{archive.root}: has no {manifest.NAME} that can be read{also}; run `repair` first")


def _check_can_renew(archive: Archive) -> None:
    try:
        if archive.is_protected:
            Par2()
    except MdcwError as error:
        raise MdcwError(f"{archive.root} is protected, and nothing was changed: {error}") from error
