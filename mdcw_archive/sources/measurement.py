"""What the readers of measurement formats share: each finds arrays of plain samples behind a header."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, Protocol

import numpy as np
from construct import Byte, Float64b, Mapping, Optional, PascalString, PrefixedArray, Struct, VarInt

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.picture import SAMPLE_TYPES, Array, Number, Page
from mdcw_archive.source_formats import source_format
from mdcw_archive.sources import envelope
from mdcw_archive.sources.description import COLOUR_CHANNELS, Colour, Description
from mdcw_archive.sources.facts import Facts, spacing_of
from mdcw_archive.sources.output import expect
from mdcw_archive.sources.raster import Raster, SampleLayout, line_bytes
from mdcw_archive.sources.samples import Decode, chunk_memory, packed_bytes, page_bytes, type_bits
from mdcw_archive.sources.skeleton.raster_reader import raster_rows
from mdcw_archive.sources.source import NativeArray, NotCodable, SourceFile, SourceImage

NO_PICTURE = "data without a picture"
MAX_COLOURS = 4
"""An axis that is no longer than this, beside the rows and columns, is taken for a pixel's channels."""
_TEXT = PascalString(VarInt, "utf8")
_ARRAY = Struct(
    "name" / _TEXT,
    "first_page" / VarInt,
    "shape" / PrefixedArray(VarInt, VarInt),
    "axes" / _TEXT,
    "order" / PrefixedArray(VarInt, VarInt),
    "element" / _TEXT,
)
_TEXTS = ("date", "device", "description")
_LISTING = Struct(
    "arrays" / PrefixedArray(VarInt, _ARRAY),
    *(name / _TEXT for name in _TEXTS),
    "spacing" / PrefixedArray(VarInt, Float64b),
)
_LAYOUT = Struct(
    "colour" / Mapping(Byte, {"grey": 0, "inverted grey": 1, "palette": 2, "rgb": 3, "ycbcr": 4}),
    "palette" / envelope.BYTES,
    "maximum" / Optional(VarInt),
    "listing" / Optional(_LISTING),
)
_BUSIEST_BLANK = 0.15
_SEGMENT_MEMORY = 1024
_FEW_SEGMENTS, _SMALL_SEGMENT = 1 << 16, 256
"""More segments than the first, of fewer bytes than the second, are a table's records and no picture."""


class PageRun(Protocol):
    """Pages of one size and type, and where they lie in a file."""

    @property
    def page(self) -> Page: ...

    @property
    def count(self) -> int: ...

    @property
    def segments(self) -> int:
        """How many strips or tiles all the pages have."""

    @property
    def end(self) -> int:
        """The offset after the last sample."""

    @property
    def absent(self) -> Number | None:
        """The value of any samples that the file leaves out."""

    def rasters(self, first_page: int) -> Iterator[Raster]:
        """Yield the rasters of all pages, which are numbered from ``first_page``."""


@dataclass(frozen=True, kw_only=True)
class Frames:
    """A PageRun whose pages follow each other in the file without a gap."""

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
    by_lines: bool = False
    align: int = 1
    """These three are as in SampleLayout."""
    bgr: bool = False
    """Blue comes before green and red."""
    absent: None = None

    def layouts(self) -> list[SampleLayout]:
        """Return the layout of each plane."""
        page, every = self.page, tuple(range(self.page.channels))
        if self.bgr:
            every = 2, 1, 0, *every[3:]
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
                by_lines=self.by_lines,
                align=self.align,
            )
            for channels in ([(channel,) for channel in every] if self.planar else [every])
        ]

    @property
    def segments(self) -> int:
        page = self.page
        return self.count * (page.channels if self.planar else 1) * (page.width if self.by_columns else 1)

    @property
    def size(self) -> int:
        """The length of all pages in bytes."""
        if self.align > 1:
            return self.count * self.page.height * line_bytes(self.layouts()[0])
        samples = self.count * self.page.height * self.page.width * self.page.channels
        return packed_bytes(samples, 1 if self.packed else max(8, type_bits(self.page.dtype)))

    @property
    def end(self) -> int:
        return self.offset + self.size

    def rasters(self, first_page: int) -> Iterator[Raster]:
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


def frames_of(shape: Sequence[int], dtype: np.dtype[Any], offset: int, *, channels: int = 1) -> Frames:
    """Describe an array whose last axis varies fastest, and whose pixels each have some channels."""
    split = split_axes(shape)
    if not split or channels < 1:
        raise NotCodable(NO_PICTURE)
    count, height, width = split
    name, parts = sample_type(dtype)
    page = Page(height, width, channels * parts, name)
    return Frames(offset=offset, count=count, page=page, big_endian=dtype.str.startswith(">"))


def sample_type(dtype: np.dtype[Any]) -> tuple[str, int]:
    """Return the type of a page's samples, and how many of them make one element: 2 for complex numbers."""
    name, parts = (f"float{4 * dtype.itemsize}", 2) if dtype.kind == "c" else (dtype.name, 1)
    if name not in SAMPLE_TYPES:
        raise NotCodable(NO_PICTURE)
    return name, parts


def unnamed_axes(count: int, *, channels: bool = False) -> str:
    """Name the axes of an array whose format does not: the last are rows, columns and any channels."""
    return ("YXS" if channels else "YX").rjust(count, "Q")


