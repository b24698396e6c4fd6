"""The reference decoder of the .mdcw format, version 1.

    python reference_decoder.py [--partial] IN.mdcw OUT.npy

It needs NumPy, and priors.txt in its own folder. Its sections and names follow container.md, coders.md and
picture.md. It is written to be read, and holds the whole picture in memory.
"""

import argparse
import hashlib
import math
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# ======================================================================================================
# README.md: conventions
# ======================================================================================================

NOT_A_CONTAINER, CUT_SHORT, DAMAGED = "not a container", "cut short", "damaged"
TOO_NEW, OVER_A_LIMIT = "too new", "over a limit"


class Refusal(Exception):
    def __init__(self, state: str, reason: str) -> None:
        super().__init__(f"{state}: {reason}")
        self.state = state


class Ended(Refusal):
    """Damage everywhere but in the embedded stream, which may end at any byte."""


def require(holds: object, reason: str, state: str = DAMAGED) -> None:
    if not holds:
        raise Refusal(state, reason)


def sgn(a: int) -> int:
    return (a > 0) - (a < 0)


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def inflate(data: bytes, limit: int, what: str, whole: bool = True) -> bytes:
    inflater = zlib.decompressobj(-15)
    try:
        inflated = inflater.decompress(data, limit + 1)
    except zlib.error:
        raise Refusal(DAMAGED, f"{what} is not DEFLATE data") from None
    require(len(inflated) <= limit, f"{what} inflates to more than its limit")
    require(inflater.eof or not whole, f"{what} ends before its last block")
    return inflated


class Reader:
    """Reads the types of the conventions from the front of some bytes."""

    def __init__(self, data: bytes, what: str, longest_uint: int = 9) -> None:
        self.data, self.what, self.longest_uint, self.at = data, what, longest_uint, 0

    def left(self) -> int:
        return len(self.data) - self.at

    def take(self, n: int) -> bytes:
        if n > self.left():
            raise Ended(DAMAGED, f"{self.what} ends too soon")
        self.at += n
        return self.data[self.at - n : self.at]

    def u8(self) -> int:
        return self.take(1)[0]

    def u32(self) -> int:
        return int.from_bytes(self.take(4), "little")

    def f32(self) -> float:
        return float(struct.unpack("<f", self.take(4))[0])

    def f64(self) -> float:
        return float(struct.unpack("<d", self.take(8))[0])

    def uint(self) -> int:
        number = 0
        for i in range(self.longest_uint):
            byte = self.u8()
            number |= (byte & 127) << 7 * i
            if byte < 128:
                return number
        raise Refusal(DAMAGED, f"{self.what} holds a number of more than {self.longest_uint} bytes")

    def sint(self) -> int:
        number = self.uint()
        return ~(number >> 1) if number & 1 else number >> 1

    def sized_bytes(self) -> bytes:
        return self.take(self.uint())

    def list_of(self, read: Callable[[], Any]) -> list[Any]:
        return [read() for _ in range(self.uint())]


# ======================================================================================================
# container.md: the header
# ======================================================================================================

DTYPES = ["?", "u1", "i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f2", "<f4", "<f8"]
WAVELETS = ["9/7", "17/11", "5/3", "13/7"]
NAME_TAIL, METADATA, EXACT = 1, 2, 4
MAX_PIXELS = 2**36


