"""The stacks of a picture in a header: how their fields are stored, and the rules that they must keep."""

import math
import struct
import sys
from collections.abc import Sequence
from itertools import compress, count
from typing import Any, BinaryIO

from construct import Array, Construct, ExprAdapter, Flag, Float64l, Int8ul, PrefixedArray

from mdcw_archive.codec import layout
from mdcw_archive.codec.filters import WAVELETS
from mdcw_archive.codec.layout import LossyStack, Repeats, ReversibleStack, Rotation, Scale, Stack
from mdcw_archive.compression import deflate, inflate
from mdcw_archive.container.schema import (
    BLOB,
    LENGTHS,
    NUMBER,
    PRESENT,
    SIGNED,
    SIGNED_BYTES,
    UNSIGNED_BYTES,
    Kinds,
    Record,
    Tagged,
    adapted,
    named,
    require,
    tuple_of,
)
from mdcw_archive.limits import MAX_SIDE
from mdcw_archive.picture import SAMPLE_TYPES, Number, Page, Range

MAX_CHANNEL_GAIN = 1024
_LARGEST_FLOAT = {"float16": 65504.0, "float32": 3.4028234663852886e38, "float64": sys.float_info.max}
MAX_VALUES = 1 << 16
_ROTATION = struct.Struct("9b")


def _earlier(context: Any, name: str) -> Any:
    """Look up a field of the stack that has been parsed or built already."""
    return context[name] if name in context else _earlier(context._, name)


class _Value(Construct):  # type: ignore[misc]
    """A sample value: a double if the stack's samples are floats, and otherwise an integer."""

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> Any:
        floating = _earlier(context, "dtype").startswith("float")
        return (Float64l if floating else SIGNED)._parse(stream, context, path)

    def _build(self, value: Number, stream: BinaryIO, context: Any, path: str) -> Any:
        if _earlier(context, "dtype").startswith("float"):
            return Float64l._build(float(value), stream, context, path)
        return SIGNED._build(int(value), stream, context, path)


def _parse_ranges(ends: Sequence[Number]) -> tuple[Range, ...]:
    require(len(ends) % 2 == 0, "list of ranges")
    return tuple(zip(ends[::2], ends[1::2], strict=True))


def _parse_boosts(blob: bytes, context: Any) -> tuple[int, ...]:
    sheets = _earlier(context, "count") * _earlier(context, "channels")
    return tuple(inflate(blob, min(sheets, layout.MAX_BOOSTED_SHEETS))) if blob else ()


def _parse_values(blob: bytes, context: Any) -> tuple[int, ...]:
    return tuple(compress(count(_earlier(context, "low")), inflate(blob, MAX_VALUES))) if blob else ()


def _build_values(values: tuple[int, ...], _context: Any) -> bytes:
    """Deflate a byte for each value from the least to the greatest, which is 1 if it is listed."""
    if not values:
        return b""
    used = bytearray(values[-1] - values[0] + 1)
    for value in values:
        used[value - values[0]] = 1
    return deflate(bytes(used))


def _parse_repeats(blob: bytes, context: Any) -> Repeats | None:
    if not blob:
        return None
    copies, height = inflate(blob, 2 * MAX_SIDE), _earlier(context, "height")
    require(len(copies) == height + _earlier(context, "width") and 0 not in copies, "list of repeats")
    return Repeats(copies[:height], copies[height:])


def _parse_rotation(blob: bytes) -> Rotation | None:
    numbers = _ROTATION.unpack(blob) if blob else None
    return Rotation(numbers[:3], numbers[3:]) if numbers else None


DTYPE = named("sample type", SAMPLE_TYPES)
WAVELET = named("wavelet", tuple(WAVELETS))
VALUE = _Value()
RANGES = adapted(
    PrefixedArray(NUMBER, VALUE), _parse_ranges, lambda ranges: [end for ends in ranges for end in ends]
)
BOOSTS = ExprAdapter(BLOB, _parse_boosts, lambda boosts, _: deflate(bytes(boosts)))
VALUES = ExprAdapter(BLOB, _parse_values, _build_values)
REPEATS = ExprAdapter(
    BLOB, _parse_repeats, lambda each, _: deflate(each.rows + each.columns) if each else b""
)
ROTATION = adapted(
    BLOB, _parse_rotation, lambda each: _ROTATION.pack(*each.order, *each.factors) if each else b""
)
PAIRS = tuple_of(adapted(Array(2, NUMBER), tuple, list))
SCALES = tuple_of(
    Record(Scale, "count" / NUMBER, "origin" / VALUE, "step" / VALUE, "curved" / Flag, "corrections" / BLOB)
)

