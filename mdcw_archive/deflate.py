"""Raw DEFLATE (RFC 1951). The container has its own checksums, so zlib's wrapper would be waste."""

import zlib
from collections.abc import Iterable, Iterator

from mdcw_archive.errors import DamagedError

_RAW = -zlib.MAX_WBITS
_CHUNK = 1 << 20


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
    """Decompress a stream.

    More than ``limit`` bytes are damage, and so is an early end unless ``partial``.
    """
    unpacker = zlib.decompressobj(_RAW, dictionary)
    try:
        for chunk in chunks:
            while out := unpacker.decompress(chunk, _CHUNK):
                chunk = unpacker.unconsumed_tail
                limit -= len(out)
                if limit < 0:
                    raise DamagedError("damaged (compressed data is longer than it should be)")
                yield out
    except zlib.error as error:
        raise DamagedError("damaged (compressed data is malformed)") from error
    if not (partial or unpacker.eof):
        raise DamagedError("damaged (compressed data ends early)")


def inflate(data: bytes, limit: int, *, dictionary: bytes = b"") -> bytes:
    return b"".join(inflate_chunks([data], limit, dictionary=dictionary))
