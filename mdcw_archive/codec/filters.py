"""The table of wavelets. A header names one by its place here, so new rows go at the end."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Wavelet:
    """The lifting steps of a wavelet, and the gains by which its bands are weighted."""

    reversible: bool
    steps: tuple[tuple[float, int, int], ...] = ()
    """The lifting steps, as kernels/lifting.pyx takes them. With none, PyWavelets does the filtering."""
    reach: int
    """How many samples on either side one level of the transform reads."""
    dc_gain: float = 1
    low_gains: tuple[int, ...]
    high_gains: tuple[int, ...]
    """The norms of the synthesis functions along one axis, by level, in 64ths of an octave."""


_CDF_STEPS = (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971)
WAVELETS = {
    "9/7": Wavelet(
        reversible=False,
        steps=tuple((step, 0, 0) for step in _CDF_STEPS),
        reach=4,
        dc_gain=1.230174104914001,
        low_gains=(12, 27, 41, 54, 67, 80),
        high_gains=(-11, -2, 15, 29, 42, 55),
    ),
    "17/11": Wavelet(
        reversible=False,
        reach=8,
        dc_gain=2**0.5,
        low_gains=(-3, -3, -4, -4, -4, -4),
        high_gains=(3, -2, -2, -3, -3, -3),
    ),
    "5/3": Wavelet(
        reversible=True,
        steps=((-1, 0, 1), (1, 0, 2)),
        reach=2,
        low_gains=(19, 47, 78, 109, 141, 173),
        high_gains=(-15, -4, 21, 51, 83, 115),
    ),
    "13/7": Wavelet(
        reversible=True,
        steps=((-9, 1, 4), (9, -1, 5)),
        reach=6,
        low_gains=(23, 54, 86, 118, 150, 182),
        high_gains=(-20, -3, 27, 59, 91, 123),
    ),
}
