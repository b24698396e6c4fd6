"""Replay of TIFF's own compressions: LZW, PackBits and CCITT Group 4. Their loops are in ``kernels``."""

from collections.abc import Callable, Iterable, Iterator

from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import Extent
from mdcw_archive.limits import MAX_SIDE
from mdcw_archive.sources.replay.compressor import NotReplayable, Replayer, Shape
from mdcw_archive.sources.replay.kernels import fax, lzw_codes, packets
from mdcw_archive.sources.replay.kernels.tokens import Parser

_EAGER_SEARCHES = 8


class _Search:
    """Finds the encoder settings that need the fewest corrections, starting from those of the last stream."""

    def __init__(self, settings: int) -> None:
        self._settings = settings
        self._misses = 0

    def record(self, compressed: Extent, parser: Callable[[], Parser], others: Iterable[int]) -> bytes:
        """Return a stream's corrections. ``parser`` makes a new parser for each trial."""
        tried = self._settings
        best, edits = parser().record(compressed, tried)
        self._misses += edits > 0
        # Where no settings fit a file, ever fewer of its streams pay for a search.
        if not edits or (self._misses > _EAGER_SEARCHES and self._misses.bit_count() > 1):
            return best
        for settings in others:
            if edits and settings != tried:
                corrections, fewer = parser().record(compressed, settings)
                if fewer < edits:
                    best, edits, self._settings = corrections, fewer, settings
        return best


class Lzw:
    """The Compressor of LZW, in today's bit order and in that of writers before TIFF 6."""

    def __init__(self) -> None:
        self._searches = {old: _Search(lzw_codes.settings(old, True)) for old in (False, True)}

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        return lzw_codes.Parser(shape.size, _in_old_order(compressed)).expand(compressed)

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        old = _in_old_order(compressed)
        parsers = []

        def parser() -> lzw_codes.Parser:
            parsers.append(lzw_codes.Parser(shape.size, old))
            return parsers[-1]

        def others() -> Iterator[int]:
            # The first trial has shown how full this encoder lets its table grow.
            for watches_ratio in (True, False):
                yield lzw_codes.settings(old, watches_ratio)
                yield lzw_codes.settings(old, watches_ratio, parsers[0].fullest)

        return self._searches[old].record(compressed, parser, others())

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        return lzw_codes.Encoder(corrections)


def _in_old_order(compressed: Extent) -> bool:
    """Tell an LZW stream's bit order from the clear code with which it starts."""
    return compressed.read(0, 1) == b"\0"


class PackBits:
    """The Compressor of PackBits."""

    def __init__(self) -> None:
        self._search = _Search(packets.SETTINGS[0])

    def _parser(self, shape: Shape) -> packets.Parser:
        return packets.Parser(shape.size, shape.row_bytes)

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        return self._parser(shape).expand(compressed)

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        return self._search.record(compressed, lambda: self._parser(shape), packets.SETTINGS)

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        return packets.Encoder(corrections, shape.row_bytes)


class Group4:
    """The Compressor of fax Group 4. The plain bytes are packed rows, in which black pixels are 1.

    Rows beyond the shape's height are left to the corrections.
    """

    def _parser(self, shape: Shape) -> fax.Parser:
        if not _is_bilevel(shape):
            raise NotReplayable(f"Group 4 is replayed for rows of 1 to {MAX_SIDE:,} one-bit pixels")
        return fax.Parser(shape.height, shape.width)

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        return self._parser(shape).expand(compressed)

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        return self._parser(shape).record(compressed, 0)[0]

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        if not _is_bilevel(shape):
            raise DamagedError("damaged (a raster has a shape that Group 4 cannot hold)")
        return fax.Encoder(corrections, shape.width)


def _is_bilevel(shape: Shape) -> bool:
    return shape.channels == shape.bits == 1 and 0 < shape.width <= MAX_SIDE
