"""Fit the starting models of the context coder: python scripts/fit_priors.py IMAGE_OR_FOLDER... > priors.txt

The priors are part of the format, so a new fit needs a new coder number. Those in use come from four CLIC
photographs and 22 scientific images and scans, none of them from Kodak or the paper.
"""

import io
import sys
from pathlib import Path
from unittest import mock

import imagecodecs
import numpy as np
from PIL import Image

from mdcw_archive.codec import priors
from mdcw_archive.codec.array_picture import ArrayPicture
from mdcw_archive.codec.encoder import Encoder, Goal
from mdcw_archive.codec.extent import Store
from mdcw_archive.codec.kernels import planes
from mdcw_archive.codec.page import Array
from mdcw_archive.codec.plan import plan

SIDE = 512
RATES = (0.1, 0.25, 0.6, 1.5)
START_WORTH = 2
LEAST_WORTH, MOST_WORTH = 12, 400


def crops(path: Path) -> list[Array]:
    """Photographs also count at lower resolutions, and in grey."""
    pixels = imagecodecs.imread(path) if path.suffix == ".png" else imagecodecs.tiff_decode(path.read_bytes())
    versions = [pixels]
    if pixels.dtype == np.uint8 and pixels.shape[2:] == (3,):
        image = Image.fromarray(pixels)
        smaller = [image.resize((image.width // n, image.height // n), Image.LANCZOS) for n in (2, 3)]
        versions += [np.asarray(each) for each in (*smaller, *(one.convert("L") for one in (image, *smaller)))]
    middles = [(each, max(each.shape[0] - SIDE, 0) // 2, max(each.shape[1] - SIDE, 0) // 2) for each in versions]
    return [each[y : y + SIDE, x : x + SIDE] for each, y, x in middles]


def final_models(pixels: Array, bpp: float) -> Array:
    picture = ArrayPicture.of(pixels)
    models = np.full((planes.MODEL_COUNT, 2), (1 << 31, priors.RATE_UNIT // START_WORTH), np.uint32)
    planned = plan(picture, "context", False, 1, lambda _: None)
    with mock.patch.object(priors, "models", return_value=models):
        encoder = Encoder(picture, planned, "context", Store(io.BytesIO()), 1)
        encoder.encode(Goal(size=int(bpp * pixels.shape[0] * pixels.shape[1] / 8)), lambda _: None)
    return models


def main() -> None:
    paths = [file for name in sys.argv[1:] for file in sorted(Path(name).glob("*")) or [Path(name)]]
    runs = np.array([final_models(crop, bpp) for path in paths for crop in crops(path) for bpp in RATES], float)
    seen = priors.RATE_UNIT / runs[..., 1] - START_WORTH
    zeros = runs[..., 0] / 2**32 * (seen + START_WORTH - 1) - (START_WORTH - 1) / 2
    chance = (zeros.sum(0) + 2) / (seen.sum(0) + 4)
    # A guess is worth more the less its model differs between pictures, beyond what chance explains.
    variance = chance * (1 - chance)
    excess = ((zeros - chance * seen) ** 2 - seen * variance).sum(0) + 50
    worth = variance * ((seen * (seen - 1)).sum(0) + 2000) / np.maximum(excess, 1e-9)
    unit = 1 << priors.CHANCE_BITS
    words = [
        f"{min(max(round(one * unit), 4), unit - 4)}:{round(min(max(two, LEAST_WORTH), MOST_WORTH))}"
        for one, two in zip(chance, worth, strict=True)
    ]
    for start in range(0, len(words), 12):
        print(*words[start : start + 12])


if __name__ == "__main__":
    main()
