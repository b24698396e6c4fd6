"""Coding the bit planes of one unit: by dilation, and in a lossless unit then by the finishing coder."""

from dataclasses import dataclass, replace

import numpy as np

from mdcw_archive.codec.coders import CODERS
from mdcw_archive.codec.entropy import finishing, priors
from mdcw_archive.codec.entropy.exact_planes import pack_plane, unpack_plane
from mdcw_archive.codec.entropy.finishing import Schedule
from mdcw_archive.codec.kernels import indices, planes
from mdcw_archive.codec.layout import LossyStack, ReversibleStack, Stack
from mdcw_archive.codec.transform import chains, visual
from mdcw_archive.codec.transform.quantising import (
    LEANS,
    SHORTFALLS,
    TRELLIS_LEANS,
    TRELLIS_LEVELS,
    TRELLIS_SHORTFALLS,
    Quantised,
)
from mdcw_archive.codec.transform.steps import band_octaves, band_scales, index_sizes
from mdcw_archive.codec.transform.wavelets import band_kinds
from mdcw_archive.extent import pack_lengths
from mdcw_archive.picture import Array

Form = planes.Form
NO_LAST_TICK = -(1 << 30)
_MAX_BYTES_PER_COEFFICIENT = 8
DILATION_BPP = 0.85
"""The bits for each pixel that dilation codes of a lossless picture before the finishing coder takes over."""
DEEP_DILATION_BITS = 0.25
"""The same, for each sample of more than 8 bits, whose lower planes are mostly noise."""
PREDICTED_DILATION = 0.6
"""Predicted pages reach a quality in fewer bytes, so they get this share of those."""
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


