"""A page, or a region of it, upright and at a chosen size."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from PIL import Image

from mdcw_archive.errors import LimitError, UsageError
from mdcw_archive.picture import Array, View
from mdcw_archive.rendering.colour import Painter
from mdcw_archive.rendering.look import Look, Region, Window
from mdcw_archive.rendering.pages import Level, PageReader
from mdcw_archive.sources.facts import Facts, facts_of

MAX_RENDERED = 1 << 28
"""The most pixels of one rendered picture."""
SAMPLED_PAGES, SAMPLED_SIDE = 5, 256
"""A stretch is measured on this many pages, each at about this size."""
_BAND_PIXELS = 1 << 20
_LANCZOS_REACH = 3
_ORIENTATIONS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT, 3: Image.Transpose.ROTATE_180, 4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE, 6: Image.Transpose.ROTATE_270, 7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}  # fmt: skip
_TRANSPOSED, _MIRRORED, _FLIPPED = (5, 6, 7, 8), (2, 3, 6, 7), (3, 4, 7, 8)
"""Each orientation as a transposition, followed by swaps of left and right and of top and bottom."""


@dataclass(frozen=True)
class Stretch:
    """What a sample of a file's pages shows of their measured values."""

    windows: list[Window]
    """For each channel that is shown, the values that become black and white."""
    range: Window


