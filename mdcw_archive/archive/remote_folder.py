"""What a folder at a URL holds: the server's listing, and the manifest where there is none."""

import posixpath
from contextlib import closing
from dataclasses import dataclass, field

from mdcw_archive.archive import manifest
from mdcw_archive.archive.names import PARITY_FOLDER, is_container, pair_up
from mdcw_archive.archive.safe_write import is_own
from mdcw_archive.archive.walk import Entry, Kind
from mdcw_archive.container.schema import MAGIC
from mdcw_archive.errors import DamagedError, FetchError, LimitError, MdcwError, MissingError
from mdcw_archive.remote.store import RemoteStore, connect
from mdcw_archive.remote.transport import Listed, RefusedError, retried
from mdcw_archive.remote.url import Url
from mdcw_archive.results import Result, failure
from mdcw_archive.threads import ordered_map

MAX_MANIFEST = 1 << 30
MAX_DEPTH = 64
"""The deepest level of folders that is listed, as a server may follow a link that leads in a circle."""
LISTINGS_AT_ONCE = 8


def _stays_inside(name: str) -> bool:
    """Tell whether a relative path, which a server gave, leads to somewhere below its folder."""
    return "\0" not in name and not {"", ".", ".."} & set(name.split("/"))


def _manifest_in(folder: Url) -> dict[str, str] | None:
    """Fetch a folder's manifest. None if it has none, or only a list of the checksums of other files."""
    try:
        with closing(RemoteStore(folder.child(manifest.NAME))) as store:
            file = store.whole()
            if len(file) > MAX_MANIFEST:
                raise LimitError(f"its {manifest.NAME} is over the limit of {MAX_MANIFEST:,} bytes")
            found = manifest.Manifest.parse(file.read())
    except (MissingError, RefusedError):
        return None
    if found.lists_containers and (fault := found.fault()):
        raise fault
    return dict(found.entries) if found.lists_containers or found.is_empty else None


def _listed_above(url: Url) -> dict[str, str]:
    """Give what the nearest manifest above a URL lists at or below it, by names that start with a slash.

    The URL's own entry has the empty name.
    """
    parts = url.parts
    for steps in range(1, len(parts)):
        entries = _manifest_in(url.child("../" * steps))
        if entries is not None:
            path = "/".join(parts[-steps:])
            return {
                name.removeprefix(path): sha256
                for name, sha256 in entries.items()
                if name == path or name.startswith(path + "/")
            }
    return {}


def checksum_of(container: Url) -> str | None:
    """Give what a manifest lists for one container. One that cannot be read counts as none."""
    try:
        return _listed_above(container).get("")
    except MdcwError:
        return None


def _starts_as_container(url: Url) -> bool:
    try:
        with closing(RemoteStore(url)) as store:
            return store.whole().read(0, len(MAGIC)) == MAGIC
    except MdcwError:
        return False


@dataclass
class RemoteFolder:
    """The files and manifests of a folder at a URL. Names are relative to ``url``, and stay inside it."""

    url: Url
    entries: dict[str, Entry] = field(default_factory=dict)
    listed: dict[str, str] = field(default_factory=dict)
    """The checksums of the manifests."""
    archives: set[str] = field(default_factory=set)
    """The folders that have a manifest."""
    own_files: list[str] = field(default_factory=list)
    """The locks and marks that runs have left at its root."""
    faults: list[Result] = field(default_factory=list)
    listing_error: MdcwError | None = None
    """Why the server gave no listing."""

    @classmethod
    def read(cls, url: Url) -> "RemoteFolder | None":
        """Find out what lies at a URL. None if it is no folder but a container, whatever its name."""
        folder = cls(url)
        folder._add_manifest("")
        folder._walk()
        if not (folder.archives or folder.entries or folder.faults) and _starts_as_container(url):
            return None
        if not (folder.archives or folder.faults) and (above := _listed_above(url)):
            folder._record("", {name[1:]: sha256 for name, sha256 in above.items() if name})
        for name in list(folder.entries):
            if name.endswith("/" + manifest.NAME):
                folder._add_manifest(posixpath.dirname(name))
        # An index page may be anything, so on the web only the answer for a file tells that it is missing.
        if url.is_web or folder.listing_error:
            folder._assume_listed_files()
        if folder.listing_error and not (folder.archives or folder.faults):
            raise FetchError(
                f"{folder.listing_error}; the server gives neither a listing nor {manifest.NAME}"
            )
        return folder

    def in_archive(self, name: str) -> bool:
        return any(not root or name.startswith(root + "/") for root in self.archives)

    def _add_manifest(self, root: str) -> None:
        try:
            entries = _manifest_in(self.url.child(root))
        except DamagedError as error:
            self.faults.append(failure(self.url.child(posixpath.join(root, manifest.NAME)), error))
            return
        if entries is not None:
            self._record(root, entries)

    def _record(self, root: str, entries: dict[str, str]) -> None:
        if entries or not root:
            self.archives.add(root)
        for name, sha256 in entries.items():
            if _stays_inside(name):
                self.listed[posixpath.join(root, name)] = sha256
            else:
                message = (
                    f"its {manifest.NAME} lists {name!r}, which is no name inside it; that is passed over"
                )
                self.faults.append(failure(self.url.child(root), MdcwError(message)))

    def _listing(self, name: str) -> list[Listed] | MdcwError:
        url = self.url.child(name)
        try:
            if name.count("/") >= MAX_DEPTH:
                raise FetchError(f"lies deeper than the limit of {MAX_DEPTH} folders")
            return retried(url, connect(url).listing)
        except MdcwError as error:
            return error

    def _walk(self) -> None:
        level = [""]
        while level:
            listings = ordered_map(self._listing, level, min(len(level), LISTINGS_AT_ONCE))
            level = [below for pair in zip(level, listings, strict=True) for below in self._enter(*pair)]

    def _enter(self, folder: str, listing: list[Listed] | MdcwError) -> list[str]:
        """Take in one folder's listing, and return the folders within it."""
        if isinstance(listing, MdcwError):
            if not folder:
                self.listing_error = listing
            elif not (self.url.is_web and isinstance(listing, MissingError | RefusedError)):
                self.faults.append(failure(self.url.child(folder), listing))
            return []
        below = []
        for found in listing:
            name = posixpath.join(folder, found.name)
            if is_own(found.name):
                self.own_files += [found.name] * (not folder)
            elif _stays_inside(found.name) and found.name != PARITY_FOLDER:
                kind = Kind.FOLDER if found.is_folder else Kind.FILE
                self.entries[name] = Entry(name, kind, found.size or 0)
                below += [name] * found.is_folder
        return below

    def _assume_listed_files(self) -> None:
        for name in self.listed.keys() - pair_up(set(self.listed), set(self.entries)).keys():
            if is_container(name):
                self.entries[name] = Entry(name, Kind.FILE)
                while (name := posixpath.dirname(name)) and name not in self.entries:
                    self.entries[name] = Entry(name, Kind.FOLDER)
            else:
                del self.listed[name]

    def in_order(self) -> list[Entry]:
        """Give the entries as `walk` would: by name, with a folder's own before those of its subfolders."""
        return sorted(self.entries.values(), key=lambda entry: (entry.name.split("/")[:-1], entry.name))
