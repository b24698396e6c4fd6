"""Finding the containers at some paths or URLs, and comparing them with what the manifests list."""

import os
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from mdcw_archive.archive import manifest
from mdcw_archive.archive.names import (
    COMPANION_PREFIX,
    FOLDERS,
    PROTECTION,
    SUFFIX,
    may_have_tail,
    normal,
    pair_up,
    source_name,
)
from mdcw_archive.archive.parity.sets import is_parity_folder
from mdcw_archive.archive.records import Folders, look_up, read_folders
from mdcw_archive.archive.remote_folder import RemoteFolder, checksum_of
from mdcw_archive.archive.safe_write import is_own
from mdcw_archive.archive.state import Archive, Archives
from mdcw_archive.archive.walk import Entry, Kind, kind_of, walk
from mdcw_archive.container.header import NAME_TAIL
from mdcw_archive.container.schema import MAGIC
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.remote.url import Url
from mdcw_archive.results import Result, failed_as, failure
from mdcw_archive.storage import below, container_at, file_name, located, open_bytes, refuse_url

SYSTEM_FILES = (".ds_store", "thumbs.db", "ehthumbs.db", "desktop.ini", ".directory", "icon\r")
"""What file managers leave in the folders that they show."""


@dataclass(frozen=True, slots=True)
class Item:
    """A container that a scan has found."""

    path: str
    name: str
    """Its path relative to the scanned folder, or its own name if it was given alone."""
    size: int
    listed: str | None
    """The checksum that it should have."""
    extra: bool = False
    """Whether it lies in an archive whose manifest does not list it."""
    mtime_ns: int = 0
    ctime_ns: int = 0
    """When the file's status last changed. Both times are 0 at a URL."""

    def source_name(self) -> str:
        return source_name_of(self.path, self.name)

    @property
    def stamp(self) -> str:
        """A text made of the file's size and times, which changes with any write. It is empty at a URL."""
        return f"{self.size:x}-{self.mtime_ns:x}-{self.ctime_ns:x}" if self.ctime_ns else ""

    @property
    def version(self) -> str:
        """A text that changes when the container is replaced: its stamp, or else its size and checksum."""
        return self.stamp or f"{self.size:x}-{(self.listed or '')[:16]}"


