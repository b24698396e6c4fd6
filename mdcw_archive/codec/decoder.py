"""The decoder: from a coded picture, which may be cut anywhere, to any view of its pages."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, groupby

import numpy as np

from mdcw_archive.codec.cache import Cache
from mdcw_archive.codec.entropy import exact, exact_format1
from mdcw_archive.codec.entropy.bitplanes import PlaneCoder
from mdcw_archive.codec.entropy.residual import Residual, unpack_residual
from mdcw_archive.codec.filters import WAVELETS
from mdcw_archive.codec.layout import CodedPicture, Stack, numbered
from mdcw_archive.codec.rate.layers import UnitStreams
from mdcw_archive.codec.transform import colour, numbers
from mdcw_archive.codec.transform.blocks import joined
from mdcw_archive.codec.transform.canvas import Canvas, Span, tiles_needed
from mdcw_archive.codec.transform.fill import clip_to_alpha
from mdcw_archive.codec.transform.repeats import Enlarger
from mdcw_archive.codec.transform.wavelets import halved, splits
from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import Extent, Piece, read_table
from mdcw_archive.picture import Array, View
from mdcw_archive.threads import ahead, ordered_map

_SideParts = tuple[exact.Exact | None, Array | None, Residual | None]
"""The exact part, the remainder and the residual of a unit."""


@dataclass(frozen=True, kw_only=True)
class _Group:
    """Pages that are decoded together: one tiled page, or the pages of one unit."""

    stack: Stack
    """It has only the boosts of these pages."""
    first_page: int
    pages: int
    unit: int
    exact: int
    remainder: int
    """The index of the group's first unit, of its first exact piece and of its first remainder piece."""

    def shape(self, row: int, column: int) -> tuple[int, int, int]:
        tile, page = self.stack.tile, self.stack.page
        return self.pages, min(tile, page.height - row * tile), min(tile, page.width - column * tile)

    @property
    def in_strips(self) -> bool:
        """Whether its page is decoded strip by strip, as it may be too large to be held whole."""
        return self.stack.tiles > 1 or (self.stack.repeats is not None and self.stack.group == 1)


def _groups(stacks: Sequence[Stack]) -> Iterator[_Group]:
    unit = exact = remainder = 0
    for first, stack in numbered(stacks):
        for pages in stack.groups:
            boosts = stack.boosts[pages.start * stack.channels : pages.stop * stack.channels]
            yield _Group(
                stack=replace(stack, boosts=boosts) if boosts else stack,
                first_page=first + pages.start,
                pages=len(pages),
                unit=unit,
                exact=exact,
                remainder=remainder,
            )
            unit += stack.tiles
            exact += stack.tiles * stack.has_exact
            remainder += stack.tiles * stack.has_remainder


def _pieces(extent: Extent, count: int) -> list[Piece]:
    table = read_table(extent, 0, count)
    if table is None or table[1] != len(extent):
        raise DamagedError("damaged (a part does not match its table)")
    return table[0]


