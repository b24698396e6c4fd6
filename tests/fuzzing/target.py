"""What the fuzzer needs to know of one parser or kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from mdcw_archive.limits import Limits

MAX_PIXELS = 1 << 13
LIMITS = Limits(max_pixels=MAX_PIXELS)


@dataclass(frozen=True)
class Target:
    run: Callable[[Random], object]
    """Makes one case and tries it. It asserts what must hold of an input that is accepted."""
    refusals: tuple[type[Exception], ...]
    """The only errors in which a case may end."""
    share: float = 1
    """Of the cases that are asked for. It is less for a slow target that only joins up the others."""
