"""Where the strips or tiles of a page lie in the file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.sources.raster import Raster, SampleLayout
from mdcw_archive.sources.source import NotCodable
from mdcw_archive.sources.tiff import codes
from mdcw_archive.sources.tiff.codes import Code, Compression
from mdcw_archive.sources.tiff.directories import Span
from mdcw_archive.sources.tiff.model import Directory
from mdcw_archive.sources.tiff.raster import Grid, centred_channels, compression_of, predictor_of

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
