from collections.abc import Sequence

from mdcw_archive.picture import Array

def analyse(source: Array, out: Array, steps: Sequence[tuple[float, int, int]], joint: bool) -> None: ...
def synthesise(
    ll: Array,
    hl: Array,
    lh: Array,
    hh: Array,
    out: Array,
    steps: Sequence[tuple[float, int, int]],
    joint: bool,
) -> None: ...
