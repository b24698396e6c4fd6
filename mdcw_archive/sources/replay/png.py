"""Replay of a PNG's IDAT chunks. The plain bytes are the rows of the whole picture, unfiltered."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mdcw_archive.extent import Extent
from mdcw_archive.picture import Array
from mdcw_archive.sources.replay import idat
from mdcw_archive.sources.replay.compressor import Replayer, Shape
from mdcw_archive.sources.replay.deflate import STEP
from mdcw_archive.sources.stream import ByteStream, counted

_ADAM7 = ((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1))
PASSES = [(slice(top, None, down), slice(left, None, across)) for top, left, down, across in _ADAM7]
"""The rows and columns of each pass of Adam7 interlacing."""
_PERIOD = 8


class Png:
    """The Compressor of a PNG that is not interlaced. Too many or too few rows are refused."""

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        chunks = idat.Chunks(compressed)
        inflater = chunks.inflater()
        yield from idat.read_rows(inflater, shape)
        chunks.check_end(inflater)

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        return idat.Chunks(compressed).record([shape])

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        return _Replayer(corrections, shape)


class _Replayer:
    def __init__(self, corrections: bytes, shape: Shape) -> None:
        self._rows = idat.WholeRows(shape)
        self._writer = idat.ChunkWriter(ByteStream([corrections]))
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
        chunks, passes, band = idat.Chunks(compressed), _passes(shape), _band_rows(shape)
        readers = []
        inflater = chunks.inflater()
        for each in passes[:-1]:
            readers.append(idat.read_rows(inflater.copy(), each.shape, band // each.rows.step))
            for _ in idat.read_lines(inflater, each.shape):
                pass
        readers.append(idat.read_rows(inflater, passes[-1].shape, band // passes[-1].rows.step))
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
        chunks, passes, padding = idat.Chunks(compressed), _passes(shape), bytearray()
        if any(each.padding_mask for each in passes):
            inflater = chunks.inflater()
            for each in passes:
                size = each.shape.row_bytes
                for rows in idat.read_rows(inflater, each.shape):
                    padding.extend(last & each.padding_mask for last in rows[size - 1 :: size])
        return chunks.record(each.shape for each in passes) + counted(bytes(padding).rstrip(b"\0"))


class _InterlacedReplayer:
    def __init__(self, corrections: bytes, shape: Shape) -> None:
        fields = ByteStream([corrections])
        self._shape, self._whole_rows = shape, idat.WholeRows(shape)
        self._writer = idat.ChunkWriter(fields)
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
