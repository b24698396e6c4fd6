"""What the DCT coder's predictions look at, and the weights and tables with which it starts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from mdcw_archive.codec.dct.mosaic import BANDS, ZIGZAG, Component
from mdcw_archive.codec.entropy.priors import read_numbers
from mdcw_archive.codec.kernels import dct
from mdcw_archive.picture import Array

OWN, LEFT, ABOVE, RIGHT, BELOW = (0, 0), (0, -1), (-1, 0), (0, 1), (1, 0)
FIRST, ALONE, SECOND, LATER = ROLES = range(4)
"""A component is the first, or differs in size from the one before, or else is the second or a later one."""
PRIOR_BITS, KEPT_BITS = 10, 20
"""The precision of a weight in the file of priors, and in the coder."""
_MEAN_DAMPING, _SCALE_DAMPING, _COMPONENT_DAMPING = 16, 17, 12
"""Powers of 2. How components follow each other differs most from file to file, so that is learnt fastest."""
_BAND_NUMBERS = {band: number for number, band in enumerate(ZIGZAG)}


@dataclass(frozen=True)
class Tap:
    """One term of a prediction."""

    plane: str
    place: tuple[int, int] = OWN
    """The neighbour's offset, in blocks down and to the right."""
    band: tuple[int, int] | None = None
    """The neighbour's band, if its plane is one that each band has."""
    back: int = 0
    """How many components earlier it lies."""


def _mean_taps(role: int, u: int, v: int) -> Iterator[Tap]:
    """List the neighbours from which a band's coefficients are predicted.

    Most lie in the band's row or column of frequencies, and learn that pixels continue over an edge.
    """
    yield from (Tap("errors", back=back) for back in (1, 2, 3))
    if u + v == 0:
        yield Tap("downward", back=1)
        yield from (Tap("across", place) for place in (ABOVE, LEFT, (-2, 0), (-2, 1)))
        yield from (Tap("downward", place) for place in (ABOVE, LEFT, (0, -2), (-1, -1)))
        return
    yield Tap("values", band=(u, v), back=1)
    highest, reach = (10, 7) if role == FIRST else (6, 3)
    if u + v > highest:
        return
    for slope, length, before, after in (("across", u, LEFT, RIGHT), ("downward", v, ABOVE, BELOW)):
        yield Tap("values", before, (u, v))
        for distance in range(1, min(length, reach) + 1):
            band = (u - distance, v) if slope == "across" else (u, v - distance)
            if band == (0, 0):
                yield from (Tap(slope), Tap(slope, after))
                continue
            yield from (Tap("values", before, band), Tap("values", after, band))
            if distance == 1 or distance % 2 == 0:
                yield Tap("values", OWN, band)


def _scale_taps(role: int, u: int, v: int) -> Iterator[Tap]:
    yield from (Tap("eighth"), Tap("wide", LEFT), Tap("wide", ABOVE))
    yield from (Tap("misses", place, (u, v)) for place in (LEFT, ABOVE, (-1, -1)))
    yield from (Tap("misses", OWN, (u, v), 1), Tap("near", OWN, (u, v), 1), Tap("misses", OWN, (u, v), 2))
    if u + v == 0:
        return
    yield from (Tap("fast"), Tap("slow"))
    if role in (ALONE, LATER):
        yield Tap("guide")
    steps = ((-1, 0), (0, -1), (-1, -1), (-2, 0), (0, -2), (1, -1), (-1, 1), (1, -2), (-2, 1))
    yield from (Tap("misses", OWN, (u + across, v + down)) for across, down in steps)
    yield from (Tap("near", OWN, (u + across, v + down)) for across, down in steps[:2])


def _is_there(tap: Tap, role: int, band: int) -> bool:
    if tap.back > (0, 0, 1, 3)[role]:
        return False
    return tap.band is None or 0 <= band - _BAND_NUMBERS.get(tap.band, BANDS) < dct.KEPT_BANDS[tap.plane]


_FIELDS = _BACK, _PLANE, _DOWN, _RIGHT, _DAMPING, _SOURCE_BAND = range(6)


