"""Pages of samples, as source files, arrays and the decoder all offer them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array: TypeAlias = NDArray[Any]
else:
    Array = Any  # commands that only read headers start without NumPy

Progress = Callable[[int], None]
"""Is told how many more pixels a pass over a picture has dealt with."""
Number = int | float
Range = tuple[Number, Number]
"""The lowest and the highest of some samples."""

SAMPLE_TYPES = (
    "bool", "uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64",
    "float16", "float32", "float64",
)  # fmt: skip


@dataclass(frozen=True)
class Page:
    """The size and sample type of one image of a file, and which of its samples must stay exact."""

    height: int
    width: int
    channels: int
    dtype: str
    """One of SAMPLE_TYPES."""
    exact: tuple[int, ...] = ()
    """Channels that no target or cut may change, ascending: alpha, or all of a palette page."""
    nodata: int | float | None = None
    """A finite value of ``dtype`` that marks a missing sample. NaN and infinities always mark one."""
    fills: tuple[Number, ...] = ()
    """More values that mark a missing sample, ascending, which the file does not declare itself."""
    ranges: tuple[Range, ...] = ()
    """The range in which each coded channel is coded, if not that of all. Outliers are kept exactly."""

    @property
    def missing(self) -> tuple[Number, ...]:
        """All finite values that mark a missing sample, ascending."""
        return self.fills if self.nodata is None else tuple(sorted({self.nodata, *self.fills}))

    @property
    def form(self) -> tuple[int, int, int, str]:
        """The size and the type, which pages must share to make one array."""
        return self.height, self.width, self.channels, self.dtype

    @property
    def all_exact(self) -> Page:
        """The same page with every channel marked exact, so that no target or cut changes it."""
        return replace(self, exact=tuple(range(self.channels)), fills=(), ranges=())

    @property
    def deep(self) -> bool:
        """Whether samples have more than 8 bits."""
        return self.dtype not in ("bool", "uint8", "int8")

    @property
    def wide(self) -> bool:
        """Whether samples are floats or integers of 32 bits or more, which the wavelet cannot take whole."""
        return self.deep and self.dtype not in ("uint16", "int16")

    @property
    def coded(self) -> tuple[int, ...]:
        """The channels that go through the wavelet."""
        exact = set(self.exact)
        return tuple(channel for channel in range(self.channels) if channel not in exact)

    def whole_view(self, reduce: int = 0) -> View:
        """Give the view of all of the page, after so many halvings."""
        return View(0, 0, -(-self.height >> reduce), -(-self.width >> reduce), reduce)


class Picture(Protocol):
    """Pages that can be read piece by piece, any number of times."""

    @property
    def pages(self) -> Sequence[Page]: ...

    def rows(self, index: int, threads: int = 1) -> Iterator[Array]:
        """Yield a page from the top, as arrays of (rows, width, channels) in native byte order."""
        ...


@dataclass(frozen=True)
class View:
    """The part of a page that is decoded: a rectangle of the page after ``reduce`` halvings.

    Pixel (y, x) of the view lies at ((top + y) << reduce, (left + x) << reduce) in the page.
    """

    top: int
    left: int
    height: int
    width: int
    reduce: int = 0


@dataclass(frozen=True)
class Reinterpreted:
    """The samples of another Picture under new Page descriptions, such as with a no-data value."""

    picture: Picture
    pages: Sequence[Page]

    def rows(self, index: int, threads: int = 1) -> Iterator[Array]:
        return self.picture.rows(index, threads)


def no_progress(_pixels: int) -> None:
    """Do nothing, as the Progress of work that nobody watches."""


def spelt(values: Iterable[Number]) -> str:
    """List sample values as a user would type them."""
    return ", ".join(f"{value:.7g}" if isinstance(value, float) else str(value) for value in sorted(values))


def read_through(picture: Picture, threads: int = 1) -> None:
    """Read every sample of a picture and discard it, to find out whether that raises an error."""
    for index in range(len(picture.pages)):
        for _ in picture.rows(index, threads):
            pass


@dataclass(frozen=True)
class ArrayPicture:
    """A Picture whose pages are arrays in memory."""

    pages: Sequence[Page]
    arrays: Sequence[Array]
    """Each of (height, width, channels), in native byte order."""

    @classmethod
    def of(cls, array: Array) -> ArrayPicture:
        """Make a picture of one page from an array of two or three dimensions. Booleans are kept exactly."""
        array = array.reshape(*array.shape[:2], -1).astype(array.dtype.newbyteorder("="), copy=False)
        height, width, channels = array.shape
        exact = tuple(range(channels)) if array.dtype == bool else ()
        return cls([Page(height, width, channels, array.dtype.name, exact)], [array])

    def rows(self, index: int, threads: int = 1) -> Iterator[Array]:
        yield self.arrays[index]
