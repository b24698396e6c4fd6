"""The encoder: it transforms and codes each unit of a picture, and joins them in one embedded stream."""

import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import repeat

import numpy as np

from mdcw_archive.codec.analysis.distribution import own_peaks
from mdcw_archive.codec.analysis.plan import CodingPlan
from mdcw_archive.codec.coders import CODERS
from mdcw_archive.codec.entropy import exact
from mdcw_archive.codec.entropy.bitplanes import CodedUnit, PlaneCoder, Stop
from mdcw_archive.codec.entropy.weights import train
from mdcw_archive.codec.layout import (
    MAX_OCTAVES,
    TICKS_PER_OCTAVE,
    WEIGHT_COUNT,
    WORST_ALLOWANCE,
    CodedPicture,
    Layout,
    ReversibleStack,
    Stack,
    numbered,
    peaks,
)
from mdcw_archive.codec.rate.curve import Curve, Points
from mdcw_archive.codec.rate.estimate import coefficient_error, estimated_psnr, with_unrounded_levels
from mdcw_archive.codec.rate.layers import UnitStream, interleave
from mdcw_archive.codec.rate.sharing import Sharing, WorstPsnr
from mdcw_archive.codec.transform import numbers
from mdcw_archive.codec.transform.blocks import Block, blocks, transform
from mdcw_archive.codec.transform.fill import blanked, coded_channels, masked
from mdcw_archive.codec.transform.quantising import Magnitudes, Quantised, Quantiser
from mdcw_archive.extent import Extent, Piece, Store, tabulate
from mdcw_archive.picture import Picture, Progress
from mdcw_archive.threads import ordered_map

SAMPLE_MARGIN = 1.3
"""A picture of many units is coded this much further than a trial suggests, so that one pass is enough."""
RETRY_TICKS = 8
SPARE_TICKS = 3
"""How many ticks below its indices a picture of many units is coded, with a fitted step."""
FAR_OFF_TICKS = 3
"""A step is corrected, and the picture coded again, if it misses its goal by more ticks than this."""
FINEST_OCTAVES = 1
LEAST_SHORTFALL = 0.05
"""The worst channel gets a rate-distortion curve of its own only if it is this many dB below the whole."""


@dataclass(frozen=True)
class Goal:
    """Where coding may stop: at a size in bytes or at a PSNR. With neither, everything is coded."""

    size: int | None = None
    psnr: float | None = None
    """An estimate. With more than 8 bits, the worst channel must come within WORST_ALLOWANCE of it too."""
    spare: float = 0
    """The bytes or dB by which the stream is expected to be cut back. The quantiser aims at that point."""
    trellis: float | None = None
    """Instead, code everything with the trellis, at the step of so many `Quantiser.octaves`."""


@dataclass(frozen=True)
class EncoderOutput:
    """A coded picture, and the estimated quality of its stream's prefixes."""

    coded: CodedPicture
    points: Points
    """The size and the estimated PSNR after each tick."""
    ticks: list[int]
    complete: bool
    shortfalls: list[float] | None
    """How many dB the worst channel is below each point. None for 8 bits, or if it never is."""

    @property
    def curve(self) -> Curve:
        return Curve.through(self.points, len(self.coded.stream))

    @property
    def worst_curve(self) -> Curve | None:
        if self.shortfalls is None:
            return None
        points = [
            (size, psnr - less) for (size, psnr), less in zip(self.points, self.shortfalls, strict=True)
        ]
        return Curve.below(points, len(self.coded.stream))

    def tick_of(self, goal: Goal) -> int:
        """Give the tick in which the stream gets to where it is expected to be cut, or else its last."""
        sizes = (size for size, _ in self.points)
        found, wanted = (sizes, goal.size or 0) if goal.psnr is None else (self.targets_met, goal.psnr)
        reached = (tick for tick, each in zip(self.ticks, found, strict=True) if each >= wanted - goal.spare)
        return next(reached, self.ticks[-1])

    @property
    def targets_met(self) -> list[float]:
        """The highest PSNR target that each point meets, with its worst channel too."""
        pairs = zip(self.points, self.shortfalls or repeat(0.0), strict=False)
        return [psnr - max(shortfall - WORST_ALLOWANCE, 0) for (_, psnr), shortfall in pairs]


@dataclass(frozen=True)
class _Unit:
    """All the bytes that are coded for one unit."""

    coded: CodedUnit
    exact: bytes | None
    remainder: bytes | None


@dataclass(frozen=True)
class _Place:
    """Where a unit lies: its stack, and which pages of that stack it holds."""

    stack: Stack
    sharing: Sharing | None
    """How the budget is shared among the stack's units, or None if it has no coded channels."""
    pages: Sequence[int]


_Kept = tuple[UnitStream, Piece | None, Piece | None]


