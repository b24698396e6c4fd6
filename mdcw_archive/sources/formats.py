"""Recognise a format by content, and load its module."""

import importlib
import re
from collections.abc import Sequence
from typing import BinaryIO, cast

from mdcw_archive.errors import DamagedError, LimitError, UnreadableImageError
from mdcw_archive.limits import Limits, check_metadata
from mdcw_archive.source_formats import HEAD_BYTES, SOURCE_FORMATS, SourceFormat, source_format
from mdcw_archive.sources.protocol import Composer, Reader, SkeletonReader, Writer
from mdcw_archive.sources.source import NOT_AN_IMAGE, Image, NotCodable, Source, reading
from mdcw_archive.sources.wrapping import gzipped_head, unwrapped

_ALWAYS_STORED = {
    "camera raw": re.compile(
        rb"II\*\0.{4}CR\x02|IIR[OS]\x08\0|MMOR\0\0|IIU\0|FUJIFILMCCD-RAW|.{4}ftypcrx |II.{4}HEAPCCDR",
        re.DOTALL,
    ),
    "GIF": re.compile(rb"GIF8[79]a"),
    "HEIF, AVIF or JPEG XL": re.compile(rb".{4}ftyp(?:hei[cx]|mif1|avi[fs])|\0\0\0\x0cJXL ", re.DOTALL),
}


def open_image(file: BinaryIO, limits: Limits, scratch_folder: str | None = None) -> Image:
    """Read the structure of a seekable file, which must stay open while the result is used.

    Raises NotCodable, UnreadableImageError or LimitError; so may ``Image.rows``.
    """
    with reading("file"):
        source = Source(file, limits=limits, scratch_folder=scratch_folder)
        head, inner_head = source.peek(0, HEAD_BYTES), gzipped_head(source)
    for reason, signature in _ALWAYS_STORED.items():
        if signature.match(head):
            raise NotCodable(reason)
    if inner := [each for each in SOURCE_FORMATS if each.measurement and each.matches(inner_head)]:
        return unwrapped(source, "gzip", 0, lambda expanded: _first_fit(inner, expanded))
    return _first_fit([each for each in SOURCE_FORMATS if each.matches(head)], source)


def _first_fit(candidates: Sequence[SourceFormat], source: Source) -> Image:
    for format in candidates:
        module = reader(format.name)
        try:
            with reading(format.name):
                image = module.read(source)
            check_metadata(len(image.metadata))
            return image
        except NotCodable as error:
            if error.reason != NOT_AN_IMAGE:
                raise
        except (UnreadableImageError, LimitError) as error:
            if not format.measurement:
                raise
            is_large = isinstance(error, LimitError)
            raise NotCodable("over a limit" if is_large else "header does not fit the file") from error
    raise NotCodable(NOT_AN_IMAGE)


def metadata_of(format: str, source: Source) -> bytes:
    """Return a file's ``Image.metadata``, from the file or from its skeleton, without decoding samples.

    A skeleton comes from a container, so one that cannot be read raises DamagedError.
    """
    module = reader(format)
    try:
        with reading(format):
            if isinstance(module, SkeletonReader):
                return module.read_metadata(source)
            return module.read(source).metadata
    except (NotCodable, UnreadableImageError, LimitError) as error:
        raise DamagedError(f"the skeleton is damaged: {error}") from error


def reader(format: str) -> Reader:
    """Load the module of a format, when a file of it is first met."""
    return cast(Reader, importlib.import_module(f"{__package__}.{source_format(format).name}"))


def writer(format: str) -> Writer:
    """Load the module of a format that is written."""
    return cast(Writer, reader(format))


def composer(format: str) -> Composer:
    """Load the module of a format that others are converted to."""
    return cast(Composer, reader(format))
