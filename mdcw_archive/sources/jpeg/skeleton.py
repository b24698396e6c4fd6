"""What is kept of a file besides its JPEG coefficients: a table of scans, and all other bytes."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate

from mdcw_archive.codec.dct.mosaic import Mosaic
from mdcw_archive.compression import decompress_chunks, deflate, lzma_for
from mdcw_archive.container.header import Container
from mdcw_archive.container.jpeg import SKELETON_BLOCK, JpegPayload
from mdcw_archive.container.stored import is_compressible
from mdcw_archive.errors import DamagedError, UsageError
from mdcw_archive.extent import ByteStream, Extent, Piece, Readable, counted, pack_lengths
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.jpeg.markers import MAX_SCANS, USUAL_SEGMENTS
from mdcw_archive.sources.jpeg.reader import describe_stream
from mdcw_archive.sources.source import decoder_errors

_ZEROS = 1 << 62
"""The offset at which a skeleton reads as zeros."""
_MOSTLY_MARKERS = 1 << 17
"""The size of a skeleton up to which LZMA would save too little to pay for trying it."""
_NO_MARKERS = b"\xff\xd8\xff\xd9"
_MISFIT = "damaged (the table of scans does not fit the file)"


@dataclass(frozen=True, slots=True)
class Hole:
    """The bytes of one scan."""

    offset: int
    length: int
    corrections: bytes


@dataclass(frozen=True, slots=True)
class Cell:
    """Where a stream lies in its file, and the holes that its scans leave."""

    start: int
    end: int
    holes: tuple[Hole, ...]


@dataclass(frozen=True)
class Cells:
    """The entry of one mosaic in the table of scans."""

    shared: bytes
    """A stream of the tables that the others leave out."""
    cells: Sequence[Cell | None]

    def to_bytes(self) -> bytes:
        fields = [counted(self.shared)]
        for cell in self.cells:
            fields.append(pack_lengths([len(cell.holes), cell.start] if cell else [0]))
            if cell:
                end = cell.start
                for hole in cell.holes:
                    fields += [pack_lengths([hole.offset - end, hole.length]), counted(hole.corrections)]
                    end = hole.offset + hole.length
                fields.append(pack_lengths([cell.end - end]))
        return b"".join(fields)

    @classmethod
    def read(cls, table: ByteStream, count: int) -> "Cells":
        return cls(table.counted(), [_read_cell(table) for _ in range(count)])


def _read_cell(table: ByteStream) -> Cell | None:
    if not (count := table.number()):
        return None
    if count > MAX_SCANS:
        raise DamagedError(_MISFIT)
    start = end = table.number()
    holes = []
    for _ in range(count):
        holes.append(Hole(end + table.number(), table.number(), table.counted()))
        end = holes[-1].offset + holes[-1].length
    return Cell(start, end + table.number(), tuple(holes))


def holes_of(table: Sequence[Cells]) -> list[Hole]:
    """Give all holes in the order of the file."""
    holes = (hole for entry in table for cell in entry.cells if cell for hole in cell.holes)
    return sorted(holes, key=lambda hole: hole.offset)


def around(holes: Sequence[Hole], start: int, stop: int) -> list[Piece]:
    """Give the bytes before each hole, and those after the last."""
    starts = [start, *(hole.offset + hole.length for hole in holes)]
    stops = [*(hole.offset for hole in holes), stop]
    return [(first, last - first) for first, last in zip(starts, stops, strict=True)]


def _dictionary(mosaics: Sequence[Mosaic]) -> bytes:
    """Give what the markers of a stream are likely to hold, so that a small file does not pay for it."""
    steps = (step & 0xFF for component in mosaics[0].frame.components for step in component.steps)
    return USUAL_SEGMENTS + bytes(steps)


def compressed(section: bytes, mosaics: Sequence[Mosaic]) -> bytes:
    """Compress a section of the skeleton. One that does not get shorter stays as it is."""
    if len(section) > _MOSTLY_MARKERS:
        if not is_compressible(whole := Extent.of(section)):
            return section
        if lzma := lzma_for(whole):
            return min(section, b"".join(lzma([section], len(section))), key=len)
    return min(section, deflate(section, dictionary=_dictionary(mosaics)), key=len)


class Skeleton(Readable):
    """The table of scans in a container, and random access to the bytes around them."""

    def __init__(self, container: Container, is_sound: Callable[[Piece], bool] = lambda _: True) -> None:
        """Sections that are not sound read as zeros."""
        payload, source = container.header.payload, container.header.source
        if not (isinstance(payload, JpegPayload) and source):
            raise UsageError("holds no coded JPEG streams")
        self.payload, self.size = payload, source.size
        self._stream, self._is_sound = container.stream, is_sound
        self._starts = list(accumulate(payload.plain_lengths[1:], initial=0))
        self._section = lru_cache(4)(self._expanded)

    def _expanded(self, number: int) -> bytes:
        piece, size = self.payload.sections[number], self.payload.plain_lengths[number]
        if not self._is_sound(piece):
            return bytes(size)
        data = self._stream.read(*piece)
        if piece[1] != size:
            data = b"".join(
                decompress_chunks(Extent.of(data), size, dictionary=_dictionary(self.payload.mosaics))
            )
        if len(data) != size:
            raise DamagedError("damaged (the skeleton is shorter than it should be)")
        return data

    @cached_property
    def table(self) -> list[Cells]:
        table = ByteStream([self._expanded(0)])
        return [Cells.read(table, mosaic.count) for mosaic in self.payload.mosaics]

    @cached_property
    def holes(self) -> list[Hole]:
        return holes_of(self.table)

    @cached_property
    def kept(self) -> list[Piece]:
        """The bytes before each hole and after the last, as pieces of this skeleton."""
        lengths = [length for _, length in around(self.holes, 0, self.size)]
        if min(lengths) < 0 or sum(lengths) != self._starts[-1]:
            raise DamagedError(_MISFIT)
        return list(zip(accumulate(lengths, initial=0), lengths, strict=False))

    @cached_property
    def file(self) -> Extent:
        """The source file with zeros in place of its scans. Only the sections that are read are fetched."""
        zeros = [*((_ZEROS, hole.length) for hole in self.holes), (_ZEROS, 0)]
        return Extent(self, [piece for pair in zip(self.kept, zeros, strict=True) for piece in pair])

    def describe(self, index: int) -> Description:
        """Say what the samples of a page mean, as far as the markers of its first stream do."""
        place = self.payload.places[index]
        cells = self.table[place.mosaic].cells
        first = next(filter(None, cells[place.cell :]), None)
        with decoder_errors("jpeg"):
            return describe_stream(
                self.file if first else Extent.of(_NO_MARKERS), first.start if first else 0, place.page
            )

    def read(self, offset: int, length: int) -> bytes:
        return bytes(length) if offset >= _ZEROS else b"".join(self._pieces(offset, offset + length))

    def _pieces(self, offset: int, stop: int) -> Iterator[bytes]:
        while offset < stop:
            number = bisect_right(self._starts, offset)
            first = self._starts[number - 1]
            yield self._section(number)[offset - first : stop - first]
            offset = self._starts[number]


def divided(file: Extent, holes: Sequence[Hole], head: int) -> tuple[Iterator[bytes], int]:
    """Give the sections of a file's skeleton, and how many of them come after all scans and their end marker.

    If much follows the file's first ``head`` bytes, they are a section, so that metadata is cheap to read.
    """
    kept, alone = Extent(file, around(holes, 0, len(file))), 1 << 14
    head -= sum(hole.length for hole in holes if hole.offset < head)
    first = head if head < min(len(kept) - alone, SKELETON_BLOCK) else SKELETON_BLOCK
    starts = [0, *range(first, len(kept), SKELETON_BLOCK)]
    needed = holes[-1].offset - sum(hole.length for hole in holes[:-1])
    sections = (
        kept.read(start, stop - start) for start, stop in zip(starts, [*starts[1:], len(kept)], strict=True)
    )
    return sections, sum(start >= needed for start in starts[1:])
