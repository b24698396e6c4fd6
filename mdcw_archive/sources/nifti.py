"""NIfTI-1 and NIfTI-2 in one file, as in nifti1.h and nifti2.h. A page is a slice, with x across."""

from typing import Any

import numpy as np
from construct import Bytes, FormatField, Pointer, Struct

from mdcw_archive.picture import Page
from mdcw_archive.sources.facts import BOTTOM_UP, Facts, real, spacing_of, text
from mdcw_archive.sources.measurement import NO_PICTURE, Frames, colour_of, image_of, split_axes
from mdcw_archive.sources.source import NativeArray, NotCodable, SourceFile, SourceImage

_TYPES = {
    2: ("uint8", 1), 4: ("int16", 1), 8: ("int32", 1), 16: ("float32", 1), 32: ("float32", 2),
    64: ("float64", 1), 128: ("uint8", 3), 256: ("int8", 1), 512: ("uint16", 1), 768: ("uint32", 1),
    1024: ("int64", 1), 1280: ("uint64", 1), 1792: ("float64", 2), 2304: ("uint8", 4),
}  # fmt: skip
"""By ``datatype``: the sample type and the channels. Two channels are the parts of a complex number."""
_VERSION_1, _VERSION_2 = 348, 540
"""The size of each header, which is also its first field."""
_EXTENSION_FLAG = 4


def _layout(size: int, big_endian: bool) -> Struct:
    short, word, long, single, double = (FormatField(">" if big_endian else "<", code) for code in "hlqfd")
    fields = {  # The offset and type in version 1, and in version 2.
        "dim": ((40, short[8]), (16, long[8])),
        "type": ((70, short), (12, short)),
        "pixdim": ((76, single[8]), (104, double[8])),
        "start": ((108, single), (168, long)),
        "rescale": ((112, single[2]), (176, double[2])),
        "display": ((124, single[2]), (192, double[2])),
        "description": ((148, Bytes(80)), (240, Bytes(80))),
        "forms": ((252, short[2]), (344, word[2])),
        "quaternion": ((256, single[3]), (352, double[3])),
        "affine": ((280, single[4][3]), (400, double[4][3])),
    }
    return Struct(*(name / Pointer(*places[size != _VERSION_1]) for name, places in fields.items()))


def _header(source: SourceFile) -> tuple[Any, int, bool]:
    """Give the header, its size, and whether the file is big-endian."""
    big_endian = source.read(0, 1) == b"\0"
    size = int.from_bytes(source.read(0, 4), "big" if big_endian else "little")
    return _layout(size, big_endian).parse(source.read(0, size)), size, big_endian


def read(source: SourceFile) -> SourceImage:
    """Find the slices. Samples are as stored, without ``scl_slope`` and ``scl_inter``."""
    header, size, big_endian = _header(source)
    if header.type not in _TYPES or not 0 < header.dim[0] < len(header.dim):
        raise NotCodable("unusual kind of NIfTI")
    shape = split_axes(header.dim[header.dim[0] : 0 : -1])
    if not shape:
        raise NotCodable(NO_PICTURE)
    (count, height, width), (dtype, channels) = shape, _TYPES[header.type]
    frames = Frames(
        offset=max(int(header.start), size + _EXTENSION_FLAG),
        count=count,
        page=Page(height, width, channels, dtype),
        big_endian=big_endian,
    )
    axes = range(header.dim[0])
    array = NativeArray(
        shape=tuple(header.dim[1 : len(axes) + 1]),
        axes="XYZTUVW"[: len(axes)],
        order=tuple(reversed(axes)),
        element={2: "complex", 3: "RGB", 4: "RGBA"}.get(channels, ""),
    )
    return image_of("nifti", source, [frames], colour=colour_of(frames.page), arrays=[array])


def read_facts(source: SourceFile) -> Facts:
    """Read the facts. The spacing is along x, y and z."""
    header, _, _ = _header(source)
    lengths = header.dim[1 : 1 + min(header.dim[0], 3)]
    (slope, intercept), (high, low) = map(real, header.rescale), map(real, header.display)
    return Facts(
        description=text(header.description),
        spacing=spacing_of(header.pixdim[1 : 1 + len(lengths)]),
        slope=slope or None,
        intercept=intercept if slope else None,
        window=(low, high) if low is not None and high is not None and low < high else None,
        orientation=_orientation(header, [axis for axis, length in enumerate(lengths) if length > 1]),
        slices=lengths[2] if min(lengths) > 1 and len(lengths) > 2 else None,
    )


def _orientation(header: Any, axes: list[int]) -> int | None:
    """Turn a slice so that the top of the head is up, or else its front. Left and right stay as they are."""
    if header.forms[1] > 0:
        directions = np.array(header.affine)[:, :3].T
    else:
        vector = np.array(header.quaternion) * (header.forms[0] > 0)
        cross = np.cross(np.eye(3), vector)
        turn = np.eye(3) + 2 * np.sqrt(max(1 - vector @ vector, 0)) * cross + 2 * cross @ cross
        directions = (turn * [1, 1, -1 if header.pixdim[0] < 0 else 1]).T
    if len(axes) < 2:
        return None
    # In space, the axes point to the right, the front and the top.
    (across, across_sign), (down, down_sign) = (
        (int(np.abs(each).argmax()), each[np.abs(each).argmax()] > 0) for each in directions[axes[:2]]
    )
    if across > down:
        return 8 if across_sign else 5
    return BOTTOM_UP if down_sign else None