_PAGE = Record(
    Page,
    "height" / NUMBER,
    "width" / NUMBER,
    "channels" / NUMBER,
    "dtype" / DTYPE,
    Tagged(
        {
            1: "exact" / tuple_of(NUMBER),
            2: "nodata" / VALUE,
            3: "fills" / tuple_of(VALUE),
            4: "ranges" / RANGES,
        }
    ),
)
_FIXED = (
    "count" / NUMBER,
    "page" / _PAGE,
    "low" / VALUE,
    "high" / VALUE,
    "wavelet" / WAVELET,
    "levels" / Int8ul,
    "tile_bits" / Int8ul,
    "group" / NUMBER,
)
_COMMON = {1: "masked" / PRESENT, 2: "boosts" / BOOSTS}
"""The tagged fields that every stack may have. Those of one transform start at 16."""
_LOSSY = {
    16: "step" / NUMBER,
    17: "matrices" / SIGNED_BYTES,
    18: "trellis" / PRESENT,
    19: "emphasis" / SIGNED_BYTES,
    20: "step_maps" / PRESENT,
    21: "fine_bits" / Int8ul,
}
_REVERSIBLE = {
    16: "values" / VALUES,
    17: "spacing" / VALUE,
    18: "scales" / SCALES,
    19: "exponent" / SIGNED,
    20: "exponents" / tuple_of(SIGNED),
    21: "repeats" / REPEATS,
    22: "doublings" / UNSIGNED_BYTES,
    23: "pairs" / PAIRS,
    24: "rotation" / ROTATION,
    25: "channel_gains" / tuple_of(SIGNED),
    26: "unrounded" / LENGTHS,
    27: "chained" / PRESENT,
}
STACK = Kinds(
    "kind of transform",
    {
        0: Record(LossyStack, *_FIXED, Tagged(_COMMON | _LOSSY)),
        1: Record(ReversibleStack, *_FIXED, Tagged(_COMMON | _REVERSIBLE)),
    },
)


def validate_stack(stack: Stack) -> None:
    """Raise DamagedError unless a stack, whose size is within the limits, can be decoded."""
    require(WAVELETS[stack.wavelet].reversible == stack.reversible, "wavelet")
    _validate_geometry(stack)
    _validate_values(stack)
    if isinstance(stack, LossyStack):
        _validate_lossy(stack)
    else:
        _validate_reversible(stack)


def _validate_geometry(stack: Stack) -> None:
    page = stack.page
    require(
        list(page.exact) == sorted(set(page.exact)) and max(page.exact, default=0) < page.channels, "channel"
    )
    require(stack.tile_bits <= layout.MAX_TILE_BITS and stack.levels <= layout.MAX_LEVELS, "tile")
    require(stack.levels <= stack.tile_bits and 1 <= stack.group <= stack.count, "tile")
    require(stack.tiles == 1 or (stack.group == 1 and stack.levels <= stack.tile_bits - 4), "tile")
    planes = stack.group * page.channels
    samples = planes * min(page.height, stack.tile) * min(page.width, stack.tile)
    require(planes <= layout.MAX_UNIT_PLANES and samples <= layout.MAX_UNIT_SAMPLES, "tile")
    enlarged = planes * stack.full_page.height * stack.full_page.width
    require(stack.group == 1 or enlarged <= layout.MAX_UNIT_SAMPLES, "tile")


