"""SSIMULACRA2 at equal size beside AVIF and JPEG XL, on the 8-bit RGB pictures of a folder.

A cell is empty where a codec cannot reach the rate on every picture.
"""

import io
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from ssimulacra2 import compute_ssimulacra2

import mdcw_archive as mdcw
from mdcw_archive.picture import Array
from scripts.bench import _rivals as rivals
from scripts.bench._measuring import heading, row
from scripts.bench._pictures import plain_pictures, rate_of, read_folder

RATES = (0.25, 0.5, 1)
WAYS = {
    "mdcw": ("psnr", False),
    "mdcw --tune visual": ("visual", False),
    "mdcw --tune visual --best": ("visual", True),
}
RIVALS = {"JPEG XL": rivals.OTHERS["JPEG XL"], "AVIF": rivals.DEFAULT_AVIF}


def _as_file(pixels: Array) -> io.BytesIO:
    Image.fromarray(pixels).save(file := io.BytesIO(), "PPM")
    return file


def scores(source: Array, decoded: Array) -> tuple[float, float]:
    return compute_ssimulacra2(_as_file(source), _as_file(decoded)), rivals.psnr(source, decoded)


def ours(picture: Array, rate: float, way: str) -> Array:
    tune, best = WAYS[way]
    return mdcw.decode(mdcw.encode(picture, bpp=rate, tune=tune, best=best))


def theirs(picture: Array, rival: rivals.Rival) -> Array:
    """Interpolate both scores to each rate, in log rate, between the settings around it."""
    rates, found = [], []
    for setting in rival.settings:
        data = rival.encode(picture, setting)
        rates.append(rate_of(data, picture))
        found.append(scores(picture, rival.decode(data)))
        if rates[-1] > max(RATES):
            break
    columns = [
        np.interp(np.log(RATES), np.log(rates), each, np.nan, np.nan) for each in zip(*found, strict=True)
    ]
    return np.stack(columns, axis=1)


def main(images: Path) -> Iterator[str]:
    if not (pictures := [each for each in plain_pictures(read_folder(images)) if each.ndim == 3]):
        sys.exit(f"{images}: holds no 8-bit RGB images")
    yield heading(f"SSIMULACRA2 (PSNR), {len(pictures)} pictures", *(f"{rate} bpp" for rate in RATES))
    for name in (*WAYS, *RIVALS):
        found = [
            theirs(each, RIVALS[name])
            if name in RIVALS
            else [scores(each, ours(each, rate, name)) for rate in RATES]
            for each in pictures
        ]
        means = np.mean(found, axis=0)
        yield row(name, *("" if np.isnan(score) else f"{score:.1f} ({db:.1f} dB)" for score, db in means))
