"""Splitting a tile's coefficients into coarser ones and what remains, where that pays.

A picture that was saved as JPEG twice has coefficients near the multiples of its first quantiser's steps,
so those multiples and a little noise are cheaper than the coefficients. And a preview does not show the low
bits of DC values, which in a smooth picture with fine steps would be much of what it reads.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mdcw_archive.codec.dct.mosaic import Frame
from mdcw_archive.picture import Array

Steps = list[list[int]]
"""For each component, the steps of its bands. None of a coarse step is below the frame's own."""
COARSEST_DC_STEP = 16
"""The largest step that is tried for the DC band, which is two grey levels."""
LEAST_BLOCKS, SAMPLED_BLOCKS = 128, 2048
TELLING_BANDS = 10
"""The first bands of the first component tell whether a picture was saved before."""
LEAST_GAIN = 0.06
"""The share of a band's estimated cost that a coarse step must save. A picture that was saved only once stays
below it."""
_MAGNITUDES = np.arange(256)


def own_steps(frame: Frame) -> Steps:
    return [[max(step, 1) for step in each.steps] for each in frame.components]


def _rescaled(values: Array, times: Array | int, over: Array | int) -> Array:
    """Multiply by a ratio, and round to the nearest whole number, with halves away from 0."""
    return (2 * np.abs(values, dtype=np.int64) * times + over) // (2 * over) * np.sign(values)  # type: ignore[no-any-return]


def _sign(values: Array) -> Array:
    return values >> 15 | 1


def split(values: Array, step: int, coarse_step: int) -> tuple[Array, Array]:
    """Give the coarse values of a band, and their remainders, which count away from 0."""
    coarse = _rescaled(values, step, coarse_step).astype(np.int16)
    return coarse, (values - joined(coarse, 0, step, coarse_step)) * _sign(coarse)


def joined(coarse: Array, remainders: Array | int, step: int, coarse_step: int) -> Array:
    return _rescaled(coarse, coarse_step, step).astype(np.int16) + remainders * _sign(coarse)  # type: ignore[no-any-return]


def _bits(values: Array) -> Array:
    """Give about what values cost, in whole 16ths of a bit, so that every machine makes the same choice."""
    return np.rint(16 * np.log2(1 + 4 * np.abs(values))).astype(np.int32)  # type: ignore[no-any-return]


@lru_cache(128)
def _gains(step: int, precision: int) -> tuple[Array, Array]:
    """Give the coarser steps that a picture may have had, and the bits that each saves on each magnitude."""
    candidates = np.arange(1, 256) << precision - 8
    candidates = candidates[(candidates > step) & (candidates <= 32 * step)]
    coarse = _rescaled(_MAGNITUDES, step, candidates[:, None])
    remainders = _MAGNITUDES - _rescaled(coarse, candidates[:, None], step)
    return candidates, (_bits(_MAGNITUDES) - _bits(coarse) - _bits(remainders)).astype(np.float64)


def _earlier_step(sample: Array, step: int, precision: int) -> int:
    candidates, gains = _gains(step, precision)
    counts = np.bincount(np.abs(sample, dtype=np.int32), minlength=len(_MAGNITUDES))[: len(_MAGNITUDES)]
    if not len(candidates) or len(sample) - counts[0] < LEAST_BLOCKS // 4:
        return step
    best = int(np.argmax(saved := gains @ counts))
    return int(candidates[best]) if saved[best] > LEAST_GAIN * int(_bits(_MAGNITUDES) @ counts) else step


def earlier_steps(frame: Frame, blocks: Sequence[Array]) -> Steps | None:
    """Guess the steps with which a tile was saved before, if there are signs that it was."""

    def guesses(own: Array, steps: Sequence[int]) -> list[int]:
        every = max(math.isqrt(own.shape[0] * own.shape[1] // SAMPLED_BLOCKS), 1)
        sample = own[::every, ::every, : len(steps)].reshape(-1, len(steps))
        return [
            _earlier_step(band, step, frame.precision) for band, step in zip(sample.T, steps, strict=True)
        ]

    steps = own_steps(frame)
    if blocks[0].shape[0] * blocks[0].shape[1] < LEAST_BLOCKS:
        return None
    telling = zip(guesses(blocks[0], steps[0][:TELLING_BANDS]), steps[0], strict=False)
    if sum(guess != step for guess, step in telling) < TELLING_BANDS // 2:
        return None
    return [guesses(own, each) for own, each in zip(blocks, steps, strict=True)]


def preview_steps(frame: Frame, blocks: Sequence[Array], allowed: float) -> Steps:
    """Coarsen DC values until they are estimated to take no more than ``allowed`` bytes for a block."""
    steps, counts = own_steps(frame), [each.shape[0] * each.shape[1] for each in blocks]
    bits = [_dc_bits(each[..., 0]) for each in blocks] if allowed < math.inf else [0.0] * len(blocks)
    while sum(each * count for each, count in zip(bits, counts, strict=True)) > 8 * allowed * sum(counts):
        # A remainder is hard to predict, which is wasteful unless it is nearly noise anyway.
        spare = [at for at, each in enumerate(steps) if bits[at] > 2 and 2 * each[0] <= COARSEST_DC_STEP]
        if not spare:
            break
        noisiest = max(spare, key=bits.__getitem__)
        steps[noisiest][0] *= 2
        bits[noisiest] -= 1
    return steps


def _dc_bits(values: Array) -> float:
    """Estimate from some rows what a DC value costs."""
    own, above = values[1::8].astype(np.int32), values[:-1:8]
    misses = np.abs(2 * own[:, 1:] - own[:, :-1] - above[:, 1:])
    return int(np.frexp(1 + 2 * misses)[1].sum()) / max(misses.size, 1)
