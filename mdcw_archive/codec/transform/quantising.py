"""Quantising for a target: finding the step that fits it, and choosing indices for error and bits together.

A scalar quantiser's indices fill the bit planes down to the one with which the target should be met. Finer
planes follow, so the stream meets the target exactly even where the estimate of the step is off.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mdcw_archive.codec.kernels import indices
from mdcw_archive.codec.layout import MAX_OCTAVES, STEP_UNIT, LossyStack, Stack
from mdcw_archive.codec.transform.blocks import Coefficients
from mdcw_archive.codec.transform.steps import band_emphasis, band_scales
from mdcw_archive.picture import Array

# The decoder needs these constants, so they are part of the format.
SHORTFALLS, TRELLIS_SHORTFALLS = (15, 8), (46, 46)
"""By how many 64ths of a step an index of 1, and a greater one, stand for less than truncated ones would.

Those of the trellis are for a unit that is cut, and so has lost the path through it.
"""
LEANS, TRELLIS_LEANS = ((9, 6), (5, 2)), ((6, 4), (3, 1))
"""How far a zero leans against each significant neighbour, in 64ths of a step: at the finest level and at
the others, each in HL or LH and then in HH."""
TRELLIS_LEVELS = {"first": [0.85, 0.6], "shortfall": 0.125}
"""What an index of the trellis stands for, as `Levels` in kernels/indices.pyx explains."""

# The rest only steer the encoder. They were fitted to CLIC photographs, and BITS to scientific images too.
CONTEXT = {
    "along": 9,
    "across": 5,
    "diagonal": 4,
    "far_along": 3,
    "far_across": 1,
    "parent": 3,
    "sibling": 2,
    "channel": 1,
}
"""The weights of the indices around a coefficient, from whose sum the bits of its own are estimated."""
PRICES = {
    "first_offset": -0.38,
    "first_slope": 0.135,
    "offset": -0.16,
    "slope": 0.295,
    "spread": 0.042,
    "floor": 0.19,
}
"""The thresholds at which a greater index is worth its bits, as `Prices` in kernels/indices.pyx explains."""
TRELLIS_PRICES = {"first": -0.04, "slope": 0.22, "spread": 0.042, "floor": 0.31}
GUESS = {"scalar": 0.13, "trellis": 0.45}
"""What is added to a magnitude before it is truncated, to guess the indices that are not chosen yet."""
SAMPLED_ROWS = (7, 3)
"""The step is estimated from one row in so many of the finest levels, and from every row of the others."""
BITS = (-1.333, 5.032, 1.339, -4.216, 1.52)
"""The bits for each count in `Magnitudes.features`. They give the size of a photograph to about 4%."""
DEAD_ZONE, ROUNDING_ERROR = 0.85, 0.066
"""A coefficient below this many steps is lost, and any other has about this squared error."""


@dataclass(frozen=True)
class Quantised:
    """The integers that are coded for a unit, and what they stand for."""

    bands: list[Array]
    source: Coefficients
    scales: Array | None = None
    """If the integers are not just truncated: the factor on each band of each sheet that gives their unit."""


@dataclass(frozen=True)
class Quantiser:
    """Turns the coefficients of lossy stacks into integers.

    With no ``octaves`` it truncates them at a stack's own step, as the paper does. Otherwise it chooses
    indices of the step 2 ** (octaves - 1).
    """

    octaves: float | None = None
    trellis: bool = False

    @property
    def fine_bits(self) -> int:
        """How many bit planes lie below the indices."""
        return 0 if self.trellis or self.octaves is None else round(self.octaves * STEP_UNIT) // STEP_UNIT

    def applied(self, stack: Stack) -> Stack:
        """Give a stack with the fields that tell a decoder of this quantiser."""
        if self.octaves is None or not isinstance(stack, LossyStack):
            return stack
        step = round(self.octaves * STEP_UNIT) - self.fine_bits * STEP_UNIT
        return replace(stack, step=step, fine_bits=self.fine_bits, trellis=self.trellis)

    def quantise(self, unit: Coefficients, stack: Stack) -> Quantised:
        """Quantise a unit of a stack that this has been `applied` to."""
        if not (isinstance(stack, LossyStack) and unit.bands):
            return Quantised(unit.bands, unit)
        scales = np.tile(band_scales(stack), (len(unit.bands[0]) // stack.channels, 1))
        by_band = np.ascontiguousarray(scales.T / 2**self.fine_bits, np.float32)
        if self.octaves is not None:
            return Quantised(self._chosen(unit.bands, by_band, stack.channels), unit, scales)
        bands = [
            (band * each[:, None, None]).astype(np.int32)
            for band, each in zip(unit.bands, by_band, strict=True)
        ]
        return Quantised(bands, unit, scales if stack.step_maps else None)

    def _chosen(self, bands: list[Array], scales: Array, channels: int) -> list[Array]:
        """Choose the indices level by level from the coarsest, as each is part of the next one's context."""
        chosen = [np.empty(band.shape, np.int32) for band in bands]
        costs, rounding = (_trellis_costs(), GUESS["trellis"]) if self.trellis else (None, GUESS["scalar"])
        sketch = None
        for level in [range(1), *(range(first, first + 3) for first in range(1, len(bands), 3))]:
            size = np.max([bands[index].shape for index in level], axis=0)
            size[1:] += 2 * indices.SKETCH_BORDER
            parents, sketch = sketch if level.start > 1 else None, np.zeros((len(level), *size), np.uint8)
            for place, index in enumerate(level):
                indices.guess(bands[index], scales[index], rounding, sketch[place])
            for place, index in enumerate(level):
                indices.choose(
                    bands[index],
                    scales[index],
                    sketch,
                    place,
                    None if parents is None else parents[place],
                    channels,
                    _context_weights(place if index else 2),
                    PRICES | {"first_shortfall": SHORTFALLS[0] / 64, "shortfall": SHORTFALLS[1] / 64},
                    self.fine_bits,
                    costs,
                    TRELLIS_LEVELS,
                    chosen[index],
                )
        return chosen


