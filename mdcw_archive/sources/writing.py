"""Writing pages as a new file, in their source's format or another, with the metadata that is still true."""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import BinaryIO, cast

from mdcw_archive.compression import inflate
from mdcw_archive.container.header import METADATA, SKELETON, Container
from mdcw_archive.container.picture import picture_of
from mdcw_archive.errors import DamagedError, MdcwError, UsageError
from mdcw_archive.limits import MAX_METADATA
from mdcw_archive.picture import Array, Page, View
from mdcw_archive.source_formats import ARRAY, SOURCE_FORMATS, source_format
from mdcw_archive.sources.description import Description, describe_array
from mdcw_archive.sources.facts import Facts
from mdcw_archive.sources.formats import (
    Attesting,
    Describer,
    FactsReader,
    Writer,
    composer,
    file_facts,
    metadata_of,
    reader,
)
from mdcw_archive.sources.output import Output, expect
from mdcw_archive.sources.skeleton.part import Skeleton

_SUFFIXES = {each.name: each.suffix for each in SOURCE_FORMATS if each.suffix}


@dataclass(frozen=True)
class _Target:
    """The format and the metadata of a file that is to be written, and how it differs from the source."""

    format: str
    metadata: bytes
    invert: int | None = None
    """If set, each sample is subtracted from this, because PNG has no grey in which 0 is white."""
    notices: tuple[str, ...] = ()


def container_metadata(container: Container) -> bytes:
    """Give the metadata of a coded picture's source, which lies in a part of its own or in the skeleton."""
    if METADATA in container.parts:
        return inflate(container.parts[METADATA].read(), MAX_METADATA)
    if SKELETON not in container.parts:
        return b""
    with Skeleton(container.parts[SKELETON]).as_source() as source:
        return metadata_of(picture_of(container).format, source)


def listed_facts(metadata: bytes) -> Facts:
    """Give the facts that the metadata of a listed format holds."""
    from mdcw_archive.sources.measurement import read_listing  # It loads NumPy.

    with _untrusted():
        return read_listing(metadata)[1]


def container_facts(container: Container) -> Facts:
    """Give the facts in the header of a coded picture's source, which lies in the skeleton."""
    format = picture_of(container).format
    if format != ARRAY and source_format(format).listed:
        return listed_facts(container_metadata(container))
    if SKELETON not in container.parts or not isinstance(reader(format), FactsReader):
        return Facts()
    with Skeleton(container.parts[SKELETON]).as_source() as source:
        return file_facts(format, source)


def describe(format: str, metadata: bytes, pages: Sequence[Page], index: int) -> Description:
    """Say what the samples of one page mean, from its source's format and metadata."""
    if format == ARRAY:
        expect(not metadata, "size for an array")
        return describe_array(pages[index])
    from mdcw_archive.sources import measurement  # It loads NumPy.

    module = cast(Describer, measurement if source_format(format).measurement else reader(format))
    with _untrusted():
        description = module.describe(metadata, pages, index)
    expect(description.channels <= pages[index].channels, "number of channels")
    return description


def disclaimed(format: str, metadata: bytes, pages: Sequence[Page]) -> tuple[bytes, list[str]]:
    """Take out of a file's metadata what is true only of its original samples, with a notice for each."""
    module = None if format == ARRAY else reader(format)
    if not isinstance(module, Attesting):
        return metadata, []
    with _untrusted():
        true, notices = module.disclaim(metadata, pages)
    return true if notices else metadata, notices


def metadata_for(pages: Sequence[Page], descriptions: Sequence[Description]) -> tuple[str, bytes]:
    """Choose PNG if it can hold some described pages and else TIFF, and make metadata of that format."""
    if len(pages) != len(descriptions) or any(
        description.channels > page.channels for page, description in zip(pages, descriptions, strict=True)
    ):
        raise UsageError("the descriptions do not fit the pages")
    try:
        return "png", composer("png").compose(pages, descriptions)
    except UsageError:
        return "tiff", composer("tiff").compose(pages, descriptions)


