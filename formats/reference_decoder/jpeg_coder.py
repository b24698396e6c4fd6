"""From the layers of a tile to its numbers, as in jpeg-coder.md."""

from collections import defaultdict

import numpy as np

from .conventions import Array, ceil_div, require
from .jpeg_body import Component
from .jpeg_symbols import Symbols, wrapped
from .jpeg_taps import Tap, priors

MARGIN = 2
MOST_KEPT = 32767 << 8


def clip(a: Array, m: Array | int) -> Array:
    return np.asarray(np.minimum(np.maximum(a, -m), m))


def half(a: Array, b: Array) -> Array:
    return np.asarray((a + b + 1) >> 1)


class Plane:
    """A number for each place of each line, within a margin as wide as any tap reaches."""

    def __init__(self, R: int, places: int) -> None:
        self.R, self.places = R, places
        self.padded: Array = np.zeros((R + 2 * MARGIN, places + 2 * MARGIN), np.int64)
        self.lines = self.moved(0, 0)

    def line(self, n: int, dx: int = 0) -> Array:
        """P[n][x + dx] for each place x."""
        return self.padded[MARGIN + n, MARGIN + dx : MARGIN + dx + self.places]

    def moved(self, dn: int, dx: int) -> Array:
        """P[n + dn][x + dx] for each line n and place x."""
        return self.padded[MARGIN + dn : MARGIN + dn + self.R, MARGIN + dx : MARGIN + dx + self.places]

    def wrap(self) -> None:
        self.line(-1)[:], self.line(self.R)[:] = self.lines[-1], self.lines[0]


