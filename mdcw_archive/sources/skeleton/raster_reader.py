"""Reading a page from the strips or tiles of its rasters, a few megabytes at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.extent import ByteStream, Extent, Readable
from mdcw_archive.picture import Array, Number, Page
from mdcw_archive.sources.raster import Raster, Segment, line_bytes, present_segments
from mdcw_archive.sources.replay.compressor import NotReplayable, compressor
from mdcw_archive.sources.samples import chunk_spans
from mdcw_archive.sources.skeleton.lines import REVERSED_BITS, from_lines, unpredicted
from mdcw_archive.threads import map_in_runs


@dataclass(frozen=True)
class _BitsReversed(Readable):
    file: Readable

    def read(self, offset: int, length: int) -> bytes:
        return self.file.read(offset, length).translate(REVERSED_BITS)


Expand = Callable[[Extent, Segment], Iterable[bytes]]
"""Decompresses the bytes of a segment."""


def expand_for_replay(stored: Extent, segment: Segment) -> Iterator[bytes]:
    """Decompress a segment bit by bit, with the decoder that belongs to our own encoder."""
    return compressor(segment.layout.compressor).expand(stored, segment.shape)


class SegmentReader:
    """Reads the lines of a strip or tile from the top, with their compression and predictor undone."""

    def __init__(self, file: Readable, segment: Segment, expand: Expand = expand_for_replay) -> None:
        self.segment, self._row = segment, 0
        self._file = _BitsReversed(file) if segment.layout.reverse_bits else file
        self.stored = Extent(self._file, [(segment.offset, segment.length)])
        self.plain = None if segment.layout.compressor == "none" else ByteStream(expand(self.stored, segment))
        """The decompressed bytes that have not been read yet. None if the segment is not compressed."""

    def lines(self, count: int) -> Array:
        """Read the next lines. There are fewer if a compressed segment ends early."""
        layout, size = self.segment.layout, line_bytes(self.segment.layout)
        if self.plain:
            data = self.plain.take(count * size)
        else:
            data = self._file.read(self.segment.offset_of(self._row, count), count * size)
        if len(data) % size:
            raise NotReplayable("a strip or tile ends within a row")
        self._row += count
        lines = np.frombuffer(data, np.uint8).reshape(-1, size)
        return unpredicted(lines[::-1] if layout.bottom_up else lines, layout) if data else lines


def raster_rows(
    file: Readable,
    page: Page,
    rasters: Sequence[Raster],
    *,
    threads: int = 1,
    expand: Expand = expand_for_replay,
    absent: Number | None = None,
) -> Iterator[Array]:
    """Yield a page from the top, given its rasters.

    Segments that the file leaves out hold ``absent``, or else the page's no-data value, or else 0.
    """
    below = deque(sorted((s for each in rasters for s in present_segments(each, page)), key=lambda s: s.top))
    unfinished: list[SegmentReader] = []
    blank = absent or page.nodata or 0
    for top, height in chunk_spans(page):
        work: list[SegmentReader | Segment] = [*unfinished]
        while below and below[0].top < top + height:
            work.append(below.popleft())
        rows = np.full((height, page.width, page.channels), blank, page.dtype)
        try:
            readers = map_in_runs(partial(_read_into, rows, page.dtype, top, file, expand), work, threads)
        except NotReplayable as error:
            raise UnreadableImageError(f"its compressed samples are malformed ({error})") from error
        unfinished = [reader for reader in readers if reader]
        yield rows


def _read_into(
    rows: Array, dtype: str, top: int, file: Readable, expand: Expand, work: SegmentReader | Segment
) -> SegmentReader | None:
    """Fill a segment's part of the rows that start at ``top``. Return its reader if it reaches below them."""
    reader = SegmentReader(file, work, expand) if isinstance(work, Segment) else work
    segment, layout = reader.segment, reader.segment.layout
    bottom = segment.top + segment.height - top
    place = rows[max(segment.top - top, 0) : bottom, segment.left : segment.left + segment.width]
    lines = reader.lines(len(place))
    if len(lines) < len(place):
        raise UnreadableImageError("a part of the picture has too few samples")
    channels = slice(None) if layout.channels == tuple(range(rows.shape[2])) else list(layout.channels)
    place[:, :, channels] = from_lines(lines, layout, segment.width, dtype)
    return reader if bottom > len(rows) else None
