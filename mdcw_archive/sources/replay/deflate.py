"""Replay of raw Deflate (RFC 1951) and of zlib streams (RFC 1950). That of gzip and PNG builds on it.

Which encoder wrote a stream is guessed. A poor guess costs corrections, never exactness.
"""

import copy
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain

from mdcw_archive.extent import ByteStream, Extent, counted
from mdcw_archive.sources.replay.compressor import NotReplayable, Replayer, Shape
from mdcw_archive.sources.replay.kernels.deflate.recording import Need, Recording
from mdcw_archive.sources.replay.kernels.deflate.replaying import Replaying
from mdcw_archive.sources.replay.kernels.deflate.settings import ENCODERS, settings_number

FASTEST, FAST, DEFAULT, SLOWEST = range(4)
"""The efforts that the header of a zlib stream tells apart."""

_LEVELS = {FASTEST: "1", FAST: "5432", DEFAULT: "67", SLOWEST: "987"}
_BACKOFF = 16
_FEW, _ALL = 48, 1 << 16
RAW, ZLIB, GZIP = -zlib.MAX_WBITS, zlib.MAX_WBITS, zlib.MAX_WBITS + 16
"""The framings of a stream, as zlib numbers them."""
STEP = 1 << 17
"""How many bytes are handled at once, which keeps them in the processor's cache."""
_ZLIB_HEADER_BYTES, _ADLER_BYTES = 2, 4
_MAX_TRAILING = 1 << 26
_RESTART_WITHIN = 2 << 20
_RESTARTS = 3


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


class Inflater:
    """Decompresses the Deflate stream at an offset. Every decoder gives the same bytes, so zlib serves."""

    def __init__(self, compressed: Extent, framing: int, offset: int = 0) -> None:
        self._compressed, self._offset = compressed, offset
        self._zlib = zlib.decompressobj(framing)
        self.count = 0
        """How many plain bytes have been taken."""

    @property
    def end(self) -> int | None:
        """The offset after the stream, once its end has been met."""
        return self._offset - len(self._zlib.unused_data) if self._zlib.eof else None

    def copy(self) -> "Inflater":
        """Return an inflater that goes on from here by itself."""
        other = copy.copy(self)
        other._zlib = self._zlib.copy()
        return other

    def take(self, count: int) -> bytes:
        """Give the next bytes. There are fewer only if the stream ends or is cut short."""
        pieces = []
        while count and not self._zlib.eof:
            data = self._zlib.unconsumed_tail
            if not data:
                data = self._compressed.read(self._offset, STEP)
                self._offset += len(data)
            try:
                piece = self._zlib.decompress(data, count)
            except zlib.error as error:
                raise NotReplayable(f"Deflate data is invalid: {str(error).rpartition(': ')[2]}") from error
            if not data and not piece:
                break
            pieces.append(piece)
            count -= len(piece)
            self.count += len(piece)
        return b"".join(pieces)

    def chunks(self) -> Iterator[bytes]:
        """Yield all that is left of a stream that must reach its end."""
        while chunk := self.take(STEP):
            yield chunk
        if self.end is None:
            raise NotReplayable("Deflate data is cut short")


def record_decisions(
    compressed: Extent,
    offset: int,
    plain: Iterator[bytes],
    guess: Guess,
    hint: Hint,
    restarts: int = _RESTARTS,
) -> tuple[bytes, int]:
    """Record where the Deflate stream at an offset departs from our encoder. Also return where it ends."""
    recording = Recording()
    recording.settings, recording.patience = guess.settings, guess.patience
    start: list[bytes] = []
    read = taken = 0
    while (need := recording.run()) != Need.NOTHING:
        if need == Need.COMPRESSED:
            data = compressed.read(offset + read, STEP)
            read += len(data)
            recording.give_compressed(data, offset + read >= len(compressed))
        elif need == Need.PLAIN:
            data = next(plain, b"")
            taken += len(data)
            start += [data] if data and taken <= _RESTART_WITHIN else []
            recording.give_plain(data, not data)
        elif need == Need.SETTINGS:
            # Near the start, it is cheap to undo what poor settings have cost.
            if guess.revise(recording, hint) and recording.settings and restarts and taken <= _RESTART_WITHIN:
                return record_decisions(compressed, offset, chain(start, plain), guess, hint, restarts - 1)
            recording.settings, recording.patience = guess.settings, guess.patience
        else:
            raise NotReplayable("Deflate data is invalid, or is nearly all empty blocks")
    guess.patience = recording.patience
    decisions, length = recording.finish()
    return decisions, offset + length


def trailing(compressed: Extent, end: int) -> bytes:
    """Return whatever follows the end of a stream, as a counted field of the corrections."""
    if len(compressed) - end > _MAX_TRAILING:
        raise NotReplayable("too many bytes follow the end of Deflate data")
    return counted(compressed.read(end))


class Deflate:
    """The Compressor of raw Deflate."""

    def __init__(self) -> None:
        self._guess = Guess()

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        return Inflater(compressed, RAW).chunks()

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        decisions, end = record_decisions(compressed, 0, self.expand(compressed, shape), self._guess, Hint())
        return counted(decisions) + trailing(compressed, end)

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        return _DeflateReplayer(ByteStream([corrections]))


class _DeflateReplayer:
    def __init__(self, fields: ByteStream) -> None:
        self._blocks, self._trailing = Replaying(fields.counted()), fields.counted()

    def feed(self, plain: bytes | memoryview) -> bytes:
        return self._blocks.feed(plain)

    def finish(self) -> bytes:
        return self._blocks.finish() + self._trailing


class Zlib(Deflate):
    """The Compressor of zlib streams, which are what TIFF calls Deflate."""

    def expand(self, compressed: Extent, shape: Shape) -> Iterator[bytes]:
        return Inflater(compressed, ZLIB).chunks()

    def record(self, compressed: Extent, shape: Shape) -> bytes:
        return self.record_plain(compressed, self.expand(compressed, shape))

    def record_plain(self, compressed: Extent, plain: Iterator[bytes]) -> bytes:
        """Return the corrections of a stream that the caller expands and checks."""
        header = compressed.read(0, _ZLIB_HEADER_BYTES)
        if len(header) < _ZLIB_HEADER_BYTES:
            raise NotReplayable("Deflate data is cut short")
        hint = Hint(effort=header[1] >> 6, window_bits=8 + (header[0] >> 4 & 7))
        decisions, end = record_decisions(compressed, _ZLIB_HEADER_BYTES, plain, self._guess, hint)
        return header + counted(decisions) + trailing(compressed, end + _ADLER_BYTES)

    def replayer(self, corrections: bytes, shape: Shape) -> Replayer:
        return _ZlibReplayer(ByteStream([corrections]))


class _ZlibReplayer(_DeflateReplayer):
    def __init__(self, fields: ByteStream) -> None:
        self._header, self._checksum = fields.exactly(_ZLIB_HEADER_BYTES), zlib.adler32(b"")
        super().__init__(fields)

    def feed(self, plain: bytes | memoryview) -> bytes:
        self._checksum = zlib.adler32(plain, self._checksum)
        header, self._header = self._header, b""
        return header + self._blocks.feed(plain)

    def finish(self) -> bytes:
        return self._header + self._blocks.finish() + self._checksum.to_bytes(_ADLER_BYTES) + self._trailing
