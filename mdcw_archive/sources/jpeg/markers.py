"""The markers of a JPEG stream: its frame, its tables, and where its scans lie."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from mdcw_archive.codec.dct.mosaic import BANDS, Component, Frame
from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.extent import CHUNK, Extent, Piece
from mdcw_archive.sources.source import NotCodable

START = b"\xff\xd8\xff"
"""How every stream begins."""
HUFFMAN_FRAMES = (0xC0, 0xC1, 0xC2)
PROGRESSIVE, CODES, BEGIN, END, SCAN, STEPS, LINES, RESTART = 0xC2, 0xC4, 0xD8, 0xD9, 0xDA, 0xDB, 0xDC, 0xDD
APP0, APP1, APP2, APP13, APP14, APP15, COMMENT = 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xEF, 0xFE
MAX_SCANS = 256
MAX_STREAM = 1 << 31
MAX_SEGMENTS = 1 << 12
UNUSUAL = "unusual kind of JPEG"
BROKEN = "broken JPEG"
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")
"""The pattern of a marker that ends a scan. Stuffed bytes and restart markers are part of the scan."""
_FIRST_WINDOW = 256
_MAX_SHIFT = 13
_NO_CODE = bytes(16)


def _ac_code(counts: str, first_symbols: str) -> bytes:
    """Build a table of AC codes.

    The symbols that are not listed have the longest codes, in ascending order.
    """
    listed = bytes.fromhex(first_symbols)
    others = (symbol for symbol in range(256) if 1 <= symbol & 15 <= 10 and symbol not in listed)
    return bytes.fromhex(counts) + listed + bytes(others)


USUAL_CODES = {
    0x00: bytes.fromhex("00010501010101010100000000000000") + bytes(range(12)),
    0x01: bytes.fromhex("00030101010101010101010000000000") + bytes(range(12)),
    0x10: _ac_code(
        "0002010303020403050504040000017d",
        "01020300041105122131410613516107227114328191a1082342b1c11552d1f02433627282",
    ),
    0x11: _ac_code(
        "00020102040403040705040400010277",
        "000102031104052131061241510761711322328108144291a1b1c109233352f0156272d10a162434e125f1",
    ),
}
"""The Huffman codes of Annex K of ITU-T T.81, which Motion JPEG uses without defining them."""
USUAL_SEGMENTS = b"".join(
    b"\xff\xc4" + (len(USUAL_CODES[name]) + 3).to_bytes(2) + bytes([name]) + USUAL_CODES[name]
    for name in (0x00, 0x10, 0x01, 0x11)
)
"""The segments with which most encoders define them."""


@dataclass(frozen=True)
class Segment:
    marker: int
    start: int
    end: int
    content: bytes


@dataclass(frozen=True)
class Member:
    """A component's part in a scan."""

    component: int
    across: int
    down: int
    """Its blocks in a minimum coded unit (MCU)."""
    dc_code: bytes
    ac_code: bytes
    """The definitions of its Huffman codes."""


@dataclass(frozen=True, kw_only=True)
class Scan:
    members: tuple[Member, ...]
    across: int = 0
    down: int = 0
    """How many MCUs it has."""
    restart: int
    progressive: bool
    refining: bool
    first: int
    last: int
    """The bands that it codes, in zigzag order."""
    shift: int
    """The lowest bit that it gives of them."""
    marker: int
    start: int
    stop: int = 0
    """Where its marker, its coded bytes and the next segment begin, counted from the start of its stream."""

    @property
    def blocks(self) -> int:
        return self.across * self.down * sum(member.across * member.down for member in self.members)


@dataclass(frozen=True)
class Tables:
    """Quantiser steps and Huffman codes, by the byte that names them in their definitions."""

    steps: dict[int, tuple[int, ...]] = field(default_factory=dict)
    codes: dict[int, bytes] = field(default_factory=lambda: dict(USUAL_CODES))

    def define(self, segment: Segment) -> None:
        at, data = 0, segment.content
        while at < len(data) and segment.marker == STEPS:
            layout = struct.Struct(f">{BANDS}{'H' if data[at] >> 4 else 'B'}")
            self.steps[data[at] & 15] = layout.unpack_from(data, at + 1)
            at += 1 + layout.size
        while at < len(data) and segment.marker == CODES:
            stop = at + 17 + sum(data[at + 1 : at + 17])
            self.codes[data[at]], at = data[at + 1 : stop], stop


