"""Converting samples of any type to the numbers that the transforms work on, and back.

Lossy stacks use "real" numbers, which floats can hold. Reversible stacks use "whole" numbers, which are
integers centred on zero.
"""

import math
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from mdcw_archive.codec.layout import ReversibleStack, Stack, span_of
from mdcw_archive.codec.transform import scales
from mdcw_archive.picture import Array, Number

NARROW = 1 << 16
"""The range below which the integers of a lossy stack are coded as they are."""
WIDE_SPAN = 1 << 19
"""The range to which all other samples of a lossy stack are scaled."""


def bits_of(samples: Array) -> Array:
    return samples.view(f"u{samples.itemsize}")


def distance(one: Array, other: Array) -> Array:
    """Give the absolute differences of valid samples: exactly for integers, and as float64 for floats."""
    apart: Array
    if one.dtype.kind != "f":
        apart = bits_of(np.maximum(one, other)) - bits_of(np.minimum(one, other))
        return apart
    with np.errstate(over="ignore"):
        apart = np.abs(np.subtract(one, other, dtype=np.float64)).clip(max=sys.float_info.max)
    return apart


def within(one: Array, other: Array, bound: float) -> Array:
    """Find the samples that differ by no more than a bound."""
    apart = distance(one, other)
    near: Array = apart <= (bound if one.dtype.kind == "f" else min(int(bound), np.iinfo(apart.dtype).max))
    return near


def widest_step(stack: Stack, bound: float) -> Number:
    """Give the spacing of the coarsest grid with a point within a bound of any sample, or 0 if there is none.

    For floats it leaves room for rounding the points to the sample type.
    """
    if not stack.floating:
        return min(2 * int(bound) + 1, int(stack.high - stack.low) * 2 + 1, (1 << 64) - 1)
    largest = max(max(-each.low, each.high) for each in stack.by_channel or [stack])
    rounding = (float(np.finfo(stack.page.dtype).eps) / 2 + 4 * sys.float_info.epsilon) * largest
    return min(2 * (bound - rounding), sys.float_info.max) if bound > 2 * rounding else 0


