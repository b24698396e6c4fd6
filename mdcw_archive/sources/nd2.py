"""Nikon ND2 files of versions 2 and 3. Each frame is a page, whose channels are interleaved."""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.extent import Piece
from mdcw_archive.limits import MAX_METADATA
from mdcw_archive.picture import Page
from mdcw_archive.sources.description import Colour
from mdcw_archive.sources.facts import Facts, real, spacing_of
from mdcw_archive.sources.measurement import Frames, check_limits, image_of
from mdcw_archive.sources.replay.embedded import EmbeddedStream
from mdcw_archive.sources.source import NativeArray, NotCodable, SourceFile, SourceImage
from mdcw_archive.sources.wrapping import Locate, with_streams_expanded

_CHUNK, _CHUNK_MAGIC = struct.Struct("<IIQ"), 0x0ABECEDA
"""A chunk starts with the magic number, and the lengths of its name and its data."""
_MAP_ENTRY = re.compile(rb"([^!]*!)(.{8}).{8}", re.DOTALL)
_FRAME_NAME = re.compile(rb"ImageDataSeq\|(\d{1,9})!")
_TIME_STAMP = 8
_JULIAN_DAY_OF_1970 = 2440587.5
_XML_NUMBER = re.compile(rb'<(\w+) runtype="\w+" value="(\d{1,18})"')
_NUMBERS = {1: "<B", 2: "<i", 3: "<I", 4: "<q", 5: "<Q", 6: "<d", 7: "<Q"}
_TEXT, _BYTES, _LEVEL, _COMPRESSED = 8, 9, 11, 76
_WIDE_TEXT = re.compile(rb"(?:..)*?\0\0", re.DOTALL)
_ZLIB, _LOSSY, _UNCOMPRESSED = range(3)
_TYPES = {8: "uint8", 16: "uint16", 32: "float32"}
_LOOPS = {1: "T", 2: "P", 4: "Z", 8: "T"}
"""The axis of each type of loop in an experiment. P is a position of the stage."""

Variant = dict[str, Any]
"""Nikon's tree of named values. Items without a name are keyed by their number."""


def read(source: SourceFile) -> SourceImage:
    """Find the frames by the map of chunks at the end of the file."""
    offsets = _chunk_map(source)
    if b"ImageAttributesLV!" in offsets:
        attributes = _variant(_content(source, offsets[b"ImageAttributesLV!"]))["SLxImageAttributes"]
    else:
        numbers = _XML_NUMBER.findall(_content(source, offsets[b"ImageAttributes!"]))
        attributes = {key.decode(): int(value) for key, value in numbers}
    frame, compression = _frame(attributes), attributes.get("eCompression", _UNCOMPRESSED)
    if compression == _LOSSY:
        raise NotCodable("already compressed")
    numbered = sorted(
        (int(name[1]), at) for key, at in offsets.items() if (name := _FRAME_NAME.fullmatch(key))
    )
    chunks = [_chunk(source, offset) for _, offset in numbered]
    pieces = [(start + _TIME_STAMP, length - _TIME_STAMP) for start, length in chunks]
    check_limits(source, [frame] * len(pieces))
    if min(length for _, length in pieces) < (1 if compression == _ZLIB else frame.size):
        raise UnreadableImageError("an ND2 chunk does not hold its frame")
    picture = _optional(source, offsets, b"ImageMetadataSeqLV|0!").get("SLxPictureMetadata", {})
    experiment = _optional(source, offsets, b"ImageMetadataLV!").get("SLxExperiment", {})
    arrays = [_native_array(experiment, picture, frame.page, len(pieces))]
    colour: Colour = "rgb" if frame.page.channels == 3 and arrays[0].axes.endswith("S") else "grey"

    def opened(inner: SourceFile, locate: Locate) -> SourceImage:
        frames = [replace(frame, offset=locate(start)) for start, _ in pieces]
        return image_of("nd2", inner, frames, colour=colour, arrays=arrays, facts=_facts(picture))

    compressed = pieces if compression == _ZLIB else []
    streams = [
        EmbeddedStream(pieces=[each], compressor="zlib", plain_length=frame.size) for each in compressed
    ]
    return with_streams_expanded(source, streams, opened)


def _chunk(source: SourceFile, offset: int) -> Piece:
    """Locate the data of the chunk at an offset."""
    magic, name_length, length = _CHUNK.unpack(source.read(offset, _CHUNK.size))
    if magic != _CHUNK_MAGIC:
        raise UnreadableImageError(f"no ND2 chunk starts at byte {offset:,}")
    source.require(offset + _CHUNK.size + name_length + length)
    return offset + _CHUNK.size + name_length, length


def _content(source: SourceFile, offset: int) -> bytes:
    start, length = _chunk(source, offset)
    return source.carry(start, start + length)


