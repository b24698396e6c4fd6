"""A cache of decoded arrays, bounded in bytes."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

from mdcw_archive.picture import Array


@dataclass
class _Shelf:
    """The arrays of a cache and of all its sections, the last used last."""

    entries: OrderedDict[Hashable, list[Array]] = field(default_factory=OrderedDict)
    size: int = 0
    turns: WeakValueDictionary[Hashable, threading.Lock] = field(default_factory=WeakValueDictionary)
    lock: threading.Lock = field(default_factory=threading.Lock)


@dataclass(frozen=True)
class Cache:
    """Keeps the arrays that were used last, up to a number of bytes. Threads may share it."""

    capacity: int
    _name: Hashable = None
    _shelf: _Shelf = field(default_factory=_Shelf)

    def section(self, name: Hashable) -> "Cache":
        """Give a cache with keys of its own, which shares this one's capacity."""
        return Cache(self.capacity, name, self._shelf)

    def turn(self, key: Hashable) -> AbstractContextManager[object]:
        """Give the lock to hold while making the arrays of a key, so that no other thread does so too."""
        with self._shelf.lock:
            return self._shelf.turns.setdefault((self._name, key), threading.Lock())

    def get(self, key: Hashable) -> list[Array] | None:
        """Give the arrays that are kept under a key. They cannot be written to."""
        shelf, key = self._shelf, (self._name, key)
        with shelf.lock:
            if key not in shelf.entries:
                return None
            shelf.entries.move_to_end(key)
            return shelf.entries[key]

    def put(self, key: Hashable, arrays: list[Array]) -> None:
        """Keep copies of some arrays, if they fit at all."""
        if not 0 < _size_of(arrays) <= self.capacity:
            return
        shelf, key, copies = self._shelf, (self._name, key), [array.copy() for array in arrays]
        for copy in copies:
            copy.flags.writeable = False
        with shelf.lock:
            shelf.size += _size_of(copies) - _size_of(shelf.entries.pop(key, []))
            shelf.entries[key] = copies
            while shelf.size > self.capacity:
                shelf.size -= _size_of(shelf.entries.popitem(last=False)[1])


def _size_of(arrays: list[Array]) -> int:
    return sum(array.nbytes for array in arrays)
