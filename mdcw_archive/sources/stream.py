"""Reading bytes and numbers in sequence from chunks of any size."""

from collections.abc import Iterable

from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import MAX_NUMBER_BYTES, pack_lengths


class ByteStream:
    """A reader of bytes in sequence, from an iterable of chunks."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)
        self._held = memoryview(b"")

    def take(self, count: int) -> bytes:
        """Give the next bytes. There are fewer only at the end."""
        pieces = []
        while count > len(self._held):
            pieces.append(self._held)
            count -= len(self._held)
            chunk = next(self._chunks, None)
            self._held = memoryview(b"" if chunk is None else chunk)
            if chunk is None:
                break
        pieces.append(self._held[:count])
        self._held = self._held[count:]
        return b"".join(pieces)

    def exactly(self, count: int) -> bytes:
        data = self.take(count)
        if len(data) < count:
            raise DamagedError("damaged (the skeleton or its corrections end early)")
        return data

    def number(self) -> int:
        """Read one LEB128 number."""
        value = 0
        for shift in range(0, 7 * MAX_NUMBER_BYTES, 7):
            (byte,) = self.exactly(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise DamagedError("damaged (a number in a table is too large)")

    def counted(self) -> bytes:
        """Read a length, and then that many bytes."""
        return self.exactly(self.number())


def counted(data: bytes) -> bytes:
    """Put the length of some bytes before them, for `ByteStream.counted` to read."""
    return pack_lengths([len(data)]) + data
