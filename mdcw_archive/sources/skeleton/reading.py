"""Reading a page from its rasters, a few megabytes at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.extent import Extent, Readable
from mdcw_archive.picture import Array, Page
from mdcw_archive.sources.raster import Raster
from mdcw_archive.sources.replay.compressor import NotReplayable
from mdcw_archive.sources.replay.compressors import compressor
from mdcw_archive.sources.samples import chunk_spans
from mdcw_archive.sources.skeleton.lines import REVERSED_BITS, from_lines, unpredicted
from mdcw_archive.sources.skeleton.segments import Segment, line_bytes, segment_rows
from mdcw_archive.sources.stream import ByteStream


@dataclass(frozen=True)
class _BitsReversed(Readable):
    file: Readable

    def read(self, offset: int, length: int) -> bytes:
        return self.file.read(offset, length).translate(REVERSED_BITS)


class SegmentReader:
    """Gives the lines of a segment from the top, with their compression and predictor undone."""

    def __init__(self, file: Readable, segment: Segment) -> None:
        self._segment, self._row = segment, 0
        self._file = _BitsReversed(file) if segment.layout.reverse_bits else file
        self.stored = Extent(self._file, [(segment.offset, segment.length)])
        self.plain = None
        """What is left of the plain bytes of a segment that is compressed."""
        if segment.layout.compressor != "none":
            self.plain = ByteStream(compressor(segment.layout.compressor).expand(self.stored, segment.shape))

    def lines(self, count: int) -> Array:
        """Read the next lines. There are fewer if a compressed segment ends early."""
        layout, size = self._segment.layout, line_bytes(self._segment.layout)
        if self.plain:
            data = self.plain.take(count * size)
        else:
            data = self._file.read(self._segment.offset_of(self._row, count), count * size)
        if len(data) % size:
            raise NotReplayable("a strip or tile ends within a row")
        self._row += count
        lines = np.frombuffer(data, np.uint8).reshape(-1, size)
        return unpredicted(lines[::-1] if layout.bottom_up else lines, layout) if data else lines


class _RasterReader:
    def __init__(self, file: Readable, raster: Raster, page: Page) -> None:
        self._file, self._page, self._layout = file, page, raster.layout
        self._rows = segment_rows(raster, page)
        self._open: list[tuple[Segment, SegmentReader]] = []
        self._left = 0

    def pieces(self, height: int) -> Iterator[tuple[int, int, Array]]:
        """Yield the samples of the next rows, each with its top among them and its left edge."""
        top = 0
        while top < height:
            if not self._left:
                row = next(self._rows)
                self._open = [(each, SegmentReader(self._file, each)) for each in row if each.length]
                self._left = row[0].height
            count = min(self._left, height - top)
            for segment, reader in self._open:
                lines = reader.lines(count)
                if len(lines) < count:
                    raise UnreadableImageError("a part of the picture has too few samples")
                yield top, segment.left, from_lines(lines, self._layout, segment.width, self._page.dtype)
            top, self._left = top + count, self._left - count


def raster_rows(file: Readable, page: Page, rasters: Sequence[Raster]) -> Iterator[Array]:
    """Yield a page from the top, given its rasters. Absent segments hold its no-data value, or 0."""
    readers = [(raster.layout.channels, _RasterReader(file, raster, page)) for raster in rasters]
    every_channel = tuple(range(page.channels))
    for _, height in chunk_spans(page):
        shape, rows = (height, page.width, page.channels), None
        try:
            for channels, reader in readers:
                for top, left, pixels in reader.pieces(height):
                    if pixels.shape == shape and channels == every_channel:
                        rows = pixels
                        continue
                    rows = np.full(shape, page.nodata or 0, page.dtype) if rows is None else rows
                    place = rows[top : top + len(pixels), left : left + pixels.shape[1]]
                    place[:, :, slice(None) if channels == every_channel else list(channels)] = pixels
        except NotReplayable as error:
            raise UnreadableImageError(f"its compressed samples are malformed ({error})") from error
        yield np.full(shape, page.nodata or 0, page.dtype) if rows is None else rows
