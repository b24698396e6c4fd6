"""The inverse wavelet transform of picture.md."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .conventions import Array
from .stack import Stack

Filter = Callable[[Array, Array], Array]
"""Of `near` and `far`."""

FILTERS: dict[str, tuple[Filter, int, Filter, int]] = {  # P, p, U and u.
    "5/3": (lambda near, far: -near, 1, lambda near, far: near, 2),
    "13/7": (lambda near, far: far - 9 * near, 4, lambda near, far: 9 * near - far, 5),
}
# What each step subtracts. The steps change even and odd places in turn.
REAL_STEPS: dict[str, list[Filter]] = {
    "9/7": [
        lambda near, far: 0.443506852043971 * near,
        lambda near, far: 0.882911075530934 * near,
        lambda near, far: -0.052980118572961 * near,
        lambda near, far: -1.586134342059924 * near,
    ],
    "5/3": [lambda near, far: near / 4, lambda near, far: -near / 2],
    "13/7": [lambda near, far: (9 * near - far) / 32, lambda near, far: (far - 9 * near) / 16],
}
WHOLE_STEPS: dict[str, list[Filter]] = {
    "5/3": [lambda near, far: (near + 2) >> 2, lambda near, far: (1 - near) >> 1],
    "13/7": [lambda near, far: (9 * near - far + 16) >> 5, lambda near, far: (far - 9 * near + 8) >> 4],
}
DOWN, ACROSS = 1, 2
"""Axes of the arrays here, which are of (pages, rows, columns, components)."""
TAPS = np.array(  # g[k] and h[k] of the 17/11.
    [
        (0.7589077294536541, -0.8259229974584023),
        (0.41784910915027457, 0.4207962846098268),
        (-0.04036797903033992, 0.09405920349573646),
        (-0.07872200106262882, -0.07726317316720414),
        (0.014467504896790148, -0.04973290349094079),
        (0.014426282505624435, 0.01193456527972926),
        (0, 0.016990639867602342),
        (0, -0.0019142861290887667),
        (0, -0.0019088317364812906),
    ]
)


def shifted(v: Array, axis: int, by: int) -> Array:
    """For each place i, the mirrored v[i + by]."""
    n = v.shape[axis]
    j = (np.arange(n) + by) % (2 * n - 2)
    return np.asarray(v.take(np.where(j < n, j, 2 * n - 2 - j), axis))


def filtered(v: Array, axis: int, of: Filter) -> Array:
    if v.shape[axis] == 1:
        return np.zeros_like(v)
    return of(shifted(v, axis, -1) + shifted(v, axis, 1), shifted(v, axis, -3) + shifted(v, axis, 3))


def invert_axis(array: Array, axis: int, wavelet: str) -> None:
    """The one-dimensional inverse, in place."""
    v, n = np.moveaxis(array, axis, -1), array.shape[axis]
    if n == 1:
        return
    if wavelet == "17/11":
        v[:] = sum(shifted(v, -1, k) * TAPS[abs(k), (np.arange(n) + k) % 2] for k in range(-8, 9))
    else:
        for step, change in enumerate((REAL_STEPS if v.dtype.kind == "f" else WHOLE_STEPS)[wavelet]):
            v[..., step % 2 :: 2] -= filtered(v, -1, change)[..., step % 2 :: 2]


def invert_both_axes(v: Array, wavelet: str) -> None:
    """The reversible wavelets of versions 2 and 3, in place.

    Of each formula, only the step's places are used.
    """
    P, p, U, u = FILTERS[wavelet]
    Ph, Pv = partial(filtered, axis=ACROSS, of=P), partial(filtered, axis=DOWN, of=P)
    Uh, Uv = partial(filtered, axis=ACROSS, of=U), partial(filtered, axis=DOWN, of=U)

    def subtract(row: int, column: int, change: Array) -> None:
        v[:, row::2, column::2] -= change[:, row::2, column::2]

    t = 4 * v - ((4 * Uv(v) + 2 ** (u - 1)) >> u)
    subtract(0, 0, (Uh(t) + 4 * Uv(v) + 2 ** (u + 1)) >> (u + 2))
    subtract(0, 1, (2 ** (u - p) * Ph(v) + Uv(v) + 2 ** (u - 1)) >> u)
    subtract(1, 0, (Uh(v) + 2 ** (u - p) * Pv(v) + 2 ** (u - 1)) >> u)
    t = 4 * v + ((4 * Pv(v) + 2 ** (p - 1)) >> p)
    subtract(1, 1, (Ph(t) + 4 * Pv(v) + 2 ** (p + 1)) >> (p + 2))


def invert_wavelet(stack: Stack, bands: list[Array]) -> Array:
    low = bands[0]
    for level, hl, lh, hh in zip(
        range(stack.levels, 0, -1), bands[1::3], bands[2::3], bands[3::3], strict=True
    ):
        pages, rows, columns, C = low.shape
        rows, columns = rows + hh.shape[1], columns + hh.shape[2]
        v = np.empty((pages, rows, columns, C), hh.dtype)
        v[:, ::2, ::2], v[:, ::2, 1::2], v[:, 1::2, ::2], v[:, 1::2, 1::2] = low, hl, lh, hh
        if stack.version >= 2 and v.dtype.kind == "i":
            invert_both_axes(v, stack.wavelet)
        else:
            invert_axis(v, DOWN, stack.wavelet)
            invert_axis(v, ACROSS, stack.wavelet)
        for c, doublings in enumerate(stack.doublings):
            if level <= doublings:
                v[..., c] = low[..., c].repeat(2, axis=1).repeat(2, axis=2)[:, :rows, :columns]
        low = v
    return low
