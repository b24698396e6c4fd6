from enum import IntEnum

from mdcw_archive.picture import Array

MODEL_COUNT: int
OUTPUT_MARGIN: int
STRATEGIES: dict[str, int]

class Form(IntEnum):
    SCALED_BY_NEIGHBOURS = 0
    SCALED = 1
    REAL = 2
    WHOLE = 3
    KNOWN = 4

class Planes:
    def __init__(
        self,
        bands: list[Array],
        strategy: int,
        shift: int,
        weights: Array,
        models: Array,
        leads: Array,
        gains: Array,
        channels: int,
        finishing: bool,
    ) -> None: ...
    def encode(
        self, out: Array, last_tick: int, enough: float, sheet_enough: Array, whole: bool, dilation_bytes: int
    ) -> tuple[int, bool, int, list[tuple[int, float]], Array]: ...
    def decode(self, data: bytes) -> bool: ...
    def floors(self) -> Array: ...
    def scatter(self, forms: list[Form], clear: bool = True) -> None: ...
    def lean(self, shares: list[int]) -> None: ...
    def lower(self, fine_bits: int, first: int, later: int) -> None: ...
    def measure_against(self, reals: list[Array], scales: Array, importance: list[Array | None]) -> None: ...
