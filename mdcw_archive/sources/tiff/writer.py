"""Write a TIFF file band by band."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import imagecodecs
import numpy as np

from mdcw_archive.picture import Array, Page
from mdcw_archive.sources.output import Output, expect
from mdcw_archive.sources.samples import bands, chunk_rows, pack, page_bytes, row_bytes
from mdcw_archive.sources.tiff import codes, geometry
from mdcw_archive.sources.tiff.assembly import Assembly
from mdcw_archive.sources.tiff.codes import Code, Compression, Type
from mdcw_archive.sources.tiff.model import (
    Directory,
    Tiff,
    fits,
    from_metadata,
    make_tag,
    max_reach,
    reach,
    to_metadata,
)
from mdcw_archive.sources.tiff.raster import STRUCTURE, Grid, recentre
from mdcw_archive.threads import map_in_runs

CLASSIC_LIMIT = 1 << 32
_STRIP_BYTES = 1 << 18
_LEVEL = 3
_OVERHEAD = 512
"""An upper bound on the bytes of directory, offset, size and framing that one segment adds."""


def write(output: Output, metadata: bytes) -> list[str]:
    tiff, owners = from_metadata(metadata)
    expect(len(owners) == len(output.pages), "number of pages")
    expect(reach(tiff) <= max_reach(sum(map(page_bytes, output.pages)), metadata), "offset")
    grids = [_grid(output, index, tiff.directories[owner]) for index, owner in enumerate(owners)]
    notices: list[str] = []
    if not all(map(output.is_whole, range(len(owners)))):
        tiff = geometry.adjust_file(tiff, owners, output, notices)
    tiff = replace(tiff, big=tiff.big or _bound(tiff, grids, metadata) >= CLASSIC_LIMIT)

    assembly = Assembly(output.file, tiff)
    directories = list(tiff.directories)
    for owner, group in itertools.groupby(range(len(owners)), owners.__getitem__):
        indices = list(group)
        grid = grids[indices[0]]
        expect(all(grids[index] == grid for index in indices), "size of a stack's planes")
        if len(indices) > 1:
            directories[owner] = _write_stack(assembly, output, indices, directories[owner], grid)
        else:
            directories[owner] = _write_page(assembly, output, indices[0], directories[owner], grid)
    assembly.finish(directories)
    if assembly.displaced:
        notices.append("private data had to move to make room for the BigTIFF header")
    return notices


def _grid(output: Output, index: int, directory: Directory) -> Grid:
    page, view, packing = output.pages[index], output.views[index], directory.packing
    assert packing is not None
    expect(fits(packing, page), "TIFF depth or tile size")
    expect(packing.pages == 1 or not packing.planar or page.channels == 1, "layout of a stack")
    shown = Page(view.height, view.width, page.channels, page.dtype)
    strip_rows = (
        view.height if packing.pages > 1 else min(view.height, max(1, _STRIP_BYTES // row_bytes(shown)))
    )
    if _present(output, index, directory) and not packing.tile_height:
        strip_rows = directory.integer(Code.STRIP_ROWS, 0)
        expect(0 < strip_rows <= page.height, "height of a strip")
    return Grid(shown, packing, packing.tile_height or strip_rows)


def _present(output: Output, index: int, directory: Directory) -> bytes:
    """Return a byte for each strip or tile of a sparse page, which is 0 if the source left it out."""
    is_stack = directory.packing is not None and directory.packing.pages > 1
    return directory.raw(Code.TILE_SIZES) if output.is_whole(index) and not is_stack else b""


def _bound(tiff: Tiff, grids: Sequence[Grid], metadata: bytes) -> int:
    """Return a size that the TIFF file cannot exceed, even if nothing compresses."""
    samples = sum(grid.count * (grid.height * grid.line_bytes + _OVERHEAD) for grid in grids)
    return samples + samples // 500 + reach(tiff) + 4 * len(metadata)


def _write_page(
    assembly: Assembly, output: Output, index: int, directory: Directory, grid: Grid
) -> Directory:
    # Every reader, ImageJ included, knows the predictor at these two depths.
    predict = grid.packing.bits in (8, 16) and not grid.page.dtype.startswith("float")

    def encode(part: tuple[int, Array]) -> bytes:
        samples = part[1]
        if grid.tiled and samples.shape[:2] != (grid.height, grid.width):
            samples = np.pad(
                samples, ((0, grid.height - len(samples)), (0, grid.width - samples.shape[1]), (0, 0))
            )
        if predict:
            differences = samples.copy()
            differences[:, 1:] -= samples[:, :-1]
            samples = differences
        return bytes(
            imagecodecs.deflate_encode(pack(samples, grid.packing.bits, directory.order).tobytes(), _LEVEL)
        )

    present = _present(output, index, directory)
    expect(len(present) in (0, grid.count), "number of strips or tiles")
    offsets, sizes = [0] * grid.count, [0] * grid.count
    height = max(1, chunk_rows(grid.page) // grid.height) * grid.height
    for step, band in enumerate(bands(output, index, height)):
        recentre(band, directory, grid)
        parts = [part for part in grid.split(band, step * height) if not present or present[part[0]]]
        for (number, _), data in zip(parts, map_in_runs(encode, parts, output.threads), strict=True):
            offsets[number], sizes[number] = assembly.append(data), len(data)
    directory = _with_structure(directory, grid, assembly.offset_type, offsets, sizes)
    if predict:
        directory = directory.with_values(Code.PREDICTOR, Type.SHORT, [codes.HORIZONTAL_PREDICTOR])
    return directory.with_values(Code.COMPRESSION, Type.SHORT, [Compression.DEFLATE])


def _write_stack(
    assembly: Assembly, output: Output, indices: Sequence[int], directory: Directory, grid: Grid
) -> Directory:
    """Write an ImageJ stack, whose planes share one directory and so must be plain and adjacent."""
    size = grid.page.height * grid.line_bytes
    start = offset = assembly.reserve(size * len(indices))
    for index in indices:
        for band in bands(output, index, chunk_rows(grid.page)):
            recentre(band, directory, grid)
            data = pack(band, grid.packing.bits, directory.order).tobytes()
            assembly.put(offset, data)
            offset += len(data)
    directory = _with_structure(directory, grid, assembly.offset_type, [start], [size])
    return directory.with_values(Code.COMPRESSION, Type.SHORT, [Compression.NONE])


def _with_structure(
    directory: Directory, grid: Grid, offset_type: Type, offsets: list[int], sizes: list[int]
) -> Directory:
    page = grid.page
    fields = [
        (Code.WIDTH, Type.LONG, [page.width]),
        (Code.HEIGHT, Type.LONG, [page.height]),
        (Code.BITS, Type.SHORT, [grid.packing.bits] * page.channels),
        (Code.CHANNELS, Type.SHORT, [page.channels]),
        (Code.PLANAR, Type.SHORT, [2 if grid.packing.planar else 1]),
        (Code.TILE_OFFSETS if grid.tiled else Code.STRIP_OFFSETS, offset_type, offsets),
        (Code.TILE_SIZES if grid.tiled else Code.STRIP_SIZES, offset_type, sizes),
        (Code.TILE_HEIGHT if grid.tiled else Code.STRIP_ROWS, Type.LONG, [grid.height]),
    ]
    if grid.tiled:
        fields.append((Code.TILE_WIDTH, Type.LONG, [grid.width]))
    if (kind := np.dtype(page.dtype).kind) in "if":
        fields.append((Code.SAMPLE_FORMAT, Type.SHORT, [codes.SAMPLE_FORMATS[kind]] * page.channels))
    return directory.without(STRUCTURE).with_tags(*(make_tag(directory.order, *field) for field in fields))


def disclaim(metadata: bytes, pages: Sequence[Page]) -> tuple[bytes, list[str]]:
    """Drop the content credentials (C2PA), whose signature changed samples would make false."""
    tiff, _ = from_metadata(metadata)
    if not any(directory.find(Code.C2PA) for directory in tiff.directories):
        return metadata, []
    directories = [directory.without([Code.C2PA]) for directory in tiff.directories]
    notice = "the signature in the C2PA tag holds only for the original samples, and is dropped"
    return to_metadata(replace(tiff, directories=directories)), [notice]
