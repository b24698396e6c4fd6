"""The payload of a file whose JPEG streams are coded as coefficients: its header fields, and its parts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

from construct import Int8ul

from mdcw_archive.codec.dct.mosaic import BANDS, MAX_STEP, Component, Frame, Mosaic, PagePlace, Shown
from mdcw_archive.container.header import Contents, Payload, SourceRecord
from mdcw_archive.container.runs import LONGEST, Division
from mdcw_archive.container.schema import (
    LENGTHS,
    NUMBER,
    PRESENT,
    UNSIGNED_BYTES,
    Record,
    Tagged,
    adapted,
    named,
    require,
    tuple_of,
)
from mdcw_archive.errors import LimitError
from mdcw_archive.extent import Piece
from mdcw_archive.limits import MAX_METADATA, Limits
from mdcw_archive.picture import Page
from mdcw_archive.results import Result

HOSTS = ("jpeg", "tiff", "dicom", "pdf", "other")
"""The kinds of file that hold the streams."""
MAX_MOSAICS = 1 << 16
MAX_STREAMS = 1 << 22
SHORT_RUN = 1 << 11
SKELETON_BLOCK = 1 << 21
"""The most bytes of the skeleton that are compressed together."""


@dataclass(frozen=True, kw_only=True)
class JpegPayload(Payload):
    """A file that holds JPEG streams. It always comes back bit for bit.

    Its stream is some sections, the layers of all tiles from the lowest bands up, and the other sections.
    Section 0 is the table of scans, and the others are the skeleton: all of the file but those scans.
    """

    format: str = "jpeg"
    mosaics: tuple[Mosaic, ...]
    layer_lengths: tuple[int, ...]
    """The length in the stream of each layer, by mosaic, tile and layer."""
    plain_lengths: tuple[int, ...]
    section_lengths: tuple[int, ...]
    """The length of each section in the file and in the stream. If they differ, it is compressed."""
    trailing: int = 0
    """How many sections follow the layers, as a prefix needs none of them to show a picture."""
    unverified: bool = False
    """The container was not decoded when it was packed."""

    @cached_property
    def places(self) -> tuple[PagePlace, ...]:
        return tuple(place for number, mosaic in enumerate(self.mosaics) for place in mosaic.places(number))

    @cached_property
    def pages(self) -> tuple[Page, ...]:
        """The pages that can be shown. There are none if the JPEG streams are only parts of pictures."""
        return tuple(place.page for place in self.places)

    @property
    def pixels(self) -> int:
        return sum(page.height * page.width for page in self.pages)

    @cached_property
    def layers(self) -> list[list[list[Piece]]]:
        """Where each layer lies in the stream, by mosaic, tile and layer."""
        order = layer_order(self.mosaics)
        first = sum(self.section_lengths[: len(self.section_lengths) - self.trailing])
        starts = dict(
            zip(order, accumulate((self.layer_lengths[at] for at in order), initial=first), strict=False)
        )
        pieces = ((starts[at], length) for at, length in enumerate(self.layer_lengths))
        return [
            [[next(pieces) for _ in each.layers] for _ in range(len(each.tiles))] for each in self.mosaics
        ]

    @cached_property
    def sections(self) -> list[Piece]:
        """The offset and the length of each section in the stream."""
        lengths = self.section_lengths
        leading, layers = len(lengths) - self.trailing, sum(self.layer_lengths)
        pieces = enumerate(zip(accumulate(lengths, initial=0), lengths, strict=False))
        return [(start + layers * (number >= leading), length) for number, (start, length) in pieces]

    @property
    def preview_length(self) -> int:
        """How much of the stream it takes to show every page at all."""
        return max(sum(tile[0]) for mosaic in self.layers for tile in mosaic)

    def division(self, length: int) -> Division:
        """Divide the stream into runs. Those of the first quarter are short, as a preview reads little."""
        return Division(length, range(0, length // 4 + 1, SHORT_RUN), LONGEST)

    def validate(self, source: SourceRecord | None, contents: Contents, limits: Limits) -> None:
        mosaics, lengths = self.mosaics, self.section_lengths
        require(source and mosaics and all(each.is_valid for each in mosaics), "JPEG frame")
        assert source
        components = [component for each in mosaics for component in each.frame.components]
        require(
            all(len(each.steps) == BANDS and max(each.steps) <= MAX_STEP for each in components), "quantiser"
        )
        check_mosaics(mosaics, limits)
        count = sum(len(each.tiles) * len(each.layers) for each in mosaics)
        require(len(self.layer_lengths) == count, "list of layers")
        require(self.trailing < len(lengths) == len(self.plain_lengths), "list of sections")
        table, *blocks = self.plain_lengths
        require(
            table <= MAX_METADATA and all(0 < size <= SKELETON_BLOCK for size in blocks), "list of sections"
        )
        require(sum(blocks) < source.size, "list of sections")
        require(sum(lengths) + sum(self.layer_lengths) == contents.stream_length, "stream length")

    def described(self, result: Result) -> Result:
        return replace(result, bpp=8 * (result.bytes or 0) / self.pixels if self.pages else None, max_error=0)

    def cut_notices(self, *, is_cut: bool) -> Iterator[str]:
        yield "kept bit for bit, so it is never cut"


def layer_order(mosaics: tuple[Mosaic, ...]) -> list[int]:
    """Give the numbers of all layers in the order of the stream, which is by the band at which they begin."""
    firsts = [first for each in mosaics for _ in range(len(each.tiles)) for first in (0, *each.layers[:-1])]
    return sorted(range(len(firsts)), key=firsts.__getitem__)


def check_mosaics(mosaics: tuple[Mosaic, ...], limits: Limits) -> None:
    """Raise LimitError if there are too many streams, pixels or pages."""
    if len(mosaics) > MAX_MOSAICS or sum(each.count for each in mosaics) > MAX_STREAMS:
        raise LimitError(
            f"more JPEG streams than the limit of {MAX_STREAMS:,}, or {MAX_MOSAICS:,} of different sizes"
        )
    limits.check_pages(
        (each.count, each.frame.height, each.frame.width, len(each.frame.components))
        if each.shown == Shown.EACH_CELL
        else (1, each.frame.height * -(-each.count // each.across), each.frame.width * each.across, 1)
        for each in mosaics
    )


def _with_steps(components: tuple[Component, ...]) -> tuple[Component, ...]:
    """Give each component that was stored without quantiser steps those of the one before it."""
    return tuple(accumulate(components, lambda before, own: replace(own, steps=own.steps or before.steps)))


def _without_repeats(components: tuple[Component, ...]) -> list[Component]:
    pairs = zip((None, *components), components, strict=False)
    return [replace(own, steps=()) if before and before.steps == own.steps else own for before, own in pairs]


_COMPONENT = Record(Component, "across" / Int8ul, "down" / Int8ul, "steps" / LENGTHS)
_FRAME = Record(
    Frame,
    "height" / NUMBER,
    "width" / NUMBER,
    "components" / adapted(tuple_of(_COMPONENT), _with_steps, _without_repeats),
    Tagged({1: "precision" / Int8ul, 2: "ycc" / PRESENT}),
)
_MOSAIC = Record(
    Mosaic,
    "frame" / _FRAME,
    "tile_height" / NUMBER,
    "tile_width" / NUMBER,
    "layers" / UNSIGNED_BYTES,
    "shown" / named("way to show JPEG streams", tuple(Shown)),
    Tagged(
        {
            1: "count" / NUMBER,
            2: "across" / NUMBER,
            3: "height" / NUMBER,
            4: "width" / NUMBER,
            5: "inverted" / PRESENT,
        }
    ),
)
DECLARATION = Record(
    JpegPayload,
    "mosaics" / tuple_of(_MOSAIC),
    "layer_lengths" / LENGTHS,
    "plain_lengths" / LENGTHS,
    "section_lengths" / LENGTHS,
    Tagged({1: "format" / named("kind of file", HOSTS), 2: "trailing" / NUMBER, 3: "unverified" / PRESENT}),
)
