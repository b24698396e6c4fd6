"""Tuning for the eye: a colour transform and weights for the bands, and a map of steps across the picture.

The eye forgives errors in fine colour detail and among strong texture, and not in smooth areas such as skin.
The constants were fitted to SSIMULACRA2 on CLIC photographs.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdcw_archive.codec.layout import EMPHASIS_PER_OCTAVE, LossyStack, Stack
from mdcw_archive.picture import Array, Page

LUMA_AND_CHROMA = (73, 0, 110, 73, -24, -64, 73, 125, 0)
"""The matrix from luma and two chromas to RGB. It is nearly that of YCbCr, with columns of length 127."""
OCTAVES = (
    (-0.3, -0.6, -0.1, 0.0, 0.9, 0.9, 0.9),
    (-0.3, -2.0, -1.25, -0.85, -0.15, -0.15, -0.15),
    (-0.3, -1.6, -0.85, -0.45, 0.05, 0.05, 0.05),
)
"""For Y, Cb and Cr, how much finer the step is: of HH than of the other bands, and then at each level."""
NODE_SPACING = 16
MAPPED_LEVELS = 4
NODES_PER_OCTAVE = 4
NEUTRAL_NODE = 16
"""The value in a map of steps that leaves the step as it is."""
CELL = 4
NOISE_FLOOR, USUAL_ACTIVITY, MASKING = 20.0, 3.2, 0.54
"""A step grows by MASKING octaves with each octave of the local deviation, once that is above the floor."""


def is_photograph(page: Page) -> bool:
    """Tell whether a page may be a photograph or a scan. Grey of 16 bits is more often a measurement."""
    return (page.dtype, len(page.coded)) in (("uint8", 1), ("uint8", 3), ("uint16", 3))


def tuned(stack: Stack) -> Stack:
    """Give a lossy stack of photographs the colour transform, the weights and the maps that suit the eye."""
    if not (isinstance(stack, LossyStack) and is_photograph(stack.page) and stack.levels):
        return stack
    rows = (row[: stack.levels + 1] for row in OCTAVES[: stack.channels])
    emphasis = tuple(round(octaves * EMPHASIS_PER_OCTAVE) for row in rows for octaves in row)
    matrices = LUMA_AND_CHROMA if stack.channels > 1 else ()
    return replace(stack, matrices=matrices, emphasis=emphasis, step_maps=True)


def is_tuned(stack: Stack) -> bool:
    return isinstance(stack, LossyStack) and stack.step_maps


def node_count(length: int) -> int:
    """Count the nodes of a map of steps along a side of a unit. There is one at or beyond each end."""
    return -(-length // NODE_SPACING) + 1


def step_map(luma: Array, stack: LossyStack, corner: tuple[int, int], size: tuple[int, int]) -> Array:
    """Choose the map of a unit, as (pages, rows, columns), from how busy the picture is around each node.

    The unit has this size, and lies at this corner of ``luma``, which is the first component with a margin.
    """
    _, height, width = luma.shape
    padded = np.pad(luma, ((0, 0), (0, -height % CELL), (0, -width % CELL)), "edge")
    means, squares = (_block_means(each, CELL) for each in (padded, padded * padded))
    in_eight_bits = (255 / (stack.high or 1) if stack.page.deep else 1) ** 2 / stack.channels
    activity = np.log2((squares - means * means).clip(0) * in_eight_bits + NOISE_FLOOR) / 2
    side = NODE_SPACING // CELL
    for axis, (start, length) in enumerate(zip(corner, size, strict=True), 1):
        cells = np.arange(side * node_count(length)) + start // CELL - side // 2
        activity = activity.take(cells, axis, mode="clip")
    octaves = MASKING * (_block_means(activity, side) - USUAL_ACTIVITY)
    nodes: Array = np.rint(NEUTRAL_NODE + NODES_PER_OCTAVE * octaves).clip(0, 2 * NEUTRAL_NODE)
    return nodes.astype(np.uint8)


def _block_means(planes: Array, side: int) -> Array:
    rows = np.add.reduce([planes[:, offset::side] for offset in range(side)])
    means: Array = np.add.reduce([rows[:, :, offset::side] for offset in range(side)]) / side**2
    return means


def step_factors(nodes: Array, bands: list[Array]) -> Iterator[Array | None]:
    """Yield for each band the factor on the step of each coefficient, as (pages, rows, columns), or None."""
    factors = np.exp2((nodes.clip(0, 2 * NEUTRAL_NODE).astype(np.float32) - NEUTRAL_NODE) / NODES_PER_OCTAVE)
    yield None
    for first in range(1, len(bands), 3):
        level = (len(bands) - first) // 3
        if level > MAPPED_LEVELS:
            yield from (None, None, None)
            continue
        across = _interpolated(factors, 2, bands[first + 1].shape[2], level)
        field = _interpolated(across, 1, bands[first].shape[1], level)
        yield from (field[:, : band.shape[1], : band.shape[2]] for band in bands[first : first + 3])


def apply_map(nodes: Array, bands: list[Array], operation: np.ufunc) -> None:
    """Divide or multiply a unit's bands, in place, by the factors of its map of steps."""
    channels = len(bands[0]) // len(nodes)
    for band, factors in zip(bands, step_factors(nodes, bands), strict=True):
        for component in range(channels) if factors is not None else ():
            operation(band[component::channels], factors, out=band[component::channels])


def _interpolated(nodes: Array, axis: int, count: int, level: int) -> Array:
    """Interpolate linearly along an axis, at the middle of each of so many coefficients of a level."""
    places, shares = np.divmod((np.arange(count, dtype=np.float32) + 0.5) * (2**level / NODE_SPACING), 1)
    before, after = (nodes.take(places.astype(int) + offset, axis) for offset in (0, 1))
    between: Array = before + (after - before) * (shares if axis == 2 else shares[:, None])
    return between
