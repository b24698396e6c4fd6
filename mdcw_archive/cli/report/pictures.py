"""Small views of a container's picture, of its source, and of where they differ."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from PIL import Image

from mdcw_archive import sources
from mdcw_archive.codec.cache import Cache
from mdcw_archive.codec.layout import Stack
from mdcw_archive.codec.transform.blocks import strips
from mdcw_archive.codec.transform.fill import coded_channels, invalid
from mdcw_archive.commands.verify.run import VerifyJob
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.selection import Selection
from mdcw_archive.limits import ANY_SIZE
from mdcw_archive.picture import Array
from mdcw_archive.rendering.look import Look
from mdcw_archive.rendering.opening import renderer_for
from mdcw_archive.rendering.renderer import Renderer, upright
from mdcw_archive.rendering.saving import encoded
from mdcw_archive.rendering.stored import StoredPages
from mdcw_archive.sources.facts import Facts
from mdcw_archive.sources.source import SourceFile
from mdcw_archive.storage import container_at

SIDE = 400
STRIP_SAMPLES = 1 << 20
_HEAT = np.array([(0, 0, 0), (90, 20, 110), (220, 70, 50), (250, 200, 40), (255, 255, 255)])


@dataclass(frozen=True)
class Panel:
    caption: str
    address: str
    """The picture as a data URL."""


def panels(job: VerifyJob, *, with_source: bool) -> list[Panel]:
    """Make thumbnails of a container's picture and, ``with_source``, of its source and of the error."""
    with container_at(job.path) as opened:
        renderer = renderer_for(opened, ANY_SIZE, bpp=job.options.bpp)
        look = Look(page=renderer.default_page, size=SIDE)
        decoded = Panel("Decoded", _address(renderer.render(look)))
        if not (with_source and job.source):
            return [decoded]
        container, page = Selection(job.options.bpp).read(opened).container, renderer.default_page
        stack = [each for each in picture_of(container).layout.stacks for _ in range(each.count)][page]
        if not stack.channels:
            return [decoded]
        with open(job.source, "rb") as source:
            original = Renderer(StoredPages(SourceFile(source), "it has changed", Cache(0))).render(look)
            heat, most = _error_map(
                sources.open_image(source, ANY_SIZE).rows(page), ContainerPicture(container).rows(page), stack
            )
        heat = upright(heat, renderer.painter(page).facts.orientation)
    caption = f"Error, from black (none) to white ({most:.1%} of the range)"
    return [Panel("Source", _address(original)), decoded, Panel(caption, _address(heat))]


def _error_map(source: Iterator[Array], decoded: Iterator[Array], stack: Stack) -> tuple[Image.Image, float]:
    """Make a small heat map of the error, and give its largest value. Every pixel counts towards it."""
    factor = -(-max(stack.full_page.height, stack.full_page.width) // SIDE)
    pairs = zip(_shares(source, stack, factor), _shares(decoded, stack, factor), strict=True)
    squares = (Image.fromarray(np.square(one - two).mean(axis=2)) for one, two in pairs)
    error = np.sqrt(np.concatenate([np.asarray(strip.reduce(factor)) for strip in squares]))
    most, stops = float(error.max()), np.linspace(0, 1, len(_HEAT))
    heat = np.dstack([np.interp(error / (most or 1), stops, colour) for colour in _HEAT.T])
    return Image.fromarray(heat.astype(np.uint8)), most


def _shares(rows: Iterator[Array], stack: Stack, factor: int) -> Iterator[Array]:
    """Yield strips of the coded channels, scaled from 0 to 1. Invalid samples are 0."""
    page = stack.full_page
    low, high = (0, 255) if page.dtype == "uint8" else (stack.low, stack.high)
    for strip in strips(rows, factor * max(STRIP_SAMPLES // (factor * page.width * page.channels), 1)):
        coded = coded_channels(strip, page)
        if (mask := invalid(coded, page)) is not None:
            coded = np.where(mask, np.array(low, coded.dtype), coded)
        yield ((coded.astype(np.float64) / 2 - low / 2) / (high / 2 - low / 2 or 1)).astype(np.float32)


def _address(image: Image.Image) -> str:
    return "data:image/jpeg;base64," + base64.b64encode(encoded(image, "jpeg", Facts())).decode()
