"""The user's cache of facts and thumbnails, in SQLite. Losing it, or any part of it, changes no result."""

import os
import sqlite3
import threading
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import islice
from typing import NamedTuple

from platformdirs import user_cache_dir

from mdcw_archive.version import __version__

MAX_BYTES = 512 << 20
BUSY_SECONDS = 2
_KEYS_AT_ONCE = 500
_FAULTS = (OSError, sqlite3.Error, UnicodeError, MemoryError)
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_ROW = "checksum, stamp, crc, value"
_LOCK = threading.Lock()
_SCHEMA = """
    PRAGMA auto_vacuum = FULL; PRAGMA synchronous = OFF; PRAGMA secure_delete = ON;
    CREATE TABLE IF NOT EXISTS entries (checksum, kind, stamp, crc, value);
    CREATE UNIQUE INDEX IF NOT EXISTS keys ON entries (checksum, kind, stamp);
"""


class Key(NamedTuple):
    """The key of a container in the cache. It changes whenever the container does."""

    checksum: str
    """Its SHA-256, as its archive's manifest lists it."""
    stamp: str
    """Its size and times, which change if it is damaged or replaced."""


def cache_path() -> str | None:
    """Give the database's path, or None if the user has turned the cache off."""
    folder = os.environ.get("MDCW_CACHE") or user_cache_dir("mdcw-archive", appauthor=False)
    return None if folder.lower() == "off" else os.path.join(folder, "cache.sqlite")


class UserCache:
    """A cache of one ``kind`` of value for each container. Threads may share it, and no method ever fails."""

    def __init__(self, kind: str) -> None:
        self._kind = f"{kind} {__version__}"

    def get(self, keys: Iterable[Key]) -> dict[Key, bytes]:
        """Give the values that are there and sound."""
        found = {}
        wanted = set(keys)
        checksums = iter(sorted({key.checksum for key in wanted}))
        with suppress(*_FAULTS), _connected(create=False) as database:
            while batch := list(islice(checksums, _KEYS_AT_ONCE)):
                marks = ",".join("?" * len(batch))
                query = f"SELECT {_ROW} FROM entries WHERE checksum IN ({marks}) AND kind = ?"
                for checksum, stamp, crc, value in database.execute(query, [*batch, self._kind]):
                    key = Key(checksum, stamp)
                    if key in wanted and isinstance(value, bytes) and crc == self._crc(key, value):
                        found[key] = value
        return found

    def put(self, values: Mapping[Key, bytes]) -> None:
        """Keep some values. If the cache has outgrown its bound, its older half goes."""
        if not values:
            return
        rows = [
            (key.checksum, self._kind, key.stamp, self._crc(key, each), each) for key, each in values.items()
        ]
        with suppress(*_FAULTS), _connected(create=True) as database:
            database.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, ?)", rows)
            database.commit()
            while os.path.getsize(cache_path() or "") > MAX_BYTES and _drop_older_half(database):
                database.commit()

    @staticmethod
    def purge(checksums: Iterable[str]) -> None:
        """Erase the values of every kind that are kept for some containers."""
        with suppress(*_FAULTS), _connected(create=False) as database:
            database.executemany("DELETE FROM entries WHERE checksum = ?", ((each,) for each in checksums))
            database.commit()

    def _crc(self, key: Key, value: bytes) -> int:
        """Compute the checksum of a row, as SQLite does not notice a changed byte within a value."""
        return zlib.crc32(value, zlib.crc32(f"{key.checksum} {key.stamp} {self._kind}".encode()))


@contextmanager
def _connected(*, create: bool) -> Iterator[sqlite3.Connection]:
    """Open the database. One that proves to be damaged is deleted, so that the next use starts anew."""
    path = cache_path()
    if path is None or not (create or os.path.exists(path)):
        raise FileNotFoundError
    os.makedirs(os.path.dirname(path), mode=0o700, exist_ok=True)
    # Closing any other handle of the file would release SQLite's locks, so threads take turns.
    with _LOCK:
        with suppress(FileExistsError):
            open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)).close()
        with closing(sqlite3.connect(path, timeout=BUSY_SECONDS)) as database:
            try:
                database.text_factory = lambda data: data.decode(errors="replace")
                database.executescript(_SCHEMA if create else "PRAGMA secure_delete = ON;")
                yield database
            except sqlite3.Error as error:
                if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
                    os.unlink(path)
                raise


def _drop_older_half(database: sqlite3.Connection) -> int:
    oldest = "SELECT rowid FROM entries ORDER BY rowid LIMIT (SELECT (COUNT(*) + 1) / 2 FROM entries)"
    return database.execute(f"DELETE FROM entries WHERE rowid IN ({oldest})").rowcount
