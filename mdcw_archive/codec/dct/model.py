"""What the DCT coder's predictions look at, and the weights and tables with which it starts."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mdcw_archive.codec.dct.mosaic import BANDS, ZIGZAG
from mdcw_archive.codec.kernels import dct

OWN, LEFT, ABOVE, RIGHT, BELOW = (0, 0), (0, -1), (-1, 0), (0, 1), (1, 0)
P = dict(md=17, xd=12, sd=17, depth=4, top=14)

@dataclass(frozen=True)
class Tap:
    plane: str
    place: tuple[int, int] = OWN
    band: tuple[int, int] | None = None
    back: int = 0

def mean_taps(u, v):
    cross = [Tap("errors", back=1), Tap("errors", back=2), Tap("errors", back=3)]
    if u + v == 0:
        return [Tap("across", ABOVE), Tap("downward", LEFT), Tap("across", LEFT), Tap("downward", ABOVE), Tap("across", (-2, 0)), Tap("downward", (0,-2)),
            Tap("across", (-2, 1)), Tap("downward", (-1,-1)), *cross, Tap("downward", back=1)]
    taps = [*cross, Tap("values", band=(u, v), back=1)]
    if u + v > P['top']: return taps
    taps += [Tap("values", LEFT, (u, v)), Tap("values", ABOVE, (u, v))]
    for k in list(range(u - 1, -1, -1))[:P['depth']]:
        taps += [Tap("across"), Tap("across", RIGHT)] if k + v == 0 else [Tap("values", place, (k, v)) for place in (LEFT, OWN, RIGHT)]
    for k in list(range(v - 1, -1, -1))[:P['depth']]:
        taps += [Tap("downward"), Tap("downward", BELOW)] if k + u == 0 else [Tap("values", place, (u, k)) for place in (ABOVE, OWN, BELOW)]
    return taps

def scale_taps(u, v):
    taps = [Tap("one"), Tap("misses", LEFT, (u, v)), Tap("misses", ABOVE, (u, v)), Tap("misses", (-1, -1), (u, v)), Tap("wide", LEFT), Tap("wide", ABOVE), Tap("wide", (-3, 2)), Tap("guide")]
    taps += [Tap("misses", OWN, (u, v), 1), Tap("near", OWN, (u, v), 1), Tap("misses", OWN, (u, v), 2)]
    if u + v:
        taps += [Tap(name) for name in ("fast", "slow", "near fast", "near slow")]
    taps += [Tap("misses", OWN, (u + a, v + b)) for a, b in ((-1, 0), (0, -1), (-1, -1), (-2, 0), (0, -2), (1, -1), (-1, 1), (1,-2), (-2,1))]
    taps += [Tap("near", OWN, (u + a, v + b)) for a, b in ((-1, 0), (0, -1), (1, -1), (-1, 1))]
    return taps
