"""From the error in the coefficients to the PSNR that a decoder will reach."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mdcw_archive.codec.layout import Layout, ReversibleStack, Stack
from mdcw_archive.codec.rate.curve import Points, interpolate
from mdcw_archive.picture import Array

OVERLAP = 1.04
"""The wavelets are not quite orthogonal, so errors add up to more in the picture."""
ROUNDING_NOISE = {False: (1 / 12, 0.5), True: (0.35, 0.25)}
"""For lossy and for reversible stacks: the mean squared error that rounding adds, and the error below which
that fades as more and more samples come out right."""
GRID_NOISE = 1 / 12
"""The mean squared error of rounding to a grid, in squared spacings."""
LEAST_ERROR = 0.01
ROUNDED_BELOW, ROUNDED_GROWTH = 0.25, 3
"""The decoder rounds at the finest wavelet level once the mean squared error is below the first number. For
each coarser level that limit grows by the second."""
MEASURED_RATES = (0.01, 0.125, 0.6, 1.5, 5)
SHORTEST_CUT = 512
"""The fewest bytes to which a container is cut. Nothing shorter is measured."""


def estimated_psnr(error: Array, size: Array | float, stack: Stack) -> Array:
    """Estimate the PSNR from the mean squared error of the coefficients.

    ``size`` is the distance between neighbouring sample values. Both are relative to the peak.
    """
    noise, fading = ROUNDING_NOISE[stack.reversible]
    on_grid = isinstance(stack, ReversibleStack) and stack.spacing
    error = error * (OVERLAP / (size * size))
    error += noise * np.sqrt(error / fading).clip(max=1) + (GRID_NOISE if on_grid else 0)
    psnr: Array = -10 * np.log10(error.clip(LEAST_ERROR)) - 20 * np.log10(size)
    return psnr


def coefficient_error(error: float) -> float:
    """Give the mean squared error of lossy coefficients that leaves about this one in the rounded samples."""
    return max(error - ROUNDING_NOISE[False][0], error / 2) / OVERLAP


def with_unrounded_levels(stack: Stack, errors: Points, length: int) -> Stack:
    """Set `ReversibleStack.unrounded`, from the mean squared error at points along a stream of this length.

    Rounding in the decoder undoes the encoder's where the coefficients are nearly exact. Elsewhere it only
    adds noise.
    """
    if not isinstance(stack, ReversibleStack):
        return stack
    limits = (ROUNDED_BELOW * ROUNDED_GROWTH**level for level in range(stack.levels))
    lengths = (next((at for at, error in errors if error < limit), length) for limit in limits)
    return replace(stack, unrounded=tuple(filter(None, lengths)))


def calibrated(points: Points, length: int, layout: Layout, measure: Callable[[int], float]) -> Points:
    """Correct estimated points by measuring the true PSNR of a few prefixes,
    which shows what clipping does."""
    sizes = [int(rate * layout.pixels / 8) for rate in MEASURED_RATES]
    sizes = [size for size in sizes if SHORTEST_CUT <= size < length]
    offsets = [(math.log(size), measure(size) - interpolate(points, size)) for size in sizes]
    offsets = [offset for offset in offsets if math.isfinite(offset[1])]
    if not offsets:
        return points
    offsets.insert(0, (-1, offsets[0][1]))
    return [(size, psnr + interpolate(offsets, math.log(size or 1))) for size, psnr in points]
