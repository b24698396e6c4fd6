"""Read a PNG file."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.extent import ByteStream, Extent, Piece
from mdcw_archive.limits import check_metadata
from mdcw_archive.picture import Array, Page
from mdcw_archive.sources.png import chunks
from mdcw_archive.sources.png.chunks import Chunk, Png
from mdcw_archive.sources.raster import Raster, SampleLayout
from mdcw_archive.sources.replay.compressor import NotReplayable, Shape, compressor
from mdcw_archive.sources.replay.png import SurplusData
from mdcw_archive.sources.samples import (
    chunk_memory,
    chunk_spans,
    kept_if_small,
    kept_memory,
    unpack,
)
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage

_FRAMING = 12
"""The length, name and checksum around a chunk's content."""


def read(source: SourceFile) -> SourceImage:
    walk = _walk(source)
    name, span = next(walk)
    if name == b"CgBI":
        raise NotCodable("Apple's variant of PNG")
    if name != b"IHDR" or span[1] != chunks.HEADER.size:
        raise UnreadableImageError("the PNG header is missing")
    width, height, depth, colour_type, *methods, interlace = chunks.HEADER.unpack(_content(source, span))
    png = Png(depth, colour_type, interlace == 1)
    if not png.is_valid or any(methods) or interlace > 1:
        raise UnreadableImageError("the PNG header is invalid")
    source.check_pages([Page(height, width, png.channels, png.dtype)])
    png, data = _gather(source, walk, png)
    page = _page(png, height, width)
    layout = SampleLayout(
        channels=tuple(range(png.channels)),
        height=height,
        width=width,
        bits=depth,
        big_endian=True,
        compressor="png_adam7" if png.interlaced else "png",
    )
    idat = Extent(source, [(offset - 8, length + _FRAMING) for offset, length in data])
    start, end = data[0][0] - 8, sum(data[-1]) + 4
    # The specification wants no other chunk among them, though readers put up with that.
    in_one_run = end - start == len(idat)
    rasters = [Raster(page=0, layout=layout, offsets=[start], lengths=[len(idat)])] if in_one_run else []
    decode = kept_if_small([page], lambda index, threads: _decode(idat, page, layout))
    memory = chunk_memory(page) + kept_memory([page])
    return SourceImage("png", [page], chunks.to_metadata(png), memory, decode, rasters)


def _walk(source: SourceFile) -> Iterator[tuple[bytes, Piece]]:
    """Yield each chunk's name and where its content lies. The hole in a skeleton is one IDAT chunk."""
    offset, holes = len(chunks.SIGNATURE), dict(source.holes)
    while True:
        if offset in holes:
            yield b"IDAT", (offset + 8, holes[offset] - _FRAMING)
            offset += holes[offset]
        length, name = struct.unpack(">I4s", source.read(offset, 8))
        source.require(offset + length + _FRAMING)
        if not name.isalpha():
            raise UnreadableImageError(f"no PNG chunk starts at byte {offset:,}")
        yield name, (offset + 8, length)
        offset += length + _FRAMING


def _content(source: SourceFile, span: Piece) -> bytes:
    offset, length = span
    data = source.read(offset - 4, length + 8)
    if zlib.crc32(memoryview(data)[:-4]) != int.from_bytes(data[-4:]):
        raise UnreadableImageError(f"the PNG chunk {data[:4].decode()} fails its checksum")
    return data[4:-4]


def _gather(source: SourceFile, walk: Iterator[tuple[bytes, Piece]], png: Png) -> tuple[Png, list[Piece]]:
    """Read the chunks after IHDR. Return the file's metadata, and where its IDAT chunks lie."""
    before: list[Chunk] = []
    after: list[Chunk] = []
    data: list[Piece] = []
    carried = 0
    for name, span in walk:
        if name == b"IEND":
            break
        if name == b"IDAT":
            data.append(span)
        elif name == b"acTL":
            raise NotCodable("animation")
        elif not chunks.is_carried(name):
            raise NotCodable("unknown critical PNG chunk")
        elif name != b"iDOT":  # Apple's index into the compressed samples, which are compressed anew.
            carried += span[1] + _FRAMING
            check_metadata(carried)
            (after if data else before).append((name, _content(source, span)))
    if _content(source, span):
        raise NotCodable("data after the image")
    png = replace(png, before=before, after=after, trailer=source.carry(span[0] + 4, source.size))
    if not data or (png.colour_type == chunks.PALETTE and not png.find(b"PLTE")):
        raise UnreadableImageError("the PNG samples or palette are missing")
    return png, data


def _page(png: Png, height: int, width: int) -> Page:
    page = Page(height, width, png.channels, png.dtype)
    # A grey key is a no-data value. An RGB key is a condition on three channels, which only exactness keeps.
    if png.colour_type == chunks.PALETTE or png.depth < 8 or (png.key and png.colour_type == chunks.RGB):
        return replace(page, exact=tuple(range(png.channels)))
    if png.colour_type in (chunks.GREY_ALPHA, chunks.RGB_ALPHA):
        return replace(page, exact=(png.channels - 1,))
    return replace(page, nodata=png.key[0]) if png.key else page


def _decode(idat: Extent, page: Page, layout: SampleLayout) -> Iterator[Array]:
    shape = Shape(page.height, page.width, page.channels, layout.bits)
    plain = ByteStream(compressor(layout.compressor).expand(idat, shape))
    try:
        for top, count in chunk_spans(page):
            # A byte more is asked for at the end, so that all is checked before the last rows are given.
            data = plain.take(count * shape.row_bytes + (top + count == page.height))
            yield unpack(data, (count, page.width, page.channels), page.dtype, layout.bits)
    except SurplusData as error:
        raise NotCodable("data after the image") from error
    except NotReplayable as error:
        raise UnreadableImageError(str(error)) from error
