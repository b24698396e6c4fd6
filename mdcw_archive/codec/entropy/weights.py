"""Training the three sets of context weights, as in section 3.1 of Wu et al."""

import numpy as np

from mdcw_archive.codec.coders import CODERS
from mdcw_archive.codec.kernels import sampling
from mdcw_archive.codec.layout import WEIGHT_COUNT
from mdcw_archive.picture import Array

WEIGHT_UNIT = 256
NEIGHBOURS = 12
CONTEXT_ROWS = 800
"""How many coefficients of each band the context coder's weights are fitted to."""
PAPER_ROWS = 1 << 16
"""The same for the paper's coders."""
RIDGE = 1e-4
"""Regularises the least-squares fit, which flat pictures would make singular."""
EVEN_SHARE = 0.01
"""Added to every weight of the context coder, so that no neighbour is ignored."""
_NONE = np.zeros((0, 0), np.int32)


def train(bands: list[Array], channels: int, coder: str) -> tuple[tuple[int, ...], ...]:
    """Fit the weights of the HL, LH and HH bands to the first component of some quantised bands."""
    if CODERS[coder].scores:
        sets = [_fit_context(_rows(bands, channels, first, len(bands), CONTEXT_ROWS)) for first in (1, 2, 3)]
    else:
        sets = [_fit_paper(_rows(bands, channels, first, len(bands) - 3, PAPER_ROWS)) for first in (1, 2, 3)]
    return tuple(map(tuple, np.rint(np.array(sets) * WEIGHT_UNIT).clip(-128, 127).astype(int).tolist()))


def _rows(bands: list[Array], channels: int, first: int, stop: int, most: int) -> Array:
    """Sample the bands of one orientation. A row holds the sizes of a coefficient's 14 neighbours, then its
    own."""
    rows = [np.zeros((0, WEIGHT_COUNT + 1), np.float32)]
    planes = range(0, len(bands[0]), channels)
    planes = planes[:: -(-len(planes) // 32)]
    for index in range(max(first, first + 3 * ((len(bands) - 1) // 3 - 4)), stop, 3):
        area = bands[index].shape[1] * bands[index].shape[2]
        step = area * len(planes) // most | 1
        for plane in planes:
            parent = bands[index - 3][plane] if index > 3 else _NONE
            child = bands[index + 3][plane] if index + 3 < len(bands) else _NONE
            rows.append(np.empty((-(-area // step), WEIGHT_COUNT + 1), np.float32))
            sampling.gather(bands[index][plane], parent, child, step, rows[-1])
    return np.concatenate(rows)


def _normal(rows: Array) -> Array:
    """Form the normal equations (Eq. 4), with their right side as a last column. Square roots keep a few
    large magnitudes from deciding the fit."""
    rows = np.sqrt(rows).astype(np.float64)
    product: Array = (rows.T @ rows)[:WEIGHT_COUNT]
    product[:, :WEIGHT_COUNT] += np.eye(WEIGHT_COUNT) * (RIDGE * product.trace() / WEIGHT_COUNT + 1e-9)
    return product


def _solve(normal: Array) -> Array:
    return np.linalg.solve(normal[:, :-1], normal[:, -1])


def _fit_paper(rows: Array) -> Array:
    """Fit by least squares. Only ratios matter, so weights too large for a byte are all scaled down."""
    weights = _solve(_normal(rows))
    return weights / max(2 * float(np.abs(weights).max()), 1)


def _fit_context(rows: Array) -> Array:
    """Fit by non-negative least squares, and scale the weights to sum to 1."""
    normal = _normal(rows)
    free = np.arange(WEIGHT_COUNT)
    while (solution := _solve(normal[free][:, [*free, WEIGHT_COUNT]])).min(initial=0) < 0:
        free = free[solution >= 0]
    weights = np.zeros(WEIGHT_COUNT)
    weights[free] = solution
    # Opposite neighbours differ only by the noise of the sample.
    weights[:NEIGHBOURS] = (weights[:NEIGHBOURS] + weights[:NEIGHBOURS][::-1]) / 2
    weights += EVEN_SHARE
    return weights / float(weights.sum())
