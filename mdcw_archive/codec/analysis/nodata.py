"""No-data values: taking in those that are declared, and recognising fill values that are not."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mdcw_archive.codec.analysis.distribution import TAIL, Distribution
from mdcw_archive.codec.layout import MAX_FILLS
from mdcw_archive.picture import Number, Page, Picture, Reinterpreted

FEW_DIGITS = 1e-5
"""A value within this share of a float type's largest is taken for it, as -3.40282e38 is meant to be."""
GAP_SHARE = 0.2
"""A fill value lies at least this share of the working range away from the other samples."""
GAP_STEPS = 3
"""How many mean steps between values a fill value lies from the rest, lest a photon count of 0 pass for
one."""
LEAST_COPIES = 8
SHALLOW_SHARE = 0.01
"""A fill value of 8 bits covers at least this share of a picture, unlike a photograph's black edge."""
MOST_AT_AN_END = 3
"""The most fill values at one end of the range. Some products use several, such as -9999 and -8888."""


def as_samples(value: Number, dtype: str) -> set[Number]:
    """Give the finite samples of this type that a number may stand for."""
    if dtype == "bool" or (isinstance(value, float) and not math.isfinite(value)):
        return set()
    if not dtype.startswith("float"):
        limits = np.iinfo(dtype)
        return {int(value)} if value == int(value) and limits.min <= int(value) <= limits.max else set()
    largest = float(np.finfo(dtype).max)
    samples: set[Number] = {float(np.array(float(value), dtype))} if abs(value) <= largest else set()
    if int(largest * (1 - FEW_DIGITS)) < abs(value) <= int(largest) + int(largest * FEW_DIGITS):
        samples.add(largest if value > 0 else -largest)
    return samples


def marked(page: Page, values: Iterable[Number]) -> Page:
    """Add no-data values to a page, if its type can hold them. Too many for a header make it all exact."""
    new = {sample for value in values for sample in as_samples(value, page.dtype)} - set(page.missing)
    if not (new and page.coded):
        return page
    fills = tuple(sorted({*page.fills, *new}))
    return replace(page, fills=fills) if len(fills) <= MAX_FILLS else page.all_exact


def with_nodata(picture: Picture, values: Sequence[Number]) -> Picture:
    """Treat some values as missing, on every page whose samples can hold them."""
    return Reinterpreted(picture, [marked(page, values) for page in picture.pages]) if values else picture


def fill_values(samples: Distribution, dtype: str) -> list[Number]:
    """Find the values that many samples hold, at an end of the range and well apart from the rest."""
    return [*_at_end(samples, dtype, top=False), *_at_end(samples, dtype, top=True)]


def _at_end(samples: Distribution, dtype: str, top: bool) -> list[Number]:
    shallow = dtype.endswith("int8")
    many = len(samples) * (SHALLOW_SHARE if shallow else TAIL)
    # A few equal values at the top of a detector's range are hot pixels, which are data.
    few_will_do = not shallow and (not top or dtype.startswith("float"))
    rest = samples
    taken: list[Number] = []
    found: list[Number] = []
    while len(taken) < MOST_AT_AN_END and rest.low < rest.high:
        value = rest.high if top else rest.low
        copies = rest.count(value)
        if copies < LEAST_COPIES or (copies < many and not few_will_do):
            break
        rest = rest.without(value)
        taken.append(value)
        gap = value - rest.high if top else rest.low - value
        least = GAP_SHARE * rest.working_range if copies >= many else rest.high - rest.low
        if 0 < least <= gap and gap >= GAP_STEPS * rest.working_range / (rest.distinct - 1):
            found = taken.copy()
    return found
