"""From the bytes of units to the bands of whole pages, as in picture.md."""

from itertools import product

import numpy as np

from .bands import HH, HL, LH, LL, Band, relate
from .chains import Chains
from .context_coder import ContextCoder
from .conventions import Array, ceil_div
from .finishing import Finisher, divide_unit
from .header import Header
from .paper_coder import PaperCoder
from .quantisers import StepMap, dequantise_lossy
from .range_decoder import Stop
from .schedule import Coder
from .stack import Stack
from .units import Unit

GAINS = {  # Low-pass and high-pass, by level.
    "9/7": ([0, 12, 27, 41, 54, 67, 80], [0, -11, -2, 15, 29, 42, 55]),
    "17/11": ([0, -3, -3, -4, -4, -4, -4], [0, 3, -2, -2, -3, -3, -3]),
    "5/3": ([0, 19, 47, 78, 109, 141, 173], [0, -15, -4, 21, 51, 83, 115]),
    "13/7": ([0, 23, 54, 86, 118, 150, 182], [0, -20, -3, 27, 59, 91, 123]),
}


def owned(pixels: slice, level: int, high_pass: bool) -> slice:
    """The coefficients that these pixels own along one axis."""
    ends = pixels.start, pixels.stop
    return slice(*(ceil_div(n, 1 << level - 1) >> 1 if high_pass else ceil_div(n, 1 << level) for n in ends))


class StackBand:
    """One band of all pages and components of a stack."""

    def __init__(self, stack: Stack, orientation: int, level: int, unrounded: bool) -> None:
        self.stack, self.orientation, self.level, self.unrounded = stack, orientation, level, unrounded
        self.high_down, self.high_across = orientation in (LH, HH), orientation in (HL, HH)
        self.gain = self.term(stack.height, self.high_down) + self.term(stack.width, self.high_across)
        rows, columns = self.rectangle(slice(0, stack.height), slice(0, stack.width))
        shape = stack.count, rows.stop, columns.stop, stack.C
        self.coefficients: Array = np.zeros(
            shape, np.float64 if unrounded or not stack.reversible else np.int64
        )

    def term(self, n: int, high_pass: bool) -> int:
        low, high = GAINS[self.stack.wavelet]
        return high[self.level] if high_pass else low[min(self.level, (n - 1).bit_length())]

    def rectangle(self, rows: slice, columns: slice) -> tuple[slice, slice]:
        return owned(rows, self.level, self.high_down), owned(columns, self.level, self.high_across)

    def sheets(self, unit: Unit) -> list[tuple[Band, Array]]:
        """The unit's bands of this index, each with the view that receives its coefficients."""
        rows, columns = self.rectangle(unit.rows, unit.columns)
        stack, found = self.stack, []
        for p, c in product(range(unit.pages.start, unit.pages.stop), range(stack.C)):
            lead = stack.boosts[p * stack.C + c] if stack.boosts else 0
            lead += (self.gain + stack.channel_gains[c] + 4) >> 3 if stack.reversible else 0
            view = self.coefficients[p, rows, columns, c]
            height, width = view.shape
            found.append((Band(height, width, self.orientation, self.level, c, lead), view))
        return found

    def dequantise(self, band: Band, whole_unit: bool) -> Array:
        if not self.stack.reversible:
            return dequantise_lossy(self.stack, band, self.gain, whole_unit)
        s, known = np.sign(band.numbers), np.abs(band.numbers)
        q = np.where(known == 1, 26, 29)
        V = (64 * known + q) << band.unknown
        return np.asarray(s * (V - q) / 64 if self.unrounded else s * (V >> 6))


def run_coders(header: Header, stack: Stack, data: bytes, bands: list[Band]) -> bool:
    """Also tell whether the unit is whole: whether its schedule ended without a stop."""
    may_leave = header.version >= 2 and header.coder == 0 and stack.reversible
    dilation, finishing = divide_unit(data) if may_leave else (data, b"")
    if header.coder == 0:
        coder: Coder = ContextCoder(dilation, header.weights, may_leave)
    else:
        coder = PaperCoder(dilation, header.weights, shift=16 if header.coder == 1 else 6)
    whole = True
    try:
        coder.schedule(bands)
    except Stop:
        finishing, whole = b"", False
    for band in bands:
        band.end_dilation()
    if finishing:
        Finisher(finishing).finish(bands)
    return whole


def decode_bands(header: Header, stack: Stack, units: list[Unit], R: int) -> list[Array]:
    """Levels 1 to R are unrounded, and their bands hold floats."""
    L = stack.levels
    order = [(LL, L), *((o, level) for level in range(L, 0, -1) for o in (HL, LH, HH))]
    bands = [StackBand(stack, o, level, unrounded=1 <= level <= R) for o, level in order]
    for unit in units:
        sheets = [whole.sheets(unit) for whole in bands]
        by_index = [[band for band, _ in row] for row in sheets]
        relate(by_index, stack.C)
        chains = Chains(unit.data, unit.pages.stop - unit.pages.start, stack)
        chains.add_leads(by_index)
        step_map = StepMap(stack, unit, chains.rest)
        whole_unit = run_coders(header, stack, step_map.rest, [band for row in by_index for band in row])
        for whole, row in zip(bands, sheets, strict=True):
            for sheet, (band, view) in enumerate(row):
                view[:] = whole.dequantise(band, whole_unit) * step_map.factors(sheet // stack.C, band)
        for index, whole in enumerate(bands):
            chains.add_predictions((index + 2) // 3, whole.coefficients[unit.pages])
    return [whole.coefficients for whole in bands]
