"""The prediction of pages from each other, as in chains.md."""

from contextlib import suppress
from itertools import product

import numpy as np

from .bands import Band
from .conventions import Array, Ended, Reader
from .finishing import octaves
from .stack import Stack


class Chains:
    """The rules that a unit of G pages starts with. `rest` is the bytes that follow them."""

    def __init__(self, data: bytes, G: int, stack: Stack) -> None:
        self.G, self.C, self.rest = G, stack.C, b""
        self.rules: dict[tuple[int, int, int], tuple[int, int, int]] = {}  # By tier, page and component.
        self.order = [g for reach in (8, 4, 2, 1) for g in range(reach, G, 2 * reach)]
        read = Reader(data, "a unit")
        with suppress(Ended):
            keys = product(range(stack.levels + 1), self.order, range(stack.C))
            knees = {key: read.u8() for key in keys} if stack.chained and read.u8() else {}
            self.rules = {key: (knee, read.u8(), read.u8()) for key, knee in knees.items() if knee}
            self.rest = read.take(read.left())

    def references(self, g: int) -> tuple[int, int]:
        reach = g & -g
        return g - reach, g + reach if g + reach < self.G and (g + reach) % 16 else g - reach

    def lead(self, tier: int, page: int, c: int) -> int:
        e = [256 * (g == page) for g in range(self.G)]
        for g in self.order:
            _, inner, outer = self.rules.get((tier, g, c), (0, 0, 0))
            e[g] += (inner + outer) * sum(e[each] for each in self.references(g)) >> 9
        return int(octaves(np.array(sum(each**2 for each in e)))) - 64

    def add_leads(self, bands: list[list[Band]]) -> None:
        """To bands[index][sheet]."""
        for index, sheets in enumerate(bands):
            for sheet, band in enumerate(sheets):
                band.lead += self.lead((index + 2) // 3, *divmod(sheet, self.C))

    def add_predictions(self, tier: int, band: Array) -> None:
        """To a band of (pages, rows, columns, components)."""
        for (own_tier, g, c), (knee, inner, outer) in self.rules.items():
            if own_tier == tier:
                s = band[list(self.references(g)), ..., c].sum(axis=0).clip(-(2**22), 2**22)
                near = s.clip(-(2 ** min(knee, 22)), 2 ** min(knee, 22))
                scaled = inner * near + outer * (s - near)
                band[g, ..., c] += scaled / 256 if band.dtype.kind == "f" else scaled + 128 >> 8
