"""The distribution of a channel's valid samples, and the channel's own peak that follows from it.

The working range runs from the 0.1st to the 99.9th percentile. The own peak is four times that, so neither a
hot pixel nor a brighter channel can inflate it.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdcw_archive.codec.kernels import sampling
from mdcw_archive.codec.transform.blocks import joined
from mdcw_archive.codec.transform.fill import invalid
from mdcw_archive.codec.transform.numbers import bits_of, share_of
from mdcw_archive.picture import Array, Number, Page

TAIL = 0.001
"""The share of the samples that lies beyond each end of the working range."""
CHANNEL_SAMPLES, PAGE_SAMPLES = 1 << 21, 1 << 23
"""Percentiles are taken from at most this many samples of a channel, and of a page."""
PEAK_IN_WORKING_RANGES = 4


def weighted_median(values: Array, weights: Array) -> float:
    """Give the least value at or below which half of the weight lies. NumPy's takes ten times as long."""
    order = values.argsort()
    below = weights[order].cumsum()
    return float(values[order[below.searchsorted(below[-1] / 2)]])


@dataclass(frozen=True)
class Distribution:
    """The sorted values of at least one sample, with their cumulative counts. Values may repeat."""

    values: Array
    ends: Array
    """How many samples there are up to and including each entry of ``values``."""

    @classmethod
    def of(cls, samples: Array) -> Distribution:
        """Make the distribution of a flat array, by counting narrow integers and sorting all else."""
        if samples.dtype.kind == "f" or samples.itemsize > 2:
            wide = samples.astype(np.float32) if samples.itemsize == 2 else samples
            return cls(np.sort(wide), np.arange(1, len(samples) + 1, dtype=np.int32))
        low, high = int(samples.min()), int(samples.max())
        counts = np.zeros(1 << 8 * samples.itemsize, np.int64)
        sampling.count(np.ascontiguousarray(bits_of(samples)), counts)
        # Negative values wrap round, as their bit patterns do.
        return cls.counted(counts.take(np.arange(low, high + 1)), low)

    @classmethod
    def counted(cls, counts: Array, low: int) -> Distribution:
        """Make a distribution from a histogram of the integers from ``low`` up."""
        used = counts.nonzero()[0]
        return cls(used + low, counts[used].cumsum())

    def __len__(self) -> int:
        return int(self.ends[-1])

    @property
    def low(self) -> Number:
        return self._value(0)

    @property
    def high(self) -> Number:
        return self._value(-1)

    @property
    def distinct(self) -> int:
        return 1 + int(np.count_nonzero(self.values[1:] != self.values[:-1]))

    @cached_property
    def working_ends(self) -> tuple[float, float]:
        """The 0.1st and the 99.9th percentile."""
        return self._quantile(TAIL), self._quantile(1 - TAIL)

    @property
    def working_range(self) -> float:
        low, high = self.working_ends
        return high - low

    def count(self, value: Number) -> int:
        """Count the samples that equal a value, which must occur."""
        start, stop = self._span(value)
        return int(self.ends[stop - 1]) - self._before(start)

    def without(self, end: Number) -> Distribution:
        """Leave out all samples that equal ``end``, the lowest or the highest value. Others must remain."""
        start, stop = self._span(end)
        return self._part(0, start) if start else self._part(stop, len(self.values))

    def ends_within(self, low: float, high: float) -> tuple[Number, Number]:
        """Give the lowest and the highest sample between two limits. There must be one."""
        real = self.values.astype(np.float64)
        return self._value(real.searchsorted(low)), self._value(real.searchsorted(high, "right") - 1)

    def _value(self, index: int | np.intp) -> Number:
        value: Number = self.values[index].item()
        return value

    def _before(self, index: int) -> int:
        return int(self.ends[index - 1]) if index else 0

    def _span(self, value: Number) -> tuple[int, int]:
        typed = self.values.dtype.type(value)
        return int(self.values.searchsorted(typed)), int(self.values.searchsorted(typed, "right"))

    def _part(self, start: int, stop: int) -> Distribution:
        return Distribution(self.values[start:stop], self.ends[start:stop] - self._before(start))

    def _quantile(self, share: float) -> float:
        """Give a quantile, interpolated between two samples as by `numpy.quantile`."""
        place = share * (len(self) - 1)
        ranks = np.array([int(place), min(int(place) + 1, len(self) - 1)], self.ends.dtype)
        below, above = self.values[self.ends.searchsorted(ranks, "right")].tolist()
        return float(below if below == above else below * (1 - place % 1) + above * (place % 1))


def own_peaks(working: Array, peak: Number) -> Array:
    """Give each channel's own peak as a share of the file's: four times its working range, but at most 1."""
    shares = np.minimum(share_of(working, peak), 1 / PEAK_IN_WORKING_RANGES) * PEAK_IN_WORKING_RANGES
    return np.where(working > 0, shares.clip(sys.float_info.min), 1.0)


def valid_distribution(samples: Array, page: Page) -> Distribution | None:
    """Give the distribution of those samples that are valid, if any are."""
    mask = invalid(samples, page)
    valid = samples if mask is None or not mask.any() else samples[~mask]
    return Distribution.of(valid.reshape(-1)) if valid.size else None


class PageSample:
    """Collects evenly spaced pixels of a page of more than 8 bits, to estimate its percentiles."""

    def __init__(self, page: Page) -> None:
        most = min(CHANNEL_SAMPLES, max(PAGE_SAMPLES // page.channels, 1))
        self._stride = -(-page.height * page.width // most)
        while math.gcd(self._stride, page.width) > 1:  # or the same columns would be taken from every row
            self._stride += 1
        self._page, self._seen = page, 0
        self._parts: list[Array] = []

    def __len__(self) -> int:
        return sum(map(len, self._parts))

    def add(self, strip: Array) -> None:
        if self._page.deep and self._page.coded:
            pixels = strip.reshape(-1, self._page.channels)
            part = pixels[-self._seen % self._stride :: self._stride]
            self._parts.append(part.copy() if self._stride > 1 else part)
            self._seen += len(pixels)

    def channels(self) -> Iterator[Distribution | None]:
        """Yield the distribution of each coded channel. It is None for 8 bits, and if no sample is valid."""
        pixels = joined(self._parts) if self._parts else None
        for channel in self._page.coded:
            yield None if pixels is None else valid_distribution(pixels[:, channel], self._page)

    def working_ranges(self) -> list[float]:
        return [samples.working_range if samples else 0.0 for samples in self.channels()]
