"""Finding pictures, and single channels, that were enlarged by repeating their pixels.

An ordinary picture shows within its first rows that it is neither, and is then not looked at any further.
"""

import numpy as np

from mdcw_archive.codec.layout import MAX_COPIES, Repeats, Stack
from mdcw_archive.codec.transform.numbers import bits_of
from mdcw_archive.picture import Array

GLANCE_ROWS = 32
ORDINARY_RUN = 8
"""An axis was not enlarged if this many lines in a row each differ from the one before."""
LEAST_LINES = 8
"""An axis with fewer different lines shows no pattern."""
WORTH_SHRINKING = 0.8
"""A page is coded without its repeats only if that leaves at most this share of its pixels."""


class Enlargement:
    """Looks through the rows of a stack for repeated rows and columns, as enlarging leaves them."""

    def __init__(self, stack: Stack) -> None:
        self._stack, page = stack, stack.page
        self._starts = [np.arange(page.height) == 0, np.arange(page.width) == 0]
        """For each axis, whether a line differs from the one before in any page."""
        self._open = [stack.reversible and stack.channels > 0] * 2
        """For each axis, whether it may still prove to be enlarged."""
        self._borders = dict.fromkeys(page.coded if stack.reversible and stack.channels > 1 else (), 0)
        """For channels that may have been doubled: the OR of the numbers of their lines that differ."""
        self._row = 0
        self._last: Array | None = None

    def add(self, strip: Array) -> None:
        """Take the next rows, which all belong to one page."""
        for top in range(0, len(strip), GLANCE_ROWS):
            if not (any(self._open) or self._borders):
                return
            self._look(bits_of(strip[top : top + GLANCE_ROWS]))

    def _look(self, rows: Array) -> None:
        above = rows[:1] if self._last is None or not self._row else self._last
        differs = rows != np.concatenate([above, rows[:-1]]), rows[:, 1:] != rows[:, :-1]
        firsts = self._row, 1
        for axis, (changed, first) in enumerate(zip(differs, firsts, strict=True)):
            if self._open[axis]:
                starts, lines = self._starts[axis], _lines(changed, axis)
                starts[first : first + len(lines)] |= lines
                self._open[axis] = b"\1" * ORDINARY_RUN not in starts.tobytes()
            for channel in list(self._borders):
                numbers = first + np.flatnonzero(_lines(changed[..., channel : channel + 1], axis))
                self._borders[channel] |= int(np.bitwise_or.reduce(numbers))
                if self._borders[channel] & 1:
                    del self._borders[channel]
        self._row, self._last = (self._row + len(rows)) % self._stack.page.height, rows[-1:].copy()

    def repeats(self) -> Repeats | None:
        """Give the copies of each row and column if the pages were enlarged, and otherwise None."""
        page = self._stack.page
        if not any(self._open):
            return None
        rows, columns = (
            _copies(starts) if is_open else b"\1" * len(starts)
            for starts, is_open in zip(self._starts, self._open, strict=True)
        )
        worth_it = len(rows) * len(columns) <= WORTH_SHRINKING * page.height * page.width
        return Repeats(rows, columns) if worth_it else None

    def doublings(self) -> tuple[int, ...]:
        """Say how often each coded channel was doubled in both directions, if any was."""
        borders = (self._borders.get(channel, 0) for channel in self._stack.page.coded)
        found = tuple(min(max((each & -each).bit_length() - 1, 0), self._stack.levels) for each in borders)
        return found if any(found) else ()


def _lines(changed: Array, axis: int) -> Array:
    """Tell which rows (axis 0) or columns have any change."""
    lines = changed if axis == 0 else np.asarray(changed.any(axis=0))
    return np.asarray(lines.any(axis=tuple(range(1, lines.ndim))))


def _copies(starts: Array) -> bytes:
    """Turn marks of the lines that differ from the one before into counts of copies.

    A long flat run is split into runs of the usual length, so that each coded line counts about alike.
    """
    runs = np.diff(np.flatnonzero(starts), append=len(starts))
    if len(runs) < LEAST_LINES:
        return b"\1" * len(starts)
    usual = min(int(np.median(runs)), MAX_COPIES - 1)
    pieces = np.where(runs > usual + 1, -(-runs // usual), 1)
    copies = np.full(pieces.sum(), usual, np.uint8)
    copies[pieces.cumsum() - 1] = runs - usual * (pieces - 1)
    return copies.tobytes()
