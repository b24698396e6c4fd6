"""Coding the tiles of a mosaic: between blocks of coefficients and the bytes of each tile's layers."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mdcw_archive.codec.dct.model import fitted_priors, model_for
from mdcw_archive.codec.dct.mosaic import BANDS, Area, Component, Frame, Mosaic
from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import Extent, pack_lengths, read_table
from mdcw_archive.picture import Array
from mdcw_archive.threads import ordered_map

Blocks = list[Array]
"""For each component, 16-bit coefficients as (rows of blocks, columns of blocks, bands in zigzag order)."""
PREVIEW_SHARE = 0.095
"""Of the bytes of its scans, the most that a large picture's first layer should take."""
COARSEST_DC_STEP = 16
"""Two grey levels. The first layer may leave the bits below that to the second."""
_SHIFT_BITS = 2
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
    """``allowed`` is the bytes that the first layer should take for a block. The DC values may be changed."""
    components = mosaic.frame.components
    shifts, low_bits = _dc_shifts(components, blocks, allowed), []
    for each, shift in zip(blocks, shifts, strict=True):
        low_bits += [np.packbits(each[..., 0] >> bit & 1).tobytes() for bit in range(shift)]
        if shift:
            each[..., 0] >>= shift
    coder = model_for(_coarser(components, shifts), fitted_priors()).coder(
        [each.shape[:2] for each in blocks]
    )
    coder.transfer(blocks, True)
    layers = [pack_lengths([len(side)]) + side + words for side, words in map(coder.encode, mosaic.layers)]
    if len(layers) > 1:
        layers[0] = bytes([sum(shift << _SHIFT_BITS * at for at, shift in enumerate(shifts))]) + layers[0]
        layers[1] = b"".join([*low_bits, layers[1]])
    return layers


def _dc_shifts(components: Sequence[Component], blocks: Blocks, allowed: float) -> list[int]:
    """Choose how many low bits of each component's DC values wait for the second layer.

    In a smooth picture with fine steps they would be a fifth of all bytes, and a preview does not show them.
    """
    shifts = [0] * len(blocks)
    if allowed == math.inf:
        return shifts
    counts = [each.shape[0] * each.shape[1] for each in blocks]
    bits = [_dc_bits(each[..., 0]) for each in blocks]
    while np.dot(bits, counts) > 8 * allowed * sum(counts):
        # A bit is kept as it is, which is wasteful unless it is nearly noise.
        spare = [
            at
            for at, each in enumerate(components)
            if bits[at] > 2.5 and max(each.steps[0], 2) << shifts[at] + 1 <= COARSEST_DC_STEP
        ]
        if not spare:
            break
        noisiest = max(spare, key=bits.__getitem__)
        shifts[noisiest] += 1
        bits[noisiest] -= 1
    return shifts


def _dc_bits(values: Array) -> float:
    """Estimate from some rows what a DC value costs. Whole numbers make the choice the same on every machine."""
    own, above = values[1::8].astype(np.int32), values[:-1:8]
    misses = np.abs(2 * own[:, 1:] - own[:, :-1] - above[:, 1:])
    return int(np.frexp(1 + 2 * misses)[1].sum()) / max(misses.size, 1)


def _coarser(components: Sequence[Component], shifts: Sequence[int]) -> tuple[Component, ...]:
    return tuple(
        Component(each.across, each.down, (each.steps[0] << shift, *each.steps[1:]))
        for each, shift in zip(components, shifts, strict=True)
    )


def decode_mosaic(
    mosaic: Mosaic, layers_of: Callable[[int], Sequence[bytes]], threads: int = 1
) -> Iterator[tuple[Area, Blocks]]:
    """Yield each batch with its coefficients. ``layers_of`` gives the layers of a tile, or the first of them."""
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
    """Fill the blocks of a tile from its first layers. They need hold only the bands of those, in whole eights."""
    if not layers:
        return
    components, shapes = mosaic.frame.components, [each.shape[:2] for each in blocks]
    coded, shifts = list(layers), [0] * len(blocks)
    if len(mosaic.layers) > 1:
        shifts = [int.from_bytes(coded[0][:1]) >> _SHIFT_BITS * at & 3 for at in range(len(blocks))]
        coded[0] = coded[0][1:]
    if len(coded) > 1:
        coded[1] = coded[1][
            sum(shift * -(-math.prod(shape) // 8) for shift, shape in zip(shifts, shapes, strict=True)) :
        ]
    coder = model_for(_coarser(components, shifts), fitted_priors()).coder(shapes)
    for stop, layer in zip(mosaic.layers, coded, strict=False):
        table = read_table(Extent.of(layer), 0, 1)
        if not (
            table
            and table[1] <= len(layer)
            and coder.decode(stop, layer[table[0][0][0] : table[1]], layer[table[1] :])
        ):
            raise DamagedError(_MISFIT)
    coder.transfer(blocks, False)
    _add_low_bits(blocks, shifts, layers[1] if len(layers) > 1 else None)


def _add_low_bits(blocks: Blocks, shifts: Sequence[int], low_bits: bytes | None) -> None:
    """Without the bits, a value is put in the middle of those that it may be."""
    offset = 0
    for each, shift in zip(blocks, shifts, strict=True):
        if not shift:
            continue
        values = each[..., 0] << shift
        if low_bits is None:
            values |= 1 << shift - 1
        for bit in range(shift if low_bits else 0):
            packed = np.frombuffer(low_bits or b"", np.uint8, -(-values.size // 8), offset)
            values |= np.unpackbits(packed, count=values.size).reshape(values.shape) << bit
            offset += packed.size
        each[..., 0] = values
