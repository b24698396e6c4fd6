"""The first pass over a stack: what its samples span, and a small sample of it to make choices from."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from mdcw_archive.codec.analysis.enlarged import Enlargement
from mdcw_archive.codec.analysis.few_values import ValuesInUse
from mdcw_archive.codec.kernels import sampling
from mdcw_archive.codec.layout import Stack
from mdcw_archive.codec.transform.blocks import joined, strips
from mdcw_archive.codec.transform.fill import coded_channels, invalid, masked
from mdcw_archive.codec.transform.numbers import bits_of
from mdcw_archive.picture import Array, Picture
from mdcw_archive.threads import ahead

PATCH_SIDE = 256
PATCH_SAMPLES = 1 << 22
MAX_PATCHES = 32
SWATCH_SIDE = 24
SWATCH_SHARE = 36
"""Swatches cover one sample in this many."""
SWATCH_SAMPLES = 1 << 15, 1 << 20
"""The fewest and the most samples in all swatches together."""
RUN_PAGES, RUN_ROWS, RUN_COLUMNS = 5, 32, 1024
_GOLDEN = 0.6180339887498949


@dataclass
class Survey:
    """What one pass over a stack has found: ranges, counts, and small parts of it to make choices from."""

    in_use: ValuesInUse
    enlargement: Enlargement
    low: int | float = np.inf
    high: int | float = -np.inf
    valid: int = 0
    """How many samples of the coded channels are not missing."""
    outliers: bool = False
    """Whether some valid samples lie outside the range that their channel is coded in."""
    counts: Array | None = None
    """A histogram by bit pattern. Only a reversible stack of integers of up to 16 bits has one."""
    grain: int = 1 << 16
    """The exponent of the power of 2 of which all samples are multiples, in a reversible stack of floats."""
    patches: list[Array] = field(default_factory=list)
    """A few parts of the stack, each large enough for every level of the wavelet."""
    patch_pages: list[int] = field(default_factory=list)
    """The page of the stack that each patch was taken from."""
    swatches: list[Array] = field(default_factory=list)
    """Many small parts of the stack, which between them hold all its colours."""
    run: list[Array] = field(default_factory=list)
    """The same few rows of some consecutive pages in the middle, which show how alike neighbours are."""

    @property
    def sample(self) -> Array:
        """The patches as (pages, height, width, channels). A stack of one unit is all there."""
        return joined([patch[None] for patch in self.patches])

    def count(self, strip: Array, stack: Stack) -> None:
        self.in_use.add(strip)
        self.enlargement.add(strip)
        coded = coded_channels(strip, stack.page)
        mask = invalid(coded, stack.page)
        valid = coded if mask is None or not mask.any() else coded[~mask]
        if not valid.size:
            return
        self.valid += valid.size
        if stack.page.ranges:
            self.outliers |= int(np.asarray(masked(coded, stack.page)).sum()) > coded.size - valid.size
        self.low, self.high = min(self.low, valid.min().item()), max(self.high, valid.max().item())
        if stack.reversible and stack.floating:
            fractions, exponents = np.frexp(valid[valid != 0].astype(np.float64))
            digits = np.ldexp(fractions, 53).astype(np.int64)
            lowest = exponents + np.frexp(digits & -digits)[1] - 54
            self.grain = int(lowest.min(initial=self.grain))
        elif stack.reversible and valid.itemsize <= 2:
            if self.counts is None:
                self.counts = np.zeros(1 << 8 * valid.itemsize, np.int64)
            sampling.count(np.ascontiguousarray(bits_of(valid)).reshape(-1), self.counts)


def _spread(count: int, rows: int) -> Iterator[tuple[int, float]]:
    """Yield places that cover an area evenly, each as one of its rows and a share of its width."""
    for index in range(count):
        yield (2 * index + 1) * rows // (2 * count), (0.5 + index * _GOLDEN) % 1


def _patch_places(stack: Stack, height: int, width: int) -> dict[int, list[int]]:
    """Choose where to take patches: the left edges within each strip, by the strip's number."""
    area = height * width
    count = max(min(stack.pixels // (8 * area), MAX_PATCHES), 4)
    count = max(min(count, PATCH_SAMPLES // (area * stack.page.channels)), 1)
    whole = stack.count * (stack.page.height // height)
    places: dict[int, list[int]] = {}
    for number, share in _spread(count, whole):
        places.setdefault(number, []).append(int(share * (stack.page.width - width)))
    return places


def _swatch_places(stack: Stack, height: int) -> dict[int, list[tuple[slice, slice]]]:
    """Choose where to take swatches: the rows and columns within each strip, by the strip's number."""
    page = stack.page
    tall, wide = min(height, SWATCH_SIDE), min(page.width, SWATCH_SIDE)
    down, across = height // tall, page.width // wide
    rows = stack.count * (page.height // height) * down
    least, most = SWATCH_SAMPLES
    samples = min(max(stack.pixels * page.channels // SWATCH_SHARE, least), most)
    count = min(rows * across, max(samples // (tall * wide * page.channels), 1))
    places: dict[int, list[tuple[slice, slice]]] = {}
    for row, share in _spread(count, rows):
        number, top, left = row // down, row % down * tall, int(share * across) * wide
        places.setdefault(number, []).append((slice(top, top + tall), slice(left, left + wide)))
    return places


def survey(picture: Picture, first: int, stack: Stack, threads: int, see: Callable[[Array], None]) -> Survey:
    """Read a stack, whose first page has this index in the picture. ``see`` is shown every strip too."""
    result = Survey(ValuesInUse(stack), Enlargement(stack))
    height, width = stack.page.height, stack.page.width
    places = {page: [0] for page in range(stack.count)} if stack.units == 1 else {}
    if stack.units > 1:
        side = min(PATCH_SIDE, stack.tile)
        height, width = min(height, side), min(width, side)
        places = _patch_places(stack, height, width)
    swatches, number = _swatch_places(stack, height), 0
    middle, run_top = divmod(max(stack.page.height - RUN_ROWS, 0) // 2, height)
    run_top = min(run_top, max(height - RUN_ROWS, 0))
    in_run = range(first + max(stack.count - RUN_PAGES, 0) // 2, first + stack.count)[:RUN_PAGES]
    for page in range(first, first + stack.count):
        rows = strips(picture.rows(page, threads), height)
        for index, strip in enumerate(ahead(rows, threads if stack.tiles > 1 else 1)):
            see(strip)
            if stack.group > 1 and page in in_run and index == middle:
                result.run.append(strip[run_top : run_top + RUN_ROWS, :RUN_COLUMNS].copy())
            result.count(strip, stack)
            if len(strip) == height:
                for left in places.get(number, ()):
                    patch = strip[:, left : left + width]
                    result.patches.append(patch if stack.units == 1 else patch.copy())
                    result.patch_pages.append(page - first)
                result.swatches += [strip[place].copy() for place in swatches.get(number, ())]
                number += 1
    return result
