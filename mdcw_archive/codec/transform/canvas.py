"""The inverse wavelet transform of any rectangle of a page, from the coefficients of nearby tiles."""

from dataclasses import dataclass

import numpy as np

from mdcw_archive.codec.filters import WAVELETS
from mdcw_archive.codec.layout import ReversibleStack, Stack
from mdcw_archive.codec.transform.wavelets import band_kinds, band_span, doubled_planes, halved, synthesise
from mdcw_archive.picture import Array

Span = tuple[int, int]
"""A start and a stop."""


def windows(span: Span, length: int, level: int, stack: Stack) -> list[Span]:
    """List the span of the low band that each level needs, from ``level`` up, to rebuild a span of that
    level."""
    reach, found = WAVELETS[stack.wavelet].reach, []
    start, stop = span
    for finer in range(level, stack.levels):
        start, stop = max(start - reach, 0) & ~1, min(stop + reach, halved(length, finer))
        found.append((start, stop))
        start, stop = start >> 1, halved(stop, 1)
    return [*found, (start, stop)]


def tiles_needed(span: Span, length: int, level: int, stack: Stack) -> range:
    """Give the tiles along one axis whose coefficients affect a span of a level."""
    start, stop = windows(span, length, level, stack)[-1]
    return range((start << stack.levels) // stack.tile, ((stop - 1) << stack.levels) // stack.tile + 1)


@dataclass
class _Band:
    kind: tuple[int, bool, bool]
    values: Array
    top: int
    left: int

    def cut(self, rows: Span, columns: Span) -> Array:
        return self.values[
            :, rows[0] - self.top : rows[1] - self.top, columns[0] - self.left : columns[1] - self.left
        ]


class Canvas:
    """The wavelet coefficients of one row of tiles, and of as many rows above as the
    inverse transform needs."""

    def __init__(
        self, stack: Stack, planes: int, rows: range, columns: range, length: int, level: int
    ) -> None:
        """Prepare to rebuild a level from some rows and columns of tiles. ``length`` is the stream's."""
        real_levels, self._joint = stack.levels, True
        self._doublings: tuple[int, ...] = ()
        if isinstance(stack, ReversibleStack):
            real_levels = sum(length < least for least in stack.unrounded)
            self._joint, self._doublings = stack.joint, stack.doublings
        self._stack, self._level = stack, level
        bands = []
        for own, down, across in band_kinds(stack.levels):
            dtype = np.float32 if own <= real_levels and (own or not stack.reversible) else np.int32
            top, _ = self._span(rows.start, rows.start, stack.page.height, own, down)
            left, right = self._span(columns.start, columns.stop, stack.page.width, own, across)
            bands.append(_Band((own, down, across), np.zeros((planes, 0, right - left), dtype), top, left))
        needed = 1 + 3 * (stack.levels - level)
        self._bands, self._finer = bands[:needed], bands[needed:]

    def _span(self, first: int, stop: int, length: int, level: int, high: bool) -> Span:
        return band_span(first * self._stack.tile, min(stop * self._stack.tile, length), level, high)

    def advance(self, row: int, needed: int) -> None:
        """Make room for a row of tiles. Nothing above row ``needed`` of the level will be asked for again."""
        height, level = self._stack.page.height, self._level
        wanted = windows((needed, needed + 1), height, level, self._stack)
        for band in self._bands:
            band_level, down, across = band.kind
            start, stop = self._span(row, row + 1, height, band_level, down)
            first = wanted[band_level - level - 1][0] >> 1 if down or across else wanted[-1][0]
            top = max(min(first, start), band.top)
            kept = band.values[:, top - band.top :]
            band.values = np.empty((len(kept), stop - top, kept.shape[2]), kept.dtype)
            band.values[:, : kept.shape[1]] = kept
            band.top = top

    def _spans(self, band: _Band, row: int, column: int) -> tuple[Span, Span]:
        (level, down, across), page = band.kind, self._stack.page
        return self._span(row, row + 1, page.height, level, down), self._span(
            column, column + 1, page.width, level, across
        )

    def tile(self, row: int, column: int) -> list[Array]:
        """Give the parts of the bands that belong to one tile, for the decoder to fill."""
        return [band.cut(*self._spans(band, row, column)) for band in self._bands]

    def finer_bands(self, row: int, column: int) -> list[Array]:
        """Give room for a tile's other bands, which the decoder needs although the level does not."""
        return [
            np.empty((len(band.values), bottom - top, right - left), band.values.dtype)
            for band in self._finer
            for (top, bottom), (left, right) in [self._spans(band, row, column)]
        ]

    def rebuild(self, rows: Span, columns: Span, level: int) -> Array:
        """Undo the wavelet for a rectangle of the low band of a level. Level 0 is the page itself."""
        stack = self._stack
        down = [rows, *windows(rows, stack.page.height, level, stack)]
        across = [columns, *windows(columns, stack.page.width, level, stack)]
        low = self._bands[0].cut(down.pop(), across.pop()).copy()
        for index in range(1, 3 * (stack.levels - level), 3):
            window = down.pop(), across.pop()
            hl, lh, hh = (
                band.cut(band_span(*window[0], 1, band.kind[1]), band_span(*window[1], 1, band.kind[2]))
                for band in self._bands[index : index + 3]
            )
            values = synthesise(
                low.astype(hl.dtype, copy=False), hl, lh, hh, stack.wavelet, joint=self._joint
            )
            rebuilt = _Band((0, False, False), values, window[0][0], window[1][0])
            _, height, width = rebuilt.values.shape
            for doubled in doubled_planes(self._doublings, self._bands[index].kind[0]):
                rebuilt.values[doubled] = low[doubled].repeat(2, 1).repeat(2, 2)[:, :height, :width]
            halvings = 1 if len(down) > 1 else 0
            low = rebuilt.cut(band_span(*down[-1], halvings, False), band_span(*across[-1], halvings, False))
        return low
