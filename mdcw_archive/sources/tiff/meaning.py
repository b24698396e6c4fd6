"""TIFF tags to a Description, and back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mdcw_archive.errors import UsageError
from mdcw_archive.picture import Page
from mdcw_archive.sources.description import COLOUR_CHANNELS, Alpha, Colour, Description
from mdcw_archive.sources.output import expect
from mdcw_archive.sources.samples import type_bits
from mdcw_archive.sources.tiff import codes, exif
from mdcw_archive.sources.tiff.codes import Code, Photometric, Type
from mdcw_archive.sources.tiff.geometry import rational
from mdcw_archive.sources.tiff.model import (
    Directory,
    Packing,
    Tag,
    Tiff,
    branch,
    fits,
    from_metadata,
    make_tag,
    to_metadata,
    unpack_values,
)
from mdcw_archive.sources.tiff.raster import STRUCTURE, YCBCR_TAGS, alphas_of, photometric_of

_PHOTOMETRICS: dict[Colour, int] = {
    "inverted grey": Photometric.WHITE_IS_ZERO,
    "grey": Photometric.BLACK_IS_ZERO,
    "rgb": Photometric.RGB,
    "palette": Photometric.PALETTE,
    "cmyk": Photometric.SEPARATED,
    "ycbcr": Photometric.YCBCR,
    "lab": Photometric.CIE_LAB,
}
_COLOURS: dict[int, Colour] = {code: colour for colour, code in _PHOTOMETRICS.items()}
_COLOURS[Photometric.ICC_LAB] = "lab"
_ALPHAS: dict[int, Alpha] = {codes.PREMULTIPLIED_ALPHA: "premultiplied", codes.STRAIGHT_ALPHA: "straight"}
_INCH, _CENTIMETRE = 2, 3


def describe(metadata: bytes, pages: Sequence[Page], index: int) -> Description:
    tiff, owners = from_metadata(metadata)
    expect(len(owners) == len(pages), "number of pages")
    page, directory = pages[index], tiff.directories[owners[index]]
    assert directory.packing is not None
    expect(fits(directory.packing, page), "TIFF depth or tile size")
    bits = directory.packing.bits
    colour = _COLOURS.get(photometric_of(directory), "grey")
    palette = _palette(directory) if colour == "palette" else b""
    if COLOUR_CHANNELS[colour] > page.channels or (colour == "palette" and not palette):
        colour = "grey"
    return Description(
        colour=colour,
        alpha=_ALPHAS.get(alphas_of(directory, page.channels).get(COLOUR_CHANNELS[colour], 0)),
        maximum=(1 << bits - page.dtype.startswith("int")) - 1 if bits < type_bits(page.dtype) else None,
        palette=palette,
        icc=directory.raw(Code.ICC),
        exif=exif.extract(tiff, owners[index]),
        xmp=directory.raw(Code.XMP),
        dpi=_dpi(directory),
        comment=directory.raw(Code.DESCRIPTION).rstrip(b"\0"),
        photoshop=directory.raw(Code.PHOTOSHOP),
        leftover=directory.raw(Code.LEFTOVER),
    )


def _palette(directory: Directory) -> bytes:
    values = np.array([value & 0xFFFF for value in directory.integers(Code.COLOUR_MAP)], np.uint16)
    if not values.size or values.size % 3:
        return b""
    # Some writers put 8-bit values into the 16-bit map; libtiff tells them apart in the same way.
    return (values >> 8 if values.max() > 255 else values).astype(np.uint8).reshape(3, -1).T.tobytes()


def _dpi(directory: Directory) -> tuple[float, float] | None:
    factor = {_INCH: 1, _CENTIMETRE: 2.54}.get(directory.integer(Code.RESOLUTION_UNIT, _INCH), 0)
    across, down = (
        factor * sum(directory.reals(code)[:1]) for code in (Code.X_RESOLUTION, Code.Y_RESOLUTION)
    )
    return (across, down) if 0 < across < math.inf and 0 < down < math.inf else None


def compose(pages: Sequence[Page], descriptions: Sequence[Description]) -> bytes:
    """Metadata for a TIFF of these pages. Raises UsageError if there is none."""
    blocks = [exif.parse(description.exif) for description in descriptions]
    order = blocks[0].order if blocks[0] else "<"
    directories: list[Directory] = []
    for index, (page, description, block) in enumerate(zip(pages, descriptions, blocks, strict=True)):
        if description.transparency is not None:
            raise UsageError("TIFF cannot hold a transparent colour or palette entry", advice="use PNG")
        root, *linked = [Directory(order)]
        if block:
            # What the block says of how the source stored its samples is not true of this file.
            stale = (*STRUCTURE, *YCBCR_TAGS, Code.EXTRA_SAMPLES, Code.COLOUR_MAP, Code.SUB_IFDS)
            root, *linked = branch(block.directories, 0, block.directories[0].without(stale))
            if index:
                root, *linked = (_moved(directory, order) for directory in (root, *linked))
        elif description.exif:
            root = root.with_tags(Tag(Code.UNPARSED_EXIF, Type.UNDEFINED, description.exif))
        small = page.dtype == "uint8" and page.channels == 1 and description.maximum in (3, 15)
        bits = (description.maximum or 0).bit_length() if small else type_bits(page.dtype)
        root = root.with_tags(*_sample_tags(order, page, description, bits), *_other_tags(root, description))
        following = 1 + len(linked) if index + 1 < len(pages) else 0
        directories += [replace(root, next=following, packing=Packing(bits)), *linked]
    return to_metadata(Tiff(False, directories, blocks[0].strays if blocks[0] else ()))


def _moved(directory: Directory, order: str) -> Directory:
    """Rewrite a directory in another byte order, free of its offsets.

    Only one EXIF block can set a file's byte order and keep its offsets.
    """
    tags = (
        replace(make_tag(order, tag.code, tag.type, unpack_values(directory.order, tag)), links=tag.links)
        for tag in directory.tags
    )
    return Directory(order, tuple(tags))


def _sample_tags(order: str, page: Page, description: Description, bits: int) -> Iterator[Tag]:
    yield make_tag(order, Code.PHOTOMETRIC, Type.SHORT, [_PHOTOMETRICS[description.colour]])
    extras = [kind for kind, name in _ALPHAS.items() if name == description.alpha]
    if extras := extras + [0] * (page.channels - description.channels):
        yield make_tag(order, Code.EXTRA_SAMPLES, Type.SHORT, extras)
    if description.colour == "ycbcr":
        yield make_tag(order, Code.YCBCR_SUBSAMPLING, Type.SHORT, [1, 1])
    if description.colour == "palette":
        if bits > 16:
            raise UsageError(f"TIFF cannot hold a palette for {page.dtype} samples")
        entries = np.frombuffer(description.palette[: 3 << bits].ljust(3 << bits, b"\0"), np.uint8)
        yield Tag(Code.COLOUR_MAP, Type.SHORT, entries.reshape(-1, 3).T.repeat(2).tobytes())
    elif description.maximum and description.maximum < (1 << min(bits, 16)) - 1:
        yield make_tag(order, Code.MAXIMUM, Type.SHORT, [description.maximum] * page.channels)
    if page.nodata is not None:
        yield Tag(Code.NODATA, Type.ASCII, f"{page.nodata}\0".encode())


def _other_tags(root: Directory, description: Description) -> Iterator[Tag]:
    if description.dpi and all(0 < value < math.inf for value in description.dpi) and not _dpi(root):
        yield make_tag(root.order, Code.X_RESOLUTION, Type.RATIONAL, rational(description.dpi[0]))
        yield make_tag(root.order, Code.Y_RESOLUTION, Type.RATIONAL, rational(description.dpi[1]))
        yield make_tag(root.order, Code.RESOLUTION_UNIT, Type.SHORT, [_INCH])
    if description.comment:
        texts = (root.raw(Code.DESCRIPTION).rstrip(b"\0"), description.comment)
        yield Tag(Code.DESCRIPTION, Type.ASCII, b"\n".join(filter(None, texts)) + b"\0")
    for code, type, value in (
        (Code.ICC, Type.UNDEFINED, description.icc),
        (Code.XMP, Type.BYTE, description.xmp),
        (Code.PHOTOSHOP, Type.BYTE, description.photoshop),
        (Code.LEFTOVER, Type.UNDEFINED, description.leftover),
    ):
        if value:
            yield Tag(code, type, value)
