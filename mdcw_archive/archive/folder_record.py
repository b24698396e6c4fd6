"""The modes and times of an archive's folders. They lie in one stored container at its root.

The archive's own folders cannot carry them, as every write changes a folder's time, and most copies do.
"""

import hashlib
import io
import json
import os
import stat
from collections.abc import Mapping
from typing import NamedTuple

from mdcw_archive.archive.destination import Destination
from mdcw_archive.archive.manifest import announce, vouched_for
from mdcw_archive.archive.names import FOLDERS, SUFFIX, normal, respellings
from mdcw_archive.archive.safe_write import safe_write
from mdcw_archive.archive.scan import Scan
from mdcw_archive.container.header import Header, Settings, SourceRecord
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.stored import StoredPayload, store, stored_bytes
from mdcw_archive.container.writing import serialise
from mdcw_archive.errors import DamagedError, MdcwError
from mdcw_archive.extent import Extent, Store
from mdcw_archive.limits import MAX_METADATA
from mdcw_archive.results import failure
from mdcw_archive.storage import open_bytes


class Attributes(NamedTuple):
    mode: int
    mtime_ns: int

    @classmethod
    def of(cls, folder: str) -> "Attributes":
        status = os.stat(folder)
        return cls(stat.S_IMODE(status.st_mode), status.st_mtime_ns)


Record = dict[str, Attributes]
"""By each folder's path below the root, which is itself the empty string."""


def look_up(record: Record, name: str) -> Attributes | None:
    """Find a folder, however a copy of the archive spells its accents."""
    return next((record[each] for each in (name, *respellings(name)) if each in record), None)


def record_bytes(record: Mapping[str, Attributes]) -> bytes:
    text = json.dumps(record, sort_keys=True, separators=(",", ":")).encode()
    source = SourceRecord(len(text), hashlib.sha256(text).digest(), 0, 0o644)
    header = Header(settings=Settings(), source=source, payload=StoredPayload("record of folders"))
    return b"".join(serialise(store(Extent.of(text), header, {}, Store(io.BytesIO()))))


def read_record(path: str, listed: str | None) -> Record:
    """Read and check a record. ``listed`` is its checksum in the manifest."""
    with open_bytes(path) as file:
        opened = open_container(file)
        source, salvage = opened.header.source, opened.salvage()
        if salvage.fault:
            raise salvage.fault
        if not vouched_for(path, hashlib.sha256(file.read()).hexdigest(), listed):
            raise DamagedError("damaged (it is not the record of folders that the manifest lists)")
        fits = source and source.size <= MAX_METADATA and isinstance(opened.header.payload, StoredPayload)
        text = b"".join(stored_bytes(salvage.container)) if fits else b""
    try:
        record = {name: Attributes(*values) for name, values in json.loads(text).items()}
        if all(type(value) is int for values in record.values() for value in values):
            return record
    except (ValueError, TypeError, AttributeError, RecursionError):
        pass
    raise DamagedError("damaged (it is not a record of folders)")


def recorded_folders(scan: Scan) -> Record:
    """Return what is recorded of an argument's folders, by their names relative to it.

    A record that cannot be read joins the scan's faults. A recorded folder that is absent joins its folders,
    as object stores and some copying tools drop the empty ones.
    """
    records = [
        (item.path, item.listed, os.path.dirname(item.name), "") for item in scan.records if not item.extra
    ]
    real = os.path.realpath(scan.path)
    for root in scan.roots if scan.is_folder else ():
        if real.startswith(os.path.join(root, "")) and os.path.exists(os.path.join(root, FOLDERS)):
            records.insert(0, (os.path.join(root, FOLDERS), None, "", os.path.relpath(real, root)))
    found: Record = {}
    for path, listed, root, part in records:
        try:
            record = read_record(path, listed)
        except (OSError, MdcwError) as error:
            scan.faults.append(failure(path, error))
            continue
        below = os.path.join(root, "")
        scan.folders += _absent(scan, record, below, os.path.join(part, ""))
        for name in (root, *(name for name in scan.folders if name.startswith(below))):
            if known := look_up(record, os.path.join(part, name[len(below) :]).rstrip(os.sep)):
                found[name] = known
    return found


def _absent(scan: Scan, record: Record, below: str, part: str) -> list[str]:
    """List, parents first, the folders of a record that lie in ``part`` of it and not in the scan."""
    spelt = {normal(name): name for name in ("", *scan.folders)}
    files = {normal(item.name.removesuffix(SUFFIX)) for item in scan.items}
    absent = []
    for name in sorted(name for name in record if name.startswith(part)):
        parent, last = os.path.split(path := below + name[len(part) :])
        is_plain = last not in ("", os.curdir, os.pardir) and "\0" not in last
        if is_plain and normal(parent) in spelt and normal(path) not in spelt and normal(path) not in files:
            absent.append(spelt.setdefault(normal(path), os.path.join(spelt[normal(parent)], last)))
    return absent


class RecordKeeper:
    """Brings the records of the archives that a run has locked up to date."""

    def __init__(self, destination: Destination) -> None:
        self._destination = destination
        self._records: dict[str, Record] = {}
        self.damaged: dict[str, Exception] = {}
        """The records that cannot be read, by path."""

    def _place(self, folder: str) -> tuple[Record, str]:
        owner = self._destination.owner(folder)
        if not owner:
            return {}, ""
        path = os.path.join(owner.root, FOLDERS)
        if path not in self._records:
            self._records[path] = {}
            try:
                self._records[path] = read_record(path, owner.listed(FOLDERS))
            except FileNotFoundError:
                pass
            except (OSError, MdcwError) as error:
                self.damaged[path] = error
        return self._records[path], owner.name_of(os.path.join(os.path.realpath(folder), "")).rstrip(os.sep)

    def get(self, folder: str) -> Attributes | None:
        """Return what is recorded for a folder of an archive."""
        return look_up(*self._place(folder))

    def put(self, folder: str, attributes: Attributes) -> None:
        record, name = self._place(folder)
        record[name] = attributes

    def drop(self, folder: str) -> None:
        record, name = self._place(folder)
        for spelling in (name, *respellings(name)):
            record.pop(spelling, None)

    def save(self) -> None:
        """Write the records that have changed, except those in ``damaged``."""
        for path, record in self._records.items():
            if path in self.damaged or not record:
                continue
            data = record_bytes(record)
            sha256 = hashlib.sha256(data).hexdigest()
            if not _holds(path, data):
                announce(path, sha256)
                with safe_write(path) as draft:
                    draft.file.write(data)
            self._destination.record(path, sha256)


def _holds(path: str, data: bytes) -> bool:
    try:
        with open_bytes(path) as file:
            return len(file) == len(data) and file.read() == data
    except (OSError, MdcwError):
        return False
