"""The colour transforms of reversible stacks: pairs of channels, or a rotation of three."""

from itertools import compress, permutations

import numpy as np

from mdcw_archive.codec.kernels import mixing
from mdcw_archive.codec.layout import ReversibleStack, Rotation
from mdcw_archive.codec.transform import numbers
from mdcw_archive.picture import Array

SHEAR_UNIT = 64
SHEARS = ((1, (0, 2)), (2, (0, 1)), (0, (1, 2)))
"""For each of a rotation's shears: the component that it changes, and the two that it adds to it."""
HALVING_SHORTFALL = 0.25
"""What half of a whole number loses on average by being rounded down."""
MOST_GROWTH = 4
"""How many times the samples' range a component of a rotation may span, to stay in 32 bits."""


def _order(stack: ReversibleStack) -> Array:
    return np.array(stack.rotation.order if stack.rotation else range(stack.channels), np.int32)


def _centre(stack: ReversibleStack) -> int:
    base, span = stack.whole_range
    return base + span // 2


def to_planes(samples: Array, stack: ReversibleStack) -> Array:
    """Give the components as (pages, components, height, width)."""
    pages, height, width, channels = samples.shape
    if numbers.is_plain(stack):
        # The pages are taken as one, so that many small ones cost no more than their samples.
        planes = np.empty((channels, pages * height, width), np.int32)
        mixing.split_whole(samples.reshape(-1, width, channels), _order(stack), _centre(stack), planes)
        planes = planes.reshape(channels, pages, height, width).swapaxes(0, 1)
    else:
        planes = numbers.to_whole(np.ascontiguousarray(samples.transpose(0, 3, 1, 2)), stack, 1)
        planes = planes.take(_order(stack), 1) if stack.rotation else planes
    for mean, difference in stack.pairs:
        planes[:, difference] -= planes[:, mean]
        planes[:, mean] += planes[:, difference] >> 1
    if stack.rotation:
        rows = planes.swapaxes(0, 1).reshape(channels, -1, width)
        mixing.rotate(rows, stack.rotation.factors, False)
        planes = rows.reshape(channels, pages, height, width).swapaxes(0, 1)
    return planes


def from_planes(planes: Array, stack: ReversibleStack) -> Array:
    """Undo `to_planes`, overwriting them. If they are floats, only the result is rounded."""
    if planes.dtype.kind == "f":
        _undo_unrounded(planes.swapaxes(0, 1), stack, HALVING_SHORTFALL)
        span = stack.whole_range[1]
        planes = np.rint(planes.clip(-span, span, out=planes), out=planes).astype(np.int32)
    else:
        _undo(planes, stack)
    if not numbers.is_plain(stack):
        planes = planes.take(np.argsort(_order(stack)), 1) if stack.rotation else planes
        return np.stack(list(numbers.from_whole(planes, stack, 1).swapaxes(0, 1)), axis=-1)
    pages, channels, height, width = planes.shape
    samples = np.empty((pages, height, width, channels), stack.page.dtype)
    low, high = int(stack.low), int(stack.high)
    for page in range(pages):
        mixing.merge_whole(planes[page], _order(stack), _centre(stack), low, high, samples[page])
    return samples


def _undo(planes: Array, stack: ReversibleStack) -> None:
    if stack.rotation:
        for page in planes:
            mixing.rotate(page, stack.rotation.factors, True)
    for mean, difference in reversed(stack.pairs):
        planes[:, mean] -= planes[:, difference] >> 1
        planes[:, difference] += planes[:, mean]


def _undo_unrounded(components: Array, stack: ReversibleStack, shortfall: float = 0) -> None:
    for number, (target, sources) in reversed(list(enumerate(SHEARS))) if stack.rotation else ():
        assert stack.rotation
        for source, factor in zip(sources, stack.rotation.factors[2 * number :], strict=False):
            components[target] -= components[source] * (factor / SHEAR_UNIT)
    for mean, difference in reversed(stack.pairs):
        components[mean] -= components[difference] / 2 - shortfall
        components[difference] += components[mean]


def synthesis(stack: ReversibleStack) -> Array:
    """Give the matrix that turns components into channels, leaving rounding aside."""
    matrix = np.eye(stack.channels)
    _undo_unrounded(matrix, stack)
    return matrix[np.argsort(_order(stack))]


def channel_gains(stack: ReversibleStack) -> tuple[int, ...]:
    """Work out `ReversibleStack.channel_gains` from the stack's colour transform."""
    return tuple(round(32 * np.log2(energy)) for energy in (synthesis(stack) ** 2).sum(axis=0))


def pairings(classes: Array) -> list[tuple[tuple[int, int], ...]]:
    """List the pairs worth trying: none, YCoCg-R on the first three, and Haar's over all.

    Only channels with equal entries in ``classes`` are paired.
    """
    channels = len(classes)
    haar = tuple(
        (first, first + (1 << level))
        for level in range(channels.bit_length())
        for first in range(0, channels - (1 << level), 2 << level)
    )
    options = [(), ((0, 2), (0, 1)) if channels >= 3 else (), haar]
    alike = (tuple((one, two) for one, two in pairs if classes[one] == classes[two]) for pairs in options)
    return list(dict.fromkeys(alike))


def fit_rotation(axes: Array) -> Rotation | None:
    """Find the Rotation whose components lie along the columns of an orthogonal matrix, if one does.

    Of the orders of the channels it takes the one with the smallest factors, as they magnify the rounding.
    """
    orders = list(permutations(range(3)))
    with np.errstate(all="ignore"):
        factors, matrices = _shears(axes[orders])
        fits = (np.abs(factors).max(axis=1) < 127 / SHEAR_UNIT) & (
            np.abs(matrices).sum(axis=2).max(axis=1) <= MOST_GROWTH
        )
    whole = np.rint(factors[fits] * SHEAR_UNIT).astype(int)
    options = zip((whole**2).sum(axis=1).tolist(), compress(orders, fits), whole.tolist(), strict=True)
    best = min(options, default=None)
    return Rotation(best[1], tuple(best[2])) if best else None


def _shears(axes: Array) -> tuple[Array, Array]:
    """For each of several matrices of axes, give the factors of three shears and their product.

    Each shear makes its component independent of the other two axes.
    """
    matrices = np.tile(np.eye(3), (len(axes), 1, 1))
    factors: list[Array] = []
    for target, (one, other) in SHEARS:
        seen = (matrices @ axes[:, :, [one, other]]).transpose(1, 2, 0)
        (a, b), (c, d), (e, f) = seen[one], seen[other], seen[target]
        first, second = np.array([f * c - e * d, e * b - f * a]) / (a * d - b * c)
        matrices[:, target] += first[:, None] * matrices[:, one] + second[:, None] * matrices[:, other]
        factors += first, second
    return np.stack(factors, axis=1), matrices
