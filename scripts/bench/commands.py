"""The speed of whole commands.

OLD_PYTHON is an interpreter in which an earlier release is installed. The 8-bit RGB and the 16-bit pictures
of each folder of IMAGES are saved as uncompressed TIFF, as LZW TIFF and as PNG. Both releases then pack and
unpack them with -j 1, in turns. A time is the best of three, and includes starting the command.
"""

import lzma
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile

from mdcw_archive.picture import Array
from scripts.bench._measuring import TRIES, emptied, heading, row, run, size_of


def pictures(folder: Path) -> list[Array]:
    """Give the 16-bit pictures of a folder, or if it has none, all."""
    found = [
        tifffile.imread(path) if path.suffix == ".tif" else imagecodecs.imread(path)
        for path in sorted(folder.iterdir())
        if path.suffix in (".tif", ".png")
    ]
    return [picture for picture in found if picture.itemsize == 2] or found


def save(picture: Array, kind: str, stem: Path) -> bool:
    """Return False for a picture that PNG cannot hold."""
    is_rgb = picture.ndim == 3 and picture.shape[2] == 3
    if kind == "PNG":
        if picture.dtype.kind != "u" or not (is_rgb or picture.ndim == 2):
            return False
        stem.with_suffix(".png").write_bytes(imagecodecs.png_encode(np.ascontiguousarray(picture), level=6))
        return True
    has_bands = picture.ndim == 3 and picture.shape[2] < picture.shape[0] and picture.shape[2] <= 16
    tifffile.imwrite(
        stem.with_suffix(".tif"),
        picture,
        photometric="rgb" if is_rgb else "minisblack",
        planarconfig="contig" if has_bands else None,
        **({"compression": "lzw", "predictor": True} if kind == "LZW TIFF" else {}),
    )
    return True


def cells(old_python: str, chosen: list[Array], kind: str, work: Path) -> Iterator[str]:
    (source := work / "source").mkdir()
    samples = sum(each.nbytes for index, each in enumerate(chosen) if save(each, kind, source / str(index)))
    archives = {sys.executable: work / "new", old_python: work / "old"}
    for command in ("pack", "unpack"):
        times: dict[str, list[float]] = {python: [] for python in archives}
        for python, archive in list(archives.items()) * TRIES:
            paths = (source, archive) if command == "pack" else (archive, work / f"{archive.name}-restored")
            times[python].append(
                run(command, "-j1", paths[0], "-o", emptied(paths[1]), python=python).seconds
            )
        new, old = map(min, times.values())
        yield f"{samples / new / 1e6:.1f} MB/s"
        yield f"{old / new:.2f}"
    if any(
        path.read_bytes() != (work / "new-restored" / path.name).read_bytes() for path in source.iterdir()
    ):
        sys.exit(f"a {kind} did not come back bit for bit")
    yield f"{size_of(work / 'new') / size_of(source):.3f}"
    yield f"{sum(len(lzma.compress(path.read_bytes())) for path in source.iterdir()) / size_of(source):.3f}"


def main(old_python: str, *images: Path) -> Iterator[str]:
    yield heading(
        "Pictures", "Source", "`pack`", "Times the old", "`unpack`", "Times the old", "Size", "xz's size"
    )
    for folder in images:
        chosen = pictures(folder)
        for kind in ("Uncompressed TIFF", "LZW TIFF", "PNG"):
            with tempfile.TemporaryDirectory() as work:
                yield row(folder.name, kind, *cells(old_python, chosen, kind, Path(work)))