def colour_of(page: Page) -> Colour:
    """Guess the colour of a page whose format does not state it."""
    return "rgb" if page.channels in (3, 4) and page.dtype in ("uint8", "uint16") else "grey"


def is_table(runs: Sequence[PageRun]) -> bool:
    """Tell whether pages lie in so many tiny pieces that they are a table's records, and no picture."""
    segments = sum(each.segments for each in runs)
    size = sum(each.count * page_bytes(each.page) for each in runs)
    return segments > _FEW_SEGMENTS and size < segments * _SMALL_SEGMENT


def check_limits(source: SourceFile, runs: Sequence[PageRun]) -> None:
    """Refuse a file that has no pages, or more than the limits allow."""
    if not runs or is_table(runs):
        raise NotCodable(NO_PICTURE)
    if min(min(each.count, each.page.height, each.page.width, each.page.channels) for each in runs) < 1:
        raise UnreadableImageError("a page has no samples")
    source.limits.check_pages(
        (each.count, each.page.height, each.page.width, each.page.channels) for each in runs
    )


def image_of(
    format: str,
    source: SourceFile,
    runs: Sequence[PageRun],
    *,
    colour: Colour = "grey",
    palette: bytes = b"",
    maximum: int | None = None,
    arrays: Sequence[NativeArray] = (),
    facts: Facts | None = None,
) -> SourceImage:
    """Check the pages that a header describes against the file's size and the limits, and open them."""
    source.require(max((each.end for each in runs), default=0))
    check_limits(source, runs)
    pages: list[Page] = []
    absent: list[Number | None] = []
    rasters: list[Raster] = []
    for run in runs:
        rasters += run.rasters(len(pages))
        is_indexed = run.page.dtype == "bool" or colour == "palette"
        pages += [run.page.all_exact if is_indexed else run.page] * run.count
        absent += [run.absent] * run.count
    of_page = defaultdict(list)
    for raster in rasters:
        of_page[raster.page].append(raster)

    def rows(index: int, threads: int) -> Iterator[Array]:
        return raster_rows(source, pages[index], of_page[index], absent=absent[index])

    if source_format(format).listed and _is_mostly_blank(rows, len(pages)):
        exact = {page: page.all_exact for page in set(pages)}
        pages[:] = map(exact.__getitem__, pages)
    fields: dict[str, object] = {"colour": colour, "palette": palette, "maximum": maximum}
    if source_format(format).listed:
        fields |= {"maximum": maximum or 0, "listing": _listing(arrays, facts or Facts())}
    segments = sum(each.segments for each in runs)
    return SourceImage(
        format=format,
        pages=pages,
        metadata=envelope.build(_LAYOUT, fields),
        memory=max(chunk_memory(each.page) for each in runs) + _SEGMENT_MEMORY * segments,
        decode=rows,
        rasters=rasters,
        arrays=arrays,
    )


def _is_mostly_blank(rows: Decode, count: int) -> bool:
    """Tell from a few pages whether most samples are 0. The exact coder then beats the wavelet by far."""
    probed = sorted({count * eighths // 8 for eighths in (1, 3, 5, 7)})
    shares = [np.count_nonzero(chunk) / chunk.size for index in probed for chunk in rows(index, 1)]
    return bool(np.mean(shares) <= _BUSIEST_BLANK)


def _listing(arrays: Sequence[NativeArray], facts: Facts) -> dict[str, object]:
    texts = {name: (getattr(facts, name) or "").encode(errors="replace").decode() for name in _TEXTS}
    return {"arrays": list(map(vars, arrays)), "spacing": facts.spacing or (), **texts}


def _slices(array: NativeArray) -> int:
    """Count the pages of one volume. Channels that the order puts after the rows lie within a page."""
    axes = dict(enumerate(zip(array.axes, array.shape, strict=False)))
    ordered = (axes[index] for index in array.order or axes if index in axes)
    outer = takewhile(lambda each: each[0] != "Y", ordered)
    return math.prod(length for axis, length in outer if axis in "ZQIC")


def read_listing(metadata: bytes) -> tuple[list[NativeArray], Facts]:
    """Return the arrays and the facts that the metadata of a listed format holds."""
    listing = envelope.parse(_LAYOUT, metadata).listing
    expect(listing, "list of arrays")
    arrays = [
        NativeArray(
            name=each.name,
            first_page=each.first_page,
            shape=tuple(each.shape),
            axes=each.axes,
            order=tuple(each.order),
            element=each.element,
        )
        for each in listing.arrays
    ]
    slices = _slices(arrays[0]) if arrays else 1
    texts = {name: listing[name] or None for name in _TEXTS}
    return arrays, Facts(spacing=spacing_of(listing.spacing), slices=slices, **texts)


def describe(metadata: bytes, pages: Sequence[Page], index: int) -> Description:
    """Say what the samples of one page mean, for a preview."""
    fields = envelope.parse(_LAYOUT, metadata)
    if fields.colour == "rgb" and pages[index].channels < COLOUR_CHANNELS["rgb"]:  # of a lesser array
        return Description()
    has_alpha = fields.colour == "rgb" and pages[index].channels == COLOUR_CHANNELS["rgb"] + 1
    return Description(
        colour=fields.colour,
        alpha="straight" if has_alpha else None,
        palette=fields.palette,
        maximum=fields.maximum or None,
    )
