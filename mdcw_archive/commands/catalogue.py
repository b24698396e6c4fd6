"""The catalogue of an archive: what each container and its picture are, and searching by that.

`list`, `export` and the viewer share it. Its entries are kept in the user's cache.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from mdcw_archive.archive.names import folded
from mdcw_archive.archive.scan import Item
from mdcw_archive.cache import Key, UserCache
from mdcw_archive.container.cutting import CutSizes
from mdcw_archive.container.reading import ContainerFile
from mdcw_archive.errors import MdcwError, NoPictureError, NotShownError, UsageError
from mdcw_archive.limits import ANY_SIZE
from mdcw_archive.results import Outcome, Result, Watcher, failure
from mdcw_archive.storage import container_at
from mdcw_archive.workers.jobs import JobContext, Resources
from mdcw_archive.workers.runner import Runner

_KEPT_AT_ONCE = 2000
_DATE = re.compile(r"(\d{4})(?:-(\d\d)(?:-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d))?)?)?)?", re.ASCII)


@dataclass(frozen=True, slots=True, kw_only=True)
class Listing(Result):
    """A file in a long list. The fields are also the keys of ``--json``, and None where unknown."""

    width: int | None = None
    height: int | None = None
    pages: int | None = None
    format: str | None = None
    date: str | None = None
    """When the picture was taken, or else the file's time. It is in ISO 8601."""
    device: str | None = None
    description: str | None = None


Entry = dict[str, Any]
"""One container in the catalogue: the known fields of its Listing, but for its path and name. It also has the
file's time as "mtime_ns" and, if it can be cut, the "pixels" and the "exact_bytes" that decide a cut's size.
"""
_LISTED = frozenset(field.name for field in fields(Listing)) - {"path", "name"}


def header_result(path: str, status: str, opened: ContainerFile) -> Result:
    """Describe a container by its header. A file of the wrong length is a failure."""
    result = opened.header.result(path, status, opened.size)
    fault = opened.length_fault()
    return result.failing(failure(path, fault).status, str(fault)) if fault else result


def entry_of(result: Result) -> Entry:
    """Make a catalogue entry of the known fields of a result, with no facts of a picture."""
    return {name: value for name in _LISTED if (value := getattr(result, name, None)) is not None}


def read_entry(path: str) -> Entry:
    """Read a container's header and its picture's metadata. A fault becomes the entry's status."""
    from mdcw_archive.rendering.opening import renderer_for

    entry: Entry = {}
    try:
        with container_at(path) as opened:
            entry = entry_of(header_result(path, "listed", opened))
            if opened.header.source:
                entry["mtime_ns"] = opened.header.source.mtime_ns
            if opened.header.payload.cuttable:
                sizes = CutSizes.of(opened.lazy(), opened.size)
                entry |= {"pixels": sizes.pixels, "exact_bytes": sizes.exact}
            if entry["ok"]:
                renderer = renderer_for(opened, ANY_SIZE)
                reader, facts = renderer.reader, renderer.facts
                first = reader.pages[0]
                entry |= {"width": first.width, "height": first.height, "pages": len(reader.pages)}
                entry |= {"date": facts.date, "device": facts.device, "description": facts.description}
                entry["format"] = reader.format
    except NotShownError as error:
        entry["unreadable"] = not isinstance(error, NoPictureError)
    except (OSError, MdcwError, MemoryError) as error:
        entry |= entry_of(failure(path, error))
    return {name: value for name, value in entry.items() if value is not None}


