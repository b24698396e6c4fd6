"""Quality at equal size beside other codecs, and of cuts.

It takes the files of one page that are grey or 8-bit RGB, prints two tables, and draws the first as PLOT.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import matplotlib.figure
import numpy as np

import mdcw_archive as mdcw
from mdcw_archive.picture import Array
from scripts.bench import _rivals as rivals
from scripts.bench._measuring import heading, row
from scripts.bench._pictures import plain_pictures, rate_of, read_folder
from scripts.bench._rivals import psnr

RATES = (0.125, 0.25, 0.5, 1, 2)
CUT_RATES = (*RATES, 3, 4, 5, 6, 7, 8)


def quality(picture: Array) -> dict[str, list[float]]:
    """We get the size that OpenJPEG's file came to. The others are interpolated to it, in log rate."""
    theirs = [rivals.openjpeg_encode(picture, rate) for rate in RATES]
    rates = [rate_of(data, picture) for data in theirs]
    found = {"OpenJPEG": [psnr(picture, rivals.pillow_decode(data)) for data in theirs]}
    for name, best in (("mdcw", False), ("mdcw --best", True)):
        found[name] = [
            psnr(picture, mdcw.decode(mdcw.encode(picture, bpp=rate, best=best))) for rate in rates
        ]
    for name, rival in rivals.OTHERS.items() if picture.ndim == 3 else ():
        files = [rival.encode(picture, setting) for setting in rival.settings]
        sizes, levels = zip(
            *sorted((rate_of(data, picture), psnr(picture, rival.decode(data))) for data in files),
            strict=True,
        )
        found[name] = list(np.interp(np.log(rates), np.log(sizes), levels, left=np.nan, right=np.nan))
    return found


def quality_table(pictures: list[Array], plot: Path) -> Iterator[str]:
    """A cell is left empty where a codec cannot reach the rate on a fifth of the pictures."""
    results = [quality(picture) for picture in pictures]
    base = np.array([result["OpenJPEG"] for result in results])
    yield heading(f"dB over OpenJPEG, {len(pictures)} pictures", *(f"{rate} bpp" for rate in RATES), "Mean")
    yield row("(OpenJPEG's PSNR)", *(f"{level:.2f}" for level in (*base.mean(0), base.mean())))
    figure = matplotlib.figure.Figure(figsize=(10, 4), layout="constrained")
    absolute, relative = figure.subplots(1, 2)
    for name in dict.fromkeys(name for result in results for name in result):
        gains = np.ma.masked_invalid([result.get(name, [np.nan] * len(RATES)) for result in results] - base)
        means = np.where(gains.count(0) >= 0.8 * len(gains), gains.mean(0).filled(np.nan), np.nan)
        absolute.plot(RATES, base.mean(0) + means, ".-", label=name)
        relative.plot(RATES, means, ".-")
        if name != "OpenJPEG":
            cells = ["" if np.isnan(mean) else f"{mean:+.2f}" for mean in (*means, means.mean())]
            yield f"| {name} | {' | '.join(cells)} |"
    for axes, label in ((absolute, "PSNR (dB)"), (relative, "dB over OpenJPEG")):
        axes.set(xscale="log", xlabel="bits per pixel", ylabel=label, xticks=RATES, xticklabels=RATES)
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    absolute.legend()
    figure.savefig(plot, dpi=90)


def cuts_table(pictures: list[Array]) -> Iterator[str]:
    """A picture counts at the rates that lie below its lossless one."""
    levels: dict[float, list[tuple[float, float]]] = {rate: [] for rate in CUT_RATES}
    rising = 0
    for picture in pictures:
        master = mdcw.encode(picture)
        steps = [0.125, *np.arange(0.25, rate_of(master, picture), 0.25)]
        cuts = {rate: psnr(picture, mdcw.decode(master, bpp=rate)) for rate in steps}
        rising += bool(np.all(np.diff(list(cuts.values())) > 0))
        for rate in levels.keys() & cuts.keys():
            levels[rate].append((cuts[rate], psnr(picture, mdcw.decode(mdcw.encode(picture, bpp=rate)))))
    yield "| bpp | Pictures | Cut from lossless, dB | Direct, dB | Difference |\n|---|---|---|---|---|"
    for rate, pairs in levels.items():
        if pairs:
            cut, direct = np.mean(pairs, axis=0)
            yield f"| {rate} | {len(pairs)} | {cut:.2f} | {direct:.2f} | {cut - direct:+.2f} |"
    yield f"\nQuality rises with each 0.25 bpp in {rising} of {len(pictures)} pictures."


def main(images: Path, plot: Path) -> Iterator[str]:
    if not (pictures := plain_pictures(read_folder(images))):
        sys.exit(f"{images}: holds no grey or RGB images of 8 or 16 bits")
    plot.parent.mkdir(parents=True, exist_ok=True)
    for table in (quality_table(pictures, plot), cuts_table(pictures)):
        yield from (*table, "")
