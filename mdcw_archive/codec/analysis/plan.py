"""Choosing how each stack is divided and transformed."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from mdcw_archive.codec.analysis.census import Census
from mdcw_archive.codec.analysis.distribution import own_peaks
from mdcw_archive.codec.analysis.few_values import choose_scales, sparse_values, usual_gap
from mdcw_archive.codec.analysis.quality import Digest
from mdcw_archive.codec.analysis.survey import Survey, survey
from mdcw_archive.codec.coders import CODERS
from mdcw_archive.codec.kernels import sampling
from mdcw_archive.codec.layout import (
    CHAIN_PAGES,
    MANY_UNITS,
    MAX_TILE_BITS,
    MAX_UNIT_PLANES,
    WHOLE_BITS,
    LossyStack,
    Repeats,
    ReversibleStack,
    Stack,
    peaks,
)
from mdcw_archive.codec.transform import colour, numbers, reversible_colour, wavelets
from mdcw_archive.codec.transform.blocks import Block
from mdcw_archive.codec.transform.chains import Prediction
from mdcw_archive.codec.transform.repeats import Shrunk
from mdcw_archive.picture import Array, Page, Picture, Progress, Reinterpreted, no_progress

ONE_TILE_SAMPLES = 1 << 23
"""A page up to this size is not divided."""
TILE_BITS = 10
TILE_SAMPLES = 1 << 22
GROUP_SAMPLES = 1 << 20
CHAIN_GROWTH = 8
"""A group may be so many times as large if its pages are predicted from each other."""
LEAST_CHAIN_GAIN = 0.005
"""The share of the size that this must promise to save, as one page then takes longer to read."""
LEAST_UNIT_SAMPLES = 1 << 14
"""A lossless unit holds one chain of pages, or as many as it needs to be worth its fixed costs."""
CLEARLY_SMALLER = 0.98
"""The 5/3 wavelet is chosen only below this share of the size of 13/7, which cuts better."""
ROTATION_FAVOUR = 0.97
"""The share of a rotation's size below which pairs of channels are chosen instead. A rotation cuts better."""
MIXED_PEAKS = 4
"""The largest ratio of peaks between channels that are mixed. The brighter would need the other's
precision."""


@dataclass(frozen=True)
class CodingPlan:
    """How a picture will be coded, and what the encoder needs of the first pass over it."""

    coder: str
    stacks: tuple[Stack, ...]
    valid: int
    """How many samples of the coded channels are not missing. PSNR is taken over these."""
    largest: int
    """The index of the stack with the most coded samples."""
    sample: Array
    """Patches of the largest stack, to train and try things on. A stack of one unit is all there."""
    sample_pages: tuple[int, ...]
    """The page of that stack that each page of the sample was taken from."""
    working_ranges: tuple[Array, ...]
    valid_shares: tuple[Array, ...]
    """For each stack, the share of samples that are not missing, as (pages, coded channels)."""
    digest: bytes | None
    """The SHA-256 of all samples, if the plan is lossless."""

    @property
    def pages(self) -> list[Page]:
        """The pages of the picture, with the labels, fill values and ranges that were found in them."""
        return [stack.full_page for stack in self.stacks for _ in range(stack.count)]


def plan(
    picture: Picture, coder: str, *, reversible: bool, threads: int = 1, progress: Progress = no_progress
) -> CodingPlan:
    """Read a picture, and choose its tiles and transforms. It is read again if labels or fill values are
    found."""
    planned, pages = _attempt(picture, coder, reversible, threads, progress)
    while pages != planned.pages:
        planned, pages = _attempt(Reinterpreted(picture, pages), coder, reversible, threads, no_progress)
    return planned


