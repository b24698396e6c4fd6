"""Fit the finishing coder's priors, and print finishing.txt.

The priors are part of the format, so a new fit needs a new coder number. Those in use come from 34 CLIC
photographs and 22 scientific images and scans, none of them from Kodak or the paper.
"""

from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import mdcw_archive as mdcw
from mdcw_archive.codec.entropy import finishing, priors
from mdcw_archive.codec.kernels.finishing import COUNTS_SHAPE, WEIGHTS_SHAPE
from mdcw_archive.picture import Array
from scripts.fit.priors import crops_of

ROUNDS = 6
FIRST_SCALE_WEIGHT = 4000
SURPRISES = {False: 100, True: 1600}
"""What the less likely symbols of a context count together: while fitting, and in the result."""
MOST_TOTAL = 30000


def possible_symbols() -> Array:
    """The digit of a significant coefficient has its sign, and a step of one plane has small digits."""
    sets, contexts, symbols = np.indices(COUNTS_SHAPE)
    digits = symbols - COUNTS_SHAPE[2] // 2
    return (abs(digits) < 2 << sets % 2) & ((digits >= 0) | (contexts < COUNTS_SHAPE[1] // 2))


def as_counts(shares: Array, last: bool) -> Array:
    shares = shares / shares.sum(axis=2, keepdims=True)
    totals = np.minimum(SURPRISES[last] / (1 - shares.max(axis=2, keepdims=True) + 1e-9), MOST_TOTAL)
    return (np.rint(shares * totals).clip(1) * possible_symbols()).astype(np.uint16)


def learnt(pixels: Array, start: tuple[Array, Array]) -> list[tuple[Array, Array]]:
    """Give the weights and counts with which each unit of a picture ends."""
    made, make = [], finishing.finisher

    def watched(*arguments: object) -> object:
        made.append(make(*arguments))
        return made[-1]

    with (
        mock.patch.object(priors, "finishing", lambda: start),
        mock.patch.object(finishing, "finisher", watched),
    ):
        mdcw.encode(pixels)
    return [each.learnt() for each in made]


def refitted(pictures: list[Array], start: tuple[Array, Array], last: bool) -> tuple[Array, Array]:
    """Take the median of the weights that have moved, and the sum of the counts that have."""
    weights, counts = map(
        np.array, zip(*(end for each in pictures for end in learnt(each, start)), strict=True)
    )
    unused = np.broadcast_to((abs(weights - start[0]) < 256).all(axis=3, keepdims=True), weights.shape)
    medians = np.ma.median(np.ma.masked_array(weights, unused), axis=0).filled(start[0])
    used = (counts != start[1]).any(axis=3, keepdims=True)
    return medians.astype(np.int32), as_counts((counts * used).sum(axis=0) + start[1], last)


def main(*images: Path) -> Iterator[str]:
    pictures = crops_of(images)
    weights = np.zeros(WEIGHTS_SHAPE, np.int32)
    weights[..., len(finishing.MEAN_TAPS) :] = FIRST_SCALE_WEIGHT
    fitted = weights, as_counts(possible_symbols(), False)
    for done in range(1, ROUNDS + 1):
        fitted = refitted(pictures, fitted, done == ROUNDS)
    for table in fitted:
        yield from (" ".join(map(str, line)) for line in table.reshape(-1, table.shape[2]))
