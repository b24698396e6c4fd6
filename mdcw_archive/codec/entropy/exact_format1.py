"""Reading the exact parts and remainders of format 1, which are byte planes in DEFLATE data."""

import math

import numpy as np

from mdcw_archive.codec.entropy.exact import Exact, Shape
from mdcw_archive.codec.entropy.exact_planes import MALFORMED
from mdcw_archive.codec.layout import Stack
from mdcw_archive.compression import inflate
from mdcw_archive.errors import DamagedError
from mdcw_archive.picture import Array

DIFFERENCED = 1


def _from_byte_planes(data: Array, shape: tuple[int, ...], dtype: str) -> Array:
    """Make an array from planes that each hold one byte of every sample, the lowest byte first."""
    kind = np.dtype(dtype)
    if len(data) != math.prod(shape) * kind.itemsize:
        raise DamagedError("damaged (an exact part has the wrong size)")
    merged = np.ascontiguousarray(data.reshape(kind.itemsize, -1).T)
    flat = merged != 0 if dtype == "bool" else merged.view(kind.newbyteorder("<")).astype(kind, copy=False)
    return np.moveaxis(flat.reshape(shape[-1], *shape[:-1]), 0, -1)


def unpack_exact(piece: bytes, stack: Stack, shape: Shape) -> Exact:
    """Decode the exact channels and the invalid samples of a unit."""
    page = stack.page
    pixels, size = math.prod(shape), np.dtype(page.dtype).itemsize
    data = np.frombuffer(inflate(piece, 2 + pixels * page.channels * (size + 1)), np.uint8)
    end = 1 + pixels * len(page.exact) * size
    mask_end = end + (-(-pixels * stack.channels // 8) if stack.masked else 0)
    if len(data) < mask_end or data[0] > DIFFERENCED:
        raise DamagedError(MALFORMED)
    plain = data[1:end].cumsum(dtype=np.uint8) if data[0] == DIFFERENCED else data[1:end]
    channels = _from_byte_planes(plain, (*shape, len(page.exact)), page.dtype)
    if not stack.masked:
        return Exact(channels)
    mask = np.unpackbits(data[end:mask_end], count=pixels * stack.channels).view(bool).reshape(*shape, -1)
    values = np.full(mask.shape, page.nodata or 0, page.dtype)
    if stack.floating:
        values[mask] = _from_byte_planes(data[mask_end:], (int(mask.sum()), 1), page.dtype)[:, 0]
    return Exact(channels, mask, values)


def unpack_remainder(piece: bytes, stack: Stack, shape: Shape) -> Array:
    """Decode the low bits of a unit's wide samples."""
    size = np.dtype(stack.page.dtype).itemsize
    data = inflate(piece, math.prod(shape) * stack.channels * size)
    return _from_byte_planes(np.frombuffer(data, np.uint8), (*shape, stack.channels), f"u{size}")