@dataclass
class Scan:
    """The containers that are found and missing at one path that the user gave. Names are relative to it."""

    path: str
    is_folder: bool = False
    has_manifest: bool = False
    protected: bool = False
    """Whether every archive that it belongs to or holds should have parity."""
    archives: list[Archive] = field(default_factory=list)
    """The local archives that it belongs to or holds, outer ones first."""
    items: list[Item] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    records: list[Item] = field(default_factory=list)
    """The records of the modes and times of its folders."""
    missing: dict[str, str] = field(default_factory=dict)
    """The checksum of each file that should be there and is not."""
    strays: list[str] = field(default_factory=list)
    """The paths of files in an archive that are neither containers nor listed."""
    faults: list[Result] = field(default_factory=list)
    own_files: list[str] = field(default_factory=list)
    """At a URL: the names of the locks and marks that the server lists."""
    parity_seen: bool = True
    """Whether its parity can be examined, which at a URL it cannot."""

    def problems(self) -> list[Result]:
        """Return the failures that show without opening a container."""
        if self.is_folder and not (self.items or self.has_manifest or self.faults or self.missing):
            return [failed_as(self.path, "failed", "holds no containers")]
        message = "missing (the archive lists it)"
        return self.faults + [failed_as(below(self.path, name), "missing", message) for name in self.missing]

    def lacks_manifest(self) -> bool:
        """Whether it is a folder in which a file could be missing without a manifest to say so."""
        is_unlisted = any(not (item.listed or item.extra) for item in self.items)
        return self.is_folder and (is_unlisted or any(each.manifest.sha256 is None for each in self.archives))

    def clashes(self) -> Iterator[Result]:
        """Yield a failure for each file that cannot be unpacked, as a folder or a file has its name."""
        folders, paths = set(self.folders), {item.name: item.path for item in self.items}
        for item in self.items:
            name = item.source_name() if "~" in item.name else item.name.removesuffix(SUFFIX)
            twin = paths.get(name + SUFFIX, item.path)
            if name in folders:
                message = (
                    f"the archive holds both a file and a folder named {name}, and cannot give back both; "
                    f"`remove` {name}/ to keep the file, or {name} to keep the folder"
                )
            elif twin != item.path and _source_checksum(twin) != _source_checksum(item.path):
                message = f"{twin} holds another version of {name}; `remove` {name}, and pack it again"
            else:
                continue
            yield Result(path=item.path, status="clash", ok=False, name=name, message=message)

    def shown(self, archive: Archive) -> str:
        """Return the path of an archive's root, spelt as the argument is if it lies within that."""
        inside = os.path.relpath(archive.root, os.path.realpath(self.path))
        is_within = self.is_folder and inside.split(os.sep)[0] != os.pardir
        return os.path.normpath(os.path.join(self.path, inside)) if is_within else archive.root

    def whole_archives(self) -> list[Archive]:
        """Return the archives that lie wholly within the argument."""
        inside = os.path.join(os.path.realpath(self.path), "")
        return [archive for archive in self.archives if archive.path_of("").startswith(inside)]

    def read_folder_records(self) -> Folders:
        """Return the modes and times of its folders.

        A record that cannot be read joins the ``faults``. A recorded folder that is absent joins the
        ``folders``, as object stores and some copying tools drop the empty ones.
        """
        listed_records = (item for item in self.records if not item.extra)
        records = [(item.path, item.listed, os.path.dirname(item.name), "") for item in listed_records]
        above = self.archives[0] if self.is_folder and self.archives else None
        if above and above not in self.whole_archives() and os.path.exists(above.path_of(FOLDERS)):
            records.insert(0, (above.path_of(FOLDERS), None, "", above.name_of(os.path.realpath(self.path))))
        found: Folders = {}
        for path, listed, root, part in records:
            try:
                record = read_folders(path, listed)
            except (OSError, MdcwError) as error:
                self.faults.append(failure(path, error))
                continue
            prefix = os.path.join(root, "")
            self.folders += self._absent_folders(record, prefix, os.path.join(part, ""))
            for name in (root, *(name for name in self.folders if name.startswith(prefix))):
                if known := look_up(record, os.path.join(part, name[len(prefix) :]).rstrip(os.sep)):
                    found[name] = known
        return found

    def _absent_folders(self, record: Folders, prefix: str, part: str) -> list[str]:
        """List, parents first, the folders in ``part`` of a record that the scan lacks below ``prefix``."""
        spelt = {normal(name): name for name in ("", *self.folders)}
        files = {normal(item.name.removesuffix(SUFFIX)) for item in self.items}
        absent = []
        for name in sorted(name for name in record if name.startswith(part)):
            parent, last = os.path.split(path := prefix + name[len(part) :])
            is_plain = last not in ("", os.curdir, os.pardir) and "\0" not in last
            is_taken = normal(path) in spelt or normal(path) in files
            if is_plain and normal(parent) in spelt and not is_taken:
                absent.append(spelt.setdefault(normal(path), os.path.join(spelt[normal(parent)], last)))
        return absent


def source_name_of(path: str, name: str) -> str:
    """Return the path that a container's source had. ``name`` is the container's own within its archive.

    The container at ``path`` is opened only if it may hold the end of a name that was shortened.
    """
    last = source_name(name, None)
    if may_have_tail(name):
        # The short name still tells a damaged file apart, and its fault is reported elsewhere.
        with suppress(OSError, MdcwError), container_at(path) as opened:
            tail = opened.lazy().parts.get(NAME_TAIL)
            last = source_name(name, tail.read() if tail is not None else None)
    return os.path.join(os.path.dirname(name), last)


