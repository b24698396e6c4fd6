"""What the declarations of all headers are made of. formats/container.md describes the bytes in words."""

import io
import math
from array import array
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

from construct import (
    Bytes,
    Const,
    Construct,
    ExprAdapter,
    Float32l,
    GreedyBytes,
    Int8ul,
    Int32ul,
    IntegerError,
    Prefixed,
    Struct,
    Subconstruct,
    VarInt,
    ZigZag,
)

from mdcw_archive.errors import DamagedError, TooNewError
from mdcw_archive.extent import pack_lengths, unpack_lengths

VERSION = 2
"""The version of the format that is written."""
MAGIC = b"MDCW"
PREAMBLE = Struct("magic" / Const(MAGIC), "version" / Int8ul, "header_length" / Int32ul)
"""The start of every version's file. A check byte, the header and the header's CRC-32 follow."""
PREAMBLE_SIZE = PREAMBLE.sizeof() + 1

MAX_NUMBER_BYTES = 12
MAX_SIZE = 1 << 62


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


NUMBER, SIGNED = _Short(VarInt), _Short(ZigZag)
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
