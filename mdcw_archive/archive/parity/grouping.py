"""Which files share a set, and how a set is divided into blocks.

A lost file comes back only if its set has as many recovery blocks as the file has blocks. Files of like size
therefore go together, in sets large enough for that and small enough to be renewed quickly.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

Sizes = dict[str, int]
"""The size of each file, by its name."""

FULL_COUNT = 128
FULL_BYTES = 256 << 20
"""A set takes no more files once it has this many files or bytes."""
MOST_BYTES = 32 << 30
"""The most bytes of files in a set. Files so large that the parity of `FULL_BYTES` would not replace one get
a larger set."""

DAMAGED_PLACES = 21
"""A set survives the loss of this many sectors, each of which may lie across two blocks."""
SECTOR = 512
"""The smallest block of a set. Each block costs 20 bytes in each copy of the index."""
STRETCH = 1.4
"""A set gets up to this many times its share, if its largest file can then be replaced."""
USUAL_PERCENT = 5


@dataclass(frozen=True)
class Blocks:
    """How par2 is to divide a set."""

    size: int
    recovery: int
    """How many recovery blocks to compute."""


def _share(files: Sizes, percent: float) -> float:
    return sum(files.values()) * percent / 100


def _replaces(files: Sizes, percent: float, count: int) -> bool:
    """Whether the parity would replace this many of the largest file."""
    return _share(files, percent) >= count * max(files.values())


def _is_full(files: Sizes, percent: float) -> bool:
    total = sum(files.values())
    is_large_enough = total >= FULL_BYTES and _replaces(files, percent, 2)
    return is_large_enough or len(files) >= FULL_COUNT or total >= MOST_BYTES


def _stands_alone(files: Sizes, percent: float) -> bool:
    """Whether some files are many or large enough to make a parity set of their own."""
    return _is_full(files, percent) or _replaces(files, percent, 2)


def _divide(files: Sizes, percent: float) -> list[Sizes]:
    groups: list[Sizes] = []
    for name in sorted(files, key=lambda name: (-files[name], name)):
        if not groups or _is_full(groups[-1], percent):
            groups.append({})
        groups[-1][name] = files[name]
    if len(groups) > 1 and not _stands_alone(groups[-1], percent):
        groups[-2:] = [groups[-2] | groups[-1]]
    return groups


def form_sets(
    files: Sizes, percent: float, existing: Iterable[Sizes], may_join: Callable[[Sizes], bool]
) -> list[Sizes]:
    """Divide files into sets. If they are too few for one, they join one of the ``existing`` sets."""
    if files and not _stands_alone(files, percent):

        def rank(other: Sizes) -> tuple[bool, bool, int]:
            too_small = _share(other | files, percent) < max(files.values())
            return too_small, _is_full(other, percent), sum(other.values())

        files = files | next(filter(may_join, sorted(existing, key=rank)), {})
    return _divide(files, percent)


def choose_blocks(files: Sizes, percent: float) -> Blocks:
    """Divide a set into the largest blocks that still mend scattered damage, as par2 is slow with many.

    A damaged place costs up to two blocks, and a lost file at least one however small it is. So there are
    recovery blocks for `DAMAGED_PLACES`, and one more for each file that is smaller than a block.
    """
    parity, largest = _share(files, percent), max(files.values())
    if parity < largest <= STRETCH * parity:
        parity = largest
    scattered = math.ceil(2 * DAMAGED_PLACES * max(percent / USUAL_PERCENT, 1))
    small = sum(size <= max(parity / scattered, SECTOR) for size in files.values())
    # The largest file fills its blocks, so that little is spent on the padding of files like it.
    pieces = min(math.ceil(largest * (scattered + small) / parity), max(largest // SECTOR, 1))
    size = 4 * math.ceil(largest / pieces / 4)
    recovery = max(math.ceil(parity / size), 2 * DAMAGED_PLACES + small, pieces if parity >= largest else 1)
    return Blocks(size, min(recovery, sum(math.ceil(each / size) for each in files.values())))
