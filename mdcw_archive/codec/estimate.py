"""From the error in the coefficients to the PSNR that a decoder will reach."""

import math

from mdcw_archive.codec.layout import Stack

LEAST_ERROR = 0.01


def estimated_psnr(error: float, size: float, stack: Stack) -> float:
    """``error`` is the mean square, and ``size`` the distance between numbers, both relative to the peak."""
    error /= size * size
    error += 1 / 12 * min(error * 4, 1)
    return -10 * math.log10(max(error, LEAST_ERROR) * size * size)