def _leads(stack: Stack, sheets: int, prediction: chains.Prediction | None = None) -> Array:
    """Give the ticks by which each band of each sheet is moved forward in the stream."""
    leads = np.tile((band_octaves(stack) + 4 >> 3) * stack.reversible, (sheets // stack.channels, 1))
    if stack.boosts:
        leads += np.array(stack.boosts)[:, None]
    if prediction:
        leads += prediction.leads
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
        finishes = self._finishes(stack)
        kernel = planes.Planes(
            bands, strategy, coder.shift, weights, models, leads, gains, stack.channels, finishes
        )
        if isinstance(stack, LossyStack) and (stack.trellis or stack.fine_bits):
            kernel.lower(stack.fine_bits, *(TRELLIS_SHORTFALLS if stack.trellis else SHORTFALLS))
        return kernel

    def encode(self, unit: Quantised, stack: Stack, sizes: Array, shift: int, stop: Stop) -> CodedUnit:
        """Code quantised bands.

        Errors are counted with a difference of 1 between the numbers of each component as its entry in
        ``sizes``. The ticks of the marks and of ``stop`` are the unit's own plus ``shift``.
        """
        gains = index_sizes(stack) * sizes[:, None]
        if not (isinstance(stack, ReversibleStack) and stack.chained):
            return self._encode(unit, stack, gains, shift, stop)
        prediction, saved = chains.Prediction.fitted(unit.bands, stack)
        if saved <= 0:
            return _prefixed(self._encode(unit, stack, gains, shift, stop), chains.NO_PREDICTION)
        gains = np.tile(gains, (prediction.pages, 1)) * np.sqrt(prediction.energies, order="C")
        misses = replace(unit, bands=prediction.misses(unit.bands))
        coded = self._encode(misses, stack, gains, shift, stop, prediction)
        coded = replace(coded, sheet_errors=prediction.suffered(coded.sheet_errors))
        return _prefixed(coded, prediction.packed())

    def _encode(
        self,
        unit: Quantised,
        stack: Stack,
        gains: Array,
        shift: int,
        stop: Stop,
        prediction: chains.Prediction | None = None,
    ) -> CodedUnit:
        bands = unit.bands
        sheets, count = len(bands[0]), sum(band.size for band in bands)
        leads = _leads(stack, sheets, prediction)
        most = _MAX_BYTES_PER_COEFFICIENT * count + 1024
        out = np.empty(
            min(most, most if stop.budget is None else stop.budget) + planes.OUTPUT_MARGIN, np.uint8
        )
        kernel = self._kernel(bands, stack, leads, gains)
        nodes = unit.source.step_map
        if unit.scales is not None and isinstance(stack, LossyStack):
            factors = [None] * len(bands) if nodes is None else visual.step_factors(nodes, bands)
            importance = [None if each is None else np.square(each, order="C") for each in factors]
            kernel.measure_against(unit.source.bands, unit.scales, importance)
        length, complete, first, marks, errors = kernel.encode(
            out,
            stop.tick - shift,
            stop.error,
            np.full(sheets, stop.sheet_errors),
            stack.reversible,
            _dilation_bytes(count * (PREDICTED_DILATION if prediction else 1), stack) if stop.fast else most,
        )
        floors = kernel.floors()
        del kernel  # before the finishing coder takes its own memory
        by_tick = {first + shift - index: mark for index, mark in enumerate(marks)}
        coded = CodedUnit(out[:length].tobytes(), complete, by_tick, errors)
        if nodes is not None:
            packed = pack_plane(nodes.reshape(-1, nodes.shape[2], 1))
            return _prefixed(coded, pack_lengths([len(packed)]) + packed)
        if not self._finishes(stack):
            return coded
        finished = complete and bool(floors.any())
        # The length of the dilation bytes, or 0 if no finishing bytes follow.
        coded = _prefixed(coded, pack_lengths([len(coded.data) if finished else 0]))
        if not finished:
            return coded
        schedule = Schedule.of(floors, leads.T.ravel())
        data, ends, removed = finishing.finisher(bands, stack.channels, schedule).encode(schedule.steps)
        index, sheet = np.divmod(schedule.steps[:, 0], sheets)
        removed *= gains[sheet % len(gains), index] ** 2
        return _finished(coded, data, np.add(schedule.ticks, shift), ends, sheet, removed)

    def decode(self, data: bytes, stack: Stack, bands: list[Array], finer: list[Array]) -> None:
        """Decode a unit into ``bands``. If those of a reversible stack are floats, they are not rounded.

        ``finer`` is room for the bands after those, which are not wanted and may be left unwritten.
        """
        wanted, bands = len(bands), bands + finer
        if isinstance(stack, LossyStack):
            self._decode_lossy(data, stack, bands)
            return
        sheets = len(bands[0])
        prediction, data = chains.unpacked(data, stack, sheets) if stack.chained else (None, data)
        leads = _leads(stack, sheets, prediction)
        self._decode_reversible(data, stack, bands, leads, len(bands) if prediction else wanted)
        if prediction:
            prediction.restore(bands)

    def _decode_reversible(
        self, data: bytes, stack: Stack, bands: list[Array], leads: Array, wanted: int
    ) -> None:
        dilation, rest = finishing.parts_of(data) if self._finishes(stack) else (data, b"")
        kernel = self._kernel(bands, stack, leads, index_sizes(stack))
        if not (kernel.decode(dilation) and rest):
            kernel.scatter([Form.WHOLE if band.dtype.kind == "i" else Form.REAL for band in bands[:wanted]])
            return
        kernel.scatter([Form.KNOWN] * len(bands))
        schedule = Schedule.of(kernel.floors(), leads.T.ravel())
        del kernel
        finishing.finisher(bands, stack.channels, schedule).decode(rest, schedule.steps)

    def _decode_lossy(self, data: bytes, stack: LossyStack, bands: list[Array]) -> None:
        packed, data = finishing.parts_of(data) if stack.step_maps else (b"", data)
        scales, pages = band_scales(stack), len(bands[0]) // stack.channels
        kernel = self._kernel(bands, stack, _leads(stack, len(bands[0])), scales)
        if kernel.decode(data) and stack.trellis:
            kernel.scatter([Form.KNOWN] * len(bands))
            for band, each in zip(bands, scales.T, strict=True):
                indices.follow_trellis(
                    band.view(np.int32), np.tile(1 / each, pages).astype(np.float32), TRELLIS_LEVELS
                )
        else:
            form = Form.SCALED if self.format1 or stack.trellis else Form.SCALED_BY_NEIGHBOURS
            kernel.scatter([form] * len(bands), clear=not (stack.trellis or stack.fine_bits))
        if stack.trellis or stack.fine_bits:
            shares = TRELLIS_LEANS if stack.trellis else LEANS
            kernel.lean(
                [shares[level > 1][down and across] for level, down, across in band_kinds(stack.levels)]
            )
        if packed and data:
            hl, lh, _ = bands[-3:]
            rows, columns = (visual.node_count(hl.shape[axis] + lh.shape[axis]) for axis in (1, 2))
            nodes = unpack_plane(packed, (pages * rows, columns, 1)).reshape(pages, rows, columns)
            visual.apply_map(nodes, bands, np.multiply)


def _dilation_bytes(coefficients: float, stack: Stack) -> int:
    """Give the bytes to code by dilation, which cuts better than the finishing coder but is slower."""
    bits = DEEP_DILATION_BITS if stack.page.deep else DILATION_BPP / min(stack.channels, 3)
    return max(int(coefficients * bits / 8), LEAST_DILATION)


def _prefixed(coded: CodedUnit, prefix: bytes) -> CodedUnit:
    marks = {tick: (size + len(prefix), gain) for tick, (size, gain) in coded.marks.items()}
    return replace(coded, data=prefix + coded.data, marks=marks)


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
