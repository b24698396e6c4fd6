"""From DCT coefficients to pixels, at full size or halved any number of times, as libjpeg would show them."""

from functools import lru_cache

import numpy as np

from mdcw_archive.codec.dct.mosaic import ZIGZAG, Component, Frame
from mdcw_archive.picture import Array

_TO_RGB = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]], np.float32)


@lru_cache(64)
def _basis(steps: tuple[int, ...], height: int, width: int) -> Array:
    """Give what a unit of each band adds to each sample of a block that is shown at this size.

    A smaller block has only the frequencies that it can hold, so it does not alias.
    """

    def waves(length: int, frequencies: Array) -> Array:
        wave = np.cos(np.outer(frequencies, np.arange(length) + 0.5) * np.pi / length) / 2
        return np.where(frequencies == 0, np.sqrt(0.5), frequencies < length)[:, None] * wave

    u, v = np.array(ZIGZAG).T
    basis = waves(height, v)[:, :, None] * waves(width, u)[:, None, :] * np.array(steps)[:, None, None]
    return np.asarray(basis, np.float32).reshape(len(steps), -1)


def _samples(blocks: Array, component: Component, side: int) -> Array:
    rows, columns, bands = blocks.shape
    bands = 1 if side == 1 else bands
    flat = (
        blocks[..., :bands].astype(np.float32).reshape(-1, bands)
        @ _basis(component.steps, side, side)[:bands]
    )
    return np.reshape(flat.reshape(rows, columns, side, side).swapaxes(1, 2), (rows * side, columns * side))


def _stretched(samples: Array, axis: int, own: int, full: int, *, smooth: bool) -> Array:
    """Bring one axis from ``own`` samples in an MCU to ``full``."""
    if own == full:
        return samples
    if not smooth:
        return np.asarray(np.take(samples, np.arange(samples.shape[axis] * full // own) * own // full, axis))
    shape = list(samples.shape)
    shape[axis] *= 2
    doubled = np.empty(shape, np.float32)
    source, target = samples.swapaxes(0, axis), doubled.swapaxes(0, axis)
    quarter = (source[1:] - source[:-1]) / 4
    np.add(source[:-1], quarter, out=target[1:-1:2])
    np.subtract(source[1:], quarter, out=target[2::2])
    target[0], target[-1] = source[0], source[-1]
    return doubled


def to_pixels(
    blocks: list[Array], frame: Frame, side: int, size: tuple[int, int], *, inverted: bool
) -> Array:
    """Turn whole MCUs into (rows, columns, channels), with ``side`` pixels for each 8 of the full picture.

    Only the first ``size`` rows and columns are made, as those beyond a picture's edge must not colour it.
    """
    middle, (down, across) = 1 << frame.precision - 1, (length // 8 for length in frame.unit)
    planes = np.empty((len(blocks), *size), np.float32)
    for plane, own, component in zip(planes, blocks, frame.components, strict=True):
        samples = _samples(own, component, side)
        samples = samples[: -(-size[0] * component.down // down), : -(-size[1] * component.across // across)]
        samples = np.clip(np.rint(samples), -middle, middle - 1)
        # libjpeg interpolates where a component is at most halved each way, and otherwise repeats samples.
        smooth = down / component.down in (1, 2) and across / component.across in (1, 2)
        samples = _stretched(samples, 1, component.across, across, smooth=smooth)
        plane[:] = _stretched(samples, 0, component.down, down, smooth=smooth)[: size[0], : size[1]]
    if frame.ycc:
        planes[:3] = np.tensordot(_TO_RGB, planes[:3], 1)
    planes += middle + 0.5
    np.clip(planes, 0, 2 * middle - 1, out=planes)
    pixels = np.empty((*size, len(blocks)), np.uint8 if frame.precision == 8 else np.uint16)
    for channel, plane in enumerate(planes):
        pixels[..., channel] = plane
        # Of four components, luma and chroma give light, of which the inks are the opposite.
        if len(blocks) == 4 and inverted != (frame.ycc and channel < 3):
            pixels[..., channel] ^= 2 * middle - 1
    return pixels
