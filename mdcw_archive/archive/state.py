"""The one owner of an archive's state: what it holds, whether it is protected, and what must not change.

Every command loads it. It keeps these rules:

- Only `Archive.drop` forgets a file. One that any evidence knows stays in `Archive.entries`.
- An archive has one root, which `Archives.holding` finds for any folder below it.
- An archive knows that it is protected, by a record that its manifest lists.
- What parity can mend is not replaced, and neither is what it needs for that.
"""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property

from mdcw_archive.archive import manifest, records
from mdcw_archive.archive.evidence import Evidence, checksum_at
from mdcw_archive.archive.locks import LOCK_NAME, is_held, unfinished_runs
from mdcw_archive.archive.manifest import UNKNOWN, Manifest, announce, sha256_of, sha256_of_file, vouched_for
from mdcw_archive.archive.names import FOLDERS, PROTECTION, RECORDS, locate, respellings
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.parity.renewal import Renewal, renew
from mdcw_archive.archive.parity.sets import (
    DEFAULT_PERCENT,
    ParitySet,
    find_sets,
    has_parity,
    manifest_id,
    parity_folder,
    read_sets,
)
from mdcw_archive.archive.records import Folders, Protection
from mdcw_archive.archive.safe_write import (
    NOTE_SUFFIX,
    SCRATCH_SUFFIX,
    leftovers_in,
    remove_if_there,
    remove_tree,
    safe_write,
    scratch_in,
)
from mdcw_archive.errors import DamagedError, MdcwError
from mdcw_archive.results import Watcher, some_of
from mdcw_archive.threads import ordered_map

MENDABLE = "left as it is, as the parity can mend it; run `repair` first"


