"""What the readers of JPEG, WebP and JPEG 2000 share. Their metadata block is a Description, as bytes."""

from collections.abc import Callable, Sequence

from construct import Byte, Flag, Float64b, If, Mapping, Struct, VarInt, this

from mdcw_archive.picture import Array, Page
from mdcw_archive.sources import envelope
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.output import expect
from mdcw_archive.sources.samples import chunk_memory, decoded_once, page_bytes
from mdcw_archive.sources.source import SourceImage

_BLOCKS = ("icc", "exif", "xmp", "comment", "photoshop", "leftover")
_LAYOUT = Struct(
    "colour" / Mapping(Byte, {"grey": 0, "rgb": 1, "cmyk": 2}),
    "alpha" / Mapping(Byte, {None: 0, "straight": 1, "premultiplied": 2}),
    "maximum" / VarInt,
    "has_dpi" / Flag,
    "dpi" / If(this.has_dpi, Float64b[2]),
    *(name / envelope.BYTES for name in _BLOCKS),
)
_WORKING_COPIES = 6
"""How many times its result a decoder holds, as it has coefficients or samples of 32 bits beside it."""


def image_of(
    format: str,
    page: Page,
    description: Description,
    size: int,
    decode: Callable[[], Array],
    *,
    convertible: bool,
) -> SourceImage:
    """Describe a compressed file of ``size`` bytes, which a library decodes all at once."""
    fields = vars(description) | {"maximum": description.maximum or 0, "has_dpi": description.dpi is not None}
    memory = _WORKING_COPIES * page_bytes(page) + chunk_memory(page) + size
    metadata = envelope.build(_LAYOUT, fields)
    return SourceImage(format, [page], metadata, memory, decoded_once(page, decode), convertible=convertible)


def describe(metadata: bytes, pages: Sequence[Page], index: int) -> Description:
    fields = envelope.parse(_LAYOUT, metadata)
    expect(len(pages) == 1, "number of pages")
    return Description(
        colour=fields.colour,
        alpha=fields.alpha,
        maximum=fields.maximum or None,
        dpi=(fields.dpi[0], fields.dpi[1]) if fields.has_dpi else None,
        **{name: fields[name] for name in _BLOCKS},
    )