def date_of(entry: Entry) -> str | None:
    """Give when the picture was taken, or else its file's time in this computer's time zone."""
    if "date" not in entry and "mtime_ns" in entry:
        with suppress(ValueError, OverflowError, OSError):
            return datetime.fromtimestamp(entry["mtime_ns"] // 10**9).astimezone().isoformat()
    return entry.get("date")


def listing_of(path: str, name: str, entry: Entry) -> Listing:
    known: Entry = {key: value for key, value in entry.items() if key in _LISTED} | {"date": date_of(entry)}
    return Listing(path=path, name=name, **known)


def _checked_date(name: str, date: object) -> str | None:
    """Give a year, month, day or time as the start of a date in ISO 8601."""
    if date is None:
        return None
    if found := _DATE.fullmatch(str(date).strip()):
        with suppress(ValueError):
            year, month, day, *clock = (int(part or index < 3) for index, part in enumerate(found.groups()))
            datetime(year, month, day, *clock)  # type: ignore[arg-type]
            return found[0].replace(" ", "T")
    raise UsageError(
        f"{name} must be a date such as 2024, 2024-05, 2024-05-31 or 2024-05-31T14:30, not {date!r}"
    )


class Search:
    """Chooses files by words and dates. Both dates count in full, so until 2024 means to that year's end."""

    def __init__(self, find: str | None = None, since: object = None, until: object = None) -> None:
        if not isinstance(find, str | None):
            raise UsageError(f"find must be text, not {find!r}")
        self._words = folded(find or "").split()
        self._since, self._until = _checked_date("since", since), _checked_date("until", until)
        self._unread = 0

    def __bool__(self) -> bool:
        return bool(self._words or self._since or self._until)

    def warn_of_unread(self, watcher: Watcher) -> None:
        """Say how many files may have been passed over only because they are missing or damaged."""
        if self._unread:
            watcher.warn(
                f"{self._unread:,} missing or damaged, and searched by name only; `verify` names them"
            )

    def matches(self, name: str, entry: Entry) -> bool:
        is_found = self._matches(name, entry)
        self._unread += not (is_found or entry.get("ok"))
        return is_found

    def _matches(self, name: str, entry: Entry) -> bool:
        if self._words:
            text = " ".join([name, *(entry.get(key, "") for key in ("format", "device", "description"))])
            text = text.lower() if text.isascii() else folded(text)
            if not all(word in text for word in self._words):
                return False
        if not (self._since or self._until):
            return True
        if not (date := date_of(entry)):
            return False
        since, until = self._since or "", self._until or ""
        return date >= since[: len(date)] and date[: len(until)] <= until


def key_of(item: Item) -> Key | None:
    """Give a container's key in the cache. None unless a manifest lists it and a change to it would show."""
    return Key(item.listed, item.stamp) if item.listed and item.stamp else None


@dataclass(frozen=True, slots=True)
class _EntryJob:
    path: str
    size: int

    def run(self, context: JobContext) -> Outcome:
        return Outcome(Result(path=self.path, status="listed"), value=read_entry(self.path))


class Catalogue:
    """Gives the entries of containers, from the cache where it has them."""

    _cache = UserCache("facts")

    def cached(self, items: Sequence[Item]) -> list[Entry | None]:
        keys = [key_of(item) for item in items]
        found = self._cache.get(filter(None, keys))
        texts = ((key and found.get(key)) or b"null" for key in keys)
        entries: list[Entry | None] = json.loads(b"[%s]" % b",".join(texts))
        return entries

    def keep(self, entries: Iterable[tuple[Item, Entry]]) -> None:
        """Put entries into the cache. Those of failed files are left out, as a failure may pass."""
        sound = ((key_of(item), entry) for item, entry in entries if entry["ok"])
        texts = {key: json.dumps(entry, separators=(",", ":")).encode() for key, entry in sound if key}
        self._cache.put(texts)

    def entries(self, items: Sequence[Item], resources: Resources, watcher: Watcher) -> Iterator[Entry]:
        """Yield the entry of each container in order. Workers read those that the cache lacks."""
        cached = self.cached(items)
        jobs = [
            _EntryJob(item.path, item.size) for item, entry in zip(items, cached, strict=True) if not entry
        ]
        fresh: list[tuple[Item, Entry]] = []
        found: dict[str, Entry] = {}

        def ended(job: _EntryJob, outcome: Outcome) -> None:
            found[job.path] = outcome.value or entry_of(outcome.result)

        with closing(Runner(resources, watcher, batched=True).run(jobs, [], ended, light=True)) as read:
            try:
                for item, entry in zip(items, cached, strict=True):
                    if entry is None:
                        entry = found.pop(next(read).path)
                        fresh.append((item, entry))
                    if len(fresh) >= _KEPT_AT_ONCE:
                        self.keep(fresh)
                        fresh.clear()
                    yield entry
            finally:
                self.keep(fresh)
