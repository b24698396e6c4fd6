"""The list of rasters of skeleton.md, and its rules."""

import re
from dataclasses import dataclass

import numpy as np

from .conventions import TOO_NEW, Array, Reader, ceil_div, require

NO_PREDICTOR, HORIZONTAL, FLOATING_POINT = range(3)


class Layout:
    def __init__(self, read: Reader) -> None:
        self.channels: list[int] = read.list_of(read.uint)
        self.height, self.width = read.uint(), read.uint()
        self.bits, self.significant = read.u8(), read.u8()
        self.masks: list[int] = read.list_of(read.uint)
        self.flip_sign: list[int] = read.list_of(read.uint)
        self.align, flags, self.predictor, self.compressor = read.take(4)
        self.tiled, self.bottom_up, self.big_endian, self.reverse_bits = (flags >> i & 1 for i in range(4))
        self.by_lines = flags >> 4 & 1
        self.N = len(self.channels)
        self.P = self.bits if self.masks else self.N * self.bits
        require(self.predictor <= FLOATING_POINT, f"predictor {self.predictor} is unknown", TOO_NEW)
        require(self.N and self.align, "a layout has no channels or no alignment")
        require(1 <= self.height <= 2**22 and 1 <= self.width <= 2**22, "a segment's size is out of range")
        self.line = ceil_div(ceil_div(self.width * self.P, 8), self.align) * self.align

    def check(self, page: Array) -> None:
        F, integers = 8 * page.itemsize, page.dtype.kind in "iu"
        require(len(set(self.channels)) == self.N and max(self.channels) < page.shape[2], "bad channels")
        if self.masks:
            self.check_masks(page)
        elif self.bits != F:
            narrow = integers and F <= 32 and 2 - (F == 8) <= self.bits < F
            require(narrow or (page.dtype == bool and self.bits == 1), "the bits do not suit the samples")
        full = self.bits == F and not self.masks
        require(not self.flip_sign or (full and integers), "these samples have no sign to flip")
        require(full or not self.predictor, "these samples cannot be predicted")
        if self.significant:
            plain = self.width == page.shape[1] and self.align == 1 and not (self.flip_sign or self.tiled)
            require(self.significant < F and full and integers and plain, "bad significant bits")
        if self.by_lines:
            plain = self.width == page.shape[1] and self.align == 1 and not (self.tiled or self.predictor)
            require(full and plain, "this layout cannot go by lines")
        if self.bottom_up or self.masks or self.significant or self.align > 1:
            require(not (self.predictor or self.compressor), "this layout cannot be predicted or compressed")
        require(self.line <= max(2**26, 128 * page[0].size), "a line is too long")

    def check_masks(self, page: Array) -> None:
        require(page.dtype == np.uint8 and self.bits in (16, 32), "the masks do not suit the samples")
        require(len(self.masks) == self.N, "the masks do not match the channels")
        used = 0
        for mask in self.masks:
            require(re.fullmatch("1{1,8}0*", f"{mask:b}") and mask < 1 << self.bits, "a mask is impossible")
            require(not used & mask, "two masks overlap")
            used |= mask


@dataclass
class Segment:
    layout: Layout
    pixels: Array
    """Those of the page that lie in it, with all their channels."""
    offset: int
    length: int

    @property
    def rows(self) -> int:
        return self.layout.height if self.layout.tiled else len(self.pixels)


def read_segments(data: bytes, pages: list[Array]) -> list[Segment]:
    """The segments that are not absent, in the order of the list."""
    read = Reader(data, "the list of rasters", longest_uint=12)
    layouts: list[Layout] = read.list_of(lambda: Layout(read))
    read.longest_uint = 9
    segments, number, end = [], 0, 0
    while read.left():
        number, index = number + read.uint(), read.uint()
        require(number < len(pages) and index < len(layouts), "a raster's page or layout does not exist")
        page, layout = pages[number], layouts[index]
        layout.check(page)
        for y in range(0, page.shape[0], layout.height):
            for x in range(0, page.shape[1], layout.width):
                if length := read.uint():
                    offset = end + read.sint()
                    pixels = page[y : y + layout.height, x : x + layout.width]
                    segments.append(Segment(layout, pixels, offset, length))
                    end = offset + length
    lines = sum(segment.rows * segment.layout.line for segment in segments)
    require(lines <= 2**26 + 16 * sum(page.nbytes for page in pages), "the segments are too large")
    return segments


def holes_of(segments: list[Segment]) -> list[tuple[int, int]]:
    """Join the segments where they touch."""
    holes: list[tuple[int, int]] = []
    for start, length in sorted((segment.offset, segment.length) for segment in segments):
        require(not holes or holes[-1][1] <= start, "two segments overlap")
        first = holes.pop()[0] if holes and holes[-1][1] == start else start
        holes.append((first, start + length))
    return holes
