"""Finding what loss could ruin in a stack: dim channels, fill values, far outliers and labels.

The census is shown the rows that the survey reads anyway. Of 8-bit pages it takes only a glance, and it reads
a page again only if the glance raises a suspicion.

Each channel of a wide sample type gets a range of its own, where one for all would be too coarse. The
transforms work on about 2 ** 19 steps of a range. Beside one sample of 1e30, or a band in other units, a
channel may lie within one such step. Samples outside their channel's range are kept exactly.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcw_archive.codec.analysis import labels
from mdcw_archive.codec.analysis.distribution import Distribution, PageSample, valid_distribution
from mdcw_archive.codec.analysis.nodata import fill_values
from mdcw_archive.codec.transform.blocks import joined
from mdcw_archive.codec.transform.fill import coded_channels
from mdcw_archive.picture import Array, Number, Page, Picture, Range

MOST_FILLS = 8
"""The most fill values that are looked for in one page."""
WIDEST = 512
"""The widest range to code a channel in, in working ranges. It leaves 80 dB on the channel's own peak."""
REACH = 64
"""How many working ranges beyond its percentiles a channel's range goes, if outliers are left out."""


class Census:
    """Looks through the rows of a stack for labels, fill values and far outliers, and each working range."""

    def __init__(self, picture: Picture, first: int, threads: int) -> None:
        self._picture, self._first, self._threads = picture, first, threads
        self._page = picture.pages[first]
        self.working: list[list[float]] = []
        """For each page so far, the working range of each coded channel. It is 0 for 8 bits."""
        self.valid: list[list[float]] = []
        """For each page so far, the share of each coded channel that is valid, or 1 if not known."""
        self._spreads: list[list[Spread]] = []
        self._labels: list[dict[int, bool | None]] = []
        self._fills: Counter[Number] = Counter()
        self._begin_page()

    def _begin_page(self) -> None:
        self._row, self._sample = 0, PageSample(self._page)
        self._glance: list[Array] = []

    def add(self, strip: Array) -> None:
        """Take the next rows, which all belong to one page."""
        step = labels.glance_step(self._page)
        self._glance.append(strip[(step // 2 - self._row) % step :: step].copy())
        self._sample.add(strip)
        self._row += len(strip)
        if self._row == self._page.height:
            self._end_page(self._first + len(self.working), joined(self._glance))
            self._begin_page()

    def _end_page(self, index: int, glance: Array) -> None:
        page = self._page
        verdicts = {channel: self._judge(index, channel, glance) for channel in page.coded}
        working, valid, spreads = [], [], []
        for samples, labelled in zip(self._sample.channels(), verdicts.values(), strict=True):
            working.append(samples.working_range if samples else 0.0)
            valid.append(len(samples) / len(self._sample) if samples else 1.0)
            spreads.append(Spread.of(samples) if samples and page.wide else Spread())
            if samples and not labelled:
                self._fills.update(fill_values(samples, page.dtype))
        if not page.deep and False in verdicts.values() and self._shallow_fills(iter([glance])):
            self._fills.update(self._shallow_fills(self._picture.rows(index, self._threads)))
        self._labels.append(verdicts)
        self.working.append(working)
        self.valid.append(valid)
        self._spreads.append(spreads)

    def _judge(self, index: int, channel: int, glance: Array) -> bool | None:
        if not labels.may_be_labels(glance[..., channel]):
            return False
        strips = (strip[..., channel] for strip in self._picture.rows(index, self._threads))
        return labels.are_labels(strips, self._page)

    def _shallow_fills(self, strips: Iterator[Array]) -> list[Number]:
        """Find the fill values of an 8-bit page. Channels are pooled, as one alone may saturate."""
        page, least = self._page, np.iinfo(self._page.dtype).min
        counts = np.zeros(256, np.int64)
        for strip in strips:
            if part := valid_distribution(coded_channels(strip, page), page):
                counts[part.values - least] += np.diff(part.ends, prepend=0)
        return fill_values(Distribution.counted(counts, least), page.dtype) if counts.any() else []

    def pages(self, whole: Range) -> list[Page]:
        """Give the pages with the exact channels, fill values or ranges that were found.

        ``whole`` is the range of their valid samples. If any page has changed, the census must be taken
        again.
        """
        page, count = self._page, len(self.working)
        if not page.coded or page.ranges:
            return [page] * count
        if any(True in verdicts.values() for verdicts in self._labels):
            return [replace(page, exact=exact) for exact in self._exact_channels()]
        if found := [value for value, _ in self._fills.most_common(max(MOST_FILLS - len(page.fills), 0))]:
            return [replace(page, fills=tuple(sorted((*page.fills, *found))))] * count
        return [
            replace(page, ranges=ranges) if ranges else page
            for ranges in channel_ranges(self._spreads, whole)
        ]

    def _exact_channels(self) -> Iterator[tuple[int, ...]]:
        """Yield the channels of each page to keep exact: labels,
        and flat ones that seem to be empty masks."""
        only_labels = not any(False in verdicts.values() for verdicts in self._labels)
        labelled = {channel for verdicts in self._labels for channel in verdicts if verdicts[channel]}
        for verdicts in self._labels:
            found = [
                channel
                for channel, verdict in verdicts.items()
                if verdict or (verdict is None and (only_labels or channel in labelled))
            ]
            yield tuple(sorted((*self._page.exact, *found)))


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
