"""Reading bytes, by range or in sequence, from memory, a file or a URL, and tables of their lengths."""

from __future__ import annotations

import hashlib
import io
import re
import threading
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, islice
from typing import IO, Protocol

from mdcw_archive.errors import CutShortError, DamagedError

CHUNK = 1 << 20
IN_MEMORY = 32 << 20
"""The most bytes that a temporary file holds in memory before it goes to the disk."""
MAX_NUMBER_BYTES = 9
_LAST_BYTE = re.compile(rb"[\x00-\x7f]")
Piece = tuple[int, int]
"""An offset and a length."""


class Readable(Protocol):
    """Bytes that are read by position from any thread, be they in memory, on a disk or at a URL.

    A subclass needs only ``read``. One that is slow to answer also overrides the other two.
    """

    def read(self, offset: int, length: int) -> bytes: ...

    def gather(self, pieces: Sequence[Piece]) -> list[bytes]:
        """Read many pieces."""
        return [self.read(*piece) for piece in pieces]

    def prefetch(self, stop: int) -> None:
        """Take note that all bytes up to an offset are about to be read."""
        return


class Store(Readable):
    """A seekable binary file that threads may read by position and append to."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._lock = threading.Lock()

    def read(self, offset: int, length: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            data = self._file.read(length)
            while len(data) < length and (more := self._file.read(length - len(data))):  # unbuffered files
                data += more
        if len(data) < length:
            raise CutShortError("became shorter while it was read")
        return data

    def append(self, data: bytes) -> Piece:
        """Write at the end of the file, and return where the bytes lie."""
        with self._lock:
            offset = self._file.seek(0, io.SEEK_END)
            self._file.write(data)
        return offset, len(data)

    def whole(self) -> Extent:
        """Return the whole file, as long as it is now."""
        with self._lock:
            return Extent(self, [(0, self._file.seek(0, io.SEEK_END))])


class Extent(Readable):
    """A sequence of bytes that need not fit in memory: some ranges of a Readable, joined end to end."""

    def __init__(self, store: Readable, pieces: Iterable[Piece]) -> None:
        self._store = store
        self._pieces = [piece for piece in pieces if piece[1]]
        self._starts = [0, *accumulate(length for _, length in self._pieces)]

    @classmethod
    def of(cls, data: bytes) -> Extent:
        return Store(io.BytesIO(data)).whole()

    def __len__(self) -> int:
        return self._starts[-1]

    def __add__(self, other: Extent) -> Extent:
        """Join two extents of the same Readable."""
        return Extent(self._store, self._pieces + other._pieces)

    def _locate(self, offset: int, length: int) -> Iterator[Piece]:
        end = min(offset + length, len(self))
        index = bisect_right(self._starts, offset) - 1
        while offset < end:
            size = min(end, self._starts[index + 1]) - offset
            yield self._pieces[index][0] + offset - self._starts[index], size
            offset += size
            index += 1

    def part(self, offset: int, length: int) -> Extent:
        """Return a range of this extent without reading it. Like a slice, it ends early where this does."""
        return Extent(self._store, self._locate(offset, length))

    def read(self, offset: int = 0, length: int | None = None) -> bytes:
        pieces = self._locate(offset, len(self) if length is None else length)
        return b"".join(self._store.read(*piece) for piece in pieces)

    def gather(self, pieces: Sequence[Piece]) -> list[bytes]:
        """Read many pieces in one go. Like slices, they end early where the extent does."""
        located = [list(self._locate(*piece)) for piece in pieces]
        data = iter(self._store.gather([piece for each in located for piece in each]))
        return [b"".join(islice(data, len(each))) for each in located]

    def prefetch(self, stop: int) -> None:
        """Say that the bytes up to an offset are about to be read, so that a server is asked only once."""
        self._store.prefetch(max(map(sum, self._locate(0, stop)), default=0))

    def chunks(self) -> Iterator[bytes]:
        for offset in range(0, len(self), CHUNK):
            yield self.read(offset, CHUNK)

    def sha256(self) -> str:
        digest = hashlib.sha256()
        for chunk in self.chunks():
            digest.update(chunk)
        return digest.hexdigest()


def pack_lengths(lengths: Iterable[int]) -> bytes:
    """Encode numbers as LEB128. Tables hold up to millions of them, too many for a `construct` array."""
    out = bytearray()
    for length in lengths:
        while length > 0x7F:
            out.append(length & 0x7F | 0x80)
            length >>= 7
        out.append(length)
    return bytes(out)


def unpack_lengths(data: bytes) -> list[int]:
    """Decode LEB128 numbers. An unfinished last one is ignored."""
    lengths = []
    length = shift = 0
    for byte in data:
        length |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            lengths.append(length)
            length = shift = 0
        elif shift >= 7 * MAX_NUMBER_BYTES:
            raise DamagedError("damaged (a number in a table is too large)")
    return lengths


def read_table(extent: Extent, offset: int, count: int) -> tuple[list[Piece], int] | None:
    """Read a table of ``count`` lengths, and locate the pieces that follow it.

    Also returns where they end, or None if the table is cut short.
    """
    data = extent.read(offset, MAX_NUMBER_BYTES * count)
    last = next(islice(_LAST_BYTE.finditer(data), max(count - 1, 0), None), None)
    size = last.end() if last else len(data)
    lengths, offset = unpack_lengths(data[:size]), offset + size
    if len(lengths) < count:
        return None
    starts = list(accumulate(lengths, initial=offset))
    return list(zip(starts, lengths, strict=False)), starts[-1]


def tabulate(store: Store, pieces: list[Piece]) -> list[Piece]:
    """Append a table of the pieces' lengths to a store, and return it followed by the pieces."""
    return [store.append(pack_lengths(length for _, length in pieces)), *pieces]


class ByteStream:
    """A reader of bytes in sequence, from an iterable of chunks."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)
        self._held = memoryview(b"")

    def take(self, count: int) -> bytes:
        """Give the next bytes. There are fewer only at the end."""
        pieces = []
        while count > len(self._held):
            pieces.append(self._held)
            count -= len(self._held)
            chunk = next(self._chunks, None)
            self._held = memoryview(b"" if chunk is None else chunk)
            if chunk is None:
                break
        pieces.append(self._held[:count])
        self._held = self._held[count:]
        return b"".join(pieces)

    def exactly(self, count: int) -> bytes:
        data = self.take(count)
        if len(data) < count:
            raise DamagedError("damaged (the skeleton or its corrections end early)")
        return data

    def number(self) -> int:
        """Read one LEB128 number."""
        value = 0
        for shift in range(0, 7 * MAX_NUMBER_BYTES, 7):
            (byte,) = self.exactly(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise DamagedError("damaged (a number in a table is too large)")

    def counted(self) -> bytes:
        """Read a length, and then that many bytes."""
        return self.exactly(self.number())


def counted(data: bytes) -> bytes:
    """Put the length of some bytes before them, for `ByteStream.counted` to read."""
    return pack_lengths([len(data)]) + data
