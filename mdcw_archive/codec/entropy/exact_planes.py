"""Coding one plane exactly, by the method that suits it. formats/exact.md specifies the methods.

A plane is a contiguous array of (rows, columns, bytes). A sample has 1 to 8 bytes, the lowest first.
"""

import zlib

import numpy as np

from mdcw_archive.codec.kernels import pixels
from mdcw_archive.compression import deflate, inflate
from mdcw_archive.errors import DamagedError
from mdcw_archive.picture import Array

BILEVEL, LABELS, TONES = pixels.Method
CONSTANT, DEFLATED = 3, 4
MAX_SAMPLE_BYTES = 8
MALFORMED = "damaged (an exact part is malformed)"

_PROBE = 1 << 13
_STRIPES = 4
_STRIPE_ROWS = 6
_STRIPE_SAMPLES = 1 << 11
_SAMPLED_SHARE = 64
_LEAST_GAIN = 0.97
"""The share of DEFLATE's size to which another method must shrink the stripes, as DEFLATE decodes many times
faster."""


def pack_plane(plane: Array) -> bytes:
    """Return the number of a method, followed by the plane as that method codes it."""
    values = _few_values(plane)
    if len(values) == 1:
        return bytes([CONSTANT]) + values[0]
    if len(values) == 2:
        stream = pixels.encode(BILEVEL, plane, plane.size, _numbers(*values))
        return bytes([BILEVEL]) + b"".join(values) + stream if stream else _deflated(plane)
    trial = stripes(plane)
    best = _deflated(trial)
    for method in (LABELS, TONES):
        limit = int(len(best) * (_LEAST_GAIN if best[0] == DEFLATED else 1))
        if (packed := _modelled(method, trial, limit)) and len(packed) < limit:
            best = packed
    if trial is plane:
        return best
    return (best[0] != DEFLATED and _modelled(best[0], plane, plane.size)) or _deflated(plane)


def pack_noisy_plane(plane: Array) -> bytes:
    """Code a plane of single bytes quickly, with no look at their neighbours."""
    data = plane.ravel()
    if data.min() == data.max():
        return bytes([CONSTANT, data[0]])
    probe = data[:: len(data) // _PROBE | 1].tobytes()
    if len(deflate(probe, noisy=True)) >= len(probe):
        return bytes([DEFLATED]) + zlib.compress(data.data, 0, -zlib.MAX_WBITS)
    return bytes([DEFLATED]) + deflate(data.tobytes(), noisy=True)


def stripes(plane: Array) -> Array:
    """Take a few bands of rows from the busy parts of a plane, to try methods on.

    A small plane stays whole.
    """
    height, width, _ = plane.shape
    rows = max(_STRIPE_ROWS, _STRIPE_SAMPLES // width, height // (_STRIPES * _SAMPLED_SHARE))
    if height < 2 * _STRIPES * rows:
        return plane
    lines = plane.reshape(height, -1)
    busy = np.flatnonzero(np.append(True, (lines[1:] != lines[:-1]).any(axis=1)))
    middles = busy[(2 * np.arange(_STRIPES) + 1) * len(busy) // (2 * _STRIPES)]
    return plane.take(np.unique((middles[:, None] + np.arange(rows) - rows // 2).clip(0, height - 1)), 0)


def _few_values(plane: Array) -> list[bytes]:
    """Return the first three different samples, or as many as there are."""
    samples = plane.reshape(-1, plane.shape[2])
    word = np.gcd(plane.shape[2], MAX_SAMPLE_BYTES)
    words = samples.view(f"u{word}").T
    values: list[bytes] = []
    unseen, at = np.ones(len(samples), bool), 0
    while unseen[at]:
        values.append(samples[at].tobytes())
        if len(values) == 3:
            break
        differs = words[0] != words[0, at]
        for more in words[1:]:
            differs |= more != more[at]
        unseen &= differs
        at = int(unseen.argmax())
    return values


def _numbers(first: bytes, second: bytes) -> tuple[int, int]:
    return int.from_bytes(first, "little"), int.from_bytes(second, "little")


def _modelled(method: int, plane: Array, budget: int) -> bytes | None:
    stream = pixels.encode(method, plane, budget)
    return stream and bytes([method]) + stream


def _deflated(plane: Array) -> bytes:
    return bytes([DEFLATED]) + deflate(np.moveaxis(plane, -1, 0).tobytes())


def unpack_plane(data: bytes, shape: tuple[int, int, int]) -> Array:
    """Return the plane of this shape that `pack_plane` coded."""
    size, plane = shape[2], np.empty(shape, np.uint8)
    method, body = data[0] if data else -1, data[1:]
    if method == CONSTANT and len(body) == size:
        return np.frombuffer(bytearray(body) * (plane.size // size), np.uint8).reshape(shape)
    if method == DEFLATED and len(planar := inflate(body, plane.size)) == plane.size:
        for place, digits in enumerate(np.frombuffer(planar, np.uint8).reshape(size, *shape[:2])):
            plane[..., place] = digits
    elif method == BILEVEL and len(body) >= 2 * size:
        if not pixels.decode(method, body[2 * size :], plane, _numbers(body[:size], body[size : 2 * size])):
            raise DamagedError(MALFORMED)
    elif method not in (LABELS, TONES) or not pixels.decode(method, body, plane):
        raise DamagedError(MALFORMED)
    return plane
