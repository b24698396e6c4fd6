"""What a file says about its picture, for catalogues and viewers, and how EXIF, XMP and IPTC say it."""

from __future__ import annotations

import html
import math
import re
import struct
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import datetime
from email.utils import parsedate_to_datetime
from typing import Any

from mdcw_archive.picture import Array
from mdcw_archive.sources.description import Description

BOTTOM_UP = 4
"""The orientation of a picture whose first row is its lowest."""
MAX_TEXT = 500
"""The most characters of one fact."""
_MILLIMETRES_PER_INCH = 25.4
_DATE = re.compile(
    r"(\d{4})[-:./]?(\d\d)[-:./]?(\d\d)(?:[T ]*(\d\d):?(\d\d)(?::?(\d\d))?(?:\.\d+)?\s*(Z|[-+]\d\d:?\d\d)?)?"
)
_IPTC_RESOURCE = b"8BIM\x04\x04"
_BYLINE, _CREDIT, _COPYRIGHT, _CAPTION = 80, 110, 116, 120
"""The numbers of data sets in IPTC's application record."""


@dataclass(frozen=True, kw_only=True)
class Facts:
    """What a file's metadata says about its picture. Whatever it does not say is None."""

    date: str | None = None
    """When the picture was taken, in ISO 8601."""
    device: str | None = None
    description: str | None = None
    creator: str | None = None
    credit: str | None = None
    copyright: str | None = None
    spacing: tuple[float, ...] | None = None
    """The distance between samples along each spatial axis, in the order of the format's usual reader."""
    slope: float | None = None
    intercept: float | None = None
    """A sample times the slope, plus the intercept, is the measured value."""
    window: tuple[float, float] | None = None
    """The measured values that the file wants shown as the two ends of the grey scale."""
    lookup: Callable[[Array], Array] | None = None
    """A table that turns samples into the values of the window, in place of slope and intercept."""
    padding: float | None = None
    """A sample that stands for no data, although it was coded like any other."""
    unsigned: bool | None = None
    """The samples are unsigned, even if an earlier release coded them as signed."""
    orientation: int | None = None
    """How to turn the stored rows upright, as EXIF numbers the eight ways."""
    slices: int | None = None
    """How many pages make one volume, if the pages are slices or frames and not a document's."""

    series: str | None = None
    """What names the series that a DICOM file belongs to."""
    plane: tuple[float, ...] | None = None
    """The directions in the patient of a DICOM slice's rows and columns, and the position of its corner."""
    instance: float | None = None
    """The number of a DICOM file within its series."""

    def __or__(self, other: Facts) -> Facts:
        """Take from the other facts whatever these lack."""
        names = (field.name for field in fields(self))
        return Facts(**{n: getattr(other if getattr(self, n) is None else self, n) for n in names})


def text(*values: object, separator: str = " ") -> str | None:
    """Join some values of a header into one short line. Empty ones and repeats are left out."""
    parts = (" ".join(_decoded(value).partition("\0")[0].split()) for value in values if value)
    return separator.join(dict.fromkeys(filter(None, parts)))[:MAX_TEXT] or None


def _decoded(value: object) -> str:
    """Old formats name no encoding. Text that is valid UTF-8 is hardly ever meant as Latin-1."""
    try:
        return (value if isinstance(value, bytes) else str(value).encode("latin-1")).decode()
    except UnicodeError:
        return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def iso_date(*candidates: object) -> str | None:
    """Give the first of some dates that is real, in ISO 8601. They may be in EXIF's or DICOM's spelling."""
    for candidate in filter(None, map(text, candidates)):
        with suppress(ValueError, OverflowError):
            if not (found := _DATE.match(candidate)):
                return parsedate_to_datetime(candidate).isoformat()
            year, month, day, hour, minute, second, zone = found.groups()
            clock = f"{hour or '00'}:{minute or '00'}:{second or '00'}{zone or ''}"
            moment = datetime.fromisoformat(f"{year}-{month}-{day}T{clock}")
            return moment.isoformat() if hour else moment.date().isoformat()
    return None


def real(value: Any) -> float | None:
    """Give a header's value as a finite number, if it is one."""
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError, ZeroDivisionError):
        return None


def spacing_of(distances: Iterable[Any]) -> tuple[float, ...] | None:
    """Give a header's distances as `Facts.spacing`, if all of them are known."""
    known = tuple(abs(real(distance) or 0) for distance in distances)
    return known if known and all(known) else None


def device_name(maker: object, model: object) -> str | None:
    """Join a maker and a model, which often starts with the maker's name."""
    maker, model = text(maker) or "", text(model) or ""
    repeats = maker and model.casefold().startswith(maker.split()[0].casefold())
    return text(model) if repeats else text(maker, model)


