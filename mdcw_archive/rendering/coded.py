"""The pages of a coded picture or of coded JPEG streams, decoded from only as much as their size needs."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache

from mdcw_archive import sources
from mdcw_archive.codec.cache import Cache
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.header import Container
from mdcw_archive.container.picture import picture_of, shortened
from mdcw_archive.errors import NoPictureError, UnreadableImageError
from mdcw_archive.picture import Page
from mdcw_archive.rendering.pages import Level, halvings
from mdcw_archive.rendering.stored import outer_description
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.facts import Facts
from mdcw_archive.sources.jpeg.skeleton import Skeleton
from mdcw_archive.sources.source import SourceFile, as_file, decoder_errors

BITS = 3
"""A shown pixel gets at least this many bits of the stream, and at most this many more for each halving, as
bits then go to finer bands too. Deep samples get double, since a window enlarges their errors.
"""
SHARE = 8
"""Within those bounds, a picture with a hundredth of the pixels gets this many hundredths of the stream."""
LEAST_PREFIX = 1 << 15
MOST_HALVINGS = 3
"""A block's mean is its lowest frequency, so no smaller picture reads less."""


class CodedPages:
    """A PageReader."""

    def __init__(self, container: Container, cache: Cache, threads: int) -> None:
        self._container, self._payload, self._threads = container, picture_of(container), threads
        self.format = self._payload.format
        self.pages: Sequence[Page] = self._payload.layout.pages
        self._stacks = [stack for stack in self._payload.layout.stacks for _ in range(stack.count)]

        @lru_cache(maxsize=8)
        def prefix(length: int | None) -> ContainerPicture:
            return ContainerPicture(
                container if length is None else shortened(container, length), cache=cache
            )

        self._prefix = prefix

    @cached_property
    def _metadata(self) -> bytes:
        return sources.container_metadata(self._container)

    @cached_property
    def facts(self) -> Facts:
        return sources.container_facts(self._container)

    def describe(self, page: int) -> Description:
        return sources.describe(self.format, self._metadata, self.pages, page)

    def level(self, page: int, scale: float) -> Level:
        """Choose the level and the prefix for a scale.

        Masks and palettes are only thinned out by the decoder, so they are read at their full size.
        """
        stack = self._stacks[page]
        picture = self._prefix(self._length(stack.page, scale))
        reduce = halvings(scale, stack.levels) if stack.channels and stack.full_page == stack.page else 0
        return Level(
            strips=lambda view: picture.strips(page, view, self._threads), reduce=reduce, centred=False
        )

    def _length(self, page: Page, scale: float) -> int | None:
        """Give how much of the stream a scale needs, or None for all. Tiles of nearly one scale share it."""
        share = 2 ** (round(2 * math.log2(scale) * 2) / 2)
        whole = self._payload.curve.length
        least = BITS * self._payload.layout.pixels * share * (1 + page.deep) * max(page.channels // 3, 1) / 8
        length = min(max(SHARE * share * whole, least), least * (1 - math.log2(share) / 2))
        length = max(int(length), LEAST_PREFIX)
        return length if share < 0.5 and length < whole else None


class JpegPages:
    """A PageReader."""

    def __init__(self, container: Container, cache: Cache, threads: int) -> None:
        self._skeleton, self._threads = Skeleton(container), threads
        self.format, self.pages = self._skeleton.payload.format, self._skeleton.payload.pages
        if not self.pages:
            raise NoPictureError("its JPEG streams are only parts of pictures")
        self._picture = ContainerPicture(container, cache=cache)
        self._description = lru_cache(maxsize=8)(self._read_description)

    @cached_property
    def _file(self) -> SourceFile:
        return SourceFile(as_file(self._skeleton.file))

    @cached_property
    def facts(self) -> Facts:
        return sources.file_facts("dicom", self._file) if self.format == "dicom" else Facts()

    def describe(self, page: int) -> Description:
        return self._description(page)

    def _read_description(self, page: int) -> Description:
        """Read what a page's samples mean.

        What the file around a stream says overrides the stream's own markers.
        """
        description = self._skeleton.describe(page)
        if self.format not in ("jpeg", "pdf"):
            with suppress(UnreadableImageError), decoder_errors(self.format):
                return outer_description(self._file, description)
        return description

    def level(self, page: int, scale: float) -> Level:
        """Choose the level for a scale.

        Leaving out the high frequencies does not alias, so no finer level is needed.
        """
        reduce = halvings(scale / 2, MOST_HALVINGS)
        return Level(strips=lambda view: self._picture.strips(page, view, self._threads), reduce=reduce)
