"""NumPy's NPY format. Which axes of an array are a picture's is told from their lengths."""

import warnings
from dataclasses import replace

import numpy as np

from mdcw_archive.sources.measurement import Frames, colour_of, frames_of, image_of, unnamed_axes
from mdcw_archive.sources.source import NativeArray, SourceFile, SourceImage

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
    axes = [length for length in (shape[::-1] if is_fortran else shape) if length != 1]
    channels = axes.pop() if dtype.kind != "c" and _holds_channels(axes) else 1
    frames = stored = frames_of(axes, dtype, file.tell(), channels=channels)
    if is_fortran and frames.size <= _UPRIGHT_BYTES:
        frames = _upright(frames)
    order = list(reversed(range(len(shape))) if is_fortran else range(len(shape)))
    if frames is not stored:  # Its axes now run the other way, but for any channels of each pixel.
        last = [axis for axis in order if shape[axis] != 1][-1:] if channels > 1 else []
        order = [axis for axis in reversed(order) if axis not in last] + last
    array = NativeArray(
        shape=shape,
        axes=unnamed_axes(len(shape), channels=frames.page.channels == shape[-1] > 1 and len(shape) > 2),
        order=tuple(order),
        element="complex" if dtype.kind == "c" else "",
    )
    return image_of("npy", source, [frames], colour=colour_of(frames.page), arrays=[array])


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
