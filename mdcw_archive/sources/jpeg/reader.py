"""Read a JPEG file."""

import io
import struct
from dataclasses import replace
from itertools import takewhile

import numpy as np
from PIL import JpegImagePlugin

from mdcw_archive.extent import Extent
from mdcw_archive.picture import Array, Page
from mdcw_archive.sources.described import image_of
from mdcw_archive.sources.description import Colour, Description
from mdcw_archive.sources.jpeg import markers
from mdcw_archive.sources.jpeg.markers import APP0, APP1, APP2, APP13, APP14, APP15, COMMENT, Segment
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage

_COLOURS: dict[int, Colour] = {1: "grey", 3: "rgb", 4: "cmyk"}
_DISPENSABLE = (b"JFXX\0", b"Ducky")
"""A thumbnail, and the quality that Photoshop saved with."""
_PER_INCH = {1: 1, 2: 2.54}


def _is_metadata(segment: Segment) -> bool:
    return APP0 <= segment.marker <= APP15 or segment.marker == COMMENT


def _is_about_coding(segment: Segment) -> bool:
    """Tell whether decoding needs a segment.

    JFIF's and Adobe's segments tell the decoder the colour space.
    """
    return (segment.marker, segment.content[:5]) in ((APP0, b"JFIF\0"), (APP14, b"Adobe"))


def read(source: SourceFile) -> SourceImage:
    segments = list(markers.segments(file := Extent(source, [(0, source.size)])))
    if any(each.marker == APP2 and each.content.startswith(b"MPF\0") for each in segments):
        raise NotCodable("several pictures in one JPEG")
    if any(chunk.strip(b"\0\xff") for chunk in file.part(segments[-1].end, source.size).chunks()):
        raise NotCodable("data after the image")
    frame = next((each.content for each in segments if each.marker in markers.HUFFMAN_FRAMES), bytes(6))
    bits, height, width, channels = struct.unpack_from(">BHHB", frame)
    if bits != 8 or not height or channels not in _COLOURS:
        raise NotCodable("unusual kind of JPEG")
    page = Page(height, width, channels, "uint8")
    source.check_pages([page])

    def decode() -> Array:
        # Pillow warns of malformed metadata, so it gets none.
        bare, start = io.BytesIO(), 0
        for segment in segments:
            if _is_metadata(segment) and not _is_about_coding(segment):
                bare.write(source.read(start, segment.start - start))
                start = segment.end
        bare.write(source.read(start, segments[-1].end - start))
        bare.seek(0)
        with JpegImagePlugin.JpegImageFile(bare) as picture:
            return np.asarray(picture)

    description, left = _description(segments, _COLOURS[channels])
    convertible = all(_is_about_coding(each) or each.content.startswith(_DISPENSABLE) for each in left)
    return image_of("jpeg", page, description, source.size, decode, convertible=convertible)


def describe_stream(file: Extent, offset: int, page: Page) -> Description:
    """Say what a stream's samples mean, from the markers before its first scan."""
    leading = takewhile(lambda segment: segment.marker != markers.SCAN, markers.segments(file, offset))
    description, _ = _description(list(leading), _COLOURS.get(page.channels, "grey"))
    return replace(description, maximum=4095) if page.deep else description


def _description(segments: list[Segment], colour: Colour) -> tuple[Description, list[Segment]]:
    """Read a Description from the segments, and also give those that none of its fields stands for."""
    left = [segment for segment in segments if _is_metadata(segment)]

    def take(marker: int, prefix: bytes, most: int | None = None) -> list[bytes]:
        found = [each for each in left if each.marker == marker and each.content.startswith(prefix)][:most]
        for segment in found:
            left.remove(segment)
        return [segment.content[len(prefix) :] for segment in found]

    dpi = None
    for segment in [each for each in left if _is_about_coding(each)]:
        if segment.marker == APP0 and len(segment.content) >= 12:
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
            piece[2:] for piece in sorted(take(APP2, b"ICC_PROFILE\0"), key=lambda piece: piece[:1])
        ),
        exif=b"".join(take(APP1, b"Exif\0\0", 1)),
        xmp=b"".join(take(APP1, b"http://ns.adobe.com/xap/1.0/\0", 1)),
        photoshop=b"".join(take(APP13, b"Photoshop 3.0\0")),
        comment=b"\n".join(take(COMMENT, b"")),
        leftover=b"".join(
            struct.pack(">BBH", 0xFF, each.marker, len(each.content) + 2) + each.content for each in left
        ),
    )
    return description, left
