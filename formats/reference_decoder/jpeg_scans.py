"""From coefficients to the bytes of a scan, as in jpeg.md. Bits are strings of 0 and 1."""

from collections.abc import Iterator
from itertools import product

from .conventions import Array, Reader, ceil_div, require, sgn
from .jpeg_body import Mosaic
from .jpeg_markers import Code, Frame, Scan
from .jpeg_symbols import wrapped

Mcu = list[tuple[int, list[int]]]
"""Its blocks, each with the number of its component."""


def low_bits(number: int, n: int) -> str:
    return f"{number % (1 << n):0{n}b}" if n else ""


def bits_of(number: int) -> str:
    return low_bits(number - (number < 0), number.bit_length())


def stuffed(data: bytes) -> bytes:
    return data.replace(b"\xff", b"\xff\0")


def filled(bits: str, fill: int) -> bytes:
    """The bits as bytes, of which the last is completed by the low bits of `fill`."""
    bits += low_bits(fill, -len(bits) % 8)
    return int(bits or "0", 2).to_bytes(len(bits) // 8, "big")


def mcus(mosaic: Mosaic, frame: Frame, scan: Scan, blocks: list[Array]) -> Iterator[Mcu]:
    """`blocks` has an array for each component, which starts at the top left of the stream's cell."""
    factors = {c: (mosaic.components[c].V, mosaic.components[c].H) for c in scan.codes}
    height, width = frame.height, frame.width
    if len(factors) == 1:
        ((c, (V, H)),) = factors.items()
        height, width, factors = height * V, width * H, {c: (1, 1)}
    for y, x in product(range(ceil_div(height, 8 * mosaic.Vmax)), range(ceil_div(width, 8 * mosaic.Hmax))):
        yield [
            (c, blocks[c][y * V + down, x * H + across].tolist())
            for c, (V, H) in factors.items()
            for down, across in product(range(V), range(H))
        ]


class ScanWriter:
    def __init__(self, scan: Scan, progressive: bool, edits: bytes) -> None:
        self.scan, self.progressive = scan, progressive
        self.edits: dict[int, int] = {}  # Each value, by the number of its token.
        read, token = Reader(edits, "a scan's edits"), -1
        while read.left():
            token += 1 + read.uint()
            self.edits[token] = read.uint()
        self.tokens, self.run, self.held = 0, 0, ""
        self.bits: list[str] = []
        self.ac: Code = {}

    def token(self, usual: int) -> int:
        self.tokens += 1
        return self.edits.get(self.tokens - 1, usual)

    def put(self, code: Code, symbol: int, bits: str = "") -> None:
        require(symbol in code, "a scan needs a symbol that has no code")
        self.bits.append(code[symbol] + bits)

    def end_run(self) -> None:
        if self.run:
            n = self.run.bit_length() - 1
            self.put(self.ac, 16 * n, low_bits(self.run, n) + self.held)
            self.run, self.held = 0, ""

    def join_run(self) -> None:
        self.run += 1
        if self.run == 32767 or not self.progressive:
            self.end_run()

    def first_ac(self, numbers: list[int], edit: int) -> None:
        if any(numbers) or edit:
            self.end_run()
        z = 0
        for a in numbers:
            if a:
                for _ in range(z // 16):
                    self.put(self.ac, 0xF0)
                self.put(self.ac, 16 * (z % 16) + a.bit_length(), bits_of(a))
            z = 0 if a else z + 1
        for _ in range(min(edit >> 1, ceil_div(z, 16))):
            self.put(self.ac, 0xF0)
            z -= 16
        if z > 0:
            self.join_run()

    def refine_ac(self, numbers: list[int], edit: int) -> None:
        end = max((at + 1 for at, a in enumerate(numbers) if abs(a) == 1), default=0)
        if end or edit:
            self.end_run()
        z, passed = 0, ""
        for a in numbers[:end]:
            if abs(a) > 1:
                passed += str(a & 1)
            elif a or z == 15:
                self.put(self.ac, 16 * z + abs(a), bits_of(a) + passed)
                z, passed = 0, ""
            else:
                z += 1
        if end < len(numbers):
            self.held += "".join(str(a & 1) for a in numbers[end:] if a)
            self.join_run()

    def interval(self, units: list[Mcu]) -> str:
        scan, self.bits = self.scan, []
        last = dict.fromkeys(scan.codes, 0)
        for c, block in (each for unit in units for each in unit):
            edit, (dc, self.ac) = self.token(0), scan.codes[c]
            if scan.Ss == 0 and scan.Ah:
                self.bits.append(low_bits(block[0] >> scan.Al, 1))
            elif scan.Ss == 0:
                difference, last[c] = wrapped((block[0] >> scan.Al) - last[c]), block[0] >> scan.Al
                self.put(dc, difference.bit_length(), bits_of(difference))
            if scan.Se:
                numbers = [sgn(a) * (abs(a) >> scan.Al) for a in block[max(scan.Ss, 1) : scan.Se + 1]]
                (self.refine_ac if scan.Ah else self.first_ac)(numbers, edit)
        self.end_run()
        return "".join(self.bits)

    def write(self, units: list[Mcu]) -> bytes:
        data, fill, length = bytearray(), 255, self.scan.restart or len(units)
        for number, start in enumerate(range(0, len(units), length)):
            bits = self.interval(units[start : start + length])
            fill = self.token(fill) % 256
            data += stuffed(filled(bits, fill))
            usual = iter((0xFF, 0xD0 + number % 8))
            while start + length < len(units) and (byte := self.token(next(usual, 256))) < 256:
                data.append(byte)
        return bytes(data)
