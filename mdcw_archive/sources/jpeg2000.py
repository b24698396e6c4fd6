"""Read a JP2 file or a bare JPEG 2000 codestream."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace

import imagecodecs

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.picture import Array, Page
from mdcw_archive.sources.described import describe, image_of
from mdcw_archive.sources.description import Colour, Description
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage

__all__ = ["describe", "read"]

_UNUSUAL = "unusual kind of JPEG 2000"
_START, _END, _COMMENT, _TILE = b"\xff\x4f\xff\x51", b"\xff\xd9", 0xFF64, 0xFF90
_DATA = b"\xff\x93"
_TAIL = 1 << 16
_SIZE = struct.Struct(">8x4I16xH")
"""The size fields at the start of a codestream: right, bottom, left, top and the number of components."""
_CODING = (b"jP  ", b"ftyp", b"ihdr", b"bpcc")
_DISPENSABLE = {b"res ", b"colr", b"rreq", b"free"}
"""Boxes that a converted file does not miss: resolution, colour space, requirements and padding."""
_XMP = b"uuid" + bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_EXIF = b"uuidJpgTiffExif->JP2"
_ENUMERATED = 1
_COLOURS: dict[int, Colour] = {12: "cmyk", 16: "rgb", 17: "grey", 18: "rgb"}
"""The colour of each enumerated colour space. OpenJPEG turns 18, which is sYCC, into RGB."""
_INCH = 0.0254


@dataclass(frozen=True)
class _Box:
    name: bytes
    body: int
    end: int


def read(source: SourceFile) -> SourceImage:
    is_bare = source.read(0, 4) == _START
    boxes = [_Box(b"jp2c", 0, source.size)] if is_bare else list(_boxes(source, 0, source.size, nested=True))
    streams = [box for box in boxes if box.name == b"jp2c"]
    if not streams or source.read(streams[0].body, 4) != _START:
        raise UnreadableImageError("the JPEG 2000 codestream is missing")
    if len(streams) > 1 or any(box.name in (b"pclr", b"moov") for box in boxes):
        raise NotCodable(_UNUSUAL)
    stream = streams[0]
    size = min(_TAIL, stream.end - stream.body)
    tail = source.read(stream.end - size, size).rstrip(b"\0")
    if not tail.endswith(_END):
        if _END in tail.rpartition(_DATA)[2]:
            raise NotCodable("data after the image")
        raise UnreadableImageError("cut short (the codestream has no end marker)")
    page, maximum = _page(source, stream.body)
    source.check_pages([page])
    description, left = _description(source, boxes, page)
    description = replace(description, maximum=maximum, comment=_comments(source, stream))
    if description.channels > page.channels:
        raise NotCodable(_UNUSUAL)
    if description.alpha:
        page = replace(page, exact=tuple(sorted({*page.exact, description.channels - 1})))

    def decode() -> Array:
        return imagecodecs.jpeg2k_decode(source.read(0, source.size), planar=False, numthreads=1)

    return image_of("jpeg2000", page, description, source.size, decode, convertible=left <= _DISPENSABLE)


def _boxes(source: SourceFile, offset: int, end: int, *, nested: bool) -> Iterator[_Box]:
    """Yield the JP2 boxes in a range of the file. With ``nested``, the header box gives its children."""
    while offset < end:
        size, name = struct.unpack(">I4s", source.read(offset, 8))
        body = offset + 8
        if size == 1:
            size, body = int.from_bytes(source.read(body, 8)), body + 8
        box = _Box(name, body, offset + size if size else end)
        source.require(box.end)
        if box.end < body:
            raise UnreadableImageError("a JPEG 2000 box has no valid size")
        yield from _boxes(source, body, box.end, nested=False) if nested and name == b"jp2h" else [box]
        offset = box.end


def _page(source: SourceFile, start: int) -> tuple[Page, int | None]:
    """Read a codestream's size and type. Also return its largest value, if that is less than its type's."""
    right, bottom, left, top, channels = _SIZE.unpack(source.read(start, _SIZE.size))
    if right <= left or bottom <= top or not channels:
        raise UnreadableImageError("the JPEG 2000 header states no valid size")
    (depth, *steps), *others = set(struct.iter_unpack("BBB", source.read(start + _SIZE.size, 3 * channels)))
    signed, bits = depth >> 7, (depth & 0x7F) + 1
    if others or steps != [1, 1] or bits > 16:
        raise NotCodable(_UNUSUAL)
    dtype = f"{'int' if signed else 'uint'}{8 if bits <= 8 else 16}"
    page = Page(bottom - top, right - left, channels, dtype, tuple(range(channels)) if bits < 8 else ())
    return page, (1 << bits - signed) - 1 if bits % 8 else None


def _comments(source: SourceFile, stream: _Box) -> bytes:
    texts: list[bytes] = []
    offset = stream.body + 2
    while True:
        marker, size = struct.unpack(">HH", source.read(offset, 4))
        if marker == _TILE:
            return b"\n".join(texts)
        if marker == _COMMENT:
            texts.append(source.read(offset + 4, size)[2:-2])
        offset += 2 + size


def _description(source: SourceFile, boxes: list[_Box], page: Page) -> tuple[Description, set[bytes]]:
    """Read colours and metadata from a JP2 file's boxes. Also return the names of those left over."""
    contents = [box.name + source.carry(box.body, box.end) for box in boxes if box.name != b"jp2c"]

    def take(prefix: bytes) -> bytes:
        found = next((content for content in contents if content.startswith(prefix)), None)
        if found:
            contents.remove(found)
        return (found or b"")[len(prefix) :]

    space, icc = take(b"colr"), b""
    colour: Colour = "rgb" if page.channels in (3, 4) else "grey"
    if space and space[0] == _ENUMERATED:
        if int.from_bytes(space[3:7]) not in _COLOURS:
            raise NotCodable(_UNUSUAL)
        colour = _COLOURS[int.from_bytes(space[3:7])]
    elif icc := space[3:]:
        colour = "cmyk" if icc[16:20] == b"CMYK" else "rgb" if icc[16:20] == b"RGB " else "grey"
    description = Description(colour, icc=icc, exif=take(_EXIF).removeprefix(b"Exif\0\0"), xmp=take(_XMP))
    kinds = {kind for _, kind, _ in struct.iter_unpack(">HHH", take(b"cdef")[2:])}
    if 1 in kinds or 2 in kinds or (not kinds and page.channels == description.channels + 1):
        description = replace(description, alpha="premultiplied" if 2 in kinds else "straight")
    resolution = next((content for content in contents if content.startswith(b"res ")), b"")
    left = [content for content in contents if content[:4] not in _CODING]
    leftover = b"".join((len(content) + 4).to_bytes(4) + content for content in left)
    return replace(description, dpi=_dpi(resolution[12:22]), leftover=leftover), {
        content[:4] for content in left
    }


def _dpi(content: bytes) -> tuple[float, float] | None:
    """Read dots per inch from a resolution box, which gives points per metre as fractions and exponents."""
    if len(content) < 10:
        return None
    down, down_divisor, across, across_divisor, down_power, across_power = struct.unpack(">4H2b", content)
    if not (down and down_divisor and across and across_divisor):
        return None
    return across / across_divisor * 10**across_power * _INCH, down / down_divisor * 10**down_power * _INCH
