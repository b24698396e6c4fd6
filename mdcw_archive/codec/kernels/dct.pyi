from mdcw_archive.picture import Array

PLANE_NUMBERS: dict[str, int]
KEPT_BANDS: dict[str, int]
SPARE: list[Array]
TAPS: int
COUNTS_SHAPE: tuple[int, int]
FLAGS_SHAPE: tuple[int, int]

class TileCoder:
    def __init__(
        self, shapes: list[tuple[int, int]], taps: Array, weights: Array, counts: Array, flags: Array
    ) -> None: ...
    def transfer(self, blocks: list[Array], to_planes: bool) -> None: ...
    def encode(self, stop: int) -> tuple[bytes, bytes]: ...
    def decode(self, stop: int, side: bytes, words: bytes) -> bool: ...
    def learnt(self) -> tuple[Array, Array]: ...
