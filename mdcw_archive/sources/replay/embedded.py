"""Replay of a file that has many compressed streams in it, such as HDF5's chunks or DICOM's frames.

Its plain bytes are the same file with each stream expanded where it lies. See formats/replay-embedded.md.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import cache
from itertools import accumulate, pairwise

import numpy as np

from mdcw_archive.errors import DamagedError, TooNewError
from mdcw_archive.extent import ByteStream, Extent, Piece, counted, pack_lengths
from mdcw_archive.limits import MAX_WHOLE_STREAM
from mdcw_archive.sources.replay.compressor import (
    COMPRESSORS,
    NO_SHAPE,
    NotReplayable,
    Replayer,
    Shape,
    WholeReplayer,
    compressor,
)

_INNER = ("none", "zlib", "lossless_jpeg", "dicom_rle")
"""The compressors that an embedded stream may have."""


@dataclass(frozen=True, slots=True, kw_only=True)
class EmbeddedStream:
    """One compressed stream within a file."""

    pieces: Sequence[Piece]
    """Where it lies. There are several if headers interrupt it, as those of DICOM's fragments do."""
    compressor: str
    plain_length: int
    shape: Shape = NO_SHAPE
    shuffle: int = 0
    """If not 0, the size of the elements whose bytes were sorted into planes before compression."""

    @property
    def start(self) -> int:
        return self.pieces[0][0]

    @property
    def end(self) -> int:
        return sum(self.pieces[-1])


class Embedded:
    """The Compressor of a file with embedded streams. To expand or record, it must be told where they are."""

    def __init__(self, streams: Iterable[EmbeddedStream] = ()) -> None:
        self._streams = sorted(streams, key=lambda stream: stream.start)
        self._ends = [stream.end for stream in self._streams]
        growths = (each.plain_length - (each.end - each.start) for each in self._streams)
        self._shifts = list(accumulate(growths, initial=0))

    def plain_offset(self, offset: int) -> int:
        """Return where a stream's start, or a byte outside the streams, lies once they are expanded."""
        return offset + self._shifts[bisect_right(self._ends, offset)]

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        end = 0
        for stream in self._streams:
            if stream.start < end or stream.end > len(compressed):
                raise NotReplayable("compressed streams overlap, or lie outside the file")
            yield from compressed.part(end, stream.start - end).chunks()
            chunks = _expanded(Extent(compressed, stream.pieces), stream)
            yield from [_unshuffled(b"".join(chunks), stream.shuffle)] if stream.shuffle else chunks
            end = stream.end
        yield from compressed.part(end, len(compressed) - end).chunks()

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        fields, end, method = [pack_lengths([len(self._streams)])], 0, cache(compressor)
        for stream in self._streams:
            number, data = COMPRESSORS.index(stream.compressor), Extent(compressed, stream.pieces)
            sizes = stream.start - end, stream.plain_length, stream.shuffle, number, *astuple(stream.shape)
            fields.append(pack_lengths([*sizes, len(stream.pieces) - 1]))
            for (offset, length), (following, _) in pairwise(stream.pieces):
                between = compressed.read(offset + length, following - offset - length)
                fields.append(pack_lengths([length]) + counted(between))
            fields.append(counted(method(stream.compressor).record(data, stream.shape) if number else b""))
            end = stream.end
        return b"".join(fields)

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        return _FileReplayer(ByteStream([corrections]))


def _expanded(data: Extent, stream: EmbeddedStream) -> Iterator[bytes]:
    """Yield a stream's plain bytes, which must be as many as the file's header says."""
    if stream.shuffle and stream.plain_length > MAX_WHOLE_STREAM:
        raise NotReplayable("a shuffled stream is too long")
    is_plain, left = stream.compressor == "none", stream.plain_length
    for chunk in data.chunks() if is_plain else compressor(stream.compressor).expand(data, stream.shape):
        if (left := left - len(chunk)) < 0:
            break
        yield chunk
    if left:
        raise NotReplayable("a compressed stream does not have the size that the file states")


def _unshuffled(data: bytes, size: int) -> bytes:
    """Undo HDF5's shuffle filter. Bytes that make no whole element stay at the end."""
    count = len(data) // size
    planes = np.frombuffer(data, np.uint8, count * size).reshape(size, count)
    return np.stack(list(planes), axis=1).tobytes() + data[count * size :]


def _shuffled(data: bytes, size: int) -> bytes:
    count = len(data) // size
    return np.frombuffer(data, np.uint8, count * size).reshape(count, size).T.tobytes() + data[count * size :]


class _StreamReplayer:
    """Makes one embedded stream, with the bytes before it and those that interrupt it."""

    def __init__(self, fields: ByteStream) -> None:
        self._gap, self._left, size, number = (fields.number() for _ in range(4))
        shape = Shape(*(fields.number() for _ in range(4)))
        self._interruptions = [(fields.number(), fields.counted()) for _ in range(fields.number())][::-1]
        if number >= len(COMPRESSORS):
            raise TooNewError("too new (it uses an unknown compressor); upgrade mdcw-archive")
        if COMPRESSORS[number] not in _INNER or size > self._left:
            raise DamagedError("damaged (an embedded stream has an impossible compressor or shuffle)")
        corrections = fields.counted()
        self._shuffler = WholeReplayer(self._left, lambda data: _shuffled(data, size)) if size else None
        self._encoder = compressor(COMPRESSORS[number]).replayer(corrections, shape) if number else None
        self._written = 0

    @property
    def wanted(self) -> int:
        """How many more plain bytes of the file it takes."""
        return self._gap + self._left

    def feed(self, plain: memoryview) -> bytes:
        """Take up to ``wanted`` bytes. The last of them complete the stream."""
        before, data = bytes(plain[: self._gap]), bytes(plain[self._gap :])
        self._gap, self._left = self._gap - len(before), self._left - len(data)
        if self._gap:
            return before
        for step in filter(None, (self._shuffler, self._encoder)):
            data = step.feed(data) + (b"" if self.wanted else step.finish())
        out = [before]
        while self._interruptions and self._written + len(data) >= self._interruptions[-1][0]:
            length, between = self._interruptions.pop()
            out += [data[: length - self._written], between]
            data, self._written = data[length - self._written :], 0
        self._written += len(data)
        if self._interruptions and not self.wanted:
            raise DamagedError("damaged (an embedded stream ends before its last fragment)")
        return b"".join([*out, data])


class _FileReplayer:
    def __init__(self, fields: ByteStream) -> None:
        self._streams = (_StreamReplayer(fields) for _ in range(fields.number()))
        self._stream = next(self._streams, None)

    def feed(self, plain: bytes | memoryview) -> bytes:
        rest, out = memoryview(plain), []
        while stream := self._stream:
            taken, rest = rest[: stream.wanted], rest[stream.wanted :]
            out.append(stream.feed(taken))
            if stream.wanted:
                break
            self._stream = next(self._streams, None)
        return b"".join([*out, rest])

    def finish(self) -> bytes:
        rest = self.feed(b"")
        if self._stream:
            raise DamagedError("damaged (a file ends before its embedded streams do)")
        return rest
