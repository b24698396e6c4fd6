"""The fitted probabilities and weights with which the coding of each unit starts."""

import math
import os
from functools import cache

import numpy as np

from mdcw_archive.codec.coders import Coder
from mdcw_archive.codec.kernels import finishing as kernel
from mdcw_archive.codec.kernels import planes
from mdcw_archive.picture import Array

CHANCE_BITS = 12
EVEN = 1 << 15


def models(coder: Coder) -> Array:
    """Give the starting probability of a 1 in each context of the range coder, in 65536ths."""
    return _fitted().copy() if coder.scores else np.full(planes.MODEL_COUNT, EVEN, np.uint16)


@cache
def _fitted() -> Array:
    return read_numbers("priors.txt").astype(np.uint16) << 16 - CHANCE_BITS


@cache
def finishing() -> tuple[Array, Array]:
    """Give the finishing coder's first weights and counts."""
    numbers, weights = read_numbers("finishing.txt"), math.prod(kernel.WEIGHTS_SHAPE)
    return numbers[:weights].reshape(kernel.WEIGHTS_SHAPE), numbers[weights:].astype(np.uint16).reshape(
        kernel.COUNTS_SHAPE
    )


def read_numbers(name: str) -> Array:
    """Read one of the tables of fitted numbers that lie beside this module."""
    with open(os.path.join(os.path.dirname(__file__), name), "rb") as file:
        return np.fromstring(file.read(), np.int32, sep=" ")