class Encoder:
    """Codes one picture by a plan. The context weights are trained on the plan's sample."""

    def __init__(self, picture: Picture, plan: CodingPlan, *, scratch: Store, threads: int = 1) -> None:
        self._picture, self._plan, self._scratch, self._threads = picture, plan, scratch, threads
        self._peaks = peaks(plan.stacks)
        self._stack = stack = plan.stacks[plan.largest]
        self._sample = Block.alone(plan.sample, stack)
        self._coefficients = transform(self._sample, stack)
        self._sharings = [self._share(index) for index in range(len(plan.stacks))]
        self._sample_place = _Place(stack, self._sharings[plan.largest], plan.sample_pages)
        self._shifts = {shift for each in self._sharings if each for shift in each.shifts}
        self._is_one_unit = sum(each.units for each in plan.stacks) == 1

    def _share(self, index: int) -> Sharing | None:
        plan, stack = self._plan, self._plan.stacks[index]
        if not stack.channels:
            return None
        peak = self._peaks[stack.page.dtype]
        return Sharing(stack, peak, own_peaks(plan.working_ranges[index], peak), plan.valid_shares[index])

    def octaves_for(self, goal: Goal) -> float | None:
        """Estimate the step, as `Quantiser.octaves`, with which a scalar quantiser meets a goal.

        It is None where no step is fitted: with the paper's coders, where dim channels run ahead and so end
        their bit planes at other times, and at steps so fine that the samples' own rounding matters.
        """
        sharing, is_paper = self._sample_place.sharing, not CODERS[self._plan.coder].scores
        if self._stack.reversible or is_paper or len(self._shifts) > 1 or not sharing:
            return None
        magnitudes = reduce(operator.add, self._magnitudes())
        if goal.psnr is None:
            octaves = magnitudes.octaves_for_size((goal.size or math.inf) - goal.spare)
        else:
            error = sharing.mean_error_at(goal.psnr - goal.spare)
            octaves = magnitudes.octaves_for_error(coefficient_error(error) * self._plan.valid)
        return octaves if octaves >= FINEST_OCTAVES else None

    def _magnitudes(self) -> Iterator[Magnitudes]:
        def count(job: tuple[Block, _Place]) -> Magnitudes:
            block, place = job
            return Magnitudes.of(transform(block, place.stack), place.stack)

        if self._is_one_unit:
            return iter([Magnitudes.of(self._coefficients, self._stack)])
        return ordered_map(count, (job for job in self._units() if job[1].sharing), self._threads)

    def encode(self, goal: Goal, progress: Progress) -> EncoderOutput:
        """Code the picture at least as far as the goal."""
        if goal.trellis is not None:
            return self._encode(Goal(), Quantiser(goal.trellis, trellis=True), progress)
        quantiser = Quantiser(self.octaves_for(goal))
        encoded = self._encode(goal, quantiser, progress)
        if quantiser.octaves is None:
            return encoded
        miss = encoded.tick_of(goal) - self._last_tick(quantiser)
        if abs(miss) <= FAR_OFF_TICKS:
            return encoded
        octaves = min(quantiser.octaves + miss / TICKS_PER_OCTAVE, MAX_OCTAVES - 1)
        return self._encode(goal, Quantiser(octaves if octaves >= FINEST_OCTAVES else None), progress)

    def _last_tick(self, quantiser: Quantiser) -> int:
        """Give the tick that completes a quantiser's indices."""
        return TICKS_PER_OCTAVE * quantiser.fine_bits + min(self._shifts)

    def _encode(self, goal: Goal, quantiser: Quantiser, progress: Progress) -> EncoderOutput:
        coder, stack = self._plan.coder, quantiser.applied(self._stack)
        sample = quantiser.quantise(self._coefficients, stack)
        weights = train(sample.bands, stack.channels, coder) if sample.bands else ((0,) * WEIGHT_COUNT,) * 3
        stacks = (
            each.boosted() if each else stack
            for stack, each in zip(self._plan.stacks, self._sharings, strict=True)
        )
        self._quantiser, self._coder = quantiser, PlaneCoder(coder, weights)
        self._layout = Layout(coder, weights, tuple(map(quantiser.applied, stacks)))
        if self._is_one_unit:
            unit = self._code(self._sample, self._sample_place, sample, self._stop(goal, 1, 1))
            progress(self._stack.pixels)
            return self._assemble([(unit, self._sample_place)])
        if goal == Goal():
            stop = Stop(fast=True)
        elif quantiser.octaves is not None:
            stop = Stop(tick=self._last_tick(quantiser) - SPARE_TICKS)
        else:
            stop = self._trial_stop(goal, sample)
        del sample  # before the units take their own memory
        while True:
            encoded = self._assemble(self._code_all(stop, progress))
            long_enough = goal.size is not None and len(encoded.coded.stream) >= goal.size
            if encoded.complete or long_enough or encoded.targets_met[-1] >= (goal.psnr or math.inf):
                return encoded
            stop = Stop(tick=stop.tick - RETRY_TICKS)

    def _stop(self, goal: Goal, share: float, margin: float) -> Stop:
        """Turn a goal for the picture into a Stop for the plan's sample, which is this share of it."""
        budget = None if goal.size is None else math.ceil(goal.size * share * margin)
        if goal.psnr is None:
            return Stop(budget, fast=True)
        stop = Stop(budget, error=10 ** (-goal.psnr / 10) * self._plan.valid * share / margin**2)
        place, pixels = self._sample_place, math.prod(self._plan.sample.shape[1:3])
        if not (place.sharing and self._layout.deep):
            return stop
        allowed = place.sharing.allowed_errors(place.pages, pixels, goal.psnr - WORST_ALLOWANCE)
        return replace(stop, sheet_errors=allowed / margin**2)

    def _trial_stop(self, goal: Goal, sample: Quantised) -> Stop:
        """Code the plan's sample to find the tick at which every unit should stop."""
        everything = sum(stack.pixels * stack.channels for stack in self._plan.stacks)
        share = sum(band.size for band in sample.bands) / max(everything, 1)
        coded = self._code_bands(sample, self._sample_place, self._stop(goal, share, SAMPLE_MARGIN))
        ends = (tick for tick, (size, _) in coded.marks.items() if size >= len(coded.data))
        tick = None if coded.complete else next(ends, None)
        return Stop(fast=True) if tick is None else Stop(tick=tick)

    def _units(self) -> Iterator[tuple[Block, _Place]]:
        for (first, stack), sharing in zip(numbered(self._plan.stacks), self._sharings, strict=True):
            for number, block in enumerate(blocks(self._picture, first, stack, self._threads)):
                page = number // stack.tiles * stack.group
                yield block, _Place(stack, sharing, range(page, page + len(block.samples)))

    def _code_all(self, stop: Stop, progress: Progress) -> Iterator[tuple[_Unit, _Place]]:
        def code(job: tuple[Block, _Place]) -> tuple[_Unit, _Place, int]:
            block, place = job
            quantised = self._quantiser.quantise(
                transform(block, place.stack), self._quantiser.applied(place.stack)
            )
            unit = self._code(block, place, quantised, stop)
            return unit, place, math.prod(block.samples.shape[:3])

        for unit, place, pixels in ordered_map(code, self._units(), self._threads):
            yield unit, place
            progress(pixels)

    def _code_bands(self, unit: Quantised, place: _Place, stop: Stop) -> CodedUnit:
        if not place.sharing:
            return CodedUnit(b"", True, {}, np.zeros((1, 0)))
        shift, boosts = place.sharing.schedule(place.pages)
        stack = self._quantiser.applied(replace(place.stack, boosts=boosts))
        return self._coder.encode(unit, stack, place.sharing.sizes, shift, stop)

    def _code(self, block: Block, place: _Place, unit: Quantised, stop: Stop) -> _Unit:
        stack, coded = place.stack, self._code_bands(unit, place, stop)
        remainder = None
        if isinstance(stack, ReversibleStack) and stack.has_remainder and coded.complete:
            samples = coded_channels(block.samples, stack.page)
            if (mask := masked(samples, stack.page)) is not None:
                samples = blanked(samples, mask, stack)
            bits = numbers.remainder(samples, stack)
            remainder = exact.pack_remainder(bits) if bits.any() else b""
        return _Unit(coded, exact.pack_exact(block.samples, stack) if stack.has_exact else None, remainder)

    def _keep(self, unit: _Unit) -> _Kept:
        """Move a unit's bytes out of memory."""
        coded, append = unit.coded, self._scratch.append
        return (
            UnitStream(append(coded.data), coded.complete, coded.error, coded.marks),
            None if unit.exact is None else append(unit.exact),
            None if unit.remainder is None else append(unit.remainder),
        )

    def _assemble(self, results: Iterable[tuple[_Unit, _Place]]) -> EncoderOutput:
        store, worst, deep = self._scratch, WorstPsnr(), self._layout.deep
        units = []
        for unit, place in results:
            units.append(self._keep(unit))
            if deep and place.sharing:
                worst.add(unit.coded, place.stack, place.sharing, place.pages)
        complete = all(stream.complete for stream, _, _ in units)
        few = complete and isinstance(self._stack, ReversibleStack) and self._stack.many_small_pages
        stream, errors, ticks = interleave(store, [stream for stream, _, _ in units], few=few)
        exact_parts = Extent(store, tabulate(store, [piece for _, piece, _ in units if piece]))
        remainders = Extent(store, tabulate(store, [piece for _, _, piece in units if piece and complete]))
        size = float(self._sample_place.sharing.sizes.max()) if self._sample_place.sharing else 1.0
        count = max(self._plan.valid, 1)
        levels = estimated_psnr(np.array([error for _, error in errors]) / count, size, self._stack)
        points = [(at, level) for (at, _), level in zip(errors, levels.tolist(), strict=True)]
        left = [(at, error / count / size**2) for at, error in errors]
        stacks = tuple(with_unrounded_levels(each, left, len(stream)) for each in self._layout.stacks)
        layout = replace(self._layout, stacks=stacks)
        coded = CodedPicture(layout=layout, exact=exact_parts, stream=stream, remainder=remainders)
        shortfalls = [
            max(psnr - least, 0) for (_, psnr), least in zip(points, worst.after(ticks), strict=True)
        ]
        return EncoderOutput(
            coded, points, ticks, complete, shortfalls if max(shortfalls) > LEAST_SHORTFALL else None
        )
