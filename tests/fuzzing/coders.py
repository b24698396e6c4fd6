"""The coders that work on one unit: any samples come back, and changed pieces do no harm."""

from functools import cache
from random import Random

import numpy as np

from mdcw_archive.codec.entropy import exact
from mdcw_archive.codec.entropy.residual import pack_residual, unpack_residual
from mdcw_archive.codec.kernels import pixels
from mdcw_archive.codec.layout import ReversibleStack
from mdcw_archive.errors import DamagedError
from mdcw_archive.picture import SAMPLE_TYPES, Page
from tests.fuzzing.mutation import mutated
from tests.fuzzing.target import Target
from tests.pictures import same_bits

_SEEDS = 200
_BYTES = np.array([0, 0, 1, 2, 127, 128, 254, 255], np.uint8)


def any_samples(random, shape, dtype):
    """Give samples of a few values, among them the type's extremes, in runs of any length."""
    size, kind = int(np.prod(shape)), np.dtype(dtype)
    count, run = random.choice((1, 2, 2, 5, 40)), random.choice((1, 3, 40))
    values = _BYTES[np.frombuffer(random.randbytes(count * kind.itemsize), np.uint8) % len(_BYTES)]
    chosen = np.frombuffer(random.randbytes(size // run + 1), np.uint8).repeat(run)[:size] % count
    return (values > 1 if dtype == "bool" else values.view(kind))[chosen].reshape(shape)


def _stack(page, count, masked=False, low=0, high=1):
    return ReversibleStack(
        count=count,
        page=page,
        low=low,
        high=high,
        masked=masked,
        wavelet="5/3",
        levels=0,
        tile_bits=6,
        group=count,
    )


def _plane(random):
    """The kernel gives back what it coded, and takes any stream for a plane of any shape."""
    method, size = random.choice(list(pixels.Method)), random.choice((1, 1, 2, 4, 8))
    shape = random.randint(1, 5), random.randint(1, 40), 1
    samples, pair = any_samples(random, shape, f"u{size}"), (0, 1)
    plane = (samples & 1 if method == pixels.Method.BILEVEL else samples).view(np.uint8)
    stream = pixels.encode(method, plane, random.choice((0, 9, *[4 * plane.size + 99] * 4)), pair)
    if stream and random.random() < 0.3:
        assert pixels.decode(method, stream, decoded := np.empty_like(plane), pair)
        assert same_bits(decoded, plane)
    else:
        other = np.empty((*shape[:2], random.choice((size, random.randint(1, 8)))), np.uint8)
        pixels.decode(method, mutated(stream or b"", random), other, pair)


@cache
def _exact_piece(number):
    random = Random(number)
    dtype, count = random.choice(SAMPLE_TYPES), random.choice((1, 2, 3, 10))
    shape = random.randint(1, 2), random.randint(1, 5), random.randint(1, 40)
    samples = any_samples(random, (*shape, count), dtype)
    chosen = tuple(at for at in range(count) if dtype == "bool" or random.random() < 0.4)
    stack = _stack(Page(*shape[1:], count, dtype, chosen, 0), shape[0], len(chosen) < count)
    if stack.channels and number % 5 == 0:
        bits = samples[..., : stack.channels].view(f"u{samples.itemsize}")
        return exact.unpack_remainder, exact.pack_remainder(bits), stack, shape
    return exact.unpack_exact, exact.pack_exact(samples, stack), stack, shape


def _exact(random):
    unpack, piece, stack, shape = _exact_piece(random.randrange(_SEEDS))
    unpack(mutated(piece, random), stack, shape)


def _residual(random):
    dtype = random.choice([dtype for dtype in SAMPLE_TYPES if dtype != "bool"])
    shape = random.randint(1, 2), random.randint(1, 4), random.randint(1, 9), random.randint(1, 3)
    both = np.nan_to_num(any_samples(random, (2, *shape), dtype))
    stack = _stack(Page(*shape[1:], dtype), shape[0], False, both.min().item(), both.max().item())
    bound = random.choice((1e-30, 0.5, 1, 3, 1e6, 1e300))
    if not (piece := pack_residual(both[0], both[1], stack, bound)):
        return
    changed = random.random() < 0.7
    residual = unpack_residual(mutated(piece, random) if changed else piece, stack, shape[:3])
    moved = residual.applied(both[1], stack, (slice(None),))
    pairs = zip(moved.ravel().tolist(), both[0].ravel().tolist(), strict=True)
    assert changed or all(abs(found - wanted) <= bound for found, wanted in pairs)


TARGETS = {
    "exact-planes": Target(_plane, ()),
    "exact-pieces": Target(_exact, (DamagedError,)),
    "residual": Target(_residual, (DamagedError,)),
}
