"""What the served archive holds at present: its folders and files, their catalogue, and their renderers."""

import os
import re
import secrets
import threading
import time
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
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
RENDER_THREADS = 2
"""The threads of one request. A tile of a reduced view needs several units, and often comes alone."""
OPEN_CONTAINERS = 16
LEAST_AGE, AGE_IN_SCANS = 0.2, 10
"""A scan is made anew once it is this many seconds old, and this many times as old as it took."""
_READ_AT_ONCE = 200
MISSING: Entry = {"status": "missing", "ok": False, "message": "the archive lists it, but it is not there"}


def _natural(name: str) -> list[str]:
    """Sort as people do: page2 comes before page10, in any letter case."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()).split("/")


@dataclass(frozen=True)
class Row:
    """A file or a folder in a listing."""

    name: str
    is_folder: bool = False


class Contents:
    """One state of the archive. Names are those of the source files, from the archive's root."""

    def __init__(self, scan: Scan, before: "Contents | None" = None) -> None:
        """The entries that were read ``before`` are kept for the containers that have not changed."""
        self.scan, self.summary = scan, summary_keys([scan])
        self.version = secrets.token_hex(8)
        self.items = {item.source_name(): item for item in scan.items}
        missing = [source_name_of(below(scan.path, n), n) for n in scan.missing if n.endswith(SUFFIX)]
        self.entries = dict.fromkeys(missing, MISSING)
        """The catalogue's entry of each file, as far as it has been read."""
        if before:
            unchanged = (name for name, item in self.items.items() if before.items.get(name) == item)
            self.entries |= {name: before.entries[name] for name in unchanged if name in before.entries}
        self.names = sorted({*missing, *self.items}, key=_natural)
        self.counts = Counter(name.rpartition("/")[0] for name in self.names)
        """How many files lie in each folder and below it."""
        for folder, count in list(self.counts.items()):
            while folder:
                folder = os.path.dirname(folder)
                self.counts[folder] += count
        self._rows: dict[str, list[Row]] = defaultdict(list)
        for folder in sorted({*scan.folders, *self.counts} - {""}, key=_natural):
            self._rows[os.path.dirname(folder)].append(Row(folder, is_folder=True))
        for name in self.names:
            self._rows[name.rpartition("/")[0]].append(Row(name))
        self._found = lru_cache(8)(self._find)

    def is_like(self, scan: Scan) -> bool:
        return summary_keys([scan]) == self.summary and all(
            getattr(scan, name) == getattr(self.scan, name)
            for name in ("items", "missing", "folders", "protected")
        )

    @property
    def is_read(self) -> bool:
        return len(self.entries) == len(self.names)

    def read(self, names: Iterable[str], check: Callable[[], None]) -> None:
        """Read the entries that some files lack: from the user's cache, and else from their containers."""
        unknown = {
            name: self.items[name] for name in names if name in self.items and name not in self.entries
        }
        catalogue = Catalogue()
        cached = zip(unknown, catalogue.cached(list(unknown.values())), strict=True)
        self.entries.update({name: entry for name, entry in cached if entry})
        fresh: list[tuple[Item, Entry]] = []
        try:
            for name, item in unknown.items():
                if name not in self.entries:
                    check()
                    self.entries[name] = read_entry(item.path)
                    fresh.append((item, self.entries[name]))
        finally:
            catalogue.keep(fresh)

    def rows(self, folder: str, find: str | None, since: str | None, until: str | None) -> Sequence[Row]:
        """List a folder with its folders first, or what a search finds below it so far."""
        if not (find or since or until):
            return self._rows.get(folder, ())
        return self._found(len(self.entries), folder, (find, since, until))

    def _find(self, _read: int, folder: str, terms: tuple[str | None, ...]) -> list[Row]:
        search, prefix = Search(*terms), os.path.join(folder, "")
        names = (name for name in self.names if name.startswith(prefix))
        return [Row(name) for name in names if search.matches(name, self.entries.get(name, {}))]

    def size_at(self, bpp: float) -> int | None:
        """Give about the size that a cut to a rate would leave the archive. None until it has been read."""
        if not self.is_read:
            return None
        return sum(
            min(entry["bytes"], allowance(budget_of(bpp, entry["pixels"]), entry["exact_bytes"]))
            if "pixels" in entry
            else entry.get("bytes", 0)
            for entry in self.entries.values()
        )


class OpenContainer:
    """A container that stays open for as long as a request or the list of recent ones holds it."""

    def __init__(self, path: str, limits: Limits, cache: Cache) -> None:
        with ExitStack() as resources:
            self.file = open_container(resources.enter_context(open_bytes(path)), limits)
            weakref.finalize(self, resources.pop_all().close)
        renderer = partial(renderer_for, self.file, limits, cache=cache, threads=RENDER_THREADS)
        self._renderer = lru_cache(maxsize=4)(renderer)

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
        self._cache, self._scanning = Cache(DECODED_BYTES), threading.Lock()
        self._open = lru_cache(OPEN_CONTAINERS)(self._open_anew)
        self._contents = Contents(self._scan())
        if not (self._contents.names or self._contents.scan.has_manifest):
            raise MdcwError(f"{path}: {self._contents.scan.problems()[0].message}")

    def _scan(self) -> Scan:
        start, (scan,) = time.monotonic(), scan_paths([self.path])
        self._due = time.monotonic() + max(LEAST_AGE, AGE_IN_SCANS * (time.monotonic() - start))
        return scan

    def contents(self) -> Contents:
        """Give the archive's state, which is scanned again if that is due."""
        if time.monotonic() > self._due and self._scanning.acquire(blocking=False):
            try:
                if not self._contents.is_like(scan := self._scan()):
                    self._contents = Contents(scan, self._contents)
            finally:
                self._scanning.release()
        return self._contents

    def item(self, name: str) -> Item:
        """Find a file's container. Only what a scan has found is ever opened, and never through a link."""
        item = self._contents.items.get(name) or self.contents().items.get(name)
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

    def read_catalogue(self, pause: Callable[[], None]) -> None:
        """Read the entry of every file, for as long as the archive does not change."""
        contents = self._contents
        for start in range(0, len(contents.names), _READ_AT_ONCE):
            if contents.is_read or contents is not self._contents:
                return
            contents.read(contents.names[start : start + _READ_AT_ONCE], pause)
