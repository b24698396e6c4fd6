"""What the renderer asks of a container, whether its picture is coded or lies in a stored file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from mdcw_archive.picture import Array, Page, View
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.facts import Facts


@dataclass(frozen=True, kw_only=True)
class Level:
    """A page after some halvings, as a decoder gives it."""

    strips: Callable[[View], Iterator[Array]]
    """Yields a rectangle of this level from the top, as arrays of (rows, width, channels)."""
    reduce: int = 0
    centred: bool = True
    """A sample lies in the middle of its block of pixels. A wavelet's lies on the block's first pixel."""


class PageReader(Protocol):
    """The pages of one container, with their meaning. Threads may share it."""

    @property
    def format(self) -> str: ...

    @property
    def pages(self) -> Sequence[Page]: ...

    @property
    def facts(self) -> Facts:
        """What the file says of all its pages, apart from their descriptions."""

    def describe(self, page: int) -> Description: ...

    def level(self, page: int, scale: float) -> Level:
        """Give the cheapest level that makes a sharp picture at this share of the page's width."""


def halvings(scale: float, most: int) -> int:
    """Count the halvings that leave a level twice as fine as a scale. Its aliasing is then filtered out."""
    return min(max(int(1.01 / scale).bit_length() - 2, 0), most)
