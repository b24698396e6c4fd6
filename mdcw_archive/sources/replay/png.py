"""Replay of a PNG's IDAT chunks, which hold a zlib stream of filtered lines.

The plain bytes are the rows of the whole picture, unfiltered.
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import ByteStream, Extent, Piece, counted, pack_lengths
from mdcw_archive.picture import Array
from mdcw_archive.sources.replay.compressor import NO_SHAPE, NotReplayable, Replayer, Shape
from mdcw_archive.sources.replay.deflate import STEP, ZLIB, Inflater, Zlib
from mdcw_archive.sources.replay.kernels.filters import filter_rows, unfilter_rows

_START = struct.Struct(">I4s")
_NAME = b"IDAT"
_CHECKSUM_BYTES = 4
_LAST_FILTER = 4
_ADAM7 = ((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1))
PASSES = [(slice(top, None, down), slice(left, None, across)) for top, left, down, across in _ADAM7]
"""The rows and columns of each pass of Adam7 interlacing."""
_PERIOD = 8


class SurplusData(NotReplayable):
    """A PNG's IDAT chunks hold more data than its picture needs."""


def _step(shape: Shape) -> int:
    """Return the distance in bytes to the pixel that a PNG filter takes for the left neighbour."""
    return max(shape.channels * shape.bits // 8, 1)


def _contents(chunks: Extent) -> Iterator[Piece]:
    offset = 0
    while offset < len(chunks):
        length, name = _START.unpack(chunks.read(offset, _START.size).ljust(_START.size))
        offset += _START.size
        end = offset + length
        if name != _NAME or end + _CHECKSUM_BYTES > len(chunks):
            raise NotReplayable("the PNG samples are not a run of whole IDAT chunks")
        checksum = crc32(_NAME)
        for at in range(offset, end, STEP):
            checksum = crc32(chunks.read(at, min(STEP, end - at)), checksum)
        if checksum != int.from_bytes(chunks.read(end, _CHECKSUM_BYTES)):
            raise NotReplayable("the PNG chunk IDAT fails its checksum")
        yield offset, length
        offset = end + _CHECKSUM_BYTES


class Chunks:
    """A run of IDAT chunks whose checksums are right."""

    def __init__(self, chunks: Extent) -> None:
        self._contents = list(_contents(chunks))
        self._stream = Extent(chunks, self._contents)

    def inflater(self) -> Inflater:
        return Inflater(self._stream, ZLIB)

    def check_end(self, inflater: Inflater) -> None:
        """Raise SurplusData if anything follows the last line. Readers accept a stream that lacks its end."""
        if inflater.take(1) or inflater.end not in (None, len(self._stream)):
            raise SurplusData("data follows the samples of a PNG")

    def record(self, passes: Iterable[Shape]) -> bytes:
        """Return the corrections of these chunks: their lengths, the row filters and the zlib stream."""
        filters = bytearray()

        def plain() -> Iterator[bytes]:
            inflater = self.inflater()
            for shape in passes:
                for lines in read_lines(inflater, shape):
                    filters.extend(lines[:: shape.row_bytes + 1])
                    yield lines
            self.check_end(inflater)
            yield from inflater.chunks()

        stream = Zlib().record_plain(self._stream, plain())
        lengths = pack_lengths([len(self._contents), *(length for _, length in self._contents)])
        return lengths + counted(bytes(filters)) + counted(stream)


def read_lines(inflater: Inflater, shape: Shape, count: int | None = None) -> Iterator[bytes]:
    """Yield the filtered lines of an interlace pass, ``count`` or a convenient number at a time."""
    size = shape.row_bytes + 1
    count = count or max(STEP // size, 1)
    for top in range(0, shape.height, count):
        wanted = size * min(count, shape.height - top)
        lines = inflater.take(wanted)
        if len(lines) < wanted:
            raise NotReplayable("the PNG has too few samples")
        if max(lines[::size]) > _LAST_FILTER:
            raise NotReplayable("a row of the PNG has an unknown filter")
        yield lines


def read_rows(inflater: Inflater, shape: Shape, count: int | None = None) -> Iterator[bytes]:
    """Yield the rows of a pass with their filters undone, as `read_lines` divides them."""
    rows = bytes(shape.row_bytes)
    for lines in read_lines(inflater, shape, count):
        rows = unfilter_rows(lines, rows[-shape.row_bytes :], _step(shape))
        yield rows


class ChunkWriter:
    """Makes a PNG's IDAT chunks again from its rows and the corrections, one interlace pass after another."""

    def __init__(self, fields: ByteStream) -> None:
        lengths = [fields.number() for _ in range(fields.number())]
        self._filters = fields.counted()
        if max(lengths, default=0) >> 32 or max(self._filters, default=0) > _LAST_FILTER:
            raise DamagedError("damaged (the corrections of a PNG name an impossible chunk or filter)")
        self._stream = Zlib().replayer(fields.counted(), NO_SHAPE)
        self._lengths = iter(lengths)
        self._left: int | None = None
        self._checksum = self._rows = 0
        self._shape, self._above = NO_SHAPE, b""

    def start_pass(self, shape: Shape) -> None:
        self._shape, self._above = shape, bytes(shape.row_bytes)

    def write(self, rows: bytes) -> bytes:
        """Filter and compress one or more whole rows, and return the bytes of the chunks so far."""
        first, size = self._rows, len(self._above)
        self._rows += len(rows) // size
        if self._rows > len(self._filters):
            raise DamagedError("damaged (the corrections of a PNG have too few filters)")
        lines = filter_rows(rows, self._above, self._filters[first : self._rows], _step(self._shape))
        self._above = rows[-size:]
        return self._framed(self._stream.feed(lines))

    def finish(self) -> bytes:
        rest = self._framed(self._stream.finish())
        if self._left is not None or self._rows < len(self._filters):
            raise DamagedError("damaged (the corrections of a PNG have chunks or filters to spare)")
        return rest

    def _framed(self, data: bytes) -> bytes:
        out: list[bytes | memoryview] = []
        view = memoryview(data)
        while True:
            if self._left is None:
                self._left, self._checksum = next(self._lengths, None), crc32(_NAME)
                if self._left is None:
                    break
                out.append(_START.pack(self._left, _NAME))
            piece, view = view[: self._left], view[self._left :]
            self._left -= len(piece)
            self._checksum = crc32(piece, self._checksum)
            out.append(piece)
            if self._left:
                break
            out.append(self._checksum.to_bytes(_CHECKSUM_BYTES))
            self._left = None
        if len(view):
            raise DamagedError("damaged (the corrections of a PNG have too few chunks)")
        return b"".join(out)


class WholeRows:
    """Regroups the plain bytes of a picture, however they are divided, into whole rows."""

    def __init__(self, shape: Shape) -> None:
        if not shape.row_bytes or (shape.bits * shape.channels not in (1, 2, 4) and shape.bits % 8):
            raise DamagedError("damaged (a raster has a shape that PNG cannot hold)")
        self._size, self._left = shape.row_bytes, shape.size
        self._held = b""

    def take(self, plain: bytes | memoryview) -> bytes:
        self._left -= len(plain)
        if self._left < 0:
            raise DamagedError("damaged (a PNG is given bytes beyond its last row)")
        data = self._held + plain if self._held else bytes(plain)
        whole = len(data) - len(data) % self._size
        self._held = data[whole:]
        return data[:whole]

    def check_end(self) -> None:
        if self._left:
            raise DamagedError("damaged (a PNG is given too few rows)")


class Png:
    """The Compressor of a PNG that is not interlaced. Too many or too few rows are refused."""

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        chunks = Chunks(compressed)
        inflater = chunks.inflater()
        yield from read_rows(inflater, shape)
        chunks.check_end(inflater)

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        return Chunks(compressed).record([shape])

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        return _Replayer(corrections, shape)


class _Replayer:
    def __init__(self, corrections: bytes, shape: Shape) -> None:
        self._rows = WholeRows(shape)
        self._writer = ChunkWriter(ByteStream([corrections]))
        self._writer.start_pass(shape)

    def feed(self, plain: bytes | memoryview) -> bytes:
        rows = self._rows.take(plain)
        return self._writer.write(rows) if rows else b""

    def finish(self) -> bytes:
        self._rows.check_end()
        return self._writer.finish()


@dataclass(frozen=True)
class _Pass:
    rows: slice
    columns: slice
    shape: Shape

    @property
    def padding_mask(self) -> int:
        """The bits of a row's last byte that hold no pixel."""
        return (1 << -self.shape.width * self.shape.channels * self.shape.bits % 8) - 1


def _passes(shape: Shape) -> list[_Pass]:
    """List the interlace passes that have pixels in a picture of this shape."""
    passes = []
    for rows, columns in PASSES:
        height, width = len(range(shape.height)[rows]), len(range(shape.width)[columns])
        if height and width:
            passes.append(_Pass(rows, columns, replace(shape, height=height, width=width)))
    return passes


def _pixels(rows: bytes, shape: Shape) -> Array:
    """Arrange rows by pixel. The last axis holds a pixel's bytes, or its bits if it has fewer than 8."""
    array, bits = np.frombuffer(rows, np.uint8).reshape(-1, shape.row_bytes), shape.channels * shape.bits
    if bits < 8:
        return np.unpackbits(array, axis=1, count=shape.width * bits).reshape(-1, shape.width, bits)
    return array.reshape(-1, shape.width, bits // 8)


def _rows(pixels: Array, shape: Shape) -> Array:
    """Pack pixels into rows of bytes, in a new array. It undoes `_pixels`."""
    rows = pixels.reshape(len(pixels), -1)
    return np.packbits(rows, axis=1) if shape.channels * shape.bits < 8 else rows.copy()


def _band_rows(shape: Shape) -> int:
    return _PERIOD * max(STEP // shape.row_bytes, 1)


class InterlacedPng:
    """The Compressor of a PNG with Adam7 interlacing."""

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        # Each pass has an inflater of its own, so that none is held whole.
        chunks, passes, band = Chunks(compressed), _passes(shape), _band_rows(shape)
        readers = []
        inflater = chunks.inflater()
        for each in passes[:-1]:
            readers.append(read_rows(inflater.copy(), each.shape, band // each.rows.step))
            for _ in read_lines(inflater, each.shape):
                pass
        readers.append(read_rows(inflater, passes[-1].shape, band // passes[-1].rows.step))
        pixel = _pixels(b"", shape).shape[2]
        for top in range(0, shape.height, band):
            pixels = np.empty((min(band, shape.height - top), shape.width, pixel), np.uint8)
            for each, reader in zip(passes, readers, strict=True):
                pixels[each.rows, each.columns] = _pixels(next(reader, b""), each.shape)
            yield _rows(pixels, shape).tobytes()
        chunks.check_end(inflater)

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        return _InterlacedReplayer(corrections, shape)

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        chunks, passes, padding = Chunks(compressed), _passes(shape), bytearray()
        if any(each.padding_mask for each in passes):
            inflater = chunks.inflater()
            for each in passes:
                size = each.shape.row_bytes
                for rows in read_rows(inflater, each.shape):
                    padding.extend(last & each.padding_mask for last in rows[size - 1 :: size])
        return chunks.record(each.shape for each in passes) + counted(bytes(padding).rstrip(b"\0"))


class _InterlacedReplayer:
    def __init__(self, corrections: bytes, shape: Shape) -> None:
        fields = ByteStream([corrections])
        self._shape, self._whole_rows = shape, WholeRows(shape)
        self._writer = ChunkWriter(fields)
        self._padding = ByteStream([fields.counted()])
        self._picture = bytearray()

    def feed(self, plain: bytes | memoryview) -> bytes:
        self._picture += self._whole_rows.take(plain)
        return b""

    def finish(self) -> bytes:
        self._whole_rows.check_end()
        out, size = [], _band_rows(self._shape) * self._shape.row_bytes
        for each in _passes(self._shape):
            self._writer.start_pass(each.shape)
            for at in range(0, len(self._picture), size):
                pixels = _pixels(bytes(self._picture[at : at + size]), self._shape)[each.rows, each.columns]
                if len(pixels):
                    rows = _rows(pixels, self._shape)
                    padding = self._padding.take(len(rows))
                    rows[: len(padding), -1] |= np.frombuffer(padding, np.uint8)
                    out.append(self._writer.write(rows.tobytes()))
        return b"".join([*out, self._writer.finish()])
