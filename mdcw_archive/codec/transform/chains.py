"""Predicting the pages of a lossless unit from each other, in the domain of the wavelet.

A chain's first page is coded alone. Page 8 is predicted from it, page 4 from pages 0 and 8, and so on by
halves. That saves as much as going from each page to the next, and a cut's errors pass through four
predictions at most, not fifteen.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mdcw_archive.codec.kernels import chains as kernel
from mdcw_archive.codec.layout import CHAIN_PAGES, Stack
from mdcw_archive.picture import Array

KNEE, INNER, OUTER = range(3)
MOST_BRIGHTER = 8
"""No sheet is predicted from one whose boost is less by more ticks, whose errors in a cut would swamp it."""
SPREAD_BITS = 8


@lru_cache(64)
def _links(pages: int, channels: int) -> Array:
    """List each predicted sheet with its two references, in the order in which they are restored."""
    found = []
    for page in sorted(range(pages), key=lambda page: -(page & -page)):
        if page % CHAIN_PAGES:
            reach = page & -page
            has_later = page + reach < pages and (page + reach) % CHAIN_PAGES
            found.append((page, page - reach, page + reach if has_later else page - reach))
    sheets: Array = np.reshape(found, (-1, 1, 3)) * channels + np.arange(channels)[:, None]
    return sheets.reshape(-1, 3).astype(np.int32)


def _tiers(bands: int) -> Array:
    """Give each band's tier, whose bands share a rule: LL is one, and so are the three bands of a level."""
    return (np.arange(bands) + 2) // 3


@dataclass(frozen=True)
class Prediction:
    """How the sheets of one unit are predicted."""

    pages: int
    channels: int
    rules: Array
    """The knee and the two slopes, as (tiers, links, 3). A knee of 0 predicts nothing."""

    @classmethod
    def fitted(cls, bands: list[Array], stack: Stack) -> "tuple[Prediction, float]":
        """Fit the rules to a unit's bands. Also give about how many bits they save, which may be negative."""
        pages = len(bands[0]) // stack.channels
        links = _links(pages, stack.channels)
        boosts = np.array(stack.boosts or [0] * len(bands[0]))[links]
        allowed = boosts[:, 0] - boosts[:, 1:].min(axis=1) <= MOST_BRIGHTER
        rules = np.zeros((len(bands) // 3 + 1, len(links), 3), np.uint8)
        found = rules[:, allowed]
        saved = sum(
            kernel.fit(bands[max(3 * tier - 2, 0) : 3 * tier + 1], links[allowed], each)
            for tier, each in enumerate(found)
        )
        rules[:, allowed] = found
        return cls(pages, stack.channels, rules), saved - 8 * rules[..., KNEE].size

    @property
    def _links(self) -> Array:
        return _links(self.pages, self.channels)

    def packed(self) -> bytes:
        knees = self.rules[..., KNEE]
        return b"\1" + knees.tobytes() + self.rules[knees > 0, INNER:].tobytes()

    def misses(self, bands: list[Array]) -> list[Array]:
        """Give the bands less their predictions."""
        result, links = [band.copy() for band in bands], self._links[::-1].copy()
        for band, tier in zip(result, _tiers(len(bands)), strict=True):
            kernel.apply(band, links, self.rules[tier, ::-1], True)
        return result

    def restore(self, bands: list[Array]) -> None:
        """Undo `misses`, in place."""
        for band, tier in zip(bands, _tiers(len(bands)), strict=True):
            kernel.apply(band, self._links, self.rules[tier], False)

    @cached_property
    def _spread(self) -> Array:
        """The squared error that an error in one page of a chain causes in each, for either's component.

        Its axes are the tier, the sheet that suffers, and the place in the chain of the page that errs.
        """
        sheets = np.arange(self.pages * self.channels)
        errors = np.zeros((len(self.rules), len(sheets), CHAIN_PAGES), np.int64)
        errors[:, sheets, sheets // self.channels % CHAIN_PAGES] = 1 << SPREAD_BITS
        slopes = self.rules[..., INNER:].sum(axis=2, dtype=np.int64)[..., None]
        reaches = self._links[:, 0] - self._links[:, 1]
        for reach in sorted(set(reaches.tolist()), reverse=True):
            own, one, other = self._links[reaches == reach].T
            errors[:, own] += slopes[:, reaches == reach] * (errors[:, one] + errors[:, other]) >> 9
        return errors**2

    def _by_chain(self) -> Array:
        """Give `_spread` as (tiers, chains, suffering page, component, erring page), with whole chains."""
        tiers, sheets, _ = self._spread.shape
        whole = np.zeros((tiers, sheets + -sheets % (CHAIN_PAGES * self.channels), CHAIN_PAGES), np.int64)
        whole[:, :sheets] = self._spread
        return whole.reshape(tiers, -1, CHAIN_PAGES, self.channels, CHAIN_PAGES)

    @cached_property
    def energies(self) -> Array:
        """The squared error in all pages for an error of 1 in each band of each sheet, as (sheets, bands)."""
        sums = self._by_chain().sum(axis=2).swapaxes(2, 3).reshape(len(self.rules), -1)
        energies: Array = sums[_tiers(3 * len(sums) - 2), : self.pages * self.channels].T / 4.0**SPREAD_BITS
        return energies

    @property
    def leads(self) -> Array:
        """The ticks by which each band of each sheet moves forward, since other pages inherit its errors."""
        fractions, exponents = np.frexp(self.energies)
        leads: Array = 4 * (exponents - 2) + (8 * fractions).astype(np.int32)
        return leads

    def suffered(self, caused: Array) -> Array:
        """Turn rows of the squared error that each sheet causes into rows of that which each suffers."""
        sizes = 4 ** np.arange(
            len(self.rules)
        )  # Each tier has four times the coefficients of the one before.
        spread = (self._by_chain() * sizes.reshape(-1, 1, 1, 1, 1)).sum(axis=0)
        shares = spread / spread.sum(axis=1, keepdims=True).clip(1)
        whole = np.zeros((len(caused), shares[..., 0].size))
        whole[:, : caused.shape[1]] = caused
        by_page = whole.reshape(len(caused), -1, CHAIN_PAGES, self.channels)
        result: Array = np.einsum("nsce,rnec->rnsc", shares, by_page).reshape(len(caused), -1)
        return result[:, : caused.shape[1]]


NO_PREDICTION = b"\0"


def unpacked(data: bytes, stack: Stack, sheets: int) -> tuple[Prediction | None, bytes]:
    """Read the prediction that a unit starts with, if it has one, and give the bytes that follow."""
    if data[:1] in (b"", NO_PREDICTION):
        return None, data[1:]
    pages = sheets // stack.channels
    rules = np.zeros((stack.levels + 1, len(_links(pages, stack.channels)), 3), np.uint8)
    middle = 1 + rules[..., KNEE].size
    end = middle + 2 * (middle - 1 - data.count(0, 1, middle))
    if len(data) < end:
        return None, b""
    rules[..., KNEE] = np.frombuffer(data[1:middle], np.uint8).reshape(rules.shape[:2])
    rules[rules[..., KNEE] > 0, INNER:] = np.frombuffer(data[middle:end], np.uint8).reshape(-1, 2)
    return Prediction(pages, stack.channels, rules), data[end:]
