"""Recognising a file's format, and what the module of each format offers.

A format's row in ``source_formats`` says which of the protocols its module meets.
"""

import importlib
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import BinaryIO, Protocol, cast, runtime_checkable

from mdcw_archive.errors import DamagedError, LimitError, UnreadableImageError
from mdcw_archive.limits import MAX_TEXT_HEADER, Limits, check_metadata
from mdcw_archive.picture import Page
from mdcw_archive.source_formats import (
    HEAD_BYTES,
    SOURCE_FORMATS,
    SourceFormat,
    source_format,
    uncoded_format,
)
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.facts import Facts
from mdcw_archive.sources.output import Output
from mdcw_archive.sources.source import NOT_AN_IMAGE, NotCodable, SourceFile, SourceImage, decoder_errors
from mdcw_archive.sources.wrapping import gzipped_head, unwrapped
from mdcw_archive.system import plain_file

_BARE_ENDINGS = ("", ".bil", ".bin", ".bip", ".bsq", ".cube", ".dat", ".img", ".raw", ".zraw")
"""The usual endings of a file of samples whose header lies beside it."""


@runtime_checkable
class Reader(Protocol):
    """The module of any format."""

    def read(self, source: SourceFile) -> SourceImage:
        """Read a file's structure and say where its rasters lie, without decoding them.

        Raises NotCodable if the file is to be stored: with NOT_AN_IMAGE if it is of another format.
        """
        ...


@runtime_checkable
class Describer(Protocol):
    """The module of any format but a measurement format. Those all share the one in ``measurement``."""

    def describe(self, metadata: bytes, pages: Sequence[Page], index: int) -> Description:
        """Return a page's `Description`: its colour model, palette, profile and the like."""
        ...


@runtime_checkable
class SkeletonReader(Protocol):
    """The module of a format whose ``read`` cannot take a skeleton, in which the rasters read as zeros."""

    def read_metadata(self, source: SourceFile) -> bytes:
        """Return what ``SourceImage.metadata`` is for the whole file."""
        ...


class DetachedReader(Protocol):
    """The module of a format whose header may be a file of its own."""

    def read_detached(self, header: bytes, source: SourceFile) -> SourceImage:
        """Read a file of bare samples. Raises NotCodable with NOT_AN_IMAGE if the header is not about it."""
        ...


@runtime_checkable
class FactsReader(Protocol):
    """The module of a format whose header says more of its picture than a Description holds."""

    def read_facts(self, source: SourceFile) -> Facts:
        """Read the facts of a file, or of its skeleton."""
        ...


@runtime_checkable
class Writer(Protocol):
    """The module of a format that can be written anew."""

    def write(self, output: Output, metadata: bytes) -> list[str]:
        """Write a file anew, and return notices for the user."""
        ...


@runtime_checkable
class Attesting(Protocol):
    """The module of a format whose files may hold a signature, or other data that depends on the samples."""

    def disclaim(self, metadata: bytes, pages: Sequence[Page]) -> tuple[bytes, list[str]]:
        """Return the metadata without what changed samples would make false, and a notice for each loss."""
        ...


@runtime_checkable
class Composer(Protocol):
    """The module of a format to which others can be converted."""

    def compose(self, pages: Sequence[Page], descriptions: Sequence[Description]) -> bytes:
        """Make the metadata of a file of these pages. Raises UsageError if the format cannot hold them."""
        ...


def open_image(file: BinaryIO, limits: Limits, scratch_folder: str | None = None) -> SourceImage:
    """Read the structure of a seekable file, which must stay open while the result is used.

    Raises NotCodable, UnreadableImageError or LimitError; so may ``SourceImage.rows``.
    """
    with decoder_errors("file"):
        source = SourceFile(file, limits=limits, scratch_folder=scratch_folder)
        head, inner_head = source.peek(0, HEAD_BYTES), gzipped_head(source)
    if image := _described_beside(source):
        return image
    candidates = [each for each in SOURCE_FORMATS if each.matches(head)]
    # A measurement file may start with any bytes, such as a DICOM's preamble or an MRC's width.
    if (name := uncoded_format(head)) and not any(each.measurement for each in candidates):
        raise NotCodable(name)
    if inner := [each for each in SOURCE_FORMATS if each.measurement and each.matches(inner_head)]:
        return unwrapped(source, "gzip", 0, lambda expanded: _first_fit(inner, expanded))
    return _first_fit(candidates, source)


def headers_beside(path: str) -> dict[str, SourceFormat]:
    """Give the paths at which a file of bare samples may have its header, with the format of each.

    The search goes from the samples to the header, so no name in a header ever leads to another file.
    """
    stem, ending = os.path.splitext(path.removesuffix(".gz"))
    formats = SOURCE_FORMATS if path and ending.lower() in _BARE_ENDINGS else ()
    return {start + suffix: each for each in formats for start in (path, stem) for suffix in each.headers}


def _described_beside(source: SourceFile) -> SourceImage | None:
    """Open a file of bare samples by a header in the same folder."""
    for path, format in headers_beside(source.path or "").items():
        if os.path.isfile(path) and not os.path.islink(path):
            with suppress(OSError), plain_file(path) as file:
                read = partial(
                    cast(DetachedReader, reader(format.name)).read_detached, file.read(MAX_TEXT_HEADER)
                )
                if image := _read_as(format, read, source):
                    return image
    return None


def _first_fit(candidates: Sequence[SourceFormat], source: SourceFile) -> SourceImage:
    """Read a file as the first of some formats that takes it."""
    for format in candidates:
        if image := _read_as(format, reader(format.name).read, source):
            return image
    raise NotCodable(NOT_AN_IMAGE)


def _read_as(
    format: SourceFormat, read: Callable[[SourceFile], SourceImage], source: SourceFile
) -> SourceImage | None:
    """Return None if a file is of another format. A malformed measurement file is stored, without failure."""
    try:
        with decoder_errors(format.name):
            image = read(source)
        check_metadata(len(image.metadata))
        return image
    except NotCodable as error:
        if error.reason != NOT_AN_IMAGE:
            raise
        return None
    except (UnreadableImageError, LimitError) as error:
        if not format.measurement:
            raise
        is_large = isinstance(error, LimitError)
        raise NotCodable("over a limit" if is_large else "header does not fit the file") from error


def metadata_of(format: str, source: SourceFile) -> bytes:
    """Return a file's ``SourceImage.metadata``, from the file or from its skeleton, without decoding samples.

    A skeleton comes from a container, so one that cannot be read raises DamagedError.
    """
    if source_format(format).listed:
        return b""
    module = reader(format)
    try:
        with decoder_errors(format):
            if isinstance(module, SkeletonReader):
                return module.read_metadata(source)
            return module.read(source).metadata
    except (NotCodable, UnreadableImageError, LimitError) as error:
        raise DamagedError(f"the skeleton is damaged: {error}") from error


def file_facts(format: str, source: SourceFile) -> Facts:
    """Read the facts in the header of a file or its skeleton. A malformed header has none."""
    module = reader(format)
    with suppress(NotCodable, UnreadableImageError, LimitError), decoder_errors(format):
        return module.read_facts(source) if isinstance(module, FactsReader) else Facts()
    return Facts()


def reader(format: str) -> Reader:
    """Load the module of a format, when a file of it is first met."""
    return cast(Reader, importlib.import_module(f"{__package__}.{source_format(format).name}"))


def composer(format: str) -> Composer:
    """Load the module of a format that others are converted to."""
    return cast(Composer, reader(format))
