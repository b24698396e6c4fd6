"""Laying out a TIFF file or an EXIF block: its samples, tag values and directories."""

import io
import struct
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

from mdcw_archive.sources.tiff.codes import Type
from mdcw_archive.sources.tiff.model import (
    TYPE_SIZES,
    Directory,
    Tag,
    Tiff,
    field_formats,
    fixed_parts,
    make_tag,
)


class Assembly:
    """A TIFF file that is being written from the front, around the parts that must keep their offsets."""

    def __init__(self, file: BinaryIO, tiff: Tiff) -> None:
        self._file = file
        self._tiff = tiff
        self._count, self._offset = (struct.Struct(tiff.order + each) for each in field_formats(tiff.big))
        self._header_size = self._end = 2 * self._offset.size
        self._fixed: deque[tuple[int, int]] = deque()
        self.displaced = False
        """Whether a part had to give way to a header that has grown to BigTIFF's."""
        parts = sorted(fixed_parts(tiff))
        for offset, content in parts:
            if offset >= self._header_size:
                self.put(offset, content)
                self._fixed.append((offset, offset + len(content)))
        for offset, content in parts:
            if offset < self._header_size:
                self.displaced = True
                self.append(content)

    @property
    def offset_type(self) -> Type:
        return Type.LONG8 if self._tiff.big else Type.LONG

    def reserve(self, size: int) -> int:
        """Set aside ``size`` bytes, and return their offset, which is even."""
        start = self._end + self._end % 2
        while self._fixed and self._fixed[0][0] < start + size:
            stop = self._fixed.popleft()[1]
            start = max(start, stop + stop % 2)
        self._end = start + size
        return start

    def put(self, offset: int, content: bytes) -> None:
        if self._file.tell() != offset:
            self._file.seek(offset)
        self._file.write(content)

    def append(self, content: bytes) -> int:
        offset = self.reserve(len(content))
        self.put(offset, content)
        return offset

    def finish(self, directories: Sequence[Directory]) -> None:
        """Write the directories and the header."""
        entry = 4 + 2 * self._offset.size
        sizes = (self._count.size + entry * len(each.tags) + self._offset.size for each in directories)
        offsets = [self.reserve(size) for size in sizes]
        for index, directory in enumerate(directories):
            table = [self._count.pack(len(directory.tags))]
            for tag in sorted(directory.tags, key=lambda tag: tag.code):
                targets = [offsets[index + link] for link in tag.links]
                table.append(self._entry(self._pointer(tag, targets) if targets else tag))
            table.append(self._offset.pack(offsets[index + directory.next] if directory.next else 0))
            self.put(offsets[index], b"".join(table))
        order = self._tiff.order
        version = struct.pack(order + "HHH", 43, 8, 0) if self._tiff.big else struct.pack(order + "H", 42)
        self.put(0, (b"II" if order == "<" else b"MM") + version + self._offset.pack(offsets[0]))
        size = self._file.seek(0, io.SEEK_END)
        if self._tiff.ends_with_stray:
            # A trailer may be found by its offset or from the end of the file, so it stands in both places.
            offset, content = self._tiff.strays[-1]
            if size > offset + len(content):
                self._file.write(content)

    def _pointer(self, tag: Tag, targets: list[int]) -> Tag:
        type = self.offset_type
        if tag.type in (Type.IFD, Type.IFD8):
            type = Type.IFD8 if self._tiff.big else Type.IFD
        return make_tag(self._tiff.order, tag.code, type, targets)

    def _entry(self, tag: Tag) -> bytes:
        if len(tag.value) <= self._offset.size:
            field = tag.value.ljust(self._offset.size, b"\0")
        else:
            field = self._offset.pack(
                tag.position if tag.position >= self._header_size else self.append(tag.value)
            )
        count = self._offset.pack(len(tag.value) // TYPE_SIZES[tag.type])
        return struct.pack(self._tiff.order + "HH", tag.code, tag.type) + count + field


def to_bytes(tiff: Tiff) -> bytes:
    """Return a small TIFF file or EXIF block as bytes. Any samples must lie in its strays."""
    file = io.BytesIO()
    Assembly(file, replace(tiff, ends_with_stray=False)).finish(tiff.directories)
    return file.getvalue()
