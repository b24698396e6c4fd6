"""The two records at an archive's root, of its folders and of its protection. Each is JSON in a container.

An archive's own folders cannot carry the modes and times of the source's, as every write changes a folder's
time, and most copies do.
"""

import hashlib
import io
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mdcw_archive.archive.attributes import Attributes
from mdcw_archive.archive.manifest import sha256_of, text_of, vouched_for
from mdcw_archive.archive.names import PROTECTION, respellings
from mdcw_archive.archive.parity.sets import check_percent
from mdcw_archive.container.header import Header, Settings, SourceRecord
from mdcw_archive.container.stored import StoredPayload, store, stored_bytes
from mdcw_archive.container.writing import serialise
from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import Extent, Store
from mdcw_archive.limits import DEFAULT_LIMITS, MAX_METADATA
from mdcw_archive.storage import container_at

VERSION = 2
"""The format version of the records' containers, with which release 2 can still update them."""
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, RecursionError)


def _container_of(value: object, kind: str) -> bytes:
    text = json.dumps(value, sort_keys=True, separators=(",", ":")).encode()
    source = SourceRecord(len(text), hashlib.sha256(text).digest(), 0, 0o644)
    header = Header(settings=Settings(), source=source, payload=StoredPayload(kind), version=VERSION)
    return b"".join(serialise(store(Extent.of(text), header, {}, Store(io.BytesIO()))))


def _value_in(path: str, listed: str | None) -> Any:
    """Check a record against its own checksums and the manifest's. Return its JSON value, or None."""
    with container_at(path, DEFAULT_LIMITS) as opened:
        source, salvage = opened.header.source, opened.salvage()
        if salvage.fault:
            raise salvage.fault
        if not vouched_for(path, opened.file.sha256(), listed):
            raise DamagedError("damaged (it is not the record that the manifest lists)")
        if source and source.size <= MAX_METADATA and isinstance(opened.header.payload, StoredPayload):
            with suppress(*_MALFORMED):
                return json.loads(b"".join(stored_bytes(salvage.container)))
    return None


Folders = dict[str, Attributes]
"""The mode and time of each folder, by its path below the root. That of the root itself is empty."""


def look_up(folders: Folders, name: str) -> Attributes | None:
    """Find a folder, however a copy of the archive spells its accents."""
    return next((folders[each] for each in (name, *respellings(name)) if each in folders), None)


def folders_bytes(folders: Mapping[str, Attributes]) -> bytes:
    return _container_of(folders, "record of folders")


def read_folders(path: str, listed: str | None) -> Folders:
    """Read and check a record of folders. ``listed`` is its checksum in the manifest."""
    value = _value_in(path, listed)
    with suppress(*_MALFORMED):
        folders = {name: Attributes(*values) for name, values in value.items()}
        if all(type(number) is int for values in folders.values() for number in values):
            return folders
    raise DamagedError("damaged (it is not a record of folders)")


@dataclass(frozen=True, kw_only=True)
class Protection:
    """The record that an archive is protected. It also tells which of two manifests is the later.

    Without it, an old manifest beside new parity would look the same as the reverse. In the first case a file
    that only the parity knows was lost, and in the second it was removed.
    """

    percent: float
    listing: str
    """The SHA-256 of the latest manifest without the line of this record."""
    superseded: tuple[str, ...]
    """The ids of the parity sets that have held earlier manifests."""

    @classmethod
    def of(cls, entries: Mapping[str, str], percent: float, superseded: Iterable[str]) -> "Protection":
        return cls(percent=percent, listing=_listing(entries), superseded=tuple(sorted(superseded)))

    @classmethod
    def read(cls, path: str) -> "Protection":
        value = _value_in(path, None)
        with suppress(*_MALFORMED):
            percent, superseded = check_percent(value["percent"]), tuple(map(str, value["superseded"]))
            return cls(percent=percent, listing=value["listing"], superseded=superseded)
        raise DamagedError("damaged (it is not a record of protection)")

    def describes(self, entries: Mapping[str, str]) -> bool:
        """Whether the record was written for a manifest with these entries."""
        return self.listing == _listing(entries)

    def to_bytes(self) -> bytes:
        return _container_of(vars(self), "record of protection")


def _listing(entries: Mapping[str, str]) -> str:
    return sha256_of(text_of({name: sha256 for name, sha256 in entries.items() if name != PROTECTION}))
