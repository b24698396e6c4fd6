"""Guessing whether a lossless container might be as small as a lossy one, and so is worth coding."""

import math
import sys

import numpy as np

from mdcw_archive.codec.analysis.distribution import valid_distribution, weighted_median
from mdcw_archive.codec.analysis.plan import CodingPlan
from mdcw_archive.codec.layout import peaks
from mdcw_archive.container.header import Container
from mdcw_archive.container.picture import picture_of
from mdcw_archive.picture import Array, Page

SHORT_STREAM = 256
GLANCE_PIXELS = 1 << 13
FLAT = 0.5
"""The share of samples that equal their neighbour, above which a picture is a drawing or was enlarged."""
CLOSE_STEPS = 0.7
"""The RMS error, in steps between the picture's values, below which lossless coding may win."""


def lossless_may_win(lossy: Container, planned: CodingPlan) -> bool:
    """Judge by the plan's sample, and err on the side of trying.

    It can win only where the loss has come down to about the steps between the picture's values, or where the
    picture is so flat or so small that a stream's length says little of its loss.
    """
    stack, payload = planned.stacks[planned.largest], picture_of(lossy)
    if len(lossy.stream) < SHORT_STREAM or len(planned.stacks) > 1 or stack.page.ranges:
        return True
    psnr = payload.curve.psnr(payload.curve.length) if payload.psnr is None else payload.psnr
    error = min(peaks(planned.stacks)[stack.page.dtype], sys.float_info.max) * 10 ** (-psnr / 20)
    pages, height, width, _ = planned.sample.shape
    step = max(pages * height * width // GLANCE_PIXELS, 1) | 1
    rows = planned.sample.reshape(pages * height, width, -1)[::step]
    if np.mean(rows[:, 1:] == rows[:, :-1] if width > 1 else 1) > FLAT:
        return True
    return any(
        error <= CLOSE_STEPS * _usual_step(rows[..., channel], stack.page) for channel in stack.page.coded
    )


def _usual_step(samples: Array, page: Page) -> float:
    """Give the median distance from a sample to the next greater value in use."""
    found = valid_distribution(samples, page)
    if not found or found.low == found.high:
        return 0 if found else math.inf
    counts = np.diff(found.ends, prepend=0)[:-1]
    with np.errstate(over="ignore"):
        steps = np.diff(found.values.astype(np.float64))
    apart = steps > 0
    return weighted_median(steps[apart], counts[apart]) if apart.any() else 1
