"""What a PNG's chunks mean: from them to a Description and back, and their XMP and EXIF for a view."""

import re
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from mdcw_archive.errors import UsageError
from mdcw_archive.limits import MAX_METADATA
from mdcw_archive.picture import Page, View
from mdcw_archive.sources.description import Colour, Description
from mdcw_archive.sources.png import chunks
from mdcw_archive.sources.png.chunks import XMP_KEYWORD, Chunk, Png
from mdcw_archive.sources.samples import type_bits
from mdcw_archive.sources.tiff import exif
from mdcw_archive.sources.tiff.geometry import resize_xmp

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
TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_RAW_XMP = b"Raw profile type xmp\0"
KEYWORDS = (XMP_KEYWORD, _RAW_XMP, b"Raw profile type exif\0", b"Raw profile type APP1\0")
"""The keywords of such chunks. All but the first are ImageMagick's, whose text is hexadecimal."""
_HEADS = {
    b"tEXt": rb"[^\0]*\0()",
    b"zTXt": rb"[^\0]*\0(\0)",
    b"iTXt": rb"[^\0]*\0(?:\0|(\x01)).[^\0]*\0[^\0]*\0",
}
"""For each kind of text chunk, the fields before its text. The group matches if that is compressed."""
_RAW = "Raw profile type "
_EXIF_PREFIX = b"Exif\0\0"
_EXIF_STARTS = (_EXIF_PREFIX, b"II", b"MM")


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


def _text(name: bytes, content: bytes) -> tuple[re.Match[bytes], bytes]:
    """Split a text chunk into its fields and its plain text. Raises ValueError if it is malformed."""
    head = re.match(_HEADS[name], content, re.DOTALL)
    if not head:
        raise ValueError("no keyword")
    try:
        text = content[head.end() :]
        return head, zlib.decompressobj().decompress(text, MAX_METADATA) if head[1] else text
    except zlib.error as error:
        raise ValueError("no zlib stream") from error


def _profile(text: bytes) -> bytes:
    """ImageMagick writes a profile as its kind, its length and its bytes in hexadecimal."""
    _, _, digits = text.split(maxsplit=2)
    return bytes.fromhex(digits.decode())


def texts_of(chunks: Iterable[Chunk]) -> dict[str, bytes]:
    """Give the first text of each keyword. ImageMagick's profiles come decoded, as "exif" and so on."""
    found: dict[str, bytes] = {}
    for name, content in chunks:
        keyword = content.partition(b"\0")[0].decode("latin-1")
        if name in TEXT_CHUNKS and sum(map(len, found.values())) < MAX_METADATA:
            with suppress(ValueError):
                _, text = _text(name, content)
                if keyword.startswith(_RAW):
                    keyword, text = keyword.removeprefix(_RAW), _profile(text)
                    keyword = "exif" if keyword == "APP1" and text.startswith(_EXIF_STARTS) else keyword
                found.setdefault(keyword, text)
    return found


def adjust(name: bytes, content: bytes, view: View, notices: list[str]) -> bytes:
    """Rewrite a text chunk of XMP or EXIF for a view. A malformed one is kept as it is."""
    try:
        head, text = _text(name, content)
        if content.startswith(XMP_KEYWORD):
            text = resize_xmp(text, view)
        else:
            text = _raw_profile(text, view, notices, is_xmp=content.startswith(_RAW_XMP))
    except ValueError:
        return content
    return head[0] + (zlib.compress(text) if head[1] else text)


def _raw_profile(text: bytes, view: View, notices: list[str], *, is_xmp: bool) -> bytes:
    block = _profile(text)
    if is_xmp or not block.startswith(_EXIF_STARTS):
        block = resize_xmp(block, view)
    else:
        block = _EXIF_PREFIX + exif.adjust(block.removeprefix(_EXIF_PREFIX), view, notices)
    return b"\n%s\n%8d\n%s\n" % (text.split(maxsplit=1)[0], len(block), block.hex().encode())
