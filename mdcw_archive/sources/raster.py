"""Where the samples of a page lie in a file, and how they are laid out there in strips or tiles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mdcw_archive.picture import Page
from mdcw_archive.sources.replay.compressor import Shape
from mdcw_archive.sources.samples import CHUNK_BYTES, packed_bytes

PREDICTORS = ("none", "horizontal", "floating point")


@dataclass(frozen=True, kw_only=True)
class SampleLayout:
    """How some channels of a page become bytes. The fields are in the order in which they apply."""

    channels: tuple[int, ...]
    """The page's channels that each pixel holds, in the file's order: (2, 1, 0) for BGR, (1,) for a plane."""
    height: int
    width: int
    """The height and width of a strip or tile. Those at the right edge are padded to the full width."""
    tiled: bool = False
    """Whether segments at the lower edge are padded to the full height too. Strips end with the page."""
    bottom_up: bool = False
    """The rows of a segment run upwards. Only for samples that are not compressed."""
    bits: int
    """The depth of a sample. Depths that fill no NumPy type are packed high bit first."""
    significant: int = 0
    """If not 0, only this many low bits hold a sample, as in DICOM. Those above them count as padding."""
    masks: tuple[int, ...] = ()
    """If any, a pixel is one word of ``bits`` bits, in which each mask holds the top bits of a channel."""
    flip_sign: tuple[int, ...] = ()
    """The page's channels whose top bit is inverted: unsigned integers in FITS, or CIELab's a and b."""
    by_lines: bool = False
    """A line holds a whole row of each channel in turn, as in ENVI's BIL, and not pixel after pixel."""
    big_endian: bool = False
    align: int = 1
    """Each row is padded to a multiple of this many bytes."""
    predictor: str = "none"
    """The differencing that is applied before compression: one of PREDICTORS, as in TIFF."""
    compressor: str = "none"
    """How each segment is compressed: one of replay.compressor.COMPRESSORS."""
    reverse_bits: bool = False
    """The bits of every byte in the file are in reverse order, which is TIFF's fill order 2."""


@dataclass(frozen=True, kw_only=True)
class Raster:
    """Where the strips or tiles of one page lie in a file, from left to right and top to bottom.

    A page whose channels are stored as planes has a raster for each.
    """

    page: int
    layout: SampleLayout
    offsets: Sequence[int]
    lengths: Sequence[int]
    """The bytes of each segment in the file, or 0 for one that is absent.

    Bytes that an uncompressed one has to spare are left to the skeleton, and so is a segment that overlaps an
    earlier one.
    """


@dataclass(frozen=True, slots=True, kw_only=True)
class Segment:
    """One strip or tile."""

    layout: SampleLayout
    offset: int
    length: int
    top: int
    left: int
    height: int
    width: int
    """The height and width of the part that lies within the page."""

    @property
    def stored_height(self) -> int:
        return self.layout.height if self.layout.tiled else self.height

    @property
    def shape(self) -> Shape:
        return Shape(self.stored_height, self.layout.width, len(self.layout.channels), self.layout.bits)

    @property
    def plain_length(self) -> int:
        return self.stored_height * line_bytes(self.layout)

    @property
    def used_bits(self) -> int:
        """How many bits of a line hold nothing but samples of the page. Padding lies among the others."""
        return 0 if self.layout.significant else self.width * pixel_bits(self.layout)

    @property
    def is_padded(self) -> bool:
        return self.height < self.stored_height or self.used_bits < 8 * line_bytes(self.layout)

    def offset_of(self, row: int, count: int) -> int:
        """Return the file offset of ``count`` rows from ``row`` on, in an uncompressed segment."""
        first = self.stored_height - row - count if self.layout.bottom_up else row
        return self.offset + first * line_bytes(self.layout)


def pixel_bits(layout: SampleLayout) -> int:
    return layout.bits if layout.masks else layout.bits * len(layout.channels)


def line_bytes(layout: SampleLayout) -> int:
    """Give the length of a line, which is one row of a segment as bytes."""
    return -(-packed_bytes(layout.width, pixel_bits(layout)) // layout.align) * layout.align


def steps(layout: SampleLayout, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Divide a range of a segment's rows into batches that fit in memory, as (first row, count)."""
    step = max(CHUNK_BYTES // line_bytes(layout), 1)
    return ((row, min(step, stop - row)) for row in range(start, stop, step))


def grid(layout: SampleLayout, page: Page) -> tuple[int, int]:
    """Count the segments down and across a page."""
    return -(-page.height // layout.height), -(-page.width // layout.width)


def segment_rows(raster: Raster, page: Page) -> Iterator[list[Segment]]:
    """Yield a raster's strips or tiles, one row of them at a time, from the top of the page."""
    layout = raster.layout
    down, across = grid(layout, page)
    for row in range(down):
        top = row * layout.height
        yield [
            Segment(
                layout=layout,
                offset=raster.offsets[row * across + column],
                length=raster.lengths[row * across + column],
                top=top,
                left=column * layout.width,
                height=min(layout.height, page.height - top),
                width=min(layout.width, page.width - column * layout.width),
            )
            for column in range(across)
        ]


def present_segments(raster: Raster, page: Page) -> Iterator[Segment]:
    return (segment for row in segment_rows(raster, page) for segment in row if segment.length)