class Renderer:
    """Makes the pictures of one container. Threads may share it."""

    def __init__(self, reader: PageReader) -> None:
        self.reader = reader
        self._stretches: dict[object, Stretch] = {}
        self._lock = threading.Lock()

    @cached_property
    def facts(self) -> Facts:
        """What the file says of itself, on its first page."""
        return self.reader.facts | facts_of(self.reader.describe(0))

    @cached_property
    def default_page(self) -> int:
        """The middle of a volume, and otherwise the first. Deep pages of one shape count as a volume."""
        pages = self.reader.pages
        is_stack = pages[0].deep and all(page == pages[0] for page in pages)
        slices = min(self.facts.slices or is_stack * len(pages), len(pages))
        return slices // 2 if slices > 2 else 0

    def painter(self, page: int, channel: int | None = None) -> Painter:
        """Give what turns the samples of a page into colours."""
        pages = self.reader.pages
        if page >= len(pages):
            raise UsageError(f"has no page {page}; its pages are 0 to {len(pages) - 1}")
        if channel is not None and channel >= pages[page].channels:
            raise UsageError(f"has no channel {channel}; its channels are 0 to {pages[page].channels - 1}")
        description = self.reader.describe(page)
        facts = self.facts if page == 0 else self.reader.facts | facts_of(description)
        return Painter(pages[page], description, facts, channel)

    def size(self, page: int) -> tuple[int, int]:
        """Give the width and height of a page when it is upright."""
        return _upright_size(self.painter(page))

    def render(self, look: Look, check: Callable[[], None] = lambda: None) -> Image.Image:
        """Give an image of mode L, LA, RGB or RGBA. ``check`` is called often, and may raise to stop it."""
        page = self.default_page if look.page is None else int(look.page)
        painter = self.painter(page, look.channel)
        orientation = painter.facts.orientation
        x, y, width, height = _clipped(look.region, *_upright_size(painter))
        size = _output_size(look.size, width, height)
        if orientation in _MIRRORED:
            x = _upright_size(painter)[0] - x - width
        if orientation in _FLIPPED:
            y = _upright_size(painter)[1] - y - height
        if orientation in _TRANSPOSED:
            x, y, width, height, size = y, x, height, width, size[::-1]

        stated = (look.window if painter.has_window else None) or painter.stated_window()
        windows = [stated] * len(painter.channels) if stated else self.stretch(page, look.channel).windows

        def paint(samples: Array) -> Image.Image:
            check()
            return painter.paint(samples, windows)

        level = self._level(page, painter, max(size[0] / width, size[1] / height))
        across = _Axis.of(x, width, size[0], painter.page.width, level)
        down = _Axis.of(y, height, size[1], painter.page.height, level)
        return upright(_resampled(level, across, down, paint), orientation)

    def stretch(self, page: int, channel: int | None = None) -> Stretch:
        """Measure the pages that have this one's sample type and channels, so that all get one window."""
        pages, painter = self.reader.pages, self.painter(page, channel)
        kind = painter.page.dtype, painter.page.channels
        with self._lock:
            if (kind, channel) not in self._stretches:
                alike = [index for index, each in enumerate(pages) if (each.dtype, each.channels) == kind]
                places = {(2 * step + 1) * len(alike) // (2 * SAMPLED_PAGES) for step in range(SAMPLED_PAGES)}
                chosen = [alike[place] for place in sorted(places)]
                values = np.concatenate([rows for each in chosen for rows in self._sample(each, painter)])
                finite = values[np.isfinite(values)]
                ends = (float(finite.min()), float(finite.max())) if finite.size else (0, 1)
                self._stretches[kind, channel] = Stretch(painter.stretched_windows(values), ends)
            return self._stretches[kind, channel]

    def _sample(self, index: int, painter: Painter) -> Iterator[Array]:
        page = self.reader.pages[index]
        level = self._level(index, painter, min(SAMPLED_SIDE / math.sqrt(page.height * page.width), 1))
        view = page.whole_view(level.reduce)
        step = math.isqrt(view.height * view.width) // (2 * SAMPLED_SIDE) or 1
        for band in _bands(level.strips(view), step):
            yield painter.values(band[::step, ::step]).reshape(-1, len(painter.channels))

    def _level(self, page: int, painter: Painter, scale: float) -> Level:
        return self.reader.level(page, 1 if painter.needs_exact_samples else scale)


def upright(image: Image.Image, orientation: int | None) -> Image.Image:
    """Turn an image of stored rows as an EXIF orientation says."""
    return image.transpose(_ORIENTATIONS[orientation]) if orientation in _ORIENTATIONS else image


def _upright_size(painter: Painter) -> tuple[int, int]:
    size = painter.page.width, painter.page.height
    return size[::-1] if painter.facts.orientation in _TRANSPOSED else size


def _clipped(region: Region | None, width: int, height: int) -> Region:
    x, y, across, down = map(int, region or (0, 0, width, height))
    if x >= width or y >= height:
        raise UsageError(f"the region lies outside the picture of {width} x {height} pixels")
    return x, y, min(across, width - x), min(down, height - y)


def _output_size(size: int | tuple[int, int] | None, width: int, height: int) -> tuple[int, int]:
    if not isinstance(size, tuple):
        scale = min(int(size or max(width, height)) / max(width, height), 1)
        size = max(round(width * scale), 1), max(round(height * scale), 1)
    if size[0] * size[1] > MAX_RENDERED:
        raise LimitError(
            f"{size[0]:,} x {size[1]:,} pixels are over the limit of {MAX_RENDERED:,} for a view"
        )
    return size


@dataclass(frozen=True)
class _Axis:
    """Where a span of a page lies in a level, along one axis, and how it gets to its size."""

    first: int
    count: int
    """The samples of the level that are read, with a margin for the filter."""
    factor: int
    """So many of them are averaged into one before the filter, which keeps time and memory small."""
    start: float
    stop: float
    """The span itself, counted in those averages."""
    size: int

    @classmethod
    def of(cls, start: int, length: int, size: int, whole: int, level: Level) -> "_Axis":
        step = 1 << level.reduce
        shift = 0 if level.centred else (1 - 1 / step) / 2
        low, high = start / step + shift, (start + length) / step + shift
        ratio = length / step / size
        factor = max(int(ratio / 2), 1)
        margin = 0 if (size, step) == (length, 1) else _LANCZOS_REACH * max(ratio, 1)
        first = max(int(low - margin), 0) // factor * factor
        last = min(math.ceil((high + margin) / factor) * factor, -(-whole // step))
        return cls(first, last - first, factor, (low - first) / factor, (high - first) / factor, size)


def _resampled(
    level: Level, across: _Axis, down: _Axis, paint: Callable[[Array], Image.Image]
) -> Image.Image:
    """Paint a rectangle of a level and filter it to its size.

    Each band gets its final width at once, so that no large picture is ever held whole.
    """
    view = View(down.first, across.first, down.count, across.count, level.reduce)
    bands = (
        paint(band).reduce((across.factor, down.factor)) for band in _bands(level.strips(view), down.factor)
    )
    narrow = np.concatenate([np.asarray(_resized(np.asarray(band), across, 1)) for band in bands])
    return _resized(narrow, down, 0)


def _resized(pixels: Array, axis: _Axis, direction: int) -> Image.Image:
    """Filter down (direction 0) or across (1). A wavelet's last sample can lie short of the page's edge."""
    if (lacking := math.ceil(axis.stop) - pixels.shape[direction]) > 0:
        pixels = np.concatenate([pixels, pixels.take([-1] * lacking, direction)], direction)
    image = Image.fromarray(pixels)
    if direction:
        size, box = (axis.size, image.height), (axis.start, 0.0, axis.stop, float(image.height))
    else:
        size, box = (image.width, axis.size), (0.0, axis.start, float(image.width), axis.stop)
    return image.resize(size, Image.Resampling.LANCZOS, box)


def _bands(strips: Iterable[Array], multiple: int) -> Iterator[Array]:
    """Regroup rows into bands of bounded size, of which all but the last have a multiple of so many rows."""
    rest = None
    for strip in strips:
        rows = strip if rest is None else np.concatenate([rest, strip])
        height = max(_BAND_PIXELS // rows.shape[1] // multiple, 1) * multiple
        whole = len(rows) // multiple * multiple
        yield from (rows[top : min(top + height, whole)] for top in range(0, whole, height))
        rest = rows[whole:] if whole < len(rows) else None
    if rest is not None:
        yield rest