class Archive:
    """The archive at one root. Changes stay in memory until `save`, which needs the archive's lock."""

    def __init__(self, root: str, outer: "Archive | None" = None) -> None:
        self.root = root
        """An absolute path, free of links."""
        self.outer = outer
        """The archive within which an earlier release has nested this one."""
        self._version = _version_of(self.path_of(manifest.NAME))
        self.manifest = Manifest.read(self.path_of(manifest.NAME))
        """The manifest as it is on disk, without the changes that are not yet saved."""
        self.is_locked = False
        """Whether this process is its writer."""
        self._makes_manifest = False

    def path_of(self, name: str) -> str:
        return os.path.join(self.root, name)

    def name_of(self, real_path: str) -> str:
        return real_path[len(self.path_of("")) :]

    # What it holds

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.root, self.manifest, self.protection)

    @cached_property
    def entries(self) -> dict[str, str]:
        """The checksum of each file that the archive should hold, by all the evidence."""
        return dict(self.evidence.entries)

    def manifest_fault(self) -> MdcwError | None:
        """Return the error of a manifest that is damaged, incomplete or not the archive's own, if it is."""
        if self.manifest.is_foreign:
            return MdcwError("is not this archive's manifest; move it away")
        if self.manifest.is_readable and not self.is_locked and self.entries != self.manifest.entries:
            return DamagedError("damaged (it lacks lines that the parity knows); `repair` mends it")
        return self.manifest.fault()

    def doubt(self) -> str | None:
        """Return a warning if the manifest was lost or is old, and nothing tells all that it should list."""
        is_new = not any(os.path.lexists(self.path_of(name)) for name in RECORDS)
        if self.evidence.is_complete or is_new or self.unfinished_runs():
            return None
        doubt = f"its {manifest.NAME} was lost or old, so a file that was lost with it would go unnoticed"
        with suppress(OSError, MdcwError):
            folders = records.read_folders(self.path_of(FOLDERS), None)
            if absent := [name for name in sorted(folders) if not os.path.isdir(self.path_of(name))]:
                doubt += f"; the folder {some_of(absent)} is gone"
        return doubt

    def entries_below(self, real_folder: str) -> dict[str, str]:
        """Return the entries that lie within a folder, by their names relative to it."""
        inside, root = os.path.join(real_folder, ""), self.path_of("")
        if root.startswith(inside):
            return {root[len(inside) :] + name: sha256 for name, sha256 in self.entries.items()}
        part = self.name_of(inside)
        spellings = (part, *respellings(part))
        return {
            name.split(os.sep, part.count(os.sep))[-1]: sha256
            for name, sha256 in self.entries.items()
            if name.startswith(spellings)
        }

    def covers(self, real_folder: str) -> bool:
        """Whether a folder is its root, or holds something that it lists."""
        below = self.name_of(os.path.join(real_folder, ""))
        spellings = (below, *respellings(below))
        return not below or any(name.startswith(spellings) for name in self.entries)

    def as_listed(self, name: str) -> str:
        """Return the spelling under which a file is listed, if a copy has changed that of its accents."""
        others = [] if name in self.entries else [each for each in respellings(name) if each in self.entries]
        return next((other for other in others if not os.path.lexists(self.path_of(other))), name)

    def listed(self, name: str) -> str | None:
        return self.entries.get(self.as_listed(name))

    def fault_of(self, name: str) -> OSError | MdcwError | None:
        """Return the error that shows a listed file to be lost or changed, or None if it is sound."""
        try:
            path = locate(self.root, name)
            if not vouched_for(path, sha256_of_file(path), self.entries[name]):
                raise DamagedError(f"damaged (it is not the file that {manifest.NAME} lists)")
        except (OSError, MdcwError) as error:
            return error
        return None

    def unsound(self, names: Collection[str], threads: int = 1) -> list[str]:
        """Return those of some listed files that are lost, damaged or swapped."""
        faults = ordered_map(self.fault_of, names, threads)
        return [name for name, fault in zip(names, faults, strict=True) if fault]

    def unfinished_runs(self) -> list[str]:
        """Return a sentence for each other run that has begun and not finished."""
        names = set(os.listdir(self.root)) - ({LOCK_NAME} if self.is_locked else set())
        return unfinished_runs(names, is_running=LOCK_NAME in names and is_held(self.path_of(LOCK_NAME)))

    def is_stale(self) -> bool:
        """Whether another run has written the manifest since it was read."""
        return _version_of(self.path_of(manifest.NAME)) != self._version

    def is_being_written(self) -> bool:
        """Whether another run is changing the archive, or has changed it since it was loaded."""
        return self.is_stale() or is_held(self.path_of(LOCK_NAME))

    # Changing what it holds

    def make_manifest(self) -> None:
        """Have `save` write a manifest even if there is none."""
        self._makes_manifest = True

    def record(self, name: str, sha256: str) -> None:
        self.entries.pop(self.as_listed(name), None)
        self.entries[name] = sha256

    def drop(self, name: str) -> None:
        """Forget a file that has been removed."""
        self.entries.pop(self.as_listed(name), None)

    def tidy(self, folders: Iterable[str]) -> None:
        """Save the manifest, and remove what killed runs have left at the root and in the given folders."""
        paths = [path for folder in dict.fromkeys([self.root, *folders]) for path in leftovers_in(folder)]
        notes = [path for path in paths if path.endswith(NOTE_SUFFIX)]
        for path in set(paths).difference(notes):
            # Whoever still holds one works for a run that has ended, and now cannot publish it.
            (remove_tree if path.endswith(SCRATCH_SUFFIX) else remove_if_there)(path)
        for note in notes:
            self._catch_up(note)
        self.save()
        for note in notes:
            remove_if_there(note)

    def _catch_up(self, note: str) -> None:
        """Record the replacement that a note announces, if it took place."""
        for name, sha256 in Manifest.read(note).entries.items():
            name = self.name_of(os.path.join(os.path.dirname(note), name))
            if self.entries.get(name) != sha256 and checksum_at(self.root, name) == sha256:
                self.record(name, sha256)

    def save(self) -> None:
        """Write the manifest if it has changed, and before it the record of protection."""
        if self.manifest.is_readable and self.entries == self.manifest.entries:
            return
        if self.manifest.is_readable or self._makes_manifest:
            if self.is_protected:
                self._record_protection()
            self._write_manifest()

    def _write_manifest(self) -> None:
        text = manifest.text_of(self.entries)
        with safe_write(self.path_of(manifest.NAME)) as draft:
            draft.file.write(text)
        self._version = _version_of(self.path_of(manifest.NAME))
        self.manifest = Manifest(entries=dict(self.entries), sha256=sha256_of(text), lists_containers=True)
        for name in RECORDS:
            remove_if_there(manifest.note_of(self.path_of(name)))

    def write_record(self, name: str, data: bytes) -> str | None:
        """Write and list one of the archive's records. If a repair needs it as it is, return the reason."""
        path, sha256 = self.path_of(name), sha256_of(data)
        if checksum_at(self.root, name) != sha256 or self.entries.get(name, sha256) != sha256:
            if reason := self.mendable([name]).get(name) or self.needed_for_mending([name]).get(name):
                return reason
            announce(path, sha256)
            with safe_write(path) as draft:
                draft.file.write(data)
        self.record(name, sha256)
        return None

    def read_folders(self) -> Folders:
        """Read and check the record of the modes and times of its folders."""
        return records.read_folders(self.path_of(FOLDERS), self.entries.get(FOLDERS))

    # Its protection

    @property
    def protection(self) -> Protection | None:
        """The record of protection, if there is one that can be read."""
        try:
            return Protection.read(self.path_of(PROTECTION))
        except (OSError, MdcwError):
            return None

    @property
    def has_parity(self) -> bool:
        return has_parity(self.root)

    @property
    def is_protected(self) -> bool:
        """Whether it should have parity. An archive of release 2 has no record, and its parity tells."""
        return self.has_parity or PROTECTION in self.entries or os.path.lexists(self.path_of(PROTECTION))

    @property
    def parity_percent(self) -> float | None:
        """How much parity it should have. The sets come first, as release 2 changes them alone."""
        if not self.is_protected:
            return None
        sets = find_sets(parity_folder(self.root))
        telling = [each for each in sets if each.of_manifest] or sets
        if telling:
            return max(each.percent for each in telling)
        return record.percent if (record := self.protection) else DEFAULT_PERCENT

    def _record_protection(self, percent: float | None = None) -> None:
        """Say in the record that the present entries supersede the manifests that the parity holds."""
        record = self.protection
        if not (record and percent in (None, record.percent) and record.describes(self.entries)):
            held = {each.id for each in find_sets(parity_folder(self.root)) if each.of_manifest}
            if record and not held:  # the lost parity may yet be put back
                held = {manifest_id(self.manifest.sha256 or UNKNOWN)}
            superseded = held.union(record.superseded if record else ())
            percent = percent or self.parity_percent or DEFAULT_PERCENT
            record = Protection.of(self.entries, percent, superseded)
        self.write_record(PROTECTION, record.to_bytes())

    def protect(
        self, threads: int, watcher: Watcher, *, percent: float | None = None, thorough: bool = False
    ) -> Renewal:
        """Save the archive as a protected one, and make the sets that it lacks.

        Without ``percent`` it keeps as much parity as it has. Damage to recovery blocks is looked for only
        to be ``thorough``.
        """
        self._record_protection(percent)
        if self.entries != self.manifest.entries:
            self._write_manifest()
        percent = percent or self.parity_percent or DEFAULT_PERCENT
        vars(self).pop("_sets", None)
        return renew(self.root, self.entries, percent, threads, watcher, thorough=thorough)

    def end_protection(self) -> None:
        """Delete the parity and its record. A run that is killed leaves the archive protected."""
        with scratch_in(self.root) as scratch:
            self.drop(PROTECTION)
            self._write_manifest()
            if self.has_parity:
                os.rename(parity_folder(self.root), os.path.join(scratch, "parity"))
            remove_if_there(self.path_of(PROTECTION))

    @cached_property
    def _sets(self) -> list[ParitySet]:
        return read_sets(self.root)

    def parity_members(self) -> set[str]:
        """Return the names in all of its sets, whether these are current or not."""
        return {name for parity in self._sets for name in parity.members}

    def _sets_holding(self, names: Collection[str]) -> Iterator[tuple[ParitySet, list[str]]]:
        wanted = set(names)
        for parity in self._sets if wanted else ():
            if members := [name for name in parity.members if name in wanted]:
                yield parity, members

    def needed_for_mending(
        self, names: Collection[str], threads: int = 1, *, removing: bool = False
    ) -> dict[str, str]:
        """Return those of some files that share a set with a damaged one, each with the reason.

        Parity rebuilds a file from the rest of its set, so to change the rest would make the damage
        permanent. A file that is itself being removed need not be rebuilt.
        """
        needed: dict[str, str] = {}
        for parity, changing in self._sets_holding(names):
            kept = parity.members.keys() - (changing if removing else ())
            if damaged := self.unsound(sorted(name for name in kept if name in self.entries), threads):
                reason = f"left as it is, as it is needed to mend {damaged[0]}; "
                reason += "run `repair` first" if damaged[0] in RECORDS else "first `repair` or `remove` that"
                needed |= {name: reason for name in changing if name not in damaged and self.remains_of(name)}
        return needed

    def mendable(self, names: Collection[str], threads: int = 1) -> dict[str, str]:
        """Return those of some files that are not sound and that the parity can mend, each with advice."""
        found: dict[str, str] = {}
        for parity, members in self._sets_holding([name for name in names if name in self.entries]):
            if damaged := self.unsound([name for name in members if name not in found], threads):
                found |= dict.fromkeys(self._rebuilt(parity, damaged, threads), MENDABLE)
        return found

    def _rebuilt(self, parity: ParitySet, names: list[str], threads: int) -> list[str]:
        """Rebuild files aside, to learn which come back. If that cannot be tried, all of them may."""
        try:
            with scratch_in(self.root if self.is_locked else None) as scratch:
                remains = {name: self.remains_of(name) for name in parity.members}
                rebuilt = Par2().recover(parity, remains, names, scratch, threads)
                return [
                    name for name in rebuilt if self.entries[name] in (UNKNOWN, sha256_of_file(rebuilt[name]))
                ]
        except (OSError, MdcwError):
            return names

    def remains_of(self, name: str) -> list[str]:
        """Return the path of a file, if there is one in which par2 may look for blocks."""
        with suppress(MdcwError):
            if os.path.isfile(path := locate(self.root, name)):
                return [path]
        return []


