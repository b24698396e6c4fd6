"""The payload of a stored file: its bytes as they are, in blocks that do not depend on each other."""

import zlib
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, chain

from mdcw_archive.compression import compress_chunks, decompress_chunks, lzma_for
from mdcw_archive.container.header import Container, Contents, Header, Payload, SourceRecord
from mdcw_archive.container.runs import Division, Region
from mdcw_archive.container.schema import BLOB, LENGTHS, NUMBER, PRESENT, Record, Tagged, adapted, require
from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import Extent, Readable, Store
from mdcw_archive.limits import Limits

PROBES = 8
PROBE_SIZE = 1 << 15
WORTHWHILE = 0.97
BLOCKS = 16
"""A file of up to 32 MiB has at most this many blocks, whose checksums keep the header within 200 bytes."""
SMALLEST_BLOCK, SMALLEST_DEFLATED_BLOCK, LARGEST_BLOCK = 1 << 13, 1 << 15, 1 << 21
LZMA_SINCE = 3
LZMA_BLOCKS = 12
"""How many blocks LZMA gets. It gains from larger ones, but a damaged sector should leave four fifths of a
file."""
MAX_BLOCK = 1 << 26
MAX_REASON = 48
REASON = adapted(BLOB, lambda blob: blob.decode(errors="replace"), lambda text: text.encode()[:MAX_REASON])


