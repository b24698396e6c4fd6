"""Coding the bit planes of one unit: by dilation, and in a lossless unit then by the finishing coder."""

from dataclasses import dataclass, replace

import numpy as np

from mdcw_archive.codec.coders import CODERS
from mdcw_archive.codec.entropy import finishing, priors
from mdcw_archive.codec.entropy.finishing import Schedule
from mdcw_archive.codec.kernels import planes
from mdcw_archive.codec.layout import LossyStack, Stack
from mdcw_archive.codec.transform.quantiser import band_octaves, band_scales, step_size
from mdcw_archive.picture import Array

NO_LAST_TICK = -(1 << 30)
_MAX_BYTES_PER_COEFFICIENT = 8
DILATION_BPP = 0.85
"""The bits for each pixel that dilation codes of a lossless picture before the finishing coder takes over."""
DEEP_DILATION_BITS = 0.25
"""The same, for each sample of more than 8 bits, whose lower planes are mostly noise."""
LEAST_DILATION = 2048


@dataclass(frozen=True)
class Stop:
    """The conditions that end the coding of a unit. The first that is met does."""

    budget: int | None = None
    tick: int = NO_LAST_TICK
    error: float = -np.inf
    sheet_errors: Array | float = np.inf
    """The squared error that each sheet must be down to as well, before ``error`` ends the coding."""
    fast: bool = False
    """Hand a reversible unit to the finishing coder early, which then codes all that is left."""


@dataclass(frozen=True)
class CodedUnit:
    """The embedded stream of one unit, and how its error falls along it."""

    data: bytes
    complete: bool
    marks: dict[int, tuple[int, float]]
    """For each tick: the bytes used by its end, and the error that it removed."""
    sheet_errors: Array
    """The squared error of each sheet: a row with nothing decoded, then one for each of the marks."""

    @property
    def error(self) -> float:
        return float(self.sheet_errors[0].sum())


