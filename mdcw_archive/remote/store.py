"""A file at a URL, read by ranges."""

import tempfile
import threading
from bisect import bisect_right
from collections.abc import Iterable, Sequence

from mdcw_archive.errors import FetchError
from mdcw_archive.extent import Extent, Piece, Readable
from mdcw_archive.remote.transport import ReplacedError, TemporaryError, Transport, retried
from mdcw_archive.remote.url import Url
from mdcw_archive.threads import ordered_map

FIRST_REQUEST = 1 << 12
"""How many bytes are fetched on opening a file, which is enough for the header of most containers."""
LARGEST_REQUEST = 1 << 22
"""The most bytes that one request asks for, and so the most that a dropped connection costs."""
SHRINK = 8
"""By how much a request is divided when the connection keeps dropping before any byte arrives."""
NEAR = 1 << 12
"""A gap up to this size is fetched with the ranges around it, as that is cheaper than another request."""
IN_MEMORY = 1 << 23
"""The most bytes of a file's beginning that are kept in memory. More go to a temporary file."""
UNASKED_GROWTH = 4
"""How much further each answer is read than the last, where a server always sends a file from its start."""


def connect(url: Url) -> Transport:
    """Make the transport that reaches a URL."""
    try:
        if url.is_web:
            from mdcw_archive.remote.web import Web as Chosen
        else:
            from mdcw_archive.remote.file_system import FileSystem as Chosen  # type: ignore[assignment]
    except ImportError as error:
        raise FetchError(
            f"reading a URL needs {error.name}; in a clone, run: pip install '.[remote]'"
        ) from None
    return retried(url, lambda: Chosen(url))


def requests_for(pieces: Iterable[Piece]) -> list[Piece]:
    """Plan the range requests for some pieces of a file: near ones are merged, and large ones divided."""
    spans: list[list[int]] = []
    for offset, length in sorted(piece for piece in pieces if piece[1] > 0):
        if spans and offset <= spans[-1][1] + NEAR:
            spans[-1][1] = max(spans[-1][1], offset + length)
        else:
            spans.append([offset, offset + length])
    return [
        (offset, min(LARGEST_REQUEST, stop - offset))
        for start, stop in spans
        for offset in range(start, stop, LARGEST_REQUEST)
    ]


class _Beginning:
    """A local copy of the first bytes of a remote file, as far as they have been fetched."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        self.length = 0

    def extend(self, offset: int, data: bytes) -> None:
        """Add fetched bytes to the copy, if they start within it or at its end."""
        with self._lock:
            if offset <= self.length < offset + len(data):
                try:
                    self._file.seek(self.length)
                    self.length += self._file.write(data[self.length - offset :])
                except OSError as error:
                    raise FetchError(
                        f"cannot be kept in {tempfile.gettempdir()} ({error.strerror})"
                    ) from None

    def read(self, offset: int, length: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(length)

    def close(self) -> None:
        self._file.close()


class RemoteStore(Readable):
    """A file at a URL, which threads may share. Its beginning is kept, and the rest fetched when asked."""

    def __init__(self, url: Url) -> None:
        self._url, self._transport = url, connect(url)
        self._beginning = _Beginning()
        self._size: int | None = None
        self._heeds_ranges = True
        self._one_download = threading.Lock()
        try:
            self._beginning.extend(0, self._request((0, FIRST_REQUEST)))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._beginning.close()

    def check_unchanged(self) -> None:
        """Raise ReplacedError if the file's start has changed. A container's checksums lie there."""
        if self._request((0, FIRST_REQUEST)) != self._beginning.read(0, FIRST_REQUEST):
            raise ReplacedError

    def whole(self) -> Extent:
        return Extent(self, [(0, self._size or 0)])

    def read(self, offset: int, length: int) -> bytes:
        if offset <= self._beginning.length:
            self.prefetch(offset + length)
        return self.gather([(offset, length)])[0]

    def prefetch(self, stop: int) -> None:
        """Fetch and keep the file up to an offset, for a reader that will go over it in small steps."""
        start = self._beginning.length
        ranges = requests_for([(start, stop - start)])
        threads = min(len(ranges), self._transport.connections // 4)
        for (offset, _), data in zip(ranges, ordered_map(self._range, ranges, threads), strict=True):
            self._beginning.extend(offset, data)

    def gather(self, pieces: Sequence[Piece]) -> list[bytes]:
        """Fetch many pieces side by side."""
        kept = self._beginning.length
        ranges = requests_for((max(start, kept), start + size - max(start, kept)) for start, size in pieces)
        fetched = list(ordered_map(self._range, ranges, min(len(ranges), self._transport.connections)))
        starts = [start for start, _ in ranges]

        def cut_out(offset: int, length: int) -> bytes:
            stop = offset + length
            parts = [self._beginning.read(offset, min(stop, kept) - offset)] if offset < kept else []
            offset = max(offset, kept)
            while offset < stop:
                index = bisect_right(starts, offset) - 1
                parts.append(fetched[index][offset - starts[index] : stop - starts[index]])
                offset += len(parts[-1])
            return b"".join(parts)

        return [cut_out(*piece) for piece in pieces]

    def _range(self, piece: Piece) -> bytes:
        if self._heeds_ranges:
            return self._request(piece)
        with self._one_download:
            is_kept = sum(piece) <= self._beginning.length
            return self._beginning.read(*piece) if is_kept else self._request(piece)

    def _request(self, piece: Piece) -> bytes:
        """Fetch a range, as far as the file goes. An attempt goes on from where the last one ended."""
        start, stop = piece[0], sum(piece)
        received = bytearray()
        step, stalled_at = stop - start, -1
        enough = max(stop, UNASKED_GROWTH * self._beginning.length, IN_MEMORY)

        def take(offset: int, data: bytes) -> bool:
            position, end = start + len(received), offset + len(data)
            if offset < position or end > stop:
                self._heeds_ranges = False
                self._beginning.extend(0, bytes(received) if offset and not start else b"")
            if not self._heeds_ranges:
                self._beginning.extend(offset, data)
            if offset <= position:
                received.extend(data[position - offset : stop - offset])
            return self._heeds_ranges or end < enough

        def attempt() -> bytes:
            nonlocal step, stalled_at
            if self._size is None:  # only an answer that ends well tells the size
                received.clear()
            while (position := start + len(received)) < (
                stop if self._size is None else min(stop, self._size)
            ):
                try:
                    size = self._transport.fetch(position, min(stop, position + step), take)
                except Exception as error:
                    if stalled_at == len(received) and not isinstance(error, TemporaryError):
                        step = max(step // SHRINK, FIRST_REQUEST)
                    stalled_at = len(received)
                    raise
                if self._size not in (None, size):
                    raise ReplacedError
                self._size = size
                if start + len(received) == position < size:
                    raise TemporaryError("the server sent none of the bytes that were asked for")
            return bytes(received)

        return retried(self._url, attempt, lambda: len(received))
