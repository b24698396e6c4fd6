"""The models with which each unit starts."""

from functools import cache
from importlib.resources import files

import numpy as np

from mdcw_archive.codec.kernels.planes import MODEL_COUNT
from mdcw_archive.codec.page import Array

CHANCE_BITS = 12
RATE_UNIT = 1 << 18


def models(coder: str) -> Array:
    """Rows of the kernel's Model. A coder that never adapts from even chances writes raw bits."""
    if coder == "context":
        return _fitted().copy()
    return np.full((MODEL_COUNT, 2), (1 << 31, 0 if coder == "paper" else RATE_UNIT // 3), np.uint32)


@cache
def _fitted() -> Array:
    """priors.txt gives each model's chance of a 0, and how many decisions that guess is worth."""
    words = files(__package__).joinpath("priors.txt").read_text("ascii").replace(":", " ").split()
    chance, worth = np.array(words, np.uint32).reshape(MODEL_COUNT, 2).T
    return np.stack([chance << 32 - CHANCE_BITS, RATE_UNIT // worth], axis=1)
