"""Fit the starting models of the context coder, and print priors.txt.

The priors are part of the format, so a new fit needs a new coder number. Those in use come from four CLIC
photographs and 22 scientific images and scans, none of them from Kodak or the paper.
"""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest import mock

import imagecodecs
import numpy as np
from PIL import Image

from mdcw_archive.codec.analysis.plan import plan
from mdcw_archive.codec.encoder import Encoder, Goal
from mdcw_archive.codec.entropy import priors
from mdcw_archive.codec.kernels import planes
from mdcw_archive.extent import Store
from mdcw_archive.picture import Array, ArrayPicture

SIDE = 512
RATES = (0.1, 0.25, 0.6, 1.5)
STARTS = (1 << 14, 3 << 14)
DOUBT = 0.1
"""Pulls the models that were hardly used towards even chances."""


def crops(path: Path) -> list[Array]:
    """Photographs also count at lower resolutions, and in grey."""
    pixels = imagecodecs.imread(path) if path.suffix == ".png" else imagecodecs.tiff_decode(path.read_bytes())
    versions = [pixels]
    if pixels.dtype == np.uint8 and pixels.shape[2:] == (3,):
        image = Image.fromarray(pixels)
        smaller = [image.resize((image.width // n, image.height // n), Image.LANCZOS) for n in (2, 3)]
        versions += [
            np.asarray(each) for each in (*smaller, *(one.convert("L") for one in (image, *smaller)))
        ]
    middles = [
        (each, max(each.shape[0] - SIDE, 0) // 2, max(each.shape[1] - SIDE, 0) // 2) for each in versions
    ]
    return [each[y : y + SIDE, x : x + SIDE] for each, y, x in middles]


def observe(pixels: Array, bpp: float) -> tuple[Array, Array]:
    """For each model: how much of its start it forgot, and that share times the chance that it learnt.

    A model ends as (1 - forgotten) * start + forgotten * chance, so two starts give both.
    """
    picture = ArrayPicture.of(pixels)
    planned = plan(picture, "context", reversible=False)
    encoder = Encoder(picture, planned, scratch=Store(io.BytesIO()))
    size = int(bpp * pixels.shape[0] * pixels.shape[1] / 8)
    ends = [np.full(planes.MODEL_COUNT, start, np.uint16) for start in STARTS]
    with mock.patch.object(priors, "models", side_effect=[np.full_like(ends[0], priors.EVEN), *ends]):
        goal = Goal(psnr=encoder.encode(Goal(size=size), lambda _: None).curve.psnr(size))
        for _ in ends:
            encoder.encode(goal, lambda _: None)
    kept = (ends[1].astype(float) - ends[0]) / (STARTS[1] - STARTS[0])
    return 1 - kept, (ends[0] - kept * STARTS[0]) / 65536


def crops_of(images: Sequence[Path]) -> list[Array]:
    """Give the crops of some files, and of the files in some folders."""
    return [crop for path in images for file in sorted(path.glob("*")) or [path] for crop in crops(file)]


def main(*images: Path) -> Iterator[str]:
    runs = [observe(crop, bpp) for crop in crops_of(images) for bpp in RATES]
    forgotten, ones = np.sum(runs, axis=0)
    unit = 1 << priors.CHANCE_BITS
    chances = np.rint((ones + DOUBT / 2) / (forgotten + DOUBT) * unit).clip(8, unit - 8).astype(int)
    for start in range(0, len(chances), 20):
        yield " ".join(map(str, chances[start : start + 20]))
