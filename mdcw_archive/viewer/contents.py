"""What the served archive holds at present: its folders and files, their catalogue, and their renderers."""

import hashlib
import os
import re
import threading
import time
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import BinaryIO, TypeVar

from mdcw_archive.archive.names import SUFFIX, folder_name, locate
from mdcw_archive.archive.scan import Item, Scan, scan_paths, source_name_of, summary_keys
from mdcw_archive.codec.cache import Cache
from mdcw_archive.commands.catalogue import Catalogue, Entry, Search, read_entry
from mdcw_archive.commands.restoring import restorer_for
from mdcw_archive.commands.restoring.restorer import Request, Workspace
from mdcw_archive.container.cutting import allowance, budget_of
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.selection import Selection
from mdcw_archive.errors import CutShortError, DamagedError, MdcwError, MissingError
from mdcw_archive.limits import Limits
from mdcw_archive.rendering.opening import renderer_for
from mdcw_archive.rendering.renderer import Renderer
from mdcw_archive.results import Result, cause
from mdcw_archive.storage import below, open_bytes

T = TypeVar("T")

DECODED_BYTES = 256 << 20
"""The bound on decoded samples that are kept for the next tile, over all pictures."""
OPEN_CONTAINERS = 16
LEAST_AGE, AGE_IN_SCANS = 0.2, 10
"""A scan is made anew once it is this many seconds old, and this many times as old as it took."""
_READ_AT_ONCE = 200
_MISSING: Entry = {"status": "missing", "ok": False, "message": "the archive lists it, but it is not there"}


def _natural(name: str) -> list[str]:
    """Sort as people do: page2 comes before page10, in any letter case."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()).split("/")


@dataclass(frozen=True)
class Row:
    """A file or a folder in a listing."""

    name: str
    is_folder: bool = False


class Contents:
    """One scan of the archive. Names are those of the source files, from the archive's root."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        missing = (name for name in scan.missing if name.endswith(SUFFIX))
        self.files: dict[str, Item | None] = {source_name_of(below(scan.path, n), n): None for n in missing}
        self.files |= {item.source_name(): item for item in scan.items}
        self.summary = summary_keys([scan])
        state = repr(
            (self.summary, scan.folders, [(n, each and each.version) for n, each in self.files.items()])
        )
        self.version = hashlib.sha256(state.encode()).hexdigest()[:16]
        self.counts = Counter(map(os.path.dirname, self.files))
        """How many files lie in each folder and below it."""
        for folder, count in list(self.counts.items()):
            while folder:
                folder = os.path.dirname(folder)
                self.counts[folder] += count
        self.names = sorted(self.files, key=_natural)
        self._rows: dict[str, list[Row]] = defaultdict(list)
        for folder in sorted({*scan.folders, *self.counts} - {""}, key=_natural):
            self._rows[os.path.dirname(folder)].append(Row(folder, is_folder=True))
        for name in self.names:
            self._rows[os.path.dirname(name)].append(Row(name))

    def rows(self, folder: str) -> Sequence[Row]:
        """List a folder, with the folders in it first."""
        return self._rows.get(folder, ())


class OpenContainer:
    """A container that stays open for as long as a request or the list of recent ones holds it."""

    def __init__(self, path: str, limits: Limits, cache: Cache) -> None:
        with ExitStack() as resources:
            self.file = open_container(resources.enter_context(open_bytes(path)), limits)
            weakref.finalize(self, resources.pop_all().close)
        self._renderer = lru_cache(maxsize=4)(partial(renderer_for, self.file, limits, cache=cache))

    def shown(
        self, use: Callable[[Renderer], T], *, salvage: bool, bpp: float | None = None
    ) -> tuple[T, str]:
        """Use the renderer of the whole, or of a cut to a rate. Also give what is damaged, if that matters.

        With ``salvage``, a damaged picture is shown as far as it is sound.
        """
        try:
            return use(self._renderer(bpp=bpp)), ""
        except (DamagedError, CutShortError) as error:
            if not salvage:
                raise
            return use(self._renderer(bpp=bpp, partial=True)), cause(error).partition(";")[0]

    def restore(self, out: BinaryIO, check: Callable[[], None]) -> str:
        """Write the file as `unpack` would, and give what is appended to its name."""
        if (source := self.file.header.source) and source.is_link:
            raise MissingError("a symbolic link is not sent")
        restorer = restorer_for(self.file, Request(selection=Selection()))
        restorer.write(out, Result(path="", status="unpacked"), Workspace(progress=lambda _: check()))
        return restorer.suffix


