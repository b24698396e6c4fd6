"""Coding the tiles of a mosaic: between blocks of coefficients and the bytes of each tile's layers."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mdcw_archive.codec.dct import coarsening
from mdcw_archive.codec.dct.coarsening import Steps
from mdcw_archive.codec.dct.model import fitted_priors, model_for
from mdcw_archive.codec.dct.mosaic import BANDS, MAX_STEP, Area, Frame, Mosaic
from mdcw_archive.codec.kernels import dct
from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import Extent, pack_lengths, read_table, unpack_lengths
from mdcw_archive.picture import Array
from mdcw_archive.threads import ordered_map

Blocks = list[Array]
"""For each component, 16-bit coefficients as (rows of blocks, columns of blocks, bands in zigzag order)."""
PREVIEW_SHARE = 0.095
"""The largest share of the bytes of its scans that a large picture's first layer should take."""
_MISFIT = "damaged (the coefficients of a tile do not fit their bytes)"


def empty_blocks(frame: Frame, area: Area, bands: int = BANDS) -> Blocks:
    return [np.zeros((*shape, bands), np.int16) for shape in area.shapes(frame)]


def blocks_in(blocks: Blocks, frame: Frame, area: Area) -> Blocks:
    return [each[area.blocks(component)] for each, component in zip(blocks, frame.components, strict=True)]


def encode_mosaic(
    mosaic: Mosaic, fill: Callable[[Area, Blocks], None], scan_bytes: int, threads: int = 1
) -> Iterator[list[bytes]]:
    """Yield the layers of each tile. ``fill`` is asked for the coefficients of each batch in turn."""
    frame, cells = mosaic.frame, mosaic.cells
    has_previews = len(mosaic.layers) > 2
    allowed = PREVIEW_SHARE * scan_bytes / (cells.height * cells.width * frame.blocks_per_unit)

    def tiles() -> Iterator[Blocks]:
        for batch in map(mosaic.batches.part, range(len(mosaic.batches))):
            blocks = empty_blocks(frame, batch)
            fill(batch, blocks)
            for tile in map(mosaic.tiles.part, mosaic.tiles.meeting(batch)):
                yield blocks_in(blocks, frame, tile.within(batch))

    return ordered_map(
        lambda tile: encode_tile(mosaic, tile, allowed if has_previews else math.inf), tiles(), threads
    )


def encode_tile(mosaic: Mosaic, blocks: Blocks, allowed: float = math.inf) -> list[bytes]:
    """Code a tile's coefficients in layers.

    ``allowed`` is the bytes that the first layer should take for a block. The blocks may be changed.
    """
    choices = []
    if earlier := coarsening.earlier_steps(mosaic.frame, blocks):
        choices.append(_encoded(mosaic, [each.copy() for each in blocks], earlier))
    choices.append(_encoded(mosaic, blocks, coarsening.preview_steps(mosaic.frame, blocks, allowed)))
    return min(choices, key=lambda layers: sum(map(len, layers)))


def _coarse_bands(frame: Frame, steps: Steps) -> list[tuple[int, int, int, int]]:
    """List the component, the band, the own step and the coarse one wherever those two differ."""
    return [
        (component, band, own, coarse)
        for component, pair in enumerate(zip(coarsening.own_steps(frame), steps, strict=True))
        for band, (own, coarse) in enumerate(zip(*pair, strict=True))
        if own != coarse
    ]


def _coder(frame: Frame, blocks: Blocks, steps: Steps | None) -> dct.TileCoder:
    """Start a coder of coefficients with these steps, or else of remainders, which have no mean."""
    components = frame.components
    if steps:
        components = tuple(
            replace(each, steps=tuple(own)) for each, own in zip(components, steps, strict=True)
        )
    model = model_for(components, fitted_priors())
    model = model if steps else model.without_means()
    return model.coder([each.shape[:2] for each in blocks], model.weights.copy())


