"""A part or the stream as it lies in a file, and the checks of its runs."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mdcw_archive.container.runs import CRC_SIZE, Division
from mdcw_archive.errors import CutShortError, DamagedError
from mdcw_archive.extent import Extent, Piece, Readable


@dataclass(frozen=True, slots=True)
class Run:
    """Bytes of a file that have a checksum of their own."""

    offset: int
    length: int
    crc: int


@dataclass(frozen=True, kw_only=True)
class Region(Readable):
    """It can stand behind an Extent, and then gives only bytes that it has just checked."""

    data: Extent
    """It is shorter than the division if the file is cut short."""
    offset: int
    """In the file."""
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