class Decoder:
    """Decodes views of the pages of a coded picture, in any order. Threads may share it."""

    def __init__(self, coded: CodedPicture, cache: Cache | None = None) -> None:
        """The decoders of several cuts of one picture may share a ``cache``."""
        layout, tail = coded.layout, coded.remainder
        self._coded, self._cache = coded, cache or Cache(0)
        self._coder = PlaneCoder(layout.coder, layout.weights, layout.format1)
        self._group_of = [group for group in _groups(layout.stacks) for _ in range(group.pages)]
        self._streams = UnitStreams(coded.stream, layout.units, coded.layer_index)
        self._unpacker = exact_format1 if layout.format1 else exact
        self._exact = _pieces(coded.exact, sum(stack.units for stack in layout.stacks if stack.has_exact))
        remainders = sum(stack.units for stack in layout.stacks if stack.has_remainder)
        self._remainders = _pieces(tail, remainders) if len(tail) and not coded.bounded else None
        self._residuals = _pieces(tail, layout.units) if len(tail) and coded.bounded else None

    def select(
        self, pages: Iterable[int], view_of: Callable[[int], View], threads: int = 1
    ) -> Iterator[tuple[int, int, Array]]:
        """Yield a view of each of some pages in turn, as strips of (page, first row, samples).

        Pages of one size have one view. Only the units that it needs are read. The samples may be read-only.
        """
        runs = (list(run) for _, run in groupby(pages, lambda page: self._group_of[page].unit))
        for in_strips, alike in groupby(runs, lambda run: self._group_of[run[0]].in_strips):
            if not in_strips:
                yield from self._untiled(list(alike), view_of, threads)
                continue
            for page in chain.from_iterable(alike):
                top = 0
                for strip in ahead(self._strips(self._group_of[page], view_of(page), threads), threads):
                    yield page, top, strip[0]
                    top += strip.shape[1]

    def _untiled(
        self, runs: list[list[int]], view_of: Callable[[int], View], threads: int
    ) -> Iterator[tuple[int, int, Array]]:
        """Decode runs of pages that each lie in one unit, several units at a time."""
        groups, views = [self._group_of[run[0]] for run in runs], [view_of(run[0]) for run in runs]
        keys = [self._key(group.unit, view.reduce) for group, view in zip(groups, views, strict=True)]
        kept = [self._cache.get(key) for key in keys]
        streams = self._streams.read([each.unit for each, hit in zip(groups, kept, strict=True) if not hit])

        def decode(job: tuple[int, bytes]) -> Array:
            index, stream = job
            group, view, whole = groups[index], views[index], kept[index]
            if not self._cache.capacity:
                return joined(list(self._strips(group, view, 1, stream)), 1)
            if not whole:  # Whole pages are cached, as they can serve any later region.
                all_of_it = group.stack.full_page.whole_view(view.reduce)
                whole = [joined(list(self._strips(group, all_of_it, 1, stream)), 1)]
                self._cache.put(keys[index], whole)
            return whole[0][:, view.top : view.top + view.height, view.left : view.left + view.width]

        jobs = ((index, b"" if hit else next(streams)) for index, hit in enumerate(kept))
        decoded = ordered_map(decode, jobs, min(threads, len(runs)))
        for run, group, samples in zip(runs, groups, decoded, strict=True):
            yield from ((page, 0, samples[page - group.first_page]) for page in run)

    def _key(self, unit: int, reduce: int = 0) -> tuple[int, ...]:
        return len(self._coded.stream), len(self._coded.remainder), unit, reduce

    def _decode_tiles(self, group: _Group, canvas: Canvas, row: int, columns: range, threads: int) -> None:
        """Decode a row of tiles into the canvas.

        The bands that it keeps are cached, as neighbours need them too. No two threads decode one tile.
        """
        first = group.unit + row * group.stack.tiles_across

        def fill_from_cache(column: int) -> bool:
            bands, kept = canvas.tile(row, column), self._cache.get(self._key(first + column)) or []
            if len(kept) >= len(bands):
                for band, values in zip(bands, kept, strict=False):
                    band[...] = values
            return len(kept) >= len(bands)

        def decode(job: tuple[int, bytes]) -> None:
            column, stream = job
            with self._cache.turn(self._key(first + column)):
                if not fill_from_cache(column):
                    bands = canvas.tile(row, column)
                    self._coder.decode(stream, group.stack, bands, canvas.finer_bands(row, column))
                    self._cache.put(self._key(first + column), bands)

        missing = [column for column in columns if not fill_from_cache(column)]
        streams = self._streams.read([first + column for column in missing])
        list(ordered_map(decode, zip(missing, streams, strict=True), threads))

    def _strips(
        self, group: _Group, view: View, threads: int, stream: bytes | None = None
    ) -> Iterator[Array]:
        if not group.stack.repeats:
            return self._coded_strips(group, view, threads, stream)
        enlarger = Enlarger(group.stack.repeats, view)
        return enlarger.enlarge(self._coded_strips(group, enlarger.coded_view, threads, stream))

    def _coded_strips(
        self, group: _Group, view: View, threads: int, stream: bytes | None = None
    ) -> Iterator[Array]:
        """Decode a view of a group, at its coded size, in strips of (pages, rows, columns, channels).

        Each row of tiles completes the picture down to a margin above its lower edge. ``stream`` is the one
        unit of an untiled group, if it has been read already.
        """
        stack, page = group.stack, group.stack.page
        level = min(view.reduce, stack.levels)
        beyond = view.reduce - level
        rows, columns = (
            tiles_needed((start << beyond, ((start + size - 1) << beyond) + 1), length, level, stack)
            for start, size, length in (
                (view.top, view.height, page.height),
                (view.left, view.width, page.width),
            )
        )
        canvas = Canvas(stack, group.pages * stack.channels, rows, columns, len(self._coded.stream), level)
        margin = (WAVELETS[stack.wavelet].reach + 1) << stack.levels
        across = _by_tile((view.left, view.left + view.width), view.reduce, stack)
        done, bottom = view.top, view.top + view.height
        # The margin puts each tile in two strips. Its side parts are decoded once, for both.
        side_parts = lru_cache(len(across))(
            lambda row, column: self._side_parts(group, row, column, view.reduce)
        )

        for row in rows:
            canvas.advance(row, done << beyond)
            if stack.channels and stream is not None:
                self._coder.decode(stream, group.stack, canvas.tile(0, 0), canvas.finer_bands(0, 0))
            elif stack.channels:
                self._decode_tiles(group, canvas, row, columns, threads)
            stop = (
                bottom if row == rows[-1] else min(bottom, ((row + 1) * stack.tile - margin) >> view.reduce)
            )
            for down in _by_tile((done, stop), view.reduce, stack):
                cells = [(stack, canvas, down, part, view.reduce, side_parts) for part in across]
                strip = joined(list(ordered_map(lambda cell: _cell(*cell), cells, threads)), 2)
                if self._coded.premultiplied:
                    clip_to_alpha(strip, page)
                yield strip
            done = max(done, stop)

    def _side_parts(self, group: _Group, row: int, column: int, reduce: int) -> _SideParts:
        stack, coded = group.stack, self._coded
        tile, shape = row * stack.tiles_across + column, group.shape(row, column)
        kept = remainder = residual = None
        if stack.has_exact:
            piece = coded.exact.read(*self._exact[group.exact + tile])
            kept = self._unpacker.unpack_exact(piece, stack, shape)
        if self._remainders and stack.has_remainder and not reduce:
            piece = coded.remainder.read(*self._remainders[group.remainder + tile])
            if piece or coded.layout.format1:
                remainder = self._unpacker.unpack_remainder(piece, stack, shape)
        if self._residuals and stack.channels and not reduce:
            piece = coded.remainder.read(*self._residuals[group.unit + tile])
            residual = unpack_residual(piece, stack, shape) if piece else None
        return kept, remainder, residual


