"""Runs: the pieces of a container's parts and stream that each have a checksum, and reading through them."""

from __future__ import annotations

import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from mdcw_archive.errors import CutShortError, DamagedError
from mdcw_archive.extent import CHUNK, Extent, Piece, Readable

CRC_SIZE = 4
SHORTEST, LONGEST = 1 << 10, 1 << 13
"""The lengths of runs. A picture's stream starts with short ones, so that early damage leaves a picture."""


@dataclass(frozen=True)
class Division:
    """Where the runs of ``length`` bytes start: at the listed offsets, and then at every ``step``."""

    length: int
    starts: Sequence[int]
    step: int

    def __len__(self) -> int:
        return bisect_left(self.starts, self.length) + max(self.length - self.starts[-1] - 1, 0) // self.step

    def start_of(self, index: int) -> int:
        """Give the offset of a run, or the length for an index past the last."""
        beyond = index - len(self.starts) + 1
        return min(self.starts[-1] + beyond * self.step if beyond > 0 else self.starts[index], self.length)

    def span(self, runs: range) -> Piece:
        """Give the offset and the length of some neighbouring runs together."""
        start = self.start_of(runs.start)
        return start, self.start_of(runs.stop) - start

    def run(self, index: int) -> Piece:
        return self.span(range(index, index + 1))

    def covering(self, start: int, stop: int) -> range:
        """Give the indices of the runs that hold any of these bytes."""
        stop = min(stop, self.length)
        return range(self._index_at(start), self._index_at(stop - 1) + 1) if start < stop else range(0)

    def _index_at(self, offset: int) -> int:
        return bisect_right(self.starts, offset) - 1 + max(offset - self.starts[-1], 0) // self.step

    def batches(self, indices: range) -> Iterator[range]:
        """Group neighbouring runs, so that many short ones take one read."""
        first = indices.start
        while first < indices.stop:
            start = self.start_of(first)
            stop = min(max(self._index_at(start + CHUNK), first + 1), indices.stop)
            yield range(first, stop)
            first = stop

    def checks(self, region: Extent, batch: range) -> bytes:
        """Compute the checksums of some neighbouring runs."""
        if len(batch) == 1:  # it may be too long for memory
            return _crc(region.part(*self.span(batch))).to_bytes(CRC_SIZE, "little")
        return self.checks_of(region.read(*self.span(batch)), batch)

    def checks_of(self, data: bytes, batch: range) -> bytes:
        """Compute the checksums of some neighbouring runs from their bytes."""
        view, first = memoryview(data), self.start_of(batch.start)
        return b"".join(
            zlib.crc32(view[start - first : start - first + length]).to_bytes(CRC_SIZE, "little")
            for start, length in map(self.run, batch)
        )


def _crc(extent: Extent) -> int:
    value = 0
    for chunk in extent.chunks():
        value = zlib.crc32(chunk, value)
    return value


@cache
def _growing(longest: int) -> tuple[int, ...]:
    starts = [0]
    while starts[-1] // 2 < longest:
        starts.append(starts[-1] + max(starts[-1] // 2, SHORTEST))
    return tuple(starts)


def growing_runs(length: int, longest: int) -> Division:
    """Divide a stream into runs that grow from SHORTEST up to ``longest``."""
    return Division(length, _growing(longest), longest)


@dataclass(frozen=True, slots=True)
class Run:
    """Bytes of a file that have a checksum of their own."""

    offset: int
    length: int
    crc: int


@dataclass(frozen=True, kw_only=True)
class Region(Readable):
    """A part or the stream as it lies in a file. Reading it checks every run that the read touches."""

    data: Extent
    """The unchecked bytes. They are fewer than the division says if the file is cut short."""
    offset: int
    """Where it starts in the file."""
    division: Division
    checks: bytes
    name: str | None = None
    """What an error calls it, in place of a range of bytes."""

    def runs(self) -> Iterator[Run]:
        for index in range(len(self.division)):
            start, length = self.division.run(index)
            crc = int.from_bytes(self._expected(range(index, index + 1)), "little")
            yield Run(self.offset + start, length, crc)

    def faults(self, needed: int | None = None) -> Iterator[tuple[int, DamagedError | OSError]]:
        """Yield the index of each run that is wrong or cannot be read, within the first ``needed`` bytes.

        A run that the file does not hold in full cannot be checked, and is passed over.
        """
        division = self.division
        stop = len(division.covering(0, division.length if needed is None else needed))
        if len(self.data) < division.length:
            stop = min(stop, division.covering(len(self.data), division.length).start)
        for batch in division.batches(range(stop)):
            if self._fault(batch):
                alone = ((index, self._fault(range(index, index + 1))) for index in batch)
                yield from ((index, fault) for index, fault in alone if fault)

    def read(self, offset: int, length: int) -> bytes:
        return self.gather([(offset, length)])[0]

    def gather(self, pieces: Sequence[Piece]) -> list[bytes]:
        """Read the runs that hold these pieces, each once, and check them."""
        batches = self._covering(pieces)
        starts = [self.division.start_of(batch.start) for batch in batches]
        stops = [self.division.start_of(batch.stop) for batch in batches]
        if stops and stops[-1] > len(self.data):
            raise CutShortError(f"cut short (it ends before byte {self.offset + stops[-1]:,})")
        fetched = self.data.gather([(start, stop - start) for start, stop in zip(starts, stops, strict=True)])
        for batch, data in zip(batches, fetched, strict=True):
            if self.division.checks_of(data, batch) != self._expected(batch):
                raise self._damage(batch)

        def cut_out(offset: int, length: int) -> bytes:
            index = bisect_right(starts, offset) - 1
            return fetched[index][offset - starts[index] : offset - starts[index] + length]

        return [cut_out(offset, length) if length else b"" for offset, length in pieces]

    def _covering(self, pieces: Sequence[Piece]) -> list[range]:
        """Give the indices of the runs that hold some pieces, in order and with neighbours joined."""
        batches: list[range] = []
        for offset, length in sorted(pieces):
            batch = self.division.covering(offset, offset + length)
            if batch and batches and batch.start <= batches[-1].stop:
                batches[-1] = range(batches[-1].start, max(batches[-1].stop, batch.stop))
            elif batch:
                batches.append(batch)
        return batches

    def _expected(self, batch: range) -> bytes:
        return self.checks[CRC_SIZE * batch.start : CRC_SIZE * batch.stop]

    def _fault(self, batch: range) -> DamagedError | OSError | None:
        try:
            found = self.division.checks(self.data, batch)
        except OSError as error:
            return error
        return None if found == self._expected(batch) else self._damage(batch)

    def _damage(self, batch: range) -> DamagedError:
        start, stop = (self.offset + self.division.start_of(index) for index in (batch.start, batch.stop))
        return DamagedError(f"damaged (in {self.name or f'bytes {start:,} to {stop:,}'})")
