"""Rewriting the XMP and EXIF in a PNG's text chunks, when a region or a reduction is written."""

import re
import zlib

from mdcw_archive.limits import MAX_METADATA
from mdcw_archive.picture import View
from mdcw_archive.sources.png.chunks import XMP_KEYWORD
from mdcw_archive.sources.tiff import exif
from mdcw_archive.sources.tiff.geometry import resize_xmp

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
_EXIF_PREFIX = b"Exif\0\0"


def adjust(name: bytes, content: bytes, view: View, notices: list[str]) -> bytes:
    """Rewrite a text chunk of XMP or EXIF for a view. A malformed one is kept as it is."""
    head = re.match(_HEADS[name], content, re.DOTALL)
    if not head:
        return content
    text = content[head.end() :]
    try:
        text = zlib.decompressobj().decompress(text, MAX_METADATA) if head[1] else text
        if content.startswith(XMP_KEYWORD):
            text = resize_xmp(text, view)
        else:
            text = _raw_profile(text, view, notices, is_xmp=content.startswith(_RAW_XMP))
    except (zlib.error, ValueError):
        return content
    return head[0] + (zlib.compress(text) if head[1] else text)


def _raw_profile(text: bytes, view: View, notices: list[str], *, is_xmp: bool) -> bytes:
    kind, _, digits = text.split(maxsplit=2)
    block = bytes.fromhex(digits.decode())
    if is_xmp or not block.startswith((_EXIF_PREFIX, b"II", b"MM")):
        block = resize_xmp(block, view)
    else:
        block = _EXIF_PREFIX + exif.adjust(block.removeprefix(_EXIF_PREFIX), view, notices)
    return b"\n%s\n%8d\n%s\n" % (kind, len(block), block.hex().encode())
