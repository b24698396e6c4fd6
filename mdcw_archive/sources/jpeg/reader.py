"""Read a JPEG file."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from PIL import JpegImagePlugin

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.picture import Array, Page
from mdcw_archive.sources.described import describe, image_of
from mdcw_archive.sources.description import Colour, Description
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage

__all__ = ["describe", "read"]

_END, _APP0, _APP1, _APP2, _APP13, _APP14, _APP15, _COMMENT = 0xD9, 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xEF, 0xFE
_HUFFMAN_FRAMES = (0xC0, 0xC1, 0xC2)
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
"""Leaves out stuffed bytes and restart markers, which are part of a scan."""
_WINDOW = 1 << 16
_COLOURS: dict[int, Colour] = {1: "grey", 3: "rgb", 4: "cmyk"}
_DISPENSABLE = (b"JFXX\0", b"Ducky")
"""A thumbnail, and the quality that Photoshop saved with."""
_PER_INCH = {1: 1, 2: 2.54}


@dataclass(frozen=True)
class _Segment:
    marker: int
    start: int
    end: int
    content: bytes

    @property
    def is_metadata(self) -> bool:
        return _APP0 <= self.marker <= _APP15 or self.marker == _COMMENT

    @property
    def is_about_coding(self) -> bool:
        """JFIF's and Adobe's segments tell the decoder the colour space."""
        return (self.marker, self.content[:5]) in ((_APP0, b"JFIF\0"), (_APP14, b"Adobe"))


def read(source: SourceFile) -> SourceImage:
    segments = list(_segments(source))
    if any(each.marker == _APP2 and each.content.startswith(b"MPF\0") for each in segments):
        raise NotCodable("several pictures in one JPEG")
    if source.carry(segments[-1].end, source.size).strip(b"\0\xff"):
        raise NotCodable("data after the image")
    frame = next((each.content for each in segments if each.marker in _HUFFMAN_FRAMES), bytes(6))
    bits, height, width, channels = struct.unpack_from(">BHHB", frame)
    if bits != 8 or not height or channels not in _COLOURS:
        raise NotCodable("unusual kind of JPEG")
    page = Page(height, width, channels, "uint8")
    source.check_pages([page])

    def decode() -> Array:
        # Pillow warns of malformed metadata, so it gets none.
        bare, start = io.BytesIO(), 0
        for segment in segments:
            if segment.is_metadata and not segment.is_about_coding:
                bare.write(source.read(start, segment.start - start))
                start = segment.end
        bare.write(source.read(start, segments[-1].end - start))
        bare.seek(0)
        with JpegImagePlugin.JpegImageFile(bare) as picture:
            return np.asarray(picture)

    description, left = _description(segments, _COLOURS[channels])
    convertible = all(each.is_about_coding or each.content.startswith(_DISPENSABLE) for each in left)
    return image_of("jpeg", page, description, source.size, decode, convertible=convertible)


def _segments(source: SourceFile) -> Iterator[_Segment]:
    """Every segment, with the end-of-image marker last."""
    offset = 2
    while offset + 2 <= source.size:
        window = source.peek(offset, _WINDOW)
        found = _MARKER.search(window)
        if not found:
            offset += len(window) - 1
            continue
        start, marker = offset + found.start(), found[0][1]
        if marker == _END:
            yield _Segment(marker, start, start + 2, b"")
            return
        length = max(2, int.from_bytes(source.read(start + 2, 2)))
        offset = start + 2 + length
        yield _Segment(marker, start, offset, source.read(start + 4, length - 2))
    raise UnreadableImageError("cut short (the JPEG has no end marker)")


def _description(segments: list[_Segment], colour: Colour) -> tuple[Description, list[_Segment]]:
    """Also give the segments that no field stands for."""
    left = [segment for segment in segments if segment.is_metadata]

    def take(marker: int, prefix: bytes, most: int | None = None) -> list[bytes]:
        found = [each for each in left if each.marker == marker and each.content.startswith(prefix)][:most]
        for segment in found:
            left.remove(segment)
        return [segment.content[len(prefix) :] for segment in found]

    dpi = None
    for segment in [each for each in left if each.is_about_coding]:
        if segment.marker == _APP0 and len(segment.content) >= 12:
            unit, across, down = struct.unpack_from(">BHH", segment.content, 7)
            if unit in _PER_INCH and across and down:
                dpi = across * _PER_INCH[unit], down * _PER_INCH[unit]
        if len(segment.content) <= 14:  # A longer one holds a thumbnail.
            left.remove(segment)
    description = Description(
        colour=colour,
        dpi=dpi,
        # Each piece of a profile starts with its number and the number of pieces.
        icc=b"".join(
            piece[2:] for piece in sorted(take(_APP2, b"ICC_PROFILE\0"), key=lambda piece: piece[:1])
        ),
        exif=b"".join(take(_APP1, b"Exif\0\0", 1)),
        xmp=b"".join(take(_APP1, b"http://ns.adobe.com/xap/1.0/\0", 1)),
        photoshop=b"".join(take(_APP13, b"Photoshop 3.0\0")),
        comment=b"\n".join(take(_COMMENT, b"")),
        leftover=b"".join(
            struct.pack(">BBH", 0xFF, each.marker, len(each.content) + 2) + each.content for each in left
        ),
    )
    return description, left
