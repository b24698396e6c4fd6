"""Samples that are kept exactly: finding and filling the masked ones, and clipping colours to their alpha."""

from collections.abc import Sequence

import numpy as np

from mdcw_archive.codec.layout import Stack
from mdcw_archive.codec.transform import numbers
from mdcw_archive.picture import Array, Page, Picture

DEPTH = 6
"""The levels of filling. Valid samples spread up to 2 ** DEPTH pixels, and further away stands the middle of
the range."""
BATCH_SAMPLES = 1 << 20
"""So many are filled at a time, if pages are smaller, as filling takes much memory."""
LOSSLESS_DEPTH = 3
"""The same in a reversible stack, where only a constant is free. That one is typical of the mask's edge."""


def coded_channels(samples: Array, page: Page) -> Array:
    if not page.exact:
        return samples
    coded = page.coded
    return samples[..., : len(coded)] if page.exact[0] == len(coded) else samples[..., list(coded)]


def invalid(coded: Array, page: Page) -> Array | None:
    """Find the NaNs, infinities and no-data samples. Give None if the page cannot have any."""
    mask: Array | None = ~np.isfinite(coded) if coded.dtype.kind == "f" else None
    for value in page.missing:
        with np.errstate(invalid="ignore"):
            missing = coded == np.array(value, coded.dtype)
        mask = missing if mask is None else mask | missing
    return mask


def masked(coded: Array, page: Page) -> Array | None:
    """Find the samples that bypass the wavelet: invalid ones, and those outside their channel's range."""
    mask = invalid(coded, page)
    if page.ranges:
        low, high = np.array(page.ranges, coded.dtype).T
        with np.errstate(invalid="ignore"):
            outside = (coded < low) | (coded > high)
        mask = outside if mask is None else mask | outside
    return mask


def blanked(coded: Array, mask: Array, stack: Stack) -> Array:
    """Put the lowest value of their channel in the place of masked samples."""
    return np.where(mask, np.array([low for low, _ in stack.page.ranges] or stack.low, coded.dtype), coded)


def filled(coded: Array, stack: Stack) -> Array:
    """Replace the masked samples of (pages, height, width, channels) by smooth values,
    which cost few bits."""
    if not stack.masked:
        return coded
    pages = max(BATCH_SAMPLES // max(coded[0].size, 1), 1)
    if pages >= len(coded):
        return _filled(coded, stack)
    return np.concatenate([_filled(coded[at : at + pages], stack) for at in range(0, len(coded), pages)])


def _filled(coded: Array, stack: Stack) -> Array:
    mask = masked(coded, stack.page)
    if mask is None or not mask.any():
        return coded
    low, high = numbers.real_range(stack)
    real = numbers.to_real(blanked(coded, mask, stack), stack)
    weight = (~mask).astype(np.float32)
    total = real * weight
    if stack.reversible:
        smooth = _spread(total, weight, _at_edge(total, weight), LOSSLESS_DEPTH)
    else:
        smooth = _spread(total, weight, (low + high) / 2, DEPTH)
    return np.where(mask, numbers.from_real(smooth.clip(low, high).astype(real.dtype), stack), coded)


def _at_edge(total: Array, weight: Array) -> Array:
    """Give the median, for each channel of each page, of the valid samples that lie beside masked ones."""
    valid = weight > 0
    edge = np.zeros_like(valid)
    for axis in (1, 2):
        own, marks = np.moveaxis(valid, axis, 0), np.moveaxis(edge, axis, 0)
        marks[1:] |= own[1:] > own[:-1]
        marks[:-1] |= own[:-1] > own[1:]
    medians = np.full((len(total), 1, 1, total.shape[3]), total.max(), np.float32)
    for page, channel in np.ndindex(len(total), total.shape[3]):
        if (beside := total[page, :, :, channel][edge[page, :, :, channel]]).size:
            medians[page, 0, 0, channel] = np.median(beside)
    return medians


def _spread(total: Array, weight: Array, fallback: Array | float, depth: int) -> Array:
    """Fill by push-pull: take the mean where there is weight,
    and elsewhere that of a picture half the size."""
    _, height, width, _ = total.shape
    if depth == 0 or weight.all():
        out = np.full(total.shape, fallback, np.float32)
    else:
        coarse = _spread(_halve(total), _halve(weight), fallback, depth - 1)
        out = _double(_double(coarse, 2), 1)[:, :height, :width]
    np.divide(total, weight, out=out, where=weight > 0)
    return out


def _halve(array: Array) -> Array:
    rows = array[:, ::2].copy()
    rows[:, : array.shape[1] // 2] += array[:, 1::2]
    result = rows[:, :, ::2].copy()
    result[:, :, : array.shape[2] // 2] += rows[:, :, 1::2]
    return result


def _double(array: Array, axis: int) -> Array:
    """Double an array along one axis, by linear interpolation between the centres of its pixels."""
    coarse = np.moveaxis(array, axis, 0)
    shape = list(array.shape)
    shape[axis] *= 2
    result = np.empty(shape, array.dtype)
    fine, near, far = np.moveaxis(result, axis, 0), 0.75 * coarse, 0.25 * coarse
    np.add(near[1:], far[:-1], out=fine[2::2])
    np.add(near[:-1], far[1:], out=fine[1:-1:2])
    fine[0], fine[-1] = coarse[0], coarse[-1]
    return result


def _colours(page: Page) -> int:
    """Count the channels before the first exact one, which is taken for their alpha."""
    return page.exact[0] if page.exact else 0


def stays_under_alpha(picture: Picture, pages: Sequence[Page], threads: int) -> bool:
    """Tell whether no colour exceeds its alpha, so that clipping can only bring a sample nearer to it."""
    return not any(
        (rows[..., :count] > rows[..., count, None]).any()
        for index, page in enumerate(pages)
        if (count := _colours(page))
        for rows in picture.rows(index, threads)
    )


def clip_to_alpha(samples: Array, page: Page) -> None:
    """Lower each colour to its alpha, in place, unless it would then look missing."""
    if count := _colours(page):
        colours, alpha = samples[..., :count], samples[..., count, None]
        missing = np.isin(alpha, np.array(page.missing, page.dtype))
        np.copyto(colours, alpha, where=(colours > alpha) & ~missing)