@dataclass(frozen=True)
class Stream:
    frame: Frame
    scans: tuple[Scan, ...]
    start: int
    end: int
    nests: tuple[Piece, ...] = ()
    """Its segments of metadata in which another stream may lie."""

    @property
    def scan_bytes(self) -> int:
        return sum(scan.stop - scan.start for scan in self.scans)


def segments(data: Extent, offset: int = 0) -> Iterator[Segment]:
    """Give the segments of the stream that starts here, with the end-of-image marker last."""
    offset, size = offset + 2, _FIRST_WINDOW
    while len(window := data.read(offset, size)) >= 2:
        found = _MARKER.search(window)
        if not found:
            offset, size = offset + len(window) - 1, min(8 * size, CHUNK)
            continue
        start, marker, size = offset + found.start(), found[0][1], _FIRST_WINDOW
        if marker == END:
            yield Segment(marker, start, start + 2, b"")
            return
        length = 0 if marker == BEGIN else max(2, int.from_bytes(data.read(start + 2, 2)))
        offset = start + 2 + length
        if offset <= len(data):
            yield Segment(marker, start, offset, data.read(start + 4, length - 2))
    raise UnreadableImageError("cut short (the JPEG has no end marker)")


def parse(data: Extent, offset: int = 0, shared: bytes = b"") -> Stream:
    """Read a stream's markers, after any tables that it shares. Its scans may have been cut out."""
    parser = _Parser(offset)
    try:
        for segment in segments(Extent.of(shared)) if shared else ():
            parser.tables.define(segment)
        for count, segment in enumerate(segments(data, offset)):
            if count == MAX_SEGMENTS or len(parser.scans) > MAX_SCANS or segment.end - offset > MAX_STREAM:
                raise NotCodable(UNUSUAL)
            parser.take(segment)
        return parser.stream(segment.end)
    except (struct.error, LookupError, ValueError) as error:
        raise NotCodable(BROKEN) from error


class SegmentParser:
    """Parses the strips or tiles of a TIFF page, which mostly differ only in the bytes of their one scan."""

    def __init__(self, file: Extent, shared: bytes) -> None:
        self._file, self._shared = file, shared
        self._last: Stream | None = None
        self._head = b""

    def parse(self, piece: Piece) -> Stream:
        offset, length = piece
        if self._last and length <= CHUNK and (data := self._file.read(*piece)).startswith(self._head):
            found = _MARKER.search(data, len(self._head))
            if found and found[0][1] == END:
                scan = replace(self._last.scans[0], stop=found.start())
                return Stream(self._last.frame, (scan,), offset, offset + found.end())
        if self._file.read(offset, len(START)) != START:
            raise NotCodable(BROKEN)
        stream = parse(self._file.part(0, offset + length), offset, self._shared)
        if stream.end - offset == stream.scans[0].stop + 2:
            self._last, self._head = stream, self._file.read(offset, stream.scans[0].start)
        return stream