def _leads(stack: Stack, sheets: int) -> Array:
    """Give the ticks by which each band of each sheet is moved forward in the stream,
    for its gain and boost."""
    leads = np.tile((band_octaves(stack) + 4 >> 3) * stack.reversible, (sheets // stack.channels, 1))
    if stack.boosts:
        leads += np.array(stack.boosts)[:, None]
    return leads.astype(np.int32)


@dataclass(frozen=True)
class PlaneCoder:
    """Encodes and decodes the bands of units, with one coder and one set of context weights."""

    coder: str
    weights: tuple[tuple[int, ...], ...]
    format1: bool = False

    def _finishes(self, stack: Stack) -> bool:
        """Whether the stack's bands may leave their low planes to the finishing coder."""
        return CODERS[self.coder].finishes and stack.reversible and not self.format1

    def _kernel(self, bands: list[Array], stack: Stack, leads: Array, gains: Array) -> planes.Planes:
        coder = CODERS[self.coder]
        weights = np.array([self.weights[0], *self.weights], np.int16)
        if coder.scores:
            # A coefficient that has just turned out significant is about 1.5 thresholds large.
            weights = weights.clip(0) * 3 // 2
            weights[0] = weights[1:].sum(axis=0) // 3
        models = priors.models(coder)
        strategy = sum(planes.STRATEGIES[name] for name in coder.strategies)
        return planes.Planes(
            bands, strategy, coder.shift, weights, models, leads, gains, self._finishes(stack)
        )

    def encode(self, bands: list[Array], stack: Stack, sizes: Array, shift: int, stop: Stop) -> CodedUnit:
        """Code quantised bands.

        Errors are counted with a difference of 1 between the numbers of each component as its entry in
        ``sizes``. The ticks of the marks and of ``stop`` are the unit's own plus ``shift``.
        """
        octaves, sheets, count = band_octaves(stack), len(bands[0]), sum(band.size for band in bands)
        lossy = isinstance(stack, LossyStack)
        gains = np.full(octaves.shape, step_size(stack)) if lossy else 2 ** (octaves / 64)
        gains, leads = gains * sizes[:, None], _leads(stack, sheets)
        most = _MAX_BYTES_PER_COEFFICIENT * count + 1024
        out = np.empty(
            min(most, most if stop.budget is None else stop.budget) + planes.OUTPUT_MARGIN, np.uint8
        )
        kernel = self._kernel(bands, stack, leads, gains)
        length, complete, first, marks, errors = kernel.encode(
            out,
            stop.tick - shift,
            stop.error,
            np.full(sheets, stop.sheet_errors),
            stack.reversible,
            _dilation_bytes(count, stack) if stop.fast else most,
        )
        floors = kernel.floors()
        del kernel  # before the finishing coder takes its own memory
        by_tick = {first + shift - index: mark for index, mark in enumerate(marks)}
        coded = CodedUnit(out[:length].tobytes(), complete, by_tick, errors)
        if not self._finishes(stack):
            return coded
        finished = complete and bool(floors.any())
        coded = _with_preamble(coded, finished)
        if not finished:
            return coded
        schedule = Schedule.of(floors, leads.T.ravel())
        data, ends, removed = finishing.finisher(bands, stack.channels, schedule).encode(schedule.steps)
        index, sheet = np.divmod(schedule.steps[:, 0], sheets)
        removed *= gains[sheet % stack.channels, index] ** 2
        return _finished(coded, data, np.add(schedule.ticks, shift), ends, sheet, removed)

    def decode(self, data: bytes, stack: Stack, bands: list[Array]) -> None:
        """Decode a unit into ``bands``. If those of a reversible stack are floats, they are not rounded."""
        leads = _leads(stack, len(bands[0]))
        dilation, rest = finishing.parts_of(data) if self._finishes(stack) else (data, b"")
        kernel = self._kernel(bands, stack, leads, band_scales(stack))
        finished = kernel.decode(dilation) and bool(rest)
        kernel.scatter(stack.reversible, finished, not self.format1)
        if finished:
            schedule = Schedule.of(kernel.floors(), leads.T.ravel())
            del kernel
            finishing.finisher(bands, stack.channels, schedule).decode(rest, schedule.steps)


def _dilation_bytes(coefficients: int, stack: Stack) -> int:
    """Give the bytes to code by dilation, which cuts better than the finishing coder but is slower."""
    bits = DEEP_DILATION_BITS if stack.page.deep else DILATION_BPP / min(stack.channels, 3)
    return max(int(coefficients * bits / 8), LEAST_DILATION)


def _with_preamble(coded: CodedUnit, finished: bool) -> CodedUnit:
    data = finishing.with_preamble(coded.data, finished)
    marks = {tick: (size + len(data) - len(coded.data), gain) for tick, (size, gain) in coded.marks.items()}
    return replace(coded, data=data, marks=marks)


def _finished(
    coded: CodedUnit, data: bytes, ticks: Array, ends: Array, sheets: Array, removed: Array
) -> CodedUnit:
    """Append the finishing coder's bytes, whose steps have these ticks, ends, sheets and gains."""
    # Sparse bands have gone on to far lower ticks, for few bytes. Those count as spent before the first step.
    last = min(max(int(ticks[0]) + 1, min(coded.marks)), max(coded.marks))
    marks = {tick: mark for tick, mark in coded.marks.items() if tick > last}
    marks[last] = len(coded.data), sum(gain for tick, (_, gain) in coded.marks.items() if tick <= last)
    rows = (last - 1 - ticks).clip(0)
    gains = np.zeros((rows[-1] + 1, coded.sheet_errors.shape[1]))
    np.add.at(gains, (rows, sheets), removed)
    sizes = np.append(0, ends)[np.searchsorted(rows, np.arange(len(gains)), "right")] + len(coded.data)
    left = gains[::-1].cumsum(axis=0)[::-1] - gains
    errors = np.concatenate([coded.sheet_errors[: len(marks)], coded.sheet_errors[-1:], left])
    totals = -np.diff(errors[len(marks) :].sum(axis=1))
    marks |= {
        last - 1 - row: mark for row, mark in enumerate(zip(sizes.tolist(), totals.tolist(), strict=True))
    }
    return CodedUnit(coded.data + data, True, marks, errors)
