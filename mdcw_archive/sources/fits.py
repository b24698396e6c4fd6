"""FITS, as in the FITS Standard: each image of the primary HDU and its extensions."""

import math
import re
from collections.abc import Iterator

import numpy as np

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.limits import check_metadata
from mdcw_archive.picture import Page
from mdcw_archive.sources.facts import BOTTOM_UP, Facts, iso_date, real, spacing_of, text
from mdcw_archive.sources.measurement import Frames, image_of, split_axes, unnamed_axes
from mdcw_archive.sources.source import NativeArray, SourceFile, SourceImage

_BLOCK, _CARD, _MAX_AXES = 2880, 80, 999
_TYPES = {8: "uint8", 16: "int16", 32: "int32", 64: "int64", -32: "float32", -64: "float64"}
_OTHER_SIGN = {8: ("int8", -128), 16: ("uint16", 1 << 15), 32: ("uint32", 1 << 31), 64: ("uint64", 1 << 63)}
"""By BITPIX: the type that FITS has no name for, and the BZERO by which it is held."""
_VALUE = re.compile(rb"= \s*(?:'([^']*)'|([^\s/]*))")

Header = dict[str, str]


def read(source: SourceFile) -> SourceImage:
    """Find the images. Tables, spectra and random groups stay in the skeleton."""
    images = list(_images(source))
    shapes = [tuple(_axes(header)) for header, _ in images[:1]]
    arrays = [NativeArray(shape=shape, axes=unnamed_axes(len(shape))) for shape in shapes]
    return image_of("fits", source, [frames for _, frames in images], arrays=arrays)


def _axes(header: Header) -> list[int]:
    """Return the length of each axis, from the one that varies slowest."""
    return [int(header[f"NAXIS{axis}"]) for axis in range(min(int(header["NAXIS"]), _MAX_AXES), 0, -1)]


def _images(source: SourceFile) -> Iterator[tuple[Header, Frames]]:
    offset = 0
    while offset == 0 or (offset < source.size and source.peek(offset, 9) == b"XTENSION="):
        header, offset = _header(source, offset)
        bitpix, count, axes = int(header["BITPIX"]), int(header["NAXIS"]), _axes(header)
        groups, parameters = int(header.get("GCOUNT", 1)), int(header.get("PCOUNT", 0))
        if bitpix not in _TYPES or count > _MAX_AXES or min(count, groups, parameters, *axes) < 0:
            raise UnreadableImageError("a FITS header states no valid size")
        has_groups = header.get("GROUPS") == "T" and axes[-1:] == [0]
        values = math.prod(axes[:-1] if has_groups else axes) if axes else 0
        size = abs(bitpix) // 8 * groups * (parameters + values)
        source.require(offset + size)
        is_image = header.get("XTENSION", "IMAGE") in ("IMAGE", "IUEIMAGE") and (groups, parameters) == (1, 0)
        if is_image and (shape := split_axes(axes)):
            yield header, _frames(header, offset, *shape)
        offset += size + -size % _BLOCK


def _header(source: SourceFile, start: int) -> tuple[Header, int]:
    """Read the first value of each keyword in a FITS header. Also return the offset of its data."""
    header: Header = {}
    offset = start
    while True:
        block, offset = source.read(offset, _BLOCK), offset + _BLOCK
        check_metadata(offset - start)
        for at in range(0, _BLOCK, _CARD):
            keyword = block[at : at + 8].decode("ascii").rstrip()
            if keyword == "END":
                return header, offset
            if value := _VALUE.match(block, at + 8, at + _CARD):
                header.setdefault(keyword, (value[1] or value[2] or b"").decode("latin-1").rstrip())


def _number(text: str) -> float:
    """Parse a FITS number, or give NaN. An integer stays one, as a BZERO of 64 bits must be exact."""
    try:
        return int(text) if re.fullmatch(r"[-+]?\d+", text) else float(text.upper().replace("D", "E"))
    except ValueError:
        return math.nan


def _frames(header: Header, offset: int, count: int, height: int, width: int) -> Frames:
    """Describe the pages of one FITS image. Of BSCALE and BZERO, only a change of sign is applied."""
    bitpix = int(header["BITPIX"])
    other, zero = _OTHER_SIGN.get(bitpix, ("", 0))
    flip = bool(other) and (_number(header.get("BSCALE", "1")), _number(header.get("BZERO", "0"))) == (
        1,
        zero,
    )
    dtype, nodata = other if flip else _TYPES[bitpix], None
    blank = _number(header.get("BLANK", "")) + (zero if flip else 0)
    if bitpix > 0 and isinstance(blank, int) and np.iinfo(dtype).min <= blank <= np.iinfo(dtype).max:
        nodata = blank
    page = Page(height, width, 1, dtype, nodata=nodata)
    return Frames(offset=offset, count=count, page=page, big_endian=True, flip_sign=flip)


def read_facts(source: SourceFile) -> Facts:
    """Read the facts of the first image, which inherits those of the primary header."""
    own, frames = next(_images(source))
    header = _header(source, 0)[0] | own

    def number(keyword: str) -> float | None:
        return real(_number(own.get(keyword, "")))

    day, time = header.get("DATE-OBS") or header.get("TDATEOBS", ""), header.get("TIME-OBS", "")
    day = re.sub(r"^(\d\d)/(\d\d)/(\d\d)$", r"19\3-\2-\1", day)  # as dates were written before 1999
    return Facts(
        date=iso_date(f"{day} {time}", header.get("DATE")),
        device=text(header.get("TELESCOP"), header.get("INSTRUME")),
        description=text(
            header.get("OBJECT") or header.get("TARGNAME"), header.get("FILTER"), separator=", "
        ),
        creator=text(header.get("AUTHOR") or header.get("OBSERVER")),
        copyright=text(header.get("COPYRGHT")),
        spacing=spacing_of(number(f"CDELT{axis}") for axis in (2, 1)),
        slope=number("BSCALE"),
        intercept=0 if frames.flip_sign else number("BZERO"),
        orientation=None if header.get("ROWORDER") == "TOP-DOWN" else BOTTOM_UP,
        slices=frames.count,
    )
