"""The symbols and tables of jpeg-coder.md: from a line's means and scales to its numbers."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass
from itertools import accumulate, chain, repeat
from typing import Any

from .conventions import Reader
from .jpeg_taps import priors
from .range_decoder import RangeDecoder

ESCAPE = 29


def wrapped(a: Any, bits: int = 16) -> Any:
    """A number or an array of them, as signed numbers of so many bits."""
    return (a + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def octaves(a: int) -> int:
    e = a.bit_length() - 1
    return 4 * e + (a << 2 >> e) % 4


class Table:
    def __init__(self, counts: list[int]) -> None:
        self.counts = list(counts)
        self.share()

    def share(self) -> None:
        total = 1 + sum(self.counts)
        factor = (16383 << 24) // total
        self.starts = [(before * factor + 2**23) >> 24 for before in accumulate(self.counts, initial=0)]
        self.starts[30], self.due = 16384, 16 + total // 256
        if total >= 2**19:
            self.counts = [(count + 1) >> 1 for count in self.counts]

    def count(self, symbol: int) -> None:
        self.counts[symbol] += 16
        self.due -= 1
        if self.due == 0:
            self.share()


@dataclass(slots=True)
class Place:
    """A place of a live group that is no filler."""

    table: Table
    centre: int
    shift: int
    negated: bool
    symbol: int = 0
    low: int = 0


class Symbols:
    """A tile's tables and models, which carry over from layer to layer, and the two decoders of a layer."""

    def __init__(self) -> None:
        self.tables: dict[int, Table] = {}
        self.models: dict[object, int] = defaultdict(lambda: 32768, enumerate(priors().flags))

    def start_layer(self, side: bytes, words: bytes) -> None:
        self.decide = (decoder := RangeDecoder(chain(side, repeat(0)), self.models)).decide
        self.decide_with, self.words = decoder.decide_with, Reader(words, "a layer's words")
        self.read_states()

    def read_states(self) -> None:
        self.states, self.N = [self.words.u32() % 2**31 for _ in range(32)], 0

    def place(self, mean: int, s: int) -> Place:
        m = ((mean if mean >= 0 else -mean - 1) >> 4) % 2**23
        centre, size_class = (m + 128) >> 8, octaves(s + 4) - 8
        shift = max((size_class - 26) >> 2, 0)
        ratio = (octaves(m + 1) - 8 - size_class + (10 if shift else 14)) >> 1
        kind = 8 + ((m + 128) >> 5) % 8 if centre and not shift else min(max(ratio, 0), 7)
        number = 16 * (size_class - 4 * max(shift - 1, 0)) + kind
        if number not in self.tables:
            self.tables[number] = Table(priors().counts[number])
        return Place(self.tables[number], centre, shift, mean < 0)

    def take(self, group: list[Place], low_bits: bool) -> None:
        for i in range(16):
            at = 16 * (self.N % 2) + i
            state = self.states[at]
            slot, start, end = state % 16384, 0, 16384
            if i < len(group) and low_bits:
                w = 16384 >> group[i].shift
                group[i].low = slot // w
                start, end = slot // w * w, slot // w * w + w
            elif i < len(group):
                group[i].symbol = j = bisect_right(group[i].table.starts, slot) - 1
                start, end = group[i].table.starts[j : j + 2]
            state = (state >> 14) * (end - start) + slot - start
            if state < 32768:
                state = 65536 * state + int.from_bytes(self.words.take(2), "little")
            self.states[at] = state
        self.N += 1

    def escaped_quotient(self, shifted: bool) -> int:
        negative, e, t = self.decide((shifted, 0), 5), 0, 1
        while e < 15 and self.decide((shifted, 1 + e), 4):
            e += 1
        for _ in range(e):
            t = 2 * t + (self.decide((shifted, 15 + 3 * e + t), 5) if t < 4 else self.decide_with(32768))
        return 1 - t if negative else t - 1

    def numbers(self, places: list[Place]) -> list[int]:
        """Decode the places of a line. Only its last group can have fewer than 16."""
        groups = [places[at : at + 16] for at in range(0, len(places), 16)]
        for group in groups:
            self.take(group, low_bits=False)
        for group in groups:
            if any(place.shift for place in group):
                self.take(group, low_bits=True)
        found = []
        for place in places:
            quotient = self.escaped_quotient(place.shift > 0) if place.symbol == ESCAPE else place.symbol - 14
            if abs(quotient) <= 14:
                place.symbol = quotient + 14
            number = (quotient << place.shift) + place.low - (1 << place.shift >> 1) + place.centre
            found.append(wrapped(-number if place.negated else number))
        return found