class Planes:
    """Those of one component, each known by its name and band."""

    def __init__(self, component: Component, rows: int, columns: int, earlier: list["Planes"]) -> None:
        self.factors, self.steps = (component.H, component.V), component.steps
        self.R, self.C = rows * component.V, columns * component.H
        self.places = 16 * ceil_div(self.C, 16)
        self.planes: dict[tuple[str, int], Plane] = defaultdict(lambda: Plane(self.R, self.places))
        y, x = np.indices((self.R, self.C))
        self.blocks = (y + x) % self.R, x  # The line and place of each block.
        self.alike = earlier[-1].back if earlier and earlier[-1].factors == self.factors else []
        self.back: list[Planes] = [self, *self.alike]
        self.role = 0 if not earlier else 1 if not self.alike else 2 if len(earlier) == 1 else 3
        self.first = earlier[0] if earlier else self
        self("eighth").padded[:] = 8
        self("wide").line(-1)[:] = self("misses").line(-1)[:] = 512

    def __call__(self, name: str, band: int = 0) -> Plane:
        return self.planes[name, band]

    def set_guide(self) -> None:
        first, (y, x) = self.first, np.indices((self.R, self.C))
        F = first("fast").lines[first.blocks]
        top_left = F[y * first.R // self.R, x * first.C // self.C]
        bottom_right = F[((y + 1) * first.R - 1) // self.R, ((x + 1) * first.C - 1) // self.C]
        self("guide").lines[self.blocks] = (top_left + bottom_right) >> 1

    def set_levels(self, n: int, with_means: bool) -> None:
        L, numbers = self("levels"), self("values").line(n)
        for x in range(self.C):
            base = L.line(0, -1) if n == 0 else L.line(n - 1, -1 if x % self.R == n else 0)
            L.line(n)[x] = wrapped(numbers[x] + (base[x] if with_means else 0))

    def set_slopes(self, n: int) -> None:
        L, x = self("levels"), np.arange(self.places)
        self("across").line(n)[:] = wrapped(L.line(n) - L.line(n - 1, -1)) * ((x > 0) & (x < self.C))
        self("downward").line(n)[:] = wrapped(L.line(n) - L.line(n - 1)) * (x % self.R != n)

    def end_band(self, band: int) -> None:
        if band == 0:
            self("levels").wrap()
            self.set_slopes(0)
            self("across").wrap()
            self("downward").wrap()
        M = self("misses", band)
        for plane in self("values", band), M, self("wide"):
            plane.wrap()
        down, across = half(M.moved(-1, 0), M.moved(1, 0)), half(M.moved(-1, -1), M.moved(1, 1))
        self("near", band).lines[:] = half(down, across)
        for plane, shift in (self("fast"), 2), (self("slow"), 4):
            plane.lines += (M.lines - plane.lines) >> shift

    def numbers(self) -> Array:
        """An array of (rows, columns, bands)."""
        planes = [self("levels"), *(self("values", band) for band in range(1, 64))]
        return np.stack([plane.lines[self.blocks] for plane in planes], axis=-1)


class Weights:
    """Those of the mean or of the scale, in one band of one component."""

    def __init__(self, own: Planes, band: int, taps: list[tuple[Tap, int]], of_mean: bool) -> None:
        self.views, starts, floors = [], [], []
        for tap, prior in taps:
            if tap.back < len(own.back):
                other, (dy, dx), Q = own.back[tap.back], tap.step, own.steps[band]
                self.views.append(other(tap.plane, tap.band).moved(dy + dx, dx))
                starts.append((2 * prior * other.steps[tap.band] + Q) // (2 * Q) if of_mean else prior)
                floors.append(2 ** ((12 if tap.back else 16) if of_mean else 17))
        self.kept, self.floors = clip(np.array(starts, np.int64) << 10, MOST_KEPT), np.array(floors, np.int64)
        self.curvature = np.zeros_like(self.kept)
        self.B, self.K = (3, 2) if of_mean else (6, 9)

    def predict(self, n: int, places: Array) -> Array:
        terms = [view[n] for view in self.views]
        self.terms = np.array(terms)[:, places] if terms else np.zeros((0, len(places)), np.int64)
        return np.asarray((self.kept >> 8) @ self.terms)

    def teach(self, e: Array, inverse: Array, limit: Array, G: int) -> None:
        lack = ((clip(e, limit) * inverse >> 5) + 1) >> 1
        t = clip(self.terms, limit) * inverse >> self.B
        T, U = t @ lack, (t * t).sum(axis=1)
        self.curvature += U - (self.curvature * G >> 7)
        change = (np.abs(T) << 14 + self.B) // (self.curvature + self.K * U + self.floors)
        self.kept = clip(self.kept + np.sign(T) * change, MOST_KEPT)


class BandDecoder:
    """Decodes one band of one component, line by line."""

    def __init__(self, symbols: Symbols, own: Planes, band: int, with_means: bool) -> None:
        self.symbols, self.own, self.band = symbols, own, band
        self.mean = Weights(own, band, priors().means[own.role, band] if with_means else [], of_mean=True)
        self.scale = Weights(own, band, priors().scales[own.role, band], of_mean=False)
        self.taught = self.untaught = 0

    def live_groups(self, n: int) -> dict[int, int | None]:
        """The flag model of each live group, or None if it was woken."""
        lines = self.own("wide").line(n - 1), self.own("fast").line(n)
        wide, fast = (np.minimum(line, 255).reshape(-1, 16).sum(axis=1).tolist() for line in lines)
        live: dict[int, int | None] = {}
        for group in range(len(wide)):
            model = 13 * wide[group].bit_length() + fast[group].bit_length()
            if self.band == 0 or self.symbols.models[model] >= 8192:
                live[group] = model
            elif self.symbols.decide(model, 6):
                live[group] = None
        return live

    def decode_groups(self, n: int, live: dict[int, int | None]) -> tuple[Array, Array]:
        """Steps 2 to 5 of a line. Gives the places that were decoded, and their errors."""
        x = np.array([x for x in range(self.own.C) if x // 16 in live])
        woken = np.array([live[group] is None for group in x // 16])
        mean = wrapped(self.mean.predict(n, x), 32)
        s = np.clip(wrapped(self.scale.predict(n, x) + 16384 * woken, 32) >> 10, 0, 2**20)
        places = list(map(self.symbols.place, mean.tolist(), s.tolist()))
        values, models = self.own("values", self.band).line(n), self.symbols.models
        values[x] = self.symbols.numbers(places)
        for group, model in live.items():
            if model is not None:
                any_set = values[16 * group : 16 * group + 16].any()
                models[model] += (65535 - models[model]) >> 6 if any_set else -(models[model] >> 6)
        error, G = clip(64 * values[x] - (mean >> 6), 32767), len(live)
        self.untaught += G
        if self.untaught >= G * min(1 + self.taught // 256, 8):
            for place in places:
                place.table.count(place.symbol)
            inverse = 16384 // np.minimum(np.minimum(2 * s + 33, s + 80), 16384)
            self.mean.teach(error, inverse, 32767 // inverse >> 2, G)
            self.scale.teach(np.abs(error) - np.minimum(s >> 2, 32767), inverse, 32767 // inverse, G)
            self.taught, self.untaught = self.taught + G, 0
        return x, error

    def decode_line(self, n: int) -> None:
        if self.symbols.N >= 65536:
            self.symbols.read_states()
        misses, wide = self.own("misses", self.band).line(n), self.own("wide")
        if live := self.live_groups(n):
            x, error = self.decode_groups(n, live)
            misses[x], self.own("errors", self.band).line(n)[x] = np.abs(error), ((error >> 3) + 1) >> 1
        around = (wide.line(n - 1) + wide.line(n - 1, -1)) >> 1
        wide.line(n)[:] = around + ((misses - around) >> 2)


def decode_band(symbols: Symbols, own: Planes, band: int, with_means: bool) -> None:
    if band in (1, 3, 10, 21) and own.factors != own.first.factors:
        own.set_guide()
    if band and symbols.decide("silence", 3):
        return
    decoder = BandDecoder(symbols, own, band, with_means)
    for n in range(own.R):
        decoder.decode_line(n)
        if band == 0:
            own.set_levels(n, with_means)
            if n:
                own.set_slopes(n)
    own.end_band(band)


def decode_layers(
    components: list[Component],
    size: tuple[int, int],
    stops: list[int],
    pieces: list[bytes],
    with_means: bool,
) -> list[Array]:
    """The numbers of each component of a tile of `size` MCUs. There are two pieces for each layer."""
    symbols, start = Symbols(), 0
    planes: list[Planes] = []
    for component in components:
        planes.append(Planes(component, *size, planes))
    for stop, side, words in zip(stops, pieces[::2], pieces[1::2], strict=True):
        symbols.start_layer(side, words)
        for band in range(start, stop):
            for own in planes:
                decode_band(symbols, own, band, with_means)
        require(symbols.words.left() == 0, "a layer has words left over")
        start = stop
    return [own.numbers() for own in planes]
