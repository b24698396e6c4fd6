"""A TIFF file apart from its samples. Values stay raw bytes, in the file's byte order."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from mdcw_archive.sources.tiff.codes import TYPE_FORMATS, Type

TYPE_SIZES = {type: struct.calcsize("<" + format) for type, format in TYPE_FORMATS.items()}
_WHOLE_NUMBERS = (Type.BYTE, Type.SHORT, Type.LONG, Type.IFD, Type.LONG8, Type.IFD8, 6, 8, 9, 17)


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
