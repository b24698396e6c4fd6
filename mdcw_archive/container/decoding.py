"""Decoding the picture of a container: whole pages in order, or any view of any page."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mdcw_archive.codec.analysis.quality import Digest
from mdcw_archive.codec.cache import Cache
from mdcw_archive.codec.dct.decoder import MosaicDecoder
from mdcw_archive.codec.decoder import Decoder
from mdcw_archive.container.header import Container
from mdcw_archive.container.jpeg import JpegPayload
from mdcw_archive.container.picture import PicturePayload, coded_picture, picture_of
from mdcw_archive.errors import DamagedError, UsageError
from mdcw_archive.picture import Array, Page, Progress, View, no_progress


def pages_of(container: Container) -> Sequence[Page]:
    """Give the pages that can be decoded from a container. Raises UsageError if there are none."""
    payload = container.header.payload
    if not isinstance(payload, JpegPayload):
        return picture_of(container).layout.pages
    if not payload.pages:
        raise UsageError("holds JPEG streams that are only parts of pictures; unpack restores it")
    return payload.pages


def has_channel_axis(container: Container, page: Page) -> bool:
    """Tell whether the array of a page has a third axis."""
    payload = container.header.payload
    return page.channels > 1 or (isinstance(payload, PicturePayload) and payload.channel_axis)


class ContainerPicture:
    """The Picture in a container, which is decoded as it is read.

    `rows` is for one reader who takes the pages in order. `select` and `read` are for any order and thread.
    """

    def __init__(
        self,
        container: Container,
        *,
        views: Sequence[View] | None = None,
        progress: Progress = no_progress,
        check: bool = True,
        cache: Cache | None = None,
    ) -> None:
        """Prepare to decode a container. ``views`` says what `rows` gives of each page, if not all of it.

        With ``check``, reading all rows of a lossless picture in order checks them against its digest.
        """
        payload, digest = container.header.payload, None
        self.pages: Sequence[Page] = pages_of(container)
        self._decoder: Decoder | MosaicDecoder
        if isinstance(payload, JpegPayload):
            self._decoder = MosaicDecoder(
                payload.mosaics, payload.places, payload.layers, container.stream, cache
            )
        else:
            self._decoder, digest = Decoder(coded_picture(container), cache), picture_of(container).digest
        self._views, self._progress = views, progress
        self._expected = digest if check and not views else None
        self._digest, self._next = Digest(), 0
        self._coming: Iterator[tuple[int, int, Array]] | None = None

    def _view_of(self, index: int) -> View:
        return self._views[index] if self._views else self.pages[index].whole_view()

    def rows(self, index: int, threads: int = 1) -> Iterator[Array]:
        """Yield a page from the top. Threads work ahead on the pages that follow it."""
        strips, self._coming = self._coming, None
        if index != self._next:
            strips = self._expected = None
        strips = strips or self._decoder.select(range(index, len(self.pages)), self._view_of, threads)
        self._next, left = -1, self._view_of(index).height
        while left:
            _, _, rows = next(strips)
            if self._expected:
                self._digest.update(rows)
            self._progress(rows.shape[0] * rows.shape[1])
            if not (left := left - len(rows)):
                self._next = index + 1
                self._coming = strips if self._next < len(self.pages) else None
            yield rows
        if self._expected and self._next == len(self.pages) and self._digest.value != self._expected:
            raise DamagedError("damaged (the decoded samples do not match their digest)")

    def select(self, pages: Iterable[int], view: View, threads: int = 1) -> Iterator[tuple[int, int, Array]]:
        """Yield one view of some pages, as strips of (page, first row, samples), which may be read-only."""
        return self._decoder.select(pages, lambda _: view, threads)

    def strips(self, index: int, view: View, threads: int = 1) -> Iterator[Array]:
        """Yield a view of one page from the top."""
        return (rows for _, _, rows in self.select([index], view, threads))

    def read(self, index: int, view: View | None = None, threads: int = 1) -> Array:
        """Decode a page, or a view of it, as one array of (height, width, channels)."""
        strips = self.strips(index, view, threads) if view else self.rows(index, threads)
        page, view = self.pages[index], view or self._view_of(index)
        pixels, top = np.empty((view.height, view.width, page.channels), page.dtype), 0
        for rows in strips:
            if len(rows) == view.height and rows.flags.c_contiguous and rows.flags.writeable:
                pixels = rows
            else:
                pixels[top : top + len(rows)] = rows
            top += len(rows)
        return pixels
