"""What the declarations of all headers are made of. formats/container.md describes the bytes in words."""

import io
import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import MISSING, fields, is_dataclass
from typing import Any, BinaryIO

from construct import (
    Bytes,
    Computed,
    Const,
    Construct,
    ExprAdapter,
    Float32l,
    GreedyBytes,
    Int8ul,
    Int32ul,
    IntegerError,
    Prefixed,
    PrefixedArray,
    Renamed,
    Struct,
    Subconstruct,
    VarInt,
    ZigZag,
)

from mdcw_archive.errors import DamagedError, TooNewError
from mdcw_archive.extent import pack_lengths, unpack_lengths

VERSION = 3
"""The version of the format that is written."""
MAGIC = b"MDCW"
PREAMBLE = Struct("magic" / Const(MAGIC), "version" / Int8ul, "header_length" / Int32ul)
"""The start of every version's file. A check byte, the header and the header's CRC-32 follow."""
PREAMBLE_SIZE = PREAMBLE.sizeof() + 1

MAX_NUMBER_BYTES = 12
MAX_SIZE = 1 << 62
FIRST_OPTIONAL_TAG = 128
"""A field with this tag or a higher one is a blob, which a reader that does not know it passes over."""


class _Short(Subconstruct):  # type: ignore[misc]
    """Wraps a variable-length integer to refuse an endless one, which would take quadratic time to parse."""

    def _parse(self, stream: BinaryIO, context: object, path: str) -> int:
        ahead = stream.read(MAX_NUMBER_BYTES)
        stream.seek(-len(ahead), io.SEEK_CUR)
        if min(ahead, default=0) >= 0x80:
            raise IntegerError("too long", path)
        number: int = self.subcon._parse(stream, context, path)
        return number


def require(condition: object, what: str) -> None:
    """Raise DamagedError, naming the field, unless a rule of the header holds."""
    if not condition:
        raise DamagedError(f"damaged (the header has an impossible {what})")


def too_new(what: str, number: int) -> TooNewError:
    return TooNewError(f"too new (it uses {what} {number}); upgrade mdcw-archive")


def adapted(form: Construct, parse: Callable[[Any], Any], build: Callable[[Any], Any]) -> Construct:
    """Declare a field that is stored in some form, and converted as it is parsed and built."""
    return ExprAdapter(form, lambda stored, _: parse(stored), lambda value, _: build(value))


def named(what: str, names: Sequence[str]) -> Construct:
    """Declare a byte that is an index into a table of names. One past its end is too new."""

    def name_of(number: int) -> str:
        if number >= len(names):
            raise too_new(what, number)
        return names[number]

    return adapted(Int8ul, name_of, names.index)


def tuple_of(item: Construct) -> Construct:
    """Declare a count and then so many items."""
    return adapted(PrefixedArray(NUMBER, item), tuple, list)


class Tagged:
    """The optional fields of a Record, by their tags. One that has its default value is left out.

    In the bytes, each field follows its tag. The tags ascend, and a 0 ends them.
    """

    def __init__(self, by_tag: dict[int, Renamed]) -> None:
        self.by_tag = dict(sorted(by_tag.items()))

    def to_parse(self, stream: BinaryIO) -> Iterator[Renamed]:
        """Read each tag, and yield its field for the caller to parse before the next."""
        last = 0
        while tag := Int8ul._parse(stream, None, ""):
            require(tag > last, "order of fields")
            if tag in self.by_tag:
                yield self.by_tag[tag]
            elif tag >= FIRST_OPTIONAL_TAG:
                BLOB.parse_stream(stream)
            else:
                raise too_new("header field", tag)
            last = tag

    def to_build(self, stream: BinaryIO, value: object, defaults: dict[str, Any]) -> Iterator[Renamed]:
        """Write the tag of each field that is not at its default, and yield the field to be written next."""
        for tag, field in self.by_tag.items():
            if getattr(value, field.name) != defaults.get(field.name):
                stream.write(bytes([tag]))
                yield field
        stream.write(b"\0")


class Record(Construct):  # type: ignore[misc]
    """Declares how a dataclass is stored: as fields of the same names, each fixed or Tagged.

    A field finds those before it in its context, including those of enclosing and earlier records.
    """

    def __init__(self, kind: type, *members: Renamed | Tagged) -> None:
        super().__init__()
        self.kind, self._members = kind, members
        declared = fields(kind) if is_dataclass(kind) else ()
        self._defaults = {each.name: each.default for each in declared if each.default is not MISSING}

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> Any:
        values = {}
        context.update(self._defaults)
        for member in self._members:
            for field in member.to_parse(stream) if isinstance(member, Tagged) else [member]:
                values[field.name] = context[field.name] = field.subcon._parse(stream, context, path)
        return self.kind(**values)

    def _build(self, value: object, stream: BinaryIO, context: Any, path: str) -> object:
        context.update(vars(value))
        for member in self._members:
            due = member.to_build(stream, value, self._defaults) if isinstance(member, Tagged) else [member]
            for field in due:
                field.subcon._build(getattr(value, field.name), stream, context, path)
        return value


class Kinds(Construct):  # type: ignore[misc]
    """Declares a choice among Records: a byte with the number of one, and then that record."""

    def __init__(self, what: str, records: dict[int, Record]) -> None:
        super().__init__()
        self._what, self.records = what, records
        self.number = adapted(Int8ul, self._known, int)
        """Declares the byte by itself, for where other fields come between it and the record."""

    def _known(self, number: int) -> int:
        if number not in self.records:
            raise too_new(self._what, number)
        return number

    def number_of(self, value: object) -> int:
        return next(number for number, record in self.records.items() if record.kind is type(value))

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> Any:
        return self.records[self.number._parse(stream, context, path)]._parse(stream, context, path)

    def _build(self, value: object, stream: BinaryIO, context: Any, path: str) -> object:
        stream.write(bytes([number := self.number_of(value)]))
        return self.records[number]._build(value, stream, context, path)


NUMBER, SIGNED = _Short(VarInt), _Short(ZigZag)
PRESENT = Computed(True)
"""Declares a tagged field that is true by being there, and has no bytes besides its tag."""
BLOB = Prefixed(NUMBER, GreedyBytes)
SHA256 = Bytes(32)
LENGTHS = adapted(BLOB, lambda blob: tuple(unpack_lengths(blob)), pack_lengths)
UNSIGNED_BYTES = adapted(BLOB, tuple, bytes)
SIGNED_BYTES = adapted(
    BLOB, lambda blob: tuple(array("b", blob)), lambda values: array("b", values).tobytes()
)
MEASURED = adapted(
    Float32l,
    lambda value: None if math.isnan(value) else value,
    lambda value: math.nan if value is None else value,
)
"""A figure that may not be known yet. It takes the same room either way, so it can be filled in later."""
