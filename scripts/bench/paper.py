"""Our PSNR beside Table 1 of Wu et al., with an ablation.

FOLDER holds the 512 x 512 grey pictures barbara.png, lena.png, goldhill.png, baboon.png and tank.png.
As in the paper, a rate counts the weights and the bitstream, and no file header.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest import mock

import imagecodecs
import numpy as np

import mdcw_archive as mdcw
from mdcw_archive.codec.coders import CODERS
from mdcw_archive.picture import Array

RATES = (0.125, 0.25, 0.5, 1, 2)
WEIGHT_BYTES = 42
TABLE_1 = {
    "barbara": ((25.12, 28.07, 31.69, 36.55, 42.40), (25.26, 28.13, 32.15, 37.21, 43.03)),
    "lena": ((31.18, 34.15, 37.15, 40.17, 44.43), (31.44, 34.42, 37.49, 40.57, 44.95)),
    "goldhill": ((28.44, 30.40, 33.00, 36.31, 41.49), (28.63, 30.69, 33.40, 36.83, 42.02)),
    "baboon": ((21.60, 23.04, 25.42, 28.89, 34.50), (21.75, 23.32, 25.80, 29.41, 35.23)),
    "tank": ((28.01, 29.60, 31.67, 34.53, 39.14), (28.21, 29.77, 31.97, 34.96, 39.95)),
}
"""The columns "New" and "New-AC"."""
ABLATION = {
    "Plain dilation": (),
    "Weight-controlled dilation alone": ("controlled",),
    "Group test alone": ("group test",),
    "Both, chosen by Eq. 16": ("controlled", "group test"),
}


def published(coder: str) -> Array:
    return np.array([columns[coder != "paper"] for columns in TABLE_1.values()])


def measure(folder: Path, coder: str) -> Array:
    rows = []
    for name in TABLE_1:
        source = imagecodecs.imread(folder / f"{name}.png")
        data = mdcw.encode(source, bpp=RATES[-1] + 0.01, coder=coder)
        start = mdcw.inspect(data).stream_offset - WEIGHT_BYTES
        cuts = [mdcw.decode(data[: start + int(rate * source.size / 8)], partial=True) for rate in RATES]
        rows.append([10 * np.log10(255**2 / np.mean((cut - source.astype(float)) ** 2)) for cut in cuts])
    return np.array(rows)


def main(folder: Path) -> Iterator[str]:
    ours = {coder: measure(folder, coder) for coder in ("paper", "paper-ac", "context")}
    columns = [published("paper"), ours["paper"], published("paper-ac"), ours["paper-ac"], ours["context"]]
    yield "| Image | bpp | New | `paper` | New-AC | `paper-ac` | `context` |\n|---|---|---|---|---|---|---|"
    for line, name in enumerate(TABLE_1):
        for place, rate in enumerate(RATES):
            cells = " | ".join(f"{column[line, place]:.2f}" for column in columns)
            yield f"| {'' if place else name.title()} | {rate} | {cells} |"
    raw, adaptive, context = (results - published(coder) for coder, results in ours.items())
    yield f"| Mean difference | | | {raw.mean():+.3f} | | {adaptive.mean():+.3f} | {context.mean():+.3f} |"
    yield f"| Worst | | | {raw.min():+.2f} | | {adaptive.min():+.2f} | {context.min():+.2f} |"
    yield "\n| Dilation | `paper` against New | `paper-ac` against New-AC |\n|---|---|---|"
    for name, strategies in ABLATION.items():
        varied = {coder: replace(CODERS[coder], strategies=strategies) for coder in ("paper", "paper-ac")}
        with mock.patch.dict(CODERS, varied):
            means = [(measure(folder, coder) - published(coder)).mean() for coder in ("paper", "paper-ac")]
        yield f"| {name} | {means[0]:+.2f} | {means[1]:+.2f} |"