@dataclass(frozen=True)
class StoredPayload(Payload):
    """A file that is kept as it is, or deflated, because it is not coded as a picture."""

    reason: str
    """Why the file is not coded as a picture, in words for people."""
    failed: bool = False
    """The source is an image that could not be read."""
    deflated: bool = False
    """Each block is compressed, with Deflate or LZMA."""
    block: int | None = None
    """How many bytes of the source make one run. None in format 1, where the file is a single block."""
    block_lengths: tuple[int, ...] = ()
    """The length in the stream of each deflated block."""

    @property
    def stored_reason(self) -> str:
        return self.reason

    def division(self, length: int) -> Division:
        return Division(length, tuple(accumulate(self.block_lengths, initial=0)), self.block or MAX_BLOCK)

    def validate(self, source: SourceRecord | None, contents: Contents, limits: Limits) -> None:
        require(source, "source")
        assert source
        require(self.deflated or source.size == contents.stream_length, "stream length")
        if self.block is not None:
            require(0 < self.block <= MAX_BLOCK, "size of block")
            count = -(-source.size // self.block) if self.deflated else 0
            require(len(self.block_lengths) == count and all(self.block_lengths), "list of blocks")
            require(not self.deflated or sum(self.block_lengths) == contents.stream_length, "stream length")


DECLARATION = Record(
    StoredPayload,
    "reason" / REASON,
    "block" / NUMBER,
    Tagged({1: "failed" / PRESENT, 2: "deflated" / PRESENT, 3: "block_lengths" / LENGTHS}),
)


def is_compressible(data: Extent) -> bool:
    """Tell from a few samples whether compressing some bytes is worth the time."""
    step = max(len(data) // PROBES, PROBE_SIZE)
    probe = b"".join(data.read(offset, PROBE_SIZE) for offset in range(0, len(data), step))
    return len(zlib.compress(probe, 1)) < WORTHWHILE * len(probe)


def store(file: Extent, header: Header, parts: dict[int, Extent], scratch: Store) -> Container:
    """Make the container of a stored file, which is compressed if that makes it smaller."""
    block = min(max(-(-len(file) // BLOCKS), SMALLEST_BLOCK), LARGEST_BLOCK)
    plain = Container(header, file, parts).with_payload(block=block)
    if not is_compressible(file):
        return plain
    method = lzma_for(file) if header.version >= LZMA_SINCE else None
    if method:
        block = min(-(-len(file) // LZMA_BLOCKS), LARGEST_BLOCK)
    block = max(block, SMALLEST_DEFLATED_BLOCK)
    blocks = (file.read(offset, block) for offset in range(0, len(file), block))
    pieces = [scratch.append(b"".join(compress_chunks([data], block, method))) for data in blocks]
    lengths = tuple(length for _, length in pieces)
    if sum(lengths) + 4 * len(lengths) >= len(file):  # the header lists the lengths
        return plain
    deflated = Container(header, Extent(scratch, pieces), parts)
    return deflated.with_payload(deflated=True, block=block, block_lengths=lengths)


def _stored(header: Header) -> tuple[StoredPayload, SourceRecord]:
    if not (isinstance(header.payload, StoredPayload) and header.source):
        raise DamagedError("damaged (it should hold a stored file)")
    return header.payload, header.source


def _blocks(payload: StoredPayload, size: int, division: Division) -> Iterator[tuple[range, int, int]]:
    """Yield each block of a file of this size: its runs, its offset in the file, and its length there."""
    if payload.deflated and not payload.block:
        yield range(len(division)), 0, size
        return
    for index in range(len(division)):
        start, length = division.run(index)
        if payload.deflated and payload.block:
            start, length = index * payload.block, min(payload.block, size - index * payload.block)
        yield range(index, index + 1), start, length


def _expanded(payload: StoredPayload, data: Extent, size: int, *, partial: bool = False) -> Iterator[bytes]:
    return decompress_chunks(data, size, partial=partial) if payload.deflated else data.chunks()


def stored_bytes(container: Container) -> Iterator[bytes]:
    """Yield the stored file of a whole container, and check it against the source's SHA-256 at the end."""
    payload, source = _stored(container.header)
    division = payload.division(len(container.stream))
    blocks = (
        _expanded(payload, container.stream.part(*division.span(runs)), size)
        for runs, _, size in _blocks(payload, source.size, division)
    )
    yield from source.confirming(chain.from_iterable(blocks))


def link_destination(container: Container) -> bytes:
    """Return where the symbolic link of a whole container points."""
    destination = b"".join(stored_bytes(container))
    if not destination or b"\0" in destination:
        raise DamagedError("damaged (it holds an impossible symbolic link)")
    return destination


def salvaged_bytes(header: Header, stream: Region) -> Iterator[tuple[int, bytes]]:
    """Yield all that a damaged stream still holds of its stored file, each piece with its offset there."""
    payload, source = _stored(header)
    bad = {index for index, _ in stream.faults()}
    for runs, offset, size in _blocks(payload, source.size, stream.division):
        sound = range(runs.start, next((index for index in runs if index in bad), runs.stop))
        with suppress(DamagedError):  # the last run of a file that is cut short has not been checked
            data = stream.data.part(*stream.division.span(sound))
            for chunk in _expanded(payload, data, size, partial=True):
                yield offset, chunk
                offset += len(chunk)


class _StoredFile(Readable):
    """Reads a stored file by position, expanding only the blocks that are touched."""

    def __init__(self, container: Container) -> None:
        payload, source = _stored(container.header)
        division = payload.division(len(container.stream))
        blocks = list(_blocks(payload, source.size, division))
        self._starts = [start for _, start, _ in blocks]

        @lru_cache(maxsize=2)
        def block(index: int) -> bytes:
            runs, _, size = blocks[index]
            data = b"".join(_expanded(payload, container.stream.part(*division.span(runs)), size))
            if len(data) != size:
                raise DamagedError("damaged (a block of the stored file has the wrong length)")
            return data

        self._block = block

    def read(self, offset: int, length: int) -> bytes:
        pieces, stop = [], offset + length
        while offset < stop:
            index = bisect_right(self._starts, offset) - 1
            pieces.append(self._block(index)[offset - self._starts[index] : stop - self._starts[index]])
            offset += len(pieces[-1])
        return b"".join(pieces)


def stored_file(container: Container) -> Extent:
    """Give the file of a whole container, to be read at any position."""
    return Extent(_StoredFile(container), [(0, _stored(container.header)[1].size)])
