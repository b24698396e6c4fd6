"""A request for a picture. It stands apart from the renderer, so that it is checked without loading NumPy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from mdcw_archive.container.selection import Selection
from mdcw_archive.errors import UsageError
from mdcw_archive.limits import check_count

Region = tuple[int, int, int, int]
"""X, Y, width and height."""
Window = tuple[float, float]
"""The measured values that are shown as the two ends of the scale."""


@dataclass(frozen=True, kw_only=True)
class Look:
    """Which picture is wanted of a file. Whatever is None is chosen as a viewer would."""

    page: int | None = None
    size: int | tuple[int, int] | None = None
    """The longer side, which never enlarges; or the width and height."""
    region: Region | None = None
    """The part to show, in the pixels of the upright page. What lies outside the page is left out."""
    window: Window | None = None
    channel: int | None = None

    def __post_init__(self) -> None:
        for name in ("page", "channel"):
            check_count(name, getattr(self, name) or 0, 0)
        if self.size is not None:
            for length in self.size if isinstance(self.size, tuple) else [self.size]:
                check_count("size", length)
        Selection(region=self.region)  # which checks it
        if self.window is not None and not _is_window(self.window):
            raise UsageError(f"a window is two finite numbers, the lower first, not {self.window!r}")


def _is_window(window: object) -> bool:
    numbers = isinstance(window, Sequence) and len(window) == 2 and all(isinstance(n, Real) for n in window)
    return numbers and -math.inf < window[0] < window[1] < math.inf  # type: ignore[index]
