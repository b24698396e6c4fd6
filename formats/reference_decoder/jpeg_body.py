"""The body of a container of coded JPEG streams, and the rules for it, as in jpeg.md."""

from dataclasses import dataclass

from .conventions import OVER_A_LIMIT, TOO_NEW, Reader, ceil_div, numbers_in, require


def read_lengths(read: Reader) -> list[int]:
    return numbers_in(read.sized_bytes(), "a list of lengths")


@dataclass
class Component:
    H: int
    V: int
    steps: list[int]


class Mosaic:
    def __init__(self, read: Reader) -> None:
        self.height, self.width = read.uint(), read.uint()
        self.components: list[Component] = []
        steps: list[int] = []
        for H, V, own in read.list_of(lambda: (read.u8(), read.u8(), read_lengths(read))):
            steps = own or steps
            self.components.append(Component(H, V, steps))
        found = read.tagged({1: read.u8, 2: None})
        self.precision, self.ycc = found.get(1, 8), 2 in found
        self.tile_height, self.tile_width = read.uint(), read.uint()
        self.stops, self.shown = list(read.sized_bytes()), read.u8()
        found = read.tagged(dict.fromkeys(range(1, 5), read.uint) | {5: None})
        self.count, self.across, self.inverted = found.get(1, 1), found.get(2, 1), 5 in found
        self.page_height, self.page_width = found.get(3, 0), found.get(4, 0)
        self.check_fields()
        self.Hmax, self.Vmax = max(c.H for c in self.components), max(c.V for c in self.components)
        # These sizes are in MCUs.
        self.cell_rows = ceil_div(self.height, 8 * self.Vmax)
        self.cell_columns = ceil_div(self.width, 8 * self.Hmax)
        self.rows = self.cell_rows * ceil_div(self.count, self.across)
        self.columns = self.cell_columns * self.across
        self.check_grid()
        self.tiles = ceil_div(self.rows, self.tile_height) * ceil_div(self.columns, self.tile_width)

    def corner(self, cell: int) -> tuple[int, int]:
        """The row and column of a cell's first MCU."""
        return cell // self.across * self.cell_rows, cell % self.across * self.cell_columns

    def check_fields(self) -> None:
        require(1 <= self.height <= 65535 and 1 <= self.width <= 65535, "a cell's size is out of range")
        require((3 if self.ycc else 1) <= len(self.components) <= 4, "bad number of components")
        for c in self.components:
            require(1 <= c.H <= 4 and 1 <= c.V <= 4, "a sampling factor is out of range")
            require(len(c.steps) == 64 and max(c.steps) <= 65535, "bad quantiser steps")
        require(self.precision in (8, 12) and self.shown <= 2, "bad precision or pages")
        require(self.stops == sorted(set(self.stops) - {0}) and self.stops[-1:] == [64], "bad layers")
        require(self.tile_height and self.tile_width and 1 <= self.across <= self.count, "the grid is empty")

    def check_grid(self) -> None:
        blocks, high, wide = sum(c.H * c.V for c in self.components), 8 * self.Vmax, 8 * self.Hmax
        require(max(self.tile_height * high, self.tile_width * wide) <= 8192, "a tile's side is too long")
        require(self.tile_height * self.tile_width * blocks <= 2**19, "a tile has too many blocks")
        if self.across == 1:
            require(self.tile_height * self.columns * blocks <= 2**21, "a row of tiles has too many blocks")
        else:
            require(self.tile_width % self.cell_columns == 0, "a tile splits a cell")
        inside = 1 <= self.page_height <= self.rows * high and 1 <= self.page_width <= self.columns * wide
        require(inside or self.shown != 1, "the page does not lie within the grid")


class JpegBody:
    def __init__(self, read: Reader) -> None:
        self.mosaics: list[Mosaic] = read.list_of(lambda: Mosaic(read))
        self.layer_lengths, self.plain_lengths, self.section_lengths = (read_lengths(read) for _ in range(3))
        found = read.tagged({1: read.u8, 2: read.uint, 3: None})
        self.format, self.trailing = found.get(1, 0), found.get(2, 0)
        require(self.format <= 4, f"source format {self.format} is unknown", TOO_NEW)

    def check(self, stream_length: int, size: int) -> None:
        layers, plain, sections = self.layer_lengths, self.plain_lengths, self.section_lengths
        require(1 <= len(self.mosaics) <= 65536, "bad number of mosaics")
        require(sum(m.count for m in self.mosaics) <= 2**22, "there are too many cells")
        require(len(layers) == sum(m.tiles * len(m.stops) for m in self.mosaics), "a layer has no length")
        require(len(plain) == len(sections) > self.trailing, "bad number of sections")
        require(sum(layers) + sum(sections) == stream_length, "the layers and sections are not the stream")
        require(plain[0] <= 2**28 and all(1 <= n <= 2**21 for n in plain[1:]), "bad length of a section")
        require(sum(plain[1:]) < size, "the skeleton is too long")

    def check_limits(self, max_pixels: int) -> None:
        pixels = sum(m.count * m.height * m.width for m in self.mosaics)
        require(pixels <= max_pixels, f"it has {pixels} pixels, more than {max_pixels}", OVER_A_LIMIT)
