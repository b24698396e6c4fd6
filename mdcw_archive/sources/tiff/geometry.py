"""Rewriting what tags say of a page's size, scale and position, when a region or a reduction is written.

This covers TIFF, EXIF, GeoTIFF and XMP, and the descriptions of OME, ImageJ and tifffile.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from mdcw_archive.picture import View
from mdcw_archive.sources import gdal
from mdcw_archive.sources.output import Output
from mdcw_archive.sources.tiff.codes import Code, Type
from mdcw_archive.sources.tiff.model import Directory, Tag, Tiff

_RESOLUTIONS = (Code.X_RESOLUTION, Code.Y_RESOLUTION, Code.FOCAL_X_RESOLUTION, Code.FOCAL_Y_RESOLUTION)
_DROPPED = {
    Code.SUBJECT_AREA: "the subject's position",
    Code.SUBJECT_LOCATION: "the subject's position",
    Code.RPC_COEFFICIENTS: "the RPC sensor model",
    Code.PHOTOSHOP_LAYERS: "the Photoshop layer data",
}
_RASTER_TYPE_KEY, _PIXEL_IS_POINT = 1025, 2
_MAX_LONG = (1 << 32) - 1
_NUMBER = rb"-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_IMAGEJ_SHAPES = (b"roi ", b"over", b" ior", b"revo")
Sizes = Mapping[tuple[int, int], View]
"""The view of the pages of each height and width."""
_XMP_WIDTH = re.compile(rb"""((?:tiff:ImageWidth|exif:PixelXDimension)(?:=["']|>))\d+""")
_XMP_HEIGHT = re.compile(rb"""((?:tiff:ImageLength|exif:PixelYDimension)(?:=["']|>))\d+""")


def adjust_file(tiff: Tiff, owners: Sequence[int], output: Output, notices: list[str]) -> Tiff:
    directories = list(tiff.directories)
    sizes = {(page.height, page.width): view for page, view in zip(output.pages, output.views, strict=True)}
    done: set[int] = set()
    for index, owner in enumerate(owners):
        view = output.views[index]
        exif = tiff.directories[owner].find(Code.EXIF)
        for target in {owner, *(owner + link for link in (exif.links if exif else ()))} - done:
            done.add(target)
            adjusted = adjust(directories[target], view, notices)
            directories[target] = _adjust_description(adjusted, view, sizes, notices)
    return replace(tiff, directories=directories)


def adjust(directory: Directory, view: View, notices: list[str]) -> Directory:
    """Rewrite the TIFF, EXIF and GeoTIFF tags of a directory for a view, and drop those that cannot be."""
    dropped = dict(_DROPPED)
    if view.top or view.left:
        dropped |= dict.fromkeys((Code.X_POSITION, Code.Y_POSITION), "the position on the page")
    notices += [
        f"{name} does not fit the view and is dropped"
        for code, name in dropped.items()
        if directory.find(code)
    ]
    directory = directory.without(dropped)
    for code in _RESOLUTIONS if view.reduce else ():
        values = directory.reals(code)
        if values and 0 < values[0] < math.inf:
            directory = directory.with_values(code, Type.RATIONAL, rational(values[0] / (1 << view.reduce)))
    for code in (Code.WIDTH, Code.EXIF_WIDTH, Code.HEIGHT, Code.EXIF_HEIGHT):
        if directory.find(code):
            size = view.width if code in (Code.WIDTH, Code.EXIF_WIDTH) else view.height
            directory = directory.with_values(code, Type.LONG, [size])
    if packet := directory.raw(Code.XMP):
        directory = directory.with_tags(Tag(Code.XMP, Type.BYTE, resize_xmp(packet, view)))
    if (items := directory.raw(Code.GDAL_METADATA)) != (kept := gdal.without_statistics(items, notices)):
        directory = directory.with_tags(Tag(Code.GDAL_METADATA, Type.ASCII, kept))
    return _georeference(directory, view)


def rational(value: float) -> tuple[int, int]:
    """Return the closest fraction whose numerator and denominator fit 32 bits."""
    fraction = Fraction(min(value, _MAX_LONG)).limit_denominator(max(1, int(_MAX_LONG / max(value, 1))))
    return min(fraction.numerator, _MAX_LONG), fraction.denominator


def _georeference(directory: Directory, view: View) -> Directory:
    """Move and scale GeoTIFF's tie points, pixel scale and matrix to fit a view.

    A reduced pixel stands for the block of pixels that starts at its position, as in GDAL's overviews. Where
    positions name the centres of pixels, the origin is therefore the centre of the first block.
    """
    step = 1 << view.reduce
    keys = directory.integers(Code.GEO_KEYS)
    centred = (_RASTER_TYPE_KEY, _PIXEL_IS_POINT) in zip(keys[4::4], keys[7::4], strict=False)
    shift = (step - 1) / 2 if centred else 0
    x, y = view.left * step + shift, view.top * step + shift

    scale, ties = list(directory.reals(Code.PIXEL_SCALE)), list(directory.reals(Code.TIE_POINTS))
    if len(scale) >= 2 and len(ties) == 6:
        # Many readers take a lone tie point to be the corner, so move it on the ground, not in the raster.
        ties[:5] = 0, 0, ties[2], ties[3] + (x - ties[0]) * scale[0], ties[4] - (y - ties[1]) * scale[1]
    else:
        ties[0::6] = [(column - x) / step for column in ties[0::6]]
        ties[1::6] = [(row - y) / step for row in ties[1::6]]
    scale[:2] = [size * step for size in scale[:2]]

    matrix = list(directory.reals(Code.TRANSFORMATION))
    for row in range(0, len(matrix) - 3, 4):
        across, down, up, offset = matrix[row : row + 4]
        matrix[row : row + 4] = across * step, down * step, up, offset + across * x + down * y

    for code, values in ((Code.PIXEL_SCALE, scale), (Code.TIE_POINTS, ties), (Code.TRANSFORMATION, matrix)):
        if values:
            directory = directory.with_values(code, Type.DOUBLE, values)
    return directory


def _adjust_description(directory: Directory, view: View, sizes: Sizes, notices: list[str]) -> Directory:
    def rewrite(tag: Tag) -> Tag:
        if tag.code != Code.DESCRIPTION or tag.type != Type.ASCII:
            return tag
        if tag.value.startswith(b"ImageJ="):
            return replace(tag, value=_imagej(tag.value, view))
        if tag.value.startswith(b'{"shape": ['):
            return replace(tag, value=_shaped(tag.value, sizes))
        if b"openmicroscopy.org" in tag.value:
            return replace(tag, value=_ome(tag.value, sizes, notices))
        return tag

    index = directory.raw(Code.IMAGEJ_METADATA)[: directory.integer(Code.IMAGEJ_SIZES, 0)]
    if any(kind in index for kind in _IMAGEJ_SHAPES):
        notices.append("ImageJ's overlays do not fit the view, and are dropped with its labels and tables")
        directory = directory.without((Code.IMAGEJ_SIZES, Code.IMAGEJ_METADATA))
    return replace(directory, tags=tuple(map(rewrite, directory.tags)))


def _imagej(text: bytes, view: View) -> bytes:
    def origin(match: re.Match[bytes]) -> bytes:
        start = view.left if match[1] == b"x" else view.top
        return b"%sorigin=%a" % (match[1], float(match[2]) / (1 << view.reduce) - start)

    return re.sub(rb"(?m)^([xy])origin=(%s)" % _NUMBER, origin, text)


def _shaped(text: bytes, sizes: Sizes) -> bytes:
    """Put a view's height and width into the array shape that tifffile writes as a description."""
    head, bracket, tail = text.partition(b"]")
    shape = [int(number) for number in re.findall(rb"\d{1,18}", head)]
    for axis in reversed(range(len(shape) - 1)):
        if view := sizes.get((shape[axis], shape[axis + 1])):
            shape[axis : axis + 2] = view.height, view.width
            break
    return b'{"shape": [' + b", ".join(b"%d" % size for size in shape) + bracket + tail


def _ome(text: bytes, sizes: Sizes, notices: list[str]) -> bytes:
    def pixels(match: re.Match[bytes]) -> bytes:
        element = match[0]
        stated = dict(re.findall(rb"""\sSize([XY])=["'](\d{1,18})""", element))
        view = sizes.get((int(stated.get(b"Y", 0)), int(stated.get(b"X", 0))))
        if view is None:
            return element
        for axis, size in ((b"X", view.width), (b"Y", view.height)):
            element = re.sub(rb"""(\sSize%s=["'])\d+""" % axis, rb"\g<1>%d" % size, element)
        return re.sub(
            rb"""(\sPhysicalSize[XY]=["'])(%s)""" % _NUMBER,
            lambda size: b"%s%a" % (size[1], float(size[2]) * (1 << view.reduce)),
            element,
        )

    if re.search(rb"<(?:\w+:)?ROI\s|\sPosition[XY]=", text):
        notices.append("regions and stage positions in the OME description still refer to the whole picture")
    return re.sub(rb"<(?:\w+:)?Pixels\s[^<>]*>", pixels, text)


def resize_xmp(packet: bytes, view: View) -> bytes:
    """Make the width and height that an XMP packet states those of a view."""
    return _XMP_HEIGHT.sub(rb"\g<1>%d" % view.height, _XMP_WIDTH.sub(rb"\g<1>%d" % view.width, packet))
