"""Opening a file whose rasters lie inside one compressed stream: gzip, or DICOM's deflated data set."""

import tempfile
import weakref
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from mdcw_archive.extent import IN_MEMORY, Extent
from mdcw_archive.limits import MAX_WRAPPED
from mdcw_archive.source_formats import HEAD_BYTES
from mdcw_archive.sources.replay.compressor import NO_SHAPE, NotReplayable, compressor
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage, Wrapper

_GZIP = b"\x1f\x8b\x08"
_GLANCE = 1 << 17
"""How much of a gzip file is read to see what it holds: its longest header, and some data."""


def gzipped_head(source: SourceFile) -> bytes:
    """Return the first plain bytes of a gzip file, or none if it is something else."""
    if source.peek(0, len(_GZIP)) != _GZIP:
        return b""
    try:
        return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(source.peek(0, _GLANCE), HEAD_BYTES)
    except zlib.error:
        return b""


def unwrapped(
    source: SourceFile, name: str, start: int, read: Callable[[SourceFile], SourceImage]
) -> SourceImage:
    """Decompress a file from ``start`` on into a temporary file, and open that with ``read``."""
    with ExitStack() as cleanup:
        file = cleanup.enter_context(tempfile.SpooledTemporaryFile(IN_MEMORY, dir=source.scratch_folder))
        file.writelines(Extent(source, [(0, start)]).chunks())
        try:
            for chunk in compressor(name).expand(Extent(source, [(start, source.size - start)]), NO_SHAPE):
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
        image, wrapper=Wrapper(name, start, inner), memory=image.memory + min(inner.size, IN_MEMORY)
    )
