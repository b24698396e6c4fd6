"""Telling from a file's own structure that it is cut short, for formats whose samples we may never read."""

import bz2
import gzip
import io
import lzma
import re
import struct
import zlib
from collections.abc import Callable
from typing import BinaryIO

from mdcw_archive.extent import CHUNK, Extent, Store

_HEAD_BYTES = 132
_ZIP_END_BYTES = 22 + 0xFFFF
"""A ZIP's last record, with the longest comment."""
_UNDEFINED_LENGTH = 0xFFFFFFFF
_DICOM_PIXELS = re.compile(rb"\xe0\x7f\x10\0O[BW]\0\0")
_DICOM_ITEMS_END = b"\xfe\xff\xdd\xe0"
_JPEG_SCAN, _JPEG_END = 0xDA, b"\xff\xd9"
_FITS_BLOCK = 2880
_TIFF_EXTENTS = ((273, 279), (324, 325))
"""The tags of the offsets and lengths of strips, and of tiles."""
_TIFF_SUBDIRECTORIES = 330
_TIFF_POINTERS = (*_TIFF_EXTENTS[0], *_TIFF_EXTENTS[1], _TIFF_SUBDIRECTORIES)
_TIFF_INTEGERS = {3: "H", 4: "I", 13: "I", 16: "Q", 18: "Q"}


def _find(file: Extent, pattern: re.Pattern[bytes], start: int) -> int | None:
    """Return where the first match of a short pattern ends."""
    for offset in range(start, len(file), CHUNK):
        if match := pattern.search(file.read(offset, CHUNK + 16)):
            return offset + match.end()
    return None


def _ends_with(mark: bytes, within: int) -> Callable[[Extent], bool]:
    return lambda file: mark in file.read(max(len(file) - within, 0), within)


def _jpeg_is_whole(file: Extent) -> bool:
    """Look for the end mark after the first scan, as one before it is a thumbnail's."""
    offset = 2
    while (head := file.read(offset, 4))[0] == 0xFF and head[1] != _JPEG_SCAN:
        offset += 1 if head[1] == 0xFF else 2 + struct.unpack(">2xH", head)[0]
    return _find(file, re.compile(_JPEG_END), offset) is not None


def _boxes_are_whole(file: Extent) -> bool:
    offset = 0
    while offset < len(file):
        size, kind = struct.unpack(">I4s", file.read(offset, 8))
        if size == 0:  # it runs to the end of the file
            return kind != b"jp2c" or file.read(len(file) - 2, 2) == _JPEG_END
        offset += max(struct.unpack(">Q", file.read(offset + 8, 8))[0] if size == 1 else size, 8)
    return offset == len(file)


def _dicom_is_whole(file: Extent) -> bool:
    """Follow each element of pixel data to its end. An icon has one too."""
    offset = 0
    while (start := _find(file, _DICOM_PIXELS, offset)) is not None:
        (length,), offset = struct.unpack("<I", file.read(start, 4)), start + 4
        tag = None
        while length == _UNDEFINED_LENGTH and tag != _DICOM_ITEMS_END:
            tag, size = struct.unpack("<4sI", file.read(offset, 8))
            offset += 8 + size
        offset += 0 if tag else length
    return offset <= len(file)


def _tiff_is_whole(file: Extent) -> bool:
    """Check that each directory, and each strip or tile that it lists, lies within the file."""
    order = "<" if file.read(0, 2) == b"II" else ">"
    count, word = ("Q", "Q") if b"+" in file.read(2, 2) else ("H", "I")
    entry, width = struct.Struct(f"{order}HH{word}{word}"), struct.calcsize(word)

    def numbers(kind: str, offset: int, many: int = 1) -> tuple[int, ...]:
        data = file.read(offset, many * struct.calcsize(kind))
        return struct.unpack(f"{order}{many}{kind}", data)

    pending, seen = list(numbers(word, width)), {0}
    while pending:
        if (offset := pending.pop()) in seen:
            continue
        seen.add(offset)
        first, tags = offset + struct.calcsize(count), {}
        end = first + numbers(count, offset)[0] * entry.size
        for place in range(first, end, entry.size):
            tag, kind, many, value = entry.unpack(file.read(place, entry.size))
            if tag in _TIFF_POINTERS and (code := _TIFF_INTEGERS.get(kind)):
                is_inline = many * struct.calcsize(code) <= width
                tags[tag] = numbers(code, place + entry.size - width if is_inline else value, many)
        for offsets, lengths in _TIFF_EXTENTS:
            ends = map(sum, zip(tags.get(offsets, ()), tags.get(lengths, ()), strict=False))
            if max(ends, default=0) > len(file):
                return False
        pending += [*numbers(word, end), *tags.get(_TIFF_SUBDIRECTORIES, ())]
    return True


def _hdf5_is_whole(file: Extent) -> bool:
    """Tell whether an HDF5 file is as long as it should be.

    The superblock gives the file's length, as the third of its addresses.
    """
    version = file.read(8, 1)[0]
    width, start = (file.read(13, 1)[0], 24 + 4 * version) if version < 2 else (file.read(9, 1)[0], 12)
    return int.from_bytes(file.read(start + 2 * width, width), "little") <= len(file)


_IS_WHOLE: dict[bytes, Callable[[Extent], bool]] = {
    rb".{128}DICM": _dicom_is_whole,
    rb"II[*+]\0|MM\0[*+]": _tiff_is_whole,
    rb"\xff\xd8\xff": _jpeg_is_whole,
    rb"\xff\x4f\xff\x51": _ends_with(_JPEG_END, 4),
    rb".{4}ftyp|\0\0\0\x0c(?:jP  |JXL )": _boxes_are_whole,
    rb"RIFF": lambda file: 8 + struct.unpack("<I", file.read(4, 4))[0] <= len(file),
    rb"GIF8[79]a": _ends_with(b"\0;", 4),
    rb"\x89PNG": _ends_with(b"IEND\xaeB`\x82", CHUNK),
    rb"%PDF-": _ends_with(b"%%EOF", 1024),
    rb"PK\x03\x04": _ends_with(b"PK\x05\x06", _ZIP_END_BYTES),
    rb"\x89HDF\r\n\x1a\n": _hdf5_is_whole,
    rb"SIMPLE  =": lambda file: len(file) % _FITS_BLOCK == 0,
}
"""A test for each signature. One that runs off the end of a file may raise instead."""
_EXPANDERS: dict[bytes, Callable[[BinaryIO], io.BufferedIOBase]] = {
    b"\x1f\x8b\x08": lambda file: gzip.GzipFile(fileobj=file, mode="rb"),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ\0": lzma.LZMAFile,
}


def is_cut_short(file: BinaryIO) -> bool:
    """Whether a seekable file is of a known format, and ends before its own structure says that it should."""
    whole = Store(file).whole()
    head = whole.read(0, _HEAD_BYTES)
    try:
        for signature, is_whole in _IS_WHOLE.items():
            if re.match(signature, head, re.DOTALL):
                return not is_whole(whole)
        for expander in (_EXPANDERS[start] for start in _EXPANDERS if head.startswith(start)):
            file.seek(0)
            expander(file).seek(0, io.SEEK_END)
    except (EOFError, IndexError, struct.error):
        return True
    except (OSError, lzma.LZMAError, zlib.error):
        pass  # It is damaged, or only starts as a compressed file does.
    return False
