"""Encoding a TIFF file's tags as the metadata block of a container, and decoding them."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from construct import (
    Byte,
    Flag,
    FlagsEnum,
    If,
    PrefixedArray,
    Struct,
    Terminated,
    VarInt,
    ZigZag,
    this,
)

from mdcw_archive.limits import MAX_PAGES
from mdcw_archive.picture import Page
from mdcw_archive.sources import envelope
from mdcw_archive.sources.output import expect
from mdcw_archive.sources.samples import type_bits
from mdcw_archive.sources.tiff.model import TYPE_SIZES, Directory, Packing, Tag, Tiff

_PLAIN, _PINNED, _LINKS = range(3)
_FORMS = 4
_TAG = Struct(
    "code" / VarInt,
    "kind" / VarInt,
    "position" / If(this.kind % _FORMS == _PINNED, VarInt),
    "value" / If(this.kind % _FORMS != _LINKS, envelope.BYTES),
    "links" / If(this.kind % _FORMS == _LINKS, PrefixedArray(VarInt, ZigZag)),
)
_PACKING = Struct("bits" / Byte, "planar" / Flag, "tile_height" / VarInt, "tile_width" / VarInt)
_DIRECTORY = Struct(
    "next" / ZigZag,
    "pages" / VarInt,
    "packing" / If(this.pages > 0, _PACKING),
    "tags" / PrefixedArray(VarInt, _TAG),
    Terminated,
)
_LAYOUT = Struct(
    "flags" / FlagsEnum(Byte, big_endian=1, big=2, ends_with_stray=4),
    "directories" / PrefixedArray(VarInt, envelope.BYTES),
    "strays" / PrefixedArray(VarInt, VarInt >> envelope.BYTES),
)


def to_metadata(tiff: Tiff) -> bytes:
    # The pages of a stack mostly have equal directories, and construct is slow.
    build = functools.cache(_build_directory)
    flags = {"big_endian": tiff.order == ">", "big": tiff.big, "ends_with_stray": tiff.ends_with_stray}
    directories = [build(directory) for directory in tiff.directories]
    return envelope.build(_LAYOUT, {"flags": flags, "directories": directories, "strays": tiff.strays})


def _build_directory(directory: Directory) -> bytes:
    tags = [
        {
            "code": tag.code,
            "kind": tag.type * _FORMS + (_LINKS if tag.links else _PINNED if tag.position else _PLAIN),
            "position": tag.position,
            "value": tag.value,
            "links": tag.links,
        }
        for tag in directory.tags
    ]
    fields: dict[str, Any] = {"next": directory.next, "pages": 0, "packing": None, "tags": tags}
    if packing := directory.packing:
        fields["pages"] = packing.pages
        fields["packing"] = {field.name: getattr(packing, field.name) for field in _PACKING.subcons}
    return bytes(_DIRECTORY.build(fields))


@functools.lru_cache(maxsize=1)  # Describing each page of a long stack must not parse it each time.
def from_metadata(metadata: bytes) -> tuple[Tiff, Sequence[int]]:
    """Decode a metadata block. Return the file's model, and the index of each page's directory."""
    fields = envelope.parse(_LAYOUT, metadata)
    parse = functools.cache(functools.partial(_parse_directory, ">" if fields.flags.big_endian else "<"))
    directories = [parse(data) for data in fields.directories]
    owners: list[int] = []
    for index, directory in enumerate(directories):
        links = [directory.next, *(link for tag in directory.tags for link in tag.links)]
        expect(all(0 <= index + link < len(directories) for link in links), "link between directories")
        if directory.packing:
            expect(len(owners) + directory.packing.pages <= MAX_PAGES, "number of pages")
            owners += [index] * directory.packing.pages
    strays = [(offset, content) for offset, content in fields.strays]
    expect(owners and (strays or not fields.flags.ends_with_stray), "TIFF structure")
    return Tiff(fields.flags.big, directories, strays, fields.flags.ends_with_stray), owners


def _parse_directory(order: str, data: bytes) -> Directory:
    fields = _DIRECTORY.parse(data)
    tags = []
    for tag in fields.tags:
        type, form = divmod(tag.kind, _FORMS)
        expect(tag.code < 1 << 16 and type in TYPE_SIZES and form <= _LINKS, "TIFF tag")
        expect(tag.links if form == _LINKS else len(tag.value) % TYPE_SIZES[type] == 0, "TIFF tag size")
        tags.append(Tag(tag.code, type, tag.value or b"", tag.position or 0, tuple(tag.links or ())))
    packing = None
    if found := fields.packing:
        packing = Packing(found.bits, found.planar, found.tile_height, found.tile_width, fields.pages)
    return Directory(order, tuple(tags), fields.next, packing)


def fits(packing: Packing, page: Page) -> bool:
    """Tell whether a page can be stored at this depth, and in tiles that are not mostly padding."""
    kind, full = np.dtype(page.dtype).kind, type_bits(page.dtype)
    packed = kind in "ui" and full <= 32 and (1 if full == 8 else full // 2) < packing.bits < full
    if packing.bits != full and not packed:
        return False
    if not (packing.tile_height and packing.tile_width):
        return packing.tile_height == packing.tile_width
    height = page.height + -page.height % packing.tile_height
    width = page.width + -page.width % packing.tile_width
    padding = (height * width - 4 * page.height * page.width) * page.channels
    return packing.pages == 1 and padding <= 1 << 26


def reach(tiff: Tiff) -> int:
    """Return the end of the last bytes that must keep their file offset when the TIFF is written anew."""
    return max((offset + len(content) for offset, content in fixed_parts(tiff)), default=0)


def fixed_parts(tiff: Tiff) -> list[tuple[int, bytes]]:
    """Return the offset and content of each tag value or stray that must keep its file offset."""
    pinned = [(tag.position, tag.value) for each in tiff.directories for tag in each.tags if tag.position]
    return [*tiff.strays, *pinned]


def max_reach(sample_bytes: int, metadata: bytes) -> int:
    """Return the largest `reach` that is allowed, so that a little metadata cannot ask for a huge file."""
    return 2 * (sample_bytes + len(metadata)) + (1 << 24)
