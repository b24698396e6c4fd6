"""MRC and CCP4 maps, images and stacks, as in MRC2014 and IMOD's description of the format."""

import math
from typing import Any

from construct import Bytes, Float32b, Float32l, Int32sb, Int32sl, Pointer, Struct

from mdcw_archive.picture import Page
from mdcw_archive.sources.facts import Facts, spacing_of, text
from mdcw_archive.sources.measurement import Frames, colour_of, image_of
from mdcw_archive.sources.source import NOT_AN_IMAGE, NativeArray, NotCodable, SourceFile, SourceImage

_HEADER_BYTES = 1024
_MODES = {
    0: ("int8", 1), 1: ("int16", 1), 2: ("float32", 1), 3: ("int16", 2), 4: ("float32", 2),
    6: ("uint16", 1), 12: ("float16", 1), 16: ("uint8", 3),
}  # fmt: skip
"""The sample type and the channels. Two channels are the parts of a complex number."""
_VOLUME_STACKS = range(401, 631)
_IMOD, _SIGNED_BYTES = 1146047817, 1
_HEADERS = {
    big_endian: Struct(
        "width" / word,
        "height" / word,
        "count" / word,
        "mode" / word,
        "intervals" / Pointer(28, word[3]),
        "cell" / Pointer(40, real[3]),
        "least" / Pointer(76, real),
        "most" / Pointer(80, real),
        "space_group" / Pointer(88, word),
        "extended" / Pointer(92, word),
        "imod_stamp" / Pointer(152, word),
        "imod_flags" / Pointer(156, word),
        "mark" / Pointer(208, Bytes(3)),
        "label" / Pointer(224, Bytes(80)),
    )
    for big_endian, word, real in ((False, Int32sl, Float32l), (True, Int32sb, Float32b))
}


def read(source: SourceFile) -> SourceImage:
    """Find the sections."""
    header, frames = _fitting_header(source)
    return image_of(
        "mrc", source, [frames], colour=colour_of(frames.page), arrays=[_native_array(header, frames.page)]
    )


def read_facts(source: SourceFile) -> Facts:
    """Read the facts. The spacing is in ångströms, along z, y and x."""
    header, frames = _fitting_header(source)
    spacing = [
        length / (count or math.inf) for length, count in zip(header.cell, header.intervals, strict=True)
    ]
    return Facts(
        description=text(header.label),
        spacing=spacing_of(spacing[: 2 + (frames.count > 1)][::-1]),
        unsigned=frames.page.dtype == "uint8",
        slices=frames.count,
    )


def _fitting_header(source: SourceFile) -> tuple[Any, Frames]:
    """Read the header. The machine stamp is often wrong, so the byte order is that in which they fit."""
    if source.size < _HEADER_BYTES:
        raise NotCodable(NOT_AN_IMAGE)
    data = source.read(0, _HEADER_BYTES)
    for big_endian, layout in _HEADERS.items():
        header = layout.parse(data)
        is_marked = header.mark == b"MAP"
        if frames := _frames(header, big_endian):
            spare = source.size - frames.offset - frames.size
            # Files from before the year 2000 have no mark, and are known only by their exact size.
            if spare == 0 or (spare > 0 and is_marked):
                return header, frames
    # Text may have the word in the same place, but no zero byte.
    raise NotCodable("unusual kind of MRC" if is_marked and 0 in data else NOT_AN_IMAGE)


def _native_array(header: Any, page: Page) -> NativeArray:
    """Describe the array as mrcfile gives it: one image, a volume, or a stack of volumes."""
    count, depth = header.count, header.intervals[2]
    lengths = {} if (count, header.space_group) == (1, 0) else {"Z": count}
    if header.space_group in _VOLUME_STACKS and depth > 0 and count % depth == 0:
        lengths = {"I": count // depth, "Z": depth}
    is_complex = header.mode == 4
    lengths |= {"Y": page.height, "X": page.width}
    if page.channels > 1 and not is_complex:
        lengths["S"] = page.channels
    return NativeArray(shape=tuple(lengths.values()), axes="".join(lengths), element="complex" * is_complex)


def _frames(header: Any, big_endian: bool) -> Frames | None:
    if header.mode not in _MODES or min(header.width, header.height, header.count) < 1 or header.extended < 0:
        return None
    dtype, channels = _MODES[header.mode]
    if header.mode == 0:  # Before 2014 bytes had no stated sign, but signed ones never exceed 127.
        is_imod = header.imod_stamp == _IMOD
        unsigned = (
            not header.imod_flags & _SIGNED_BYTES if is_imod else 0 <= header.least <= header.most > 127
        )
        dtype = "uint8" if unsigned else dtype
    page = Page(header.height, header.width, channels, dtype)
    return Frames(
        offset=_HEADER_BYTES + header.extended, count=header.count, page=page, big_endian=big_endian
    )
