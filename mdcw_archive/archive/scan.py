"""The containers that some arguments stand for, set against their manifests."""

import os
import stat
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from mdcw_archive.archive import manifest
from mdcw_archive.archive.manifest import Manifest, Manifests
from mdcw_archive.archive.names import FOLDERS, SUFFIX, pair_up
from mdcw_archive.archive.parity.sets import is_parity_folder, least_percent
from mdcw_archive.archive.remote_folder import RemoteFolder, checksum_of
from mdcw_archive.archive.safe_write import is_own
from mdcw_archive.archive.walk import Entry, Kind, kind_of, walk
from mdcw_archive.container.schema import MAGIC
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.remote.url import Url
from mdcw_archive.results import Result, failure
from mdcw_archive.storage import below, file_name, located, open_bytes, refuse_url

SYSTEM_FILES = (".ds_store", "thumbs.db", "ehthumbs.db", "desktop.ini", ".directory", "icon\r")
"""What file managers leave in the folders that they show."""


@dataclass(frozen=True, slots=True)
class Item:
    path: str
    name: str
    """Relative to the argument, if that is a folder."""
    size: int
    listed: str | None
    """Its checksum in a manifest."""
    extra: bool
    """It lies in an archive whose manifest does not list it."""


@dataclass
class Scan:
    """One argument."""

    path: str
    is_folder: bool = False
    has_manifest: bool = False
    roots: list[str] = field(default_factory=list)
    """Of the archives that it belongs to or holds, absolute and free of links."""
    items: list[Item] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    records: list[Item] = field(default_factory=list)
    """Of the modes and times of its folders."""
    missing: dict[str, str] = field(default_factory=dict)
    """Names and checksums."""
    unlisted: list[str] = field(default_factory=list)
    """Paths in an archive that are neither containers nor listed."""
    faults: list[Result] = field(default_factory=list)
    own_files: list[str] = field(default_factory=list)
    """At a URL: the names of the locks and marks that the server lists."""
    parity_seen: bool = True
    """False at a URL, where the parity is not examined."""

    def problems(self) -> list[Result]:
        if self.is_folder and not (self.items or self.has_manifest or self.faults):
            return [Result(path=self.path, status="failed", ok=False, message="holds no containers")]
        message = f"missing ({manifest.NAME} lists it)"
        return self.faults + [
            Result(path=below(self.path, name), status="missing", ok=False, message=message)
            for name in self.missing
        ]


def summary_keys(scans: Sequence[Scan]) -> dict[str, object]:
    """Return the keys that say whether every argument belongs to a manifest, and how much parity it has."""
    listed = all(scan.has_manifest or scan.roots for scan in scans)
    parity = least_percent(root for scan in scans for root in scan.roots) if listed else None
    return {"manifest": listed, "parity": parity}


def scan_folder(path: str) -> Scan:
    """Scan an argument that must be an archive's folder."""
    refuse_url(path, "an archive that is to be changed")
    if not stat.S_ISDIR(os.stat(path).st_mode):
        raise UsageError(f"{path} is not a folder; give the archive's folder")
    return scan_paths([path])[0]


def scan_paths(paths: Sequence[str], avoid: str | None = None, thorough: bool = False) -> list[Scan]:
    """``avoid`` is an output folder, which is passed over if it lies within one of the paths.

    The manifest of a single container at a URL may be far larger than it, so only ``thorough`` fetches that.
    """
    manifests = Manifests()
    scans = []
    for path in {os.path.abspath(path): located(path) for path in paths}.values():
        scan = Scan(path)
        try:
            if isinstance(path, Url):
                _list_url(scan, path, thorough)
            else:
                _list_local(scan, manifests, avoid)
        except (OSError, MdcwError) as error:
            scan.faults.append(failure(path, error))
        scan.faults += [failure(*manifests.damaged.popitem()) for _ in range(len(manifests.damaged))]
        scans.append(scan)
    return scans


def _list_url(scan: Scan, url: Url, thorough: bool) -> None:
    scan.parity_seen = False
    folder = None if url.endswith(SUFFIX) else RemoteFolder.read(url)
    if folder is None:
        listed = checksum_of(url) if thorough else None
        scan.has_manifest = listed is not None
        scan.items.append(Item(url, file_name(url), 0, listed, False))
        return
    scan.is_folder, scan.has_manifest = True, bool(folder.archives)
    scan.faults, scan.own_files = folder.faults, folder.own_files
    _enter(scan, folder.in_order(), folder.listed, folder.in_archive)


