"""The argument of every format's writer, and its check of the metadata."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

from mdcw_archive.errors import DamagedError
from mdcw_archive.picture import Array, Page, View


@dataclass(frozen=True)
class Output:
    """A file to write, and the samples that go into it."""

    file: BinaryIO
    pages: Sequence[Page]
    views: Sequence[View]
    rows: Callable[[int], Iterator[Array]]
    threads: int

    def is_whole(self, index: int) -> bool:
        """Tell whether a page is written whole, and not cropped or reduced."""
        return self.views[index] == self.pages[index].whole_view()


def expect(condition: object, what: str) -> None:
    """Raise DamagedError, naming ``what`` in the metadata is wrong, unless a condition holds."""
    if not condition:
        raise DamagedError(f"the metadata is damaged: wrong {what}")
