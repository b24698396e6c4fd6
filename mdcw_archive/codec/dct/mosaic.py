"""What is known of JPEG streams before any coefficient is: their frame, and how they are laid out in tiles."""

from dataclasses import dataclass
from functools import cached_property

BANDS = 64
ZIGZAG = sorted(
    ((u, v) for u in range(8) for v in range(8)), key=lambda band: (sum(band), band[sum(band) % 2])
)
"""The horizontal and the vertical frequency of each band, in the order in which JPEG and we code them."""
MAX_COMPONENTS = 4
MAX_SAMPLING = 4


@dataclass(frozen=True)
class Component:
    across: int
    down: int
    """Its sampling factors: how many blocks it has in a minimum coded unit (MCU)."""
    steps: tuple[int, ...]
    """The quantiser's step for each band."""


@dataclass(frozen=True)
class Frame:
    height: int
    width: int
    precision: int
    components: tuple[Component, ...]
    ycc: bool
    """The first three components are luma and chroma."""

    @property
    def is_valid(self) -> bool:
        factors = [factor for each in self.components for factor in (each.across, each.down)]
        return (
            self.precision in (8, 12)
            and min(self.height, self.width) > 0
            and (3 if self.ycc else 1) <= len(self.components) <= MAX_COMPONENTS
            and all(1 <= factor <= MAX_SAMPLING for factor in factors)
        )

    @cached_property
    def unit(self) -> tuple[int, int]:
        """The height and width of an MCU, in pixels."""
        return 8 * max(each.down for each in self.components), 8 * max(each.across for each in self.components)

    @cached_property
    def units(self) -> tuple[int, int]:
        """How many MCUs it has, down and across."""
        return -(-self.height // self.unit[0]), -(-self.width // self.unit[1])

    def samples(self, component: Component) -> tuple[int, int]:
        """Give a component's own height and width."""
        height, width = 8 * self.height * component.down, 8 * self.width * component.across
        return -(-height // self.unit[0]), -(-width // self.unit[1])