def _list_local(scan: Scan, manifests: Manifests, avoid: str | None) -> None:
    status = os.stat(scan.path)
    if kind_of(status.st_mode) is Kind.FOLDER:
        _list_folder(scan, manifests, avoid)
    elif kind_of(status.st_mode) is Kind.FILE:
        _list_file(scan, status.st_size, manifests)
    else:
        raise MdcwError(f"is {Kind.SPECIAL.value}, not a container")


def _list_file(scan: Scan, size: int, manifests: Manifests) -> None:
    real = os.path.realpath(scan.path)
    owner, listed = manifests.owner(os.path.dirname(real)), None
    if owner:
        listed = owner.listed(owner.name_of(real))
        scan.roots = [owner.root] if owner.covers(os.path.dirname(real)) else []
    scan.items.append(Item(scan.path, os.path.basename(scan.path), size, listed, False))


def _list_folder(scan: Scan, manifests: Manifests, avoid: str | None) -> None:
    root, real = scan.path, os.path.realpath(scan.path)
    avoided = os.path.relpath(os.path.realpath(avoid), real) if avoid else None
    scan.is_folder = True

    def omit(name: str, _: os.stat_result) -> bool:
        return name == avoided or is_own(os.path.basename(name)) or is_parity_folder(os.path.join(root, name))

    entries = list(walk(root, omit))
    folders = [entry.name for entry in entries if entry.kind is Kind.FOLDER]
    owners = {name: manifests.owner(os.path.join(real, name) if name else real) for name in ["", *folders]}
    listed = _listed(real, list({owner.root: owner for owner in owners.values() if owner}.values()))
    scan.has_manifest = any(owners.values())
    scan.roots = sorted({owner.root for owner in owners.values() if owner})
    _enter(scan, entries, listed, lambda name: bool(owners.get(os.path.dirname(name))))


def _enter(
    scan: Scan, entries: list[Entry], listed: dict[str, str], in_archive: Callable[[str], bool]
) -> None:
    """Set what a folder holds against what its manifests list."""
    scan.folders = [entry.name for entry in entries if entry.kind is Kind.FOLDER]
    files = [entry for entry in entries if entry.kind is not Kind.FOLDER]
    spelt = pair_up(set(listed), {entry.name for entry in files if entry.kind is Kind.FILE})
    scan.missing = {name: sha256 for name, sha256 in listed.items() if name not in spelt}
    checksums = {present: listed[name] for name, present in spelt.items()}
    for entry in files:
        _sort(scan, entry, checksums.get(entry.name), in_archive(entry.name))


def _listed(real: str, owners: list[Manifest]) -> dict[str, str]:
    """The entries below a folder, by their names relative to it."""
    prefix = os.path.join(real, "")
    return {
        path[len(prefix) :]: sha256
        for owner in owners
        for name, sha256 in owner.entries.items()
        if (path := os.path.join(owner.root, name)).startswith(prefix)
    }


def is_system_file(path: str) -> bool:
    """macOS keeps a file's attributes in `._NAME`. The container of such a file starts as any other does."""
    name = file_name(path)
    if name.startswith("._") and name.endswith(SUFFIX):
        try:
            with open_bytes(path) as file:
                return file.read(0, len(MAGIC)) != MAGIC
        except (OSError, MdcwError):
            return False
    return name.startswith("._") or name.lower() in SYSTEM_FILES


def _sort(scan: Scan, entry: Entry, listed: str | None, in_archive: bool) -> None:
    path = below(scan.path, entry.name, entry.size)
    if entry.kind is Kind.UNREADABLE:
        scan.faults.append(Result(path=path, status="failed", ok=False, message=entry.error))
    elif not listed and entry.kind is Kind.FILE and is_system_file(path):
        return
    elif entry.kind is Kind.FILE and os.path.basename(entry.name) == FOLDERS:
        scan.records.append(Item(path, entry.name, entry.size, listed, in_archive and not listed))
    elif entry.kind is Kind.FILE and entry.name.endswith(SUFFIX):
        scan.items.append(Item(path, entry.name, entry.size, listed, in_archive and not listed))
    elif (
        (in_archive or entry.name.endswith(SUFFIX)) and not listed and os.path.basename(path) != manifest.NAME
    ):
        scan.unlisted.append(path)
