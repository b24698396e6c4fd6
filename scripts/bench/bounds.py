"""Compare containers made with a bound on the error against JPEG-LS at the same bound.

IMAGES holds the folders field and kodak. Of field, the 16-bit images are taken. JPEG-LS codes each page, and
of a page with more than four channels each channel. Every bound is checked on the decoded picture.
--every N takes only every Nth image, and --each prints a row for each image too.
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import imagecodecs
import numpy as np

from mdcw_archive.codec.analysis.quality import compare
from mdcw_archive.codec.layout import peaks
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.header import Settings
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.writing import size_of
from mdcw_archive.encoding.rate_control import ContainerEncoder
from mdcw_archive.picture import Array
from scripts.bench._measuring import heading, row
from scripts.bench._pictures import read, unsigned

BOUNDS = (1, 4, 16)


def jpeg_ls_size(page: Array, bound: int) -> int:
    page = unsigned(page)
    parts = [page] if page.shape[2] in (3, 4) else list(np.moveaxis(page, 2, 0))
    return sum(len(imagecodecs.jpegls_encode(np.ascontiguousarray(part), level=bound)) for part in parts)


def sizes(path: Path) -> list[tuple[int, int]]:
    """Give our size and that of JPEG-LS, for each bound."""
    picture, found = read(path), []
    for bound in BOUNDS:
        container = ContainerEncoder(picture=picture, settings=Settings(max_error=bound)).run()
        peak = peaks(picture_of(container).layout.stacks)
        errors = compare(picture, ContainerPicture(container), peak, 1, lambda _: None)
        if errors.max_error > bound or not errors.exact_parts_equal:
            raise SystemExit(f"{path}: an error of {errors.max_error} at a bound of {bound}")
        found.append((size_of(container), sum(jpeg_ls_size(page, bound) for page in picture.arrays)))
    return found


def image_sets(folder: Path) -> Iterator[tuple[str, list[Path]]]:
    yield "16-bit field images", sorted(path for path in (folder / "field").iterdir() if "16" in path.stem)
    yield "Kodak", sorted((folder / "kodak").glob("*.png"))


def main(images: Path, *, every: int = 1, each: bool = False) -> Iterator[str]:
    yield heading("Images", *(f"Bound of {bound}" for bound in BOUNDS))
    with ProcessPoolExecutor() as pool:
        for name, everything in image_sets(images):
            paths = everything[::every]
            found = np.array(list(pool.map(sizes, paths)))
            ratios = found[..., 0] / found[..., 1]
            rows = dict(zip(paths, ratios, strict=True)) if each else {}
            rows[f"{name} ({len(paths)}), mean of the ratios"] = ratios.mean(axis=0)
            yield from (row(label, *(f"{ratio:.3f}" for ratio in own)) for label, own in rows.items())
