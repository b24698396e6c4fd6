"""What a unit keeps outside its embedded stream: exact channels, masked samples and the remainder.

Each is an array of (pages, rows, columns, channels), and is written as planes. See formats/exact.md.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdcw_archive.codec.entropy.exact_planes import (
    MALFORMED,
    MAX_SAMPLE_BYTES,
    pack_noisy_plane,
    pack_plane,
    stripes,
    unpack_plane,
)
from mdcw_archive.codec.layout import Stack
from mdcw_archive.codec.transform.fill import coded_channels, masked
from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import Extent, pack_lengths, read_table
from mdcw_archive.picture import Array

Shape = tuple[int, int, int]
"""The pages, height and width of a unit."""


@dataclass(frozen=True)
class Exact:
    """The samples of a unit that bypass the wavelet: its exact channels, and its masked samples."""

    channels: Array
    mask: Array | None = None
    """True where a sample of the coded channels bypasses the wavelet."""
    invalid: Array | None = None
    """The values of the masked samples, in an array of the mask's shape."""


def pack_exact(samples: Array, stack: Stack) -> bytes:
    """Code the exact channels and the masked samples of a unit."""
    page, sections = stack.page, []
    if page.exact:
        channels = samples if not stack.channels else np.stack([samples[..., at] for at in page.exact], -1)
        pixels = _bytes_of(channels != 0 if page.dtype == "bool" else channels)
        sections.append(_pack_array(pixels, _best_size(pixels, samples.itemsize)))
    coded = coded_channels(samples, page)
    if stack.masked and (mask := masked(coded, page)) is not None:
        bits = _bytes_of(_packed(mask))
        sections.append(_pack_array(bits, min(bits.shape[2], MAX_SAMPLE_BYTES)))
        if stack.lists_masked and len(listed := coded[mask]):
            sections.append(_pack_array(_bytes_of(listed.reshape(-1, 1, 1)), listed.itemsize))
    return b"".join(sections)


def unpack_exact(piece: bytes, stack: Stack, shape: Shape) -> Exact:
    """Decode what `pack_exact` wrote."""
    page, reader = stack.page, _Reader(piece)
    channels = reader.array((*shape, len(page.exact)), page.dtype)
    mask = values = None
    if stack.masked:
        mask = _unpacked(reader.array((*shape, -(-stack.channels // 8)), "uint8"), stack.channels)
        values = np.full(mask.shape, page.nodata or 0, page.dtype)
        if stack.lists_masked:
            values[mask] = reader.array((1, int(np.count_nonzero(mask)), 1, 1), page.dtype).ravel()
    reader.finish()
    return Exact(channels, mask, values)


def pack_remainder(bits: Array) -> bytes:
    """Code the low bits of a unit's wide samples, which are mostly noise."""
    return _pack_array(_bytes_of(bits), 1, pack_noisy_plane)


def unpack_remainder(piece: bytes, stack: Stack, shape: Shape) -> Array:
    """Decode what `pack_remainder` wrote."""
    reader = _Reader(piece)
    bits = reader.array((*shape, stack.channels), f"uint{stack.sample_bits}")
    reader.finish()
    return bits


def _packed(mask: Array) -> Array:
    """Pack a mask into one bit for each channel of a pixel.

    NumPy's own function is slow on so short an axis.
    """
    bits = np.zeros((*mask.shape[:-1], -(-mask.shape[-1] // 8)), np.uint8)
    for channel in range(mask.shape[-1]):
        bits[..., channel // 8] |= mask[..., channel] * np.uint8(1 << channel % 8)
    return bits


def _unpacked(bits: Array, channels: int) -> Array:
    mask = np.empty((*bits.shape[:-1], channels), bool)
    for channel in range(channels):
        mask[..., channel] = bits[..., channel // 8] & 1 << channel % 8
    return mask


def _bytes_of(array: Array) -> Array:
    """Lay the pages one below the other, as (rows, columns, the bytes of a pixel)."""
    little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    return little.view(np.uint8).reshape(-1, array.shape[-2], array.shape[-1] * array.itemsize)


def _best_size(pixels: Array, sample_size: int) -> int:
    """Choose whether to code whole pixels as one label, as suits a coloured map, or each channel apart."""
    if pixels.shape[2] == sample_size or pixels.shape[2] > MAX_SAMPLE_BYTES:
        return sample_size
    trial = stripes(pixels)
    return min((pixels.shape[2], sample_size), key=lambda size: len(_pack_array(trial, size)))


def _pack_array(pixels: Array, size: int, pack: Callable[[Array], bytes] = pack_plane) -> bytes:
    planes = [
        pack(np.ascontiguousarray(pixels[..., start : start + size]))
        for start in range(0, pixels.shape[2], size)
    ]
    return b"".join([bytes([size]), pack_lengths(map(len, planes)), *planes])


class _Reader:
    """Decodes the arrays of one unit's piece, one after another."""

    def __init__(self, piece: bytes) -> None:
        self._piece, self._at = piece, 0

    def array(self, shape: tuple[int, int, int, int], dtype: str) -> Array:
        if not all(shape):
            return np.empty(shape, dtype)
        kind = np.dtype(dtype)
        pixels = self._pixels(shape[0] * shape[1], shape[2], shape[3] * kind.itemsize)
        if dtype == "bool":
            return np.not_equal(pixels.reshape(shape), 0)
        return pixels.view(kind.newbyteorder("<")).astype(kind, copy=False).reshape(shape)

    def _pixels(self, height: int, width: int, depth: int) -> Array:
        size = self._piece[self._at] if self._at < len(self._piece) else 0
        if not 0 < size <= MAX_SAMPLE_BYTES:
            raise DamagedError(MALFORMED)
        starts = range(0, depth, size)
        table = read_table(Extent.of(self._piece), self._at + 1, len(starts))
        if table is None or table[1] > len(self._piece):
            raise DamagedError(MALFORMED)
        self._at = table[1]
        planes = (
            unpack_plane(self._piece[offset : offset + length], (height, width, min(size, depth - start)))
            for start, (offset, length) in zip(starts, table[0], strict=True)
        )
        if len(starts) == 1:
            return next(planes)
        pixels = np.empty((height, width, depth), np.uint8)
        for start, plane in zip(starts, planes, strict=True):
            for place in range(plane.shape[2]):
                pixels[..., start + place] = plane[..., place]
        return pixels

    def finish(self) -> None:
        if self._at != len(self._piece):
            raise DamagedError(MALFORMED)
