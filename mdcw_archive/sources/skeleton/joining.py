"""Putting samples back into a skeleton, which makes the source file again."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from mdcw_archive.compression import inflate, inflate_chunks
from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import IN_MEMORY, ByteStream, Extent, Piece
from mdcw_archive.limits import MAX_METADATA
from mdcw_archive.picture import Array, Page
from mdcw_archive.sources.raster import Raster, Segment, line_bytes, segment_rows, steps
from mdcw_archive.sources.replay.compressor import NO_SHAPE, Replayer, compressor
from mdcw_archive.sources.skeleton import raster_list
from mdcw_archive.sources.skeleton.lines import REVERSED_BITS, predicted, to_lines
from mdcw_archive.sources.skeleton.part import MAX_SIZE, NO_CORRECTIONS, SegmentCorrections, Skeleton

Placed = tuple[int, bytes]
"""A file offset, and the bytes that belong there."""


def join(
    skeleton: Skeleton,
    raster_part: Extent | None,
    corrections: Extent | None,
    pages: Sequence[Page],
    rows: Callable[[int], Iterator[Array]],
    folder: str | None,
) -> Iterator[bytes]:
    """Yield the bytes of the source file, made of its skeleton and its samples.

    ``rows`` is called once for each page, in order. Without ``corrections``, padding is zero and a wrapper is
    left off, and no raster may be compressed.
    """
    stream = ByteStream(inflate_chunks(corrections.chunks(), MAX_SIZE)) if corrections else None
    if raster_part is not None:
        listed = inflate(raster_part.read(), MAX_METADATA)
    else:
        listed = stream.counted() if stream else b""
    of_page = defaultdict(list)
    for raster in raster_list.parse(listed, pages, skeleton.holes):
        of_page[raster.page].append(raster)
        if raster_part is not None and raster.layout.compressor != "none":
            raise DamagedError("damaged (a compressed raster is listed among the plain ones)")
    wrapping = stream.counted() if stream and skeleton.wrapper else None

    def pieces() -> Iterator[Placed]:
        for index, page in enumerate(pages):
            writers = [_RasterWriter(raster, page, stream) for raster in of_page[index]]
            for chunk in rows(index):
                for writer in writers:
                    yield from writer.feed(chunk)

    chunks = _in_file_order(skeleton, pieces(), folder)
    if wrapping is None or not skeleton.wrapper:
        return chunks
    return _wrapped(chunks, skeleton.wrapped_from, compressor(skeleton.wrapper).replayer(wrapping, NO_SHAPE))


def _wrapped(chunks: Iterable[bytes], start: int, replayer: Replayer) -> Iterator[bytes]:
    for chunk in chunks:
        yield chunk[:start]
        yield replayer.feed(chunk[start:])
        start = max(start - len(chunk), 0)
    yield replayer.finish()


class _RasterWriter:
    """Divides the rows of a page among its strips or tiles, and yields their bytes."""

    def __init__(self, raster: Raster, page: Page, corrections: ByteStream | None) -> None:
        def corrected(row: list[Segment]) -> list[tuple[Segment, SegmentCorrections]]:
            present = (segment for segment in row if segment.length)
            return [
                (each, SegmentCorrections.read(corrections) if corrections else NO_CORRECTIONS)
                for each in present
            ]

        self._layout = raster.layout
        self._rows = iter([(row[0].height, corrected(row)) for row in segment_rows(raster, page)])
        self._open: list[_SegmentWriter] = []
        self._left = 0

    def feed(self, rows: Array) -> Iterator[Placed]:
        while len(rows):
            if not self._left:
                self._left, segments = next(self._rows)
                self._open = [_SegmentWriter(*each) for each in segments]
            count = min(self._left, len(rows))
            for writer in self._open:
                yield from writer.feed(rows[:count])
            rows, self._left = rows[count:], self._left - count


class _SegmentWriter:
    """Makes the bytes of one strip or tile."""

    def __init__(self, segment: Segment, corrections: SegmentCorrections) -> None:
        self._segment, self._layout, self._corrections = segment, segment.layout, corrections
        self._padding = ByteStream([corrections.padding]) if corrections.padding else None
        self._row = self._written = 0
        self._replayer = None
        if self._layout.compressor != "none":
            self._replayer = compressor(self._layout.compressor).replayer(corrections.replay, segment.shape)

    def feed(self, rows: Array) -> Iterator[Placed]:
        """Take the next rows of the page, at its full width, and yield the segment's bytes for them."""
        segment = self._segment
        for first, count in steps(self._layout, 0, len(rows)):
            pixels = rows[first : first + count, segment.left : segment.left + segment.width]
            yield from self._write(to_lines(pixels, self._layout), segment.used_bits // 8)
        if self._row < segment.height:
            return
        for _, count in steps(
            self._layout, self._row, segment.stored_height - self._corrections.missing_rows
        ):
            yield from self._write(np.zeros((count, line_bytes(self._layout)), np.uint8), 0)
        if self._replayer:
            yield from self._append(self._replayer.feed(self._corrections.surplus) + self._replayer.finish())
        if self._written != segment.length:
            raise DamagedError("damaged (a strip or tile does not come back at its length)")

    def _write(self, lines: Array, used: int) -> Iterator[Placed]:
        if self._padding:
            lines = lines.copy()
            edge = lines[:, used:]
            edge |= np.frombuffer(self._padding.exactly(edge.size), np.uint8).reshape(edge.shape)
        row, self._row = self._row, self._row + len(lines)
        data = predicted(lines[::-1] if self._layout.bottom_up else lines, self._layout).tobytes()
        if self._replayer:
            return self._append(self._replayer.feed(data))
        return self._place(self._segment.offset_of(row, len(lines)), data)

    def _append(self, data: bytes) -> Iterator[Placed]:
        return self._place(self._segment.offset + self._written, data)

    def _place(self, offset: int, data: bytes) -> Iterator[Placed]:
        self._written += len(data)
        if self._written > self._segment.length:
            raise DamagedError("damaged (a strip or tile does not come back at its length)")
        if data:
            yield offset, data.translate(REVERSED_BITS) if self._layout.reverse_bits else data


def _in_file_order(skeleton: Skeleton, pieces: Iterable[Placed], folder: str | None) -> Iterator[bytes]:
    """Merge the skeleton with pieces of rasters, which come page by page, and yield the file in order.

    A piece that comes before its turn waits in memory, or in ``folder`` if many do.
    """
    holes = iter([*skeleton.holes, (skeleton.size, 0)])
    at = end = 0
    waiting: dict[int, Piece] = {}

    def up_to_next_hole() -> Iterator[bytes]:
        nonlocal at, end
        while at == end and (hole := next(holes, None)):
            yield from skeleton.take(hole[0] - at)
            at, end = hole[0], sum(hole)

    with tempfile.SpooledTemporaryFile(IN_MEMORY, dir=folder) as spool:
        yield from up_to_next_hole()
        spooled = 0
        for offset, data in pieces:
            if offset != at:
                spool.seek(spooled)
                waiting[offset] = spooled, len(data)
                spooled += spool.write(data)
                continue
            while True:
                yield data
                at += len(data)
                yield from up_to_next_hole()
                if at not in waiting:
                    break
                start, length = waiting.pop(at)
                spool.seek(start)
                data = spool.read(length)
            spooled = spooled if waiting else 0
    if waiting or at != skeleton.size:
        raise DamagedError("damaged (the rasters do not fill the skeleton)")
    skeleton.check_end()
