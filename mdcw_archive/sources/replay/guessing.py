"""Guessing which encoder wrote a Deflate stream. A poor guess costs corrections, never exactness."""

from dataclasses import dataclass
from functools import cache

from mdcw_archive.sources.replay.kernels.deflate.recording import Recording
from mdcw_archive.sources.replay.kernels.deflate.settings import ENCODERS, settings_number

FASTEST, FAST, DEFAULT, SLOWEST = range(4)
"""The efforts that the header of a zlib stream tells apart."""

_LEVELS = {FASTEST: "1", FAST: "5432", DEFAULT: "67", SLOWEST: "987"}
_BACKOFF = 16
_FEW, _ALL = 48, 1 << 16


@dataclass(frozen=True)
class Hint:
    """What the header before a stream says of its encoder."""

    effort: int = DEFAULT
    window_bits: int = 15


@cache
def _candidates(hint: Hint, memory_levels: tuple[int, ...]) -> tuple[int, ...]:
    """List the encoder settings that may have written a stream, with the likeliest first."""

    def rank(row: int) -> int:
        levels = _LEVELS[hint.effort]
        level = next((word for word in ENCODERS[row].split() if word.isdigit()), "1")
        return levels.index(level) if level in levels else len(levels)

    # libpng may state a smaller window than it used.
    numbers = (
        settings_number(row, memory_level, window_bits)
        for row in sorted(range(len(ENCODERS)), key=rank)
        for memory_level in memory_levels
        for window_bits in (hint.window_bits, 15)
    )
    return tuple(dict.fromkeys(numbers))


def _memory_levels(block_tokens: int) -> tuple[int, ...]:
    """Guess zlib's memory level from the size of its blocks, which end after 2^(level + 6) - 1 tokens."""
    level = block_tokens.bit_length() - 6
    return (level,) if 1 <= level <= 9 and (block_tokens + 1).bit_count() == 1 else (8, 9)


class Guess:
    """The Deflate settings that have best predicted a file's streams so far."""

    def __init__(self) -> None:
        self.settings = 0
        self.patience = 0
        """How many more wrong predictions are borne before the next search."""
        self._failures = 0

    def revise(self, recording: Recording, hint: Hint) -> bool:
        """Find the best settings for the latest tokens. Return whether they are far better than the last."""
        before = fewest = recording.count_wrong(self.settings, _ALL)
        memory_levels = _memory_levels(recording.block_tokens)
        # A trial ends at its limit, so settings that fit are found before any poor ones are tried at length.
        for limit, levels in ((1, memory_levels), (_FEW, memory_levels), (_ALL, memory_levels[:1])):
            for settings in _candidates(hint, levels):
                most = min(limit, fewest)
                if most and (wrong := recording.count_wrong(settings, most)) < most:
                    self.settings, fewest = settings, wrong
            if fewest <= limit:
                break
        # Where nothing fits, ever fewer tokens pay for a search.
        self._failures += fewest > 0
        self.patience = fewest * _BACKOFF ** min(self._failures - 1, 8) if fewest else 0
        return 2 * fewest < before
