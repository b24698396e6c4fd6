"""The geometry of JPEG streams: their frame, and how they are laid out in cells, tiles and pages."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

from mdcw_archive.picture import Page

BANDS = 64
ZIGZAG = sorted(
    ((u, v) for u in range(8) for v in range(8)), key=lambda band: (sum(band), band[sum(band) % 2])
)
"""The horizontal and the vertical frequency of each band, in the order in which JPEG and we code them."""
MAX_COMPONENTS = 4
MAX_SAMPLING = 4
MAX_SIDE = MAX_STEP = 0xFFFF
MAX_TILE_SIDE = 1024
"""The longest side of a tile, in blocks of any component."""
MAX_TILE_BLOCKS = 1 << 19
MAX_BATCH_BLOCKS = 1 << 21
"""The most blocks, of all components, that are coded at once. A block takes 128 bytes."""
TILE_SIDE = 320
"""The most that we choose, in blocks. Larger tiles save little, and make regions slower to decode."""
LAYERED_BYTES = (1 << 15, 1 << 18)
"""From these sizes of scans on, DC values and then each reduced size get a layer, which costs 100 bytes."""
PREVIEW_BANDS = (BANDS, 15, 6, 1)
"""How many bands give the picture after no, one, two and three halvings."""


@dataclass(frozen=True)
class Component:
    across: int
    down: int
    """Its sampling factors: how many blocks it has in a minimum coded unit (MCU)."""
    steps: tuple[int, ...]
    """The quantiser's step for each band."""

    @property
    def sampling(self) -> tuple[int, int]:
        return self.across, self.down


