"""The skeleton and the corrections of skeleton.md."""

from dataclasses import dataclass

from .conventions import Reader, decompress, require

MAX_FILE = 2**62


class Skeleton:
    def __init__(self, part: bytes) -> None:
        read = Reader(decompress(part, MAX_FILE, "the skeleton"), "the skeleton")
        self.wrapper = read.uint()
        self.start = read.uint() if self.wrapper else 0
        self.holes: list[tuple[int, int]] = []  # Where each starts and ends.
        self.between: list[int] = []  # How many bytes lie before each hole, and after the last.
        self.size = 0
        for before, length in read.list_of(lambda: (read.uint(), read.uint())):
            self.between.append(before)
            self.holes.append((self.size + before, self.size + before + length))
            self.size += before + length
        self.between.append(read.uint())
        self.size += self.between[-1]
        self.pieces = [read.take(length) for length in self.between]
        require(read.left() == 0, "bytes follow the skeleton")
        require(len(self.holes) <= 2**24 and self.start <= self.size < MAX_FILE, "the skeleton is impossible")

    def with_zeros(self) -> bytearray:
        """The file, with zeros in its holes."""
        file = bytearray(self.pieces[0])
        for (start, end), piece in zip(self.holes, self.pieces[1:], strict=True):
            file += bytes(end - start) + piece
        return file


@dataclass
class Record:
    missing_rows: int = 0
    padding: bytes = b""
    surplus: bytes = b""
    replay: bytes = b""


def read_record(read: Reader) -> Record:
    return Record(read.uint(), read.sized_bytes(), read.sized_bytes(), read.sized_bytes())
