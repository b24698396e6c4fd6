"""Taking a source file apart into its skeleton, the list of its rasters, and the corrections."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

from mdcw_archive.compression import deflate, deflate_chunks
from mdcw_archive.extent import Extent, Store, counted
from mdcw_archive.picture import Page
from mdcw_archive.sources.raster import Raster, Segment, grid, line_bytes, present_segments, steps
from mdcw_archive.sources.replay.compressor import NO_SHAPE, Compressor, NotReplayable, compressor
from mdcw_archive.sources.skeleton import part, raster_list
from mdcw_archive.sources.skeleton.lines import significant_mask
from mdcw_archive.sources.skeleton.part import NO_CORRECTIONS, SegmentCorrections
from mdcw_archive.sources.skeleton.raster_reader import SegmentReader
from mdcw_archive.sources.source import SourceFile, SourceImage

MAX_SURPLUS = 1 << 26


@dataclass(frozen=True)
class Split:
    """A source file, ready to be taken apart into its skeleton, its list of rasters and its corrections."""

    image: SourceImage
    outer: SourceFile
    """The file as it lies on disk."""
    rasters: Sequence[Raster]

    @classmethod
    def of(cls, image: SourceImage, file: SourceFile) -> "Split":
        """Check a file's rasters. Raises NotReplayable if its bytes cannot be made from its samples."""
        size = image.wrapper.inner.size if image.wrapper else file.size
        rasters = [_trimmed(each, image.pages[each.page], size) for each in image.rasters]
        rasters = _without_overlaps(sorted(rasters, key=lambda raster: raster.page))
        rasters = [_joined(each, image.pages[each.page]) for each in rasters]
        if not rasters or not raster_list.are_possible(rasters, image.pages):
            raise NotReplayable("its samples cannot be put back as they were")
        return cls(image, file, rasters)

    @property
    def is_plain(self) -> bool:
        """Whether no raster is compressed, so that other samples fit in the same places."""
        # Left expanded, embedded streams would move everything that follows them.
        if self.image.wrapper and self.image.wrapper.compressor == "embedded":
            return False
        return all(raster.layout.compressor == "none" for raster in self.rasters)

    @property
    def _file(self) -> SourceFile:
        return self.image.wrapper.inner if self.image.wrapper else self.outer

    def skeleton(self, scratch: Store) -> Extent:
        holes = raster_list.holes_of(self.rasters)
        if len(holes) > part.MAX_HOLES:
            raise NotReplayable("its samples lie in too many places")
        return _spooled(part.build(self._file, holes, self.image.wrapper), scratch)

    def raster_part(self) -> Extent:
        return Extent.of(deflate(raster_list.build(self.rasters)))

    def corrections(self, scratch: Store) -> Extent:
        """Work out the corrections, which takes about as long as compressing did. They may be empty."""
        needed = self.image.wrapper is not None or not self.is_plain
        recorder = cache(compressor)

        def fields() -> Iterator[bytes]:
            nonlocal needed
            if not self.is_plain:
                yield counted(raster_list.build(self.rasters))
            if wrapper := self.image.wrapper:
                stream = Extent(self.outer, [(wrapper.start, self.outer.size - wrapper.start)])
                yield counted(wrapper.method.record(stream, NO_SHAPE))
            for raster in self.rasters:
                for segment in present_segments(raster, self.image.pages[raster.page]):
                    found = _corrections(self._file, segment, recorder)
                    needed |= found != NO_CORRECTIONS
                    yield found.to_bytes()

        corrections = _spooled(deflate_chunks(fields()), scratch)
        return corrections if needed else corrections.part(0, 0)


def _spooled(chunks: Iterable[bytes], scratch: Store) -> Extent:
    return Extent(scratch, [scratch.append(chunk) for chunk in chunks if chunk])


def _trimmed(raster: Raster, page: Page, size: int) -> Raster:
    """Shorten uncompressed segments to their samples, and drop any that the file does not hold in full."""
    layout = raster.layout
    if not layout.tiled:
        layout = replace(layout, height=min(layout.height, page.height))
    across, line, lengths = grid(layout, page)[1], line_bytes(layout), []
    for index, (offset, length) in enumerate(zip(raster.offsets, raster.lengths, strict=True)):
        if layout.compressor == "none":
            below = page.height - index // across * layout.height
            needed = line * (layout.height if layout.tiled else min(layout.height, below))
            length = needed if length >= needed else 0
        lengths.append(length if offset + length <= size else 0)
    return replace(raster, layout=layout, lengths=lengths)


def _without_overlaps(rasters: list[Raster]) -> list[Raster]:
    """Of segments that share bytes, as repeated tiles may, keep the one that starts first."""
    places = sorted(
        (offset, number, index)
        for number, raster in enumerate(rasters)
        for index, offset in enumerate(raster.offsets)
    )
    lengths, end = [list(raster.lengths) for raster in rasters], 0
    for offset, number, index in places:
        if offset < end:
            lengths[number][index] = 0
        elif lengths[number][index]:
            end = offset + lengths[number][index]
    return [replace(raster, lengths=kept) for raster, kept in zip(rasters, lengths, strict=True)]


def _joined(raster: Raster, page: Page) -> Raster:
    """Make one segment of uncompressed strips that follow each other."""
    layout, pieces = raster.layout, zip(raster.offsets, raster.lengths, strict=True)
    if layout.compressor != "none" or layout.tiled or layout.bottom_up or layout.width < page.width:
        return raster
    if not all(raster.lengths) or any(sum(before) != after[0] for before, after in pairwise(pieces)):
        return raster
    layout = replace(layout, height=page.height)
    return replace(raster, layout=layout, offsets=raster.offsets[:1], lengths=[sum(raster.lengths)])


def _corrections(
    file: SourceFile, segment: Segment, recorder: Callable[[str], Compressor]
) -> SegmentCorrections:
    if segment.layout.compressor == "none" and not segment.is_padded:
        return NO_CORRECTIONS
    reader = SegmentReader(file, segment)
    padding, rows = _padding(reader, segment)
    if not reader.plain:
        return SegmentCorrections(padding=padding)
    surplus = reader.plain.take(MAX_SURPLUS + 1)
    if rows < segment.height or len(surplus) > MAX_SURPLUS:
        raise NotReplayable("a strip or tile does not have the size that the file states")
    return SegmentCorrections(
        missing_rows=segment.stored_height - rows,
        padding=padding,
        surplus=surplus,
        replay=recorder(segment.layout.compressor).record(reader.stored, segment.shape),
    )


def _padding(reader: SegmentReader, segment: Segment) -> tuple[bytes, int]:
    """Read a segment's lines. Return the bits that hold no sample, unless all are 0, and the row count."""
    used, spare_bits = divmod(segment.used_bits, 8)
    pieces, rows = [], 0
    for _, count in steps(segment.layout, 0, segment.height):
        edge = reader.lines(count)[:, used:].copy()
        edge[:, :1] &= 0xFF >> spare_bits
        if segment.layout.significant:
            edge &= ~significant_mask(segment.layout)
        pieces.append(edge)
        rows += len(edge)
    for _, count in steps(segment.layout, segment.height, segment.stored_height):
        pieces.append(reader.lines(count))
        rows += len(pieces[-1])
    padding = b"".join(piece.tobytes() for piece in pieces) if any(piece.any() for piece in pieces) else b""
    return padding, rows