def _source_checksum(path: str) -> bytes | None:
    with suppress(OSError, MdcwError), container_at(path) as opened:
        return opened.header.source.sha256 if opened.header.source else None
    return None


def summary_keys(scans: Sequence[Scan]) -> dict[str, object]:
    """Return the keys that say whether every argument belongs to a manifest, and how much parity it has."""
    listed = all(scan.has_manifest for scan in scans)
    archives = [archive for scan in scans for archive in scan.archives]
    least = min((each.parity_percent or 0 if each.has_parity else 0 for each in archives), default=0)
    return {"manifest": listed, "parity": least if listed and least else None}


def scan_folder(path: str, archives: Archives | None = None) -> Scan:
    """Scan an argument that must be a local folder."""
    refuse_url(path, "an archive that is to be changed")
    if not stat.S_ISDIR(os.stat(path).st_mode):
        raise UsageError(f"{path} is not a folder; give the archive's folder")
    return scan_paths([path], archives=archives)[0]


def scan_whole(path: str) -> Scan:
    """Scan a folder for a command that treats each archive in it as a whole.

    Containers that lie in no archive make the folder itself one, whose manifest was lost.
    """
    archives = Archives()
    scan, real = scan_folder(path, archives), os.path.realpath(path)
    above = archives.holding(real)
    if above and above.root != real:
        raise UsageError(f"{path} is a part of the archive {above.root}; give that folder")
    if not all(archives.holding(os.path.dirname(os.path.join(real, item.name))) for item in scan.items):
        archives.start(real)
        scan = scan_folder(path, archives)
    if not scan.archives:
        raise MdcwError(f"{path}: holds no containers")
    return scan


def scan_paths(
    paths: Sequence[str],
    *,
    avoid: str | None = None,
    thorough: bool = False,
    archives: Archives | None = None,
) -> list[Scan]:
    """Scan each of some containers and folders. Nothing is written.

    ``avoid`` is an output folder, which is passed over if it lies within one of the paths. The manifest of a
    single container at a URL may be far larger than it, so only ``thorough`` fetches that. ``archives`` are
    those that a run has loaded already.
    """
    archives, scans = archives or Archives(), []
    for path in {os.path.abspath(path): located(path) for path in paths}.values():
        scan = Scan(path)
        try:
            if isinstance(path, Url):
                _list_url(scan, path, thorough=thorough)
            else:
                _list_local(scan, archives, avoid)
        except (OSError, MdcwError) as error:
            scan.faults.append(failure(path, error))
        scans.append(scan)
    return scans


def _list_url(scan: Scan, url: Url, *, thorough: bool) -> None:
    scan.parity_seen = False
    folder = None if url.endswith(SUFFIX) else RemoteFolder.read(url)
    if folder is None:
        listed = checksum_of(url) if thorough else None
        scan.has_manifest = listed is not None
        scan.items.append(Item(url, file_name(url), 0, listed))
        return
    scan.is_folder, scan.has_manifest = True, bool(folder.archives)
    scan.faults, scan.own_files, scan.protected = folder.faults, folder.own_files, PROTECTION in folder.listed
    _enter(scan, folder.in_order(), folder.listed, folder.in_archive)


def _list_local(scan: Scan, archives: Archives, avoid: str | None) -> None:
    status = os.stat(scan.path)
    if kind_of(status.st_mode) is Kind.FOLDER:
        _list_folder(scan, archives, avoid)
    elif kind_of(status.st_mode) is Kind.FILE:
        _list_file(scan, status, archives)
    else:
        raise MdcwError(f"is {Kind.SPECIAL.value}, not a container")
    scan.has_manifest = any(archive.manifest.is_readable for archive in scan.archives)
    scan.protected = bool(scan.archives) and all(archive.is_protected for archive in scan.archives)
    for archive in scan.archives:
        if fault := archive.manifest_fault():
            scan.faults.append(failure(os.path.join(scan.shown(archive), manifest.NAME), fault))


