"""Pictures that use few of the values of their type, whose samples are then coded as indices.

Integers of up to 16 bits get a list of values. Floats and wide integers, which mostly were small integers
once, get a Scale: a straight one costs a few bytes, and a curved one lists all its values.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mdcw_archive.codec.analysis.distribution import weighted_median
from mdcw_archive.codec.layout import MAX_SCALE_ENTRIES, MAX_SCALES, Scale, Stack
from mdcw_archive.codec.transform import numbers, scales
from mdcw_archive.codec.transform.fill import coded_channels, masked
from mdcw_archive.picture import Array

WIDEST_GAP = 2
"""A gap of more than this many usual gaps is padded with unused values, lest a cut err right across it."""
MOST_VALUES = 1 << 18
"""A channel with more different values than this gets no scale."""
SCALE_BYTES = 24
"""What a scale takes in the header besides its corrections."""
LEAST_GAIN = 0.03
"""The share of the estimated size that coding indices into a table of values must save."""
OFF_THE_LINE = 0.15
"""The most by which the gaps of a straight scale differ from whole steps on average. Random ones have
0.25."""
USES_OF_A_LISTED_VALUE = 8
"""How many samples each value must have, on average, for a curved scale to be tried."""
FEW_CORRECTIONS, CORRECTION_BITS = 4096, 0.05
"""A scale's corrections, which no cut drops, take at most these bytes or these bits for each sample."""

_Choice = tuple[float, tuple[Scale, ...]]
"""An estimate of the bits that some channels take, and their scales."""


def sparse_values(counts: Array, low: int, high: int) -> tuple[int, ...]:
    """Give the list of values to code indices into, or none if it would not pay.

    ``counts`` is a histogram.
    """
    counts = counts[np.arange(low, high + 1)]  # negative values wrap, as their bit patterns do
    used = np.flatnonzero(counts)
    if not 2 <= len(used) < len(counts):
        return ()
    listing = float((2 * np.log2(np.diff(used)) + 1).sum()) + 64
    cost = 2 * listing + counts.sum() / 16
    if _saved(used, counts) <= cost:  # Evening the list only saves less.
        return ()
    listed = _evened(used, counts[used])
    return tuple((listed + low).tolist()) if _saved(listed, counts) > cost else ()


def _saved(listed: Array, counts: Array) -> float:
    return float(counts[listed] @ np.log2(_nearest(listed)))


def usual_gap(values: tuple[int, ...], counts: Array) -> float:
    """Give the mean, over the samples, of the distance from their value to the next in a list."""
    listed = np.array(values)
    return float(np.average(np.gradient(listed), weights=counts[listed]))


def _nearest(values: Array) -> Array:
    """Give the distance from each of some ascending values to its nearest neighbour."""
    gaps = np.diff(values)
    nearest: Array = np.concatenate([gaps[:1], np.minimum(gaps[:-1], gaps[1:]), gaps[-1:]])
    return nearest


def even_places(gaps: Array, usual: float) -> Array:
    """Give each of some values, which lie these gaps apart, an index. Wide gaps skip some indices."""
    return np.append(0, np.where(gaps > WIDEST_GAP * usual, np.rint(gaps / usual), 1).cumsum())


def _evened(used: Array, counts: Array) -> Array:
    """Give the values in use, with unused ones added across the wide gaps."""
    # Roots keep one very common value, such as a border's, from deciding what is usual.
    usual = weighted_median(_nearest(used), np.sqrt(counts))
    places = even_places(np.diff(used), usual)
    listed: Array = np.rint(np.interp(np.arange(places[-1] + 1), places, used)).astype(int)
    return listed


