"""The residual of a unit: the corrections that bring each decoded sample within a bound of its source."""

import math
import struct
import sys
from dataclasses import dataclass

import numpy as np

from mdcw_archive.codec.kernels import residuals
from mdcw_archive.codec.layout import Stack
from mdcw_archive.codec.transform import numbers
from mdcw_archive.codec.transform.fill import invalid, masked
from mdcw_archive.errors import DamagedError
from mdcw_archive.picture import Array, Number

LISTED = (1 << 31) - 1
"""The count of steps that marks a sample whose exact value is stored, as no count would correct it."""
_STEP = {True: struct.Struct("<d"), False: struct.Struct("<Q")}
_INSIDE = np.s_[1:, 2:, 2:-1]
_SLACK = 16


@dataclass(frozen=True)
class Residual:
    """How many steps to move each sample of a unit, as (pages, rows, columns, coded channels)."""

    step: Number
    counts: Array
    listed: Array
    """The exact values of the samples whose count is LISTED."""

    def applied(self, decoded: Array, stack: Stack, within: tuple[slice, ...]) -> Array:
        """Correct the decoded samples of one part of the unit."""
        counts = self.counts[within]
        listed = counts == LISTED
        moving = (counts != 0) & ~listed
        samples = np.where(listed, self.listed[within], decoded)
        samples[moving] = _moved(decoded[moving], counts[moving], self.step, stack)
        return samples


def pack_residual(source: Array, decoded: Array, stack: Stack, bound: float) -> bytes:
    """Code the corrections of a unit's coded channels. There are no bytes if all are within the bound."""
    with np.errstate(invalid="ignore"):
        beyond = ~numbers.within(source, decoded, bound)
    if (mask := masked(source, stack.page)) is not None:
        beyond &= ~mask
    if not beyond.any():
        return b""
    wanted, found = source[beyond], decoded[beyond]
    step = numbers.widest_step(stack, bound) or min(2 * bound, sys.float_info.max)
    moves = _moves(wanted, found, step)
    moved = _moved(found, moves, step, stack)
    failed = ~numbers.within(wanted, moved, bound)
    if (missing := invalid(moved, stack.page)) is not None:
        failed |= missing
    counts = np.zeros(source.shape, np.int32)
    counts[beyond] = np.where(failed, LISTED, moves)
    listed = wanted[failed].astype(source.dtype.newbyteorder("<"))
    return _STEP[stack.floating].pack(step) + _coded(counts) + listed.tobytes()


def unpack_residual(blob: bytes, stack: Stack, shape: tuple[int, int, int]) -> Residual:
    """Decode what `pack_residual` wrote, if not empty. ``shape`` is the unit's pages, height and width."""
    pages, height, width = shape
    form, dtype = _STEP[stack.floating], np.dtype(stack.page.dtype)
    sheets = _bordered(pages * stack.channels, height, width)
    if len(blob) <= form.size or not residuals.decode(blob[form.size :], sheets):
        raise DamagedError("damaged (a residual ends too soon)")
    counts = np.moveaxis(sheets[_INSIDE].reshape(pages, stack.channels, height, width), 1, -1)
    (step,), chosen = form.unpack_from(blob), counts == LISTED
    start = len(blob) - int(chosen.sum()) * dtype.itemsize
    if start <= form.size or not 0 < step < math.inf:
        raise DamagedError("damaged (a residual is malformed)")
    listed = np.zeros(counts.shape, dtype)
    listed[chosen] = np.frombuffer(blob[start:], dtype.newbyteorder("<"))
    return Residual(step, counts, listed)


def _bordered(sheets: int, height: int, width: int) -> Array:
    return np.zeros((sheets + 1, height + 2, width + 3), np.int32)


def _coded(counts: Array) -> bytes:
    pages, height, width, channels = counts.shape
    sheets = _bordered(pages * channels, height, width)
    sheets[_INSIDE] = np.moveaxis(counts, -1, 1).reshape(-1, height, width)
    room = counts.size + _SLACK
    while (length := residuals.encode(sheets, out := np.empty(room + _SLACK, np.uint8), room)) < 0:
        room *= 4
    return out[:length].tobytes()


def _moves(wanted: Array, found: Array, step: Number) -> Array:
    """Count the steps that take each decoded sample nearest to its source, up to what a count can hold."""
    apart = numbers.distance(wanted, found)
    with np.errstate(over="ignore"):
        steps = np.rint(apart / step) if wanted.dtype.kind == "f" else numbers.nearest_step(apart, int(step))
    counts = np.minimum(steps, LISTED - 1).astype(np.int32)
    return np.where(wanted < found, -counts, counts)


def _moved(samples: Array, counts: Array, step: Number, stack: Stack) -> Array:
    """Move samples by so many steps, but not out of the stack's range."""
    if stack.floating:
        with np.errstate(over="ignore"):
            real = samples.astype(np.float64) + counts * step
        return numbers.to_float(real, stack)
    ends = np.where(counts < 0, *np.array([stack.low, stack.high], samples.dtype))
    length = np.minimum(np.abs(counts).astype(np.uint64) * np.uint64(step), numbers.distance(samples, ends))
    bits = numbers.bits_of(samples)
    length = length.astype(bits.dtype)
    moved: Array = np.where(counts < 0, bits - length, bits + length).view(samples.dtype)
    return moved
