"""Read the directories of a TIFF file or an EXIF block, and find the bytes that they leave out."""

import struct
from collections.abc import Iterable
from dataclasses import replace

from mdcw_archive.errors import LimitError, UnreadableImageError
from mdcw_archive.limits import MAX_PAGES, check_metadata
from mdcw_archive.sources.samples import CHUNK_BYTES
from mdcw_archive.sources.source import NotCodable, SourceFile
from mdcw_archive.sources.tiff.codes import FIRST_PRIVATE, Code, Type
from mdcw_archive.sources.tiff.model import TYPE_SIZES, Directory, Tag, Tiff, field_formats, unpack_values

STRAY_DATA = "much data outside the TIFF structure"
_POINTERS = (Code.SUB_IFDS, Code.EXIF, Code.GPS, Code.INTEROPERABILITY, Code.GLOBAL_PARAMETERS)
_HOLD_OFFSETS = (Code.MAKER_NOTE, Code.DNG_PRIVATE)
_MAX_DIRECTORIES = 4 * MAX_PAGES
_ALIGNMENT = 4
"""A gap of fewer bytes than this between two parts of a file is padding, whatever it holds."""

Span = tuple[int, int]
"""The start and the end of a range of bytes."""


class Walk:
    """Reads every directory of a TIFF file: the main chain first, and then those that tags point to."""

    def __init__(self, source: SourceFile) -> None:
        self._source = source
        head = source.read(0, 8)
        self._order = "<" if head.startswith(b"II") else ">"
        self._big = b"+" in head[2:4]
        count, offset = field_formats(self._big)
        self._count = struct.Struct(self._order + count)
        self._offset = struct.Struct(self._order + offset)
        self._entry = struct.Struct(f"{self._order}HH{offset}{self._offset.size}s")
        self._bytes = 0
        self._indices: dict[int, int] = {}
        self._queue: list[tuple[int, bool]] = []
        self._unread: list[Span] = []
        self.covered: list[Span] = [(0, 2 * self._offset.size)]
        self.directories: list[Directory] = []

        main = []
        position = self._read_offset(self._offset.size)
        while position:
            if position in self._indices:
                raise UnreadableImageError("the chain of TIFF directories loops")
            self._index(position, chained=True)
            tags, position = self._read(position, chained=True)
            main.append((tags, position))
        if not main:
            raise UnreadableImageError("there is no TIFF directory")
        for index, (position, chained) in enumerate(self._queue):
            tags, following = main[index] if index < len(main) else self._read(position, chained=chained)
            step = self._index(following, chained=True) - index if following else 0
            linked = tuple(self._link(tag, index) for tag in tags)
            self.directories.append(Directory(self._order, linked, step))

    def position(self, index: int) -> int:
        """Return the offset of a directory."""
        return self._queue[index][0]

    def _index(self, position: int, *, chained: bool) -> int:
        if position not in self._indices:
            if len(self._queue) >= _MAX_DIRECTORIES:
                raise LimitError(f"more TIFF directories than the limit of {_MAX_DIRECTORIES:,}")
            self._indices[position] = len(self._queue)
            self._queue.append((position, chained))
        return self._indices[position]

    def _read_offset(self, position: int) -> int:
        return int(self._offset.unpack(self._take(position, self._offset.size))[0])

    def _take(self, position: int, size: int) -> bytes:
        self._source.require(position + size)
        self._bytes += size
        check_metadata(self._bytes)
        self.covered.append((position, position + size))
        return self._source.read(position, size)

    def _read(self, position: int, *, chained: bool) -> tuple[list[Tag], int]:
        """Read one directory's tags, and the offset of the next. Outside a chain that field is often junk."""
        (count,) = self._count.unpack(self._take(position, self._count.size))
        entries = self._take(position + self._count.size, count * self._entry.size)
        tags = []
        for code, type, values, field in self._entry.iter_unpack(entries):
            if type not in TYPE_SIZES:
                raise NotCodable("unknown type of TIFF tag")
            size = values * TYPE_SIZES[type]
            if size <= len(field):
                tags.append(Tag(code, type, field[:size]))
            else:
                (offset,) = self._offset.unpack(field)
                tags.append(Tag(code, type, self._take(offset, size), offset))
        end = position + self._count.size + len(entries)
        if not chained:
            self._unread.append((end, end + self._offset.size))
        return tags, self._read_offset(end) if chained else 0

    def _link(self, tag: Tag, index: int) -> Tag:
        if tag.type in (Type.IFD, Type.IFD8) or (
            tag.code in _POINTERS and tag.type in (Type.LONG, Type.LONG8)
        ):
            offsets = filter(None, unpack_values(self._order, tag))
            if links := tuple(
                self._index(each, chained=tag.code == Code.SUB_IFDS) - index for each in offsets
            ):
                return Tag(tag.code, tag.type, links=links)
        return tag

    def finish(self, directories: Iterable[Directory], samples: Iterable[Span], max_stray: int) -> Tiff:
        """Make the model of the file, with the stray bytes that are neither tags nor samples.

        Only the tags that such bytes or offsets may depend on keep their positions.
        """
        strays = []
        end = 0
        for start, stop in [
            *sorted([*self.covered, *self._unread, *samples]),
            (self._source.size, self._source.size),
        ]:
            is_padding = start - end < _ALIGNMENT and start < self._source.size
            if not is_padding and not self._is_blank(end, start):
                max_stray -= start - end
                if max_stray < 0:
                    raise NotCodable(STRAY_DATA)
                strays.append((end, self._source.carry(end, start)))
            end = max(end, stop)

        def settle(tag: Tag) -> Tag:
            # With stray bytes about, a private value may well go on beyond its stated length.
            pinned = tag.code in _HOLD_OFFSETS or (strays and tag.code >= FIRST_PRIVATE)
            return replace(tag, position=0) if tag.position and not pinned else tag

        settled = [replace(each, tags=tuple(map(settle, each.tags))) for each in directories]
        at_end = any(offset + len(content) == self._source.size for offset, content in strays)
        return Tiff(self._big, settled, strays, at_end)

    def _is_blank(self, start: int, stop: int) -> bool:
        offsets = range(start, stop, CHUNK_BYTES)
        return not any(self._source.read(at, min(CHUNK_BYTES, stop - at)).strip(b"\0") for at in offsets)
