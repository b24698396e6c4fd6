"""What the tags of a TIFF file say: its pages and its metadata.

A container's skeleton must give the same metadata in every release. So this rests on our own tag model
alone, and reads no byte of a strip or tile.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.sources.samples import page_bytes
from mdcw_archive.sources.source import NotCodable, SourceFile
from mdcw_archive.sources.tiff import model, raster
from mdcw_archive.sources.tiff.codes import Code, Photometric, Type
from mdcw_archive.sources.tiff.directories import STRAY_DATA, Span, Walk
from mdcw_archive.sources.tiff.model import Directory, Tag, Tiff
from mdcw_archive.sources.tiff.raster import REPLAYED, Placement, place

_PRIVATE_LAYOUT = "TIFF with a private layout"
_MICRO_MANAGER_MARKS = {mark.to_bytes(4, order) for mark in (54773648, 483729) for order in ("little", "big")}
"""The numbers that follow the TIFF header in Micro-Manager's image stacks and NDTiff data sets."""
_TRUNCATED = re.compile(rb'\{"shape"(?:: \[([\d, ]{1,200})\])?.*"truncated": true')
_IMAGEJ_PLANES = re.compile(rb"^images=(\d{1,18})$", re.MULTILINE)
_GDAL_LAYOUT = re.compile(rb"GDAL_STRUCTURAL_METADATA_SIZE=(\d{6}) bytes\n")
_PREVIEW_TAGS = (
    Code.PHOTOMETRIC, Code.ORIENTATION, Code.X_RESOLUTION, Code.Y_RESOLUTION, Code.RESOLUTION_UNIT,
    Code.COLOUR_MAP, Code.EXTRA_SAMPLES, Code.YCBCR_SUBSAMPLING, Code.ICC, Code.NODATA,
)  # fmt: skip
_RAW = (Photometric.CFA, Photometric.LINEAR_RAW)
_LEAST_SHARE = 1 / 4
"""A file of a private layout is coded only if its rasters are at least this share of it."""


@dataclass(frozen=True)
class Subfile:
    """A directory that has samples."""

    index: int
    position: int
    """The directory's offset in the file."""
    placement: Placement
    pages: int
    """The number of pages, which is more than 1 for a stack whose planes follow the first without
    directories."""


@dataclass(frozen=True)
class Structure:
    subfiles: Sequence[Subfile]
    metadata: bytes
    tag_spans: Sequence[Span]
    """The bytes of the header, the directories and their values."""
    private: str = ""
    """Why the file must not be written anew, if its own software could then not read it.

    Its metadata then serves only for previews, and this is the reason for storing it if its rasters fail.
    """


def read_structure(source: SourceFile) -> Structure:
    """Read the directories of a TIFF file or its skeleton, and work out its pages and metadata."""
    walk = Walk(source)
    private = _private_reason(source, walk.directories)
    if not private:
        try:
            return _ordinary(source, walk)
        except NotCodable as error:
            if error.reason not in (_PRIVATE_LAYOUT, STRAY_DATA):
                raise
            private = error.reason
    with stored_on_failure(private):
        return _private(source, walk, private)


@contextmanager
def stored_on_failure(reason: str) -> Iterator[None]:
    """Turn any failure to read into NotCodable with this reason, unless the reason is empty."""
    try:
        yield
    except (NotCodable, UnreadableImageError) as error:
        if not reason:
            raise
        raise NotCodable(reason) from error


def is_camera_raw(directories: Sequence[Directory]) -> bool:
    return bool(directories[0].find(Code.DNG_VERSION)) or any(
        each.find(Code.CFA_PATTERN) or raster.photometric_of(each) in _RAW for each in directories
    )


def _private_reason(source: SourceFile, directories: Sequence[Directory]) -> str:
    first = directories[0]
    if is_camera_raw(directories):
        return "camera raw"
    if (
        first.find(Code.LSM_INFO)
        or first.find(Code.NDPI)
        or len(first.reals(Code.STK_PLANES)) > 1
        or source.peek(8, 4) in _MICRO_MANAGER_MARKS
        or _TRUNCATED.match(first.raw(Code.DESCRIPTION))
    ):
        return _PRIVATE_LAYOUT
    return ""


