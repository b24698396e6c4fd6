"""The dequantisation of a lossy stack, as in picture.md."""

import numpy as np

from .bands import HH, HL, LH, LL, Band
from .conventions import Array, Reader, Refusal, ceil_div
from .exact import read_plane
from .stack import Stack
from .units import Unit

POINTS = np.array([[23, 26, 28, 30, 31], [19, 24, 27, 30, 31]])
"""Of versions 2 and 3: by whether `known` is 1, and by the number of entered neighbours."""
NEXT_STATE = (0, 5, 1, 6, 2, 4, 3, 7), (2, 7, 3, 4, 0, 6, 1, 5)
"""Of the trellis: by the parity of the index, and by the state."""


def follow_trellis(indices: Array) -> Array:
    odd, state = np.zeros(indices.shape, bool), np.zeros(len(indices), int)
    for x in range(indices.shape[1]):
        odd[:, x], state = state % 2, np.array(NEXT_STATE)[indices[:, x] % 2, state]
    return np.where(indices == 1, np.where(odd, 0.6, 0.85), indices - np.where(odd, 0.625, 0.125))


def magnitudes(stack: Stack, band: Band, whole: bool) -> Array:
    """In steps. They have no meaning for coefficients that were never entered."""
    known, F = np.abs(band.numbers), stack.fine_bits
    if stack.trellis and whole:
        return follow_trellis(known)
    if stack.trellis or stack.version == 1:
        q = np.where(known == 1, 26, 29)
    else:
        q = POINTS[(known == 1).astype(int), band.entered_neighbours()]
    V = (64 * known + q) << band.unknown
    if stack.trellis:
        V -= 46
    elif F:
        i = known << band.unknown >> F
        V -= np.select([i == 1, i > 1], [15, 8]) << F
    return np.asarray(V / 64)


def leaning_zeros(stack: Stack, band: Band) -> Array:
    """In steps."""
    signs, o = np.pad(np.sign(band.numbers), 1), band.orientation
    t = (signs[1:-1, :-2] + signs[1:-1, 2:]) * (o in (HL, HH))
    t += (signs[:-2, 1:-1] + signs[2:, 1:-1]) * (o in (LH, HH))
    a = ((6, 4, 3, 1) if stack.trellis else (9, 6, 5, 2))[2 * (band.level > 1) + (o == HH)]
    P = band.plane + (band.plane < stack.fine_bits)
    return np.asarray(-t * (band.numbers == 0) * a / 64 * 2.0**P)


def dequantise_lossy(stack: Stack, band: Band, gain: int, whole: bool) -> Array:
    """`whole` says that the band's unit did not end at a stop."""
    octaves = stack.step / 1024 - 1 - gain / 64
    if stack.emphasis:
        e = stack.emphasis[band.c * (stack.levels + 1) :]
        octaves -= (e[band.level] + (e[0] if band.orientation == HH else 0)) / 16
    steps = np.sign(band.numbers) * magnitudes(stack, band, whole)
    if stack.trellis or stack.fine_bits:
        steps += leaning_zeros(stack, band)
    return np.asarray(steps * 2**octaves)


class StepMap:
    """The map of steps with which a unit may start. `rest` is the coder's bytes."""

    def __init__(self, stack: Stack, unit: Unit, data: bytes) -> None:
        self.rest = data
        self.nodes: Array | None = None
        if not stack.step_maps:
            return
        read = Reader(data, "a unit")
        try:
            plane = read.sized_bytes()
        except Refusal:
            plane = b""
        self.rest = read.take(read.left()) if plane else b""
        if self.rest:
            G, h, w = (axis.stop - axis.start for axis in (unit.pages, unit.rows, unit.columns))
            rows, columns = ceil_div(h, 16) + 1, ceil_div(w, 16) + 1
            b = read_plane(plane, G * rows, columns, 1).reshape(G, rows, columns)
            self.nodes = 2 ** ((np.minimum(b, 32) - 16.0) / 4)

    def factors(self, page: int, band: Band) -> Array | int:
        if self.nodes is None or band.orientation == LL or band.level > 4:
            return 1
        factors = self.nodes[page]
        for length in band.height, band.width:
            at = (np.arange(length) + 0.5) * 2**band.level / 16
            before, share = at.astype(int), at[:, None] % 1
            factors = ((1 - share) * factors[before] + share * factors[before + 1]).T
        return np.asarray(factors)
