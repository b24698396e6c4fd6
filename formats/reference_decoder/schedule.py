"""The schedule and the search of coders.md."""

from itertools import product

import numpy as np

from .bands import Band, Entry, square
from .range_decoder import RangeDecoder

WAITING, BEFORE_SEED, AFTER_SEED = range(3)


class Coder:
    """What the three coders share. One object decodes one unit."""

    search_stage: int
    shift: int  # Of the wake and set decisions.

    def __init__(self, data: bytes, models: list[int]) -> None:
        self.decoder = RangeDecoder(data, models)
        self.decide = self.decoder.decide

    def do_stage(self, band: Band) -> None:
        raise NotImplementedError

    def set_model(self, band: Band, rank: int, y: int, x: int, origin: int) -> int:
        raise NotImplementedError

    def seed(self, band: Band, place: int) -> None:
        raise NotImplementedError

    def refinement_bit(self, band: Band, entry: Entry) -> int:
        raise NotImplementedError

    def schedule(self, bands: list[Band]) -> None:
        P = min(sum(self.decoder.decide_with(32768) << bit for bit in (4, 3, 2, 1, 0)), 30)
        leads = [band.lead for band in bands]
        bands = [band for band in bands if band.height and band.width]
        for tick in range(8 * P - 1 + max(leads), min(leads) - 1, -1):
            due = [band for band in bands if 0 <= tick - band.lead < 8 * P and not band.floor]
            for band in due:
                time = tick - band.lead
                band.plane, band.stage = time >> 3, 7 - time % 8
            # All have their plane before any decision can stop, as leaning zeros depend on it.
            for band in due:
                if band.stage == 0:
                    self.begin_plane(band)
            due = [band for band in due if not band.floor]
            for band in due:
                if band.awake and band.stage != self.search_stage:
                    self.do_stage(band)
            self.search([band for band in due if band.awake and band.stage == self.search_stage])

    def begin_plane(self, band: Band) -> None:
        if not band.awake and self.decide(int(band.parent is None or band.parent.awake), self.shift):
            band.awake = True
            band.sets[band.R].add((0, 0))
        if band.awake:
            band.opens[:] = band.signs == 0
            band.old = len(band.entries)

    def refine(self, band: Band) -> None:
        for entry in band.entries[: band.old]:
            entry.known = 2 * entry.known + self.refinement_bit(band, entry)
            entry.unknown -= 1

    def search(self, bands: list[Band]) -> None:
        for rank, band in product(range(16), bands):
            if rank <= band.R and band.entries:
                for y, x in sorted(band.sets[rank]):
                    self.test(band, rank, y, x, WAITING)
            elif rank == band.R:
                self.split(band, rank, 0, 0)

    def test(self, band: Band, rank: int, y: int, x: int, origin: int) -> bool:
        opens = square(band.opens, rank, y, x)
        if not np.count_nonzero(opens):
            return False
        if self.decide(self.set_model(band, rank, y, x, origin), self.shift):
            self.split(band, rank, y, x)
            return True
        opens[:] = False
        return False

    def split(self, band: Band, rank: int, y: int, x: int) -> None:
        if rank == 0:
            band.opens[y, x] = False
            self.seed(band, band.place(y, x))
            return
        band.sets[rank].discard((y, x))
        rank -= 1
        corners = product((y, y + (1 << rank)), (x, x + (1 << rank)))
        quadrants = [(top, left) for top, left in corners if top < band.height and left < band.width]
        band.sets[rank].update(quadrants)
        Q = [q for q in quadrants if np.count_nonzero(square(band.opens, rank, *q))]
        seeded = False
        for q in Q:
            if seeded:
                self.test(band, rank, *q, AFTER_SEED)
            elif q != Q[-1]:
                seeded = self.test(band, rank, *q, BEFORE_SEED)
            else:
                self.split(band, rank, *q)
