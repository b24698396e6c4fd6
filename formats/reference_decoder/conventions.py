"""The types and notation of README.md, and the ways in which a file is refused."""

import lzma
import struct
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


NOT_A_CONTAINER, CUT_SHORT, DAMAGED = "not a container", "cut short", "damaged"
TOO_NEW, OVER_A_LIMIT, NOT_RESTORABLE = "too new", "over a limit", "not restorable"


class Refusal(Exception):
    def __init__(self, state: str, reason: str) -> None:
        super().__init__(f"{state}: {reason}")
        self.state = state


class Ended(Refusal):
    """Damage everywhere but in the embedded stream, which may end at any byte."""


def require(holds: object, reason: str, state: str = DAMAGED) -> None:
    if not holds:
        raise Refusal(state, reason)


def sgn(a: int) -> int:
    return (a > 0) - (a < 0)


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def inflate(data: bytes, limit: int, what: str, whole: bool = True, preset: bytes = b"") -> bytes:
    inflater = zlib.decompressobj(-15, preset)
    try:
        inflated = inflater.decompress(data, limit + 1)
    except zlib.error:
        raise Refusal(DAMAGED, f"{what} is not DEFLATE data") from None
    require(len(inflated) <= limit, f"{what} inflates to more than its limit")
    require(inflater.eof or not whole, f"{what} ends before its last block")
    return inflated


def decompress(data: bytes, limit: int, what: str, whole: bool = True, preset: bytes = b"") -> bytes:
    """The compressed data of container.md: LZMA2, or DEFLATE with a preset dictionary."""
    if data[:1] != b"\7":
        return inflate(data, limit, what, whole, preset)
    expander = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA2, "dict_size": 2**23}])
    try:
        plain = expander.decompress(data[1:], limit + 1)
    except lzma.LZMAError:
        raise Refusal(DAMAGED, f"{what} is not LZMA2 data") from None
    require(len(plain) <= limit, f"{what} expands to more than its limit")
    require(expander.eof or not whole, f"{what} ends before its last chunk")
    return plain


class Reader:
    """Reads the types of the conventions from the front of some bytes."""

    def __init__(self, data: bytes, what: str, longest_uint: int = 9) -> None:
        self.data, self.what, self.longest_uint, self.at = data, what, longest_uint, 0

    def left(self) -> int:
        return len(self.data) - self.at

    def take(self, n: int) -> bytes:
        if n > self.left():
            raise Ended(DAMAGED, f"{self.what} ends too soon")
        self.at += n
        return self.data[self.at - n : self.at]

    def u8(self) -> int:
        return self.take(1)[0]

    def u32(self) -> int:
        return int.from_bytes(self.take(4), "little")

    def f32(self) -> float:
        return float(struct.unpack("<f", self.take(4))[0])

    def f64(self) -> float:
        return float(struct.unpack("<d", self.take(8))[0])

    def uint(self) -> int:
        number = 0
        for i in range(self.longest_uint):
            byte = self.u8()
            number |= (byte & 127) << 7 * i
            if byte < 128:
                return number
        raise Refusal(DAMAGED, f"{self.what} holds a number of more than {self.longest_uint} bytes")

    def sint(self) -> int:
        number = self.uint()
        return ~(number >> 1) if number & 1 else number >> 1

    def sized_bytes(self) -> bytes:
        return self.take(self.uint())

    def list_of(self, read: Callable[[], Any]) -> list[Any]:
        return [read() for _ in range(self.uint())]

    def tagged(self, known: Mapping[int, Callable[[], Any] | None]) -> dict[int, Any]:
        """The tagged fields that are present. One that has no reader has no bytes, and is true."""
        found, last = {}, 0
        while tag := self.u8():
            require(tag > last, f"the tags of {self.what} do not ascend")
            require(tag in known or tag >= 128, f"field {tag} is unknown", TOO_NEW)
            read = known.get(tag, self.sized_bytes)
            found[tag], last = read() if read else True, tag
        return found


def numbers_in(data: bytes, what: str) -> list[int]:
    """All the `uint`s of some bytes. An unfinished last one is ignored."""
    read, numbers = Reader(data, what), []
    with suppress(Ended):
        while True:
            numbers.append(read.uint())
    return numbers
