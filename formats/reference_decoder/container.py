"""What a reader must refuse, salvage, and stored files, as in container.md."""

import hashlib
import struct
import zlib
from dataclasses import dataclass

from .conventions import CUT_SHORT, NOT_A_CONTAINER, TOO_NEW, Reader, decompress, inflate, require
from .header import LINK, Header, Run

MAX_PIXELS = 2**36


@dataclass
class Container:
    header: Header
    parts: dict[int, bytes]
    stream: bytes
    """As much of it as is there. That of a coded container ends before its first wrong run."""
    wrong_runs: list[Run]

    @property
    def whole(self) -> bool:
        return len(self.stream) == self.header.stream_length and not self.wrong_runs

    @property
    def has_all_samples(self) -> bool:
        """At most its corrections are lost."""
        return len(self.stream) >= self.header.embedded_length + self.header.remainder_length

    @property
    def embedded(self) -> bytes:
        return self.stream[: self.header.embedded_length]

    @property
    def remainder(self) -> bytes:
        """Or the residual. A part of either is of no use."""
        rest = self.stream[self.header.embedded_length :]
        return rest[: self.header.remainder_length] if self.has_all_samples else b""

    @property
    def corrections(self) -> bytes:
        return self.stream[self.header.embedded_length + self.header.remainder_length :]


def read_header(data: bytes) -> tuple[Header, int]:
    """Checks 1 to 11. Also gives the offset at which the parts start."""
    require(data and b"MDCW".startswith(data[:4]), "it does not start with MDCW", NOT_A_CONTAINER)
    require(len(data) >= 10, "it ends in the preamble", CUT_SHORT)
    version, H, check_byte = struct.unpack_from("<BIB", data, 4)
    require(sum(data[:9]) % 256 == check_byte, "the check byte is wrong")
    require(version <= 3, f"version {version} is unknown", TOO_NEW)
    require(version > 0 and H <= 2**28, "the preamble is impossible")
    require(len(data) >= 14 + H, "it ends in the header", CUT_SHORT)
    read = Reader(data[10 : 14 + H], "the header")
    fields = read.take(H)
    require(zlib.crc32(fields) == read.u32(), "the header's CRC is wrong")
    header = Header(fields, version)
    header.check()
    return header, 14 + H


def read_container(data: bytes, partial: bool = False, max_pixels: int = MAX_PIXELS) -> Container:
    """Checks 1 to 14. With `partial`, the stream is what can be salvaged of it."""
    header, start = read_header(data)
    if header.jpeg:
        header.jpeg.check_limits(max_pixels)
    elif not header.stored:
        header.check_limits(max_pixels)
    read = Reader(data[start:], "the file")
    present = read.left() - sum(length for _, length in header.parts)
    require(present >= 0, "it ends in a part", CUT_SHORT)
    require(partial or present >= header.stream_length, "it ends in the stream", CUT_SHORT)
    require(partial or present == header.stream_length, "bytes follow the stream")
    parts, checks = {}, iter(header.checks)
    for kind, length in header.parts:
        parts[kind] = read.take(length)
        for start, end in header.part_runs(length):
            require(zlib.crc32(parts[kind][start:end]) == next(checks), f"a CRC of part {kind} is wrong")
    stream, wrong = read.take(min(present, header.stream_length)), []
    for (start, end), crc in zip(header.stream_runs(), checks, strict=True):
        if end <= len(stream) and zlib.crc32(stream[start:end]) != crc:
            require(partial, f"the CRC of the run at byte {start} of the stream is wrong")
            wrong.append((start, end))
    if wrong and (not header.stored or (header.deflated and header.version == 1)):
        stream = stream[: wrong[0][0]]
    return Container(header, parts, stream, wrong)


def stored_bytes(container: Container) -> bytes:
    header, stream = container.header, container.stream
    if header.deflated and header.version == 1:
        data = inflate(stream, header.size, "the stored file", container.whole)
    else:
        blocks = []
        for number, (start, end) in enumerate(header.stream_runs()):
            block = stream[start:end]
            size = min(header.block, header.size - number * header.block) if header.deflated else end - start
            if (start, end) in container.wrong_runs:
                block = bytes(size)
            elif header.deflated:
                block = decompress(block, size, "a block", whole=end <= len(stream))
            blocks.append(block)
        data = b"".join(blocks)
    if container.whole:
        require(hashlib.sha256(data).digest() == header.sha256, "the stored file does not match its SHA-256")
    require(header.mode != LINK or 0 not in data, "the path of a link holds a zero byte")
    return data
