"""A TIFF file apart from its samples, and the metadata block of a container that holds it.

Values stay raw bytes, in the file's byte order.
"""

import functools
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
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
from mdcw_archive.sources.tiff.codes import TYPE_FORMATS, Type

TYPE_SIZES = {type: struct.calcsize("<" + format) for type, format in TYPE_FORMATS.items()}
_WHOLE_NUMBERS = (Type.BYTE, Type.SHORT, Type.LONG, Type.IFD, Type.LONG8, Type.IFD8, 6, 8, 9, 17)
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


@dataclass(frozen=True, slots=True)
class Tag:
    code: int
    type: int
    value: bytes = b""
    position: int = 0
    """If not 0, the value must stand at this offset, because offsets may lead into it."""
    links: tuple[int, ...] = ()
    """For a tag that points to directories: their places in the list, relative to the tag's own."""


@dataclass(frozen=True, slots=True)
class Packing:
    """How a directory lays out its samples."""

    bits: int
    planar: bool = False
    tile_height: int = 0
    tile_width: int = 0
    """The width of a tile, or 0 for strips."""
    pages: int = 1
    """The number of pages, which is more than 1 for an ImageJ stack whose planes follow the first without
    directories."""


@dataclass(frozen=True, slots=True)
class Directory:
    order: str
    """The byte order: "<" or ">"."""
    tags: tuple[Tag, ...] = ()
    next: int = 0
    """The following directory, counted from this one; 0 if there is none."""
    packing: Packing | None = None
    """How the samples are stored, or None where there are none, as in an EXIF directory."""

    def find(self, code: int) -> Tag | None:
        return next((tag for tag in self.tags if tag.code == code), None)

    def raw(self, code: int) -> bytes:
        tag = self.find(code)
        return tag.value if tag else b""

    def integers(self, code: int) -> tuple[int, ...]:
        """Return a tag's values, or none if it is absent or holds no whole numbers."""
        tag = self.find(code)
        return unpack_values(self.order, tag) if tag and tag.type in _WHOLE_NUMBERS else ()

    def integer(self, code: int, default: int) -> int:
        return (self.integers(code) or (default,))[0]

    def reals(self, code: int) -> tuple[float, ...]:
        tag = self.find(code)
        values = unpack_values(self.order, tag) if tag else ()
        if tag and len(TYPE_FORMATS[tag.type]) == 2:
            return tuple(a / b if b else 0.0 for a, b in zip(values[::2], values[1::2], strict=True))
        return values

    def without(self, codes: Iterable[int]) -> "Directory":
        dropped = frozenset(codes)
        return replace(self, tags=tuple(tag for tag in self.tags if tag.code not in dropped))

    def with_tags(self, *tags: Tag) -> "Directory":
        """Add tags, in place of any with the same codes."""
        return replace(self, tags=self.without(tag.code for tag in tags).tags + tags)

    def with_values(self, code: int, type: int, values: Sequence[float]) -> "Directory":
        return self.with_tags(make_tag(self.order, code, type, values))


@dataclass(frozen=True)
class Tiff:
    big: bool
    directories: Sequence[Directory]
    """The file's header points to the first. Pages are in the order of this list."""
    strays: Sequence[tuple[int, bytes]] = ()
    """Offset and content of bytes that no known tag accounts for, but a private one may point to."""
    ends_with_stray: bool = False

    @property
    def order(self) -> str:
        return self.directories[0].order


def unpack_values(order: str, tag: Tag) -> tuple[int, ...]:
    """Decode a tag's values. A rational gives two numbers."""
    format = TYPE_FORMATS[tag.type]
    return struct.unpack(
        f"{order}{len(tag.value) // TYPE_SIZES[tag.type] * len(format)}{format[0]}", tag.value
    )


def make_tag(order: str, code: int, type: int, values: Sequence[float]) -> Tag:
    return Tag(code, type, struct.pack(f"{order}{len(values)}{TYPE_FORMATS[type][0]}", *values))


def field_formats(big: bool) -> tuple[str, str]:
    """Return the ``struct`` codes of a directory's number of tags and of an offset, in TIFF or BigTIFF."""
    return ("Q", "Q") if big else ("H", "I")


def branch(directories: Sequence[Directory], index: int, root: Directory) -> list[Directory]:
    """Copy one directory and all that its tags point to into a list of their own.

    ``root`` takes the place of the directory at ``index``.
    """
    places = {index: 0}
    queue = [index]
    result = []
    for old in queue:
        directory = root if old == index else directories[old]
        tags = []
        for tag in directory.tags:
            for link in tag.links:
                if old + link not in places:
                    places[old + link] = len(queue)
                    queue.append(old + link)
            tags.append(replace(tag, links=tuple(places[old + link] - places[old] for link in tag.links)))
        result.append(Directory(directory.order, tuple(tags)))
    return result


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