def _attempt(
    picture: Picture, coder: str, reversible: bool, threads: int, progress: Progress
) -> tuple[CodingPlan, list[Page]]:
    """Plan for the pages as they are described. Also give them as the census would describe them."""
    digest = Digest() if reversible else None

    def see(strip: Array) -> None:
        if digest:
            digest.update(strip)
        census.add(strip)
        progress(strip.shape[0] * strip.shape[1])

    stacks = divide(picture.pages, coder, reversible=reversible)
    largest = max(range(len(stacks)), key=lambda index: stacks[index].pixels * stacks[index].channels)
    pages: list[Page] = []
    working, shares, valid = [], [], 0
    for index, stack in enumerate(stacks):
        census = Census(picture, len(pages), threads)
        found = survey(picture, len(pages), stack, threads, see)
        pages += (wanted := census.pages((found.low, found.high)))
        working.append(np.array(census.working))
        shares.append(np.array(census.valid))
        if wanted == [stack.page] * stack.count:
            if repeats := found.enlargement.repeats():
                first, stack = len(pages) - stack.count, _shrink(stack, repeats, coder)
                found = survey(Shrunk(picture, repeats), first, stack, threads, lambda _: None)
            stacks[index] = _choose(stack, found, working[-1])
        valid += found.valid
        if index == largest:
            sample = found.sample, tuple(found.patch_pages)
    value = digest.value if digest else None
    return CodingPlan(
        coder, tuple(stacks), valid, largest, *sample, tuple(working), tuple(shares), value
    ), pages


def divide(pages: Sequence[Page], coder: str, *, reversible: bool) -> list[Stack]:
    """Group pages into stacks and choose their tiles and levels, which needs no samples."""
    kind = ReversibleStack if reversible else LossyStack
    return [_divide(kind, page, len(list(run)), coder) for page, run in groupby(pages)]