def _ordinary(source: SourceFile, walk: Walk) -> Structure:
    indices = [index for index, each in enumerate(walk.directories) if raster.has_samples(each)]
    if not indices:
        raise NotCodable("TIFF without strips or tiles")
    subfiles = _checked(source, [_subfile(source, walk, index) for index in indices])
    spans, margin = _gdal_layout(source, walk.covered[0][1])
    carried = list(walk.directories)
    for subfile in subfiles:
        for plane in subfile.placement.planes(subfile.pages):
            spans += [(start - margin, stop + margin) for start, stop in plane.spans()]
        carried[subfile.index] = _carried(subfile)
    tiff = walk.finish(carried, spans, max_stray=max(1 << 20, source.size // 16))
    data = model.to_metadata(tiff)
    sample_bytes = sum(each.pages * page_bytes(each.placement.grid.page) for each in subfiles)
    if model.reach(tiff) > model.max_reach(sample_bytes, data):
        raise NotCodable(STRAY_DATA)
    return Structure(subfiles, data, walk.covered)


def _private(source: SourceFile, walk: Walk, reason: str) -> Structure:
    """Read a vendor's TIFF: take the directories whose strips can be located, and leave the rest alone."""
    subfiles = []
    for index, directory in enumerate(walk.directories):
        if raster.has_samples(directory) and raster.compression_of(directory) in REPLAYED:
            with suppress(NotCodable, UnreadableImageError):
                subfiles.append(_subfile(source, walk, index))
    subfiles = _checked(source, subfiles)
    if sum(each.pages * sum(each.placement.sizes) for each in subfiles) < _LEAST_SHARE * source.size:
        raise NotCodable(reason)
    chain = [directory for each in subfiles for directory in [_for_preview(each)] * each.pages]
    chain[-1] = replace(chain[-1], next=0)
    return Structure(subfiles, model.to_metadata(Tiff(False, chain)), walk.covered, reason)


def _subfile(source: SourceFile, walk: Walk, index: int) -> Subfile:
    directory = walk.directories[index]
    page = raster.page_of(directory, walk.directories[0])
    source.check_pages([page])
    grid = raster.grid_of(directory, page)
    raster.check_decodable(directory, grid)
    if not model.fits(grid.packing, page):
        raise NotCodable("tiles far larger than their page")
    offsets = directory.integers(Code.TILE_OFFSETS) or directory.integers(Code.STRIP_OFFSETS)
    sizes = directory.integers(Code.TILE_SIZES) or directory.integers(Code.STRIP_SIZES)
    placement = place(directory, grid, offsets, sizes)
    source.require(max((stop for _, stop in placement.spans()), default=0))
    return Subfile(index, walk.position(index), placement, 1)


def _checked(source: SourceFile, subfiles: list[Subfile]) -> list[Subfile]:
    """Count the pages of a stack that has a single directory, and check the file against the limits."""
    if len(subfiles) == 1:
        subfiles = [replace(subfiles[0], pages=_stack_planes(source, subfiles[0].placement))]
    pages = ((each.pages, each.placement.grid.page) for each in subfiles)
    source.limits.check_pages(((count, page.height, page.width, page.channels) for count, page in pages))
    return subfiles


def _stack_planes(source: SourceFile, placement: Placement) -> int:
    """Count the planes that ImageJ, MetaMorph or tifffile has put one after another under one directory."""
    directory, grid = placement.directory, placement.grid
    text = directory.raw(Code.DESCRIPTION)
    count = len(directory.reals(Code.STK_PLANES))
    if text.startswith(b"ImageJ=") and (images := _IMAGEJ_PLANES.search(text)):
        count = int(images[1])
    elif (shape := _TRUNCATED.match(text)) and shape[1]:
        samples = math.prod(map(int, re.findall(rb"\d+", shape[1])))
        count = samples // (grid.page.height * grid.page.width * grid.page.channels)
    if count < 2 or placement.compressed:
        return 1
    start, size = placement.offsets[0], grid.page.height * grid.line_bytes
    adjacent = [start + number * grid.height * grid.line_bytes for number in range(grid.count)]
    if grid.tiled or grid.planes > 1 or list(placement.offsets) != adjacent:
        raise NotCodable(_PRIVATE_LAYOUT)
    if source.size < start + 2 * size:  # One plane, saved with the description of its stack.
        return 1
    source.require(start + count * size)
    return count


def _gdal_layout(source: SourceFile, start: int) -> tuple[list[Span], int]:
    """Find a cloud-optimised GeoTIFF's note on its byte layout, which is untrue of a file written anew.

    Also returns how many bytes of that layout stand on either side of each tile.
    """
    note = _GDAL_LAYOUT.match(source.peek(start, 64))
    if not note:
        return [], 0
    has_leaders = b"BLOCK_LEADER=SIZE_AS_UINT4" in source.peek(start + note.end(), int(note[1]))
    return [(start, start + note.end() + int(note[1]))], 4 if has_leaders else 0


def _carried(subfile: Subfile) -> Directory:
    placement, grid = subfile.placement, subfile.placement.grid
    directory = placement.directory.without(raster.STRUCTURE)
    if raster.becomes_rgb(placement.directory):
        directory = directory.without(raster.YCBCR_TAGS)
        directory = directory.with_values(Code.PHOTOMETRIC, Type.SHORT, [Photometric.RGB])
    if not all(placement.sizes) and subfile.pages == 1:
        directory = directory.with_tags(Tag(Code.TILE_SIZES, Type.BYTE, bytes(map(bool, placement.sizes))))
        if not grid.tiled:
            directory = directory.with_values(Code.STRIP_ROWS, Type.LONG, [grid.height])
    return replace(directory, packing=replace(grid.packing, pages=subfile.pages))


def _for_preview(subfile: Subfile) -> Directory:
    """Reduce a directory to the tags that it takes to show its samples. A vendor's would mislead readers."""
    source, grid = subfile.placement.directory, subfile.placement.grid
    tags = (replace(tag, position=0) for tag in source.tags if tag.code in _PREVIEW_TAGS and not tag.links)
    directory = Directory(source.order, tuple(tags), next=1, packing=grid.packing)
    if raster.photometric_of(directory) in _RAW:
        shown = Photometric.RGB if grid.page.channels == 3 else Photometric.BLACK_IS_ZERO
        directory = directory.with_values(Code.PHOTOMETRIC, Type.SHORT, [shown])
    return directory
