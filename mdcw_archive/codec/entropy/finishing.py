"""Setting up the finishing coder: what its predictions look at, and the order of its steps."""

from dataclasses import dataclass

import numpy as np

from mdcw_archive.codec.entropy import priors
from mdcw_archive.codec.kernels import finishing
from mdcw_archive.extent import MAX_NUMBER_BYTES, unpack_lengths
from mdcw_archive.picture import Array

TICKS_PER_PLANE = 8
MEAN_TAPS = (
    ("own", -1, 0, -1, 0),
    ("own", -2, 0, -2, 0),
    ("own", -1, -1, -1, 1),
    ("own", 0, -1, 0, 1),
    ("own", 1, 0, 1, 0),
    ("previous", 0, 0, 0, 0),
    ("previous", -1, 0, -1, 0),
    ("previous", 0, -1, 0, 1),
    ("earlier", 0, 0, 0, 0),
)
SCALE_TAPS = (
    ("own", -1, 0, -1, 0),
    ("own", -1, -1, -1, 1),
    ("own", 0, -1, 0, 1),
    ("own", 1, 0, 0, 0),
    ("misses", 0, -1, 0, 1),
    ("misses", 0, -2, 0, 2),
    ("first sibling", 0, 0, 0, 0),
    ("second sibling", 0, 0, 0, 0),
    ("parent", 0, 0, 0, 0),
    ("one", 0, 0, 0, 0),
    ("previous", 0, 0, 0, 0),
    ("previous", 1, 0, 0, 1),
    ("earlier", 0, 0, 0, 0),
)
"""Each tap has a source and two places in it, as rows down and columns to the right."""
_PLACES = np.array([(finishing.SOURCES[name], *places) for name, *places in MEAN_TAPS + SCALE_TAPS], np.int8)


@dataclass(frozen=True)
class Schedule:
    """The order in which the finishing coder takes the low bit planes of a unit's bands."""

    floors: Array
    """For each band of each sheet, in band order: how many planes dilation has left."""
    steps: Array
    """For each step: the number of a band, and how many of its planes the step codes."""
    ticks: list[int]
    """For each step, the tick in the middle of its planes."""

    @classmethod
    def of(cls, floors: Array, leads: Array) -> "Schedule":
        """Order the planes that are left by importance. Each band's first step has one, and later ones two if
        they can."""
        steps = []
        for band in np.flatnonzero(floors).tolist():
            floor = plane = int(floors[band])
            while plane:
                planes = 1 if plane == floor or plane % 2 else 2
                steps.append((TICKS_PER_PLANE * (planes - 2 * plane) // 2 - int(leads[band]), band, planes))
                plane -= planes
        table = np.array(sorted(steps), np.int32).reshape(-1, 3)
        return cls(floors, table[:, 1:].copy(), (-table[:, 0]).tolist())


def finisher(bands: list[Array], channels: int, schedule: Schedule) -> finishing.Finisher:
    return finishing.Finisher(bands, channels, schedule.floors, _PLACES, *priors.finishing())


def parts_of(unit: bytes) -> tuple[bytes, bytes]:
    """Split a unit's bytes, which may be cut anywhere, after the piece whose length they start with.

    A length of 0 means that the piece is all that there is.
    """
    start = next((at + 1 for at, byte in enumerate(unit[:MAX_NUMBER_BYTES]) if byte < 0x80), 0)
    if not start:
        return b"", b""
    stop = start + (unpack_lengths(unit[:start])[0] or len(unit))
    return unit[start:stop], unit[stop:]
