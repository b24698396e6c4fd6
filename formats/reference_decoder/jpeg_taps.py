"""The taps of jpeg-coder.md, and the numbers of jpeg.txt."""

from collections.abc import Iterator
from functools import cache
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

NUMBERS = Path(__file__).parents[1] / "jpeg.txt"
ZIGZAG = sorted(product(range(8), repeat=2), key=lambda uv: (sum(uv), uv[sum(uv) % 2]))
"""The frequencies (u, v) of each band."""
BANDS = {uv: band for band, uv in enumerate(ZIGZAG)}
OWN, LEFT, ABOVE, RIGHT, BELOW = (0, 0), (0, -1), (-1, 0), (0, 1), (1, 0)
NO_BAND = 64


class Tap(NamedTuple):
    plane: str
    band: int = 0
    """It is 0 for a plane of which a component has only one."""
    step: tuple[int, int] = OWN
    back: int = 0


def mean_taps(role: int, band: int) -> Iterator[Tap]:
    u, v = ZIGZAG[band]
    yield from (Tap("errors", band, back=back) for back in (1, 2, 3))
    if band == 0:
        yield Tap("downward", back=1)
        yield from (Tap("across", step=step) for step in (ABOVE, LEFT, (-2, 0), (-2, 1)))
        yield from (Tap("downward", step=step) for step in (ABOVE, LEFT, (0, -2), (-1, -1)))
        return
    yield Tap("values", band, back=1)
    if u + v > (6 if role else 10):
        return
    for slope, before, after, lower in [
        ("across", LEFT, RIGHT, [BANDS[i, v] for i in reversed(range(u))]),
        ("downward", ABOVE, BELOW, [BANDS[u, i] for i in reversed(range(v))]),
    ]:
        yield Tap("values", band, before)
        for d, other in enumerate(lower[: 3 if role else 7], 1):
            if other == 0:
                yield from (Tap(slope), Tap(slope, step=after))
            else:
                steps = (before, after, OWN) if d == 1 or d % 2 == 0 else (before, after)
                yield from (Tap("values", other, step) for step in steps)


def scale_taps(role: int, band: int) -> Iterator[Tap]:
    u, v = ZIGZAG[band]
    yield from (Tap("eighth"), Tap("wide", step=LEFT), Tap("wide", step=ABOVE))
    yield from (Tap("misses", band, step) for step in (LEFT, ABOVE, (-1, -1)))
    yield from (Tap("misses", band, back=1), Tap("near", band, back=1), Tap("misses", band, back=2))
    if band == 0:
        return
    yield from (Tap("fast"), Tap("slow"))
    if role in (1, 3):
        yield Tap("guide")
    around = [(-1, 0), (0, -1), (-1, -1), (-2, 0), (0, -2), (1, -1), (-1, 1), (1, -2), (-2, 1)]
    others = [BANDS.get((u + du, v + dv), NO_BAND) for du, dv in around]
    yield from (Tap("misses", other) for other in others if 0 <= band - other < 24)
    yield from (Tap("near", other) for other in others[:2] if 0 <= band - other < 16)


class Priors(NamedTuple):
    means: dict[tuple[int, int], list[tuple[Tap, int]]]
    """The taps and their priors, by role and band."""
    scales: dict[tuple[int, int], list[tuple[Tap, int]]]
    counts: list[list[int]]
    flags: list[int]


@cache
def priors() -> Priors:
    numbers, found = map(int, NUMBERS.read_text().split()), Priors({}, {}, [], [])
    for role, band in product(range(4), range(64)):
        for kept, taps in (found.means, mean_taps), (found.scales, scale_taps):
            remaining = [tap for tap in taps(role, band) if tap.back <= (0, 0, 1, 3)[role]]
            kept[role, band] = [(tap, next(numbers)) for tap in remaining]
    found.counts.extend(list(islice(numbers, 30)) for _ in range(544))
    found.flags.extend(numbers)
    return found
