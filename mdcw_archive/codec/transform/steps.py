"""The step of each band of a stack, and the gains from which it follows."""

import numpy as np

from mdcw_archive.codec.layout import EMPHASIS_PER_OCTAVE, STEP_UNIT, LossyStack, ReversibleStack, Stack
from mdcw_archive.codec.transform.wavelets import band_gains, band_kinds
from mdcw_archive.picture import Array


def step_size(stack: LossyStack) -> float:
    return float(2 ** (stack.step / STEP_UNIT - 1))


def band_octaves(stack: Stack) -> Array:
    """Give the gain of each band of each component, in 64ths of an octave."""
    bands = band_gains(stack.wavelet, stack.levels, stack.page.height, stack.page.width)
    channels = stack.channel_gains if isinstance(stack, ReversibleStack) else [0] * stack.channels
    return np.add.outer(channels, bands)


def band_emphasis(stack: LossyStack) -> Array:
    """Give the octaves by which the step of each band of each component is finer than the stack's."""
    if not stack.emphasis:
        return np.zeros((stack.channels, 3 * stack.levels + 1))
    rows = np.reshape(stack.emphasis, (stack.channels, -1)) / EMPHASIS_PER_OCTAVE
    kinds = band_kinds(stack.levels)
    return np.stack(
        [rows[:, level] + rows[:, 0] * (down and across) for level, down, across in kinds], axis=1
    )


def band_scales(stack: LossyStack) -> Array:
    """Give the factor from coefficients to steps, for each band of each component."""
    scales: Array = 2 ** (band_octaves(stack) / 64 + band_emphasis(stack)) / step_size(stack)
    return scales


def index_sizes(stack: Stack) -> Array:
    """Give how large an error of 1 in a coded integer becomes in a component, for each of its bands."""
    if isinstance(stack, LossyStack):
        return step_size(stack) * np.exp2(-band_emphasis(stack))
    sizes: Array = 2 ** (band_octaves(stack) / 64)
    return sizes
