"""Decoding views of the pages of JPEG mosaics, from only the tiles and layers that each view needs.

Coefficients become pixels at full size or halved any number of times, as libjpeg would show them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np

from mdcw_archive.codec.cache import Cache
from mdcw_archive.codec.dct.mosaic import PREVIEW_BANDS, ZIGZAG, Area, Component, Frame, Mosaic, PagePlace
from mdcw_archive.codec.dct.tiles import Blocks, blocks_in, decode_tile, empty_blocks
from mdcw_archive.extent import Extent, Piece
from mdcw_archive.picture import Array, View
from mdcw_archive.threads import ordered_map

DC_REDUCE = len(PREVIEW_BANDS) - 1
"""The number of halvings after which a block is one pixel."""
STRIP_PIXELS = 1 << 17
OWN_CACHE_BYTES = 1 << 25
"""The room for decoded tiles where the caller gives no cache. Small frames share a tile, which should not be
decoded again for each."""
_TO_RGB = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]], np.float32)


class MosaicDecoder:
    """Any number of threads may use it. Layers that lie beyond the end of the stream count as zeros."""

    def __init__(
        self,
        mosaics: Sequence[Mosaic],
        places: Sequence[PagePlace],
        layers: Sequence[Sequence[Sequence[Piece]]],
        stream: Extent,
        cache: Cache | None = None,
    ) -> None:
        self._mosaics, self._places, self._layers, self._stream = mosaics, places, layers, stream
        self._cache = (
            cache if cache and cache.capacity else Cache(OWN_CACHE_BYTES * (len(places) > len(mosaics)))
        )

    def select(
        self, pages: Iterable[int], view_of: Callable[[int], View], threads: int = 1
    ) -> Iterator[tuple[int, int, Array]]:
        """Yield a view of each page from the top, as strips of (page, first row, samples)."""
        for page in pages:
            place, view, top = self._places[page], view_of(page), 0
            decode = self._strips if view.reduce <= DC_REDUCE else self._averaged
            for rows in decode(place, view, threads):
                yield page, top, rows
                top += len(rows)

    def _averaged(self, place: PagePlace, view: View, threads: int) -> Iterator[Array]:
        """Give a view in which a pixel is the mean of several blocks."""
        more, whole = view.reduce - DC_REDUCE, place.page.whole_view(DC_REDUCE)
        top, left = view.top << more, view.left << more
        height, width = (
            min(view.height << more, whole.height - top),
            min(view.width << more, whole.width - left),
        )
        rows, columns = np.arange(0, height, 1 << more), np.arange(0, width, 1 << more)
        strips = self._strips(place, View(top, left, height, width, DC_REDUCE), threads)
        sums = np.concatenate([np.add.reduceat(strip, columns, 1, np.uint32) for strip in strips])
        counts = np.outer(np.diff(rows, append=height), np.diff(columns, append=width))[..., None]
        yield ((np.add.reduceat(sums, rows, 0, np.int64) + counts // 2) // counts).astype(place.page.dtype)

    def _strips(self, place: PagePlace, view: View, threads: int) -> Iterator[Array]:
        mosaic, whole = self._mosaics[place.mosaic], place.page.whole_view(view.reduce)
        frame = mosaic.frame
        high, wide = (length >> view.reduce for length in frame.unit)
        # Chroma is interpolated from the MCUs around those that are shown.
        margin = int(len({each.sampling for each in frame.components}) > 1)
        first, last = view.top // high, -(-(view.top + view.height) // high)
        top, left = max(first - margin, 0), max(view.left // wide - margin, 0)
        bottom = min(last + margin, -(-whole.height // high))
        width = min(-(-(view.left + view.width) // wide) + margin, -(-whole.width // wide)) - left
        corner = mosaic.cells.part(place.cell)
        area = Area(corner.top + top, corner.left + left, bottom - top, width)
        coming = self._rows_of_tiles(place.mosaic, area, PREVIEW_BANDS[view.reduce], threads)
        held, step = next(coming), max(STRIP_PIXELS // (high * wide * width), 4)
        for row in range(first, last, step):
            start, stop = max(row - margin, top), min(row + step + margin, bottom)
            held, top = blocks_in(held, frame, Area(start - top, 0, bottom, width)), start
            while len(held[0]) < (stop - start) * frame.components[0].down:
                held = [np.concatenate(both) for both in zip(held, next(coming), strict=True)]
            size = min(stop * high, whole.height) - start * high, min(width * wide, whole.width - left * wide)
            blocks = blocks_in(held, frame, Area(0, 0, stop - start, width))
            pixels = to_pixels(blocks, frame, 8 >> view.reduce, size, inverted=mosaic.inverted)
            above, below = max(row * high, view.top), min((row + step) * high, view.top + view.height)
            yield pixels[above - start * high : below - start * high, view.left - left * wide :][
                :, : view.width
            ]

    def _rows_of_tiles(self, number: int, area: Area, bands: int, threads: int) -> Iterator[Blocks]:
        """Yield the blocks of an area, as far as each row of tiles reaches."""
        frame, tiles = self._mosaics[number].frame, self._mosaics[number].tiles

        def part_of(tile: int) -> tuple[int, Blocks]:
            return tile, blocks_in(self._tile(number, tile, bands), frame, area.within(tiles.part(tile)))

        parts = ordered_map(part_of, tiles.meeting(area), threads)
        for _, row in groupby(parts, lambda part: part[0] // tiles.across):
            pieces = zip(*(blocks for _, blocks in row), strict=True)
            yield [np.concatenate(each, axis=1) if len(each) > 1 else each[0] for each in pieces]

    def _tile(self, number: int, tile: int, bands: int) -> Blocks:
        mosaic = self._mosaics[number]
        needed = self._layers[number][tile][: 1 + sum(stop < bands for stop in mosaic.layers)]
        layers = [layer for layer in needed if sum(layer) <= len(self._stream)]
        if kept := self._cache.get(key := (number, tile, bands, len(layers))):
            return kept
        blocks = empty_blocks(mosaic.frame, mosaic.tiles.part(tile), -(-bands // 8) * 8)
        decode_tile(mosaic, self._stream.gather(layers), blocks)
        blocks = [each[..., :bands].copy() for each in blocks] if bands == 1 else blocks
        self._cache.put(key, blocks)
        return blocks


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