def _version_of(path: str) -> tuple[int, int] | None:
    """Return what changes whenever a file is written anew."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


class Archives:
    """Finds the archive that each folder belongs to, and loads each archive once.

    Folders are given as absolute paths that are free of links.
    """

    def __init__(self) -> None:
        self._by_folder: dict[str, Archive | None] = {}

    def holding(self, folder: str) -> Archive | None:
        """Return the archive with the nearest root at or above a folder."""
        passed: list[str] = []
        while folder not in self._by_folder and (not passed or passed[-1] != folder):
            passed.append(folder)
            folder = os.path.dirname(folder)
        found = self._by_folder.get(folder)
        for each in reversed(passed):
            found = self._by_folder[each] = _archive_at(each, found) or found
        return found

    def named(self, folder: str) -> Archive | None:
        """Do as `holding` does, for a folder that the user calls an archive. Its manifest may be empty."""
        if not self.holding(folder) and Manifest.read(os.path.join(folder, manifest.NAME)).is_empty:
            self.start(folder)
        return self.holding(folder)

    def outermost(self, folder: str) -> Archive | None:
        """Return the outermost archive that lists something in a folder, or in the archive that holds it."""
        found, archive = None, self.holding(folder)
        while archive and archive.covers(folder):
            found, folder, archive = archive, os.path.dirname(archive.root), archive.outer
        return found

    def start(self, root: str) -> Archive:
        """Make a folder that belongs to no archive the root of a new one, in memory only."""
        self.forget_below(root)
        self._by_folder[root] = archive = Archive(root)
        return archive

    def forget_below(self, root: str) -> None:
        """Drop what is cached of the folders below a root, so that their archives are looked up anew."""
        below = os.path.join(root, "")
        self._by_folder = {
            folder: archive
            for folder, archive in self._by_folder.items()
            if folder == root or not folder.startswith(below)
        }


def _archive_at(folder: str, outer: Archive | None) -> Archive | None:
    """Load the archive whose root is a folder, if it is one."""

    def has(name: str) -> bool:
        return os.path.isfile(os.path.join(folder, name))

    # Records alone, within an archive, are what is left of one that has been merged into it.
    is_marked = bool(find_sets(parity_folder(folder))) or (outer is None and any(map(has, RECORDS)))
    if not (is_marked or has(manifest.NAME)):
        return None
    archive = Archive(folder, outer)
    if is_marked or any(map(has, RECORDS)):
        return archive
    is_ours = archive.manifest.lists_containers and not _lists_archives(archive.manifest.entries)
    return archive if is_ours else None


def _lists_archives(entries: Mapping[str, str]) -> bool:
    """Whether a list of checksums was made of a folder that holds archives, with their manifests."""
    return any(name.endswith("/" + manifest.NAME) for name in entries)
