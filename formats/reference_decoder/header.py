"""The header of container.md, and the rules for it."""

import math
import struct
from array import array
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, chain, islice, pairwise

from .conventions import OVER_A_LIMIT, TOO_NEW, Reader, ceil_div, numbers_in, require
from .jpeg_body import JpegBody
from .stack import Stack

NAME_TAIL, METADATA, EXACT, SKELETON, RASTERS = 1, 2, 4, 6, 8
SOURCE, CUT, BPP, PSNR, MAX_ERROR = 1, 8, 16, 32, 128
FLAGS_OF_TARGET = [0, BPP, PSNR, MAX_ERROR, CUT | BPP, CUT | PSNR]
LINK = 0o120777
Run = tuple[int, int]
"""Where it starts and ends."""


def runs_of(total: int, length_at: Callable[[int], int]) -> Iterator[Run]:
    start = 0
    while start < total:
        end = min(start + length_at(start), total)
        yield start, end
        start = end


def read_source(read: Reader, flags: int) -> tuple[int, bytes, int, int]:
    return (read.uint(), read.take(32), read.sint(), read.uint()) if flags & SOURCE else (0, b"", 0, 0)


class Header:
    def __init__(self, data: bytes, version: int) -> None:
        read = Reader(data, "the header", longest_uint=12)
        self.version, kind = version, read.u8()
        require(kind // 2 == version - 1 or (version, kind) == (3, 6), f"kind {kind} is unknown", TOO_NEW)
        self.stored = kind % 2 == 1
        (self.read_request if version == 3 else self.read_old_request)(read)
        require(self.coder <= 2, f"coder {self.coder} is unknown", TOO_NEW)
        self.stream_length = read.uint()
        self.jpeg = JpegBody(read) if kind == 6 else None
        if self.stored:
            (self.read_stored_body if version == 3 else self.read_old_stored_body)(read)
        elif not self.jpeg:
            (self.read_coded_body if version == 3 else self.read_old_coded_body)(read)
            self.embedded_length = self.stream_length - self.remainder_length - self.corrections_length
        self.parts: list[tuple[int, int]] = []
        self.checks: list[int] = []  # A part of version 1 counts as one run.
        for _ in range(read.uint()):
            self.parts.append((read.uint(), read.uint()))
            if version == 1:
                self.checks.append(read.u32())
        self.checks += [read.u32() for _ in range(ceil_div(read.left(), 4))]

    def read_request(self, read: Reader) -> None:
        """The settings and the source. `flags` has the bits that version 2 gives to the same things."""
        kind, self.target = read.u8(), read.f32()
        require(kind < len(FLAGS_OF_TARGET), f"target {kind} is unknown", TOO_NEW)
        found = read.tagged({1: read.u8, 2: read.u8, 3: None, 4: None})
        require(found.get(2, 0) <= 1, "the tuning is unknown", TOO_NEW)
        self.coder, self.flags = found.get(1, 0), FLAGS_OF_TARGET[kind] | read.u8() & 3
        self.size, self.sha256, self.mtime_ns, self.mode = read_source(read, self.flags)

    def read_stored_body(self, read: Reader) -> None:
        self.reason, self.block = read.sized_bytes(), read.uint()
        found = read.tagged({1: None, 2: None, 3: read.sized_bytes})
        self.deflated, self.block_lengths = 2 in found, numbers_in(found.get(3, b""), "the blocks")

    def read_coded_body(self, read: Reader) -> None:
        self.format = read.u8()
        require(self.format <= 19, f"source format {self.format} is unknown", TOO_NEW)
        self.stacks: list[Stack] = read.list_of(lambda: Stack(read, self.version))
        sets = [array("b", read.take(8 if self.coder == 0 else 14)) for _ in range(3)]
        self.weights = [tuple(w[:6] + w[5::-1] + w[6:] if self.coder == 0 else w) for w in sets]
        known = {1: lambda: read.take(32), 2: read.f64, 3: read.uint, 4: read.uint, 5: read.sized_bytes}
        found = read.tagged(known | dict.fromkeys(range(6, 11)))
        self.lossless, self.digest, self.bound = 1 in found, found.get(1, b""), found.get(2)
        self.remainder_length, self.corrections_length = found.get(3, 0), found.get(4, 0)
        self.same_bytes, self.always_exact, self.unverified = 6 in found, 7 in found, 8 in found
        self.channel_axis, self.premultiplied = 9 in found, 10 in found
        self.curves = [read.sized_bytes(), *([found[5]] if 5 in found else [])]
        self.psnr, self.worst_psnr = (None, None) if self.lossless else (read.f32(), read.f32())

    def read_old_request(self, read: Reader) -> None:
        self.coder, self.flags = read.u8(), read.u8() & (63 if self.version == 1 else 255)
        self.target = read.f32() if self.version == 2 or self.flags & (BPP | PSNR) else 0
        self.size, self.sha256, self.mtime_ns, self.mode = read_source(read, self.flags)

    def read_old_stored_body(self, read: Reader) -> None:
        self.deflated, self.reason = bool(read.u8() & 1), read.sized_bytes()
        if self.version == 2:
            self.block = read.uint()
            self.block_lengths = numbers_in(read.sized_bytes(), "the blocks") if self.deflated else []

    def read_old_coded_body(self, read: Reader) -> None:
        v2 = self.version == 2
        self.format, flags = read.u8(), read.u8() & (255 if v2 else 3)
        require(self.format <= (12 if v2 else 7), f"source format {self.format} is unknown", TOO_NEW)
        self.lossless, self.channel_axis, self.same_bytes = bool(flags & 1), bool(flags & 2), bool(flags & 4)
        self.always_exact, self.unverified = bool(flags & 8), bool(flags & 16)
        self.premultiplied = bool(flags & 128)
        self.stacks = read.list_of(lambda: Stack(read, self.version))
        self.psnr = None if v2 and self.lossless else read.f32()
        self.worst_psnr = read.f32() if v2 and not self.lossless else None
        self.digest = read.take(32) if self.lossless else b""
        self.bound = read.f64() if flags & 64 else None
        self.remainder_length = read.uint() if self.lossless or self.bound is not None else 0
        self.corrections_length = read.uint() if self.same_bytes else 0
        self.curves = [read.sized_bytes() for _ in range(2 if flags & 32 else 1)]
        self.weights = [struct.unpack("14b", read.take(14)) for _ in range(3)]

    def part_runs(self, length: int) -> Iterable[Run]:
        return [(0, length)] if self.version == 1 else runs_of(length, lambda _: 8192)

    def stream_runs(self) -> Iterable[Run]:
        total = self.stream_length
        if self.version == 1:
            if self.stored:
                return runs_of(total, lambda s: max(3 * s, 4096))
            return runs_of(total, lambda s: min(max(s // 2, 1024), 262144))
        if self.stored and self.deflated:
            return pairwise(accumulate(self.block_lengths, initial=0))
        if self.stored:
            return runs_of(total, lambda _: self.block)
        if self.jpeg:
            return runs_of(total, lambda s: 2048 if s + 2048 <= total // 4 else 8192)
        U = sum(stack.units for stack in self.stacks)
        if U >= 16:
            return runs_of(total, lambda s: 2048 if s < 131072 * U else 8192)
        return runs_of(total, lambda s: min(max(s // 2, 1024), 8192))

    def check(self) -> None:
        essential = (METADATA, EXACT) if self.version == 1 else (METADATA, EXACT, SKELETON, RASTERS)
        for kind, _ in self.parts:
            require(kind & 1 or kind in essential, f"essential part {kind} is unknown", TOO_NEW)
        asked = self.flags & (BPP | PSNR | MAX_ERROR)
        possible = 0 < self.target < math.inf if asked == MAX_ERROR else 0 <= self.target <= 1e6
        require(not asked or (asked.bit_count() == 1 and possible), "the target is impossible")
        require(len(dict(self.parts)) == len(self.parts), "two parts have the same kind")
        for kind, length in self.parts:
            require(length < {NAME_TAIL: 1024, METADATA: 2**29}.get(kind, 2**62), f"part {kind} is too long")
        require(max(self.stream_length, self.size) < 2**62, "a length is out of range")
        require(abs(self.mtime_ns) < 2**80, "the time is out of range")
        may_be_link = self.stored and self.version >= 2 and 1 <= self.size <= 4096
        require(self.mode <= 0o7777 or (may_be_link and self.mode == LINK), "the mode is out of range")
        if self.stored:
            self.check_stored_body()
        elif self.jpeg:
            require(self.flags & SOURCE, "coded JPEG streams have no source")
            self.jpeg.check(self.stream_length, self.size)
        else:
            self.check_coded_body()
        runs = chain(*(self.part_runs(length) for _, length in self.parts), self.stream_runs())
        # Counting stops with the checks, as a false length could stand for 2^44 runs.
        counted = sum(1 for _ in islice(runs, len(self.checks) + 1))
        require(counted == len(self.checks), "the checks do not match the runs")

    def check_stored_body(self) -> None:
        require(self.flags & SOURCE, "a stored file has no source")
        require(self.deflated or self.size == self.stream_length, "the stored file has the wrong size")
        if self.version >= 2:
            require(1 <= self.block <= 2**26, "the size of a block is out of range")
            require(self.deflated or not self.block_lengths, "plain blocks have lengths")
            if self.deflated:
                lengths = self.block_lengths
                require(len(lengths) == ceil_div(self.size, self.block), "a block has no length")
                require(all(lengths) and sum(lengths) == self.stream_length, "bad lengths of blocks")

    def check_coded_body(self) -> None:
        stacks, parts, n = self.stacks, dict(self.parts), self.embedded_length
        require(stacks, "there is no stack")
        require(n >= 0, "the remainder and the corrections are longer than the stream")
        require(not self.same_bytes or (self.lossless and SKELETON in parts), "it cannot give the same bytes")
        require(self.same_bytes or not self.corrections_length, "it has no use for corrections")
        require(self.lossless or self.bound or not self.remainder_length, "it has no use for a remainder")
        require(RASTERS not in parts or SKELETON in parts, "its rasters have no skeleton")
        require(SKELETON not in parts or self.flags & SOURCE, "its skeleton has no source")
        points = 1 + sum(m << k < n for m in (256, 384) for k in range(62)) + (n > 0)
        for curve in self.curves:
            steps = numbers_in(curve, "the rate-distortion table")
            require(len(steps) == points and sum(steps) < 2**20, "bad rate-distortion table")
        for stack in stacks:
            stack.check()
        if self.bound is not None:
            require(0 < self.bound < math.inf and not self.lossless, "the bound is impossible")
            require(all(stack.reversible for stack in stacks), "a bounded container has a lossy stack")
        if self.lossless:
            exact = all(stack.reversible and not stack.spacing for stack in stacks)
            require(exact, "a lossless container has a lossy stack")
            needed = any(stack.has_remainder for stack in stacks)
            require(needed == (self.remainder_length > 0), "the remainder contradicts the stacks")

    def check_limits(self, max_pixels: int) -> None:
        stacks = self.stacks
        for what, found, most in [
            ("rows or columns", max(max(s.rows, s.columns) for s in stacks), 2**22),
            ("pages", sum(s.count for s in stacks), 2**20),
            ("units", sum(s.units for s in stacks), 2**22),
            ("pixels", sum(s.count * s.rows * s.columns for s in stacks), max_pixels),
        ]:
            require(found <= most, f"it has {found} {what}, more than {most}", OVER_A_LIMIT)
