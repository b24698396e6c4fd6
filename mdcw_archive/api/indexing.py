"""Indexing a lazy array as NumPy would, by working out which pages, rows and columns are needed."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from mdcw_archive.errors import UsageError
from mdcw_archive.picture import Array, Page, View
from mdcw_archive.sources.output import expect
from mdcw_archive.sources.source import NativeArray

Finish = slice | int | EllipsisType | None


@dataclass(frozen=True)
class BasicIndex:
    """A parsed index of integers and slices: a range along each axis, and what then reshapes the result."""

    ranges: tuple[range, ...]
    """For each axis, the positions that are taken, ascending."""
    finish: tuple[Finish, ...]
    """The index that then drops, adds and reverses axes."""


def _position(item: object, axis: int, length: int) -> int:
    if isinstance(item, bool | np.bool_) or not hasattr(item, "__index__") or np.ndim(item):  # type: ignore[arg-type]
        raise IndexError(
            "only integers, slices, ... and None can index an open picture;"
            " for lists and masks, index the array that a slice gives"
        )
    position = operator.index(item)
    if not -length <= position < length:
        raise IndexError(f"index {position} is out of bounds for axis {axis} with size {length}")
    return position % length


def basic_index(key: object, shape: Sequence[int]) -> BasicIndex:
    """Work out an index of an array of this shape, and refuse what NumPy would."""
    items = key if isinstance(key, tuple) else (key,)
    indexed = sum(item is not None and item is not Ellipsis for item in items)
    if sum(item is Ellipsis for item in items) > 1:
        raise IndexError("an index can hold only one ellipsis")
    if indexed > len(shape):
        raise IndexError(f"too many indices: the picture has {len(shape)} axes, but {indexed} were indexed")
    ranges: list[range] = []
    finish: list[Finish] = []
    for item in items:
        axis = len(ranges)
        if item is None:
            finish.append(None)
        elif item is Ellipsis:
            ranges += map(range, shape[axis : axis + len(shape) - indexed])
            finish.append(Ellipsis)
        elif isinstance(item, slice):
            taken = range(shape[axis])[item]
            direction = 1 if taken.step > 0 else -1
            ranges.append(taken[::direction])
            finish.append(slice(None, None, direction))
        else:
            position = _position(item, axis, shape[axis])
            ranges.append(range(position, position + 1))
            finish.append(0)
    return BasicIndex((*ranges, *map(range, shape[len(ranges) :])), tuple(finish))


Select = Callable[[Sequence[int], View], Iterable[tuple[int, int, Array]]]
"""Decodes one view of some pages, as strips of (page, first row, samples)."""


class LazyArray(ABC):
    """An array that is decoded as it is indexed, with what NumPy, Dask and viewers ask of one."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def __getitem__(self, key: object) -> Any: ...

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise UsageError("a picture must be decoded to become an array, so copy=False cannot be met")
        return np.asarray(self[...], dtype)


class PagedArray:
    """An array whose samples lie in a run of pages of one size and type."""

    def __init__(self, array: NativeArray, pages: Sequence[Page]) -> None:
        self.shape, self.axes, self.first_page = array.shape, array.axes, array.first_page
        self._order = array.order or tuple(range(len(self.shape)))
        count = len(self.shape)
        is_described = sorted(self._order) == list(range(count)) and len(self.axes) == count
        expect(is_described and self.first_page < len(pages) and all(self.shape), "shape of an array")
        self.page = page = pages[self.first_page]
        self.dtype = _element_type(page, array.element)
        self._channels = 1 if array.element else page.channels
        # The axes that make up the channels, the columns and the rows are taken from the end.
        axes, self._groups = list(self._order), list[list[int]]()
        for length in (self._channels, page.width, page.height):
            group: list[int] = []
            while axes and self._length_of(group) < length:
                group.insert(0, axes.pop())
            is_simple = not self._groups or sum(self.shape[axis] > 1 for axis in group) <= 1
            expect(is_simple and self._length_of(group) == length, "shape of an array")
            self._groups.insert(0, group)
        self._groups.insert(0, axes)
        run = pages[self.first_page : self.first_page + self._length_of(axes)]
        is_uniform = len({each.form for each in set(run)}) == 1
        expect(len(run) == self._length_of(axes) and is_uniform, "pages of an array")

    def _length_of(self, axes: Sequence[int]) -> int:
        return math.prod(self.shape[axis] for axis in axes)

    def chunks(self, pages: int, height: int, width: int) -> tuple[int, ...]:
        """Return the shape of a block of the array that holds at most so many pages, rows and columns."""
        chunks = list(self.shape)
        for group, room in zip(self._groups, (pages, height, width), strict=False):
            for axis in reversed(group):
                chunks[axis] = max(min(self.shape[axis], room), 1)
                room //= self.shape[axis]
        return tuple(chunks)

    def take(self, key: object, select: Select) -> Any:
        """Decode the samples that an index selects. Strips are thinned as they come, which saves memory."""
        index = basic_index(key, self.shape)
        taken = np.empty([len(index.ranges[axis]) for axis in self._order], self.dtype)
        if taken.size:
            pages, down, across, channels = (self._positions(group, index.ranges) for group in self._groups)
            out = taken.view(self.page.dtype).reshape(len(pages), len(down), len(across), -1)
            places = {self.first_page + page: place for place, page in enumerate(pages)}
            view = View(down[0], across[0], down[-1] + 1 - down[0], across[-1] + 1 - across[0])
            row_step, column_step = (each[1] - each[0] if each[1:] else 1 for each in (down, across))
            chosen = slice(None) if len(channels) == self._channels else channels
            for page, top, rows in select(list(places), view):
                kept = rows[-top % row_step :: row_step, ::column_step][:, :, chosen]
                first = -(-top // row_step)
                out[places[page], first : first + len(kept)] = kept
        return taken.transpose(np.argsort(self._order))[index.finish]

    def _positions(self, axes: Sequence[int], ranges: Sequence[range]) -> list[int]:
        """Flatten the ranges of several axes into ascending positions along the axis that they make up."""
        positions = [0]
        for axis in axes:
            positions = [start * self.shape[axis] + step for start in positions for step in ranges[axis]]
        return positions


def _element_type(page: Page, element: str) -> np.dtype[Any]:
    if element == "complex":
        expect(page.channels == 2 and page.dtype in ("float32", "float64"), "type of an array")
        return np.result_type(page.dtype, np.complex64)
    expect(not element or len(set(element)) == len(element) == page.channels, "type of an array")
    return np.dtype([(field, page.dtype) for field in element] or page.dtype)
