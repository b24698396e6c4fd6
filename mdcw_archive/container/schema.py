"""The byte layout, declared once for building and parsing. formats/container.md describes it in words."""

from construct import (
    Array,
    Bytes,
    Const,
    FlagsEnum,
    Float32l,
    Float64l,
    GreedyBytes,
    If,
    IfThenElse,
    Int8ul,
    Int32ul,
    Prefixed,
    PrefixedArray,
    Struct,
    VarInt,
    ZigZag,
    this,
)

from mdcw_archive.codec.layout import WEIGHT_COUNT
from mdcw_archive.codec.page import SAMPLE_TYPES

MAGIC = b"MDCW"
CRC = Int32ul
PREAMBLE = Struct("magic" / Const(MAGIC), "version" / Int8ul, "header_length" / Int32ul)
"""Followed by a check byte, the header and its CRC. This much is the same in every version."""
PREAMBLE_SIZE = PREAMBLE.sizeof() + 1

BLOB = Prefixed(VarInt, GreedyBytes)
VALUE = IfThenElse(this.dtype >= SAMPLE_TYPES.index("float16"), Float64l, ZigZag)

STACK = Struct(
    "count" / VarInt,
    "height" / VarInt,
    "width" / VarInt,
    "channels" / VarInt,
    "dtype" / Int8ul,
    "exact" / PrefixedArray(VarInt, VarInt),
    "wavelet" / Int8ul,
    "flags" / FlagsEnum(Int8ul, nodata=1, masked=2, reversible=4),
    "nodata" / If(this.flags.nodata, VALUE),
    "low" / VALUE,
    "high" / VALUE,
    "levels" / Int8ul,
    "tile_bits" / Int8ul,
    "group" / VarInt,
    "transform"
    / IfThenElse(
        this.flags.reversible,
        Struct(
            "pairs" / PrefixedArray(VarInt, Array(2, VarInt)),
            "channel_gains" / PrefixedArray(VarInt, ZigZag),
            "exponent" / ZigZag,
            "values" / BLOB,
        ),
        Struct("step" / Int8ul, "matrices" / BLOB),
    ),
)

CODING = Struct(
    "format" / Int8ul,
    "flags" / FlagsEnum(Int8ul, lossless=1, channel_axis=2),
    "stacks" / PrefixedArray(VarInt, STACK),
    "psnr" / Float32l,
    "digest" / If(this.flags.lossless, Bytes(32)),
    "remainder_length" / If(this.flags.lossless, VarInt),
    "curve" / BLOB,
    "weights" / Bytes(3 * WEIGHT_COUNT),
)

STORING = Struct(
    "flags" / FlagsEnum(Int8ul, deflated=1, failed=2),
    "reason" / BLOB,
)

KINDS = ("coded", "stored")
HEADER = Struct(
    "kind" / Int8ul,
    "coder" / Int8ul,
    "flags" / FlagsEnum(Int8ul, source=1, best=2, always_encode=4, cut=8, bpp=16, psnr=32),
    "target" / If(this.flags.bpp | this.flags.psnr, Float32l),
    "source"
    / If(
        this.flags.source, Struct("size" / VarInt, "sha256" / Bytes(32), "mtime_ns" / ZigZag, "mode" / VarInt)
    ),
    "stream_length" / VarInt,
    "body" / IfThenElse(this.kind == KINDS.index("stored"), STORING, CODING),
    "parts" / PrefixedArray(VarInt, Struct("kind" / VarInt, "length" / VarInt, "crc" / CRC)),
    "checks" / GreedyBytes,
)
