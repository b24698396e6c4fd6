"""Between an enlarged page and the smaller one that is coded, which has each repeated row and column once."""

from collections.abc import Iterator, Sequence

import numpy as np

from mdcw_archive.codec.layout import Repeats
from mdcw_archive.picture import Array, Page, Picture, View

STRIP_SAMPLES = 1 << 22


def _firsts(copies: bytes) -> Array:
    """Give the position in the enlarged page of the first copy of each coded row or column."""
    counts = np.frombuffer(copies, np.uint8).astype(int)
    firsts: Array = counts.cumsum() - counts
    return firsts


class Shrunk:
    """A Picture whose pages are read without their repeated rows and columns."""

    def __init__(self, picture: Picture, repeats: Repeats) -> None:
        self._picture, self._repeats = picture, repeats
        self._rows, self._columns = _firsts(repeats.rows), _firsts(repeats.columns)

    @property
    def pages(self) -> Sequence[Page]:
        return [self._repeats.shrunk(page) for page in self._picture.pages]

    def rows(self, index: int, threads: int = 1) -> Iterator[Array]:
        top = 0
        for strip in self._picture.rows(index, threads):
            start, stop = np.searchsorted(self._rows, (top, top + len(strip)))
            if start < stop:
                yield strip.take(self._rows[start:stop] - top, 0).take(self._columns, 1)
            top += len(strip)


class Enlarger:
    """Repeats decoded rows and columns to make a view of an enlarged page.

    ``coded_view`` is what to decode.
    """

    def __init__(self, repeats: Repeats, view: View) -> None:
        factor = max(-(-sum(copies) // len(copies)) for copies in (repeats.rows, repeats.columns))
        reduce = max(view.reduce - (factor - 1).bit_length(), 0)
        rows, columns = (
            np.searchsorted(_firsts(copies), np.arange(start, start + size) << view.reduce, "right") - 1
            >> reduce
            for copies, start, size in (
                (repeats.rows, view.top, view.height),
                (repeats.columns, view.left, view.width),
            )
        )
        top, left = int(rows[0]), int(columns[0])
        self._rows, self._columns = rows - top, columns - left
        self.coded_view = View(top, left, int(rows[-1]) + 1 - top, int(columns[-1]) + 1 - left, reduce)

    def enlarge(self, strips: Iterator[Array]) -> Iterator[Array]:
        """Turn strips of the coded view into strips of the view, each of (pages, rows, columns, channels)."""
        top = 0
        for strip in strips:
            pages, height, _, channels = strip.shape
            start, stop = np.searchsorted(self._rows, (top, top + height))
            step = max(STRIP_SAMPLES // (pages * len(self._columns) * channels), 1)
            for first in range(start, stop, step):
                yield strip.take(self._rows[first : min(first + step, stop)] - top, 1).take(self._columns, 2)
            top += height
