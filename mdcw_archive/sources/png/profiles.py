"""A PNG's text chunks: reading them, and rewriting their XMP and EXIF for a region or a reduction."""

import re
import zlib
from collections.abc import Iterable
from contextlib import suppress

from mdcw_archive.limits import MAX_METADATA
from mdcw_archive.picture import View
from mdcw_archive.sources.png.chunks import XMP_KEYWORD, Chunk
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
_RAW = "Raw profile type "
_EXIF_PREFIX = b"Exif\0\0"
_EXIF_STARTS = (_EXIF_PREFIX, b"II", b"MM")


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
