"""What a reader wants of a container: a rate, a reduced size or a region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mdcw_archive.container.cutting import CutSizes, budget_of, cut, cut_target
from mdcw_archive.container.header import Container, check_positive
from mdcw_archive.container.jpeg import JpegPayload
from mdcw_archive.container.picture import PicturePayload
from mdcw_archive.container.reading import ContainerFile, Salvage
from mdcw_archive.errors import UsageError
from mdcw_archive.limits import check_count
from mdcw_archive.picture import Page, View

MAX_REDUCE = 30
_LEAST_IN_REGION = {"X": 0, "Y": 0, "width": 1, "height": 1}
PARTIAL = "--partial (in Python, partial=True)"


@dataclass(frozen=True)
class Selection:
    """A reader's choice of rate, size and region, and whether a damaged container may be salvaged."""

    bpp: float | None = None
    reduce: int = 0
    """How many times the picture is halved in size."""
    region: tuple[int, int, int, int] | None = None
    """X, Y, width and height in the pixels of the first page, before any reduction."""
    partial: bool = False
    frame: tuple[int, int] | None = None
    """The height and width of the picture that the region lies in, if that is not the first page."""

    def __post_init__(self) -> None:
        check_positive("bpp", self.bpp)
        check_count("reduce", self.reduce, 0)
        if self.reduce > MAX_REDUCE:
            raise UsageError(f"reduce must be at most {MAX_REDUCE}, not {self.reduce}")
        if self.region is not None:
            if not isinstance(self.region, Sequence) or len(self.region) != 4:
                raise UsageError(f"a region is X, Y, width and height, not {self.region!r}")
            for (name, least), value in zip(_LEAST_IN_REGION.items(), self.region, strict=True):
                check_count(f"the region's {name}", value, least)

    def read(self, opened: ContainerFile) -> Salvage:
        """Give the container cut to the rate, with all the bytes that this needs checked.

        Even one that `truncate` never cuts is cut here, since nothing is written back to it.
        """
        length = self._length(opened)
        salvage = opened.salvage(length) if self.partial else Salvage(opened.checked(length, PARTIAL))
        return Salvage(cut(salvage.container, length, cut_target(self.bpp)), salvage.fault)

    def lazily(self, opened: ContainerFile) -> Container:
        """Give the container cut to the rate, whose bytes are read and checked only as they are needed.

        What can be salvaged is not known until all has been checked, so ``partial`` reads it at once.
        """
        if self.partial:
            return self.read(opened).container
        if fault := opened.length_fault():
            raise type(fault)(f"{fault}; use {PARTIAL} to decode what is there")
        return cut(opened.lazy(), self._length(opened), cut_target(self.bpp))

    def _length(self, opened: ContainerFile) -> int | None:
        """Give how much of the stream the rate takes, or None for all."""
        payload = opened.header.payload
        if self.bpp is not None and isinstance(payload, JpegPayload):
            return max(budget_of(self.bpp, payload.pixels) - opened.stream_offset, payload.preview_length)
        if self.bpp is None or not (isinstance(payload, PicturePayload) and payload.progressive):
            return None
        return CutSizes.of(opened.lazy(), opened.size).length_for(cut_target(self.bpp))

    def view(self, page: Page) -> View:
        """Give the view of a page that is read by itself, so that the region is in its own pixels."""
        return (self.views([page]) or [page.whole_view()])[0]

    def views(self, pages: Sequence[Page]) -> list[View] | None:
        """Give the view of each page, or None if the pages are wanted whole."""
        if not self.reduce and self.region is None:
            return None
        first = replace(pages[0], height=self.frame[0], width=self.frame[1]) if self.frame else pages[0]
        if self.region and (self.region[0] >= first.width or self.region[1] >= first.height):
            raise UsageError(f"the region lies outside the picture of {first.width} x {first.height} pixels")
        return [self._view(page, first) for page in pages]

    def _view(self, page: Page, first: Page) -> View:
        """Give the view of one page. In one of another size, as in a pyramid, the region scales with it."""
        x, y, width, height = map(int, self.region or (0, 0, first.width, first.height))
        top, bottom = self._span(y, height, first.height, page.height)
        left, right = self._span(x, width, first.width, page.width)
        return View(top, left, bottom - top, right - left, int(self.reduce))

    def _span(self, start: int, size: int, whole: int, length: int) -> tuple[int, int]:
        scale = whole << int(self.reduce)
        return start * length // scale, -(-min(start + size, whole) * length // scale)