@cache
def _taps() -> Array:
    """Give `_FIELDS` by role, band, mean or scale, and tap. The damping is 0 where there is no tap."""
    table = np.zeros((len(ROLES), BANDS, 2, dct.TAPS, len(_FIELDS)), np.int32)
    for role, band, of_scale in np.ndindex(table.shape[:3]):
        listed, rows = (_scale_taps if of_scale else _mean_taps)(role, *ZIGZAG[band]), []
        for tap in (tap for tap in listed if _is_there(tap, role, band)):
            plane, source = dct.PLANE_NUMBERS[tap.plane], band if tap.plane == "errors" else 0
            if tap.band:
                source = _BAND_NUMBERS[tap.band]
                plane += source % dct.KEPT_BANDS[tap.plane]
            damping = _SCALE_DAMPING if of_scale else _COMPONENT_DAMPING if tap.back else _MEAN_DAMPING
            rows.append((tap.back, plane, *tap.place, damping, source))
        table[role, band, of_scale, : len(rows)] = np.reshape(rows, (-1, len(_FIELDS)))
    return table


@dataclass(frozen=True, eq=False)
class Priors:
    weights: Array
    """One for each tap of each role, in the order of `_taps`."""
    counts: Array
    flags: Array


def scale_taps_by_prior() -> Array:
    """Give 1 for each prior weight that is a scale's, and 0 for each that is a mean's."""
    return np.nonzero(_taps()[..., _DAMPING])[2]


@cache
def fitted_priors() -> Priors:
    weights, counts = len(scale_taps_by_prior()), math.prod(dct.COUNTS_SHAPE)
    first, second, third = np.split(read_numbers("jpeg.txt"), [weights, weights + counts])
    return Priors(first, second.reshape(dct.COUNTS_SHAPE), third.astype(np.uint16).reshape(dct.FLAGS_SHAPE))


@dataclass(frozen=True, eq=False)
class Model:
    """What the kernel is given for one frame. Arrays go by component, band, mean or scale, and tap."""

    taps: Array
    weights: Array
    priors: Priors
    prior_numbers: Array
    steps: tuple[Array, Array]
    """A weight is its prior times the quantiser step of the tap's source, over that of the band."""

    def without_means(self) -> "Model":
        taps = self.taps.copy()
        taps[:, :, 0] = 0
        return replace(self, taps=taps)

    def coder(self, shapes: list[tuple[int, int]], weights: Array) -> dct.TileCoder:
        """Make the kernel's coder, which starts with ``weights`` and leaves in them what it learns."""
        return dct.TileCoder(shapes, self.taps, weights, self.priors.counts, self.priors.flags)


@lru_cache(16)
def _taps_for(samplings: tuple[tuple[int, int], ...]) -> tuple[Array, Array, Array]:
    """Give the taps of a frame as the kernel takes them, the number of each one's prior, and that of the step
    by which it is scaled."""
    taps = np.zeros((len(samplings), *_taps().shape[1:]), np.int32)
    numbers = np.zeros(taps.shape[:-1], np.intp)
    all_numbers = np.cumsum(_taps()[..., _DAMPING] > 0).reshape(_taps().shape[:-1]) - 1
    alike = 0  # how many components just before this one have its size
    for index, sampling in enumerate(samplings):
        alike = alike + 1 if index and sampling == samplings[index - 1] else 0
        role = min(index, ALONE) if not alike else SECOND if index == 1 else LATER
        taps[index], numbers[index] = _taps()[role], all_numbers[role]
        taps[index][taps[index, ..., _BACK] > alike] = 0
        taps[index, ..., _BACK] = index - taps[index, ..., _BACK]
    order = np.argsort(taps[..., _DAMPING] == 0, kind="stable")
    taps, numbers = np.take_along_axis(taps, order[..., None], 3), np.take_along_axis(numbers, order, 3)
    sources = taps[..., _BACK].astype(np.intp) * BANDS + taps[..., _SOURCE_BAND]
    sources[:, :, 1] = np.arange(len(samplings) * BANDS).reshape(-1, BANDS, 1)
    return taps[..., :_SOURCE_BAND].copy(), numbers, sources


@lru_cache(16)
def model_for(components: tuple[Component, ...], priors: Priors) -> Model:
    taps, numbers, sources = _taps_for(tuple(each.sampling for each in components))
    steps = np.maximum([each.steps for each in components], 1)
    own, source = steps[:, :, None, None], steps.take(sources)
    weights = (2 * priors.weights.take(numbers) * source + own) // (2 * own)
    limited = np.clip(weights, -(1 << 15), 1 << 15).astype(np.int32) << KEPT_BITS - PRIOR_BITS
    return Model(taps, limited, priors, numbers, (source, own))
