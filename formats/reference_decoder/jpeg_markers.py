"""The markers of a JPEG stream, as in jpeg.md."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from .conventions import Reader, require

USUAL_CODES = bytes.fromhex(
    "ffc4001f0000010501010101010100000000000000000102030405060708090a0b"
    "ffc400b5100002010303020403050504040000017d01020300041105122131410613516107227114328191a1082342b1c115"
    "52d1f02433627282090a161718191a25262728292a3435363738393a434445464748494a535455565758595a636465666768"
    "696a737475767778797a838485868788898a92939495969798999aa2a3a4a5a6a7a8a9aab2b3b4b5b6b7b8b9bac2c3c4c5c6"
    "c7c8c9cad2d3d4d5d6d7d8d9dae1e2e3e4e5e6e7e8e9eaf1f2f3f4f5f6f7f8f9fa"
    "ffc4001f0100030101010101010101010000000000000102030405060708090a0b"
    "ffc400b51100020102040403040705040400010277000102031104052131061241510761711322328108144291a1b1c10923"
    "3352f0156272d10a162434e125f11718191a262728292a35363738393a434445464748494a535455565758595a6364656667"
    "68696a737475767778797a82838485868788898a92939495969798999aa2a3a4a5a6a7a8a9aab2b3b4b5b6b7b8b9bac2c3c4"
    "c5c6c7c8c9cad2d3d4d5d6d7d8d9dae2e3e4e5e6e7e8e9eaf2f3f4f5f6f7f8f9fa"
)
"""Tables K.3, K.5, K.4 and K.6 of T.81, as DHT segments."""
MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")
Code = dict[int, str]
"""The code word of each symbol, as a string of 0 and 1."""


def segments(stream: bytes, at: int = 2) -> Iterator[tuple[int, Reader]]:
    while (found := MARKER.search(stream, at)) and (marker := found[0][1]) != 0xD9:
        at = found.end()
        if marker != 0xD8:
            length = max(int.from_bytes(stream[at : at + 2], "big"), 2)
            yield marker, Reader(stream[at + 2 : at + length], "a JPEG segment")
            at += length


def u16(read: Reader) -> int:
    return int.from_bytes(read.take(2), "big")


def read_codes(read: Reader) -> Iterator[tuple[int, Code]]:
    """The tables of a DHT segment, each with its first byte."""
    while read.left() >= 17:
        name, word = read.u8(), 0
        code: Code = {}
        for length, count in enumerate(read.take(16), 1):
            for symbol in read.take(min(count, read.left())):
                code.setdefault(symbol, f"{word:0{length}b}")
                word += 1
            word <<= 1
        yield name, code


@dataclass
class Scan:
    codes: dict[int, tuple[Code, Code]]
    """The DC and the AC code of each of its components, by their place in the frame."""
    Ss: int
    Se: int
    Ah: int
    Al: int
    restart: int


class Frame:
    """What the markers of one stream say."""

    def __init__(self, stream: bytes, shared: bytes) -> None:
        self.codes: dict[int, Code] = {}
        self.scans: list[Scan] = []
        self.names, self.progressive = b"", False
        self.height = self.width = self.restart = 0
        tables = [(marker, read) for marker, read in segments(shared) if marker == 0xC4]
        for marker, read in (*segments(USUAL_CODES, 0), *tables, *segments(stream)):
            if marker in (0xC0, 0xC1, 0xC2):
                require(not self.names, "a JPEG stream has two frames")
                self.progressive, _, self.height, self.width = marker == 0xC2, read.u8(), u16(read), u16(read)
                self.names = read.take(3 * read.u8())[::3]
            elif marker == 0xC4:
                self.codes.update(read_codes(read))
            elif marker == 0xDC:
                self.height = self.height or u16(read)
            elif marker == 0xDD:
                self.restart = u16(read)
            elif marker == 0xDA:
                self.scans.append(self.read_scan(read))

    def read_scan(self, read: Reader) -> Scan:
        codes: dict[int, tuple[Code, Code]] = {}
        for name, tables in [read.take(2) for _ in range(read.u8())]:
            free = [c for c, own in enumerate(self.names) if own == name and c not in codes]
            require(free, "a scan's component is not in the frame")
            codes[free[0]] = self.codes.get(tables >> 4, {}), self.codes.get(16 + tables % 16, {})
        Ss, Se, A = read.take(3) if self.progressive else (0, 63, 0)
        require(codes and Ss <= Se <= 63, "a scan has no components or impossible bands")
        return Scan(codes, Ss, Se, A >> 4, A % 16, self.restart)