def exif_tags(block: bytes) -> Mapping[int, Any]:
    """Read the main and the Exif directory of an EXIF block, as far as it is well formed."""
    from PIL import ExifTags, Image  # Packing does not need Pillow.

    exif = Image.Exif()
    tags: dict[int, Any] = {}
    with warnings.catch_warnings(action="ignore"), suppress(Exception):  # Pillow has no one error for this.
        exif.load(block)
        tags.update(exif)
        tags.update(exif.get_ifd(ExifTags.IFD.Exif))
    return tags


def facts_of(description: Description) -> Facts:
    """Read the facts in a page's EXIF, XMP, IPTC and text fields."""
    from PIL.ExifTags import Base

    exif, texts, iptc = exif_tags(description.exif), dict(description.texts), _iptc(description.photoshop)
    packet = description.xmp.decode(errors="replace")

    def xmp(name: str) -> str | None:
        """Find a property's value.

        A property is an attribute or an element, whose value may be the first item of a list.
        """
        pattern = rf"""\b{name}=(?:"([^"]*)"|'([^']*)')|<{name}\b[^<>/]*>(?:\s*<rdf:[^<>]*>)*([^<]*)"""
        found = re.search(pattern, packet)
        return html.unescape(found[found.lastindex or 0]) if found else None

    def first(*values: object) -> str | None:
        return next(filter(None, map(text, values)), None)

    taken = text(exif.get(Base.DateTimeOriginal), exif.get(Base.OffsetTimeOriginal))
    created = xmp("photoshop:DateCreated"), xmp("xmp:CreateDate"), texts.get("Creation Time")
    caption = first(exif.get(Base.ImageDescription), xmp("dc:description"), iptc.get(_CAPTION))
    comment = first(texts.get("Description"), description.comment)
    orientation = exif.get(Base.Orientation)
    software = _microscopy_facts(description.comment.decode(errors="replace"))
    dpi = description.dpi
    return (software or Facts()) | Facts(
        date=iso_date(taken, exif.get(Base.DateTimeDigitized), *created, exif.get(Base.DateTime)),
        device=device_name(exif.get(Base.Make), exif.get(Base.Model)) or text(texts.get("Source")),
        description=None
        if software
        else text(first(xmp("dc:title"), texts.get("Title")), caption or comment, separator=": "),
        creator=first(exif.get(Base.Artist), xmp("dc:creator"), iptc.get(_BYLINE), texts.get("Author")),
        credit=first(xmp("photoshop:Credit"), iptc.get(_CREDIT)),
        copyright=first(
            exif.get(Base.Copyright), xmp("dc:rights"), iptc.get(_COPYRIGHT), texts.get("Copyright")
        ),
        spacing=spacing_of(_MILLIMETRES_PER_INCH / each for each in dpi[::-1]) if dpi and all(dpi) else None,
        orientation=orientation if orientation in range(1, 9) and isinstance(orientation, int) else None,
    )


def _iptc(resources: bytes) -> dict[int, bytes]:
    """Read the first value of each data set of the IPTC record among Photoshop's image resources."""
    _, _, rest = resources.partition(_IPTC_RESOURCE)
    found: dict[int, bytes] = {}
    with suppress(IndexError, struct.error):
        offset = (rest[0] | 1) + 1 + 4  # past the padded name and the length
        while rest[offset] == 0x1C:
            record, number, length = struct.unpack_from(">BBH", rest, offset + 1)
            offset += 5 + length
            if record == 2:
                found.setdefault(number, rest[offset - length : offset])
    return found


def _microscopy_facts(comment: str) -> Facts | None:
    """Read a TIFF description that OME, ImageJ or tifffile wrote for programs. None if it is for people."""

    def value(pattern: str) -> str | None:
        found = re.search(pattern, comment)
        return html.unescape(found[1]) if found else None

    def count(*patterns: str) -> int:
        return math.prod(int(value(pattern + r"(\d{1,9})") or 1) for pattern in patterns)

    if comment.startswith("ImageJ="):
        low, high = real(value(r"\nmin=(.*)")), real(value(r"\nmax=(.*)"))
        is_grey = count(r"\nchannels=") == 1
        return Facts(
            window=(low, high) if is_grey and low is not None and high is not None and low < high else None,
            slices=count(r"\nslices=", r"\nchannels=") if "\nslices=" in comment else count(r"\nimages="),
        )
    if "<OME" in comment[:1000]:
        axes = "ZYX" if count(r'SizeZ="') > 1 else "YX"
        return Facts(
            date=iso_date(value(r"<AcquisitionDate>([^<]*)")),
            device=device_name(
                *(value(rf'<Microscope [^<>]*{key}="([^"]*)') for key in ("Manufacturer", "Model"))
            ),
            description=text(
                value(r'<Image [^<>]*Name="([^"]*)'), value(r"<Description>([^<]*)"), separator=": "
            ),
            spacing=spacing_of(value(rf'PhysicalSize{axis}="([^"]*)') for axis in axes),
            slices=count(r'SizeZ="' if "Z" in axes else r'SizeT="'),
        )
    if comment.startswith('{"shape": ['):
        return Facts(slices=count(r'"shape": \['))
    return None