class _Parser:
    def __init__(self, start: int) -> None:
        self._start = start
        self._nests: list[Piece] = []
        self.tables = Tables()
        self.scans: list[Scan] = []
        self._frame: Segment | None = None
        self._height = self._restart = 0
        self._jfif = False
        self._adobe_transform: int | None = None
        self._steps: dict[int, tuple[int, ...]] = {}
        """For each component, the quantiser's steps that were defined when its first scan began."""
        self._known_from: dict[tuple[int, int], int] = {}
        """For each component and band, the lowest bit that a scan has given."""

    def take(self, segment: Segment) -> None:
        marker, content = segment.marker, segment.content
        if self.scans and not self.scans[-1].stop:
            self.scans[-1] = replace(self.scans[-1], stop=segment.start - self._start)
        if marker in (STEPS, CODES):
            self.tables.define(segment)
        elif marker in HUFFMAN_FRAMES and not self._frame:
            self._frame, self._height = segment, int.from_bytes(content[1:3])
        elif marker < END:
            raise NotCodable(UNUSUAL)
        elif marker == SCAN:
            self.scans.append(self._scan(segment))
        elif marker == RESTART:
            self._restart = int.from_bytes(content[:2])
        elif marker == LINES:
            self._height = self._height or int.from_bytes(content[:2])
        elif marker == APP0 and content.startswith(b"JFIF\0"):
            self._jfif = True
        elif marker == APP14 and content.startswith(b"Adobe") and len(content) >= 12:
            self._adobe_transform = content[11]
        elif APP0 <= marker <= APP15 and START in content:
            self._nests.append((segment.end - len(content), len(content)))

    def _declared(self) -> list[bytes]:
        """Give each component's name, sampling factors and number of its steps."""
        if not self._frame:
            raise NotCodable(BROKEN)
        content = self._frame.content
        return [content[at : at + 3] for at in range(6, 6 + 3 * content[5], 3)]

    def _scan(self, segment: Segment) -> Scan:
        content, declared = segment.content, self._declared()
        progressive = bool(self._frame and self._frame.marker == PROGRESSIVE)
        first, last, bits = struct.unpack_from("3B", content, 1 + 2 * content[0])
        if not progressive:
            first, last, bits = 0, BANDS - 1, 0
        elif not first <= last < BANDS or (last and (not first or content[0] > 1)) or bits & 15 > _MAX_SHIFT:
            raise NotCodable(BROKEN)
        members, unused = [], dict(enumerate(declared))
        for name, codes in struct.iter_unpack("2B", content[1 : 1 + 2 * content[0]]):
            # Some encoders give all components one name.
            index = min(index for index, each in unused.items() if each[0] == name)
            _, sampling, steps = unused.pop(index)
            self._steps.setdefault(index, self.tables.steps[steps])
            self._note_bits(index, range(first, last + 1), bits >> 4, bits & 15)
            across, down = divmod(sampling, 16) if content[0] > 1 else (1, 1)
            dc, ac = (self.tables.codes.get(key, _NO_CODE) for key in (codes >> 4, 16 | codes & 15))
            members.append(Member(index, across, down, dc, ac))
        if not members:
            raise NotCodable(BROKEN)
        return Scan(
            members=tuple(members),
            restart=self._restart,
            progressive=progressive,
            refining=bits > 15,
            first=first,
            last=last,
            shift=bits & 15,
            marker=segment.start - self._start,
            start=segment.end - self._start,
        )

    def _note_bits(self, component: int, bands: range, high: int, low: int) -> None:
        """Record which bits of the coefficients a scan gives.

        Each bit must be given once and from the top, or the coefficients would not tell the scans.
        """
        for band in bands:
            expected = high or None
            if self._known_from.get((component, band)) != expected or high not in (0, low + 1):
                raise NotCodable(BROKEN)
            self._known_from[component, band] = low

    def _is_ycc(self, names: bytes) -> bool:
        """Say whether the first three components are luma and chroma, by the rules that libjpeg follows."""
        if len(names) == 3 and not self._jfif:
            return names != b"RGB" if self._adobe_transform is None else self._adobe_transform != 0
        return len(names) == 3 or (len(names) == 4 and bool(self._adobe_transform))

    def stream(self, end: int) -> Stream:
        declared = self._declared()
        assert self._frame
        precision, _, width = struct.unpack_from(">BHH", self._frame.content)
        components = tuple(
            Component(*(divmod(each[1], 16) if len(declared) > 1 else (1, 1)), self._steps[index])
            for index, each in enumerate(declared)
        )
        frame = Frame(
            self._height, width, components, precision, self._is_ycc(bytes(each[0] for each in declared))
        )
        if not frame.is_valid:
            raise NotCodable(UNUSUAL)
        return Stream(
            frame, tuple(_sized(scan, frame) for scan in self.scans), self._start, end, tuple(self._nests)
        )


def _sized(scan: Scan, frame: Frame) -> Scan:
    """Work out how many blocks a scan has.

    A scan of one component has only the blocks that hold its samples. Others have whole MCUs.
    """
    if len(scan.members) > 1:
        down, across = frame.units
    else:
        height, width = frame.samples(frame.components[scan.members[0].component])
        down, across = -(-height // 8), -(-width // 8)
    return replace(scan, across=across, down=down)
