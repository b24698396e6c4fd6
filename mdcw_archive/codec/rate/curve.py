"""The rate-distortion curve: the estimated PSNR of each prefix of a stream."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

STEPS_PER_DB = 20
FIRST_SIZE_BITS = 8
SAG_DB = 0.2
Points = list[tuple[int, float]]
"""Pairs of a size in bytes and the PSNR there, in order of size."""


def sizes(length: int) -> list[int]:
    """List the sizes at which a curve has points: 0, then 256, 384, 512, 768 and so on, then the length."""
    found = [0]
    while (size := (2 + (len(found) - 1) % 2) << (FIRST_SIZE_BITS - 1 + (len(found) - 1) // 2)) < length:
        found.append(size)
    return [*found, length] if length else found


def interpolate(points: Sequence[tuple[float, float]], size: float) -> float:
    after = bisect_right(points, (size, math.inf))
    if after == len(points):
        return points[-1][1]
    (left, low), (right, high) = points[after - 1], points[after]
    return low + (high - low) * (size - left) / (right - left)


@dataclass(frozen=True)
class Curve:
    """The estimated PSNR at fixed sizes along a stream of ``length`` bytes, as a header holds it."""

    length: int
    levels: tuple[int, ...]
    """The PSNR at each of `sizes(length)`, in twentieths of a dB. It never falls."""

    @classmethod
    def rising(cls, length: int, rises: Sequence[int]) -> Curve:
        """Make a curve from its `rises`."""
        return cls(length, tuple(accumulate(rises)))

    @classmethod
    def through(cls, points: Points, length: int) -> Curve:
        """Fit a curve to finer points, so that it errs about equally above and below them."""
        own = [(size, interpolate(points, size)) for size in sizes(length)]
        bulges = [0.0] * len(own)
        for index, ((left, low), (right, high)) in enumerate(pairwise(own), 1):
            between = points[bisect_left(points, (left,)) : bisect_left(points, (right,))]
            gaps = [psnr - (low + (high - low) * (size - left) / (right - left)) for size, psnr in between]
            bulges[index] = max(gaps, key=abs, default=0.0)
        levels = [0]
        for index, (_, psnr) in enumerate(own):
            shift = (bulges[index] + bulges[index + 1]) / 4 if 1 < index < len(own) - 1 else 0
            levels.append(max(levels[-1], round((psnr + shift) * STEPS_PER_DB)))
        return cls(length, tuple(levels[1:]))

    @classmethod
    def below(cls, points: Points, length: int) -> Curve:
        """Fit a curve to finer points, so that it is nowhere more than SAG_DB above them."""
        own = [(0, interpolate(points, 0))]
        for right in sizes(length)[1:]:
            left, low = own[-1]
            slopes = [(psnr + SAG_DB - low) / (size - left) for size, psnr in points if left < size < right]
            high = min(interpolate(points, right), low + min(slopes, default=math.inf) * (right - left))
            own.append((right, max(high, low)))
        return cls(length, tuple(math.floor(max(psnr, 0) * STEPS_PER_DB) for _, psnr in own))

    def lower(self, other: Curve, offset: float) -> Curve:
        """Take at each point the lower of this curve and of another that is raised by so many dB."""
        raised = (level + round(offset * STEPS_PER_DB) for level in other.levels)
        return Curve(self.length, tuple(map(min, self.levels, raised)))

    @cached_property
    def points(self) -> Points:
        return [
            (size, level / STEPS_PER_DB) for size, level in zip(sizes(self.length), self.levels, strict=True)
        ]

    @property
    def rises(self) -> list[int]:
        """The differences between the levels, which are what a header stores."""
        return [after - before for before, after in pairwise((0, *self.levels))]

    def end_of_cut(self, length: int) -> tuple[int, int]:
        """For a cut to this length, give the number of points that it keeps and the level at its end."""
        return bisect_left(self.points, (length,)), round(self.psnr(length) * STEPS_PER_DB)

    def cut(self, length: int) -> Curve:
        length = min(length, self.length)
        kept, last = self.end_of_cut(length)
        return Curve(length, (*self.levels[:kept], last))

    def psnr(self, size: int) -> float:
        return interpolate(self.points, size)

    def size(self, psnr: float) -> int | None:
        """Give the fewest bytes that reach a PSNR, or None if the whole stream does not."""
        after = bisect_left(self.points, psnr, key=lambda point: point[1])
        if after in (0, len(self.points)):
            return None if after else 0
        (left, low), (right, high) = self.points[after - 1], self.points[after]
        return min(right, left + math.ceil((psnr - low) / (high - low) * (right - left)))