def _context_weights(orientation: int) -> dict[str, int]:
    """Give the weight of each neighbour in a band's context.

    Edges run down an HL band and across an LH band, and either way in the others.
    """
    weights = dict(CONTEXT)
    for distance in ("", "far_"):
        along, across = CONTEXT[distance + "along"], CONTEXT[distance + "across"]
        pairs = (across, along), (along, across), ((along + across) // 2,) * 2
        weights[distance + "beside"], weights[distance + "above"] = pairs[orientation]
    return weights


@cache
def _trellis_costs() -> Array:
    """Give the price of each index in each context, in squared steps."""
    contexts, steps = np.indices(indices.COSTS_SHAPE)
    rises = TRELLIS_PRICES["slope"] / (
        contexts * TRELLIS_PRICES["spread"] + TRELLIS_PRICES["floor"] + (steps - 1).clip(0)
    )
    rises[:, 0] = 0
    rises[:, 1] += TRELLIS_PRICES["first"]
    return np.cumsum(rises, axis=1, dtype=np.float32)


@dataclass(frozen=True)
class Magnitudes:
    """Histograms of a picture's coefficients, from which the size and the error at any step are estimated."""

    counts: Array
    """The histograms that `indices.count` makes."""
    weighted: Array
    """The first of them again, with each coefficient counted by what its squared error weighs in the PSNR."""

    @classmethod
    def of(cls, unit: Coefficients, stack: Stack) -> Magnitudes:
        assert isinstance(stack, LossyStack)
        scales, weights = band_scales(replace(stack, step=0)), 4.0 ** -band_emphasis(stack)
        counts = {weight: np.zeros(indices.HISTOGRAMS_SHAPE, np.int64) for weight in weights.flat}
        for index, band in enumerate(unit.bands):
            level = (len(unit.bands) - 1 - index) // 3
            every = SAMPLED_ROWS[level] if level < len(SAMPLED_ROWS) and band.shape[1] >= 32 else 1
            for sheet, values in enumerate(band):
                place = sheet % stack.channels, index
                indices.count(values, scales[place], every, counts[weights[place]])
        weighted = np.sum([weight * each[0] for weight, each in counts.items()], axis=0)
        return cls(np.sum(list(counts.values()), axis=0), weighted)

    def __add__(self, other: Magnitudes) -> Magnitudes:
        return Magnitudes(self.counts + other.counts, self.weighted + other.weighted)

    def features(self, octaves: Array) -> Array:
        """Count for each step what takes bits: the entries of each histogram that reach it, and their
        octaves."""
        reaching = self.counts[:, ::-1].cumsum(axis=1)[:, ::-1]
        # Each octave by which a magnitude exceeds the step takes about one more bit.
        excess = (reaching[0] * _WIDTHS)[::-1].cumsum()[::-1]
        return np.stack([np.interp(octaves, _EDGES, each) for each in (*reaching, excess)], axis=-1)

    def octaves_for_size(self, size: float) -> float:
        """Estimate the step, as `Quantiser.octaves`, whose indices take so many bytes."""
        sizes = np.minimum.accumulate(self.features(_GRID) @ BITS / 8)
        return float(np.interp(-math.log(max(size, 1)), -np.log(sizes.clip(0.5)), _GRID))

    def errors(self, octaves: Array) -> Array:
        """Estimate for each step the sum of the squared errors that it leaves."""
        squares = np.append(0, self.weighted[:-1] * 4.0 ** (_EDGES[:-1] + _WIDTHS[:-1] / 2)).cumsum()
        reaching = self.weighted[::-1].cumsum()[::-1]
        edge = octaves + math.log2(DEAD_ZONE)
        lost, kept = (np.interp(edge, _EDGES, each) for each in (squares, reaching))
        errors: Array = (lost + ROUNDING_ERROR * kept * 4.0**octaves) / 4
        return errors

    def octaves_for_error(self, error: float) -> float:
        """Estimate the step, as `Quantiser.octaves`, whose indices leave this sum of squared errors."""
        errors = np.maximum.accumulate(self.errors(_GRID)).clip(1e-30)
        return float(np.interp(math.log(max(error, 1e-30)), np.log(errors), _GRID))


_BINS = np.arange(indices.HISTOGRAMS_SHAPE[1])
_EDGES = _BINS // 8 - 127 + np.log2(1 + _BINS % 8 / 8)
"""The logarithm of the least magnitude in each bin,
whose number is the exponent of a float and three bits."""
_WIDTHS = np.diff(_EDGES, append=_EDGES[-1])
_GRID = np.arange(0, MAX_OCTAVES - 1, 1 / 16)
