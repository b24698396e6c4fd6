"""NIfTI-1 and NIfTI-2 in one file, as in nifti1.h and nifti2.h. A page is a slice, with x across."""

from construct import (
    Float32b,
    Float32l,
    Int16sb,
    Int16sl,
    Int64sb,
    Int64sl,
    Pointer,
    Struct,
)

from mdcw_archive.picture import Page
from mdcw_archive.sources.measurement import NO_PICTURE, Frames, describe, image_of, split_axes
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage

__all__ = ["describe", "read"]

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
    short, long, real = (Int16sb, Int64sb, Float32b) if big_endian else (Int16sl, Int64sl, Float32l)
    if size == _VERSION_1:
        return Struct(
            "dim" / Pointer(40, short[8]), "type" / Pointer(70, short), "start" / Pointer(108, real)
        )
    return Struct("type" / Pointer(12, short), "dim" / Pointer(16, long[8]), "start" / Pointer(168, long))


def read(source: SourceFile) -> SourceImage:
    """Find the slices. Samples are as stored, without ``scl_slope`` and ``scl_inter``."""
    big_endian = source.read(0, 1) == b"\0"
    size = int.from_bytes(source.read(0, 4), "big" if big_endian else "little")
    header = _layout(size, big_endian).parse(source.read(0, size))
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
    return image_of("nifti", source, [frames], "rgb" if channels >= 3 else "grey")
