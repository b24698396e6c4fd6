from mdcw_archive.picture import Array

SKETCH_BORDER: int
COSTS_SHAPE: tuple[int, int]
HISTOGRAMS_SHAPE: tuple[int, int]

def count(band: Array, scale: float, every: int, histograms: Array) -> None: ...
def guess(band: Array, scales: Array, rounding: float, sketch: Array) -> None: ...
def choose(
    band: Array,
    scales: Array,
    sketch: Array,
    place: int,
    parents: Array | None,
    channels: int,
    weights: dict[str, int],
    prices: dict[str, float],
    fine_bits: int,
    costs: Array | None,
    levels: dict[str, object],
    out: Array,
) -> None: ...
def follow_trellis(band: Array, steps: Array, levels: dict[str, object]) -> None: ...
