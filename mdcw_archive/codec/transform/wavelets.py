"""Wavelet transforms. Bands are arrays of (planes, height, width): LL, then HL, LH, HH from the coarsest.

Extension is symmetric and there is one coefficient for each pixel. An axis of length 1 is left alone.
"""

from functools import lru_cache

import numpy as np

from mdcw_archive.codec.filters import WAVELETS
from mdcw_archive.codec.kernels import lifting
from mdcw_archive.picture import Array

_PYWT_NAME = "bior6.8"
_PYWT_DELAY = 4


def halved(length: int, times: int) -> int:
    return -(-length >> times)


def splits(length: int, levels: int) -> int:
    """Count the levels of the wavelet that halve an axis of this length, as none does once it is 1."""
    return min(levels, (length - 1).bit_length())


def band_kinds(levels: int) -> list[tuple[int, bool, bool]]:
    """List each band's level, and whether it is high-pass vertically and horizontally."""
    details = ((False, True), (True, False), (True, True))
    return [(levels, False, False)] + [(level, *high) for level in range(levels, 0, -1) for high in details]


@lru_cache(maxsize=1024)
def band_span(start: int, stop: int, level: int, high: bool) -> tuple[int, int]:
    """Give the coefficients of a band that belong to the pixels from start to stop along one axis."""
    if high:
        return halved(start, level - 1) >> 1, halved(stop, level - 1) >> 1
    return halved(start, level), halved(stop, level)


@lru_cache(maxsize=64)
def band_gains(name: str, levels: int, height: int, width: int) -> Array:
    """Give how large an error of 1 in each band becomes in the picture, in 64ths of an octave."""
    wavelet = WAVELETS[name]

    def along(length: int, level: int, high: bool) -> int:
        return wavelet.high_gains[level - 1] if high else (0, *wavelet.low_gains)[splits(length, level)]

    return np.array(
        [
            along(height, level, down) + along(width, level, across)
            for level, down, across in band_kinds(levels)
        ]
    )


def doubled_planes(doublings: tuple[int, ...], level: int) -> list[slice]:
    """Select the planes of the components that were doubled at this level, and so have no detail in it."""
    return [
        slice(component, None, len(doublings)) for component, times in enumerate(doublings) if level <= times
    ]


def analyse(planes: Array, name: str, levels: int, doublings: tuple[int, ...] = ()) -> list[Array]:
    """Apply a wavelet to planes, which are int32 if it is reversible and otherwise float32."""
    steps = WAVELETS[name].steps
    details: list[Array] = []
    out: Array
    for level in range(1, levels + 1):
        if steps:
            out = np.empty(planes.shape, planes.dtype)
            lifting.analyse(planes, out, steps, WAVELETS[name].reversible)
        else:
            out = _filter(_filter(planes, 2), 1)
        y, x = halved(out.shape[1], 1), halved(out.shape[2], 1)
        for doubled in doubled_planes(doublings, level):
            out[doubled] = 0
            out[doubled, :y, :x] = planes[doubled, ::2, ::2]
        planes = out[:, :y, :x]
        details[:0] = out[:, :y, x:], out[:, y:, :x], out[:, y:, x:]
    return [planes, *details]


def synthesise(ll: Array, hl: Array, lh: Array, hh: Array, name: str, *, joint: bool = True) -> Array:
    """Undo one level of a wavelet. Floats are not rounded. ``joint`` is `ReversibleStack.joint`."""
    steps = WAVELETS[name].steps
    if not steps:
        return _unfilter(_unfilter(ll, lh, 1), _unfilter(hl, hh, 1), 2)
    out = np.empty((len(ll), ll.shape[1] + hh.shape[1], ll.shape[2] + hh.shape[2]), ll.dtype)
    lifting.synthesise(ll, hl, lh, hh, out, steps, joint and ll.dtype.kind == "i")
    return out


def _filter(planes: Array, axis: int) -> Array:
    import pywt

    length = planes.shape[axis]
    if length == 1:
        return planes.copy()
    low, high = pywt.dwt(planes, _PYWT_NAME, mode="reflect", axis=axis)
    kept = np.arange(length - length // 2) + _PYWT_DELAY
    return np.concatenate([low.take(kept, axis), high.take(kept[: length // 2], axis)], axis)


def _unfilter(low: Array, high: Array, axis: int) -> Array:
    import pywt

    length = low.shape[axis] + high.shape[axis]
    if length == 1 or not low.size:
        return np.concatenate([low, high], axis)
    index = np.pad(np.arange(length), (2 * _PYWT_DELAY, 2 * _PYWT_DELAY + length % 2), "reflect") // 2
    out = pywt.idwt(low.take(index[::2], axis), high.take(index[1::2], axis), _PYWT_NAME, "zero", axis)
    return np.ascontiguousarray(out.take(np.arange(length), axis))
