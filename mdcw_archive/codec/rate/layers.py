"""The layers of a stream: interleaving the units so that every prefix has an even quality, and finding one
unit's bytes again without reading the others."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from mdcw_archive.codec.layout import MANY_UNITS, CodedPicture
from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import MAX_NUMBER_BYTES, Extent, Piece, Store, pack_lengths, tabulate, unpack_lengths
from mdcw_archive.picture import Array

LAYER_BYTES_PER_UNIT = 24
LAYER_GROWTH = 0.02
"""To be worth its table, a layer has at least these bytes for each unit and this share of those before it."""
FEW_LAYERS = (0.003, 0.015, 0.05, 0.12, 0.25, 0.43, 0.68)
"""The shares of a stream at which its layers end, where they must be few: each costs a distant reader two
requests. The price is that a cut in a late layer leaves the first pages much better than the last."""
BATCH = 1 << 22
"""The most bytes of units that are read together. In each layer neighbours lie side by side."""
USUAL_NUMBER_BYTES = 3
LEAST_INDEXED = 1 << 20
"""A shorter stream is not worth the two or three hundred bytes of an index."""
MAX_INDEX = 1 << 12


@dataclass(frozen=True)
class UnitStream:
    """Where the coded bytes of one unit lie, and how its error falls along them."""

    piece: Piece
    complete: bool
    error: float
    """The squared error with nothing decoded, relative to the square of the peak."""
    marks: dict[int, tuple[int, float]]
    """For each tick: the bytes used by its end, and the error that it removed."""


def interleave(
    store: Store, units: list[UnitStream], *, few: bool = False
) -> tuple[Extent, list[tuple[int, float]], list[int]]:
    """Join the units' streams in layers, which are as many as pay, or else ``few``.

    Return the stream, the error that is left at points along it, and the tick that ends at each point.
    """
    ticks = sorted({tick for unit in units for tick in unit.marks}, reverse=True)
    ends, written = [0] * len(units), [0] * len(units)
    pieces: list[Piece] = []
    points, ended = [(0, 0.0)], [max(ticks, default=0) + 1]
    size, removed, total = 0, [0.0] * len(units), sum(unit.piece[1] for unit in units)
    for tick in ticks:
        for index, unit in enumerate(units):
            if tick in unit.marks:
                ends[index] = unit.marks[tick][0]
                removed[index] += unit.marks[tick][1]
        if len(units) == 1:
            size = ends[0]
        else:
            ends = [
                unit.piece[1] if tick == ticks[-1] else min(end, unit.piece[1])
                for unit, end in zip(units, ends, strict=True)
            ]
            enough = max(LAYER_BYTES_PER_UNIT * len(units), LAYER_GROWTH * size)
            if few:
                shares = (share for share in FEW_LAYERS if share * total > sum(written))
                enough = next(shares, 2) * total - sum(written)
            if sum(ends) - sum(written) < enough and tick != ticks[-1]:
                continue
            layer = [
                (unit.piece[0] + start, end - start)
                for unit, start, end in zip(units, written, ends, strict=True)
            ]
            layer = tabulate(store, layer)
            pieces += layer
            size += sum(length for _, length in layer)
            if few:  # The quality is far from a straight line within so long a layer.
                stops = np.subtract(ends, written).cumsum()
                points += zip((size - stops[-1] + stops[:-1]).tolist(), removed, strict=False)
                ended += ended[-1:] * (len(units) - 1)
                removed = removed[-1:]
            written = list(ends)
        points.append((size, sum(removed)))
        ended.append(tick)
        removed = [0.0] * len(units)
    stream = Extent(store, [units[0].piece] if len(units) == 1 else pieces)
    return stream, _errors_left(units, points), ended


def _errors_left(units: list[UnitStream], removed: list[tuple[int, float]]) -> list[tuple[int, float]]:
    """Turn the error that each point removes into the error left there. Summing backwards keeps precision."""
    left = sum(max(unit.error - sum(gain for _, gain in unit.marks.values()), 0.0) for unit in units)
    points = []
    for size, gain in reversed(removed):
        points.append((size, max(left, 0.0)))
        left += gain
    return points[::-1]


def _lengths(data: bytes, count: int) -> tuple[Array, int] | None:
    """Parse a table of LEB128 numbers, and give its size too. None if it is not all there."""
    digits = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(digits < 0x80)[:count] + 1
    sizes = np.diff(ends, prepend=0)
    if sizes.max(initial=0) > MAX_NUMBER_BYTES or (
        len(ends) < count and len(data) >= MAX_NUMBER_BYTES * count
    ):
        raise DamagedError("damaged (a number in a table is too large)")
    if len(ends) < count:
        return None
    size, starts = int(ends[-1]), ends - sizes
    shifts = 7 * (np.arange(size) - np.repeat(starts, sizes))
    return np.add.reduceat((digits[:size] & 0x7F).astype(np.int64) << shifts, starts), size


class UnitStreams:
    """Reads the bytes of single units out of a stream of layers, which may be cut. Threads may share it."""

    def __init__(self, stream: Extent, units: int, index: Extent | None = None) -> None:
        self._stream, self._units, self._index = stream, units, index
        self._lock = threading.Lock()
        self._found: Array | None = None

    def read(self, units: Sequence[int]) -> Iterator[bytes]:
        """Yield the stream of each of some units."""
        if self._units == 1:
            yield from (self._stream.gather([(0, len(self._stream))])[0] for _ in units)
            return
        batch: list[int] = []
        size = 0
        for unit in units:
            batch.append(unit)
            size += int((self._bounds[:, unit + 1] - self._bounds[:, unit]).sum())
            if size >= BATCH:
                yield from self._gather(batch)
                batch, size = [], 0
        if batch:
            yield from self._gather(batch)

    def layer_sizes(self) -> list[int]:
        sizes: list[int] = np.diff(self._bounds[:, -1], prepend=0).tolist()
        return sizes

    def _gather(self, units: list[int]) -> list[bytes]:
        starts, stops = self._bounds[:, units].T, self._bounds[:, np.add(units, 1)].T
        filled = stops > starts
        pieces = list(zip(starts[filled].tolist(), (stops - starts)[filled].tolist(), strict=True))
        data = self._stream.gather(pieces)
        return [b"".join(data[first:stop]) for first, stop in pairwise([0, *filled.sum(axis=1).cumsum()])]

    @property
    def _bounds(self) -> Array:
        """For each layer, where the piece of each unit starts, and where the last one ends."""
        with self._lock:
            if self._found is None:
                self._found = np.array(list(self._layers()), np.int64).reshape(-1, self._units + 1)
            return self._found

    def _layers(self) -> Iterator[Array]:
        offset, end = 0, len(self._stream)
        starts = self._indexed_starts()
        while table := _lengths(starts.pop(offset, b""), self._units) or self._table(offset):
            lengths, size = table
            # Summed as floats, which cannot wrap round, and are exact for any length that a file has.
            bounds = np.minimum(np.append(offset + size, lengths).cumsum(dtype=np.float64), end)
            yield bounds.astype(np.int64)
            offset = int(bounds[-1])

    def _indexed_starts(self) -> dict[int, bytes]:
        """Read the tables of all layers at once, by the index. Without it, each is found only from the one
        before."""
        sizes = unpack_lengths(self._index.read(0, MAX_INDEX)) if self._index else []
        offsets = list(accumulate(sizes, initial=0))[:-1]
        most = USUAL_NUMBER_BYTES * self._units
        pieces = [(offset, min(size, most)) for offset, size in zip(offsets, sizes, strict=True)]
        return dict(zip(offsets, self._stream.gather(pieces), strict=True))

    def _table(self, offset: int) -> tuple[Array, int] | None:
        for width in (USUAL_NUMBER_BYTES, MAX_NUMBER_BYTES):
            if table := _lengths(self._stream.read(offset, width * self._units), self._units):
                return table
        return None


def layer_index(coded: CodedPicture) -> bytes:
    """Make the index of a stream's layers, which is empty where it would not pay."""
    units = coded.layout.units
    if units < MANY_UNITS or len(coded.stream) < LEAST_INDEXED:
        return b""
    return pack_lengths(UnitStreams(coded.stream, units).layer_sizes())
