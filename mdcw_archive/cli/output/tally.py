"""The totals of a run."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from mdcw_archive.results import Result

WORST = 5


def _least(*figures: float | None) -> float | None:
    return min((figure for figure in figures if figure is not None), default=None)


def lowest_psnr(result: Result) -> float:
    """Rank a picture by its worst channel where that is known, as the PSNR of the whole can hide it."""
    least = _least(result.psnr, result.worst_psnr)
    return math.inf if least is None else least


@dataclass
class Tally:
    """Counts and sums over the results of a run, for its summary."""

    statuses: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)
    kinds: Counter[str] = field(default_factory=Counter)
    """How many PSNR figures were measured, recorded and estimated."""
    failed: int = 0
    lossless: int = 0
    """How many coded pictures are lossless. Stored files do not count."""
    bytes: int = 0
    source_bytes: int = 0
    picture_bytes: int = 0
    pixels: float = 0
    psnr_sum: float = 0
    min_psnr: float | None = None
    min_worst_psnr: float | None = None
    max_error: float | None = 0
    """The largest error of any sample, or None if that of some picture is not known."""
    worst: list[Result] = field(default_factory=list)
    """The few pictures of the lowest quality."""

    def add(self, result: Result) -> None:
        self.statuses[result.status] += 1
        self.failed += not result.ok
        self.bytes += result.bytes or 0
        self.source_bytes += result.source_bytes or 0
        if result.stored_reason is not None:
            self.reasons[result.stored_reason] += 1
        if result.bytes and result.bpp:
            self.lossless += bool(result.lossless)
            self.picture_bytes += result.bytes
            self.pixels += 8 * result.bytes / result.bpp
        if result.psnr is not None and result.psnr_kind:
            self.kinds[result.psnr_kind] += 1
            self.psnr_sum += result.psnr
            self.worst = sorted([*self.worst, result], key=lowest_psnr)[:WORST]
            self.min_psnr = _least(self.min_psnr, result.psnr)
            self.min_worst_psnr = _least(self.min_worst_psnr, result.worst_psnr)
        if result.bpp and self.max_error is not None:
            self.max_error = None if result.max_error is None else max(self.max_error, result.max_error)

    @property
    def files(self) -> int:
        return self.statuses.total()

    @property
    def bpp(self) -> float | None:
        return 8 * self.picture_bytes / self.pixels if self.pixels else None

    @property
    def mean_psnr(self) -> float | None:
        return self.psnr_sum / self.kinds.total() if self.kinds else None

    def as_json(self) -> dict[str, Any]:
        return {
            "ok": not self.failed,
            "files": self.files,
            "failed": self.failed,
            "statuses": self.statuses,
            "stored": self.reasons.total(),
            "stored_reasons": self.reasons,
            "lossless": self.lossless,
            "bytes": self.bytes,
            "source_bytes": self.source_bytes,
            "bpp": self.bpp,
            "min_psnr": self.min_psnr,
            "mean_psnr": self.mean_psnr,
            "psnr_kinds": self.kinds,
        }
