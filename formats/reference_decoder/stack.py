"""A stack of container.md, and the rules for it."""

import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .conventions import TOO_NEW, Reader, ceil_div, inflate, numbers_in, require
from .scales import Scale

DTYPES = ["?", "u1", "i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f2", "<f4", "<f8"]
WAVELETS = ["9/7", "17/11", "5/3", "13/7"]


@dataclass
class Range:
    """What turns the numbers of one coded channel into samples."""

    low: Any
    high: Any
    exponent: int
    scale: Scale | None


class Stack:
    def __init__(self, read: Reader, version: int) -> None:
        self.version = version
        fields = self.read_fields(read) if version == 3 else self.read_old_fields(read)
        self.C = self.channels - len(self.exact)
        self.marks = sorted(self.fills + ([] if self.nodata is None else [self.nodata]))
        self.masked = bool(fields.get(1))
        self.boosts = inflate(fields[2], 2**24, "the boosts") if fields.get(2) else b""
        self.T = 1 << self.tile_bits
        self.tiles = ceil_div(self.height, self.T) * ceil_div(self.width, self.T)
        self.units = ceil_div(self.count, max(self.group, 1)) * self.tiles
        self.take_reversible(fields if self.reversible else {})
        self.take_lossy({} if self.reversible else fields)
        inexact = self.is_float or self.exponent > 0
        self.has_remainder = self.reversible and self.C > 0 and not self.spacing and inexact
        self.has_exact_piece = bool(self.exact) or self.masked
        self.lists_masked_samples = bool(self.is_float or self.fills or self.ranges)

    def read_size(self, read: Reader) -> Callable[[], Any]:
        """Also give the reader of a `value`."""
        self.count, self.height, self.width, self.channels = (read.uint() for _ in range(4))
        dtype = read.u8()
        require(dtype < len(DTYPES), f"sample type {dtype} is unknown", TOO_NEW)
        self.dtype = np.dtype(DTYPES[dtype])
        self.is_float = self.dtype.kind == "f"
        return read.f64 if self.is_float else read.sint

    def read_wavelet(self, read: Reader) -> None:
        wavelet = read.u8()
        require(wavelet < len(WAVELETS), f"wavelet {wavelet} is unknown", TOO_NEW)
        self.wavelet = WAVELETS[wavelet]

    def read_fields(self, read: Reader) -> dict[int, Any]:
        """Read a stack of version 3, and give its last tagged fields."""
        transform = read.u8()
        require(transform <= 1, f"transform {transform} is unknown", TOO_NEW)
        self.reversible, value = transform == 1, self.read_size(read)
        values, signed = partial(read.list_of, value), partial(read.list_of, read.sint)
        page = read.tagged({1: partial(read.list_of, read.uint), 2: value, 3: values, 4: values})
        self.exact: list[int] = page.get(1, [])
        self.nodata, self.fills, self.ranges = page.get(2), page.get(3, []), page.get(4, [])
        self.low, self.high = value(), value()
        self.read_wavelet(read)
        self.levels, self.tile_bits, self.group = read.u8(), read.u8(), read.uint()
        known: dict[int, Any] = {1: None, 2: read.sized_bytes}
        if not self.reversible:
            known |= {16: read.uint, 17: read.sized_bytes, 18: None, 19: read.sized_bytes, 20: None}
            return read.tagged(known | {21: read.u8})
        known |= dict.fromkeys((16, 21, 22, 24, 26), read.sized_bytes) | {17: value, 19: read.sint, 27: None}
        known |= {18: partial(read.list_of, lambda: Scale(read, value)), 20: signed, 25: signed}
        return read.tagged(known | {23: partial(read.list_of, lambda: (read.uint(), read.uint()))})

    def read_old_fields(self, read: Reader) -> dict[int, Any]:
        """Read a stack of version 1 or 2, and give its last fields by the tags that version 3
        has for them."""
        value = self.read_size(read)
        self.exact = read.list_of(read.uint)
        self.read_wavelet(read)
        flags = read.u8() & (7 if self.version == 1 else 255)
        self.reversible = bool(flags & 4)
        self.nodata = value() if flags & 1 else None
        self.low, self.high = value(), value()
        self.fills = read.list_of(value) if flags & 8 else []
        self.ranges = read.list_of(value) if flags & 16 else []
        fields: dict[int, Any] = {1: flags & 2}
        fields[20] = read.list_of(read.sint) if flags & 16 and self.reversible else []
        fields[2] = read.sized_bytes() if flags & 32 else b""
        fields[17] = value() if flags & 64 else 0
        fields[18] = read.list_of(lambda: Scale(read, value)) if flags & 128 else []
        fields[21], fields[22] = (read.sized_bytes(), read.sized_bytes()) if flags & 128 else (b"", b"")
        self.levels, self.tile_bits, self.group = read.u8(), read.u8(), read.uint()
        if not self.reversible:
            require(not any(fields[tag] for tag in (17, 18, 21, 22)), "a lossy stack has reversible fields")
            return {1: fields[1], 2: fields[2], 16: 128 * read.u8(), 17: read.sized_bytes()}
        fields[23], fields[25] = read.list_of(lambda: (read.uint(), read.uint())), read.list_of(read.sint)
        fields[19], fields[16] = read.sint(), read.sized_bytes()
        if self.version == 2:
            fields[24], fields[26] = read.sized_bytes(), read.sized_bytes()
        return fields

    def take_lossy(self, fields: dict[int, Any]) -> None:
        self.step, self.matrices = fields.get(16, 0), fields.get(17, b"")
        self.trellis, self.step_maps, self.fine_bits = 18 in fields, 20 in fields, fields.get(21, 0)
        self.emphasis = tuple(array("b", fields.get(19, b"")))

    def take_reversible(self, fields: dict[int, Any]) -> None:
        in_use = inflate(fields[16], 65536, "the list of values") if fields.get(16) else b""
        self.values = [self.low + i for i, byte in enumerate(in_use) if byte]
        self.spacing, self.exponent = fields.get(17, 0), fields.get(19, 0)
        self.scales: list[Scale] = fields.get(18, [])
        self.exponents: list[int] = fields.get(20, [])
        self.read_repeats(fields.get(21, b""))
        self.doublings: bytes = fields.get(22, b"")
        self.pairs: list[tuple[int, int]] = fields.get(23, [])
        self.rotation = tuple(array("b", fields.get(24, b"")))
        self.channel_gains: list[int] = fields.get(25, [])
        self.chained = bool(fields.get(27))
        self.unrounded = numbers_in(fields.get(26, b""), "the unrounded levels")

    def read_repeats(self, data: bytes) -> None:
        """Also work out the size of the picture's pages."""
        self.repeats, self.rows, self.columns = b"", self.height, self.width
        if data:
            self.repeats = inflate(data, min(self.height + self.width, 2**23), "the repeats")
            require(len(self.repeats) == self.height + self.width and all(self.repeats), "bad repeats")
            self.rows, self.columns = sum(self.repeats[: self.height]), sum(self.repeats[self.height :])

    def unrounded_levels(self, embedded_length: int) -> int:
        return sum(length > embedded_length for length in self.unrounded)

    def range_of(self, c: int) -> Range:
        scale = self.scales[c % len(self.scales)] if self.scales else None
        if not self.ranges:
            return Range(self.low, self.high, self.exponent, scale)
        low, high = self.ranges[2 * c : 2 * c + 2]
        return Range(low, high, self.exponents[c] if self.reversible else 0, scale)

    def base_and_span(self, own: Range) -> tuple[int, int]:
        """Of the whole numbers of a reversible stack."""
        low, high, e, s = own.low, own.high, own.exponent, self.spacing
        if self.values:
            return 0, len(self.values) - 1
        if own.scale:
            return 0, own.scale.count - 1
        if s:
            return 0, math.ceil(min((high - low) / s, 2**62)) if self.is_float else ceil_div(high - low, s)
        if self.is_float:
            base, top = math.trunc(math.ldexp(low, -e)), math.trunc(math.ldexp(high, -e))
        else:
            base, top = low >> e, high >> e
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
        require(all(least <= fill <= most for fill in self.fills), "a fill value is impossible")
        require(len(self.fills) <= 256 and self.fills == sorted(self.fills), "bad fill values")
        require(len(self.boosts) in (0, self.count * C), "the boosts do not match the components")
        if self.ranges:
            self.check_ranges()
        if self.scales or self.repeats or self.doublings:
            self.check_compact()
        can_be_invalid = C > 0 and (self.lists_masked_samples or self.nodata is not None)
        require(can_be_invalid or not self.masked, "a stack that has no invalid samples is masked")
        if self.reversible:
            self.check_reversible()
        else:
            self.check_lossy()

    def check_lossy(self) -> None:
        C = self.C
        require(self.step < (28 if self.trellis else 1) * 1024, "the step is out of range")
        require(self.fine_bits < (1 if self.trellis else 28), "there are too many fine bits")
        require(len(self.emphasis) in (0, C * (self.levels + 1)), "the emphasis has the wrong size")
        require(self.levels or not (self.emphasis or self.step_maps), "a stack without levels is tuned")
        entries = 256 * (C // 16) + (C % 16) ** 2 if C > 1 else 0
        require(len(self.matrices) == entries, "the matrices have the wrong size")

    def check_ranges(self) -> None:
        require(len(self.ranges) == 2 * self.C, "the ranges do not match the channels")
        require(self.is_float or self.dtype.itemsize >= 4, "samples of this type have no ranges")
        ends = zip(self.ranges[::2], self.ranges[1::2], strict=True)
        require(all(self.low <= low <= high <= self.high for low, high in ends), "a range is impossible")
        if self.reversible:
            require(len(self.exponents) == self.C and max(self.exponents) == self.exponent, "bad exponents")
            require(not self.values, "a stack has both ranges and a list of values")

    def check_compact(self) -> None:
        require(len(self.doublings) in (0, self.C), "the doublings do not match the components")
        require(max(self.doublings, default=0) <= self.levels, "a component has too many doublings")
        if self.repeats and self.group > 1:
            require(self.group * self.rows * self.columns * self.channels <= 2**26, "a group is too large")
        if n := len(self.scales):
            require(n <= 32 and (n == self.C or (n == 1 and not self.ranges)), "bad number of scales")
            plain = not (self.values or self.spacing or self.exponent or any(self.exponents))
            require(plain and (self.is_float or self.dtype.itemsize >= 4), "this stack can have no scales")

    def check_reversible(self) -> None:
        C, gains = self.C, self.channel_gains
        require(len(gains) == C and all(abs(gain) <= 1024 for gain in gains), "bad channel gains")
        require(len(self.pairs) <= C and all(m != d and max(m, d) < C for m, d in self.pairs), "bad pairs")
        if self.rotation:
            order = sorted(self.rotation[:3])
            require(len(self.rotation) == 9 and order == [0, 1, 2], "the rotation is impossible")
            require(C == 3 and not self.pairs, "this stack can have no rotation")
        require(self.ranges or not self.exponents, "there are exponents but no ranges")
        require(len(self.unrounded) <= self.levels, "too many levels are unrounded")
        if self.spacing:
            require(0 < self.spacing < (math.inf if self.is_float else 2**64), "the spacing is impossible")
            require(self.exponent == 0 and not self.values, "a spacing has an exponent or a list of values")
        if self.values:
            spans_all = (self.values[0], self.values[-1]) == (self.low, self.high)
            require(not self.is_float and self.exponent == 0 and spans_all, "bad list of values")
        for own in map(self.range_of, range(C if self.ranges else 1)):
            e = own.exponent
            if not self.is_float:
                require(0 <= e < 8 * self.dtype.itemsize, "the exponent is out of range")
            elif not (self.spacing or self.scales):
                top = math.frexp(max(-own.low, own.high))[1]
                require(-1074 <= e <= 1023 and top - e <= 128, "the exponent is out of range")
            require(self.base_and_span(own)[1] <= 2**21, "the span is too wide")
