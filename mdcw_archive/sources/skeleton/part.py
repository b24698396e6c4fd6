"""What a container keeps of a file besides its samples: the skeleton and the corrections.

See formats/skeleton.md.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain

from mdcw_archive.compression import compress_chunks, decompress_chunks, lzma_for
from mdcw_archive.errors import DamagedError, TooNewError
from mdcw_archive.extent import CHUNK, IN_MEMORY, ByteStream, Extent, Piece, Store, counted, pack_lengths
from mdcw_archive.limits import MAX_METADATA
from mdcw_archive.sources.replay.compressor import COMPRESSORS
from mdcw_archive.sources.source import SourceFile, Wrapper, as_file

MAX_HOLES = 1 << 24
MAX_SIZE = 1 << 62
_ZEROS = MAX_SIZE
"""The offset from which on `_ZeroFilled` reads as zeros."""
_LEAST_READ = 1 << 12
"""A shorter read of zeros counts as this many bytes, as it takes about as long."""


def build(file: SourceFile, holes: Sequence[Piece], wrapper: Wrapper | None) -> Iterator[bytes]:
    """Yield the compressed skeleton of a file: the list of its holes, and then all bytes outside them."""
    numbers = [COMPRESSORS.index(wrapper.compressor), wrapper.start] if wrapper else [0]
    numbers.append(len(holes))
    kept, end = [], 0
    for offset, length in holes:
        numbers += [offset - end, length]
        kept.append((end, offset - end))
        end = offset + length
    numbers.append(file.size - end)
    kept.append((end, file.size - end))
    listed, rest = pack_lengths(numbers), Extent(file, kept)
    return compress_chunks(chain([listed], rest.chunks()), len(listed) + len(rest), lzma_for(rest))


class Skeleton:
    """A file's skeleton as it is read from a container. Its bytes can be taken once, in order."""

    def __init__(self, part: Extent) -> None:
        self._stream = stream = ByteStream(decompress_chunks(part, MAX_SIZE))
        number = stream.number()
        if number >= len(COMPRESSORS):
            raise TooNewError("too new (it uses an unknown compressor); upgrade mdcw-archive")
        self.wrapper = COMPRESSORS[number] if number else None
        self.wrapped_from = stream.number() if number else 0
        self.holes: list[Piece] = []
        count, end = stream.number(), 0
        for _ in range(min(count, MAX_HOLES)):
            self.holes.append((end + stream.number(), stream.number()))
            end = sum(self.holes[-1])
        self.size = end + stream.number()
        if count > MAX_HOLES or self.size >= MAX_SIZE or self.wrapped_from > self.size:
            raise DamagedError("damaged (the skeleton has an impossible size)")

    def take(self, count: int) -> Iterator[bytes]:
        """Yield the next bytes that lie outside the holes."""
        for start in range(0, count, CHUNK):
            yield self._stream.exactly(min(CHUNK, count - start))

    def check_end(self) -> None:
        if self._stream.take(1):
            raise DamagedError("damaged (the skeleton is longer than it should be)")

    @contextmanager
    def as_source(self) -> Iterator[SourceFile]:
        """Give the file with zeros in its holes, for its format's module to read the metadata from."""
        with tempfile.SpooledTemporaryFile(IN_MEMORY) as spool:
            pieces, end = [], 0
            for offset, length in [*self.holes, (self.size, 0)]:
                pieces += [(spool.tell(), offset - end), (_ZEROS, length)]
                spool.writelines(self.take(offset - end))
                end = offset + length
            yield SourceFile(as_file(Extent(_ZeroFilled(spool), pieces)), self.holes)


class _ZeroFilled(Store):
    """A skeleton's bytes, and zeros for its holes. A parser that reads too many zeros is stopped."""

    _zeros = 0

    def read(self, offset: int, length: int) -> bytes:
        if offset < _ZEROS:
            return super().read(offset, length)
        self._zeros += max(length, _LEAST_READ)
        if self._zeros > MAX_METADATA:
            raise DamagedError("damaged (the skeleton has a hole where its metadata should be)")
        return bytes(length)


@dataclass(frozen=True, slots=True, kw_only=True)
class SegmentCorrections:
    """What a strip or tile needs besides its samples to become the same bytes again."""

    missing_rows: int = 0
    """How many rows of padding a compressed tile leaves out at its end."""
    padding: bytes = b""
    """From each line, the bits that hold no sample of the page. Empty if all are 0."""
    surplus: bytes = b""
    """Plain bytes that a compressed segment holds after its last line."""
    replay: bytes = b""
    """The corrections of the segment's compressed stream."""

    def to_bytes(self) -> bytes:
        fields = map(counted, (self.padding, self.surplus, self.replay))
        return b"".join([pack_lengths([self.missing_rows]), *fields])

    @classmethod
    def read(cls, stream: ByteStream) -> SegmentCorrections:
        return cls(
            missing_rows=stream.number(),
            padding=stream.counted(),
            surplus=stream.counted(),
            replay=stream.counted(),
        )


NO_CORRECTIONS = SegmentCorrections()
