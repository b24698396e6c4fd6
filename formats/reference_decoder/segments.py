"""From samples to a segment, in the steps of skeleton.md. Lines are arrays of (rows, bytes)."""

import numpy as np

from .compressors import compress
from .conventions import Array, Reader, require
from .rasters import FLOATING_POINT, HORIZONTAL, Layout, Segment
from .skeleton import Record
from .tokens import Shape, reverse_bits


def select(layout: Layout, pixels: Array) -> Array:
    """The samples' bits, as unsigned numbers."""
    samples = pixels[..., layout.channels].view(f"<u{pixels.itemsize}")
    for place, channel in enumerate(layout.channels):
        if channel in layout.flip_sign:
            samples[..., place] ^= 1 << layout.bits - 1
    if layout.significant:
        samples &= (1 << layout.significant) - 1
    return samples.swapaxes(1, 2) if layout.by_lines else samples


def as_bytes(numbers: Array, size: int, big_endian: int) -> Array:
    in_order = np.ascontiguousarray(numbers, f"{'>' if big_endian else '<'}u{size}")
    return in_order.reshape(len(numbers), -1).view(np.uint8)


def pack(layout: Layout, samples: Array) -> Array:
    if layout.masks:
        numbers = np.zeros(samples.shape[:2], np.uint32)
        for place, mask in enumerate(layout.masks):
            k = mask.bit_count()
            numbers |= samples[..., place].astype(np.uint32) >> 8 - k << mask.bit_length() - k
        return as_bytes(numbers, layout.bits // 8, layout.big_endian)
    if layout.bits == 8 * samples.itemsize:
        return as_bytes(samples, samples.itemsize, layout.big_endian)
    bits = samples[..., None] >> np.arange(layout.bits - 1, -1, -1, dtype=samples.dtype) & 1
    rows = np.packbits(bits.reshape(len(samples), -1), axis=1)
    if layout.bits == 24 and not layout.big_endian:
        return rows.reshape(len(rows), -1, 3)[..., ::-1].reshape(len(rows), -1)
    return rows


def pad(layout: Layout, lines: Array, pixels: Array, padding: bytes) -> None:
    read = Reader(padding, "a segment's padding")
    for y, line in enumerate(lines):
        start = 0 if y >= len(pixels) or layout.significant else pixels.shape[1] * layout.P // 8
        line[start:] |= np.frombuffer(read.take(len(line) - start), np.uint8)
    require(read.left() == 0, "a segment's padding is too long")


def differences(numbers: Array, N: int) -> Array:
    changed = numbers.copy()
    changed[:, N:] -= numbers[:, :-N]
    return changed


def predict(layout: Layout, lines: Array) -> Array:
    size = layout.bits // 8
    if layout.predictor == HORIZONTAL:
        numbers = lines.view(f"{'>' if layout.big_endian else '<'}u{size}")
        return differences(numbers, layout.N).view(np.uint8)
    if layout.predictor == FLOATING_POINT:
        samples = lines.reshape(len(lines), -1, size)[..., :: 1 if layout.big_endian else -1]
        return differences(samples.swapaxes(1, 2).reshape(len(lines), -1), layout.N)
    return lines


def segment_bytes(segment: Segment, record: Record) -> bytes:
    layout, pixels = segment.layout, segment.pixels
    require(segment.rows - record.missing_rows >= len(pixels), "a segment lacks rows of its page")
    rows = pack(layout, select(layout, pixels))
    lines = np.zeros((segment.rows - record.missing_rows, layout.line), np.uint8)
    lines[: len(rows), : rows.shape[1]] = rows
    if record.padding:
        pad(layout, lines, pixels, record.padding)
    data = predict(layout, lines)[:: -1 if layout.bottom_up else 1].tobytes()
    if layout.compressor:
        shape = Shape(segment.rows, layout.width, layout.N, layout.bits)
        data = compress(layout.compressor, data + record.surplus, record.replay, shape)
    require(len(data) == segment.length, "a segment has the wrong length")
    return reverse_bits(data) if layout.reverse_bits else data
