"""Gatan DigitalMicrograph files, DM3 and DM4: a tree of tags, among which lie the images' samples."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.sources.facts import Facts, text
from mdcw_archive.sources.measurement import Frames, frames_of, image_of, split_axes, unnamed_axes
from mdcw_archive.sources.source import NativeArray, SourceFile, SourceImage

_GROUP, _VALUE = 20, 21
_STRUCT, _STRING, _ARRAY = 15, 18, 20
_NUMBER_BYTES = {2: 2, 3: 4, 4: 2, 5: 4, 6: 4, 7: 8, 8: 1, 9: 1, 10: 1, 11: 8, 12: 8}
_TYPES = {
    1: "<i2", 2: "<f4", 3: "<c8", 6: "u1", 7: "<i4", 9: "i1", 10: "<u2", 11: "<u4", 12: "<f8", 13: "<c16",
    14: "u1", 39: "<i8", 40: "<u8",
}  # fmt: skip
"""The sample type of each DataType. The thumbnail, whose type is RGBA, stays in the skeleton."""
_MAX_NAME = 1000


@dataclass(frozen=True)
class _Value:
    """Where the content of a tag lies."""

    offset: int
    length: int


class _TagReader:
    """Reads the tree of tags as nested dictionaries. A tag without a name is keyed by its number."""

    def __init__(self, source: SourceFile) -> None:
        self._source, self._is_dm4 = source, source.read(3, 1) == b"\x04"
        self._word, self._offset = ("Q", 16) if self._is_dm4 else ("I", 12)

    def _take(self, layout: str) -> tuple[Any, ...]:
        start, self._offset = self._offset, self._offset + struct.calcsize(">" + layout)
        return struct.unpack(">" + layout, self._source.carry(start, self._offset))

    def group(self) -> dict[str, Any]:
        tags: dict[str, Any] = {}
        for number in range(self._take("2x" + self._word)[0]):
            kind, length = self._take("BH")
            (name,) = self._take(f"{length}s" + "8x" * self._is_dm4)
            if kind not in (_GROUP, _VALUE):
                raise UnreadableImageError("a DigitalMicrograph tag is of no known kind")
            tags[name.decode("latin-1") or str(number)] = self.group() if kind == _GROUP else self._value()
        return tags

    def _value(self) -> _Value:
        (count,) = self._take("4x" + self._word)
        start, length = (
            self._offset + count * struct.calcsize(self._word),
            _length(self._take(f"{count}{self._word}")),
        )
        self._offset = start + length
        return _Value(start, length)


def _length(kind: tuple[int, ...]) -> int:
    """Return the bytes that a value takes, from the numbers that describe its type."""
    if kind[0] == _ARRAY:
        return _length(kind[1:-1]) * kind[-1]
    if kind[0] == _STRUCT:
        return sum(_NUMBER_BYTES[field] for field in kind[4::2])
    return kind[1] if kind[0] == _STRING else _NUMBER_BYTES[kind[0]]


def read(source: SourceFile) -> SourceImage:
    """Find the images of two or more axes. Spectra stay in the skeleton."""

    def number(value: _Value) -> int:
        return int.from_bytes(source.read(value.offset, min(value.length, 8)), "little")

    runs: list[Frames] = []
    arrays: list[NativeArray] = []
    for image in _TagReader(source).group()["ImageList"].values():
        tags, name = image["ImageData"], image.get("Name", _Value(0, 0))
        shape = tuple(map(number, reversed(tags["Dimensions"].values())))
        if (code := _TYPES.get(number(tags["DataType"]))) and split_axes(shape):
            array = NativeArray(
                name=source.read(name.offset, min(name.length, _MAX_NAME)).decode("utf-16-le", "replace"),
                first_page=arrays[-1].first_page + runs[-1].count if runs else 0,
                shape=shape,
                axes=unnamed_axes(len(shape)),
                element="complex" if "c" in code else "",
            )
            arrays.append(array)
            runs.append(frames_of(shape, np.dtype(code), tags["Data"].offset))
            if runs[-1].size != tags["Data"].length:
                raise UnreadableImageError("a DigitalMicrograph image does not have the size that it states")
    facts = Facts(description=text(*(array.name for array in arrays[:1])))
    return image_of("gatan", source, runs, arrays=arrays, facts=facts)