def _validate_values(stack: Stack) -> None:
    page, dtype = stack.page, stack.page.dtype
    if stack.floating:
        least, most = -_LARGEST_FLOAT[dtype], _LARGEST_FLOAT[dtype]
    else:
        least = -(1 << stack.sample_bits - 1) if dtype.startswith("int") else 0
        most = least + (1 << stack.sample_bits) - 1
    require(least <= stack.low <= stack.high <= most, "range")
    require(len(page.fills) <= layout.MAX_FILLS and list(page.fills) == sorted(page.fills), "list of fills")
    require(all(least <= value <= most for value in page.missing), "no-data value")
    require(not page.ranges or (page.wide and len(page.ranges) == stack.channels), "list of ranges")
    require(all(stack.low <= low <= high <= stack.high for low, high in page.ranges), "range")
    require(len(stack.boosts) in (0, stack.count * stack.channels), "list of boosts")
    require(not stack.masked or (stack.channels and (stack.floating or page.missing or page.ranges)), "mask")
    require(dtype != "bool" or not stack.channels, "channel")


def _validate_lossy(stack: LossyStack) -> None:
    whole, rest = divmod(stack.channels, layout.COLOUR_BLOCK)
    entries = whole * layout.COLOUR_BLOCK**2 + rest**2 if stack.channels > 1 else 0
    require(len(stack.matrices) == entries, "colour transform")
    require(stack.step < layout.STEP_UNIT * (layout.MAX_OCTAVES if stack.trellis else 1), "step")
    require(stack.fine_bits < (1 if stack.trellis else layout.MAX_OCTAVES), "step")
    require(len(stack.emphasis) in (0, stack.channels * (stack.levels + 1)), "emphasis")
    require(stack.levels or not (stack.step_maps or stack.emphasis), "emphasis")


def _validate_reversible(stack: ReversibleStack) -> None:
    require(len(stack.pairs) <= stack.channels == len(stack.channel_gains), "colour transform")
    require(
        all(one != two and max(one, two) < stack.channels for one, two in stack.pairs), "colour transform"
    )
    require(len(stack.unrounded) <= stack.levels, "list of unrounded levels")
    if stack.rotation:
        require(sorted(stack.rotation.order) == list(range(stack.channels)) and not stack.pairs, "rotation")
    require(all(abs(gain) <= MAX_CHANNEL_GAIN for gain in stack.channel_gains), "colour transform")
    require(stack.page.ranges or not stack.exponents, "list of exponents")
    if stack.page.ranges:
        require(len(stack.exponents) == stack.channels and not stack.values, "list of exponents")
        require(stack.exponent == max(stack.exponents), "exponent")
    doublings = stack.doublings
    require(len(doublings) in (0, stack.channels) and max(doublings, default=0) <= stack.levels, "doubling")
    if stack.scales:
        _validate_scales(stack)
    else:
        for each in stack.by_channel or [stack]:
            _validate_whole_numbers(each)


def _validate_scales(stack: ReversibleStack) -> None:
    counts = (stack.channels,) if stack.page.ranges else (1, stack.channels)
    require(len(stack.scales) in counts and len(stack.scales) <= layout.MAX_SCALES, "list of scales")
    require(
        stack.page.wide and not (stack.values or stack.spacing or stack.exponent or any(stack.exponents)),
        "scale",
    )
    for scale in stack.scales:
        require(0 < scale.count <= layout.MAX_SCALE_ENTRIES, "scale")
        require(math.isfinite(scale.origin) and 0 <= scale.step < math.inf, "scale")


def _validate_whole_numbers(stack: ReversibleStack) -> None:
    if stack.spacing:
        most = math.inf if stack.floating else 1 << 64
        require(0 < stack.spacing < most and not stack.exponent and not stack.values, "spacing")
        require(math.isfinite((stack.high - stack.low) / stack.spacing), "spacing")
    elif stack.floating:
        largest = math.frexp(max(-stack.low, stack.high))[1]
        require(-1074 <= stack.exponent <= 1023 and largest - stack.exponent <= 128, "exponent")
    else:
        require(0 <= stack.exponent < stack.sample_bits, "exponent")
    if stack.values:
        ends = stack.values[0], stack.values[-1]
        require(
            not stack.floating and not stack.exponent and ends == (stack.low, stack.high), "list of values"
        )
    require(stack.whole_range[1] <= 1 << layout.WHOLE_BITS + 1, "exponent")