def _cell(
    stack: Stack,
    canvas: Canvas,
    down: tuple[int, Span],
    across: tuple[int, Span],
    reduce: int,
    side_parts: Callable[[int, int], _SideParts],
) -> Array:
    """Make the finished samples of a rectangle of the view that lies within one tile."""
    page, (row, rows), (column, columns) = stack.page, down, across
    kept, remainder, residual = side_parts(row, column)
    within = (
        slice(None),
        *(
            slice(
                (start << reduce) - index * stack.tile,
                ((stop - 1) << reduce) - index * stack.tile + 1,
                1 << reduce,
            )
            for index, (start, stop) in (down, across)
        ),
    )
    if kept and not stack.channels:
        return np.ascontiguousarray(kept.channels[within])
    coded = _coded_samples(canvas, stack, rows, columns, reduce)
    if remainder is not None:
        coded = (numbers.bits_of(coded) ^ remainder[within]).view(page.dtype)
    _avoid_nodata(coded, stack)
    if residual:
        coded = residual.applied(coded, stack, within)
    if not kept:
        return coded
    if kept.mask is not None and kept.invalid is not None:
        np.copyto(coded, kept.invalid[within], where=kept.mask[within])
    if not page.exact:
        return coded
    samples = np.empty((*coded.shape[:3], page.channels), page.dtype)
    for places, channels in ((page.coded, coded), (page.exact, kept.channels[within])):
        for number, place in enumerate(places):
            samples[..., place] = channels[..., number]
    return samples


def _by_tile(span: Span, reduce: int, stack: Stack) -> list[tuple[int, Span]]:
    """Split a span of a reduced page at the borders of tiles, and number the tiles."""
    parts = []
    start, stop = span
    while start < stop:
        tile = (start << reduce) // stack.tile
        end = min(stop, halved((tile + 1) * stack.tile, reduce))
        parts.append((tile, (start, end)))
        start = end
    return parts


def _coded_samples(canvas: Canvas, stack: Stack, rows: Span, columns: Span, reduce: int) -> Array:
    level = min(reduce, stack.levels)
    step = 1 << reduce - level
    rows, columns = ((start * step, (stop - 1) * step + 1) for start, stop in (rows, columns))
    planes = canvas.rebuild(rows, columns, level)
    if step > 1:
        planes = planes[:, ::step, ::step].copy()
    filtered = splits(stack.page.height, level) + splits(stack.page.width, level)
    return colour.from_planes(planes, stack, WAVELETS[stack.wavelet].dc_gain ** -filtered)


def _avoid_nodata(coded: Array, stack: Stack) -> None:
    """Move any decoded sample that equals a no-data value to the next value, lest it look missing."""
    for nodata in stack.page.missing:
        if not stack.low < nodata < stack.high:
            continue
        value = np.array(nodata, coded.dtype)
        above = np.nextafter(value, np.array(stack.high, coded.dtype)) if stack.floating else value + 1
        with np.errstate(invalid="ignore"):
            coded[coded == value] = above
