"""Replay of a DICOM frame in RLE Lossless (PS3.5, annex G). The plain bytes are little-endian pixels.

A frame is a header of offsets, and then one PackBits segment for each byte of each channel.
"""

import struct
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import ByteStream, Extent, counted
from mdcw_archive.limits import MAX_SIDE, MAX_WHOLE_STREAM
from mdcw_archive.sources.replay.compressor import NotReplayable, Replayer, Shape, WholeReplayer
from mdcw_archive.sources.replay.tiff_codes import PackBits

_HEADER = struct.Struct("<16I")
_MAX_SURPLUS = 1 << 16


class DicomRle:
    """The Compressor of DICOM's RLE."""

    def __init__(self) -> None:
        self._packbits = PackBits()

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        planes = [np.frombuffer(plane, np.uint8) for _, plane, _ in self._segments(compressed, shape)]
        yield np.stack(planes, axis=1).reshape(-1, shape.bits // 8)[:, ::-1].tobytes()

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        fields = [compressed.read(0, _HEADER.size)]
        for segment, _, surplus in self._segments(compressed, shape):
            fields += [counted(surplus), counted(self._packbits.record(segment, _plane_of(shape)))]
        return b"".join(fields)

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        if not _segment_count(shape):
            raise DamagedError("damaged (a frame has a shape that DICOM's RLE cannot hold)")
        return WholeReplayer(shape.size, partial(self._encode, ByteStream([corrections]), shape))

    def _segments(self, frame: Extent, shape: Shape) -> Iterator[tuple[Extent, bytes, bytes]]:
        """Yield each segment, its plane of bytes, and any bytes that it holds beyond those."""
        count, *offsets = _HEADER.unpack(frame.read(0, _HEADER.size).ljust(_HEADER.size, b"\0"))
        bounds = [*offsets[:count], len(frame)]
        if (
            not count
            or count != _segment_count(shape)
            or bounds[0] != _HEADER.size
            or bounds != sorted(bounds)
        ):
            raise NotReplayable("the header of an RLE frame does not fit the picture")
        for start, stop in pairwise(bounds):
            segment, size = frame.part(start, stop - start), shape.height * shape.width
            plain = ByteStream(self._packbits.expand(segment, _plane_of(shape)))
            plane, surplus = plain.take(size), plain.take(_MAX_SURPLUS)
            if len(plane) < size or plain.take(1):
                raise NotReplayable("an RLE segment does not have the size of its frame")
            yield segment, plane, surplus

    def _encode(self, fields: ByteStream, shape: Shape, plain: bytes) -> bytes:
        samples = np.frombuffer(plain, np.uint8).reshape(-1, shape.bits // 8)
        out = [fields.exactly(_HEADER.size)]
        for plane in samples[:, ::-1].reshape(-1, _segment_count(shape)).T:
            surplus, encoder = fields.counted(), self._packbits.replayer(fields.counted(), _plane_of(shape))
            out += [encoder.feed(plane.tobytes() + surplus), encoder.finish()]
        return b"".join(out)


def _segment_count(shape: Shape) -> int:
    """Return how many segments a frame of this shape has, or 0 if it is not replayed."""
    count = shape.channels * shape.bits // 8
    fits = 0 < shape.size <= MAX_WHOLE_STREAM and shape.width <= MAX_SIDE and count < 16
    return count if fits and shape.bits % 8 == 0 else 0


def _plane_of(shape: Shape) -> Shape:
    return Shape(shape.height, shape.width, 1, 8)
