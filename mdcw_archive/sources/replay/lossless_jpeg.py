"""Replay of a lossless JPEG of one scan (ITU-T T.81, annex H). The plain bytes are little-endian pixels."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import ByteStream, Extent, counted
from mdcw_archive.limits import MAX_WHOLE_STREAM
from mdcw_archive.picture import Array
from mdcw_archive.sources.replay.compressor import NotReplayable, Replayer, Shape, WholeReplayer
from mdcw_archive.sources.replay.kernels import differences

_FRAME, _TABLES, _RESTART, _SCAN, _INTERVAL = 0xC3, 0xC4, 0xD0, 0xDA, 0xDD
_SEGMENT = re.compile(rb"\xff+([\xc0-\xfe])(..)", re.DOTALL)
_MARKER = re.compile(rb"\xff(?!\0)|\Z")
_LONGEST = 16

Table = dict[int, tuple[int, int]]
"""The Huffman code of each category of difference, and that code's length."""


@dataclass(frozen=True, kw_only=True)
class _Scan:
    """What the markers before a scan say of how it is coded."""

    start: int
    """The offset of the coded data."""
    tables: list[Table]
    """One for each channel."""
    predictor: int
    first_value: int
    shift: int
    """The point transform: how many low bits of each sample are left out."""
    interval_rows: int

    def intervals(self, rows: Array) -> Iterator[tuple[bytes, Array]]:
        """Yield the restart marker before each interval, and the interval's rows."""
        for number, top in enumerate(range(0, len(rows), self.interval_rows)):
            marker = bytes([0xFF, _RESTART + (number - 1) % 8]) if number else b""
            yield marker, rows[top : top + self.interval_rows]


class LosslessJpeg:
    """The Compressor of lossless JPEG."""

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        yield _decode(compressed.read(), shape)[0]

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        return _decode(compressed.read(), shape)[1]

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        return WholeReplayer(shape.size, partial(_encode, ByteStream([corrections]), shape))


def _decode(data: bytes, shape: Shape) -> tuple[bytes, bytes]:
    """Return a JPEG's plain bytes and its corrections."""
    scan = _read_scan(data, shape)
    lookup = np.zeros((shape.channels, 1 << _LONGEST), np.uint16)
    for entries, table in zip(lookup, scan.tables, strict=True):
        for category, (code, length) in table.items():
            entries[code << _LONGEST - length : code + 1 << _LONGEST - length] = length << 8 | category
    samples = np.empty((shape.height, shape.width * shape.channels), np.uint16)
    fields, end = [counted(data[: scan.start])], scan.start
    for marker, rows in scan.intervals(samples):
        if not data.startswith(marker, end):
            raise NotReplayable("a restart marker of a lossless JPEG is missing")
        start = end + len(marker)
        end = next(_MARKER.finditer(data, start)).start()
        coded = data[start:end].replace(b"\xff\0", b"\xff")
        bits = differences.decode(coded, lookup, rows, scan.predictor, scan.first_value)
        if bits < 0:
            raise NotReplayable("the coded data of a lossless JPEG is malformed")
        used = -(-bits // 8)
        fields += [bytes([coded[used - 1] | 0xFF << -bits % 8 & 0xFF]), counted(coded[used:])]
    if int(samples.max()) << scan.shift >> shape.bits:
        raise NotReplayable("the samples of a lossless JPEG do not fit their type")
    plain = (samples << scan.shift).astype(f"<u{shape.bits // 8}").tobytes()
    return plain, b"".join([*fields, counted(data[end:])])


def _encode(fields: ByteStream, shape: Shape, plain: bytes) -> bytes:
    out = [fields.counted()]
    try:
        scan = _read_scan(out[0], shape)
    except NotReplayable as error:
        raise DamagedError(f"damaged ({error})") from error
    codes = np.zeros((shape.channels, _LONGEST + 1), np.uint32)
    for entries, table in zip(codes, scan.tables, strict=True):
        entries[list(table)] = [code << 8 | length for code, length in table.values()]
    samples = np.frombuffer(plain, f"<u{shape.bits // 8}").astype(np.uint16) >> scan.shift
    for marker, rows in scan.intervals(samples.reshape(shape.height, -1)):
        coded = differences.encode(rows, codes, scan.predictor, scan.first_value, fields.exactly(1)[0])
        if coded is None:
            raise DamagedError("damaged (a lossless JPEG has no code for one of its samples)")
        out += [marker, (coded + fields.counted()).replace(b"\xff", b"\xff\0")]
    return b"".join([*out, fields.counted()])


def _read_scan(data: bytes, shape: Shape) -> _Scan:
    """Read the markers up to the first scan, which must hold all channels of a picture of this shape."""
    segments: dict[int, bytes] = {}
    tables: dict[int, Table] = {}
    offset = 2
    while _SCAN not in segments and (found := _SEGMENT.match(data, offset)):
        marker, offset = found[1][0], found.end() + max(int.from_bytes(found[2]) - 2, 0)
        segments[marker] = data[found.end() : offset]
        tables |= _read_tables(segments[marker]) if marker == _TABLES else {}
    try:
        frame, (count, *selectors, predictor, _, shift) = segments[_FRAME], segments[_SCAN]
        precision, *size = struct.unpack_from(">BHHB", frame)
        chosen = [tables[selector >> 4] for selector in selectors[1::2]]
    except (KeyError, ValueError, struct.error) as error:
        raise NotReplayable("a JPEG is not lossless, or lacks a table") from error
    rows, rest = divmod(int.from_bytes(segments.get(_INTERVAL, b"")), shape.width or 1)
    if not (
        size == [shape.height, shape.width, shape.channels]
        and count == len(chosen) == shape.channels <= 4
        and (count == 1 or set(frame[7::3]) == {0x11})
        and shape.bits in (8, 16)
        and 0 < shape.size <= MAX_WHOLE_STREAM
        and shift < precision <= 16
        and 1 <= predictor <= 7
        and offset <= len(data)
        and not rest
    ):
        raise NotReplayable("a lossless JPEG does not fit its picture, or is of an unusual kind")
    return _Scan(
        start=offset,
        tables=chosen,
        predictor=predictor,
        first_value=1 << precision - shift - 1,
        shift=shift,
        interval_rows=rows or shape.height,
    )


def _read_tables(content: bytes) -> dict[int, Table]:
    """Read the tables of a DHT segment, by the byte that names each."""
    tables: dict[int, Table] = {}
    while len(content) > _LONGEST:
        name, counts, content = content[0], content[1 : 1 + _LONGEST], content[1 + _LONGEST :]
        lengths = [length for length, count in enumerate(counts, 1) for _ in range(count)]
        tables[name], space = {}, 0
        for length, category in zip(lengths, content, strict=False):
            if category in tables[name] or category > _LONGEST or space >> _LONGEST:
                raise NotReplayable("a Huffman table of a lossless JPEG is malformed")
            tables[name][category] = space >> _LONGEST - length, length
            space += 1 << _LONGEST - length
        content = content[len(lengths) :]
    return tables
