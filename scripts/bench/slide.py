"""The time and memory that a slide of one gigapixel takes: a TIFF of JPEG tiles, drawn from a PICTURE.

It is written to FOLDER, with its archive and the copy that is unpacked.
"""

import filecmp
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from scripts.bench._measuring import emptied, heading, row, run, size_of

TILE = 256


def main(picture: Path, folder: Path, *, side: int = 1 << 15) -> Iterator[str]:
    pixels = np.asarray(Image.open(picture).convert("RGB"))
    corners = np.ndindex(pixels.shape[0] // TILE, pixels.shape[1] // TILE)
    tiles = [
        imagecodecs.jpeg8_encode(pixels[y * TILE :, x * TILE :][:TILE, :TILE].copy(), 80) for y, x in corners
    ]
    source, archive, back = (emptied(folder / name) for name in ("source", "archive", "back"))
    source.mkdir(parents=True)
    data = islice(cycle(tiles), (side // TILE) ** 2)
    layout = {"shape": (side, side, 3), "dtype": np.uint8, "tile": (TILE, TILE)}
    tifffile.imwrite(source / "slide.tif", data, compression="jpeg", bigtiff=True, **layout)
    costs = run("pack", source, "-o", archive), run("unpack", archive, "-o", back)
    assert filecmp.cmp(source / "slide.tif", back / "slide.tif", shallow=False)
    yield heading("Bytes", "Saved", "Pack", "Unpack")
    yield row(f"{size_of(source):,}", f"{1 - size_of(archive) / size_of(source):.1%}", *costs)