def nearest_step(distances: Array, step: int) -> Array:
    """Divide unsigned integers by a step and round, without overflow."""
    steps, rest = np.divmod(distances.astype(np.uint64), np.uint64(step))
    nearest: Array = steps + (rest > step // 2)
    return nearest


def to_float(real: Array, stack: Stack) -> Array:
    """Clip float64 numbers to the stack's range, and round them to its sample type."""
    # NumPy's versions differ in the sign that clipping leaves on a zero, and the remainder depends on it.
    samples: Array = (real.clip(stack.low, stack.high) + 0.0).astype(stack.page.dtype)
    return samples


def _by_channel(convert: Callable[[Array, Any], Array], array: Array, stack: Stack, axis: int = -1) -> Array:
    channels = zip(np.moveaxis(array, axis, 0), stack.by_channel, strict=True)
    return np.stack([convert(*channel) for channel in channels], axis)


def _offsets(samples: Array, low: int) -> Array:
    """Subtract ``low`` from integer samples. The result is unsigned, as it may not fit their own type."""
    result: Array = bits_of(samples) - bits_of(np.array(low, samples.dtype))
    return result


def _from_offsets(offsets: Array, low: int, dtype: str) -> Array:
    base = bits_of(np.array(low, dtype))
    result: Array = (offsets.astype(base.dtype, copy=False) + base).view(dtype)
    return result


def _is_direct(stack: Stack) -> bool:
    return stack.page.dtype in ("uint8", "uint16")


def is_plain(stack: ReversibleStack) -> bool:
    """Whether the whole numbers are just the samples less a constant, which kernels/mixing.pyx handles."""
    return _is_direct(stack) and not (stack.values or stack.spacing or stack.exponent or stack.by_channel)


def _is_narrow(stack: Stack) -> bool:
    return not stack.floating and not stack.page.ranges and stack.high - stack.low < NARROW


def real_range(stack: Stack) -> tuple[float, float]:
    """Give the least and the greatest number that `to_real` can give."""
    if _is_direct(stack):
        return stack.low, stack.high
    return 0, stack.high - stack.low if _is_narrow(stack) or stack.high == stack.low else WIDE_SPAN


def real_type(stack: Stack) -> str:
    return stack.page.dtype if _is_direct(stack) else "uint16" if _is_narrow(stack) else "float32"


def to_real(samples: Array, stack: Stack) -> Array:
    if _is_direct(stack):
        return samples
    if _is_narrow(stack):
        return _offsets(samples, int(stack.low)).astype(np.uint16, copy=False)
    return _by_channel(_to_wide, samples, stack) if stack.page.ranges else _to_wide(samples, stack)


def _to_wide(samples: Array, stack: Stack) -> Array:
    if stack.floating:
        # Halves, as the whole span of float64 is not a float64.
        fraction = (samples.astype(np.float64) / 2 - stack.low / 2) / (stack.high / 2 - stack.low / 2 or 1)
    else:
        fraction = _offsets(samples, int(stack.low)) / float(stack.high - stack.low or 1)
    result: Array = (fraction * WIDE_SPAN).astype(np.float32)
    return result


def from_real(real: Array, stack: Stack) -> Array:
    if _is_direct(stack):
        return real
    if _is_narrow(stack):
        return _from_offsets(real, int(stack.low), stack.page.dtype)
    return _by_channel(_from_wide, real, stack) if stack.page.ranges else _from_wide(real, stack)


def _from_wide(real: Array, stack: Stack) -> Array:
    dtype = stack.page.dtype
    fraction = real.astype(np.float64) / WIDE_SPAN
    if stack.floating:
        halves = stack.low / 2 + fraction * (stack.high / 2 - stack.low / 2)
        doubled = 2 * halves.clip(stack.low / 2, stack.high / 2)
        result: Array = doubled.clip(stack.low, stack.high).astype(dtype)
        return result
    span = int(stack.high - stack.low)
    most = float(span) if float(span) <= span else math.nextafter(span, 0)
    return _from_offsets(np.minimum(np.rint(fraction * span), most), int(stack.low), dtype)


def _places_in_list(stack: ReversibleStack) -> Array:
    """Give, for each value in the stack's range, its index in the stack's list of values."""
    places = np.zeros(int(stack.high - stack.low) + 2, np.int32)
    places[np.fromiter(stack.values, np.int32) - int(stack.low) + 1] = 1
    return places.cumsum(dtype=np.int32)


def to_whole(samples: Array, stack: ReversibleStack, axis: int = -1) -> Array:
    """Convert samples to the int32 numbers of a reversible stack. ``axis`` is that of the channels."""
    if stack.by_channel:
        return np.ascontiguousarray(_by_channel(to_whole, samples, stack, axis))
    base, span = stack.whole_range
    offsets: Array
    if stack.values:
        offsets = _places_in_list(stack).take(_offsets(samples, int(stack.low)))
    elif stack.spacing and stack.floating:
        offsets = np.rint((samples.astype(np.float64) - stack.low) / stack.spacing)
    elif stack.spacing:
        offsets = nearest_step(_offsets(samples, int(stack.low)), int(stack.spacing))
    elif stack.scales:
        offsets = scales.places(samples, scales.entries(stack.scales[0], stack.page.dtype))
    elif stack.floating:
        offsets = np.trunc(np.ldexp(samples.astype(np.float64), -stack.exponent)) - float(base)
    else:
        offsets = _offsets(samples >> stack.exponent if stack.exponent else samples, base)
    whole: Array = offsets.astype(np.int32, order="C", copy=not stack.values)
    whole -= span // 2
    return whole


def from_whole(whole: Array, stack: ReversibleStack, axis: int = -1) -> Array:
    """Undo `to_whole`, apart from any remainder. It overwrites its argument."""
    if stack.by_channel:
        return _by_channel(from_whole, whole, stack, axis)
    base, span = stack.whole_range
    dtype = stack.page.dtype
    whole += span // 2
    whole.clip(0, span, out=whole)
    samples: Array
    if stack.values:
        samples = np.fromiter(stack.values, dtype).take(whole)
    elif stack.spacing and stack.floating:
        with np.errstate(over="ignore"):
            samples = to_float(stack.low + whole * float(stack.spacing), stack)
    elif stack.spacing:
        offsets = whole.astype(np.uint64) * np.uint64(stack.spacing)
        offsets[whole == span] = stack.high - stack.low
        samples = _from_offsets(offsets, int(stack.low), dtype)
    elif stack.scales:
        samples = scales.entries(stack.scales[0], dtype)[whole].clip(stack.low, stack.high) + 0
    elif stack.floating:
        samples = to_float(np.ldexp(whole + float(base), stack.exponent), stack)
    else:
        samples = _from_offsets(whole, base, dtype)
        if stack.exponent:
            samples = np.maximum(samples << stack.exponent, np.array(stack.low, dtype))
    return samples


def remainder(samples: Array, stack: ReversibleStack) -> Array:
    """Give the bits of each sample that `to_whole` loses, as an XOR with what `from_whole` gives back."""
    bits: Array = bits_of(samples) ^ bits_of(from_whole(to_whole(samples, stack), stack))
    return bits


def share_of(values: Array, peak: Number) -> Array:
    """Divide by a peak, which may be an integer beyond the range of floats."""
    shares: Array = values / float(peak) if peak <= sys.float_info.max else values / 2 / (peak / 2)
    return shares


def number_sizes(stack: Stack, peak: Number, own: Array) -> Array:
    """Give the change in a sample when its number changes by 1, as a share of each channel's own peak.

    ``own`` holds those as shares of the file's ``peak``.
    """
    shares = []
    for each in stack.by_channel or [stack]:
        width = span_of(each.low, each.high)
        if isinstance(each, ReversibleStack):
            step = each.scales[0].step if each.scales else each.spacing or each.usual_gap
            span: float = each.whole_range[1]
        else:
            low, high = real_range(stack)
            step, span = 0, high - low
        # Fractions neither overflow nor underflow at the ends of the range of doubles.
        change = Fraction(min(step, width)) or (Fraction(width) / Fraction(span) if span > 0 else 0)
        shares.append(float(change / Fraction(peak)))
    sizes: Array = np.array(shares) / own
    return sizes.clip(1e-100) if any(shares) else np.full(own.shape, 1 / 255)
