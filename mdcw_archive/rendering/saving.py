"""A rendered picture as a JPEG or PNG file, with only the metadata that may be sent with it."""

import io
import re
from typing import Any
from xml.sax.saxutils import escape

from PIL import Image, PngImagePlugin
from PIL.ExifTags import Base

from mdcw_archive.errors import UsageError
from mdcw_archive.picture import View
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.facts import Facts
from mdcw_archive.sources.tiff import exif
from mdcw_archive.sources.tiff.geometry import resize_xmp

JPEG_QUALITY = 92
MAX_JPEG_SIDE = 65_500
MAX_JPEG_BLOCK = 65_000
"""A segment of a JPEG file holds no more."""
_XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description rdf:about="" xmlns:dc="http://purl.org/dc/elements/1.1/"'
    ' xmlns:photoshop="http://ns.adobe.com/photoshop/1.0/">{}</rdf:Description></rdf:RDF></x:xmpmeta>'
)
_XMP_CREDITS = {
    "creator": "<dc:creator><rdf:Seq><rdf:li>{}</rdf:li></rdf:Seq></dc:creator>",
    "copyright": '<dc:rights><rdf:Alt><rdf:li xml:lang="x-default">{}</rdf:li></rdf:Alt></dc:rights>',
    "credit": "<photoshop:Credit>{}</photoshop:Credit>",
}
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))\d""")
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def encoded(image: Image.Image, format: str, facts: Facts, kept: Description | None = None) -> bytes:
    """Give the file of a picture, as "jpeg" or "png". A JPEG shows transparent parts on white.

    It names the creator, credit and copyright of the ``facts``. The EXIF, XMP and comment of ``kept`` go
    into it too, as far as the format has room for them.
    """
    room = MAX_JPEG_BLOCK if format == "jpeg" else 1 << 30
    blocks = _credits(facts)
    if kept:
        blocks |= {name: block for name, block in _adjusted(kept, image).items() if 0 < len(block) <= room}
    out = io.BytesIO()
    if format == "png":
        texts = PngImagePlugin.PngInfo()
        for name, keyword in (("xmp", "XML:com.adobe.xmp"), ("comment", "Comment")):
            if name in blocks:
                texts.add_itxt(keyword, blocks[name].decode(errors="replace"))
        image.save(out, "PNG", compress_level=3, exif=blocks.get("exif"), pnginfo=texts, icc_profile=None)
    elif max(image.size) > MAX_JPEG_SIDE:
        raise UsageError(f"JPEG holds at most {MAX_JPEG_SIDE:,} pixels on a side; use PNG or a smaller size")
    else:
        options: dict[str, Any] = {"quality": JPEG_QUALITY, "subsampling": 0, **blocks}
        on_white(image).save(out, "JPEG", **options)
    return out.getvalue()


def on_white(image: Image.Image) -> Image.Image:
    """Give a picture without transparency."""
    if not image.mode.endswith("A"):
        return image
    flat = Image.new(image.mode.removesuffix("A"), image.size, "white")
    flat.paste(image, mask=image.getchannel("A"))
    return flat


def _credits(facts: Facts) -> dict[str, bytes]:
    known = {name: _NOT_IN_XML.sub(" ", value) for name in _XMP_CREDITS if (value := getattr(facts, name))}
    if not known:
        return {}
    tags = Image.Exif()
    for code, value in (
        (Base.Artist, known.get("creator") or known.get("credit")),
        (Base.Copyright, known.get("copyright")),
    ):
        if value:
            tags[code] = value.encode()
    properties = "".join(_XMP_CREDITS[name].format(escape(value)) for name, value in known.items())
    return {"exif": tags.tobytes(), "xmp": _XMP.format(properties).encode()}


def _adjusted(kept: Description, image: Image.Image) -> dict[str, bytes]:
    """Make a source's metadata true of a picture that is upright and has another size."""
    view = View(0, 0, image.height, image.width)
    block = exif.upright(kept.exif, view)
    return {
        "exif": block and b"Exif\0\0" + block,
        "xmp": _XMP_ORIENTATION.sub(rb"\g<1>1", resize_xmp(kept.xmp, view)),
        "comment": kept.comment,
    }
