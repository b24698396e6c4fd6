"""Finding and decompressing the strips and tiles of a TIFF file. `raster_rows` makes pages of them."""

import functools
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.extent import Extent
from mdcw_archive.picture import Array
from mdcw_archive.sources.raster import Segment
from mdcw_archive.sources.samples import chunk_memory, chunk_rows, row_bytes, type_bits
from mdcw_archive.sources.skeleton.raster_reader import Expand, expand_for_replay, raster_rows
from mdcw_archive.sources.source import NotCodable, SourceFile
from mdcw_archive.sources.tiff import raster
from mdcw_archive.sources.tiff.assembly import to_bytes
from mdcw_archive.sources.tiff.codes import Code, Compression, Photometric, Type
from mdcw_archive.sources.tiff.model import Directory, Tag, Tiff, make_tag
from mdcw_archive.sources.tiff.raster import (
    BYTE_COMPRESSIONS,
    REPLAYED,
    Placement,
    alphas_of,
    compression_of,
    place,
)
from mdcw_archive.sources.tiff.structure import Subfile

ImageCodec = Callable[[bytes, Segment], Array]
"""Decodes a strip or tile to its samples, or to at least those that lie within the page."""

_BY_LIBTIFF = (Compression.CCITT_RLE, Compression.CCITT_T4, Compression.CCITT_T6, Compression.LERC)
"""The compressions that libtiff decodes. tifffile's fax decoders lose rows, and it passes over LERC's mask of
alpha or NaN."""
_AS_STORED = {3: Photometric.RGB, 4: Photometric.SEPARATED}
_SURPLUS = 1 << 20
_HUGE_CHUNKS = 4
"""A compressed strip of more chunks than this is expanded bit by bit, which is slower than all at once."""
_PLACES = {Code.STRIP_OFFSETS, Code.STRIP_SIZES, Code.TILE_OFFSETS, Code.TILE_SIZES}
_DECODING = raster.STRUCTURE - _PLACES | {Code.PHOTOMETRIC, Code.EXTRA_SAMPLES, Code.YCBCR_SUBSAMPLING}
_FOR_LIBTIFF = (Code.COMPRESSION, Code.FILL_ORDER, Code.T4_OPTIONS, Code.T6_OPTIONS, Code.LERC_PARAMETERS)


class TiffPages:
    """Reads the pages of one TIFF file."""

    def __init__(self, source: SourceFile) -> None:
        self._source = source
        # For these makers tifffile would go through all pages at once, or guess at them.
        self._file = tifffile.TiffFile(source.stream(), is_lsm=False, is_ndpi=False, is_scanimage=False)
        self._lock = threading.Lock()
        self._codecs: dict[tuple[Tag, ...], ImageCodec] = {}

    def locate(self, subfile: Subfile) -> list[Placement]:
        """Return where the strips or tiles lie, for each page of a directory."""
        frame = tifffile.TiffFrame(self._file, subfile.index, offset=subfile.position)
        stated = subfile.placement
        return place(stated.directory, stated.grid, frame.dataoffsets, frame.databytecounts).planes(
            subfile.pages
        )

    def rows(self, subfile: Subfile, placement: Placement, threads: int) -> Iterator[Array]:
        """Yield a page from the top."""
        directory, page = placement.directory, placement.grid.page
        # Lab is centred below and not by the layout, which cannot flip the sign of a packed sample.
        rasters = [replace(each, layout=replace(each.layout, flip_sign=())) for each in placement.rasters(0)]
        expand: Expand
        if _is_streamed(placement):
            expand = expand_for_replay
        elif compression_of(directory) in BYTE_COMPRESSIONS:
            expand = functools.partial(_expand_bytes, placement)
        elif _is_beyond_libraries(placement):
            raise NotCodable("unusual sample type")
        else:
            expand = functools.partial(_expand_image, self._image_codec(subfile), page.dtype)
            bits = 8 * np.dtype(page.dtype).itemsize
            layouts = (
                replace(each.layout, bits=bits, big_endian=False, reverse_bits=False) for each in rasters
            )
            rasters = [replace(each, layout=layout) for each, layout in zip(rasters, layouts, strict=True)]
        is_nan = page.dtype.startswith("float") and b"nan" in directory.raw(Code.NODATA).lower()
        absent = math.nan if is_nan else None
        for rows in raster_rows(self._source, page, rasters, threads=threads, expand=expand, absent=absent):
            raster.recentre(rows, directory, placement.grid)
            yield rows

    def _image_codec(self, subfile: Subfile) -> ImageCodec:
        """Return the decoder of a directory. Making one is slow, so pages that are stored alike share it."""
        placement = subfile.placement
        if compression_of(placement.directory) in _BY_LIBTIFF:
            return functools.partial(_by_libtiff, placement)
        tags = placement.directory.tags
        key = tuple(Tag(tag.code, tag.type, tag.value) for tag in tags if tag.code in _DECODING)
        with self._lock:
            if key not in self._codecs:
                self._file.filehandle.seek(subfile.position)
                self._codecs[key] = _by_tifffile(tifffile.TiffPage(self._file, subfile.index), placement)
            return self._codecs[key]