class LiveArchive:
    """An archive that may change while it is served. It is only read. Threads may share it."""

    def __init__(self, path: str, limits: Limits) -> None:
        """Raises MdcwError if there is no archive at the path."""
        self.path, self.name, self._limits = path, folder_name(path), limits
        self._catalogue, self._cache = Catalogue(), Cache(DECODED_BYTES)
        self._entries: dict[tuple[str, str], Entry] = {}
        self._scanning = threading.Lock()
        self._open = lru_cache(OPEN_CONTAINERS)(self._open_anew)
        self._found = lru_cache(8)(self._find)
        self._scan()
        scan = self._contents.scan
        if not (self._contents.files or scan.has_manifest):
            raise MdcwError(f"{path}: {scan.problems()[0].message}")

    def _scan(self) -> None:
        start = time.monotonic()
        self._contents = Contents(scan_paths([self.path])[0])
        self._due = time.monotonic() + max(LEAST_AGE, AGE_IN_SCANS * (time.monotonic() - start))

    def contents(self, *, fresh: bool = True) -> Contents:
        """Give the last scan. If it is to be ``fresh``, scan again when that is due."""
        if fresh and time.monotonic() > self._due and self._scanning.acquire(blocking=False):
            try:
                self._scan()
            finally:
                self._scanning.release()
        return self._contents

    def item(self, name: str) -> Item:
        """Find a file's container. Only what a scan has found is ever opened, and never through a link."""
        item = self.contents(fresh=False).files.get(name) or self.contents().files.get(name)
        if item is None:
            raise MissingError("the archive holds no such file")
        if item.stamp and self._contents.scan.is_folder:
            try:
                locate(self.path, item.name)
            except MdcwError as error:
                raise MissingError("a link has taken the place of its container") from error
        return item

    def open(self, name: str) -> OpenContainer:
        item = self.item(name)
        if item.stamp:  # It may have been written since the scan.
            status = os.stat(item.path)
            item = replace(
                item, size=status.st_size, mtime_ns=status.st_mtime_ns, ctime_ns=status.st_ctime_ns
            )
        return self._open(item.path, item.version)

    def _open_anew(self, path: str, version: str) -> OpenContainer:
        return OpenContainer(path, self._limits, self._cache.section((path, version)))

    def known_entry(self, item: Item | None) -> Entry | None:
        return self._entries.get((item.path, item.version)) if item else _MISSING

    def entries(self, items: Sequence[Item | None], check: Callable[[], None]) -> list[Entry]:
        """Give the catalogue's entries of some containers. None stands for one that is missing."""
        unknown = [item for item in items if item and not self.known_entry(item)]
        read = []
        try:
            for item, entry in zip(unknown, self._catalogue.cached(unknown), strict=True):
                if entry is None:
                    check()
                    read.append((item, entry := read_entry(item.path)))
                self._entries[item.path, item.version] = entry
        finally:
            self._catalogue.keep(read)
        return [self.known_entry(item) or _MISSING for item in items]

    def read_catalogue(self, pause: Callable[[], None]) -> None:
        """Read the entry of every container that has none yet, and forget those that are gone."""
        items = list(filter(None, self._contents.files.values()))
        for key in self._entries.keys() - {(item.path, item.version) for item in items}:
            del self._entries[key]
        unknown = [item for item in items if not self.known_entry(item)]
        for item, entry in zip(unknown, self._catalogue.cached(unknown), strict=True):
            if entry:
                self._entries[item.path, item.version] = entry
        for start in range(0, len(unknown), _READ_AT_ONCE):
            self.entries(unknown[start : start + _READ_AT_ONCE], pause)

    def known_entries(self) -> list[Entry]:
        return list(filter(None, map(self.known_entry, self._contents.files.values())))

    def rows(self, folder: str, find: str | None, since: str | None, until: str | None) -> Sequence[Row]:
        """List a folder, or what a search finds in and below it among the entries that have been read."""
        if not (find or since or until):
            return self._contents.rows(folder)
        return self._found(self._contents.version, len(self._entries), folder, (find, since, until))

    def _find(self, _version: str, _read: int, folder: str, terms: tuple[str | None, ...]) -> list[Row]:
        search, contents, prefix = Search(*terms), self._contents, os.path.join(folder, "")
        names = (name for name in contents.names if name.startswith(prefix))
        return [Row(n) for n in names if search.matches(n, self.known_entry(contents.files[n]) or {})]

    def size_at(self, bpp: float) -> int | None:
        """Give about the size that a cut to a rate would leave the archive. None until it has been read."""
        entries = self.known_entries()
        if len(entries) < len(self._contents.files):
            return None
        return sum(
            min(entry["bytes"], allowance(budget_of(bpp, entry["pixels"]), entry["exact_bytes"]))
            if "pixels" in entry
            else entry.get("bytes", 0)
            for entry in entries
        )
