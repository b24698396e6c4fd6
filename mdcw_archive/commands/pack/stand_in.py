"""Making a small file from samples of a large one, from which `pack --estimate` judges the large one."""

import math
import os
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from mdcw_archive import sources
from mdcw_archive.commands.pack.coding import settings_for
from mdcw_archive.commands.pack.job import PackJob
from mdcw_archive.errors import MdcwError
from mdcw_archive.limits import Limits
from mdcw_archive.picture import Array, Page, View
from mdcw_archive.source_formats import HEAD_BYTES, source_format
from mdcw_archive.sources.formats import composer
from mdcw_archive.sources.samples import page_bytes
from mdcw_archive.sources.source import decoder_errors
from mdcw_archive.system import plain_file

STRETCHES = 24
RUN = 16
"""A tile is taken from this many pages in a row, as a page may be predicted from those before it."""
LEAST_TILES = 12
LARGEST_TILE = 512
_STEPS = (0.8192, 0.6710, 0.5497)
"""Fractions whose multiples spread the chosen tiles evenly over pages, rows and columns."""


def stand_in(job: PackJob, path: str, size: int, limits: Limits) -> tuple[PackJob, float]:
    """Write a stand-in of about ``size`` bytes. Give its job, and how many times larger the file is."""
    with plain_file(job.path) as file, open(path, "w+b") as out:
        options = job.options
        with suppress(MdcwError), decoder_errors("file"):
            is_tiff = source_format("tiff").matches(file.read(HEAD_BYTES))
            if is_tiff and options.settings.lossless and _copy_jpeg_tiles(file, out, size):
                return replace(job, path=path), job.size / out.seek(0, os.SEEK_END)
            image = sources.open_image(file, limits)
            settings = settings_for(image, options.settings)
            if image.rasters or not (settings.lossless or source_format(image.format).lossy):
                scale = _write_tiles(image, out, size)
                return replace(job, path=path, options=replace(options, settings=settings)), scale
        out.seek(0)
        out.truncate()
        for index in range(STRETCHES):
            file.seek((2 * index + 1) * (job.size - size // STRETCHES) // (2 * STRETCHES))
            out.write(file.read(size // STRETCHES))
        return replace(job, path=path), job.size / out.tell()


def _copy_jpeg_tiles(file: BinaryIO, out: BinaryIO, size: int) -> bool:
    """If a TIFF starts with a page of JPEG tiles, as a slide does, write an even choice of them as a TIFF."""
    import tifffile

    file.seek(0)
    page = tifffile.TiffFile(file).pages.first
    if page.compression != tifffile.COMPRESSION.JPEG or not page.is_tiled or page.planarconfig != 1:
        return False
    spans = [span for span in zip(page.dataoffsets, page.databytecounts, strict=True) if span[1]]
    count = max(min(len(spans) * size // sum(page.databytecounts), len(spans)), 1)

    def tiles() -> Iterator[bytes]:
        for offset, length in sorted(random.Random(0).sample(spans, count)):
            file.seek(offset)
            yield file.read(length)

    tifffile.imwrite(
        out,
        tiles(),
        shape=(page.tilelength, count * page.tilewidth, *page.shape[2:]),
        dtype=page.dtype,
        tile=(page.tilelength, page.tilewidth),
        compression="jpeg",
        compressionargs={"outcolorspace": tifffile.PHOTOMETRIC(page.photometric).name}
        if page.samplesperpixel == 3
        else None,
        photometric=page.photometric,
        subsampling=page.subsampling,
        jpegtables=page.jpegtables,
    )
    return True


def _tiles(pages: Sequence[Page], size: int) -> list[tuple[int, View]]:
    """Choose tiles evenly over all samples, each with its page."""
    run = min(RUN, len(pages))
    pixel = page_bytes(pages[0]) // (pages[0].height * pages[0].width)
    side = max(min(math.isqrt(size // (LEAST_TILES * run * pixel)), LARGEST_TILE), 32)
    ends = np.cumsum([page_bytes(page) for page in pages])
    tiles: list[tuple[int, View]] = []
    place = [random.Random(0).random()] * 3
    while size > 0:
        place = [(share + step) % 1 for share, step in zip(place, _STEPS, strict=True)]
        chosen = int(np.searchsorted(ends, place[0] * ends[-1], "right"))
        page, first = pages[chosen], min(chosen // run * run, len(pages) - run)
        height, width = min(side, page.height), min(side, page.width)
        # A tile that would jut out is moved in, so that the edges get their share.
        top, left = (
            min(max(int(share * whole) - part // 2, 0), whole - part)
            for share, whole, part in ((place[1], page.height, height), (place[2], page.width, width))
        )
        alike = [index for index in range(first, first + run) if pages[index] == page]
        tiles += [(index, View(top, left, height, width)) for index in alike]
        size -= len(alike) * page_bytes(replace(page, height=height, width=width))
    return tiles


def _write_tiles(image: sources.SourceImage, out: BinaryIO, size: int) -> float:
    """Write tiles of a picture as the pages of a TIFF, and give how many times larger the picture is."""
    tiles = _tiles(image.pages, size)
    wanted: defaultdict[int, dict[View, list[Array]]] = defaultdict(dict)
    for index, view in tiles:
        wanted[index][view] = []
    for index, views in sorted(wanted.items()):
        top, bottom = 0, max(view.top + view.height for view in views)
        for rows in image.rows(index):
            for view, parts in views.items():
                down = slice(max(view.top - top, 0), max(view.top + view.height - top, 0))
                parts.append(rows[down, view.left : view.left + view.width].copy())
            if (top := top + len(rows)) >= bottom:
                break
    pages = [replace(image.pages[index], height=view.height, width=view.width) for index, view in tiles]
    meanings = {index: sources.describe(image.format, image.metadata, image.pages, index) for index in wanted}
    bare = {
        index: sources.Description(each.colour, each.alpha, palette=each.palette)
        for index, each in meanings.items()
    }
    metadata = composer("tiff").compose(pages, [bare[index] for index, _ in tiles])
    sources.restore(
        out, "tiff", metadata, pages, lambda n: iter([np.concatenate(wanted[tiles[n][0]][tiles[n][1]])])
    )
    return sum(map(page_bytes, image.pages)) / sum(map(page_bytes, pages))
