"""A cache of decoded arrays, bounded in bytes."""

import threading
from collections import OrderedDict
from collections.abc import Hashable

from mdcw_archive.picture import Array


class Cache:
    """Keeps the arrays that were used last, up to a number of bytes. Threads may share it."""

    def __init__(self, capacity: int) -> None:
        self.capacity, self._size = capacity, 0
        self._entries: OrderedDict[Hashable, list[Array]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> list[Array] | None:
        """Give the arrays that are kept under a key. They cannot be written to."""
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key]

    def put(self, key: Hashable, arrays: list[Array]) -> None:
        """Keep copies of some arrays, if they fit at all."""
        if not 0 < _size_of(arrays) <= self.capacity:
            return
        copies = [array.copy() for array in arrays]
        for copy in copies:
            copy.flags.writeable = False
        with self._lock:
            self._size += _size_of(copies) - _size_of(self._entries.pop(key, []))
            self._entries[key] = copies
            while self._size > self.capacity:
                self._size -= _size_of(self._entries.popitem(last=False)[1])


def _size_of(arrays: list[Array]) -> int:
    return sum(array.nbytes for array in arrays)