def _remainders(blocks: Blocks, bands: int) -> Blocks:
    return [np.zeros((*each.shape[:2], -(-bands // 8) * 8), np.int16) for each in blocks]


def _encoded(mosaic: Mosaic, blocks: Blocks, steps: Steps) -> list[bytes]:
    frame, coarse = mosaic.frame, _coarse_bands(mosaic.frame, steps)
    bands = max((band + 1 for _, band, _, _ in coarse), default=0)
    remainders = _remainders(blocks, bands)
    for component, band, *ratio in coarse:
        values = blocks[component][..., band]
        values[:], remainders[component][..., band] = coarsening.split(values, *ratio)
    coder = _coder(frame, blocks, steps)
    coder.transfer(blocks, True)
    layers = [list(coder.encode(stop)) for stop in mosaic.layers]
    layers[0].insert(0, pack_lengths(step for each in steps for step in each[:bands]))
    if bands:
        coder = _coder(frame, blocks, None)
        coder.transfer(remainders, True)
        layers[-1] += coder.encode(bands)
    return [
        b"".join([bytes([len(pieces) - 1]), pack_lengths(map(len, pieces[:-1])), *pieces])
        for pieces in layers
    ]


def decode_mosaic(
    mosaic: Mosaic, layers_of: Callable[[int], Sequence[bytes]], threads: int = 1
) -> Iterator[tuple[Area, Blocks]]:
    """Yield each batch with its coefficients. ``layers_of`` gives all or the first layers of a tile."""
    frame = mosaic.frame

    def tiles() -> Iterator[tuple[int, Area, Blocks]]:
        for batch in map(mosaic.batches.part, range(len(mosaic.batches))):
            blocks = empty_blocks(frame, batch)
            yield from ((tile, batch, blocks) for tile in mosaic.tiles.meeting(batch))

    def decoded(task: tuple[int, Area, Blocks]) -> tuple[int, Area, Blocks]:
        tile, batch, blocks = task
        decode_tile(mosaic, layers_of(tile), blocks_in(blocks, frame, mosaic.tiles.part(tile).within(batch)))
        return task

    for tile, batch, blocks in ordered_map(decoded, tiles(), threads):
        if tile == max(mosaic.tiles.meeting(batch)):
            yield batch, blocks


def decode_tile(mosaic: Mosaic, layers: Sequence[bytes], blocks: Blocks) -> None:
    """Fill the blocks of a tile from its first layers. They need hold only some bands, in whole eights."""
    if not layers:
        return
    frame, pieces = mosaic.frame, (piece for layer in layers for piece in _pieces(layer))
    steps, bands = _listed_steps(frame, next(pieces))

    def decode(steps: Steps | None, stops: Sequence[int], into: Blocks) -> None:
        coder = _coder(frame, blocks, steps)
        if not all(coder.decode(stop, next(pieces, b""), next(pieces, b"")) for stop in stops):
            raise DamagedError(_MISFIT)
        coder.transfer(into, False)

    decode(steps, mosaic.layers[: len(layers)], blocks)
    remainders = _remainders(blocks, bands)
    if bands and len(layers) == len(mosaic.layers):
        decode(None, [bands], remainders)
    for component, band, *ratio in _coarse_bands(frame, steps):
        if band < blocks[component].shape[2]:
            values = blocks[component][..., band]
            values[:] = coarsening.joined(values, remainders[component][..., band], *ratio)


def _pieces(layer: bytes) -> list[bytes]:
    """Split a layer into its pieces.

    A layer starts with a count, and the lengths of so many pieces. One more piece takes the rest.
    """
    table = read_table(Extent.of(layer), 1, layer[0]) if layer else None
    if not table or table[1] > len(layer):
        raise DamagedError(_MISFIT)
    return [*(layer[start : start + length] for start, length in table[0]), layer[table[1] :]]


def _listed_steps(frame: Frame, data: bytes) -> tuple[Steps, int]:
    """Give a tile's steps, and for how many bands of each component it lists them."""
    listed, steps = unpack_lengths(data), coarsening.own_steps(frame)
    bands, rest = divmod(len(listed), len(steps))
    if rest or bands > BANDS or not all(0 < step <= MAX_STEP for step in listed):
        raise DamagedError(_MISFIT)
    return [listed[at * bands : (at + 1) * bands] + own[bands:] for at, own in enumerate(steps)], bands
