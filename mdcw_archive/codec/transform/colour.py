"""Colour transforms: between samples (pages, height, width, channels) and planes (planes, height, width)."""

from collections.abc import Iterator

import numpy as np

from mdcw_archive.codec.kernels import mixing
from mdcw_archive.codec.layout import COLOUR_BLOCK, LossyStack, ReversibleStack, Stack
from mdcw_archive.codec.transform import numbers, reversible_colour
from mdcw_archive.picture import Array

MATRIX_UNIT = 127
RIDGE = 1e-7
QUIET_SHARE = 0.1
"""The share of the mean energy below which detail is taken for noise when a transform is fitted."""


def _blocks(stack: LossyStack) -> Iterator[tuple[slice, Array]]:
    """Yield each block of channels that are mixed, with the matrix that turns components into them."""
    entries = np.array(stack.matrices or (MATRIX_UNIT,)) / MATRIX_UNIT
    for first in range(0, stack.channels, COLOUR_BLOCK):
        size = min(COLOUR_BLOCK, stack.channels - first)
        yield slice(first, first + size), entries[first * COLOUR_BLOCK :][: size * size].reshape(size, size)


def to_planes(samples: Array, stack: Stack) -> Array:
    pages, height, width, channels = samples.shape
    if isinstance(stack, ReversibleStack):
        planes = reversible_colour.to_planes(samples, stack)
    else:
        real = numbers.to_real(samples, stack)
        centre = sum(numbers.real_range(stack)) / 2
        planes = np.empty((pages, channels, height, width), np.float32)
        for block, matrix in _blocks(stack):
            inverse = np.linalg.inv(matrix).astype(np.float32)
            for page in range(pages):
                mixing.split(real[page, :, :, block], inverse, centre, planes[page, block])
    return planes.reshape(-1, height, width)


def from_planes(planes: Array, stack: Stack, scale: float = 1) -> Array:
    """Undo `to_planes`, perhaps overwriting the planes. Lossy ones are multiplied by ``scale`` first."""
    planes = planes.reshape(-1, stack.channels, *planes.shape[1:])
    pages, channels, height, width = planes.shape
    if isinstance(stack, ReversibleStack):
        return reversible_colour.from_planes(planes, stack)
    low, high = numbers.real_range(stack)
    real = np.empty((pages, height, width, channels), numbers.real_type(stack))
    for block, matrix in _blocks(stack):
        scaled = (matrix * scale).astype(np.float32)
        for page in range(pages):
            mixing.merge(planes[page, block], scaled, (low + high) / 2, low, high, real[page, :, :, block])
    return numbers.from_real(real, stack)


def synthesis(stack: Stack) -> Array:
    """Give the matrix that turns components into channels, leaving rounding aside."""
    if isinstance(stack, ReversibleStack):
        return reversible_colour.synthesis(stack)
    matrix = np.eye(stack.channels)
    for block, entries in _blocks(stack):
        matrix[block, block] = entries
    return matrix


def fit_matrices(real: Array, classes: Array) -> tuple[int, ...]:
    """Fit a Karhunen-Loeve transform to the detail in (swatches, height, width, channels).

    Each swatch counts by the root of its energy, so that a few busy ones do not decide for the whole picture.
    Only channels with equal entries in ``classes`` are mixed. The strongest component comes first.
    """
    swatches, _, _, channels = real.shape
    if channels == 1:
        return ()
    real = real.astype(np.float32)
    detail = np.concatenate([np.diff(real, axis=axis).reshape(swatches, -1, channels) for axis in (1, 2)], 1)
    entries: list[int] = []
    for first in range(0, channels, COLOUR_BLOCK):
        block = detail[..., first : first + COLOUR_BLOCK].astype(np.float64)
        products = block.swapaxes(1, 2) @ block
        energies = products.trace(axis1=1, axis2=2)
        weights = (energies + QUIET_SHARE * energies.mean() + 1e-9) ** -0.5
        alike = np.equal.outer(*[classes[first : first + COLOUR_BLOCK]] * 2)
        covariance = np.tensordot(weights, products, 1) * alike
        # Grey saved as colour has equal eigenvalues, whose vectors each library would choose in its own way.
        covariance += np.diag(np.sqrt(np.arange(len(alike)) + 2)) * RIDGE * (covariance.trace() + 1)
        vectors = np.linalg.eigh(covariance)[1][:, ::-1]
        # An eigenvector's sign is arbitrary, and the sign models learn faster when it is not.
        leading = (np.abs(vectors) > 1 / MATRIX_UNIT).argmax(axis=0)
        vectors *= np.sign(vectors[leading, np.arange(len(alike))])
        entries += np.rint(vectors * MATRIX_UNIT).astype(int).ravel().tolist()
    return tuple(entries)
