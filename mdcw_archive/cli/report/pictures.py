"""Small views of a container's first page, of its source, and of where they differ."""

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from PIL import Image

from mdcw_archive import sources
from mdcw_archive.codec.layout import Stack
from mdcw_archive.codec.transform.blocks import strips
from mdcw_archive.codec.transform.fill import coded_channels, invalid
from mdcw_archive.commands.verify.job import VerifyJob
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.selection import Selection
from mdcw_archive.limits import ANY_SIZE
from mdcw_archive.picture import Array
from mdcw_archive.storage import open_bytes

SIDE = 400
STRIP_SAMPLES = 1 << 20
_HEAT = np.array([(0, 0, 0), (90, 20, 110), (220, 70, 50), (250, 200, 40), (255, 255, 255)])


@dataclass(frozen=True)
class Panel:
    caption: str
    address: str
    """A data URL."""


def panels(job: VerifyJob, with_source: bool) -> list[Panel]:
    """Large pages are averaged down strip by strip, so the error map shows every pixel's error."""
    with open_bytes(job.path) as file:
        container = Selection(job.options.bpp).read(open_container(file, ANY_SIZE)).container
        stack = picture_of(container).layout.stacks[0]
        if not stack.channels:
            return []
        factor = -(-max(stack.full_page.height, stack.full_page.width) // SIDE)
        decoded = _shares(ContainerPicture(container).rows(0), stack, factor)
        if not (with_source and job.source):
            return [Panel("Decoded", _picture([_shrink(strip, factor) for strip in decoded]))]
        with open(job.source, "rb") as source:
            original = _shares(sources.open_image(source, ANY_SIZE).rows(0), stack, factor)
            small = [
                [
                    _shrink(each, factor)
                    for each in (one, two, np.square(one - two).mean(axis=2, keepdims=True))
                ]
                for one, two in zip(original, decoded, strict=True)
            ]
    before, after, errors = zip(*small, strict=True)
    error = np.sqrt(np.concatenate(errors))[..., 0]
    most = float(error.max())
    heat = np.stack(
        [np.interp(error / (most or 1), np.linspace(0, 1, len(_HEAT)), colour) for colour in _HEAT.T], axis=2
    )
    return [
        Panel("Source", _picture(list(before))),
        Panel("Decoded", _picture(list(after))),
        Panel(f"Error, from black (none) to white ({most:.1%} of the range)", _picture([heat / 255])),
    ]


def _shares(rows: Iterator[Array], stack: Stack, factor: int) -> Iterator[Array]:
    """The first one or three coded channels, from 0 to 1. Invalid samples are 0."""
    page = stack.full_page
    low, high = (0, 255) if page.dtype == "uint8" else (stack.low, stack.high)
    for strip in strips(rows, factor * max(STRIP_SAMPLES // (factor * page.width * page.channels), 1)):
        coded = coded_channels(strip, page)[..., : 3 if stack.channels >= 3 else 1]
        if (mask := invalid(coded, page)) is not None:
            coded = np.where(mask, np.array(low, coded.dtype), coded)
        yield ((coded.astype(np.float64) / 2 - low / 2) / (high / 2 - low / 2 or 1)).astype(np.float32)


def _shrink(strip: Array, factor: int) -> Array:
    return np.stack(
        [np.asarray(Image.fromarray(plane).reduce(factor)) for plane in np.moveaxis(strip, 2, 0)], axis=2
    )


def _picture(parts: list[Array]) -> str:
    pixels = np.rint(np.concatenate(parts).clip(0, 1) * 255).astype(np.uint8)
    out = io.BytesIO()
    Image.fromarray(pixels if pixels.shape[2] == 3 else pixels[..., 0]).save(
        out, "JPEG", quality=88, subsampling=0
    )
    return "data:image/jpeg;base64," + base64.b64encode(out.getvalue()).decode()
