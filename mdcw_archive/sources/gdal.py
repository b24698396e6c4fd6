"""What GDAL keeps about a picture in text: in a TIFF tag, an .aux.xml file or a world file.

The XML is searched and not parsed, as GDAL reads much that is malformed, and all else must keep its bytes.
"""

import math
import re
import struct
from collections.abc import Iterator
from contextlib import suppress

from mdcw_archive.picture import Number, View

MAX_SIDECAR = 64 << 20
_NODATA = re.compile(
    rb"""<(?:NoDataValue\b|(?:MDI|Item)\s[^<>]{0,80}["']NODATA_VALUES["'])([^<>]*)>([^<>]*)<""", re.IGNORECASE
)
_EXACT_DOUBLE = re.compile(rb"""le_hex_equiv=["']([0-9A-Fa-f]{16})""")
_STATISTICS = re.compile(rb"""<(MDI|Item)\s[^<>]{0,80}["']STATISTICS_[^<>]{0,200}>[^<>]*</\1>""")
_HISTOGRAMS = re.compile(rb"<Histograms>(?:(?!<Histograms>).)*?</Histograms>", re.DOTALL)
_SENSOR_MODEL = re.compile(
    rb"""<Metadata\s+domain=["']RPC["']>(?:(?!<Metadata\s).)*?</Metadata>""", re.DOTALL
)
_TRANSFORM = re.compile(rb"(?<=<GeoTransform>)[^<>]*")
_CONTROL_POINT = re.compile(rb"<GCP\s[^<>]*")
_POSITION = re.compile(rb"""(\s(Pixel|Line)=["'])([^"']*)""")


def nodata_values(xml: bytes) -> Iterator[Number]:
    """Yield the no-data values that GDAL's XML declares for any band."""
    for attributes, text in _NODATA.findall(xml):
        if exact := _EXACT_DOUBLE.search(attributes):
            yield struct.unpack("<d", bytes.fromhex(exact[1].decode()))[0]
            continue
        for word in text.split():
            with suppress(ValueError):
                yield int(word) if re.fullmatch(rb"-?\d{1,20}", word) else _number(word)


def without_statistics(xml: bytes, notices: list[str]) -> bytes:
    """Drop the statistics and histograms from GDAL's XML, as they describe the whole picture."""
    kept = _HISTOGRAMS.sub(b"", _STATISTICS.sub(b"", xml))
    if kept != xml:
        notices.append("GDAL's statistics describe the whole picture and are dropped")
    return kept


def adjust_auxiliary(xml: bytes, view: View, notices: list[str]) -> bytes:
    """Rewrite an .aux.xml file for a region or a reduction.

    Raises ValueError if its numbers make no sense.
    """
    step = 1 << view.reduce

    def transform(match: re.Match[bytes]) -> bytes:
        numbers = [_number(word) for word in match[0].split(b",")]
        axes = (_moved(start, across, down, view, 0) for start, across, down in (numbers[:3], numbers[3:]))
        return b", ".join(b"%a" % number for axis in axes for number in axis)

    def position(match: re.Match[bytes]) -> bytes:
        start = view.left if match[2] == b"Pixel" else view.top
        return b"%s%a" % (match[1], _number(match[3]) / step - start)

    xml = _CONTROL_POINT.sub(lambda point: _POSITION.sub(position, point[0]), _TRANSFORM.sub(transform, xml))
    xml, models = _SENSOR_MODEL.subn(b"", xml)
    if models:
        notices.append("the RPC sensor model does not fit the view and is dropped")
    return without_statistics(xml, notices)


def adjust_world_file(text: bytes, view: View) -> bytes:
    """Rewrite a world file for a region or a reduction. Raises ValueError if it lacks its six numbers."""
    x_across, y_across, x_down, y_down, x, y = map(_number, text.split(maxsplit=6)[:6])
    centre = ((1 << view.reduce) - 1) / 2  # a world file places the centre of the first pixel
    x, x_across, x_down = _moved(x, x_across, x_down, view, centre)
    y, y_across, y_down = _moved(y, y_across, y_down, view, centre)
    end = b"\r\n" if b"\r\n" in text else b"\n"
    return b"".join(b"%a%s" % (number, end) for number in (x_across, y_across, x_down, y_down, x, y))


def _moved(start: float, across: float, down: float, view: View, shift: float) -> tuple[float, float, float]:
    """Return the origin and the steps per column and row of one map coordinate, for a view of the page."""
    step = 1 << view.reduce
    start += across * (view.left * step + shift) + down * (view.top * step + shift)
    return start, across * step, down * step


def _number(word: bytes) -> float:
    value = float(word.replace(b",", b"."))
    if not math.isfinite(value):
        raise ValueError(word)
    return value
