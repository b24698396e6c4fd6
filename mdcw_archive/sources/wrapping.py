"""Opening a file whose rasters lie inside compressed streams: one around most of it, or many within it."""

import tempfile
import weakref
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

from mdcw_archive.extent import IN_MEMORY, Extent
from mdcw_archive.limits import MAX_WRAPPED
from mdcw_archive.source_formats import HEAD_BYTES
from mdcw_archive.sources.replay.compressor import NO_SHAPE, Compressor, NotReplayable, compressor
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage, Wrapper

if TYPE_CHECKING:
    from mdcw_archive.sources.replay.embedded import EmbeddedStream

_GZIP = b"\x1f\x8b\x08"
_GLANCE = 1 << 17
"""How much of a gzip file is read to see what it holds: its longest header, and some data."""


Locate = Callable[[int], int]
"""Turns an offset in a file into the offset of the same place once its streams are expanded."""


def gzipped_head(source: SourceFile) -> bytes:
    """Return the first plain bytes of a gzip file, or none if it is something else."""
    if source.peek(0, len(_GZIP)) != _GZIP:
        return b""
    try:
        return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(source.peek(0, _GLANCE), HEAD_BYTES)
    except zlib.error:
        return b""


def unwrapped(
    source: SourceFile,
    name: str,
    start: int,
    read: Callable[[SourceFile], SourceImage],
    *,
    method: Compressor | None = None,
) -> SourceImage:
    """Decompress a file from ``start`` on into a temporary file, and open that with ``read``."""
    method = method or compressor(name)
    with ExitStack() as cleanup:
        file = cleanup.enter_context(tempfile.SpooledTemporaryFile(IN_MEMORY, dir=source.scratch_folder))
        file.writelines(Extent(source, [(0, start)]).chunks())
        try:
            for chunk in method.expand(Extent(source, [(start, source.size - start)]), NO_SHAPE):
                file.write(chunk)
                if file.tell() > MAX_WRAPPED:
                    raise NotCodable("too large when expanded")
        except NotReplayable as error:
            raise NotCodable("malformed compressed data") from error
        inner = SourceFile(file, limits=source.limits, scratch_folder=source.scratch_folder)
        image = read(inner)
        if image.wrapper:
            raise NotCodable("compressed twice")
        weakref.finalize(inner, cleanup.pop_all().close)
    return replace(
        image, wrapper=Wrapper(name, start, inner, method), memory=image.memory + min(inner.size, IN_MEMORY)
    )


def with_streams_expanded(
    source: SourceFile, streams: "Sequence[EmbeddedStream]", read: Callable[[SourceFile, Locate], SourceImage]
) -> SourceImage:
    """Expand any streams within a file where they lie, and open the result with ``read``."""
    from mdcw_archive.sources.replay.embedded import Embedded  # It loads NumPy.

    method = Embedded(streams)
    if not streams:
        return read(source, method.plain_offset)
    if method.plain_offset(source.size) > MAX_WRAPPED:
        raise NotCodable("too large when expanded")
    return unwrapped(source, "embedded", 0, lambda inner: read(inner, method.plain_offset), method=method)
