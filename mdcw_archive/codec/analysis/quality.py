"""Comparing pictures over the valid samples of their coded channels, and a digest of all samples."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mdcw_archive.codec.analysis.distribution import PageSample, own_peaks
from mdcw_archive.codec.kernels import sampling
from mdcw_archive.codec.transform.blocks import strips
from mdcw_archive.codec.transform.fill import coded_channels, invalid
from mdcw_archive.codec.transform.numbers import bits_of, distance, share_of
from mdcw_archive.picture import Array, Page, Picture, Progress
from mdcw_archive.threads import ordered_map

STRIP_SAMPLES = 1 << 19


class Digest:
    """SHA-256 of samples in page and raster order, little-endian."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def update(self, rows: Array) -> None:
        kind = np.dtype(np.uint8) if rows.dtype == bool else rows.dtype.newbyteorder("<")
        self._hash.update(np.ascontiguousarray(rows, kind).data)

    @property
    def value(self) -> bytes:
        return self._hash.digest()


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """How a decoded picture differs from its source."""

    psnr: float
    """The PSNR in dB over all valid samples of the coded channels. It is infinite if they are equal."""
    worst_psnr: float
    """The lowest PSNR of any channel of any page, each measured against its own peak."""
    max_error: int | float
    exact_parts_equal: bool
    """Whether exact channels and invalid samples are the same, bit for bit."""

    def broken_promise(self, bound: float | None) -> str | None:
        """Describe an error that no target allows: a changed exact sample, or one beyond ``bound``."""
        if not self.exact_parts_equal:
            return "its alpha or no-data samples differ from the source's"
        if bound is not None and self.max_error > bound:
            return f"a sample is off by {self.max_error:g}, beyond its bound of {bound:g}"
        return None


@dataclass(frozen=True)
class _Errors:
    """The errors of some rows of a page, for each coded channel."""

    counts: Array
    norms: Array
    """The root of the sum of squared errors, divided by the root of the page's pixels lest it overflow."""
    largest: int | float = 0
    exact_parts_equal: bool = True

    def __add__(self, other: "_Errors") -> "_Errors":
        return _Errors(
            self.counts + other.counts,
            np.hypot(self.norms, other.norms),
            max(self.largest, other.largest),
            self.exact_parts_equal and other.exact_parts_equal,
        )


def compare(
    source: Picture, decoded: Picture, peaks: dict[str, float], threads: int, progress: Progress
) -> Comparison:
    """Measure a decoded picture against its source. Its own pages say which samples are exact or missing."""
    total, count, worst, equal = 0.0, 0, math.inf, True
    largest: int | float = 0
    for page, errors, sample in _page_errors(source, decoded, threads, progress):
        largest, equal = max(largest, errors.largest), equal and errors.exact_parts_equal
        count += int(errors.counts.sum())
        if (hurt := errors.norms > 0).any():
            peak, root = peaks[page.dtype], math.sqrt(page.height * page.width)
            total = math.hypot(total, *(share_of(errors.norms, peak) * root))
            own = own_peaks(np.array(sample.working_ranges()), peak)[hurt]
            levels = (
                np.log10(own) - np.log10(errors.norms[hurt]) + np.log10(errors.counts[hurt] / root**2) / 2
            )
            worst = min(worst, 20 * (float(levels.min()) + math.log10(peak)))
    psnr = 10 * math.log10(count) - 20 * math.log10(total) if total else math.inf
    return Comparison(psnr=psnr, worst_psnr=min(worst, psnr), max_error=largest, exact_parts_equal=equal)


def _page_errors(
    source: Picture, decoded: Picture, threads: int, progress: Progress
) -> Iterator[tuple[Page, _Errors, PageSample]]:
    jobs = (
        (page, *pair)
        for index, page in enumerate(decoded.pages)
        for height in [max(STRIP_SAMPLES // (page.width * page.channels), 1)]
        for pair in zip(
            strips(source.rows(index, threads), height),
            strips(decoded.rows(index, threads), height),
            strict=True,
        )
    )
    row = 0
    for page, rows, found in ordered_map(lambda job: (*job[:2], _differ(*job)), jobs, threads):
        if not row:
            errors, sample = found, PageSample(page)
        else:
            errors += found
        sample.add(rows)
        progress(len(rows) * page.width)
        if not (row := (row + len(rows)) % page.height):
            yield page, errors, sample


def _differ(page: Page, source: Array, decoded: Array) -> _Errors:
    exact, pixels = list(page.exact), source.shape[0] * source.shape[1]
    same = np.array_equal(bits_of(source[..., exact]), bits_of(decoded[..., exact]))
    source, decoded = (coded_channels(rows, page).reshape(pixels, -1) for rows in (source, decoded))
    counts = np.full(source.shape[1], pixels)
    if (mask := invalid(source, page)) is not None:
        same = same and np.array_equal(mask, np.asarray(invalid(decoded, page)))
        if same and mask.any():
            same = np.array_equal(bits_of(source)[mask], bits_of(decoded)[mask])
            source, decoded = np.where(mask, 0, source), np.where(mask, 0, decoded)
            counts -= mask.sum(axis=0)
    if not source.size or not same:
        return _Errors(counts, np.zeros(len(counts)), 0, same)
    if page.dtype in ("uint8", "uint16"):
        squares = np.zeros(len(counts), np.uint64)
        largest = sampling.differences(np.ascontiguousarray(source), np.ascontiguousarray(decoded), squares)
        return _Errors(counts, np.sqrt(squares / (page.height * page.width)), largest)
    errors = np.ascontiguousarray(distance(source, decoded).T)
    most = errors.max(axis=1)
    shares = errors / np.where(most > 0, most, 1)[:, None].astype(np.float64)
    norms = most * np.sqrt(np.einsum("ij,ij->i", shares, shares) / (page.height * page.width))
    return _Errors(counts, norms, most.max().item())