def reading_memory(placement: Placement) -> int:
    """Estimate the peak bytes that reading a page takes."""
    grid = placement.grid
    if _is_streamed(placement):
        return 2 * chunk_memory(grid.page)
    segment = grid.height * grid.width * grid.channels * np.dtype(grid.page.dtype).itemsize
    return chunk_memory(grid.page) + grid.height * row_bytes(grid.page) + 2 * segment + max(placement.sizes)


def _is_streamed(placement: Placement) -> bool:
    """Tell whether our own decoders expand a page bit by bit, and not a library segment by segment."""
    compression = compression_of(placement.directory)
    is_huge = placement.grid.height > _HUGE_CHUNKS * chunk_rows(placement.grid.page)
    # The libraries' LZW decoder can crash on a damaged stream.
    return compression in (Compression.NONE, Compression.LZW) or (is_huge and compression in REPLAYED)


def _is_beyond_libraries(placement: Placement) -> bool:
    """Tell whether samples are packed and signed, or little-endian of 24 bits, which libraries misread."""
    page, bits = placement.grid.page, placement.grid.packing.bits
    is_signed = page.dtype.startswith("int") and bits < type_bits(page.dtype)
    return is_signed or (bits == 24 and placement.directory.order == "<")


def _expand_bytes(placement: Placement, stored: Extent, segment: Segment) -> Iterator[bytes]:
    """Decompress a segment at once. Some writers fill the last strip up to the stated number of rows."""
    directory, grid = placement.directory, placement.grid
    stated = min(directory.integer(Code.STRIP_ROWS, 0), grid.height + _SURPLUS // grid.line_bytes)
    decompress = tifffile.TIFF.DECOMPRESSORS[compression_of(directory)]
    yield decompress(stored.read(), out=max(grid.height, stated) * grid.line_bytes)


def _expand_image(codec: ImageCodec, dtype: str, stored: Extent, segment: Segment) -> Iterator[bytes]:
    """Decode a segment with an image codec, and yield its lines as whole little-endian samples."""
    layout = segment.layout
    samples = np.atleast_3d(codec(stored.read(), segment))[: segment.height, : segment.width]
    little = np.dtype(dtype).newbyteorder("<")
    if (
        samples.shape != (segment.height, segment.width, len(layout.channels))
        or samples.itemsize != little.itemsize
    ):
        raise UnreadableImageError("a strip or tile does not hold what its TIFF directory states")
    if segment.width < layout.width:
        samples = np.pad(samples, ((0, 0), (0, layout.width - segment.width), (0, 0)))
    yield samples.astype(little, copy=False).tobytes()


def _by_tifffile(page: tifffile.TiffPage, placement: Placement) -> ImageCodec:
    grid = placement.grid
    if not raster.becomes_rgb(placement.directory):
        # libtiff converts no other colours. tifffile would, and fails on the planes of an RGB JPEG.
        page.photometric = _AS_STORED.get(grid.channels, Photometric.BLACK_IS_ZERO)
    to_samples, tables = page.decode, page.jpegtables

    def decode(data: bytes, segment: Segment) -> Array:
        if page.compression == Compression.JPEG and b"\xff\xd9" not in data:
            raise UnreadableImageError("a JPEG strip or tile is cut short")
        number = segment.top // grid.height * grid.across + segment.left // grid.width
        try:
            volume: Any = to_samples(data, number, jpegtables=tables)[0]
        except (RuntimeError, ValueError) as error:  # The libraries lack some variants of these codecs.
            raise NotCodable("TIFF that cannot be decoded here") from error
        return np.asarray(volume[0])

    return decode


def _by_libtiff(placement: Placement, data: bytes, segment: Segment) -> Array:
    """Decode a strip or tile with libtiff, which is handed it as a TIFF file of one strip."""
    directory, grid, start = placement.directory, placement.grid, 8
    fields = {
        Code.WIDTH: grid.width,
        Code.HEIGHT: segment.stored_height,
        Code.CHANNELS: grid.channels,
        Code.PHOTOMETRIC: Photometric.BLACK_IS_ZERO,
        Code.BITS: grid.packing.bits,
        Code.SAMPLE_FORMAT: directory.integer(Code.SAMPLE_FORMAT, 1),
        Code.STRIP_OFFSETS: start,
        Code.STRIP_SIZES: len(data),
    }
    tags = [replace(tag, position=0) for tag in directory.tags if tag.code in _FOR_LIBTIFF]
    tags += [make_tag(directory.order, code, Type.LONG, [value]) for code, value in fields.items()]
    if grid.channels > 1:  # A last channel of alpha may lie in LERC's mask.
        extras = [0] * (grid.channels - 2) + [alphas_of(directory, grid.channels).get(grid.channels - 1, 0)]
        tags.append(make_tag(directory.order, Code.EXTRA_SAMPLES, Type.SHORT, extras))
    return imagecodecs.tiff_decode(
        to_bytes(Tiff(False, [Directory(directory.order, tuple(tags))], [(start, data)]))
    )
