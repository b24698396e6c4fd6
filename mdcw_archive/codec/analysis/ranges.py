"""Giving each channel of a wide sample type a range of its own, where one for all would be too coarse.

The transforms work on about 2 ** 19 steps of a range. Beside one sample of 1e30, or a band in other units, a
channel may lie within one such step. Samples outside their channel's range are kept exactly.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mdcw_archive.codec.analysis.distribution import Distribution
from mdcw_archive.picture import Number, Range

WIDEST = 512
"""The widest range to code a channel in, in working ranges. It leaves 80 dB on the channel's own peak."""
REACH = 64
"""How many working ranges beyond its percentiles a channel's range goes, if outliers are left out."""


@dataclass(frozen=True)
class Spread:
    """The range that a channel's samples need, and the widest range that would be precise enough for them."""

    low: Number = math.inf
    high: Number = -math.inf
    widest: float = math.inf

    @classmethod
    def of(cls, samples: Distribution) -> "Spread":
        working = samples.working_range
        if samples.high - samples.low <= WIDEST * working or not working:
            return cls(samples.low, samples.high, WIDEST * working or math.inf)
        low, high = samples.working_ends
        return cls(*samples.ends_within(low - REACH * working, high + REACH * working), WIDEST * working)

    def __or__(self, other: "Spread") -> "Spread":
        return Spread(min(self.low, other.low), max(self.high, other.high), min(self.widest, other.widest))

    @property
    def serves(self) -> bool:
        return self.high - self.low <= self.widest


def channel_ranges(pages: Sequence[Sequence[Spread]], whole: Range) -> list[tuple[Range, ...]]:
    """Give each page a range for each channel, or none if the whole stack's range is precise enough."""
    if all(whole[1] - whole[0] <= spread.widest for page in pages for spread in page):
        return [()] * len(pages)
    found: list[tuple[Range, ...]] = []
    for count, spreads in _runs(pages):
        used = [(spread.low, spread.high) for spread in spreads if spread.low <= spread.high]
        ranges = [
            (each.low, each.high) if each.low <= each.high else next(iter(used), whole) for each in spreads
        ]
        found += [tuple(ranges)] * count
    return found


def _runs(pages: Sequence[Sequence[Spread]]) -> Iterator[tuple[int, Sequence[Spread]]]:
    """Join consecutive pages for as long as they can share their ranges."""
    count, run = 1, pages[0]
    for page in pages[1:]:
        joined = [one | other for one, other in zip(run, page, strict=True)]
        if all(spread.serves for spread in joined):
            count, run = count + 1, joined
        else:
            yield count, run
            count, run = 1, page
    yield count, run
