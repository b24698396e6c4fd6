"""Converting between samples and lines, which are the rows of a strip or tile as an array of bytes."""

import numpy as np

from mdcw_archive.picture import Array
from mdcw_archive.sources import samples
from mdcw_archive.sources.raster import SampleLayout, line_bytes, pixel_bits
from mdcw_archive.sources.samples import lowest_bit

REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _order(layout: SampleLayout) -> str:
    return ">" if layout.big_endian else "<"


def _flipped(pixels: Array, layout: SampleLayout) -> Array:
    if not layout.flip_sign:
        return pixels
    top = 1 << 8 * pixels.itemsize - 1
    signs = np.array(
        [top * (channel in layout.flip_sign) for channel in layout.channels], f"u{pixels.itemsize}"
    )
    flipped: Array = (pixels.view(signs.dtype) ^ signs).view(pixels.dtype)
    return flipped


def significant_mask(layout: SampleLayout) -> Array:
    """Return a line in which just the significant bits of every sample are set."""
    words = f"{_order(layout)}u{layout.bits // 8}"
    return np.full(layout.width * len(layout.channels), (1 << layout.significant) - 1, words).view(np.uint8)


def to_lines(pixels: Array, layout: SampleLayout) -> Array:
    """Pack rows of pixels, which have all of the page's channels, into lines. Padding is zero."""
    if layout.channels != tuple(range(pixels.shape[2])):
        pixels = pixels.take(layout.channels, axis=2)
    if layout.masks:
        words = np.zeros(pixels.shape[:2], f"u{layout.bits // 8}")
        for channel, mask in enumerate(layout.masks):
            words |= (pixels[:, :, channel].astype(words.dtype) >> 8 - mask.bit_count()) << lowest_bit(mask)
        pixels = words
    pixels = _flipped(pixels, layout)
    lines = samples.pack(pixels.swapaxes(1, 2) if layout.by_lines else pixels, layout.bits, _order(layout))
    if layout.significant:
        lines = lines & significant_mask(layout)
    spare = line_bytes(layout) - lines.shape[1]
    return np.pad(lines, ((0, 0), (0, spare))) if spare else lines


def from_lines(lines: Array, layout: SampleLayout, width: int, dtype: str) -> Array:
    """Unpack the first ``width`` pixels of lines. Their channels are in the order of the layout's."""
    used = np.ascontiguousarray(lines[:, : samples.packed_bytes(width, pixel_bits(layout))]).reshape(-1)
    if layout.masks:
        words = used.view(f"{_order(layout)}u{layout.bits // 8}").reshape(len(lines), width)
        # Narrow fields are scaled to 8 bits, so that every channel has the same maximum.
        fields = [
            ((words & mask) >> lowest_bit(mask)) * 255 // (mask >> lowest_bit(mask)) for mask in layout.masks
        ]
        return np.stack([field.astype(np.uint8) for field in fields], axis=2)
    shape = len(lines), width, len(layout.channels)
    pixels = samples.unpack(used.data, shape, dtype, layout.bits, _order(layout))
    if layout.by_lines:
        pixels = pixels.reshape(len(lines), -1, width).swapaxes(1, 2)
    if layout.significant:  # The second shift extends the sign, if the type has one.
        unused = layout.bits - layout.significant
        pixels = pixels << unused >> unused
    return _flipped(pixels, layout)


def predicted(lines: Array, layout: SampleLayout) -> Array:
    """Apply TIFF's predictor, which leaves the difference of each value from that of the pixel before."""
    if layout.predictor == "none":
        return lines
    size, stride = layout.bits // 8, len(layout.channels)
    if layout.predictor == "horizontal":
        values = lines.view(f"{_order(layout)}u{size}")
    else:
        planes = lines.reshape(len(lines), -1, size)[:, :, :: 1 if layout.big_endian else -1]
        values = planes.swapaxes(1, 2).reshape(len(lines), -1)
    differences = values.copy()
    differences[:, stride:] -= values[:, :-stride]
    return differences.view(np.uint8)


def unpredicted(lines: Array, layout: SampleLayout) -> Array:
    """Undo TIFF's predictor, by summing the differences along each line."""
    if layout.predictor == "none":
        return lines
    size, stride = layout.bits // 8, len(layout.channels)
    if layout.predictor == "horizontal":
        values = lines.view(f"{_order(layout)}u{size}")
        sums = _running_sums(values.astype(f"u{size}", copy=False).reshape(len(lines), -1, stride))
        return sums.astype(values.dtype, copy=False).reshape(len(lines), -1).view(np.uint8)
    planes = _running_sums(lines.reshape(len(lines), -1, stride)).reshape(len(lines), size, -1)
    ordered = planes if layout.big_endian else planes[:, ::-1]
    return np.ascontiguousarray(ordered.swapaxes(1, 2)).reshape(lines.shape)


def _running_sums(pixels: Array) -> Array:
    import imagecodecs  # It is slow to load, but several times as fast as NumPy here.

    return imagecodecs.delta_decode(pixels, axis=1)
