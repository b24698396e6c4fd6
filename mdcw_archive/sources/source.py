"""The source file that every format's reader takes, and the source image that it returns."""

from __future__ import annotations

import io
import logging
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, TYPE_CHECKING, BinaryIO, cast

from mdcw_archive.errors import LimitError, MdcwError, UnreadableImageError
from mdcw_archive.extent import Extent, Readable
from mdcw_archive.limits import ANY_SIZE, Limits, check_metadata
from mdcw_archive.picture import Array, Page
from mdcw_archive.source_formats import source_format
from mdcw_archive.sources.replay.compressor import Compressor

if TYPE_CHECKING:  # It loads NumPy, which a file that is no image does not need.
    from mdcw_archive.sources.raster import Raster

NOT_AN_IMAGE = "not an image"

# Without a handler, Python prints what these libraries log.
for _library in ("imagecodecs", "tifffile", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


class NotCodable(MdcwError):
    """A file is to be stored as it is. This is no failure."""

    @property
    def reason(self) -> str:
        """A short fixed phrase, by which a summary groups files."""
        return self.problem


class SourceFile(Readable):
    """A file that is to be packed, or its skeleton. It is read by position, from any thread."""

    def __init__(
        self,
        file: IO[bytes],
        holes: Sequence[tuple[int, int]] = (),
        *,
        limits: Limits = ANY_SIZE,
        scratch_folder: str | None = None,
    ) -> None:
        self.limits = limits
        self.path = name if isinstance(name := getattr(file, "name", None), str) else None
        """Where the file lies, if it is one on disk."""
        self.scratch_folder = scratch_folder
        """Where a compressed file may be expanded. None stands for the system's temporary folder."""
        self.holes = holes
        """If the file is a skeleton: the offset and length of each range that held rasters and reads as 0."""
        self._file = file
        self._lock = threading.Lock()
        self.size = file.seek(0, os.SEEK_END)

    def require(self, end: int) -> None:
        """Raise UnreadableImageError unless the file reaches an offset."""
        if end > self.size:
            raise UnreadableImageError(f"cut short ({self.size:,} of at least {end:,} bytes)")

    def read(self, offset: int, length: int) -> bytes:
        self.require(offset + length)
        with self._lock:
            self._file.seek(offset)
            data = self._file.read(length)
        if len(data) != length:
            raise UnreadableImageError("became shorter while it was read")
        return data

    def peek(self, offset: int, count: int) -> bytes:
        """Read up to ``count`` bytes."""
        return self.read(offset, min(count, self.size - offset))

    def carry(self, offset: int, end: int) -> bytes:
        """Read a range of bytes that is to be kept as metadata, unless it is over the limit for that."""
        self.require(end)
        check_metadata(end - offset)
        return self.read(offset, end - offset)

    def check_pages(self, pages: Sequence[Page]) -> None:
        """Refuse pages that are empty or over the limits, before anything is allocated for them."""
        if not all(page.height and page.width and page.channels for page in pages):
            raise UnreadableImageError("a page has no samples")
        self.limits.check_pages((1, page.height, page.width, page.channels) for page in pages)

    def stream(self) -> BinaryIO:
        """Return a file with a position of its own, for a library that wants one."""
        return as_file(Extent(self, [(0, self.size)]))


def as_file(extent: Extent) -> BinaryIO:
    """Return a seekable, read-only file object over an extent."""
    return cast(BinaryIO, _Cursor(extent))


class _Cursor(io.RawIOBase):
    def __init__(self, extent: Extent) -> None:
        self._extent = extent
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, len(self._extent))[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        """Unlike a real file, this makes no room for bytes that are not there, whatever a header claims."""
        data = self._extent.read(self._position, None if size < 0 else size)
        self._position += len(data)
        return data


@dataclass(frozen=True)
class Wrapper:
    """A compressed stream around most of a file, such as gzip. The rasters lie in its plain bytes."""

    compressor: str
    start: int
    """The offset of the stream. The bytes before it are the same in the file and in the inner one."""
    inner: SourceFile
    """The file with the stream expanded."""
    method: Compressor
    """The instance of the compressor that expanded it."""


@dataclass(frozen=True, kw_only=True)
class NativeArray:
    """An array as its format's usual reader gives it, and where its samples lie among a file's pages."""

    shape: tuple[int, ...]
    axes: str
    """A letter for each axis: X, Y, Z, T, C for channels, S for a pixel's samples, I or Q for any other."""
    order: tuple[int, ...] = ()
    """If not empty, the transposition that puts the axes in the order pages, rows, columns, channels."""
    first_page: int = 0
    element: str = ""
    """If set, a pixel's channels are the parts of one element: "complex", or a letter for each field."""
    name: str = ""


@dataclass(frozen=True)
class SourceImage:
    """The pages and the metadata of a source file. Samples are decoded only when ``rows`` asks for them."""

    format: str
    pages: Sequence[Page]
    metadata: bytes
    """Everything besides samples that ``restore`` needs; see formats/metadata.md."""
    memory: int
    """An estimate of the peak bytes that reading takes."""
    decode: Callable[[int, int], Iterator[Array]] = field(repr=False)
    rasters: Sequence[Raster] = ()
    """Where the samples lie. There are none if the file's bytes cannot be made again from its samples."""
    private: bool = False
    """Whether the file holds a maker's own structures, such as those of camera raw, which only its own bytes
    keep true."""
    wrapper: Wrapper | None = None
    convertible: bool = True
    """Whether the file holds nothing that its readers would miss in a file of another format."""
    arrays: Sequence[NativeArray] = ()
    """How the pages make up the arrays that the format's usual reader gives. The first is the main one."""

    @property
    def always_exact(self) -> bool:
        """Whether the file must come back bit for bit under any target, and is never cut."""
        return self.private or source_format(self.format).measurement

    def rows(self, index: int, threads: int = 1) -> Iterator[Array]:
        """Yield a page from the top, as contiguous arrays of (rows, width, channels) that the caller owns."""
        with decoder_errors(self.format):
            yield from self.decode(index, threads)


@contextmanager
def decoder_errors(format: str) -> Iterator[None]:
    """Turn the many exceptions with which libraries meet a malformed file into UnreadableImageError."""
    try:
        yield
    except MdcwError:
        raise
    except MemoryError as error:
        raise LimitError("too large for the memory that is free") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise UnreadableImageError(f"unreadable {format.upper()}: {cause}") from error