@dataclass(frozen=True)
class Frame:
    height: int
    width: int
    components: tuple[Component, ...]
    precision: int = 8
    ycc: bool = False
    """The first three components are luma and chroma."""

    @property
    def is_valid(self) -> bool:
        factors = [factor for each in self.components for factor in (each.across, each.down)]
        return (
            self.precision in (8, 12)
            and all(0 < side <= MAX_SIDE for side in (self.height, self.width))
            and (3 if self.ycc else 1) <= len(self.components) <= MAX_COMPONENTS
            and all(1 <= factor <= MAX_SAMPLING for factor in factors)
        )

    def fits(self, cell: "Frame") -> bool:
        """Tell whether a stream of this frame can lie in a cell, as the shorter last strip of a page does."""
        return self.components == cell.components and self.height <= cell.height and self.width <= cell.width

    @cached_property
    def unit(self) -> tuple[int, int]:
        """The height and width of an MCU, in pixels."""
        return 8 * max(each.down for each in self.components), 8 * max(
            each.across for each in self.components
        )

    @cached_property
    def units(self) -> tuple[int, int]:
        """How many MCUs it has, down and across."""
        return -(-self.height // self.unit[0]), -(-self.width // self.unit[1])

    @property
    def blocks_per_unit(self) -> int:
        return sum(each.across * each.down for each in self.components)

    def samples(self, component: Component) -> tuple[int, int]:
        """Give a component's own height and width."""
        height, width = 8 * self.height * component.down, 8 * self.width * component.across
        return -(-height // self.unit[0]), -(-width // self.unit[1])


class Shown(StrEnum):
    """What a mosaic adds to the pages of its file."""

    NOTHING = "nothing"
    WHOLE = "whole"
    EACH_CELL = "each cell"


@dataclass(frozen=True)
class Area:
    """A rectangle of MCUs."""

    top: int
    left: int
    height: int
    width: int

    def within(self, other: "Area") -> "Area":
        """Give the part that lies in another area, counted from that area's corner."""
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom = min(self.top + self.height, other.top + other.height)
        right = min(self.left + self.width, other.left + other.width)
        return Area(top - other.top, left - other.left, bottom - top, right - left)

    def blocks(self, component: Component) -> tuple[slice, slice]:
        rows = slice(self.top * component.down, (self.top + self.height) * component.down)
        return rows, slice(self.left * component.across, (self.left + self.width) * component.across)

    def shapes(self, frame: Frame) -> list[tuple[int, int]]:
        """Give the rows and columns of blocks that each component has here."""
        return [(self.height * each.down, self.width * each.across) for each in frame.components]


@dataclass(frozen=True)
class Grid:
    """An area cut into parts of one size, which are numbered row by row. The last ones may be smaller."""

    height: int
    width: int
    part_height: int
    part_width: int

    @property
    def across(self) -> int:
        return -(-self.width // self.part_width)

    def __len__(self) -> int:
        return -(-self.height // self.part_height) * self.across

    def part(self, number: int) -> Area:
        row, column = divmod(number, self.across)
        top, left = row * self.part_height, column * self.part_width
        return Area(
            top, left, min(self.part_height, self.height - top), min(self.part_width, self.width - left)
        )

    def meeting(self, area: Area) -> Iterator[int]:
        """Yield the numbers of the parts that overlap an area."""
        for row in range(area.top // self.part_height, -(-(area.top + area.height) // self.part_height)):
            columns = range(area.left // self.part_width, -(-(area.left + area.width) // self.part_width))
            yield from (row * self.across + column for column in columns)


@dataclass(frozen=True)
class PagePlace:
    """A page, the number of the mosaic that shows it, and the cell at which it starts there."""

    page: Page
    mosaic: int
    cell: int = 0


@dataclass(frozen=True, kw_only=True)
class Mosaic:
    """JPEG streams of one frame, laid side by side in cells and coded as one picture, in tiles.

    A JPEG file is a mosaic of one cell, and a page of a slide has a cell for each of TIFF's tiles.
    """

    frame: Frame
    count: int = 1
    across: int = 1
    """How many cells there are, and how many make a row."""
    shown: Shown = Shown.NOTHING
    height: int = 0
    width: int = 0
    """The mosaic's width in pixels, if it is shown whole."""
    inverted: bool = False
    """Whether four components are inks of which 0 means the most, as in Adobe's files."""
    tile_height: int = 1
    tile_width: int = 1
    """The width of a tile in MCUs."""
    layers: tuple[int, ...] = (BANDS,)
    """The band at which each layer of a tile ends."""

    @cached_property
    def cells(self) -> Grid:
        down, across = self.frame.units
        return Grid(-(-self.count // self.across) * down, self.across * across, down, across)

    @cached_property
    def tiles(self) -> Grid:
        return Grid(self.cells.height, self.cells.width, self.tile_height, self.tile_width)

    @cached_property
    def batches(self) -> Grid:
        """What is held in memory together. A scan goes through whole rows of its cell, so none is split."""
        width = self.cells.width if self.across == 1 else self.tile_width
        return Grid(self.cells.height, self.cells.width, self.tile_height, width)

    @property
    def coefficients(self) -> int:
        return self.cells.height * self.cells.width * self.frame.blocks_per_unit * BANDS

    @property
    def memory(self) -> int:
        """About the most that coding it takes: two batches, a tile's planes, and a stream's bytes."""
        units = 2 * self.tile_height * self.batches.part_width + 3 * self.tile_height * self.tile_width
        return 2 * BANDS * self.frame.blocks_per_unit * units + self.coefficients // self.count // 2

    def places(self, number: int) -> list[PagePlace]:
        """Give the pages that it shows, if it is the mosaic of this number."""
        frame = self.frame
        page = Page(
            frame.height, frame.width, len(frame.components), "uint8" if frame.precision == 8 else "uint16"
        )
        if self.shown == Shown.WHOLE:
            return [PagePlace(replace(page, height=self.height, width=self.width), number)]
        return [PagePlace(page, number, cell) for cell in range(self.count * (self.shown == Shown.EACH_CELL))]

    @property
    def is_valid(self) -> bool:
        frame, layers = self.frame, self.layers
        if not (
            frame.is_valid and 0 < self.across <= self.count and min(self.tile_height, self.tile_width) > 0
        ):
            return False
        room = self.cells.height * frame.unit[0], self.cells.width * frame.unit[1]
        return (
            max(self.tile_height * frame.unit[0], self.tile_width * frame.unit[1]) <= 8 * MAX_TILE_SIDE
            and self.tile_height * self.tile_width * frame.blocks_per_unit <= MAX_TILE_BLOCKS
            and self.tile_height * self.batches.part_width * frame.blocks_per_unit <= MAX_BATCH_BLOCKS
            and (self.across == 1 or self.tile_width % frame.units[1] == 0)
            and (self.shown != Shown.WHOLE or (0 < self.height <= room[0] and 0 < self.width <= room[1]))
            and layers[-1:] == (BANDS,)
            and all(low < high for low, high in zip((0, *layers), layers, strict=False))
        )

    def planned(self, scan_bytes: int) -> "Mosaic":
        """Choose tiles and layers."""
        frame, cells = self.frame, self.cells
        # A slide is mostly looked at in small regions.
        side = [(8 if self.across == 1 else 4) * TILE_SIDE // length for length in frame.unit]
        if self.across == 1:
            width = _even_part(cells.width, side[1], multiple=16)
        else:
            width = _even_part(self.across, max(side[1] // cells.part_width, 1)) * cells.part_width
        widest = cells.width if self.across == 1 else width
        height = _even_part(
            cells.height, min(side[0], max(MAX_TILE_BLOCKS // (widest * frame.blocks_per_unit), 1))
        )
        layers = ((BANDS,), (1, BANDS), PREVIEW_BANDS[::-1])[bisect_right(LAYERED_BYTES, scan_bytes)]
        return replace(self, tile_height=height, tile_width=width, layers=layers)


def _even_part(length: int, most: int, *, multiple: int = 1) -> int:
    """Give the length of the fewest equal parts that are not much longer than ``most``."""
    parts = -(-length // most)
    return min(-(-length // (parts * multiple)) * multiple, length)
