"""Building and parsing a format's metadata block, which starts with a version number."""

from typing import Any

from construct import Const, Construct, FocusedSeq, GreedyBytes, Prefixed, Terminated, VarInt

from mdcw_archive.errors import TooNewError

VERSION = 0
BYTES = Prefixed(VarInt, GreedyBytes)


def _versioned(layout: Construct) -> Construct:
    return FocusedSeq("body", Const(VERSION, VarInt), "body" / layout, Terminated)


def build(layout: Construct, fields: object) -> bytes:
    return bytes(_versioned(layout).build(fields))


def parse(layout: Construct, metadata: bytes) -> Any:
    version = VarInt.parse(metadata)
    if version > VERSION:
        raise TooNewError(f"metadata of version {version} needs a later release")
    return _versioned(layout).parse(metadata)
