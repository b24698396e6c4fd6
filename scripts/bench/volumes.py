"""Lossless stacks of pages against JPEG XL at effort 7, which codes each page apart.

Each entry of FOLDER is a series: a TIFF stack, or a folder of slices. It is packed as it is, and also with
its pages stacked in one NPY file. --before names the Python of an earlier release, to compare with.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pydicom
import tifffile
from PIL import Image

from mdcw_archive.picture import Array
from scripts.bench._measuring import emptied, heading, row, run, size_of
from scripts.bench._rivals import LOSSLESS


def pages_of(series: Path) -> Array:
    if series.is_file():
        return tifffile.imread(series)
    return np.stack(
        [
            np.asarray(Image.open(path)) if path.suffix == ".png" else pydicom.dcmread(path).pixel_array
            for path in sorted(series.iterdir())
        ]
    )


def jpeg_xl_size(pages: Array) -> int:
    encode, _ = LOSSLESS["JPEG XL, effort 7"]
    unsigned = (pages - pages.min()).astype(f"u{pages.itemsize}") if pages.dtype.kind == "i" else pages
    return sum(len(encode(page)) for page in unsigned)


def packed_size(source: Path, archive: Path, python: str) -> int:
    run("pack", source, "-o", emptied(archive), python=python)
    return size_of(archive) - (archive / "SHA256SUMS").stat().st_size


def main(folder: Path, *, before: str = "") -> Iterator[str]:
    earlier = [f"{how} over the earlier release" for how in ("As it is,", "Stacked,") if before]
    yield heading("Series", "As it is, bytes", "Over JPEG XL", "Stacked, over JPEG XL", *earlier)
    sizes = {}
    with tempfile.TemporaryDirectory() as work:
        stacked, archive = Path(work, "stacked.npy"), Path(work, "archive")
        for series in sorted(path for path in folder.iterdir() if path.is_dir() or path.suffix == ".tif"):
            np.save(stacked, pages := pages_of(series))
            sizes[series.stem] = [jpeg_xl_size(pages)] + [
                packed_size(source, archive, python)
                for python in filter(None, (sys.executable, before))
                for source in (series, stacked)
            ]
    sizes["All"] = np.sum(list(sizes.values()), axis=0).tolist()
    for name, (rival, held, together, *old) in sizes.items():
        ratios = [held / rival, together / rival, *np.divide([held, together][: len(old)], old)]
        yield row(name, f"{held:,}", *(f"{ratio:.3f}" for ratio in ratios))
