"""General-purpose compression of stored files and skeletons: Deflate, or LZMA where that pays for its time.

An LZMA stream starts with a byte that no Deflate stream can start with, so readers need not be told which.
"""

import lzma
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from mdcw_archive.deflate import deflate, deflate_chunks, inflate_chunks
from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import CHUNK, Extent

LZMA_MARK = b"\x07"
"""In Deflate, it would start a block of the reserved type."""
DICTIONARY = 1 << 23
SMALLEST_FOR_LZMA = 1 << 13
WORTH_LZMA = 0.96
"""LZMA is several times as slow as Deflate, and must bring a sample down to this share of Deflate's size."""
HUGE = 1 << 26
"""More bytes than this get LZMA's quick mode, which gives up a quarter of its gain for twice the speed."""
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
        options |= (
            {"preset": 1} if self.quick else {"preset": 4, "mf": lzma.MF_HC4, "depth": 8, "nice_len": 32}
        )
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
    sizes = {
        each: each.size_of(sample) for each in (Lzma(quick=len(data) > HUGE, words=kind) for kind in kinds)
    }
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
    """Expand a stream. More than ``limit`` bytes are damage, and so is an early end unless ``partial``.

    Only Deflate uses the ``dictionary``.
    """
    chunks = data.chunks()
    first = next(chunks, b"")
    if not first.startswith(LZMA_MARK):
        yield from inflate_chunks(chain([first], chunks), limit, partial=partial, dictionary=dictionary)
        return
    unpacker = lzma.LZMADecompressor(
        lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA2, "dict_size": DICTIONARY}]
    )
    try:
        for chunk in chain([first[1:]], chunks):
            while not unpacker.eof and (out := unpacker.decompress(chunk, CHUNK)):
                chunk, limit = b"", limit - len(out)
                if limit < 0:
                    raise DamagedError("damaged (compressed data is longer than it should be)")
                yield out
    except lzma.LZMAError as error:
        raise DamagedError("damaged (compressed data is malformed)") from error
    if not (partial or unpacker.eof):
        raise DamagedError("damaged (compressed data ends early)")