def _chunk_map(source: SourceFile) -> dict[bytes, int]:
    """Return the offset of each chunk by its name. The last eight bytes of the file lead to the map."""
    table = _content(source, int.from_bytes(source.read(source.size - 8, 8), "little"))
    offsets, at = {}, 0
    while entry := _MAP_ENTRY.match(table, at):
        offsets[entry[1]], at = int.from_bytes(entry[2], "little"), entry.end()
    return offsets


def _frame(attributes: Variant) -> Frames:
    """Describe one frame, whose rows may be padded."""
    height, width, channels, bits = (
        int(attributes[key]) for key in ("uiHeight", "uiWidth", "uiComp", "uiBpcInMemory")
    )
    page = Page(height, width, channels, _TYPES.get(bits, ""))
    for align in (1, 4, 8) if page.dtype else ():
        frame = Frames(offset=0, count=1, page=page, big_endian=False, align=align)
        if frame.size == height * attributes["uiWidthBytes"]:
            return frame
    raise NotCodable("unusual kind of ND2")


def _variant(data: bytes) -> Variant:
    """Parse Nikon's binary tree of values, as far as its numbers and bytes."""
    if data[0] == _COMPRESSED:
        data = zlib.decompressobj().decompress(data[12:], MAX_METADATA)
    values: Variant = {}
    at = 0
    while at + 2 <= len(data) and (kind := data[at]):
        start, at = at, at + 2 + 2 * data[at + 1]
        name = data[start + 2 : at].decode("utf-16-le", "replace").rstrip("\0") or str(len(values))
        if kind in _NUMBERS:
            (values[name],) = struct.unpack_from(_NUMBERS[kind], data, at)
            at += struct.calcsize(_NUMBERS[kind])
        elif kind == _BYTES:
            (length,) = struct.unpack_from("<Q", data, at)
            values[name], at = data[at + 8 : at + 8 + length], at + 8 + length
        elif kind == _LEVEL:
            count, length = struct.unpack_from("<IQ", data, at)
            values[name] = _variant(data[at + 12 : start + length]) if count else {}
            at = max(start + length, at) + 8 * count  # An index of its items follows it.
        elif kind == _TEXT and (text := _WIDE_TEXT.match(data, at)):
            at = text.end()
        else:
            break
    return values


def _optional(source: SourceFile, offsets: dict[bytes, int], name: bytes) -> Variant:
    """Parse a chunk that the frames can do without. It is empty if it is missing or malformed."""
    with suppress(LookupError, struct.error, zlib.error):
        return _variant(_content(source, offsets[name]))
    return {}


def _facts(picture: Variant) -> Facts:
    """Read the facts of the first frame. Its time is a Julian day, and its spacing is in micrometres."""
    days = (real(picture.get("dTimeAbsolute")) or 0) - _JULIAN_DAY_OF_1970
    taken = datetime.fromtimestamp(round(days * 86400), UTC).isoformat() if 0 < days < 1e5 else None
    return Facts(date=taken, spacing=spacing_of([picture.get("dCalibration")] * 2))


def _loops(experiment: Variant) -> Iterator[tuple[str, int]]:
    """Yield the axis and the length of each loop of an experiment, from the outermost."""
    kind, settings = experiment["eType"], experiment["uLoopPars"]
    count = settings.get("uiCount", 0)
    if "pPeriod" in settings:
        periods = zip(settings["pPeriod"].values(), settings["pPeriodValid"], strict=False)
        count = sum(period["uiCount"] for period, is_valid in periods if is_valid)
    elif _LOOPS.get(kind) == "P" and experiment.get("pItemValid"):
        count = sum(map(bool, experiment["pItemValid"]))
    if kind in _LOOPS and count > 1:
        yield _LOOPS[kind], count
    for inner in list(experiment.get("ppNextLevelEx", {}).values())[:1]:
        yield from _loops(inner)


def _native_array(experiment: Variant, picture: Variant, page: Page, count: int) -> NativeArray:
    """Describe the array as the nd2 package gives it. Unfinished loops become one plain axis."""
    lengths: list[tuple[str, int]] = []
    with suppress(LookupError, TypeError, AttributeError):
        lengths = list(_loops(experiment))
    if math.prod(length for _, length in lengths) != count:
        lengths = [("I", count)]
    is_colour_camera = 3 * picture.get("sPicturePlanes", {}).get("uiCount", 0) == page.channels
    outer, colours = len(lengths), 3 if is_colour_camera else 1
    lengths += [("C", page.channels // colours)] * (page.channels > colours)
    rows = len(lengths)
    lengths += [("Y", page.height), ("X", page.width), *[("S", colours)] * (colours > 1)]
    return NativeArray(
        shape=tuple(length for _, length in lengths),
        axes="".join(letter for letter, _ in lengths),
        order=(*range(outer), rows, rows + 1, *range(outer, rows), *range(rows + 2, len(lengths))),
    )
