"""PNG chunks to a Description, and back."""

import struct
import zlib
from collections.abc import Iterator, Sequence

from mdcw_archive.errors import UsageError
from mdcw_archive.limits import MAX_METADATA
from mdcw_archive.picture import Page
from mdcw_archive.sources.description import Colour, Description
from mdcw_archive.sources.png import chunks
from mdcw_archive.sources.png.chunks import Chunk, Png
from mdcw_archive.sources.png.profiles import texts_of
from mdcw_archive.sources.samples import type_bits

_INCH = 0.0254
_METRE = 1
_COMMENT = b"Comment\0"
_XMP = chunks.XMP_KEYWORD[:-1].decode()
_LEFTOVER = b"mdCw"
_KINDS: dict[int, tuple[Colour, bool]] = {
    chunks.GREY: ("grey", False),
    chunks.GREY_ALPHA: ("grey", True),
    chunks.RGB: ("rgb", False),
    chunks.RGB_ALPHA: ("rgb", True),
    chunks.PALETTE: ("palette", False),
}
_COLOUR_TYPES = {kind: colour_type for colour_type, kind in _KINDS.items()}


def describe(metadata: bytes, pages: Sequence[Page], index: int) -> Description:
    png = chunks.from_metadata(metadata, pages)
    colour, has_alpha = _KINDS[png.colour_type]
    indexed = colour == "palette"
    texts = texts_of([*png.before, *png.after])
    return Description(
        colour=colour,
        alpha="straight" if has_alpha else None,
        maximum=(1 << png.depth) - 1 if png.depth in (2, 4) else None,
        palette=png.find(b"PLTE") if indexed else b"",
        transparency=(png.find(b"tRNS") or None) if indexed else png.key,
        icc=_inflate(png.find(b"iCCP").partition(b"\0")[2][1:]) or texts.get("icc") or texts.get("icm", b""),
        exif=(png.find(b"eXIf") or texts.get("exif", b"")).removeprefix(b"Exif\0\0"),
        xmp=texts.get(_XMP) or texts.get("xmp", b""),
        dpi=_dpi(png.find(b"pHYs")),
        comment=png.find(b"tEXt", _COMMENT),
        photoshop=texts.get("8bim", b""),
        leftover=png.find(_LEFTOVER),
        texts=tuple(texts.items()),
    )


def _inflate(data: bytes) -> bytes:
    """Expand a chunk's zlib stream. A broken one gives nothing, as readers pass over it."""
    try:
        return zlib.decompressobj().decompress(data, MAX_METADATA)
    except zlib.error:
        return b""


def _dpi(content: bytes) -> tuple[float, float] | None:
    if len(content) != 9:
        return None
    across, down, unit = struct.unpack(">IIB", content)
    return (across * _INCH, down * _INCH) if unit == _METRE and across and down else None


def depth_of(page: Page, description: Description) -> int | None:
    """Give the PNG depth that has the description's maximum, if there is one."""
    if description.maximum is None:
        return type_bits(page.dtype)
    if page.dtype == "uint8" and page.channels == 1 and description.maximum in (3, 15):
        return description.maximum.bit_length()
    return type_bits(page.dtype) if description.colour == "palette" else None


def compose(pages: Sequence[Page], descriptions: Sequence[Description]) -> bytes:
    """Metadata for a PNG of these pages. Raises UsageError if there is none."""
    page, description = pages[0], descriptions[0]
    colour_type = _COLOUR_TYPES.get((description.colour, description.alpha is not None))
    depth = depth_of(page, description)
    if len(pages) > 1:
        obstacle = f"{len(pages):,} pages"
    elif page.dtype not in ("bool", "uint8", "uint16"):
        obstacle = f"{page.dtype} samples"
    elif page.channels != description.channels:
        obstacle = f"{page.channels} bands"
    elif description.alpha == "premultiplied":
        obstacle = "premultiplied alpha"
    elif colour_type is None:
        obstacle = f"{description.colour} colour" + (" with alpha" if description.alpha else "")
    elif depth is None or depth not in chunks.DEPTHS[colour_type]:
        obstacle = f"{description.colour} samples of this depth"
    else:
        return chunks.to_metadata(Png(depth, colour_type, before=list(_chunks(description, depth))))
    raise UsageError(f"PNG cannot hold {obstacle}", advice="use TIFF")


def _chunks(description: Description, depth: int) -> Iterator[Chunk]:
    if description.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(description.icc)
    if description.colour == "palette":
        yield b"PLTE", description.palette[: 3 << depth]
    if isinstance(description.transparency, bytes):
        yield b"tRNS", description.transparency[: 1 << depth]
    elif description.transparency:
        yield b"tRNS", b"".join(value.to_bytes(2) for value in description.transparency)
    if description.dpi and all(_INCH <= value < _INCH * (1 << 31) for value in description.dpi):
        yield b"pHYs", struct.pack(">IIB", *(round(value / _INCH) for value in description.dpi), _METRE)
    if description.exif:
        yield b"eXIf", description.exif
    if description.xmp:
        yield b"iTXt", chunks.XMP_KEYWORD + bytes(4) + description.xmp
    if description.comment:
        yield b"tEXt", _COMMENT + description.comment.rstrip(b"\0").replace(b"\0", b"\n")
    if description.photoshop:
        # ImageMagick's convention, which ExifTool reads too.
        text = f"\n8bim\n{len(description.photoshop):8}\n{description.photoshop.hex()}\n"
        yield b"zTXt", b"Raw profile type 8bim\0\0" + zlib.compress(text.encode())
    if description.leftover:
        yield _LEFTOVER, description.leftover
