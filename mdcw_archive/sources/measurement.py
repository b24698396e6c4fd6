"""What DICOM, FITS, MRC, NIfTI and NPY share: a header, and arrays of plain samples."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from construct import Byte, Mapping, Optional, Struct, VarInt

from mdcw_archive.picture import Array, Page
from mdcw_archive.sources import envelope
from mdcw_archive.sources.description import COLOUR_CHANNELS, Colour, Description
from mdcw_archive.sources.raster import Raster, SampleLayout
from mdcw_archive.sources.samples import chunk_memory, packed_bytes, type_bits
from mdcw_archive.sources.skeleton.raster_reader import raster_rows
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage

NO_PICTURE = "data without a picture"
_LAYOUT = Struct(
    "colour" / Mapping(Byte, {"grey": 0, "inverted grey": 1, "palette": 2, "rgb": 3, "ycbcr": 4}),
    "palette" / envelope.BYTES,
    "maximum" / Optional(VarInt),
)
_SEGMENT_MEMORY = 1024
_FEW_SEGMENTS, _SMALL_SEGMENT = 1 << 16, 256
"""More segments than the first, of fewer bytes than the second, are a table's records and no picture."""


@dataclass(frozen=True, kw_only=True)
class Frames:
    """Pages of one kind that follow each other in the file without a gap."""

    offset: int
    count: int
    page: Page
    big_endian: bool
    planar: bool = False
    """Each channel of a page comes whole, before the next."""
    by_columns: bool = False
    """A page runs down its columns, as in Fortran."""
    flip_sign: bool = False
    packed: bool = False
    """A byte holds eight samples, the first in its lowest bit."""
    significant: int = 0
    """As in SampleLayout."""

    def layouts(self) -> list[SampleLayout]:
        """Return the layout of each plane."""
        page, every = self.page, tuple(range(self.page.channels))
        return [
            SampleLayout(
                channels=channels,
                height=page.height,
                width=1 if self.by_columns else page.width,
                bits=1 if self.packed else 8 * np.dtype(page.dtype).itemsize,
                significant=self.significant,
                flip_sign=channels if self.flip_sign else (),
                big_endian=self.big_endian,
                reverse_bits=self.packed,
            )
            for channels in ([(channel,) for channel in every] if self.planar else [every])
        ]

    @property
    def segments(self) -> int:
        page = self.page
        return self.count * (page.channels if self.planar else 1) * (page.width if self.by_columns else 1)

    @property
    def size(self) -> int:
        """In bytes."""
        samples = self.count * self.page.height * self.page.width * self.page.channels
        return packed_bytes(samples, 1 if self.packed else max(8, type_bits(self.page.dtype)))

    def rasters(self, first_page: int) -> Iterator[Raster]:
        """Yield the rasters of all pages, which are numbered from ``first_page``."""
        layouts, offset = self.layouts(), self.offset
        length, across = self.size // self.segments, self.page.width // layouts[0].width
        lengths = [length] * across
        for page in range(first_page, first_page + self.count):
            for layout in layouts:
                offsets = range(offset, offset + across * length, length)
                yield Raster(page=page, layout=layout, offsets=offsets, lengths=lengths)
                offset = offsets.stop


def split_axes(axes: Sequence[int]) -> tuple[int, int, int] | None:
    """Give the count, height and width of the pages of an array, whose last axis varies fastest.

    Axes of length 1 are passed over. There are no pages if that leaves fewer than two, as of a spectrum.
    """
    if min(axes, default=0) < 1:
        return None
    long = [length for length in axes if length > 1]
    return (math.prod(long[:-2]), long[-2], long[-1]) if len(long) >= 2 else None


def image_of(
    format: str,
    source: SourceFile,
    arrays: Sequence[Frames],
    colour: Colour = "grey",
    palette: bytes = b"",
    maximum: int | None = None,
) -> SourceImage:
    """Hold a header's arrays to the file's size and the limits, and make the SourceImage of them."""
    source.require(max((each.offset + each.size for each in arrays), default=0))
    segments = sum(each.segments for each in arrays)
    if not arrays or (
        segments > _FEW_SEGMENTS and sum(each.size for each in arrays) < segments * _SMALL_SEGMENT
    ):
        raise NotCodable(NO_PICTURE)
    runs = ((each.count, each.page.height, each.page.width, each.page.channels) for each in arrays)
    source.limits.check_pages(runs)
    pages: list[Page] = []
    rasters: list[Raster] = []
    for frames in arrays:
        rasters += frames.rasters(len(pages))
        is_indexed = frames.page.dtype == "bool" or colour == "palette"
        pages += [frames.page.all_exact if is_indexed else frames.page] * frames.count
    of_page = defaultdict(list)
    for raster in rasters:
        of_page[raster.page].append(raster)

    def rows(index: int, threads: int) -> Iterator[Array]:
        return raster_rows(source, pages[index], of_page[index])

    return SourceImage(
        format=format,
        pages=pages,
        metadata=envelope.build(_LAYOUT, {"colour": colour, "palette": palette, "maximum": maximum}),
        memory=max(chunk_memory(each.page) for each in arrays) + _SEGMENT_MEMORY * segments,
        decode=rows,
        rasters=rasters,
    )


def describe(metadata: bytes, pages: Sequence[Page], index: int) -> Description:
    """Say what the samples of one page mean, for a preview."""
    fields = envelope.parse(_LAYOUT, metadata)
    has_alpha = fields.colour == "rgb" and pages[index].channels == COLOUR_CHANNELS["rgb"] + 1
    return Description(
        colour=fields.colour,
        alpha="straight" if has_alpha else None,
        palette=fields.palette,
        maximum=fields.maximum,
    )
