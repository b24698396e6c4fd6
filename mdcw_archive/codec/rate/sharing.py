"""Sharing the bits fairly among bright and dim channels, and estimating the PSNR of the worst of them."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mdcw_archive.codec.entropy.bitplanes import CodedUnit
from mdcw_archive.codec.layout import MAX_BOOST, TICKS_PER_OCTAVE, WORST_ALLOWANCE, ReversibleStack, Stack
from mdcw_archive.codec.rate.estimate import estimated_psnr
from mdcw_archive.codec.transform import colour, numbers
from mdcw_archive.picture import Array

TRUNCATION_NOISE = 1 / 3
"""The mean squared error of leaving out the low bits that the remainder holds."""
NO_ERROR = 0.25
"""The sum of squared errors below which integers are all exact."""


class Sharing:
    """Weighs the error of each sheet (one component of one page) of a stack by the sheet's own peak.

    Dim sheets are moved forward in the stream, so that any cut leaves all with about the same PSNR.
    """

    def __init__(self, stack: Stack, peak: float, own: Array, valid: Array) -> None:
        """``own`` and ``valid`` hold the relative own peak and the valid share of each channel
        of each page."""
        self._stack, self._valid = stack, valid
        self._own_sizes = numbers.number_sizes(stack, peak, own)
        spread = colour.synthesis(stack) ** 2
        self._shares = spread / spread.sum(axis=0)
        """The share of each component's squared error that falls on each channel."""
        self.sizes: Array = np.sqrt(
            numbers.number_sizes(stack, peak, np.ones(stack.channels)) ** 2 @ self._shares
        )
        """How large a difference of 1 in each component is, as a share of the file's peak."""
        self._weights = np.sqrt(self._own_sizes**2 @ self._shares)
        self._ticks = np.rint(TICKS_PER_OCTAVE * np.log2(self._weights)).astype(int)

    def schedule(self, pages: Sequence[int]) -> tuple[int, tuple[int, ...]]:
        """Give the ticks by which a unit of these pages is moved forward, and its sheets' boosts."""
        ticks = self._ticks[list(pages)].ravel()
        shift = int(max(ticks.min(), ticks.max() - MAX_BOOST))
        return shift, tuple(np.maximum(ticks - shift, 0).tolist())

    @property
    def shifts(self) -> set[int]:
        """The different numbers of ticks by which the stack's sheets are moved forward."""
        return set(np.unique(self._ticks).tolist())

    def mean_error_at(self, psnr: float) -> float:
        """Give the mean squared error of the stack's numbers at which all its sheets meet a PSNR target."""
        strictest = max(self.sizes.max(), self._weights.max() * 10 ** (-WORST_ALLOWANCE / 20))
        return float(10 ** (-psnr / 10) / strictest**2)

    def boosted(self) -> Stack:
        """Give the stack with its ``boosts``: by how many ticks each sheet moves forward in the stream."""
        boosts = tuple(boost for pages in self._stack.groups for boost in self.schedule(pages)[1])
        return replace(self._stack, boosts=boosts if any(boosts) else ())

    def allowed_errors(self, pages: Sequence[int], pixels: int, psnr: float) -> Array:
        """Give the error at which each sheet, of so many pixels, has this PSNR on its own peak."""
        counts = pixels * self._valid[list(pages)].min(axis=1, keepdims=True)
        allowed: Array = 10 ** (-psnr / 10) * counts * (self.sizes / self._weights[list(pages)]) ** 2
        return allowed.ravel()

    def worst_psnr(self, pages: Sequence[int], errors: Array) -> Array:
        """Estimate the PSNR of the worst channel of some pages, for each row of their sheets' errors."""
        stack, sizes = self._stack, self._own_sizes[list(pages)].ravel()
        by_component = errors.reshape(len(errors), len(pages), -1).clip(0) / self.sizes**2
        squares = (by_component @ self._shares.T).reshape(len(errors), -1)
        means = squares / (stack.page.height * stack.page.width * self._valid[list(pages)].ravel())
        if stack.has_remainder:
            means += TRUNCATION_NOISE
        elif isinstance(stack, ReversibleStack) and stack.spacing:
            means += sys.float_info.epsilon  # no sheet is free of error
        elif stack.reversible:
            means[squares < NO_ERROR] = 0
        # Rounding adds its own noise, so the worst is the largest error or else the finest steps.
        suspects = np.stack([(means * sizes**2).argmax(axis=1), ((means > 0) * sizes).argmax(axis=1)], axis=1)
        means, sizes = np.take_along_axis(means, suspects, 1), sizes[suspects]
        lowest: Array = np.where(means, estimated_psnr(means * sizes**2, sizes, stack), math.inf).min(axis=1)
        return lowest


class WorstPsnr:
    """Collects the errors of the units as they are coded,
    to estimate the worst channel's PSNR at any tick."""

    def __init__(self) -> None:
        self._tiles: list[tuple[int, Array]] = []
        self._groups: list[tuple[int, Array]] = []
        """Pairs of a tick before any coding, and a row of figures for it and for each lower tick."""

    def add(self, unit: CodedUnit, stack: Stack, sharing: Sharing, pages: Sequence[int]) -> None:
        self._tiles.append((max(unit.marks, default=0) + 1, unit.sheet_errors))
        if len(self._tiles) == stack.tiles:
            coded = [tile for tile in self._tiles if len(tile[1]) > 1] or self._tiles[:1]
            ticks = np.arange(max(top for top, _ in coded), min(top - len(rows) for top, rows in coded), -1)
            errors = sum(_after(ticks, *tile) for tile in self._tiles)
            self._groups.append((int(ticks[0]), sharing.worst_psnr(pages, np.asarray(errors))))
            self._tiles = []

    def after(self, ticks: Sequence[int]) -> list[float]:
        worst = np.full(len(ticks), math.inf)
        for group in self._groups:
            np.minimum(worst, _after(np.array(ticks), *group), out=worst)
        return list(worst.tolist())


def _after(ticks: Array, top: int, rows: Array) -> Array:
    chosen: Array = rows[(top - ticks).clip(0, len(rows) - 1)]
    return chosen
