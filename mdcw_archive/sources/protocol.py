"""What the module of a source format offers. Its row in ``source_formats`` says which of these it meets."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from mdcw_archive.picture import Page
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.output import Output
from mdcw_archive.sources.source import Image, Source


@runtime_checkable
class Reader(Protocol):
    """The module of any format."""

    def read(self, source: Source) -> Image:
        """Read a file's structure and say where its rasters lie, without decoding them.

        Raises NotCodable if the file is to be stored: with NOT_AN_IMAGE if it is of another format.
        """
        ...

    def describe(self, metadata: bytes, pages: Sequence[Page], index: int) -> Description:
        """Say what the samples of one page mean."""
        ...


@runtime_checkable
class SkeletonReader(Protocol):
    """A module whose ``read`` cannot be trusted with a skeleton, in which the rasters read as zeros."""

    def read_metadata(self, source: Source) -> bytes:
        """Return what ``Image.metadata`` is for the whole file."""
        ...


@runtime_checkable
class Writer(Protocol):
    """The module of a format whose row is ``written``."""

    def write(self, output: Output, metadata: bytes) -> list[str]:
        """Write a file anew, and return notices for the user."""
        ...


@runtime_checkable
class Attesting(Protocol):
    """The module of a format whose files may hold a signature, or other data that hangs on their samples."""

    def disclaim(self, metadata: bytes, pages: Sequence[Page]) -> tuple[bytes, list[str]]:
        """Return the metadata without what other samples make false, and a notice for each such thing."""
        ...


@runtime_checkable
class Composer(Protocol):
    """The module of a format whose row has a ``suffix``."""

    def compose(self, pages: Sequence[Page], descriptions: Sequence[Description]) -> bytes:
        """Make the metadata of a file of these pages. Raises UsageError if the format cannot hold them."""
        ...
