"""Read a WebP file."""

import struct

import imagecodecs

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.picture import Array, Page
from mdcw_archive.sources.described import describe, image_of
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage

__all__ = ["describe", "read"]

_CODING = (b"VP8X", b"VP8 ", b"VP8L", b"ALPH")
_KNOWN = (b"ICCP", b"EXIF", b"XMP ")
_CODING_HEAD = 10
_SIDE = (1 << 14) - 1


def read(source: SourceFile) -> SourceImage:
    end = 8 + int.from_bytes(source.read(4, 4), "little")
    source.require(end)
    if source.peek(end, 2).strip(b"\0") or source.size > end + 1:
        raise NotCodable("data after the image")
    chunks: dict[bytes, bytes] = {}
    leftover = []
    offset = 12
    while offset < end:
        name, size = struct.unpack("<4sI", source.read(offset, 8))
        start, offset = offset + 8, offset + 8 + size + size % 2
        if name in (b"ANIM", b"ANMF"):
            raise NotCodable("animation")
        if name in _CODING and name not in chunks:
            source.require(start + size)
            chunks[name] = source.read(start, min(size, _CODING_HEAD))
        elif name in _KNOWN and name not in chunks:
            chunks[name] = source.carry(start, start + size)
        else:
            leftover.append(source.carry(start - 8, start + size) + bytes(size % 2))

    height, width, has_alpha = _geometry(chunks)
    page = Page(height, width, 3 + has_alpha, "uint8", exact=(3,) if has_alpha else ())
    source.check_pages([page])
    description = Description(
        colour="rgb",
        alpha="straight" if has_alpha else None,
        icc=chunks.get(b"ICCP", b""),
        exif=chunks.get(b"EXIF", b"").removeprefix(b"Exif\0\0"),
        xmp=chunks.get(b"XMP ", b""),
        leftover=b"".join(leftover),
    )

    def decode() -> Array:
        return imagecodecs.webp_decode(source.read(0, end), hasalpha=has_alpha)

    return image_of("webp", page, description, source.size, decode, convertible=not leftover)


def _geometry(chunks: dict[bytes, bytes]) -> tuple[int, int, bool]:
    """Read the height, the width and whether there is alpha from the first bytes of a WebP bitstream."""
    if b"VP8L" in chunks:
        (fields,) = struct.unpack_from("<I", chunks[b"VP8L"], 1)
        return (fields >> 14 & _SIDE) + 1, (fields & _SIDE) + 1, bool(fields >> 28 & 1)
    if b"VP8 " in chunks:
        width, height = struct.unpack_from("<HH", chunks[b"VP8 "], 6)
        return height & _SIDE, width & _SIDE, b"ALPH" in chunks
    raise UnreadableImageError("the WebP file has no samples")
