"""The totals of a run, and its results as lines of text, in which file names come last."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from mdcw_archive.cli.output.text import plain
from mdcw_archive.results import Result, counted, size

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
    min_worst_psnr: float | None = math.inf
    """The PSNR of the worst channel of any lossy picture, or None if that of some picture is not known."""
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
            worst = self.min_worst_psnr, result.worst_psnr
            self.min_worst_psnr = None if None in worst else _least(*worst)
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


KIND_NAMES = {"measured": "measured", "recorded": "recorded when packing", "estimated": "estimated"}


def quality(result: Result) -> str:
    if result.stored_reason is not None:
        return "stored"
    if result.psnr is None:
        return "lossless" if result.lossless else "exact" if result.psnr_kind else ""
    return _decibels(result.psnr, result)


def _decibels(figure: float | None, result: Result) -> str:
    return "" if figure is None else f"{'~' if result.psnr_kind == 'estimated' else ''}{figure:.2f} dB"


def harm(worst_psnr: float | None, max_error: float | None) -> list[str]:
    """Describe the worst channel's PSNR and the largest error, as far as they are known."""
    known = [] if worst_psnr is None else [f"worst channel {worst_psnr:.2f} dB on its own peak"]
    return [*known, f"errors up to {max_error:g}"] if max_error else known


def table(results: Sequence[Result]) -> Iterator[str]:
    width = max(len("status"), *(len(result.status) for result in results))
    lossy = any(result.worst_psnr is not None or result.max_error for result in results)
    more = f"  {'worst':>9}  {'error':>9}" * lossy
    yield f"{'status':<{width}}  {'size':>7}  {'bpp':>6}  {'quality':>9}{more}  file"
    for result in results:
        amount = "" if result.bytes is None else size(result.bytes)
        bpp = "" if result.bpp is None else f"{result.bpp:.3f}"
        error = f"{result.max_error:.5g}" if result.max_error else ""
        figures = f"{quality(result):>9}" + f"  {_decibels(result.worst_psnr, result):>9}  {error:>9}" * lossy
        yield f"{result.status:<{width}}  {amount:>7}  {bpp:>6}  {figures}  {plain(result.path)}"


def totals(
    tally: Tally, more: Sequence[tuple[str, str]] = (), warnings: int = 0
) -> Iterator[tuple[str, str]]:
    """Yield labels and their text. ``more`` are the command's own lines, which come before the verdict."""
    statuses = ", ".join(f"{count:,} {status}" for status, count in tally.statuses.most_common())
    yield "Files", f"{tally.files:,}" + f" ({statuses})" * bool(statuses)
    if tally.bytes:
        text = size(tally.bytes)
        if tally.source_bytes:
            text += f", {tally.bytes / tally.source_bytes:.1%} of the sources' {size(tally.source_bytes)}"
        if tally.bpp:
            text += f"; pictures at {tally.bpp:.3f} bpp"
        yield "Size" if tally.source_bytes or tally.bpp else "Read", text
    if tally.lossless:
        yield "Lossless", counted(tally.lossless, "picture")
    if tally.worst:
        kinds = ", ".join(
            KIND_NAMES[kind] if len(tally.kinds) == 1 else f"{count:,} {kind}"
            for kind, count in tally.kinds.items()
        )
        yield "PSNR", f"worst {tally.min_psnr:.2f} dB, mean {tally.mean_psnr:.2f} dB ({kinds})"
    if figures := harm(tally.min_worst_psnr if tally.kinds else None, tally.max_error):
        yield "Loss", ", ".join(figures)
    for index, (reason, count) in enumerate(tally.reasons.most_common()):
        yield "" if index else "Stored", f"{count:,} ({plain(reason)})"
    yield from ((label, plain(text)) for label, text in more)
    counts = [
        counted(count, noun) for count, noun in ((tally.failed, "problem"), (warnings, "warning")) if count
    ]
    yield "Result", ", ".join(counts) or "all well"
