"""General-purpose compression: Deflate, or LZMA where that pays for its time.

An LZMA stream starts with a byte that no Deflate stream can start with, so readers need not be told which.
"""

import lzma
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import CHUNK, Extent

_RAW = -zlib.MAX_WBITS
"""Deflate without zlib's wrapper, as a container has checksums of its own."""
LZMA_MARK = b"\x07"
"""The first byte of an LZMA stream. In Deflate, it would start a block of the reserved type."""
DICTIONARY = 1 << 23
SMALLEST_FOR_LZMA = 1 << 13
WORTH_LZMA = 0.96
"""The share of Deflate's size to which LZMA must bring a sample, as it is several times as slow."""
HUGE = 1 << 26
"""The size above which LZMA runs in its quick mode, which gives up a quarter of its gain for twice the
speed."""
_WORTH_TUNING = 1 << 18
_SAMPLES, _SAMPLE_BYTES = 4, 1 << 14


def _sample(data: Extent) -> bytes:
    step = max(len(data) // _SAMPLES, _SAMPLE_BYTES)
    starts = range((step - _SAMPLE_BYTES) // 2, len(data), step)
    return b"".join(data.read(start, _SAMPLE_BYTES) for start in starts)


@dataclass(frozen=True)
class Lzma:
    """The settings of an LZMA encoder. A decoder finds them in the stream."""

    quick: bool = False
    words: bool = False
    """Model the data as numbers of four bytes, and not as text."""

    def __call__(self, chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
        """Compress a stream of about ``size`` bytes."""
        options = {"id": lzma.FILTER_LZMA2, "dict_size": min(max(size, 1 << 12), DICTIONARY)}
        # Hash chains with the thorough parser come within 2% of xz's default, in about half its time.
        thorough = {"preset": 4, "mf": lzma.MF_HC4, "depth": 8, "nice_len": 32}
        options |= {"preset": 1} if self.quick else thorough
        options |= {"lc": 1, "lp": 2} if self.words else {}
        packer = lzma.LZMACompressor(lzma.FORMAT_RAW, filters=[options])
        yield LZMA_MARK
        yield from map(packer.compress, chunks)
        yield packer.flush()

    def size_of(self, sample: bytes) -> int:
        return sum(map(len, self([sample], len(sample))))


def lzma_for(data: Extent) -> Lzma | None:
    """Choose LZMA's settings by a sample of some bytes. Return None if Deflate is nearly as good."""
    sample = _sample(data) if len(data) >= SMALLEST_FOR_LZMA else b""
    deflated = len(deflate(sample))
    if deflated >= len(sample):
        return None
    kinds = (False, True) if len(data) > _WORTH_TUNING else (False,)
    methods = [Lzma(quick=len(data) > HUGE, words=kind) for kind in kinds]
    sizes = {each: each.size_of(sample) for each in methods}
    best = min(sizes, key=sizes.__getitem__)
    return best if sizes[best] < WORTH_LZMA * deflated else None


def estimated_size(data: Extent) -> float:
    """Estimate from a sample how small LZMA would make some bytes."""
    sample = _sample(data)
    return len(data) * Lzma().size_of(sample) / max(len(sample), 1)


def compress_chunks(chunks: Iterable[bytes], size: int, method: Lzma | None) -> Iterator[bytes]:
    """Compress a stream of about ``size`` bytes with LZMA, or else with Deflate."""
    return method(chunks, size) if method else deflate_chunks(chunks)


def decompress_chunks(
    data: Extent, limit: int, *, partial: bool = False, dictionary: bytes = b""
) -> Iterator[bytes]:
    """Expand Deflate or LZMA by the rules of `inflate_chunks`. Only Deflate uses the ``dictionary``."""
    chunks = data.chunks()
    first = next(chunks, b"")
    if first.startswith(LZMA_MARK):
        filters = [{"id": lzma.FILTER_LZMA2, "dict_size": DICTIONARY}]
        unpacker = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=filters)
        yield from _expanded(unpacker, chain([first[1:]], chunks), limit, partial=partial)
    else:
        yield from inflate_chunks(chain([first], chunks), limit, partial=partial, dictionary=dictionary)


def deflate_chunks(
    chunks: Iterable[bytes], *, noisy: bool = False, dictionary: bytes = b""
) -> Iterator[bytes]:
    """Compress a stream. ``noisy`` data holds runs but no repeated strings, and is not searched for them."""
    strategy = zlib.Z_RLE if noisy else zlib.Z_DEFAULT_STRATEGY
    packer = zlib.compressobj(wbits=_RAW, strategy=strategy, zdict=dictionary)
    yield from map(packer.compress, chunks)
    yield packer.flush()


def deflate(data: bytes, *, noisy: bool = False, dictionary: bytes = b"") -> bytes:
    return b"".join(deflate_chunks([data], noisy=noisy, dictionary=dictionary))


def inflate_chunks(
    chunks: Iterable[bytes], limit: int, *, partial: bool = False, dictionary: bytes = b""
) -> Iterator[bytes]:
    """Expand Deflate. More than ``limit`` bytes are damage, as is an early end unless ``partial``."""
    return _expanded(zlib.decompressobj(_RAW, dictionary), chunks, limit, partial=partial)


def _expanded(unpacker: Any, chunks: Iterable[bytes], limit: int, *, partial: bool) -> Iterator[bytes]:
    try:
        for chunk in chunks:
            while not unpacker.eof and (out := unpacker.decompress(chunk, CHUNK)):
                # zlib hands back the input that it has not used yet, while LZMA keeps it.
                chunk, limit = getattr(unpacker, "unconsumed_tail", b""), limit - len(out)
                if limit < 0:
                    raise DamagedError("damaged (compressed data is longer than it should be)")
                yield out
    except (zlib.error, lzma.LZMAError) as error:
        raise DamagedError("damaged (compressed data is malformed)") from error
    if not (partial or unpacker.eof):
        raise DamagedError("damaged (compressed data ends early)")


def inflate(data: bytes, limit: int, *, dictionary: bytes = b"") -> bytes:
    return b"".join(inflate_chunks([data], limit, dictionary=dictionary))
