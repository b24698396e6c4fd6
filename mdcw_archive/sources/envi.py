"""ENVI rasters: a file of bare samples, described by a ``.hdr`` file beside it.

Bands that follow each other whole (BSQ) become pages. Interleaved ones (BIL, BIP) become a page's channels.
"""

import re

import numpy as np

from mdcw_archive.picture import Page
from mdcw_archive.sources.facts import Facts, iso_date, spacing_of, text
from mdcw_archive.sources.measurement import Frames, image_of, sample_type
from mdcw_archive.sources.source import NOT_AN_IMAGE, NativeArray, NotCodable, SourceFile, SourceImage

_FIELD = re.compile(r"^([^=\n]+)=[ \t]*(\{[^}]*\}?|.*)", re.MULTILINE)
_TYPES = {
    1: "u1",
    2: "i2",
    3: "i4",
    4: "f4",
    5: "f8",
    6: "c8",
    9: "c16",
    12: "u2",
    13: "u4",
    14: "i8",
    15: "u8",
}


def read(source: SourceFile) -> SourceImage:
    """Refuse the file: without its header, nothing says that its samples are ENVI's."""
    raise NotCodable(NOT_AN_IMAGE)


def read_detached(header: bytes, source: SourceFile) -> SourceImage:
    """Find the bands. The array has the axes line, sample and band, as Spectral Python gives it."""
    if not header.startswith(b"ENVI"):
        raise NotCodable(NOT_AN_IMAGE)
    fields = {
        key.strip().lower(): value.strip("{} \r\n") for key, value in _FIELD.findall(header.decode("latin-1"))
    }
    height, width, bands = (int(fields[name]) for name in ("lines", "samples", "bands"))
    interleave, code = fields.get("interleave", "bsq").lower(), int(fields["data type"])
    if (
        code not in _TYPES
        or interleave not in ("bsq", "bil", "bip")
        or int(fields.get("file compression", 0))
    ):
        raise NotCodable("unusual kind of ENVI")
    dtype, parts = sample_type(np.dtype(_TYPES[code]))
    if parts > 1 and interleave == "bil":
        raise NotCodable("unusual kind of ENVI")
    are_pages = interleave == "bsq"
    frames = Frames(
        offset=max(int(fields.get("header offset", 0)), 0),
        count=bands if are_pages else 1,
        page=Page(height, width, parts * (1 if are_pages else bands), dtype),
        big_endian=fields.get("byte order") == "1",
        by_lines=interleave == "bil",
    )
    array = NativeArray(
        shape=(height, width, bands),
        axes="YXC",
        order=(2, 0, 1) if are_pages else (),
        element="complex" if parts > 1 else "",
    )
    facts = Facts(
        date=iso_date(fields.get("acquisition time")),
        device=text(fields.get("sensor type")),
        description=text(fields.get("description")),
        spacing=spacing_of(fields.get("map info", "").split(",")[5:7][::-1]),
    )
    return image_of("envi", source, [frames], arrays=[array], facts=facts)
