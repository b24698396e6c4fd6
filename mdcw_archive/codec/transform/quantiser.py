"""The gains of a stack's bands, and the quantiser of lossy stacks."""

import numpy as np

from mdcw_archive.codec.kernels import lifting
from mdcw_archive.codec.layout import STEPS_PER_OCTAVE, LossyStack, ReversibleStack, Stack
from mdcw_archive.codec.transform.wavelets import band_gains
from mdcw_archive.picture import Array


def step_size(stack: Stack) -> float:
    return float(2 ** ((stack.step if isinstance(stack, LossyStack) else 0) / STEPS_PER_OCTAVE - 1))


def band_octaves(stack: Stack) -> Array:
    """Give the gain of each band of each component, in 64ths of an octave."""
    bands = band_gains(stack.wavelet, stack.levels, stack.page.height, stack.page.width)
    channels = stack.channel_gains if isinstance(stack, ReversibleStack) else [0] * stack.channels
    return np.add.outer(channels, bands)


def band_scales(stack: Stack) -> Array:
    """Give the factors from lossy coefficients to steps in which an error costs the same in every band."""
    scales: Array = 2 ** (band_octaves(stack) / 64) / step_size(stack)
    return scales


def quantise(bands: list[Array], stack: LossyStack) -> list[Array]:
    """Quantise the bands in place, and give them as integers."""
    for band, scale in zip(bands, band_scales(stack)[0], strict=True):
        lifting.quantise(band, scale)
    return [band.view(np.int32) for band in bands]