def _divide(kind: type[Stack], page: Page, count: int, coder: str) -> Stack:
    samples = page.height * page.width * page.channels
    side_bits = (max(page.height, page.width) - 1).bit_length()
    levels = min(max(side_bits - 3, 0), CODERS[coder].max_levels)
    if samples <= ONE_TILE_SAMPLES and side_bits <= MAX_TILE_BITS:
        tile_bits = side_bits
    else:
        tile_bits = min(TILE_BITS, ((TILE_SAMPLES // page.channels).bit_length() - 1) // 2)
        # A tile's coefficients then depend on no more than the tiles next to it.
        levels = min(levels, tile_bits - 4)
    group = GROUP_SAMPLES // samples
    if kind.reversible:
        chains = max(LEAST_UNIT_SAMPLES // (CHAIN_PAGES * samples), 1)
        group = min(CHAIN_GROWTH * GROUP_SAMPLES // samples, chains * CHAIN_PAGES)
    group = min(count, group, MAX_UNIT_PLANES // page.channels)
    group = max(group, 1) if tile_bits >= side_bits else 1
    wavelet = "13/7" if kind.reversible else "9/7"
    return kind(count=count, page=page, wavelet=wavelet, levels=levels, tile_bits=tile_bits, group=group)


def _shrink(stack: Stack, repeats: Repeats, coder: str) -> Stack:
    """Give the stack that codes an enlarged one without its repeated rows and columns."""
    smaller = _divide(ReversibleStack, repeats.shrunk(stack.page), stack.count, coder)
    assert isinstance(smaller, ReversibleStack)
    return replace(smaller, group=min(smaller.group, stack.group), repeats=repeats)


def _choose(stack: Stack, found: Survey, working: Array) -> Stack:
    """Choose the transforms of a stack from what its survey found."""
    stack = replace(stack, masked=found.outliers or found.valid < stack.pixels * stack.channels)
    if found.valid:
        stack = replace(stack, low=found.low, high=found.high)
    if not stack.channels:
        return stack
    trial = Block.alone(np.stack(found.swatches), stack).surround[0]
    if isinstance(stack, LossyStack):
        return replace(
            stack, matrices=colour.fit_matrices(numbers.to_real(trial, stack), _classes(stack, working))
        )
    values = () if found.counts is None else sparse_values(found.counts, int(stack.low), int(stack.high))
    exponents = tuple(_exponent(each, found) for each in stack.by_channel)
    exponent = max(exponents) if exponents else _exponent(stack, found)
    stack = replace(stack, exponent=exponent, exponents=exponents, values=values)
    if values and found.counts is not None:
        stack = replace(stack, usual_gap=usual_gap(values, found.counts))
    if scales := choose_scales(stack, found.in_use.found, trial, found.grain):
        stack = replace(stack, exponent=0, exponents=(0,) * len(exponents), scales=scales)
    stack = replace(stack, doublings=found.enlargement.doublings())
    classes = _classes(stack, working) + stack.channels * np.array(stack.doublings or 0)
    stack, bits = _mixed(stack, trial, classes)
    shorter = replace(stack, wavelet="5/3")
    stack = shorter if _bits(trial, shorter) < CLEARLY_SMALLER * bits else stack
    return _chained(replace(stack, channel_gains=reversible_colour.channel_gains(stack)), found.run)


def _chained(stack: ReversibleStack, run: list[Array]) -> ReversibleStack:
    """Let a stack's pages be predicted from each other, and keep its groups large only if that pays."""
    page = stack.page
    usual = max(GROUP_SAMPLES // (page.height * page.width * page.channels), 1)
    if stack.many_small_pages:
        stack = replace(stack, group=min(stack.group, stack.count // MANY_UNITS))
    if stack.group > usual:
        planes = colour.to_planes(Block.alone(np.stack(run), stack).surround[0], stack)
        bands = wavelets.analyse(planes, stack.wavelet, 2, stack.doublings)
        if Prediction.fitted(bands, stack)[1] < LEAST_CHAIN_GAIN * sum(map(sampling.bit_lengths, bands[1:])):
            stack = replace(stack, group=usual)
    return replace(stack, chained=stack.group > 1)


def _mixed(stack: ReversibleStack, trial: Array, classes: Array) -> tuple[ReversibleStack, float]:
    """Choose the colour transform of a reversible stack. Give the stack with it, and its estimated bits."""
    options = [replace(stack, pairs=pairs) for pairs in reversible_colour.pairings(classes)]
    if stack.channels == 3 and len(set(classes)) == 1:
        axes = colour.fit_matrices(numbers.to_whole(trial, stack), classes)
        if rotation := reversible_colour.fit_rotation(np.reshape(axes, (3, 3)) / colour.MATRIX_UNIT):
            options.append(replace(stack, rotation=rotation))
    tried = [(option, _bits(trial, option)) for option in options]
    return min(tried, key=lambda pair: pair[1] * (ROTATION_FAVOUR if pair[0].rotation else 1))


def _classes(stack: Stack, working: Array) -> Array:
    """Give each channel a class number. Channels of one class need a like precision, and so may be mixed."""
    classes = np.zeros(stack.channels, int)
    if stack.channels > 1 and working.any():
        peak = peaks((stack,))[stack.page.dtype]
        needs = np.median(numbers.number_sizes(stack, peak, own_peaks(working, peak)), axis=0)
        number, least = 0, needs.min()
        for channel in np.argsort(needs):
            if needs[channel] > MIXED_PEAKS * least:
                number, least = number + 1, needs[channel]
            classes[channel] = number
    return classes


def _bits(trial: Array, stack: ReversibleStack) -> float:
    """Estimate the size that some swatches would be coded in, for comparing transforms."""
    bands = wavelets.analyse(colour.to_planes(trial, stack), stack.wavelet, 2, stack.doublings)
    return sum(map(sampling.bit_lengths, bands[1:]))


def _exponent(stack: Stack, found: Survey) -> int:
    if not stack.floating:
        return max(int(stack.high - stack.low).bit_length() - WHOLE_BITS, 0)
    span = math.frexp(stack.high / 2 - stack.low / 2)[1] + 1 if stack.high / 2 > stack.low / 2 else -1074
    finest = math.frexp(max(-stack.low, stack.high))[1] - sys.float_info.mant_dig - WHOLE_BITS
    return max(span - WHOLE_BITS, found.grain, finest) if stack.low or stack.high else 0