def page_metadata(format: str, metadata: bytes, pages: Sequence[Page], index: int) -> tuple[bytes, list[str]]:
    """Make the metadata of a TIFF that holds one page of a file, with a notice of what is left out."""
    # A description, such as ImageJ's or OME's, may speak of the other pages.
    description = replace(describe(format, metadata, pages, index), comment=b"")
    with _untrusted():
        composed = composer("tiff").compose([pages[index]], [description])
    return composed, ["of the metadata, one page keeps only ICC, EXIF, XMP and resolution"]


def output_suffix(format: str, metadata: bytes, pages: Sequence[Page], convert: str | None) -> str:
    """Give what is appended to the source's name. Raises UsageError if ``convert`` cannot hold the pages."""
    target = _choose(format, metadata, pages, convert)
    return "" if target.format == format else _SUFFIXES[target.format]


def restore(
    out: BinaryIO,
    format: str,
    metadata: bytes,
    pages: Sequence[Page],
    rows: Callable[[int], Iterator[Array]],
    *,
    convert: str | None = None,
    views: Sequence[View] | None = None,
    threads: int = 1,
) -> list[str]:
    """Write a file into the empty, seekable ``out``, and return notices for the user.

    ``rows`` is called once for each page, in order, and yields the size of that page's view.
    """
    target = _choose(format, metadata, pages, convert)

    def target_rows(index: int) -> Iterator[Array]:
        for chunk in rows(index):
            yield chunk if target.invert is None else target.invert - chunk

    output = Output(out, pages, views or [page.whole_view() for page in pages], target_rows, threads)
    with _untrusted():
        notices = cast(Writer, reader(target.format)).write(output, target.metadata)
    return list(dict.fromkeys([*target.notices, *notices]))


def _choose(format: str, metadata: bytes, pages: Sequence[Page], convert: str | None) -> _Target:
    if convert is not None and convert not in _SUFFIXES:
        raise UsageError(f"cannot convert to {convert!r}; choose {' or '.join(sorted(_SUFFIXES))}")
    expect(pages, "number of pages")
    written = format != ARRAY and source_format(format).written
    if written and convert in (None, format):
        return _Target(format, metadata)
    descriptions = [describe(format, metadata, pages, index) for index in range(len(pages))]
    with _untrusted():
        if convert is None:
            return _Target(*metadata_for(pages, descriptions))
        if convert == "png":
            target = _to_png(pages, descriptions)
        else:
            target = _Target(convert, composer(convert).compose(pages, descriptions))
    if written:
        notice = f"of the {format.upper()} metadata, only ICC, EXIF, XMP and resolution are converted"
        return replace(target, notices=(*target.notices, notice))
    return target


def _to_png(pages: Sequence[Page], descriptions: Sequence[Description]) -> _Target:
    """Prepare a PNG on request, even of greys and depths for which PNG has no exact equivalent."""
    from mdcw_archive.sources import png

    page, description = pages[0], descriptions[0]
    invert = None
    notices = []
    full = {"bool": 1, "uint8": 255, "uint16": 65535}.get(page.dtype)
    if description.colour == "inverted grey" and page.channels == 1 and full:
        invert = description.maximum or full
        description = replace(description, colour="grey")
        notices.append("samples are inverted, because 0 is black in PNG")
    if png.depth_of(page, description) is None:
        notices.append(f"samples keep their values, up to {description.maximum}, so the PNG looks darker")
        description = replace(description, maximum=None)
    return _Target("png", png.compose(pages, [description, *descriptions[1:]]), invert, tuple(notices))


@contextmanager
def _untrusted() -> Iterator[None]:
    """Turn the errors of parsing or building a container's metadata into DamagedError."""
    from construct import ConstructError

    try:
        yield
    except (MdcwError, OSError):
        raise
    except (ConstructError, struct.error, ArithmeticError, LookupError, ValueError) as error:
        raise DamagedError("the metadata is damaged: it cannot be parsed") from error
