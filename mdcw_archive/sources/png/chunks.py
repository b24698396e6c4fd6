"""A PNG file apart from its samples, and the metadata bytes that hold it."""

import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from construct import Byte, Bytes, Flag, PrefixedArray, Struct, VarInt

from mdcw_archive.picture import Page
from mdcw_archive.sources import envelope
from mdcw_archive.sources.output import expect

SIGNATURE = b"\x89PNG\r\n\x1a\n"
HEADER = struct.Struct(">IIBBBBB")
GREY, RGB, PALETTE, GREY_ALPHA, RGB_ALPHA = 0, 2, 3, 4, 6
CHANNELS = {GREY: 1, RGB: 3, PALETTE: 1, GREY_ALPHA: 2, RGB_ALPHA: 4}
DEPTHS = {
    GREY: (1, 2, 4, 8, 16),
    RGB: (8, 16),
    PALETTE: (1, 2, 4, 8),
    GREY_ALPHA: (8, 16),
    RGB_ALPHA: (8, 16),
}
XMP_KEYWORD = b"XML:com.adobe.xmp\0"

Chunk = tuple[bytes, bytes]
"""The name and the content of a PNG chunk."""

_CHUNKS = PrefixedArray(VarInt, Bytes(4) >> envelope.BYTES)
_LAYOUT = Struct(
    "depth" / Byte,
    "colour_type" / Byte,
    "interlaced" / Flag,
    "before" / _CHUNKS,
    "after" / _CHUNKS,
    "trailer" / envelope.BYTES,
)


@dataclass(frozen=True)
class Png:
    depth: int
    colour_type: int
    interlaced: bool = False
    before: Sequence[Chunk] = ()
    """The chunks between IHDR and the samples."""
    after: Sequence[Chunk] = ()
    """The chunks between the samples and IEND."""
    trailer: bytes = b""

    @property
    def is_valid(self) -> bool:
        return self.depth in DEPTHS.get(self.colour_type, ())

    @property
    def channels(self) -> int:
        return CHANNELS[self.colour_type]

    @property
    def dtype(self) -> str:
        return {1: "bool", 16: "uint16"}.get(self.depth, "uint8")

    @property
    def key(self) -> tuple[int, ...] | None:
        """The samples of the colour that tRNS makes transparent."""
        content = self.find(b"tRNS")
        if self.colour_type not in (GREY, RGB) or len(content) != 2 * self.channels:
            return None
        return tuple(value % (1 << self.depth) for value in struct.unpack(f">{self.channels}H", content))

    def find(self, name: bytes, prefix: bytes = b"") -> bytes:
        """Return what follows ``prefix`` in the first chunk of this name that has it, or else nothing."""
        for found, content in (*self.before, *self.after):
            if found == name and content.startswith(prefix):
                return content[len(prefix) :]
        return b""

    def header(self, height: int, width: int) -> bytes:
        """Return the file's signature and its IHDR chunk."""
        fields = HEADER.pack(width, height, self.depth, self.colour_type, 0, 0, self.interlaced)
        return SIGNATURE + frame(b"IHDR", fields)


def frame(name: bytes, content: bytes) -> bytes:
    """Return a chunk as it stands in a file, with its length and checksum."""
    return len(content).to_bytes(4) + name + content + zlib.crc32(content, zlib.crc32(name)).to_bytes(4)


def to_metadata(png: Png) -> bytes:
    return envelope.build(_LAYOUT, vars(png))


def from_metadata(metadata: bytes, pages: Sequence[Page]) -> Png:
    fields = envelope.parse(_LAYOUT, metadata)
    before, after = ([(name, content) for name, content in run] for run in (fields.before, fields.after))
    png = Png(fields.depth, fields.colour_type, fields.interlaced, before, after, fields.trailer)
    expect(png.is_valid, "PNG depth or colour type")
    expect([(page.channels, page.dtype) for page in pages] == [(png.channels, png.dtype)], "PNG samples")
    expect(all(is_carried(name) for name, _ in before + after), "PNG chunk")
    return png


def is_carried(name: bytes) -> bool:
    """Tell whether a chunk is kept as metadata, as the palette and all ancillary chunks are."""
    return name == b"PLTE" or (name.isalpha() and name[:1].islower())