def _list_file(scan: Scan, status: os.stat_result, archives: Archives) -> None:
    real = os.path.realpath(scan.path)
    archive, listed = archives.holding(os.path.dirname(real)), None
    if archive and archive.covers(os.path.dirname(real)):
        scan.archives, listed = [archive], archive.listed(archive.name_of(real))
    times = {"mtime_ns": status.st_mtime_ns, "ctime_ns": status.st_ctime_ns}
    scan.items.append(
        Item(scan.path, os.path.basename(scan.path), status.st_size, listed, extra=False, **times)
    )


def _list_folder(scan: Scan, archives: Archives, avoid: str | None) -> None:
    root, real = scan.path, os.path.realpath(scan.path)
    avoided = os.path.relpath(os.path.realpath(avoid), real) if avoid else None
    scan.is_folder = True

    def omit(name: str, _: os.stat_result) -> bool:
        if ".mdcw-" not in name:
            return name == avoided
        return is_own(os.path.basename(name)) or is_parity_folder(os.path.join(root, name)) or name == avoided

    entries = list(walk(root, omit))
    owners = {"": archives.named(real)}
    folders = (each.name for each in entries if each.kind is Kind.FOLDER)
    owners |= {name: archives.holding(os.path.join(real, name)) for name in folders}
    scan.archives = list(dict.fromkeys(filter(None, owners.values())))
    listed = {}
    for archive in scan.archives:
        listed.update(archive.entries_below(real))
    with_manifest = {name for name, archive in owners.items() if archive and archive.manifest.is_readable}
    _enter(scan, entries, listed, lambda name: name.rpartition(os.sep)[0] in with_manifest)


def _enter(
    scan: Scan, entries: list[Entry], listed: dict[str, str], in_archive: Callable[[str], bool]
) -> None:
    """Fill a scan from a folder's entries, and note which listed files are not among them."""
    scan.folders = [entry.name for entry in entries if entry.kind is Kind.FOLDER]
    files = [entry for entry in entries if entry.kind is not Kind.FOLDER]
    spelt = pair_up(set(listed), {entry.name for entry in files if entry.kind is Kind.FILE})
    # A lost record of protection costs no file, and is reported with the parity.
    scan.missing = {
        name: sha256
        for name, sha256 in listed.items()
        if name not in spelt and os.path.basename(name) != PROTECTION
    }
    checksums = {present: listed[name] for name, present in spelt.items()}
    for entry in files:
        checksum = checksums.get(entry.name)
        _sort(scan, entry, checksum, is_extra=not checksum and in_archive(entry.name))


def is_system_file(path: str) -> bool:
    """Whether a file is one that file managers leave, such as Thumbs.db. A container named `._x` is not."""
    name = file_name(path)
    if name.startswith(COMPANION_PREFIX) and name.endswith(SUFFIX):
        try:
            with open_bytes(path) as file:
                return file.read(0, len(MAGIC)) != MAGIC
        except (OSError, MdcwError):
            return False
    return name.startswith(COMPANION_PREFIX) or name.lower() in SYSTEM_FILES


def _sort(scan: Scan, entry: Entry, listed: str | None, *, is_extra: bool) -> None:
    path, last = below(scan.path, entry.name, entry.size), entry.name.rpartition(os.sep)[2]
    is_file = entry.kind is Kind.FILE
    if entry.kind is Kind.UNREADABLE:
        scan.faults.append(failed_as(path, "failed", entry.error))
    elif is_file and not listed and is_system_file(path):
        return
    elif is_file and (last.endswith(SUFFIX) or last == FOLDERS):
        item = Item(path, entry.name, entry.size, listed, is_extra, entry.mtime_ns, entry.ctime_ns)
        (scan.records if last == FOLDERS else scan.items).append(item)
    elif (is_extra or last.endswith(SUFFIX)) and not listed and last not in (manifest.NAME, PROTECTION):
        scan.strays.append(path)
