"""What a user would not expect of a container that has just been coded."""

from collections.abc import Iterator, Sequence

import numpy as np

from mdcw_archive.codec.analysis.nodata import as_samples
from mdcw_archive.codec.transform.visual import is_tuned
from mdcw_archive.commands.pack.job import PackJob
from mdcw_archive.commands.restoring.picture import PictureRestorer
from mdcw_archive.commands.restoring.restorer import Workspace
from mdcw_archive.container.cutting import EXACT_SHARE, budget_of
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.header import Container
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.writing import size_of
from mdcw_archive.picture import Page, spelt
from mdcw_archive.sources import SourceImage

ANNOUNCED_GROWTH = 2
"""A file that comes back this many times as large as its source gets a notice."""


def notices(container: Container, image: SourceImage, job: PackJob, threads: int) -> list[str]:
    """Return the notices for the result of packing. The image's pages hold only what was declared."""
    found = zip(image.pages, picture_of(container).layout.pages, strict=True)
    restorer = PictureRestorer(container=container)
    return [
        *_on_declarations(image.pages, job),
        *_on_findings(set(found)),
        *_on_exactness(container),
        *_on_tuning(container),
        *_on_budget(container),
        *restorer.dropped,
        *_on_growth(restorer, threads),
    ]


def _on_declarations(pages: Sequence[Page], job: PackJob) -> Iterator[str]:
    if job.exact:
        yield "kept exact under any target or cut, as --keep-exact asks"
        return
    coded, nodata = {page for page in pages if page.coded}, job.options.nodata
    declared = {value for page in coded for value in page.missing}
    if declared and not job.options.settings.lossless:
        yield f"its declared no-data ({spelt(declared)}) is kept exact"
    if coded and nodata is not None and not any(as_samples(nodata, page.dtype) for page in coded):
        yield f"its samples cannot hold the no-data value {spelt([nodata])}"


def _on_findings(pages: set[tuple[Page, Page]]) -> Iterator[str]:
    """Compare each page as it was given with the same page as it is coded."""
    if any(found.exact != given.exact for given, found in pages):
        partly = any(found.coded for _, found in pages)
        what = "some of its pages or channels are taken for labels" if partly else "taken for a label picture"
        yield f"{what}, and so kept exact under any target or cut"
    if fills := {value for given, found in pages for value in found.fills if value not in given.missing}:
        yield f"taken to have a fill value ({spelt(fills)}), which is kept exact as no-data"


def _on_exactness(container: Container) -> Iterator[str]:
    settings, coding = container.header.settings, picture_of(container)
    if coding.digest and not settings.lossless and coding.cuttable:
        yield "exact within its target, so it stops there and is lossless"
    if settings.lossless and not (coding.same_bytes or settings.samples_only):
        yield "comes back with equal samples and metadata, but in other bytes"


def _on_tuning(container: Container) -> Iterator[str]:
    payload = picture_of(container)
    tuned = [is_tuned(stack) for stack in payload.layout.stacks]
    if container.header.settings.visual and not (payload.lossless or all(tuned)):
        which = "some of its pages are" if any(tuned) else "it is"
        yield f"{which} tuned for PSNR, as --tune visual needs a grey or RGB photograph and the default coder"


def _on_budget(container: Container) -> Iterator[str]:
    bpp = container.header.settings.bpp
    if bpp is None:
        return
    budget, size = budget_of(bpp, picture_of(container).layout.pixels), size_of(container)
    exact = sum(map(len, container.parts.values()))
    if size > budget:
        what = f"{exact:,} bytes of exact parts" if exact > budget // EXACT_SHARE else "its header"
        yield f"{size - budget:,} bytes over its budget, for {what}"


def _on_growth(restorer: PictureRestorer, threads: int) -> Iterator[str]:
    """Give a notice if the restored file will be larger than its source.

    Only a source that is much smaller than its samples can grow, so only that is written on trial.
    """
    container = restorer.container
    source, pages = container.header.source, picture_of(container).layout.pages
    samples = sum(page.height * page.width * page.channels * np.dtype(page.dtype).itemsize for page in pages)
    if not source or restorer.in_skeleton or samples < 2 * ANNOUNCED_GROWTH * source.size:
        return
    growth = restorer.rehearse(Workspace(threads=threads), ContainerPicture(container)) / source.size
    if growth >= ANNOUNCED_GROWTH:
        yield f"comes back at {growth:.1f} times the source's size, as it is written without further loss"
