"""The table of coders. A header names one by its place here, so new rows go at the end."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Coder:
    """The settings of the bit-plane kernel that make up one choice of ``--coder``."""

    strategies: tuple[str, ...]
    """The ways in which it grows clusters of significant coefficients, named as in kernels/planes.pyx."""
    shift: int
    """A probability adapts by 2 ** -shift after each bit. At 16 it never does, so bits are raw."""
    max_levels: int
    finishes: bool = False
    """Whether the coder leaves the low bit planes of a reversible stack to the faster finishing coder."""

    @property
    def scores(self) -> bool:
        """Whether it orders and models coefficients by the weighted sum of their neighbours."""
        return "context" in self.strategies


CODERS = {
    "context": Coder(strategies=("context",), shift=5, max_levels=6, finishes=True),
    "paper": Coder(strategies=("controlled", "group test"), shift=16, max_levels=5),
    "paper-ac": Coder(strategies=("controlled", "group test"), shift=6, max_levels=5),
}
