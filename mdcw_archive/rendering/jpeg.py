"""The pages of coded JPEG streams, decoded from only the frequencies that their size needs."""

from contextlib import suppress
from functools import cached_property, lru_cache

from mdcw_archive import sources
from mdcw_archive.codec.cache import Cache
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.header import Container
from mdcw_archive.errors import NoPictureError, UnreadableImageError
from mdcw_archive.rendering.pages import Level, halvings
from mdcw_archive.rendering.stored import outer_description
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.facts import Facts
from mdcw_archive.sources.jpeg.skeleton import Skeleton
from mdcw_archive.sources.source import SourceFile, as_file, decoder_errors

MOST_HALVINGS = 3
"""A block's mean is its lowest frequency, so no smaller picture reads less."""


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
