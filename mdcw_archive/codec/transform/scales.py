"""Making and reading a Scale: the table of the few values that a picture of floats or wide integers uses."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mdcw_archive.codec.layout import MAX_SCALES, Scale
from mdcw_archive.compression import deflate, inflate
from mdcw_archive.errors import DamagedError
from mdcw_archive.picture import Array


def line(scale: Scale, dtype: str) -> Array:
    """Give a scale's entries without its corrections: evenly spaced values, or zeros if it is curved."""
    if scale.curved:
        return np.zeros(scale.count, dtype)
    if dtype.startswith("float"):
        with np.errstate(over="ignore"):
            return (scale.origin + np.arange(scale.count) * float(scale.step)).astype(dtype)
    origin, step = (np.uint64(int(number) % (1 << 64)) for number in (scale.origin, scale.step))
    return (origin + np.arange(scale.count, dtype=np.uint64) * step).astype(dtype)


def corrected(scale: Scale, wanted: Array) -> Scale:
    """Add to a scale the corrections that turn its evenly spaced entries into the wanted ones."""
    size = wanted.itemsize
    errors = wanted.view(f"i{size}") - line(scale, wanted.dtype.name).view(f"i{size}")
    if scale.curved:
        errors = np.diff(errors, 2, prepend=np.zeros(2, errors.dtype))
    folded = (errors << 1 ^ errors >> 8 * size - 1).astype(f"<u{size}")
    planes = folded.view(np.uint8).reshape(-1, size).T
    return replace(scale, corrections=deflate(planes.tobytes(), noisy=True) if errors.any() else b"")


@lru_cache(maxsize=MAX_SCALES)
def entries(scale: Scale, dtype: str) -> Array:
    """Give the value that each whole number stands for. The result is shared, and must not be changed."""
    values = line(scale, dtype)
    if scale.corrections:
        planes = np.frombuffer(inflate(scale.corrections, values.nbytes), np.uint8)
        if len(planes) != values.nbytes:
            raise DamagedError("damaged (a scale has the wrong size)")
        folded = planes.reshape(values.itemsize, -1).T.copy().view(f"<u{values.itemsize}")[:, 0]
        errors = folded >> 1 ^ -(folded & 1)
        if scale.curved:
            errors = errors.cumsum(dtype=errors.dtype).cumsum(dtype=errors.dtype)
        values = (values.view(f"u{values.itemsize}") + errors).view(dtype)
    if not np.isfinite(values).all():
        raise DamagedError("damaged (a scale has an entry that is no number)")
    return values


def places(samples: Array, table: Array) -> Array:
    """Give the place of each sample among ascending entries: its own, or else that of the next above."""
    found: Array = np.searchsorted(table[:-1], samples)
    return found
