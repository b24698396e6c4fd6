"""What a directory says of its samples: their page, its strips or tiles, and where those lie in the file."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcw_archive.codec.analysis.nodata import marked
from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.picture import Array, Page
from mdcw_archive.sources import gdal
from mdcw_archive.sources.raster import Raster, SampleLayout
from mdcw_archive.sources.samples import packed_bytes, type_bits
from mdcw_archive.sources.source import NotCodable
from mdcw_archive.sources.tiff import codes
from mdcw_archive.sources.tiff.codes import Code, Compression, Photometric
from mdcw_archive.sources.tiff.directories import Span
from mdcw_archive.sources.tiff.model import Directory, Packing

STRUCTURE = frozenset({
    Code.WIDTH, Code.HEIGHT, Code.BITS, Code.COMPRESSION, Code.FILL_ORDER, Code.STRIP_OFFSETS, Code.CHANNELS,
    Code.STRIP_ROWS, Code.STRIP_SIZES, Code.PLANAR, Code.T4_OPTIONS, Code.T6_OPTIONS, Code.PREDICTOR,
    Code.TILE_WIDTH, Code.TILE_HEIGHT, Code.TILE_OFFSETS, Code.TILE_SIZES, Code.SAMPLE_FORMAT,
    Code.JPEG_TABLES, Code.LERC_PARAMETERS,
})  # fmt: skip
"""Tags that tell how samples are stored. They are not carried; the writer makes its own."""
YCBCR_TAGS = (
    Code.YCBCR_COEFFICIENTS,
    Code.YCBCR_SUBSAMPLING,
    Code.YCBCR_POSITIONING,
    Code.REFERENCE_BLACK_WHITE,
)
BYTE_COMPRESSIONS = (
    Compression.NONE, Compression.LZW, Compression.DEFLATE, Compression.OLD_DEFLATE, Compression.PACKBITS,
    Compression.LZMA, Compression.ZSTD,
)  # fmt: skip
"""The compressions that see only bytes, and know nothing of the picture."""
_KNOWN = frozenset(Compression)
_REASONS: dict[int, str] = {
    Compression.OLD_JPEG: "old-style JPEG in TIFF",
    Compression.SGILOG: "SGILog",
    Compression.SGILOG24: "SGILog",
}
REPLAYED: dict[int, str] = {
    Compression.NONE: "none",
    Compression.DEFLATE: "zlib",
    Compression.OLD_DEFLATE: "zlib",
    Compression.LZW: "lzw",
    Compression.PACKBITS: "packbits",
    Compression.CCITT_T6: "group4",
}
"""The compressions whose bytes can be made again, and their compressors."""
FOREIGN = "foreign"
_PREDICTORS = {codes.HORIZONTAL_PREDICTOR: "horizontal", codes.FLOAT_PREDICTOR: "floating point"}


@dataclass(frozen=True)
class Grid:
    """The segments of a page. They are numbered by plane, then row, then column."""

    page: Page
    packing: Packing
    height: int
    """The height of a whole segment. The last strip is shorter; tiles are padded."""

    @property
    def tiled(self) -> bool:
        return self.packing.tile_width > 0

    @property
    def width(self) -> int:
        return self.packing.tile_width or self.page.width

    @property
    def planes(self) -> int:
        return self.page.channels if self.packing.planar else 1

    @property
    def channels(self) -> int:
        return self.page.channels // self.planes

    @property
    def down(self) -> int:
        return -(-self.page.height // self.height)

    @property
    def across(self) -> int:
        return -(-self.page.width // self.width)

    @property
    def count(self) -> int:
        return self.planes * self.down * self.across

    @property
    def line_bytes(self) -> int:
        return packed_bytes(self.width * self.channels, self.packing.bits)

    def rows_in(self, number: int) -> int:
        """Count the rows of a segment that lie inside the page."""
        return min(self.height, self.page.height - number // self.across % self.down * self.height)

    def split(self, band: Array, top: int) -> list[tuple[int, Array]]:
        """Give each segment's number and its part of ``band``, which starts at a segment's ``top``."""
        return [
            (
                (plane * self.down + (top + y) // self.height) * self.across + x // self.width,
                band[y : y + self.height, x : x + self.width, plane : plane + self.channels],
            )
            for y in range(0, len(band), self.height)
            for plane in range(self.planes)
            for x in range(0, self.page.width, self.width)
        ]


def has_samples(directory: Directory) -> bool:
    return any(tag.code in (Code.STRIP_OFFSETS, Code.TILE_OFFSETS) for tag in directory.tags)


def page_of(directory: Directory, first: Directory) -> Page:
    """Give the page that a directory describes.

    ``first`` is the file's first directory, whose no-data value also holds for its overviews.
    """
    height, width = directory.integer(Code.HEIGHT, 0), directory.integer(Code.WIDTH, 0)
    channels = directory.integer(Code.CHANNELS, 1)
    if min(height, width, channels) < 1 or channels >= 1 << 16:
        raise UnreadableImageError("a TIFF page has no valid size")
    if directory.integer(Code.IMAGE_DEPTH, 1) != 1:
        raise NotCodable("volume in one TIFF page")
    page = Page(height, width, channels, _dtype(directory, channels))
    kind = directory.integer(Code.SUBFILE_TYPE, 0)
    if (
        directory.integer(Code.BITS, 1) < 8
        or photometric_of(directory) in (Photometric.PALETTE, Photometric.MASK)
        or kind & codes.MASK_PAGE
    ):
        return replace(page, exact=tuple(range(channels)))
    nodata = directory.raw(Code.NODATA) or (first.raw(Code.NODATA) if kind & codes.REDUCED_PAGE else b"")
    page = replace(page, exact=tuple(alphas_of(directory, channels)), nodata=_nodata(nodata, page.dtype))
    items = (first if kind & codes.REDUCED_PAGE else directory).raw(Code.GDAL_METADATA)
    return marked(page, gdal.nodata_values(items))


def photometric_of(directory: Directory) -> int:
    return directory.integer(Code.PHOTOMETRIC, Photometric.BLACK_IS_ZERO)


def alphas_of(directory: Directory, channels: int) -> dict[int, int]:
    """Give the kind of alpha in each channel that holds one."""
    extras = directory.integers(Code.EXTRA_SAMPLES)[:channels]
    if not extras and channels == 4 and photometric_of(directory) == Photometric.RGB:
        extras = (codes.STRAIGHT_ALPHA,)
    numbered = enumerate(extras, channels - len(extras))
    return {
        index: kind for index, kind in numbered if kind in (codes.PREMULTIPLIED_ALPHA, codes.STRAIGHT_ALPHA)
    }


def _dtype(directory: Directory, channels: int) -> str:
    depths = set(directory.integers(Code.BITS)[:channels] or (1,))
    formats = set(directory.integers(Code.SAMPLE_FORMAT)[:channels] or (1,))
    if len(depths) > 1 or len(formats) > 1:
        raise NotCodable("channels of different types")
    bits, name = depths.pop(), {1: "uint", 2: "int", 3: "float"}.get(formats.pop())
    if (name, bits) == ("uint", 1):
        return "bool"
    if name and (bits in (16, 32, 64) or (name != "float" and 1 < bits < 32)):
        return f"{name}{max(8, 1 << (bits - 1).bit_length())}"
    raise NotCodable("unusual sample type")


def _nodata(text: bytes, dtype: str) -> int | float | None:
    text = text.partition(b"\0")[0].strip().replace(b",", b".")
    try:
        value = int(text) if re.fullmatch(rb"-?\d{1,20}", text) else float(text)
    except ValueError:
        return None
    if dtype.startswith("float"):
        with np.errstate(all="ignore"):
            rounded = float(np.array(float(value)).astype(dtype))
        return rounded if math.isfinite(rounded) else None
    limits = np.iinfo(dtype)
    return int(value) if limits.min <= value <= limits.max and value == int(value) else None


def grid_of(directory: Directory, page: Page) -> Grid:
    tile_height, tile_width = directory.integer(Code.TILE_HEIGHT, 0), directory.integer(Code.TILE_WIDTH, 0)
    strip_rows = directory.integer(Code.STRIP_ROWS, 0) or page.height
    if min(tile_height, tile_width, strip_rows) < 0 or bool(tile_height) != bool(tile_width):
        raise UnreadableImageError("a TIFF page has no valid strip or tile size")
    planar = directory.integer(Code.PLANAR, 1) == 2
    packing = Packing(directory.integer(Code.BITS, 1), planar, tile_height, tile_width)
    return Grid(page, packing, tile_height or min(strip_rows, page.height))


def compression_of(directory: Directory) -> int:
    return directory.integer(Code.COMPRESSION, Compression.NONE)


def predictor_of(directory: Directory) -> int:
    """Return the predictor that applies. Fax and image codecs pass over the tag."""
    applies = compression_of(directory) in BYTE_COMPRESSIONS
    return directory.integer(Code.PREDICTOR, codes.NO_PREDICTOR) if applies else codes.NO_PREDICTOR


def becomes_rgb(directory: Directory) -> bool:
    """Tell whether the decoder turns the samples from YCbCr into RGB."""
    return compression_of(directory) == Compression.JPEG and photometric_of(directory) == Photometric.YCBCR


def check_decodable(directory: Directory, grid: Grid) -> None:
    """Raise NotCodable unless the samples can be decoded beyond doubt."""
    compression, predictor = compression_of(directory), predictor_of(directory)
    if compression in _REASONS:
        raise NotCodable(_REASONS[compression])
    is_subsampled = directory.integers(Code.YCBCR_SUBSAMPLING) != (1, 1)
    if becomes_rgb(directory):
        if grid.channels != 3 or grid.page.channels != 3:
            raise NotCodable("YCbCr JPEG in planes or with extra bands")
    elif photometric_of(directory) == Photometric.YCBCR and is_subsampled:
        raise NotCodable("subsampled YCbCr")
    # WebP has no grey, and tifffile would take the RGB of a plane for three times as many rows.
    if compression not in _KNOWN or (compression == Compression.WEBP and grid.channels < 3):
        raise NotCodable("unusual TIFF compression")
    dtype, bits = grid.page.dtype, grid.packing.bits
    # Readers disagree on what a predictor means for packed samples, or with these two compressions.
    if predictor != codes.NO_PREDICTOR and (
        predictor not in (codes.HORIZONTAL_PREDICTOR, codes.FLOAT_PREDICTOR if "float" in dtype else None)
        or bits != type_bits(dtype)
        or bits == 1
        or compression in (Compression.NONE, Compression.PACKBITS)
    ):
        raise NotCodable("unusual TIFF predictor")


def centred_channels(directory: Directory, page: Page) -> tuple[int, ...]:
    """Return the channels whose sign bit is flipped between the file and the page: CIELab's a and b.

    As stored they jump from the maximum to 0 at neutral, and a lossy coder would blur that into vivid colour.
    """
    is_lab = photometric_of(directory) == Photometric.CIE_LAB
    return (1, 2) if is_lab and page.dtype.startswith("uint") and page.channels >= 3 else ()


def recentre(band: Array, directory: Directory, grid: Grid) -> None:
    """Flip the sign bits of ``centred_channels`` in place, in either direction."""
    for channel in centred_channels(directory, grid.page):
        band[:, :, channel] ^= 1 << (grid.packing.bits - 1)


@dataclass(frozen=True)
class Placement:
    """Where the strips or tiles of one page lie in the file. One whose size is 0 is absent."""

    directory: Directory
    grid: Grid
    offsets: Sequence[int]
    sizes: Sequence[int]

    @property
    def compressed(self) -> bool:
        return compression_of(self.directory) != Compression.NONE

    def spans(self) -> Iterator[Span]:
        """Yield the range of each segment that is there."""
        return ((at, at + size) for at, size in zip(self.offsets, self.sizes, strict=True) if size)

    def planes(self, count: int) -> list["Placement"]:
        """Return the placements of ``count`` adjacent pages, of which only this first one has a directory."""
        if count == 1:
            return [self]
        grid = replace(self.grid, height=self.grid.page.height)
        size = grid.height * grid.line_bytes
        return [
            Placement(self.directory, grid, [self.offsets[0] + plane * size], [size])
            for plane in range(count)
        ]

    def rasters(self, page: int) -> list[Raster]:
        """Describe the strips or tiles of each plane. A compression that is not replayed is named FOREIGN."""
        directory, grid = self.directory, self.grid
        compressor = REPLAYED.get(compression_of(directory), FOREIGN)
        rasters = []
        each = grid.count // grid.planes
        for plane in range(grid.planes):
            channels = tuple(range(plane, plane + grid.channels))
            layout = SampleLayout(
                channels=channels,
                height=grid.height,
                width=grid.width,
                tiled=grid.tiled,
                bits=grid.packing.bits,
                flip_sign=tuple(c for c in centred_channels(directory, grid.page) if c in channels),
                big_endian=directory.order == ">",
                predictor=_PREDICTORS.get(predictor_of(directory), "none"),
                compressor=compressor,
                reverse_bits=directory.integer(Code.FILL_ORDER, 1) == codes.LOW_BIT_FIRST,
            )
            part = slice(plane * each, (plane + 1) * each)
            rasters.append(
                Raster(page=page, layout=layout, offsets=self.offsets[part], lengths=self.sizes[part])
            )
        return rasters


def place(directory: Directory, grid: Grid, offsets: Sequence[int], sizes: Sequence[int]) -> Placement:
    """Check the offsets and byte counts that a directory states, and mend the counts of plain samples."""
    offsets, sizes = offsets[: grid.count], sizes[: grid.count]
    compressed = compression_of(directory) != Compression.NONE
    if len(offsets) < grid.count:
        raise UnreadableImageError(
            f"a TIFF page lists {len(offsets):,} of its {grid.count:,} strips or tiles"
        )
    if len(sizes) < grid.count or any(at and not size for at, size in zip(offsets, sizes, strict=True)):
        if compressed:
            raise NotCodable("compressed TIFF without byte counts")
        sizes = [grid.rows_in(number) * grid.line_bytes if at else 0 for number, at in enumerate(offsets)]
    if min(offsets) < 0 or min(sizes) < 0:
        raise UnreadableImageError("a TIFF strip or tile has no valid place")
    if not compressed:
        sizes = [size and _plain_size(grid, number, size) for number, size in enumerate(sizes)]
    return Placement(directory, grid, offsets, sizes)


def _plain_size(grid: Grid, number: int, stated: int) -> int:
    """Return the true size of an uncompressed strip or tile, whose stated one may be too large or a guess."""
    needed = grid.rows_in(number) * grid.line_bytes
    if stated < needed and grid.count > 1:  # The byte count of a lone strip is often a guess.
        raise UnreadableImageError("a TIFF strip or tile has too few samples")
    return max(needed, min(stated, grid.height * grid.line_bytes))
