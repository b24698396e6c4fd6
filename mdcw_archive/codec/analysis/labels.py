"""Telling label pictures (classes, masks, segmentations) from measurements and photographs."""

from collections.abc import Iterable

import numpy as np

from mdcw_archive.codec.transform.numbers import bits_of
from mdcw_archive.picture import Array, Page

GLANCE_ROWS = 8
GLANCE_PIXELS = 1 << 12
STUDY_SAMPLES = 1 << 20
FEW_VALUES = 32
"""The most values that a map of classes has. A picture of numbered objects may have any number."""
BUSY = 0.5
"""A picture is no label picture if this share of its samples differ from their left neighbour."""
SPARSE = 0.1
"""The share of samples that differ from their left neighbour, below which a picture is thin lines and
points."""
CLEAN, SPECKLED = 0.2, 0.5
"""The most changes of value in a drawn map and in classified pixels, relative to shuffled samples."""
SHORT_RUNS = 0.4
"""The largest share of runs of one sample among the runs of a picture of numbered objects."""
CONTOURS = 0.75
"""A smooth measurement steps to the very next value at more than this share of its edges."""
GRID = 0.7
"""The share of its length for which a column with an edge is edge, in an enlarged picture."""


def glance_step(page: Page) -> int:
    """Give the distance between the rows of a page that are sampled for `may_be_labels`."""
    return max(page.height // max(GLANCE_ROWS, GLANCE_PIXELS // page.width), 1)


def may_be_labels(rows: Array) -> bool:
    """Rule out nearly all other pictures, from a few (rows, width) of one channel."""
    bits = bits_of(rows)
    changes = bits[:, 1:] != bits[:, :-1]
    count = np.count_nonzero(changes)
    if count > BUSY * changes.size:
        # Dithering, which has two values, may be as busy as noise.
        return bool(np.all((bits == bits.min()) | (bits == bits.max())))
    if np.count_nonzero(changes[:, 1:] & changes[:, :-1]) <= max(BUSY * count, SPARSE * changes.shape[1]):
        return True
    return len(np.unique(bits)) <= FEW_VALUES


def are_labels(strips: Iterable[Array], page: Page) -> bool | None:
    """Tell whether one channel, given as strips of (rows, width), holds labels. None if it is flat."""
    rows = _telling_rows(strips, page)
    changes = rows[:, 1:] != rows[:, :-1]
    edges, lone = np.count_nonzero(changes), np.count_nonzero(changes[:, 1:] & changes[:, :-1])
    flat = lone < SHORT_RUNS * edges and edges < BUSY / 2 * changes.size
    if not flat and len(np.unique(rows[:: -(-len(rows) // GLANCE_ROWS)])) > FEW_VALUES:
        return False
    values, counts = np.unique(rows, return_counts=True)
    if len(values) == 1:
        return None
    if len(values) == 2 or not changes.any():
        return len(values) == 2 or len(values) <= min(FEW_VALUES, page.height // 4)
    ranks = values.searchsorted(rows)
    steps = np.abs(ranks[:, 1:][changes] - ranks[:, :-1][changes])
    contours = np.mean(steps == 1) > CONTOURS
    if len(values) <= FEW_VALUES:
        shuffled = 1 - np.sum((counts / rows.size) ** 2)
        # The neighbours of a class may all be the next in number only where classes are very few.
        speckled = not contours or len(values) <= 4
        return bool(changes.mean() < max(SPARSE, (SPECKLED if speckled else CLEAN) * shuffled))
    enlarged = changes[:, changes.any(axis=0)].mean() > GRID
    return bool(flat and not contours and not enlarged)


def _telling_rows(strips: Iterable[Array], page: Page) -> Array:
    """Sample the rows of a channel, passing over flat ones so that a small object is not missed."""
    kept: list[Array] = []
    step, seen = 1, 0
    for strip in map(bits_of, strips):
        telling = (strip != np.roll(strip[:, :1], 1, axis=0)).any(axis=1) | (strip != strip[:, :1]).any(
            axis=1
        )
        telling[0] = True
        chosen = np.flatnonzero(telling)
        kept.append(strip[chosen[-seen % step :: step]])
        seen += len(chosen)
        while seen // step > max(STUDY_SAMPLES // page.width, GLANCE_ROWS):
            kept, step = [np.concatenate(kept)[::2]], 2 * step
    return np.concatenate(kept)
