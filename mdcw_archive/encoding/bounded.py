"""Finding the smallest container in which no valid sample is further than a bound from its source.

Rounding to a grid wins where the bound is small beside the noise. Otherwise a start of the lossless stream
wins, with a residual for the few samples that it leaves too far off. Both use only reversible transforms,
whose results are the same on every machine, so a bound that held when packing holds for every reader.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

from mdcw_archive.codec.analysis.plan import CodingPlan
from mdcw_archive.codec.encoder import Goal
from mdcw_archive.codec.entropy.residual import pack_residual
from mdcw_archive.codec.layout import WHOLE_BITS, ReversibleStack, Stack, numbered, peaks
from mdcw_archive.codec.transform import numbers
from mdcw_archive.codec.transform.blocks import joined, strips
from mdcw_archive.codec.transform.fill import coded_channels
from mdcw_archive.codec.transform.repeats import Shrunk
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.header import Container
from mdcw_archive.container.picture import picture_of, shortened
from mdcw_archive.container.writing import size_of
from mdcw_archive.encoding.lossless_rival import lossless_may_win
from mdcw_archive.extent import Extent, Store, tabulate
from mdcw_archive.picture import Array, Picture
from mdcw_archive.threads import ordered_map

NOISY_BITS = 2.5
"""A residual cannot win where the grid takes more than this many bits for each sample."""
FIRST_ERROR = 0.45
"""The search starts where the root mean square error is this share of the bound."""
LENGTH_RATIO = 1.25
MOST_MOVES = 6


@dataclass(frozen=True, kw_only=True)
class BoundedSearch:
    """Codes one picture in several ways that all keep within ``bound``, to find the smallest."""

    picture: Picture
    planned: CodingPlan
    """The plan for lossless coding."""
    bound: float
    code: Callable[[CodingPlan, Goal], Container]
    scratch: Store
    threads: int

    def smallest(self) -> Container:
        """Give the smallest container found, which is lossless if that is no larger."""
        gridded = _gridded(self.planned, self.bound)
        whole = self.code(gridded, Goal())
        best = self._held(whole, picture_of(whole).curve.length)
        noisy = 8 * len(best.stream) > NOISY_BITS * self.planned.valid
        only_grid = len(best.stream) == picture_of(best).curve.length
        if noisy and only_grid and not lossless_may_win(best, self.planned):
            return best
        plain = self.code(self.planned, Goal(size=size_of(best)))
        rivals = [plain] if picture_of(plain).digest else []
        return min(*rivals, best, self._best_start(plain, size_of(best)), key=size_of)

    def _best_start(self, plain: Container, limit: int) -> Container:
        """Find the prefix of a lossless stream that is smallest together with its residual."""
        curve, stacks = picture_of(plain).curve, self.planned.stacks
        psnr = 20 * (
            math.log10(max(peaks(stacks).values())) - math.log10(self.bound) - math.log10(FIRST_ERROR)
        )
        first = min(curve.length if (size := curve.size(psnr)) is None else size, limit)

        @cache
        def trial(moves: int) -> Container:
            return self._held(plain, round(first * LENGTH_RATIO**moves))

        direction = -1 if size_of(trial(-1)) < size_of(trial(0)) else 1
        moves = 0
        while abs(moves) < MOST_MOVES and size_of(trial(moves + direction)) < size_of(trial(moves)):
            moves += direction
        return trial(moves)

    def _held(self, container: Container, length: int) -> Container:
        """Keep a start of the embedded stream, and add the residual that it needs."""
        start = shortened(container, length)
        layout = picture_of(start).layout
        stacks = tuple(
            replace(stack, unrounded=()) for stack in layout.stacks if isinstance(stack, ReversibleStack)
        )
        start = start.with_payload(layout=replace(layout, stacks=stacks))
        residual = self._residual(ContainerPicture(start), stacks)
        held = replace(start, stream=start.stream + residual)
        return held.with_payload(bound=self.bound, remainder=len(residual))

    def _residual(self, decoded: Picture, stacks: tuple[Stack, ...]) -> Extent:
        """Code what brings every valid sample of a decoded picture within the bound. It may be empty."""

        def pack(job: tuple[tuple[Stack, Array], tuple[Stack, Array]]) -> bytes:
            (stack, wanted), (_, found) = job
            return pack_residual(wanted, found, stack, self.bound) if stack.channels else b""

        jobs = zip(*(_units(each, stacks, self.threads) for each in (self.picture, decoded)), strict=True)
        pieces = [self.scratch.append(piece) for piece in ordered_map(pack, jobs, self.threads)]
        needed = any(length for _, length in pieces)
        return Extent(self.scratch, tabulate(self.scratch, pieces) if needed else [])


def _gridded(planned: CodingPlan, bound: float) -> CodingPlan:
    """Change a reversible plan so that it codes the nearest point of the coarsest grid within the bound.

    A stack stays as it is if that grid has more points than the transforms can tell apart.
    """
    return replace(planned, stacks=tuple(_on_grid(stack, bound) for stack in planned.stacks), digest=None)


def _on_grid(stack: Stack, bound: float) -> Stack:
    assert isinstance(stack, ReversibleStack)
    spacing = numbers.widest_step(stack, bound)
    widest = max(each.high - each.low for each in stack.by_channel or [stack])
    if not (stack.channels and spacing and math.isfinite(widest) and widest / spacing < 1 << WHOLE_BITS):
        return stack
    if not stack.floating and spacing == 1:
        return stack
    return replace(
        stack, spacing=spacing, values=(), scales=(), exponent=0, exponents=(0,) * len(stack.exponents)
    )


def _units(picture: Picture, stacks: tuple[Stack, ...], threads: int) -> Iterator[tuple[Stack, Array]]:
    """Yield the coded channels of each unit, as (pages, rows, columns, channels)."""
    for first, stack in numbered(stacks):
        coded = Shrunk(picture, stack.repeats) if stack.repeats else picture
        for group in stack.groups:
            pages = range(first + group.start, first + group.stop)
            if stack.tiles == 1:
                samples = joined([joined(list(coded.rows(page, threads)))[None] for page in pages])
                yield stack, coded_channels(samples, stack.page)
                continue
            for strip in strips(coded.rows(pages.start, threads), stack.tile):
                for left in range(0, stack.page.width, stack.tile):
                    yield stack, coded_channels(strip[None, :, left : left + stack.tile], stack.page)