class ValuesInUse:
    """Collects the different values of each channel of a stack, and gives up once they are many."""

    def __init__(self, stack: Stack) -> None:
        self._page = page = stack.page
        wanted = stack.reversible and page.wide and stack.channels > 0
        self._apart = stack.channels <= MAX_SCALES
        self.found: list[Array] = [np.empty(0, page.dtype)] * (stack.channels if self._apart else 1) * wanted
        """Each channel's values so far, ascending. Very many channels are taken together. It is empty once
        there are too many."""

    def add(self, strip: Array) -> None:
        """Take the next rows."""
        rows = max(MOST_VALUES // strip.shape[1], 1)
        for top in range(0, len(strip), rows):
            if not self.found:
                return
            coded = coded_channels(strip[top : top + rows], self._page)
            mask = masked(coded, self._page)
            for index, known in enumerate(self.found):
                channels = np.s_[..., index] if self._apart else np.s_[...]
                valid = coded[channels] if mask is None else coded[channels][~mask[channels]]
                self.found[index] = _distinct([known, valid.ravel()])
            if max(map(len, self.found)) > MOST_VALUES:
                self.found = []


def _distinct(parts: Sequence[Array]) -> Array:
    """Give the different values of some arrays, ascending. A negative zero counts as zero."""
    values = np.sort(np.concatenate(parts))
    distinct: Array = np.append(values[:1], values[1:][values[1:] != values[:-1]]) + 0
    return distinct


def choose_scales(stack: Stack, found: Sequence[Array], trial: Array, grain: int) -> tuple[Scale, ...]:
    """Give one scale for all channels, one for each, or none: whichever promises the least size.

    ``trial`` is a sample of the coded channels, and all floats are multiples of 2 ** ``grain``.
    """
    if not any(map(len, found)):
        return ()
    with np.errstate(all="ignore"):
        finest = np.ldexp(1.0, grain) if stack.floating else 1.0
        plain = _plain_bits(trial, finest) * stack.pixels * stack.channels
        options: list[_Choice] = [((1 - LEAST_GAIN) * plain, ())]
        if not stack.page.ranges:
            options += _options(_distinct(found), trial, stack.pixels * stack.channels, finest)
        if len(found) == stack.channels and (stack.page.ranges or len(found) > 1):
            each = [
                min(_options(values, trial[..., [index]], stack.pixels, finest), key=_size, default=None)
                for index, values in enumerate(found)
            ]
            if all(each):
                sizes, chosen = zip(*filter(None, each), strict=True)
                # Channels on one scale can be told from each other, which the estimate does not see.
                options.append(((1 + LEAST_GAIN) * sum(sizes), sum(chosen, ())))
    return min(options, key=_size)[1]


def _size(choice: _Choice) -> float:
    return choice[0]


def _plain_bits(trial: Array, finest: float) -> float:
    """Estimate the bits that a sample takes without a scale."""
    steps = np.maximum(np.spacing(np.abs(trial[:, :, 1:])), finest) if trial.dtype.kind == "f" else finest
    return _mean_bits(numbers.distance(trial[:, :, 1:], trial[:, :, :-1]) / steps)


def _mean_bits(differences: Array) -> float:
    return float(np.log2(1.0 + np.abs(differences)).sum() / max(differences.size, 1))


def _options(values: Array, trial: Array, samples: int, finest: float) -> Iterator[_Choice]:
    for scale, table in _candidates(values, samples, finest):
        # Ascending entries that hold every value are what makes the coding lossless.
        if np.isfinite(table).all() and (table[1:] >= table[:-1]).all():
            scale = scales.corrected(scale, table)
            if len(scale.corrections) > max(FEW_CORRECTIONS, samples * CORRECTION_BITS / 8):
                continue
            bits = samples * _mean_bits(np.diff(scales.places(trial, table), axis=2))
            yield bits + 8 * (SCALE_BYTES + len(scale.corrections)), (scale,)


def _candidates(values: Array, samples: int, finest: float) -> Iterator[tuple[Scale, Array]]:
    """Yield scales that lack their corrections, each with the entries that it should have."""
    if len(values) < 2:
        only = values if len(values) else np.zeros(1, values.dtype)
        yield Scale(count=1, origin=only[0].item(), step=0), only
        return
    gaps = numbers.distance(values[1:], values[:-1])
    most = min((1 << 16) + 8 * len(values), MAX_SCALE_ENTRIES)
    fit = _straight_floats if values.dtype.kind == "f" else _straight_integers
    if straight := fit(values, gaps, most):
        scale, places = straight
        table = scales.line(scale, values.dtype.name)
        table[places] = values
        yield scale, table
    usual = np.median(gaps)
    if usual > finest and samples >= USES_OF_A_LISTED_VALUE * len(values):
        places = even_places(gaps, usual)
        if places[-1] < most:
            yield _curved(values, places.astype(int))


def _straight_integers(values: Array, gaps: Array, most: int) -> tuple[Scale, Array] | None:
    step = int(np.gcd.reduce(gaps))
    count = (int(values[-1]) - int(values[0])) // step + 1
    if count > most:
        return None
    places = np.append(0, (gaps // step).astype(int).cumsum())
    return Scale(count=count, origin=int(values[0]), step=step), places


def _straight_floats(values: Array, gaps: Array, most: int) -> tuple[Scale, Array] | None:
    near = np.quantile(gaps, 0.05, method="lower")
    single = gaps[np.abs(gaps - near) < near / 2]
    steps = gaps / single.sum() * len(single)
    whole = np.rint(steps).clip(1)
    if not (whole.sum() < most and np.abs(steps - whole).mean() < OFF_THE_LINE):
        return None
    places, exact = np.append(0, whole.cumsum()), values.astype(np.float64)
    # Least squares, of what is left beside the line through both ends, so that doubles keep their digits.
    origin, step = exact[0], (exact[-1] - exact[0]) / places[-1]
    rest, centred = exact - (origin + places * step), places - places.mean()
    tilt = centred @ rest / (centred @ centred)
    lines = [(origin, step), (origin + rest.mean() - tilt * places.mean(), step + tilt)]
    origin, step = min(
        lines, key=lambda each: int(((each[0] + places * each[1]).astype(values.dtype) != values).sum())
    )
    if not 0 < step < np.inf:
        return None
    return Scale(count=int(places[-1]) + 1, origin=float(origin), step=float(step)), places.astype(int)


def _curved(values: Array, places: Array) -> tuple[Scale, Array]:
    count, span = int(places[-1]) + 1, numbers.distance(values[-1:], values[:1]).item()
    table = np.interp(np.arange(count), places, values.astype(np.float64)).astype(values.dtype)
    table[places] = values
    step = span / (count - 1) if values.dtype.kind == "f" else span // (count - 1)
    return Scale(count=count, origin=values[0].item(), step=step, curved=True), table
