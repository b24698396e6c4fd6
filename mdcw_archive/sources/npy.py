"""NumPy's NPY format. Which axes of an array are a picture's is told from their lengths."""

import warnings
from dataclasses import replace

import numpy as np

from mdcw_archive.picture import SAMPLE_TYPES, Page
from mdcw_archive.sources.measurement import NO_PICTURE, Frames, describe, image_of, split_axes
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage

__all__ = ["describe", "read"]

_PARTS = {"complex64": "float32", "complex128": "float64"}
_COLOURS, _BANDS = 4, 32
"""The most channels of a colour picture, and of one with many bands."""
_UPRIGHT_BYTES = 1 << 28
"""A Fortran-order page above this size stays transposed, as each row is gathered from every column."""


def read(source: SourceFile) -> SourceImage:
    """Find the array. Records, text and objects are stored, and nothing is ever unpickled."""
    file = source.stream()
    major, _ = np.lib.format.read_magic(file)
    # Version 3 differs from 2 only in the encoding of the names of a record's fields.
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):  # NumPy warns of headers that Python 2 wrote.
        shape, is_fortran, dtype = read_header(file)
    name = _PARTS.get(dtype.name, dtype.name)
    axes = [length for length in (shape[::-1] if is_fortran else shape) if length != 1]
    channels = 2 if dtype.name in _PARTS else axes.pop() if _holds_channels(axes) else 1
    split = split_axes(axes)
    if name not in SAMPLE_TYPES or not split or channels < 1:
        raise NotCodable(NO_PICTURE)
    count, height, width = split
    page = Page(height, width, channels, name)
    frames = Frames(offset=file.tell(), count=count, page=page, big_endian=dtype.str.startswith(">"))
    if is_fortran and frames.size <= _UPRIGHT_BYTES:
        frames = _upright(frames)
    is_rgb = frames.page.channels in (3, 4) and name in ("uint8", "uint16")
    return image_of("npy", source, [frames], "rgb" if is_rgb else "grey")


def _holds_channels(axes: list[int]) -> bool:
    """Guess from an array's shape whether its last axis holds channels."""
    return len(axes) >= 3 and (axes[-1] <= _COLOURS or axes[-1] <= min(_BANDS, min(axes[-3:-1]) // 4))


def _upright(frames: Frames) -> Frames:
    """Transpose a single picture in Fortran's order to the way NumPy shows it. A volume stays as it is."""
    page = frames.page
    page = replace(page, height=page.width, width=page.height)
    if frames.count == 1:
        return replace(frames, page=page, by_columns=True)
    if frames.count <= _COLOURS and page.channels == 1:
        return replace(
            frames, count=1, page=replace(page, channels=frames.count), planar=True, by_columns=True
        )
    return frames
