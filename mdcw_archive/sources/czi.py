"""Zeiss CZI files. Each uncompressed subblock is a page, in the order of the file."""

import html
import itertools
import math
import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.limits import MAX_PAGES
from mdcw_archive.picture import Page
from mdcw_archive.sources.facts import Facts, iso_date, real, spacing_of, text
from mdcw_archive.sources.measurement import Frames, colour_of, image_of
from mdcw_archive.sources.source import NativeArray, NotCodable, SourceFile, SourceImage

_SEGMENT_HEADER = 32
_POSITIONS = struct.Struct("<84xqq")
"""The offsets of the directory and of the XML metadata."""
_XML_START, _MAX_XML = 288, 1 << 24
_DIRECTORY = struct.Struct("<16s16xi124x")
"""The segment's name, and its number of entries."""
_ENTRY = struct.Struct("<2siq4xi6xI")
"""The schema, the pixel type, the subblock's offset, its compression, and its number of dimensions."""
_DIMENSION = struct.Struct("<4sii4xi")
"""The name, the start, the size, and the size as stored, which is less in a pyramid."""
_SUBBLOCK = struct.Struct("<16s16xI4xQ")
"""The segment's name, and the lengths of its metadata and its samples."""
_SHORTEST_SUBBLOCK_HEADER = 256
_TYPES = {
    0: ("uint8", 1), 1: ("uint16", 1), 2: ("float32", 1), 3: ("uint8", 3), 4: ("uint16", 3),
    8: ("float32", 3), 9: ("uint8", 4), 10: ("float32", 2), 12: ("int32", 1), 13: ("float64", 1),
}  # fmt: skip
_AXES = {"B": "Q", "V": "Q", "I": "Q", "H": "Q", "R": "Q", "S": "P", "T": "T", "C": "C", "Z": "Z", "M": "M"}
"""Our letter for each dimension, in the order of Zeiss's readers. P is a scene, and M a tile of a mosaic."""


@dataclass(frozen=True)
class _Subblock:
    frames: Frames
    place: dict[str, int]
    """Its index along each dimension."""
    is_reduced: bool


def read(source: SourceFile) -> SourceImage:
    """Find the subblocks. Those in JPEG XR or Zstandard stay in the skeleton."""
    found = list(_subblocks(source))
    blocks = sorted(filter(None, found), key=lambda block: (block.is_reduced, block.frames.offset))
    if not blocks and found:
        raise NotCodable("already compressed")
    full = [block for block in blocks if not block.is_reduced]
    colour = colour_of(blocks[0].frames.page) if blocks else "grey"
    arrays = [_native_array(full)] if full else []
    return image_of(
        "czi",
        source,
        [block.frames for block in blocks],
        colour=colour,
        arrays=arrays,
        facts=_facts(source, arrays),
    )


def _subblocks(source: SourceFile) -> Iterator[_Subblock | None]:
    """Yield each subblock that the directory lists, or None for one that is not coded."""
    offset, _ = _POSITIONS.unpack(source.read(0, _POSITIONS.size))
    name, count = _DIRECTORY.unpack(source.read(offset, _DIRECTORY.size))
    if not name.startswith(b"ZISRAWDIRECTORY") or count > MAX_PAGES:
        raise UnreadableImageError("the CZI directory is missing or too long")
    offset += _DIRECTORY.size
    for _ in range(count):
        schema, pixel_type, position, compression, rank = _ENTRY.unpack(source.read(offset, _ENTRY.size))
        if schema != b"DV":
            raise NotCodable("unusual kind of CZI")
        entries = source.carry(offset + _ENTRY.size, offset + _ENTRY.size + rank * _DIMENSION.size)
        offset += _ENTRY.size + len(entries)
        is_coded = not compression and pixel_type in _TYPES
        yield _subblock(source, position, pixel_type, entries) if is_coded else None


def _subblock(source: SourceFile, position: int, pixel_type: int, entries: bytes) -> _Subblock:
    dimensions = {key.rstrip(b"\0").decode(): sizes for key, *sizes in _DIMENSION.iter_unpack(entries)}
    (_, full_height, height), (_, full_width, width) = dimensions.pop("Y"), dimensions.pop("X")
    name, metadata, length = _SUBBLOCK.unpack(source.read(position, _SUBBLOCK.size))
    header = max(_SUBBLOCK.size - _SEGMENT_HEADER + _ENTRY.size + len(entries), _SHORTEST_SUBBLOCK_HEADER)
    dtype, channels = _TYPES[pixel_type]
    frames = Frames(
        offset=position + _SEGMENT_HEADER + header + metadata,
        count=math.prod(size for key, (_, size, _) in dimensions.items() if key != "M"),
        page=Page(height or full_height, width or full_width, channels, dtype),
        big_endian=False,
        bgr=channels >= 3,
    )
    if not name.startswith(b"ZISRAWSUBBLOCK") or length < frames.size:
        raise UnreadableImageError("a CZI subblock does not hold its samples")
    place = {key: start for key, (start, _, _) in dimensions.items()}
    return _Subblock(frames, place, (frames.page.height, frames.page.width) != (full_height, full_width))


def _native_array(blocks: Sequence[_Subblock]) -> NativeArray:
    """Give the pages their dimensions if they fill a grid in a regular order, and else one plain axis."""
    page, count = blocks[0].frames.page, sum(block.frames.count for block in blocks)
    indices = {key: [block.place.get(key, 0) for block in blocks] for key in _AXES}
    values = {key: sorted(set(each)) for key, each in indices.items() if len(set(each)) > 1}
    slowest_first = sorted(values, key=lambda key: len(list(itertools.groupby(indices[key]))))
    grid = itertools.product(*(values[key] for key in slowest_first))
    places = zip(*(indices[key] for key in slowest_first), strict=True)
    lengths = [(_AXES[key], len(each)) for key, each in values.items()]
    order = [list(values).index(key) for key in slowest_first]
    is_full = math.prod(map(len, values.values())) == count == len(blocks)
    if not (is_full and all(map(tuple.__eq__, grid, places))):
        lengths, order = [("I", count)], [0]
    lengths += [("Y", page.height), ("X", page.width), *[("S", page.channels)] * (page.channels > 2)]
    return NativeArray(
        shape=tuple(length for _, length in lengths),
        axes="".join(letter for letter, _ in lengths),
        order=(*order, *range(len(order), len(lengths))),
        element="complex" if page.channels == 2 else "",
    )


def _facts(source: SourceFile, arrays: Sequence[NativeArray]) -> Facts:
    """Search the XML for the facts. Its distances are in metres, and ours in micrometres."""
    _, offset = _POSITIONS.unpack(source.read(0, _POSITIONS.size))
    if not 0 < offset < source.size - _XML_START:
        return Facts()
    length = int.from_bytes(source.read(offset + _SEGMENT_HEADER, 4), "little")
    xml = source.peek(offset + _XML_START, min(length, _MAX_XML)).decode(errors="replace")

    def value(before: str) -> str | None:
        found = re.search(before + r'([^<"]*)', xml)
        return html.unescape(found[1]) if found else None

    axes = "ZYX" if arrays and "Z" in arrays[0].axes else "YX"
    metres = (real(value(rf'<Distance Id="{axis}">\s*<Value>')) or 0 for axis in axes)
    return Facts(
        date=iso_date(value("<AcquisitionDateAndTime>"), value("<CreationDate>")),
        device=text(value(r'<Microscope Id="[^"]*" Name="')),
        description=text(value("<Title>")),
        spacing=spacing_of(1e6 * each for each in metres),
    )