class Stack:
    def __init__(self, read: Reader) -> None:
        self.count, self.height, self.width, self.channels = (read.uint() for _ in range(4))
        dtype = read.u8()
        require(dtype < len(DTYPES), f"sample type {dtype} is unknown", TOO_NEW)
        self.dtype = np.dtype(DTYPES[dtype])
        self.is_float = self.dtype.kind == "f"
        self.exact: list[int] = read.list_of(read.uint)
        self.C = self.channels - len(self.exact)
        wavelet, flags = read.u8(), read.u8()
        require(wavelet < len(WAVELETS), f"wavelet {wavelet} is unknown", TOO_NEW)
        self.wavelet = WAVELETS[wavelet]
        self.masked, self.reversible = bool(flags & 2), bool(flags & 4)
        value: Callable[[], Any] = read.f64 if self.is_float else read.sint
        self.nodata = value() if flags & 1 else None
        self.low, self.high = value(), value()
        self.levels, self.tile_bits, self.group = read.u8(), read.u8(), read.uint()
        self.T = 1 << self.tile_bits
        self.tiles = ceil_div(self.height, self.T) * ceil_div(self.width, self.T)
        if self.reversible:
            self.pairs: list[tuple[int, int]] = read.list_of(lambda: (read.uint(), read.uint()))
            self.channel_gains: list[int] = read.list_of(read.sint)
            self.exponent = read.sint()
            values = read.sized_bytes()
            in_use = inflate(values, 65536, "the list of values") if values else b""
            self.values = [self.low + i for i, byte in enumerate(in_use) if byte]
        else:
            self.step, self.matrices = read.u8(), read.sized_bytes()
        self.has_remainder = self.reversible and self.C > 0 and (self.is_float or self.exponent > 0)
        self.has_exact_piece = bool(self.exact) or self.masked

    def base_and_span(self) -> tuple[int, int]:
        """Of the whole numbers of a reversible stack."""
        e = self.exponent
        if self.values:
            return 0, len(self.values) - 1
        if self.is_float:
            base, top = math.trunc(math.ldexp(self.low, -e)), math.trunc(math.ldexp(self.high, -e))
        else:
            base, top = self.low >> e, self.high >> e
        return base, top - base

    def check(self) -> None:
        C, T = self.C, self.T
        sizes = self.count, self.height, self.width, self.channels
        require(all(0 < n < 2**62 for n in sizes), "a stack's size is out of range")
        require(self.exact == sorted(set(self.exact)), "the exact channels do not ascend")
        require(all(c < self.channels for c in self.exact), "an exact channel does not exist")
        require(self.dtype.kind != "b" or C == 0, "a bool channel is not exact")
        require(self.reversible == (self.wavelet in ("5/3", "13/7")), "the wavelet contradicts its flag")
        require(self.levels <= min(6, self.tile_bits) and self.tile_bits <= 15, "bad levels or tile size")
        require(1 <= self.group <= self.count, "the group's size is out of range")
        if self.tiles > 1:
            require(self.group == 1 and self.levels <= self.tile_bits - 4, "bad group or levels for tiles")
        depth, area = self.group * self.channels, min(self.height, T) * min(self.width, T)
        require(depth <= 2**12 and depth * area <= 2**26, "a unit is too large")
        if self.is_float:
            most: float = float(np.finfo(self.dtype).max)
            least = -most
        else:
            limits = np.iinfo("u1" if self.dtype.kind == "b" else self.dtype)
            least, most = limits.min, limits.max
        require(least <= self.low <= self.high <= most, "the range of samples is impossible")
        require(self.nodata is None or least <= self.nodata <= most, "the no-data value is impossible")
        can_be_invalid = C > 0 and (self.is_float or self.nodata is not None)
        require(can_be_invalid or not self.masked, "a stack that has no invalid samples is masked")
        if self.reversible:
            self.check_reversible()
        else:
            require(self.step < 8, "the step is out of range")
            entries = 256 * (C // 16) + (C % 16) ** 2 if C > 1 else 0
            require(len(self.matrices) == entries, "the matrices have the wrong size")

    def check_reversible(self) -> None:
        C, e, gains = self.C, self.exponent, self.channel_gains
        require(len(gains) == C and all(abs(gain) <= 1024 for gain in gains), "bad channel gains")
        require(len(self.pairs) <= C and all(m != d and max(m, d) < C for m, d in self.pairs), "bad pairs")
        if self.is_float:
            top = math.frexp(max(-self.low, self.high))[1]
            require(-1074 <= e <= 1023 and top - e <= 128, "the exponent is out of range")
        else:
            require(0 <= e < 8 * self.dtype.itemsize, "the exponent is out of range")
        if self.values:
            ends = self.values[0], self.values[-1]
            require(not self.is_float and e == 0 and ends == (self.low, self.high), "bad list of values")
        require(self.base_and_span()[1] <= 2**21, "the span is too wide")


class Header:
    def __init__(self, data: bytes) -> None:
        read = Reader(data, "the header", longest_uint=12)
        kind = read.u8()
        require(kind <= 1, f"kind {kind} is unknown", TOO_NEW)
        self.stored = kind == 1
        self.coder, self.flags = read.u8(), read.u8()
        require(self.coder <= 2, f"coder {self.coder} is unknown", TOO_NEW)
        self.target = read.f32() if self.flags & 48 else 0
        source = (read.uint(), read.take(32), read.sint(), read.uint()) if self.flags & 1 else (0, b"", 0, 0)
        self.size, self.sha256, self.mtime_ns, self.mode = source
        self.stream_length = read.uint()
        if self.stored:
            self.deflated, self.reason = bool(read.u8() & 1), read.sized_bytes()
        else:
            self.read_coded_body(read)
        self.parts: list[tuple[int, int, int]] = read.list_of(lambda: (read.uint(), read.uint(), read.u32()))
        self.checks = [read.u32() for _ in range(ceil_div(read.left(), 4))]

    def read_coded_body(self, read: Reader) -> None:
        source_format, flags = read.u8(), read.u8()
        require(source_format <= 7, f"source format {source_format} is unknown", TOO_NEW)
        self.lossless, self.channel_axis = bool(flags & 1), bool(flags & 2)
        self.stacks: list[Stack] = read.list_of(lambda: Stack(read))
        self.psnr = read.f32()
        self.digest, self.remainder_length = (read.take(32), read.uint()) if self.lossless else (b"", 0)
        self.embedded_length = self.stream_length - self.remainder_length
        self.curve = read.sized_bytes()
        self.weights = [struct.unpack("14b", read.take(14)) for _ in range(3)]

    def runs(self) -> Iterator[tuple[int, int]]:
        start = 0
        while start < self.stream_length:
            length = max(3 * start, 4096) if self.stored else min(max(start // 2, 1024), 262144)
            yield start, min(start + length, self.stream_length)
            start += length

    def check(self) -> None:
        for kind, _, _ in self.parts:
            require(kind & 1 or kind in (METADATA, EXACT), f"essential part {kind} is unknown", TOO_NEW)
        require(self.flags & 48 != 48 and 0 <= self.target <= 1e6, "the target is impossible")
        require(len({kind for kind, _, _ in self.parts}) == len(self.parts), "two parts have the same kind")
        for kind, length, _ in self.parts:
            require(length < {NAME_TAIL: 1024, METADATA: 2**29}.get(kind, 2**62), f"part {kind} is too long")
        require(max(self.stream_length, self.size) < 2**62, "a length is out of range")
        require(abs(self.mtime_ns) < 2**80 and self.mode <= 0o7777, "the time or mode is out of range")
        # Counting stops with the checks, as a false length could stand for 2^44 runs.
        runs = sum(1 for _ in zip(range(len(self.checks) + 1), self.runs(), strict=False))
        require(runs == len(self.checks), "the checks do not match the runs")
        if self.stored:
            require(self.flags & 1, "a stored file has no source")
            require(self.deflated or self.size == self.stream_length, "the stored file has the wrong size")
        else:
            self.check_coded_body()

    def check_coded_body(self) -> None:
        require(self.stacks, "there is no stack")
        require(self.embedded_length >= 0, "the remainder is longer than the stream")
        n, curve, steps = self.embedded_length, Reader(self.curve, "the rate-distortion table"), []
        with suppress(Ended):
            while True:
                steps.append(curve.uint())
        points = 1 + sum(m << k < n for m in (256, 384) for k in range(62)) + (n > 0)
        require(len(steps) == points and sum(steps) < 2**20, "bad rate-distortion table")
        for stack in self.stacks:
            stack.check()
        if self.lossless:
            require(all(stack.reversible for stack in self.stacks), "a lossless container has a lossy stack")
            needed = any(stack.has_remainder for stack in self.stacks)
            require(needed == (self.remainder_length > 0), "the remainder contradicts the stacks")

    def check_limits(self, max_pixels: int) -> None:
        stacks = self.stacks
        for what, found, most in [
            ("rows or columns", max(max(s.height, s.width) for s in stacks), 2**22),
            ("pages", sum(s.count for s in stacks), 2**20),
            ("units", sum(ceil_div(s.count, s.group) * s.tiles for s in stacks), 2**22),
            ("pixels", sum(s.count * s.height * s.width for s in stacks), max_pixels),
        ]:
            require(found <= most, f"it has {found} {what}, more than {most}", OVER_A_LIMIT)


# ======================================================================================================
# container.md: what a reader must refuse, salvage, and stored files
# ======================================================================================================


@dataclass
class Container:
    header: Header
    parts: dict[int, bytes]
    stream: bytes

    @property
    def whole(self) -> bool:
        return len(self.stream) == self.header.stream_length


def read_header(data: bytes) -> tuple[Header, int]:
    """Checks 1 to 11. Also gives the offset at which the parts start."""
    require(data and b"MDCW".startswith(data[:4]), "it does not start with MDCW", NOT_A_CONTAINER)
    require(len(data) >= 10, "it ends in the preamble", CUT_SHORT)
    version, H, check_byte = struct.unpack_from("<BIB", data, 4)
    require(sum(data[:9]) % 256 == check_byte, "the check byte is wrong")
    require(version <= 1, f"version {version} is unknown", TOO_NEW)
    require(version == 1 and H <= 2**28, "the preamble is impossible")
    require(len(data) >= 14 + H, "it ends in the header", CUT_SHORT)
    read = Reader(data[10 : 14 + H], "the header")
    fields = read.take(H)
    require(zlib.crc32(fields) == read.u32(), "the header's CRC is wrong")
    header = Header(fields)
    header.check()
    return header, 14 + H


def read_container(data: bytes, partial: bool = False, max_pixels: int = MAX_PIXELS) -> Container:
    """Checks 1 to 14. With `partial`, the stream is what can be salvaged of it."""
    header, start = read_header(data)
    if not header.stored:
        header.check_limits(max_pixels)
    read = Reader(data[start:], "the file")
    present = read.left() - sum(length for _, length, _ in header.parts)
    require(present >= 0, "it ends in a part", CUT_SHORT)
    require(partial or present >= header.stream_length, "it ends in the stream", CUT_SHORT)
    require(partial or present == header.stream_length, "bytes follow the stream")
    parts = {}
    for kind, length, crc in header.parts:
        parts[kind] = read.take(length)
        require(zlib.crc32(parts[kind]) == crc, f"the CRC of part {kind} is wrong")
    stream = read.take(min(present, header.stream_length))
    for (start, end), crc in zip(header.runs(), header.checks, strict=True):
        if end <= len(stream) and zlib.crc32(stream[start:end]) != crc:
            require(partial, f"the CRC of the run at byte {start} of the stream is wrong")
            stream = stream[:start]
    return Container(header, parts, stream)


def stored_bytes(container: Container) -> bytes:
    header, data = container.header, container.stream
    if header.deflated:
        data = inflate(data, header.size, "the stored file", container.whole)
    if container.whole:
        require(hashlib.sha256(data).digest() == header.sha256, "the stored file does not match its SHA-256")
    return data


# ======================================================================================================
# coders.md: the range decoder, and bands and their state
# ======================================================================================================

LL, HL, LH, HH = range(4)
WAITING, BEFORE_SEED, AFTER_SEED = range(3)
DY = -2, -1, -1, -1, 0, 0, 0, 0, 1, 1, 1, 2
DX = 0, -1, 0, 1, -2, -1, 1, 2, -1, 0, 1, 0
MARGIN = 2


class Stop(Exception):
    """The bytes do not determine a decision."""


class RangeDecoder:
    def __init__(self, data: bytes, models: list[int]) -> None:
        self.bytes, self.models = iter(data), models
        self.value, self.slack, self.range = 0, 0, 1 << 56
        self.take(7)

    def take(self, n: int) -> None:
        for _ in range(n):
            byte = next(self.bytes, None)
            self.value = self.value * 256 + (byte or 0)
            self.slack = self.slack * 256 + (255 if byte is None else 0)

    def decide_with(self, chance: int) -> int:
        split = (self.range >> 16) * chance
        if self.value < split:
            if self.value + self.slack >= split:
                raise Stop
            bit, self.range = 1, split
        else:
            bit, self.value, self.range = 0, self.value - split, self.range - split
        if self.range < 1 << 24:
            self.slack = min(self.slack, self.range)
            self.take(4)
            self.range <<= 32
        return bit

    def decide(self, m: int, shift: int) -> int:
        chance = self.models[m]
        bit = self.decide_with(chance)
        self.models[m] += (65535 - chance) >> shift if bit else -(chance >> shift)
        return bit


@dataclass(slots=True)
class Entry:
    place: int
    known: int
    unknown: int


class Band:
    """One band of one sheet.

    A place is an index into rows that have a margin on all sides. The margin stands for all that is outside:
    it is never open, its signs are 0 and its scores are never read. No neighbour or relative lies beyond it.
    """

    def __init__(self, height: int, width: int, orientation: int, level: int, c: int, lead: int) -> None:
        self.height, self.width, self.orientation = height, width, orientation
        self.level, self.c, self.lead = level, c, lead
        self.parent: Band | None = None
        self.child: Band | None = None
        self.next: Band | None = None
        self.previous: Band | None = None
        self.siblings: list[Band] = []
        self.stride = width + 2 * MARGIN
        self.neighbours = [dy * self.stride + dx for dy, dx in zip(DY, DX, strict=True)]
        self.sign, self.signs = self.grid(np.int8)
        self.open, self.opens = self.grid(np.bool_)
        self.score, self.scores = self.grid(np.int32)
        self.awake = False
        self.entries: list[Entry] = []
        self.old = 0  # How many of the entries are old.
        self.shared = 0  # How many have given their shares across bands.
        self.plane = self.stage = 0
        self.R = (max(height, width) - 1).bit_length()
        self.sets: list[set[tuple[int, int]]] = [set() for _ in range(self.R + 1)]  # Corners, by rank.

    def grid(self, dtype: type) -> tuple[Any, Array]:
        """Two views of one number for each coefficient: by place, and by (y, x) without the margin."""
        rows: Array = np.zeros((self.height + 2 * MARGIN, self.stride), dtype)
        return rows.reshape(-1).data, rows[MARGIN:-MARGIN, MARGIN:-MARGIN]

    def place(self, y: int, x: int) -> int:
        return (y + MARGIN) * self.stride + x + MARGIN

    def y_x(self, place: int) -> tuple[int, int]:
        return place // self.stride - MARGIN, place % self.stride - MARGIN

    def four_children(self, y: int, x: int) -> list[int]:
        """The places in this band of the children of (y, x) in its parent."""
        first = self.place(2 * y, 2 * x)
        return [first, first + 1, first + self.stride, first + self.stride + 1]

    def enter(self, place: int, negative: int) -> None:
        self.sign[place] = -1 if negative else 1
        self.entries.append(Entry(place, 1, self.plane))

    def signed_magnitudes(self) -> Array:
        """s · V, in 64ths."""
        by_place, magnitudes = self.grid(np.int64)
        for entry in self.entries:
            by_place[entry.place] = (64 * entry.known + (26 if entry.known == 1 else 29)) << entry.unknown
        return np.multiply(self.signs, magnitudes)


def relate(bands: list[list[Band]], C: int) -> None:
    """Give each of bands[index][sheet] its relatives."""
    for index, sheets in enumerate(bands):
        for sheet, band in enumerate(sheets):
            if index > 3:
                band.parent = bands[index - 3][sheet]
                band.parent.child = band
            if band.orientation != LL:
                others = {HL, LH, HH} - {band.orientation}
                band.siblings = [bands[index - band.orientation + other][sheet] for other in others]
            if sheet % C > 0:
                band.previous = sheets[sheet - 1]
                band.previous.next = band


def square(grid: Array, rank: int, y: int, x: int) -> Array:
    return grid[y : y + (1 << rank), x : x + (1 << rank)]


# ======================================================================================================
# coders.md: the schedule and the search
# ======================================================================================================


class Coder:
    """What the three coders share. One object decodes one unit."""

    search_stage: int
    shift: int  # Of the wake and set decisions.

    def __init__(self, data: bytes, models: list[int]) -> None:
        self.decoder = RangeDecoder(data, models)
        self.decide = self.decoder.decide

    def do_stage(self, band: Band) -> None:
        raise NotImplementedError

    def set_model(self, band: Band, rank: int, y: int, x: int, origin: int) -> int:
        raise NotImplementedError

    def seed(self, band: Band, place: int) -> None:
        raise NotImplementedError

    def refinement_bit(self, band: Band, entry: Entry) -> int:
        raise NotImplementedError

    def schedule(self, bands: list[Band]) -> None:
        P = min(sum(self.decoder.decide_with(32768) << bit for bit in (4, 3, 2, 1, 0)), 30)
        leads = [band.lead for band in bands]
        bands = [band for band in bands if band.height and band.width]
        for tick in range(8 * P - 1 + max(leads), min(leads) - 1, -1):
            due = [band for band in bands if 0 <= tick - band.lead < 8 * P]
            for band in due:
                time = tick - band.lead
                band.plane, band.stage = time >> 3, 7 - time % 8
                if band.stage == 0:
                    self.begin_plane(band)
            for band in due:
                if band.awake and band.stage != self.search_stage:
                    self.do_stage(band)
            self.search([band for band in due if band.awake and band.stage == self.search_stage])

    def begin_plane(self, band: Band) -> None:
        if not band.awake and self.decide(int(band.parent is None or band.parent.awake), self.shift):
            band.awake = True
            band.sets[band.R].add((0, 0))
        if band.awake:
            band.opens[:] = band.signs == 0
            band.old = len(band.entries)

    def refine(self, band: Band) -> None:
        for entry in band.entries[: band.old]:
            entry.known = 2 * entry.known + self.refinement_bit(band, entry)
            entry.unknown -= 1

    def search(self, bands: list[Band]) -> None:
        for rank, band in product(range(16), bands):
            if rank <= band.R and band.entries:
                for y, x in sorted(band.sets[rank]):
                    self.test(band, rank, y, x, WAITING)
            elif rank == band.R:
                self.split(band, rank, 0, 0)

    def test(self, band: Band, rank: int, y: int, x: int, origin: int) -> bool:
        opens = square(band.opens, rank, y, x)
        if not np.count_nonzero(opens):
            return False
        if self.decide(self.set_model(band, rank, y, x, origin), self.shift):
            self.split(band, rank, y, x)
            return True
        opens[:] = False
        return False

    def split(self, band: Band, rank: int, y: int, x: int) -> None:
        if rank == 0:
            band.opens[y, x] = False
            self.seed(band, band.place(y, x))
            return
        band.sets[rank].discard((y, x))
        rank -= 1
        corners = product((y, y + (1 << rank)), (x, x + (1 << rank)))
        quadrants = [(top, left) for top, left in corners if top < band.height and left < band.width]
        band.sets[rank].update(quadrants)
        Q = [q for q in quadrants if np.count_nonzero(square(band.opens, rank, *q))]
        seeded = False
        for q in Q:
            if seeded:
                self.test(band, rank, *q, AFTER_SEED)
            elif q != Q[-1]:
                seeded = self.test(band, rank, *q, BEFORE_SEED)
            else:
                self.split(band, rank, *q)


# ======================================================================================================
# coders.md: the context coder
# ======================================================================================================

PRIORS = Path(__file__).with_name("priors.txt")
THRESHOLDS = {0: 256, 1: 128, 2: 64, 3: 36, 4: 18, 6: 9}
CLASS = [(min(score, 4095) ** 3 // 64).bit_length() for score in range(8192)]


class ContextCoder(Coder):
    search_stage, shift = 7, 5

    def __init__(self, data: bytes, weights: list[tuple[int, ...]]) -> None:
        super().__init__(data, [16 * int(number) for number in PRIORS.read_text().split()])
        shares = [[(3 * max(w, 0)) >> 1 for w in row] for row in weights]
        self.share = [[sum(column) // 3 for column in zip(*shares, strict=True)], *shares]

    def begin_plane(self, band: Band) -> None:
        band.scores[:] = np.minimum(2 * band.scores, 4095)
        super().begin_plane(band)

    def do_stage(self, band: Band) -> None:
        first = len(band.entries)
        if band.stage == 5:
            self.refine(band)
        else:
            self.make_pass(band, THRESHOLDS[band.stage])
        if band.stage == 6:
            self.flood(band, first)
        self.share_across(band)

    def search(self, bands: list[Band]) -> None:
        super().search(bands)
        for band in bands:
            self.share_across(band)

    def set_model(self, band: Band, rank: int, y: int, x: int, origin: int) -> int:
        return 2 + 2 * (3 * min(rank, 5) + origin) + bool(np.count_nonzero(square(band.signs, rank, y, x)))

    def share_within(self, band: Band, place: int) -> None:
        for offset, share in zip(band.neighbours, self.share[band.orientation], strict=False):
            band.score[place - offset] += share

    def share_across(self, band: Band) -> None:
        share = self.share[band.orientation]
        for entry in band.entries[band.shared :]:
            y, x = band.y_x(entry.place)
            if band.next:
                band.next.score[entry.place] += 12
            for sibling in band.siblings:
                sibling.score[sibling.place(y, x)] += 8
            if band.parent:
                band.parent.score[band.parent.place(y >> 1, x >> 1)] += share[13] >> 2
            if band.child:
                for place in band.child.four_children(y, x):
                    band.child.score[place] += share[12]
        band.shared = len(band.entries)

    def significance(self, band: Band, place: int) -> int:
        """Close a coefficient and decide it. If it is significant, give its shares within the band."""
        band.open[place] = False
        band_class = (0 if band.orientation == LL else min(band.level, 3)) + 4 * (band.c > 0)
        bit = self.decide(38 + 32 * band_class + CLASS[band.score[place]], 7)
        if bit:
            self.share_within(band, place)
        return bit

    def sign_and_enter(self, band: Band, at: int) -> None:
        s, row = band.sign, band.stride
        if band.previous:
            kind, before = 2, band.previous.previous
            rest = 3 * band.previous.sign[at] + (before.sign[at] if before else 0)
        else:
            kind = int(band.level >= 2)
            rest = 3 * sgn(s[at - 2] + s[at + 2]) + sgn(s[at - 2 * row] + s[at + 2 * row])
        pattern = 27 * sgn(s[at - 1] + s[at + 1]) + 9 * sgn(s[at - row] + s[at + row]) + rest
        bit = self.decide(390 + 41 * (4 * kind + band.orientation) + abs(pattern), 6)
        band.enter(at, bit ^ (pattern < 0))

    def make_pass(self, band: Band, threshold: int) -> None:
        for y in range(band.height):
            found = [
                place
                for place in range(band.place(y, 0), band.place(y, band.width))
                if band.score[place] >= threshold and band.open[place] and self.significance(band, place)
            ]
            for place in found:
                self.sign_and_enter(band, place)

    def flood(self, band: Band, position: int) -> None:
        while position < len(band.entries):
            for offset in band.neighbours:
                place = band.entries[position].place + offset
                if band.open[place] and band.score[place] >= 9 and self.significance(band, place):
                    self.sign_and_enter(band, place)
            position += 1

    def seed(self, band: Band, place: int) -> None:
        self.share_within(band, place)
        self.sign_and_enter(band, place)
        self.flood(band, len(band.entries) - 1)

    def refinement_bit(self, band: Band, entry: Entry) -> int:
        context = 64 if entry.known >= 4 else 32 * (entry.known > 1) + CLASS[band.score[entry.place]]
        return self.decide(294 + context, 8)


# ======================================================================================================
# coders.md: the paper and paper-ac coders
# ======================================================================================================

SIGN, REFINEMENT, PLAIN, SET, ANY, SINGLE, CONTROLLED, ONE_OF, SEVERAL_OF = 2, 3, 5, 6, 57, 66, 75, 93, 102


class PaperCoder(Coder):
    search_stage = 3

    def __init__(self, data: bytes, weights: list[tuple[int, ...]], shift: int) -> None:
        super().__init__(data, [32768] * (SEVERAL_OF + 8))
        self.weights, self.shift = weights, shift
        self.seen = [[0, 0, 0] for _ in range(9)]

    def bit(self, model: int) -> int:
        return self.decide(model, self.shift)

    def do_stage(self, band: Band) -> None:
        if band.stage == 0:
            self.grow(band, band.entries[: band.old])
        elif band.stage == 6:
            self.refine(band)

    def set_model(self, band: Band, rank: int, y: int, x: int, origin: int) -> int:
        return SET + 3 * rank + origin

    def refinement_bit(self, band: Band, entry: Entry) -> int:
        return self.bit(REFINEMENT + (entry.known > 1))

    def seed(self, band: Band, place: int) -> None:
        band.enter(place, self.bit(SIGN))
        self.grow(band, band.entries[-1:])

    def grow(self, band: Band, entries: list[Entry]) -> None:
        # Growth goes deeper than Python lets a function recurse.
        waiting = entries[::-1]
        while waiting:
            first = len(band.entries)
            self.dilate(band, waiting.pop().place)
            waiting += reversed(band.entries[first:])

    def dilate(self, band: Band, centre: int) -> None:
        adjacent = (centre + dy * band.stride + dx for dy in (-1, 0, 1) for dx in (-1, 0, 1))
        group = [place for place in adjacent if band.open[place]]
        N = len(group)
        if N == 0:
            return
        if band.orientation == LL:
            decided = [self.bit(PLAIN) for _ in group]
        else:
            group.sort(key=lambda place: -self.degree(band, place))
            a, b, m = self.seen[N]
            tested = min(a, b) * (3 * N * N + N + 2) > 4 * N * (a + b + m)
            decided = self.group_test(N) if tested else self.controlled_dilation(N)
            self.seen[N][min(sum(decided), 2)] += 1
        for place, significant in zip(group, decided, strict=False):
            band.open[place] = False
            if significant:
                band.enter(place, self.bit(SIGN))

    def degree(self, band: Band, place: int) -> int:
        w, (y, x) = self.weights[band.orientation - 1], band.y_x(place)
        degree = 4 * sum(w[i] for i, offset in enumerate(band.neighbours) if band.sign[place + offset])
        if band.parent and band.parent.sign[band.parent.place(y >> 1, x >> 1)]:
            degree += 4 * w[12]
        if band.child:
            degree += w[13] * sum(band.child.sign[at] != 0 for at in band.child.four_children(y, x))
        return degree

    def controlled_dilation(self, N: int) -> list[int]:
        first = self.bit(CONTROLLED + N)
        return [first, self.bit(CONTROLLED + 9 + N)] if first and N > 1 else [first]

    def group_test(self, N: int) -> list[int]:
        decided = [0] * N
        if not self.bit(ANY + N):
            return decided
        if self.bit(SINGLE + N):
            decided[next((j for j in range(N - 1) if self.bit(ONE_OF + j)), N - 1)] = 1
        else:
            for j in reversed(range(N)):
                decided[j] = 1 if sum(decided) + j < 2 else self.bit(SEVERAL_OF + j)
        return decided


def run_coder(header: Header, data: bytes, bands: list[Band]) -> None:
    weights = header.weights
    if header.coder == 0:
        coder: Coder = ContextCoder(data, weights)
    else:
        coder = PaperCoder(data, weights, shift=16 if header.coder == 1 else 6)
    with suppress(Stop):
        coder.schedule(bands)


# ======================================================================================================
# picture.md: units and the embedded stream
# ======================================================================================================


@dataclass
class Unit:
    pages: slice
    rows: slice
    columns: slice
    data: bytes = b""
    remainder: bytes | None = None
    exact: bytes = b""

    def of(self, array: Array) -> Array:
        """Its view of a stack's array of (pages, rows, columns, channels)."""
        return array[self.pages, self.rows, self.columns]


def units_of(stack: Stack) -> list[Unit]:
    def divide(n: int, size: int) -> list[slice]:
        return [slice(start, min(start + size, n)) for start in range(0, n, size)]

    axes = divide(stack.count, stack.group), divide(stack.height, stack.T), divide(stack.width, stack.T)
    return [Unit(*extent) for extent in product(*axes)]


def pieces(data: bytes, n: int, what: str) -> list[bytes]:
    """Of a table of n lengths that must be complete."""
    read = Reader(data, what)
    found = [read.take(length) for length in [read.uint() for _ in range(n)]]
    require(read.left() == 0, f"bytes follow the last piece of {what}")
    return found


def separate_layers(stream: bytes, U: int) -> list[bytes]:
    if U == 1:
        return [stream]
    read = Reader(stream, "the embedded stream")
    found: list[list[bytes]] = [[] for _ in range(U)]
    with suppress(Ended):
        while True:
            for unit, length in enumerate([read.uint() for _ in range(U)]):
                found[unit].append(read.take(min(length, read.left())))
    return [b"".join(unit) for unit in found]


def separate_units(container: Container) -> list[tuple[Stack, list[Unit]]]:
    """Give each unit its bytes, and its pieces of the remainder and the exact part."""
    header = container.header
    stacks = [(stack, units_of(stack)) for stack in header.stacks]
    embedded, remainder = (
        container.stream[: header.embedded_length],
        container.stream[header.embedded_length :],
    )
    owners = [unit for _, units in stacks for unit in units]
    for unit, data in zip(owners, separate_layers(embedded, len(owners)), strict=True):
        unit.data = data
    if remainder and container.whole:
        owners = [unit for stack, units in stacks if stack.has_remainder for unit in units]
        for unit, piece in zip(owners, pieces(remainder, len(owners), "the remainder"), strict=True):
            unit.remainder = piece
    owners = [unit for stack, units in stacks if stack.has_exact_piece for unit in units]
    exact = container.parts.get(EXACT, b"")
    for unit, piece in zip(owners, pieces(exact, len(owners), "the exact part"), strict=True):
        unit.exact = piece
    return stacks


# ======================================================================================================
# picture.md: bands
# ======================================================================================================

GAINS = {  # Low-pass and high-pass, by level.
    "9/7": ([0, 12, 27, 41, 54, 67, 80], [0, -11, -2, 15, 29, 42, 55]),
    "17/11": ([0, -3, -3, -4, -4, -4, -4], [0, 3, -2, -2, -3, -3, -3]),
    "5/3": ([0, 19, 47, 78, 109, 141, 173], [0, -15, -4, 21, 51, 83, 115]),
    "13/7": ([0, 23, 54, 86, 118, 150, 182], [0, -20, -3, 27, 59, 91, 123]),
}


def owned(pixels: slice, level: int, high_pass: bool) -> slice:
    """The coefficients that these pixels own along one axis."""
    ends = pixels.start, pixels.stop
    return slice(*(ceil_div(n, 1 << level - 1) >> 1 if high_pass else ceil_div(n, 1 << level) for n in ends))


class StackBand:
    """One band of all pages and components of a stack."""

    def __init__(self, stack: Stack, orientation: int, level: int) -> None:
        self.stack, self.orientation, self.level = stack, orientation, level
        self.high_down, self.high_across = orientation in (LH, HH), orientation in (HL, HH)
        self.gain = self.term(stack.height, self.high_down) + self.term(stack.width, self.high_across)
        rows, columns = self.rectangle(slice(0, stack.height), slice(0, stack.width))
        shape = stack.count, rows.stop, columns.stop, stack.C
        self.coefficients: Array = np.zeros(shape, np.int64 if stack.reversible else np.float64)

    def term(self, n: int, high_pass: bool) -> int:
        low, high = GAINS[self.stack.wavelet]
        return high[self.level] if high_pass else low[min(self.level, (n - 1).bit_length())]

    def rectangle(self, rows: slice, columns: slice) -> tuple[slice, slice]:
        return owned(rows, self.level, self.high_down), owned(columns, self.level, self.high_across)

    def sheets(self, unit: Unit) -> list[tuple[Band, Array]]:
        """The unit's bands of this index, each with the view that receives its coefficients."""
        rows, columns = self.rectangle(unit.rows, unit.columns)
        found = []
        for page, c in product(self.coefficients[unit.pages, rows, columns], range(self.stack.C)):
            lead = (self.gain + self.stack.channel_gains[c] + 4) >> 3 if self.stack.reversible else 0
            found.append(
                (Band(len(page), page.shape[1], self.orientation, self.level, c, lead), page[..., c])
            )
        return found

    def dequantise(self, signed: Array) -> Array:
        if self.stack.reversible:
            return np.asarray(np.sign(signed) * (np.abs(signed) >> 6))
        return np.asarray(signed / 64 * 2 ** (self.stack.step / 8 - 1) / 2 ** (self.gain / 64))


def decode_bands(header: Header, stack: Stack, units: list[Unit]) -> list[Array]:
    L = stack.levels
    bands = [StackBand(stack, LL, L)]
    bands += [StackBand(stack, o, level) for level in range(L, 0, -1) for o in (HL, LH, HH)]
    for unit in units:
        sheets = [whole.sheets(unit) for whole in bands]
        by_index = [[band for band, _ in row] for row in sheets]
        relate(by_index, stack.C)
        run_coder(header, unit.data, [band for row in by_index for band in row])
        for whole, row in zip(bands, sheets, strict=True):
            for band, view in row:
                view[:] = whole.dequantise(band.signed_magnitudes())
    return [whole.coefficients for whole in bands]


# ======================================================================================================
# picture.md: the inverse wavelet transform
# ======================================================================================================

# What each step subtracts. The steps change even and odd places in turn.
LIFTING: dict[str, list[Callable[[Array, Array], Array]]] = {
    "9/7": [
        lambda near, far: 0.443506852043971 * near,
        lambda near, far: 0.882911075530934 * near,
        lambda near, far: -0.052980118572961 * near,
        lambda near, far: -1.586134342059924 * near,
    ],
    "5/3": [lambda near, far: (near + 2) >> 2, lambda near, far: (1 - near) >> 1],
    "13/7": [lambda near, far: (9 * near - far + 16) >> 5, lambda near, far: (far - 9 * near + 8) >> 4],
}
TAPS = np.array(  # g[k] and h[k] of the 17/11.
    [
        (0.7589077294536541, -0.8259229974584023),
        (0.41784910915027457, 0.4207962846098268),
        (-0.04036797903033992, 0.09405920349573646),
        (-0.07872200106262882, -0.07726317316720414),
        (0.014467504896790148, -0.04973290349094079),
        (0.014426282505624435, 0.01193456527972926),
        (0, 0.016990639867602342),
        (0, -0.0019142861290887667),
        (0, -0.0019088317364812906),
    ]
)


def invert_axis(array: Array, axis: int, wavelet: str) -> None:
    """The one-dimensional inverse, in place."""
    v, n = np.moveaxis(array, axis, -1), array.shape[axis]
    if n == 1:
        return

    def at(places: Array) -> Array:
        j = places % (2 * n - 2)
        return v[..., np.where(j < n, j, 2 * n - 2 - j)]

    if wavelet == "17/11":
        i = np.arange(n)
        v[:] = sum(at(i + k) * TAPS[abs(k), (i + k) % 2] for k in range(-8, 9))
    else:
        for step, change in enumerate(LIFTING[wavelet]):
            i = np.arange(step % 2, n, 2)
            v[..., i] -= change(at(i - 1) + at(i + 1), at(i - 3) + at(i + 3))


def invert_wavelet(bands: list[Array], wavelet: str) -> Array:
    low = bands[0]
    for hl, lh, hh in zip(bands[1::3], bands[2::3], bands[3::3], strict=True):
        pages, rows, columns, C = low.shape
        v = np.empty((pages, rows + hh.shape[1], columns + hh.shape[2], C), low.dtype)
        v[:, ::2, ::2], v[:, ::2, 1::2], v[:, 1::2, ::2], v[:, 1::2, 1::2] = low, hl, lh, hh
        invert_axis(v, 1, wavelet)
        invert_axis(v, 2, wavelet)
        low = v
    return low


# ======================================================================================================
# picture.md: from components to samples
# ======================================================================================================

# Sums at the ends of the 64-bit types fit no one NumPy type, so they are done in Python's integers.
to_integers = np.frompyfunc(int, 1, 1)


def clip(numbers: Array, low: float, high: float) -> Array:
    """Unlike np.clip, this is certain to keep the sign of a zero that equals a bound."""
    return np.where(numbers < low, low, np.where(numbers > high, high, numbers))


def lossy_samples(stack: Stack, p: Array) -> Any:
    low, high = stack.low, stack.high
    direct = stack.dtype.name in ("uint8", "uint16")
    narrow = not stack.is_float and high - low < 2**16
    lo, hi = (low, high) if direct else (0, high - low) if narrow else (0, 2**19)
    matrices = Reader(stack.matrices or bytes([127]), "the matrices")
    for f in range(0, stack.C, 16):
        n = min(stack.C - f, 16)
        M = np.frombuffer(matrices.take(n * n), np.int8).reshape(n, n)
        p[..., f : f + n] = p[..., f : f + n] @ (M.T / 127)
    u = clip((lo + hi) / 2 + p, lo, hi)
    if direct:
        return np.floor(u + 0.5)
    if narrow:
        return low + to_integers(np.floor(u + 0.5))
    if stack.is_float:
        return clip(2 * (low / 2 + u / 2**19 * (high / 2 - low / 2)), low, high)
    return low + np.minimum(to_integers(np.rint(u / 2**19 * float(high - low))), high - low, dtype=object)


def reversible_samples(stack: Stack, p: Array) -> Any:
    for m, d in reversed(stack.pairs):
        p[..., m] -= p[..., d] >> 1
        p[..., d] += p[..., m]
    base, span = stack.base_and_span()
    w = np.clip(p + (span >> 1), 0, span)
    if stack.values:
        return np.array(stack.values, stack.dtype)[w]
    if stack.is_float:
        return clip(np.ldexp(float(base) + w, stack.exponent), stack.low, stack.high)
    return np.maximum((base + to_integers(w)) << stack.exponent, stack.low, dtype=object)


# ======================================================================================================
# picture.md: byte planes, the remainder, no-data and the exact part
# ======================================================================================================


def from_byte_planes(data: bytes, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Array:
    """The last axis of the shape is that of the channels."""
    planes = np.frombuffer(data, np.uint8).reshape(dtype.itemsize, shape[-1], *shape[:-1])
    by_sample = np.moveaxis(planes, (0, 1), (-1, -2))
    if dtype.kind == "b":
        return np.not_equal(by_sample[..., 0], 0)
    return np.frombuffer(by_sample.tobytes(), dtype).reshape(shape)


def apply_remainder(piece: bytes, samples: Array) -> None:
    planes = inflate(piece, samples.nbytes, "a piece of the remainder")
    require(len(planes) == samples.nbytes, "a piece of the remainder is too short")
    bits = samples.view(f"<u{samples.itemsize}")
    bits ^= from_byte_planes(planes, bits.dtype, bits.shape)


def move_off_nodata(stack: Stack, samples: Array) -> None:
    if stack.nodata is not None and stack.low < stack.nodata < stack.high:
        nodata = stack.dtype.type(stack.nodata)
        above = np.nextafter(nodata, stack.dtype.type(np.inf)) if stack.is_float else nodata + 1
        samples[samples == nodata] = above


def apply_exact_piece(stack: Stack, piece: bytes, coded: Array, exact: Array) -> None:
    N, S, what = math.prod(coded.shape[:3]), stack.dtype.itemsize, "a piece of the exact part"
    read = Reader(inflate(piece, 2 + N * stack.channels * (S + 1), what), what)
    form, planes = read.u8(), read.take(exact.nbytes)
    require(form <= 1, f"{what} has an unknown form")
    if form == 1:
        planes = np.cumsum(np.frombuffer(planes, np.uint8), dtype=np.uint8).tobytes()
    exact[:] = from_byte_planes(planes, stack.dtype, exact.shape)
    if not stack.masked:
        return
    mask = np.frombuffer(read.take(ceil_div(coded.size, 8)), np.uint8)
    invalid = np.unpackbits(mask, count=coded.size).astype(bool).reshape(coded.shape)
    if stack.is_float:
        K = int(invalid.sum())
        coded[invalid] = from_byte_planes(read.take(K * S), stack.dtype, (K, 1))[:, 0]
        require(read.left() == 0, f"{what} is too long")
    else:
        coded[invalid] = stack.nodata


# ======================================================================================================
# The steps of picture.md, and the command line
# ======================================================================================================


def decode_stack(header: Header, stack: Stack, units: list[Unit]) -> Array:
    """An array of (pages, rows, columns, channels)."""
    extent = stack.count, stack.height, stack.width
    coded, exact = (np.zeros((*extent, n), stack.dtype) for n in (stack.C, len(stack.exact)))
    if stack.C:
        components = invert_wavelet(decode_bands(header, stack, units), stack.wavelet)
        with np.errstate(over="ignore"):  # What overflows at the top of float64 is clipped.
            coded[:] = (reversible_samples if stack.reversible else lossy_samples)(stack, components)
        for unit in units:
            if unit.remainder is not None:
                apply_remainder(unit.remainder, unit.of(coded))
        move_off_nodata(stack, coded)
    if stack.has_exact_piece:
        for unit in units:
            apply_exact_piece(stack, unit.exact, unit.of(coded), unit.of(exact))
    is_exact = np.isin(np.arange(stack.channels), stack.exact)
    pages = np.empty((*extent, stack.channels), stack.dtype)
    pages[..., is_exact], pages[..., ~is_exact] = exact, coded
    return pages


def decode(container: Container) -> list[Array]:
    """Every page, as (height, width, channels), or the bytes of a stored file as the only array."""
    header = container.header
    if METADATA in container.parts:
        inflate(container.parts[METADATA], 2**28, "the metadata")
    if header.stored:
        return [np.frombuffer(stored_bytes(container), np.uint8)]
    pages = [
        page for stack, units in separate_units(container) for page in decode_stack(header, stack, units)
    ]
    if header.lossless and container.whole:
        digest = hashlib.sha256(b"".join(page.tobytes() for page in pages)).digest()
        require(digest == header.digest, "the samples do not match their digest")
    return pages


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Write the first page or the stored bytes of a .mdcw file.")
    parser.add_argument("source", type=Path, metavar="IN.mdcw")
    parser.add_argument("output", type=Path, metavar="OUT.npy")
    parser.add_argument("--partial", action="store_true", help="salvage a file that is cut short or damaged")
    parser.add_argument("--max-pixels", type=int, default=MAX_PIXELS, metavar="N", help="over all pages")
    options = parser.parse_args(arguments)
    try:
        container = read_container(options.source.read_bytes(), options.partial, options.max_pixels)
        first = decode(container)[0]
        if not container.header.stored and first.shape[2] == 1 and not container.header.channel_axis:
            first = first[..., 0]
        with options.output.open("wb") as output:
            np.save(output, first)
    except Refusal as refusal:
        sys.exit(f"{options.source}: {refusal}")
    except MemoryError:
        sys.exit(f"{options.source}: {OVER_A_LIMIT}: the picture does not fit in memory")
    except OSError as error:
        sys.exit(f"{error.filename or options.output}: {error.strerror}")


if __name__ == "__main__":
    main()
