"""The size of pictures that are kept exact.

A map of cell labels is drawn, and each of SCANS is made bilevel at Otsu's threshold. Each is saved as an
uncompressed TIFF and packed. The whole container is set against that TIFF under gzip -9, and for a scan
against the bare Group 4 stream that libtiff writes for the page as one strip.
"""

import gzip
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

import mdcw_archive as mdcw
from mdcw_archive.picture import Array
from scripts.bench._measuring import heading


def cell_labels(side: int = 576, count: int = 325) -> Array:
    """Draw discs, each with a number of its own, on a background of 0."""
    random, (rows, columns) = np.random.default_rng(0), np.indices((side, side))
    labels = np.zeros((side, side), np.uint16)
    for label in range(1, count + 1):
        row, column = random.integers(side, size=2)
        labels[np.hypot(rows - row, columns - column) < random.uniform(6, 16)] = label
    return labels


def ink_of(path: Path) -> Array:
    """Divide the grey levels where that leaves the two classes furthest apart."""
    with Image.open(path) as image:
        grey = np.array(image.convert("L"))
    counts = np.bincount(grey.ravel(), minlength=256) / grey.size
    share, moment = counts.cumsum(), (counts * np.arange(256)).cumsum()
    return grey <= np.argmax((moment[-1] * share - moment) ** 2 / np.maximum(share * (1 - share), 1e-12))


def group4_size(ink: Array) -> int:
    file = io.BytesIO()
    Image.fromarray(ink).save(file, "TIFF", compression="group4", strip_size=1 << 30)
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        return sum(tiff.pages[0].databytecounts)


def size_row(name: str, pixels: Array) -> str:
    with tempfile.TemporaryDirectory() as folder:
        source, archive = Path(folder, "source"), Path(folder, "archive")
        source.mkdir()
        tifffile.imwrite(source / "page.tif", pixels)
        mdcw.pack(source, archive, jobs=1)
        ours = (archive / "page.tif.mdcw").stat().st_size
        rivals = [len(gzip.compress((source / "page.tif").read_bytes(), 9))]
    rivals.append(group4_size(pixels) if pixels.dtype == bool else 0)
    cells = [f"{size:,} | {ours / size:.3f}" if size else " | " for size in rivals]
    return f"| {name}, {pixels.shape[1]} × {pixels.shape[0]} | {ours:,} | {' | '.join(cells)} |"  # noqa: RUF001


def main(*scans: Path) -> Iterator[str]:
    yield heading("Picture", "mdcw, bytes", "gzip, bytes", "Ratio", "Group 4, bytes", "Ratio")
    yield size_row("Cell labels", cell_labels())
    for path in scans:
        yield size_row(f"`{path.stem}`", ink_of(path))
