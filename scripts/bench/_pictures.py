"""The pictures that the benchmarks read."""

from pathlib import Path

import numpy as np

import mdcw_archive as mdcw
from mdcw_archive import sources
from mdcw_archive.limits import DEFAULT_LIMITS
from mdcw_archive.picture import Array, ArrayPicture


def read(path: Path) -> ArrayPicture:
    with path.open("rb") as file:
        image = sources.open_image(file, DEFAULT_LIMITS)
        arrays = [np.concatenate(list(image.rows(index))) for index in range(len(image.pages))]
        return ArrayPicture(image.pages, arrays)


def _narrow_pages(path: Path) -> list[Array]:
    try:
        pages = [page for page in read(path).arrays if page.dtype.kind in "iu" and page.itemsize <= 2]
    except mdcw.MdcwError:
        return []
    return [page[..., 0] if page.shape[2] == 1 else page for page in pages]


def read_folder(folder: Path) -> list[list[Array]]:
    """Give the pages of 8 or 16 bits of each file."""
    return [_narrow_pages(path) for path in sorted(folder.rglob("*")) if path.is_file()]


def unsigned(page: Array) -> Array:
    """Most rivals have no signed samples, so those are shifted to start at 0."""
    return page if page.dtype.kind == "u" else (page.astype(int) - page.min()).astype(f"u{page.itemsize}")


def plain_pictures(files: list[list[Array]]) -> list[Array]:
    """Pick the files of one page that are grey or 8-bit RGB, which every lossy rival takes."""
    singles = [unsigned(pages[0]) for pages in files if len(pages) == 1]
    return [each for each in singles if each.ndim == 2 or (each.shape[2], each.itemsize) == (3, 1)]


def rate_of(data: bytes, picture: Array) -> float:
    return 8 * len(data) / (picture.shape[0] * picture.shape[1])
