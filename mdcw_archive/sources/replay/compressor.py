"""What it takes to replay the streams of a compressor, and the table of those that are replayed."""

import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from mdcw_archive.errors import DamagedError, MdcwError
from mdcw_archive.extent import Extent
from mdcw_archive.limits import MAX_WHOLE_STREAM

_CLASSES = {
    "zlib": "deflate:Zlib",
    "lzw": "tiff_codes:Lzw",
    "packbits": "tiff_codes:PackBits",
    "group4": "tiff_codes:Group4",
    "png": "png:Png",
    "png_adam7": "png:InterlacedPng",
    "gzip": "gzip:Gzip",
    "deflate": "deflate:Deflate",
    "embedded": "embedded:Embedded",
    "lossless_jpeg": "lossless_jpeg:LosslessJpeg",
    "dicom_rle": "dicom_rle:DicomRle",
}
"""Each compressor's module in this package, and its class."""
COMPRESSORS = ("none", *_CLASSES)
"""A compressor's place here is its number in the format."""


class NotReplayable(MdcwError):
    """A compressed stream is malformed, or is of a kind that our encoder cannot make again."""


@dataclass(frozen=True)
class Shape:
    """The size and depth of the samples in one compressed stream. Each row is padded to a whole byte."""

    height: int
    width: int
    channels: int
    bits: int

    @property
    def row_bytes(self) -> int:
        return (self.width * self.channels * self.bits + 7) // 8

    @property
    def size(self) -> int:
        """The length of all rows in bytes."""
        return self.height * self.row_bytes


NO_SHAPE = Shape(0, 0, 0, 0)
"""The shape of a stream that holds a whole file."""


class Replayer(Protocol):
    """An encoder that makes one compressed stream again from its plain bytes and its corrections.

    Wrong corrections raise DamagedError or give wrong bytes, and do nothing worse.
    """

    def feed(self, plain: bytes | memoryview) -> bytes:
        """Take the next plain bytes, however they are divided, and return the compressed bytes so far."""

    def finish(self) -> bytes:
        """Return the rest of the compressed stream."""


class Compressor(Protocol):
    """A compression method. Those for strips and whole files hold only a few megabytes of a long stream.

    One instance records all streams of a file, so that it guesses the writer's settings only once.
    """

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        """Decompress a stream. All its plain bytes are yielded, even if the shape holds more or fewer."""

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        """Return the corrections that our encoder needs to repeat a stream and any bytes after its end.

        They depend on no other stream's.
        """

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        """Return the encoder that makes one stream again."""


class WholeReplayer:
    """A Replayer for an encoder that needs all plain bytes at once. There must be ``length`` of them."""

    def __init__(self, length: int, encode: Callable[[bytes], bytes]) -> None:
        self._length, self._encode, self._plain = length, encode, bytearray()

    def feed(self, plain: bytes | memoryview) -> bytes:
        if len(self._plain) + len(plain) > min(self._length, MAX_WHOLE_STREAM):
            raise DamagedError("damaged (a compressed stream is given too many bytes)")
        self._plain += plain
        return b""

    def finish(self) -> bytes:
        if len(self._plain) < self._length:
            raise DamagedError("damaged (a compressed stream is given too few bytes)")
        return self._encode(bytes(self._plain))


def compressor(name: str) -> Compressor:
    """Return a new instance of a compressor. Its module is loaded when a stream of it is first met."""
    instance: Compressor = pkgutil.resolve_name(f"{__package__}.{_CLASSES[name]}")()
    return instance
