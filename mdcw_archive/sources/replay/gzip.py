"""Replay of a gzip file (RFC 1952), which is one or more members that each hold a Deflate stream."""

import struct
import zlib
from collections.abc import Iterator

from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import ByteStream, Extent, counted, pack_lengths
from mdcw_archive.sources.replay import deflate
from mdcw_archive.sources.replay.compressor import NotReplayable, Replayer, Shape
from mdcw_archive.sources.replay.deflate import GZIP, Inflater, record_decisions, trailing
from mdcw_archive.sources.replay.kernels.deflate.replaying import Replaying

_MAGIC = b"\x1f\x8b"
_FIXED_HEADER = struct.Struct("<3xB4xBx")
_HAS_CHECKSUM, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16
_EFFORTS = {2: deflate.SLOWEST, 4: deflate.FASTEST}
_MAX_HEADER = 1 << 17
_TRAILER = struct.Struct("<II")


def _members(compressed: Extent) -> Iterator[tuple[int, Inflater]]:
    """Yield the offset and the inflater of each member. The caller reads each to its end."""
    offset: int | None = 0
    while offset == 0 or (offset and compressed.read(offset, len(_MAGIC)) == _MAGIC):
        inflater = Inflater(compressed, GZIP, offset)
        yield offset, inflater
        offset = inflater.end


def _header(data: bytes) -> tuple[bytes, deflate.Hint]:
    """Return the header at the start of a gzip member, and what it says of the encoder."""
    try:
        flags, effort = _FIXED_HEADER.unpack_from(data)
        end = _FIXED_HEADER.size
        if flags & _HAS_EXTRA:
            end += 2 + int.from_bytes(data[end : end + 2], "little")
        for text in (_HAS_NAME, _HAS_COMMENT):
            end = data.index(0, end) + 1 if flags & text else end
    except (struct.error, ValueError) as error:
        raise NotReplayable("a gzip header is cut short or too long") from error
    end += 2 if flags & _HAS_CHECKSUM else 0
    return data[:end], deflate.Hint(_EFFORTS.get(effort, deflate.DEFAULT))


class Gzip:
    """The Compressor of gzip files."""

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        for _, inflater in _members(compressed):
            yield from inflater.chunks()

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        return _Replayer(corrections)

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        guess, members, end = deflate.Guess(), [], 0
        for offset, inflater in _members(compressed):
            header, hint = _header(compressed.read(offset, _MAX_HEADER))
            decisions, end = record_decisions(
                compressed, offset + len(header), inflater.chunks(), guess, hint
            )
            members.append(counted(header) + pack_lengths([inflater.count]) + counted(decisions))
        return b"".join([pack_lengths([len(members)]), *members, trailing(compressed, end + _TRAILER.size)])


class _Replayer:
    def __init__(self, corrections: bytes) -> None:
        self._fields = ByteStream([corrections])
        self._members = self._fields.number()
        self._blocks: Replaying | None = None
        self._length = self._left = self._checksum = 0

    def feed(self, plain: bytes | memoryview) -> bytes:
        plain, out = memoryview(plain), []
        while self._blocks or self._members:
            if not self._blocks:
                out.append(self._fields.counted())
                self._length = self._left = self._fields.number()
                self._blocks, self._checksum = Replaying(self._fields.counted()), 0
                self._members -= 1
            piece, plain = plain[: self._left], plain[self._left :]
            self._left -= len(piece)
            self._checksum = zlib.crc32(piece, self._checksum)
            out.append(self._blocks.feed(piece))
            if self._left:
                break
            out += [self._blocks.finish(), _TRAILER.pack(self._checksum, self._length % (1 << 32))]
            self._blocks = None
        if len(plain):
            raise DamagedError("damaged (the members of a gzip file are too short for its contents)")
        return b"".join(out)

    def finish(self) -> bytes:
        rest = self.feed(b"")
        if self._blocks:
            raise DamagedError("damaged (the members of a gzip file are too long for its contents)")
        return rest + self._fields.counted()
