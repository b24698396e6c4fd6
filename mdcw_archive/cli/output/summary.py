"""A run's results as lines of text. File names come last, so that a long one upsets no column."""

from collections.abc import Iterator, Sequence

from mdcw_archive.cli.output.tally import Tally
from mdcw_archive.cli.output.text import counted, plain
from mdcw_archive.results import Result, size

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
    """Name the figures that the PSNR can hide, as far as they are known."""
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
        share = (
            f", {tally.bytes / tally.source_bytes:.1%} of the sources' {size(tally.source_bytes)}"
            if tally.source_bytes
            else ""
        )
        yield (
            "Size" if tally.source_bytes or tally.bpp else "Read",
            size(tally.bytes) + share + (f"; pictures at {tally.bpp:.3f} bpp" if tally.bpp else ""),
        )
    if tally.lossless:
        yield "Lossless", counted(tally.lossless, "picture")
    if tally.worst:
        kinds = ", ".join(
            KIND_NAMES[kind] if len(tally.kinds) == 1 else f"{count:,} {kind}"
            for kind, count in tally.kinds.items()
        )
        yield "PSNR", f"worst {tally.min_psnr:.2f} dB, mean {tally.mean_psnr:.2f} dB ({kinds})"
    if figures := harm(tally.min_worst_psnr, tally.max_error):
        yield "Loss", ", ".join(figures)
    for index, (reason, count) in enumerate(tally.reasons.most_common()):
        yield "" if index else "Stored", f"{count:,} ({plain(reason)})"
    yield from ((label, plain(text)) for label, text in more)
    counts = [
        counted(count, noun) for count, noun in ((tally.failed, "problem"), (warnings, "warning")) if count
    ]
    yield "Result", ", ".join(counts) or "all well"
