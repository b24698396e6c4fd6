"""Reading a picture unit by unit, and transforming each unit as if the whole page had been."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from mdcw_archive.codec.filters import WAVELETS
from mdcw_archive.codec.layout import LossyStack, ReversibleStack, Stack
from mdcw_archive.codec.transform import colour, visual, wavelets
from mdcw_archive.codec.transform.fill import coded_channels, filled
from mdcw_archive.codec.transform.repeats import Shrunk
from mdcw_archive.picture import Array, Picture
from mdcw_archive.threads import ordered_map


@dataclass(frozen=True)
class Block:
    """The samples of one unit, with the margin of neighbouring samples that its wavelet transform needs."""

    samples: Array
    """The unit's own samples, as (pages, height, width, channels)."""
    surround: list[Array]
    """The coded channels of the unit and its margin, in strips from the top, with masked samples filled in.
    """
    top: int = 0
    left: int = 0
    """The position of the unit's first sample within ``surround``."""

    @classmethod
    def alone(cls, samples: Array, stack: Stack) -> "Block":
        """Make the block of a unit that has no neighbours, and so no margin."""
        return cls(samples, [filled(coded_channels(samples, stack.page), stack)])


@dataclass(frozen=True)
class Coefficients:
    """The wavelet bands of a unit: floats in a lossy stack, and integers in a reversible one."""

    bands: list[Array]
    step_map: Array | None = None


def joined(arrays: list[Array], axis: int = 0) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis)


def strips(chunks: Iterator[Array], height: int) -> Iterator[Array]:
    """Regroup rows so that all strips but the last have this height."""
    held: list[Array] = []
    missing = height
    for chunk in chunks:
        while len(chunk) >= missing:
            strip, chunk = joined([*held, chunk[:missing]]), chunk[missing:]
            held, missing = [], height
            yield strip
        if len(chunk):
            held.append(chunk)
            missing -= len(chunk)
    if held:
        yield joined(held)


def blocks(picture: Picture, first: int, stack: Stack, threads: int) -> Iterator[Block]:
    """Read a stack, whose first page has this index in the picture, and yield each unit in order."""
    picture = Shrunk(picture, stack.repeats) if stack.repeats else picture
    for pages in stack.groups:
        if stack.tiles > 1:
            yield from _tiles(picture.rows(first + pages.start, threads), stack, threads)
        else:
            whole = [joined(list(picture.rows(first + page, threads)))[None] for page in pages]
            yield Block.alone(joined(whole), stack)


def _tiles(chunks: Iterator[Array], stack: Stack, threads: int) -> Iterator[Block]:
    tile, margin = stack.tile, WAVELETS[stack.wavelet].reach << stack.levels
    columns = range(0, stack.page.width, tile)

    def prepare(strip: Array) -> tuple[Array, Array]:
        # Each tile is filled on its own, so that every unit sees the same values there.
        coded = coded_channels(strip[None], stack.page)
        if stack.masked:
            tiles = (coded[:, :, x : x + tile] for x in columns)
            coded = joined(list(ordered_map(lambda part: filled(part, stack), tiles, threads)), 2)
        return strip[None], coded

    above: list[Array] = []
    for here, below in pairwise(chain(map(prepare, strips(chunks, tile)), [None])):
        assert here is not None
        rows = [*above, here[1], *([below[1][:, :margin]] if below else [])]
        for x in columns:
            left = min(x, margin)
            surround = [strip[:, :, x - left : x + tile + margin] for strip in rows]
            yield Block(here[0][:, :, x : x + tile], surround, margin if above else 0, left)
        above = [here[1][:, -margin:].copy()] if below else []


def transform(block: Block, stack: Stack) -> Coefficients:
    """Apply the colour transform and the wavelet to a unit,
    and divide it by its map of steps if it has one."""
    if not stack.channels:
        return Coefficients([])
    planes = colour.to_planes(joined(block.surround, 1), stack)
    doublings = stack.doublings if isinstance(stack, ReversibleStack) else ()
    bands = wavelets.analyse(planes, stack.wavelet, stack.levels, doublings)
    _, height, width, _ = block.samples.shape
    if planes.shape[1:] != (height, width):
        bands = [
            band[
                :,
                slice(*wavelets.band_span(block.top, block.top + height, level, down)),
                slice(*wavelets.band_span(block.left, block.left + width, level, across)),
            ]
            for band, (level, down, across) in zip(bands, wavelets.band_kinds(stack.levels), strict=True)
        ]
        if not stack.reversible:  # They are held beside their indices, so their margin is let go.
            bands = [band.copy() for band in bands]
    if not (isinstance(stack, LossyStack) and stack.step_maps):
        return Coefficients(bands)
    nodes = visual.step_map(planes[:: stack.channels], stack, (block.top, block.left), (height, width))
    visual.apply_map(nodes, bands, np.divide)
    return Coefficients(bands, nodes)
