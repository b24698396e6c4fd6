"""The headers of formats 1 and 2, which are turned into today's types as they are read."""

from functools import cache
from typing import Any

from construct import (
    Bytes,
    Construct,
    FlagsEnum,
    Float32l,
    Float64l,
    GreedyBytes,
    If,
    IfThenElse,
    Int8ul,
    PrefixedArray,
    Struct,
    this,
)

from mdcw_archive.codec.layout import STEP_UNIT, Layout, LossyStack, ReversibleStack, Stack
from mdcw_archive.codec.rate.curve import Curve
from mdcw_archive.container import picture, stacks
from mdcw_archive.container.header import (
    CODER,
    EXACT,
    METADATA,
    RASTERS,
    SKELETON,
    Contents,
    Header,
    Settings,
    SourceRecord,
    parts_by_kind,
    single,
)
from mdcw_archive.container.picture import PicturePayload
from mdcw_archive.container.runs import CRC_SIZE, Division, growing_runs
from mdcw_archive.container.schema import (
    LENGTHS,
    MEASURED,
    NUMBER,
    SHA256,
    SIGNED,
    SIGNED_BYTES,
    UNSIGNED_BYTES,
    adapted,
    named,
    require,
    too_new,
    tuple_of,
)
from mdcw_archive.container.stacks import VALUE
from mdcw_archive.container.stored import REASON, StoredPayload
from mdcw_archive.picture import Page
from mdcw_archive.source_formats import FORMAT_NAMES

_KINDS = {1: (0, 1), 2: (2, 3)}
"""For each version, the numbers of a coded and of a stored container."""
_ESSENTIAL_PARTS = {1: {METADATA, EXACT}, 2: {METADATA, EXACT, SKELETON, RASTERS}}
_FORMAT_COUNT = 13
"""How many source formats release 2 knew."""
_SINCE_2 = this._params.version >= 2
_SETTINGS_FLAGS = ("best", "always_encode", "cut", "samples_only")
_TARGETS = ("bpp", "psnr", "max_error")
_PICTURE_FLAGS = ("channel_axis", "same_bytes", "always_exact", "unverified", "premultiplied")
_ONLY_FORMAT_2 = ("samples_only", "max_error", "same_bytes", "always_exact", "unverified", "premultiplied")
_UNDIVIDED = 1 << 62
_STORED_RUN_STARTS = (0, *(4096 << 2 * power for power in range(26)))
_LONGEST_CODED_RUN = 1 << 18

_EIGHTHS = adapted(Int8ul, lambda eighths: eighths * STEP_UNIT // 8, lambda step: step * 8 // STEP_UNIT)
_LOSSY = Struct("step" / _EIGHTHS, "matrices" / SIGNED_BYTES)
_REVERSIBLE = Struct(
    "pairs" / stacks.PAIRS,
    "channel_gains" / tuple_of(SIGNED),
    "exponent" / SIGNED,
    "values" / stacks.VALUES,
    "rotation" / If(_SINCE_2, stacks.ROTATION),
    "unrounded" / If(_SINCE_2, LENGTHS),
)
_STACK = Struct(
    "count" / NUMBER,
    "height" / NUMBER,
    "width" / NUMBER,
    "channels" / NUMBER,
    "dtype" / stacks.DTYPE,
    "exact" / tuple_of(NUMBER),
    "wavelet" / stacks.WAVELET,
    "flags"
    / FlagsEnum(
        Int8ul, nodata=1, masked=2, reversible=4, fills=8, ranges=16, boosts=32, spacing=64, compact=128
    ),
    "nodata" / If(this.flags.nodata, VALUE),
    "low" / VALUE,
    "high" / VALUE,
    "fills" / If(_SINCE_2 & this.flags.fills, tuple_of(VALUE)),
    "ranges" / If(_SINCE_2 & this.flags.ranges, stacks.RANGES),
    "exponents" / If(_SINCE_2 & this.flags.ranges & this.flags.reversible, tuple_of(SIGNED)),
    "boosts" / If(_SINCE_2 & this.flags.boosts, stacks.BOOSTS),
    "spacing" / If(_SINCE_2 & this.flags.spacing, VALUE),
    "scales" / If(_SINCE_2 & this.flags.compact, stacks.SCALES),
    "repeats" / If(_SINCE_2 & this.flags.compact, stacks.REPEATS),
    "doublings" / If(_SINCE_2 & this.flags.compact, UNSIGNED_BYTES),
    "levels" / Int8ul,
    "tile_bits" / Int8ul,
    "group" / NUMBER,
    "transform" / IfThenElse(this.flags.reversible, _REVERSIBLE, _LOSSY),
)
_PICTURE = Struct(
    "format" / named("source format", FORMAT_NAMES[:_FORMAT_COUNT]),
    "flags"
    / FlagsEnum(
        Int8ul,
        lossless=1,
        channel_axis=2,
        same_bytes=4,
        always_exact=8,
        unverified=16,
        worst_curve=32,
        bound=64,
        premultiplied=128,
    ),
    "stacks" / PrefixedArray(NUMBER, _STACK),
    "psnr" / If((this._params.version == 1) | (this.flags.lossless == 0), MEASURED),
    "worst_psnr" / If(_SINCE_2 & (this.flags.lossless == 0), MEASURED),
    "digest" / If(this.flags.lossless, SHA256),
    "bound" / If(_SINCE_2 & this.flags.bound, Float64l),
    "remainder" / If(this.flags.lossless | (_SINCE_2 & this.flags.bound), NUMBER),
    "corrections" / If(_SINCE_2 & this.flags.same_bytes, NUMBER),
    "curve" / LENGTHS,
    "worst_curve" / If(_SINCE_2 & this.flags.worst_curve, LENGTHS),
    "weights" / picture.WEIGHTS,
)
_STORED = Struct(
    "flags" / FlagsEnum(Int8ul, deflated=1, failed=2),
    "reason" / REASON,
    "block" / If(_SINCE_2, NUMBER),
    "block_lengths" / If(_SINCE_2 & this.flags.deflated, LENGTHS),
)
_SOURCE = Struct("size" / NUMBER, "sha256" / SHA256, "mtime_ns" / SIGNED, "mode" / NUMBER)
_PART = Struct("kind" / NUMBER, "length" / NUMBER, "crc" / If(this._params.version == 1, Bytes(CRC_SIZE)))
_HEADER = Struct(
    "kind" / Int8ul,
    "coder" / CODER,
    "flags"
    / FlagsEnum(
        Int8ul, source=1, best=2, always_encode=4, cut=8, bpp=16, psnr=32, samples_only=64, max_error=128
    ),
    "target" / If(_SINCE_2 | this.flags.bpp | this.flags.psnr, Float32l),
    "source" / If(this.flags.source, _SOURCE),
    "stream_length" / NUMBER,
    "body" / IfThenElse(this.kind % 2 == 1, _STORED, _PICTURE),
    "parts" / PrefixedArray(NUMBER, _PART),
    "checks" / GreedyBytes,
)


@cache
def _compiled_header() -> Construct:
    """Give the declaration as generated code, which is several times as fast."""
    return _HEADER.compile()


def _named(fields: Any, *names: str) -> dict[str, Any]:
    """Take those of some parsed fields that are present."""
    return {name: fields[name] for name in names if fields[name] is not None}


def _flags(fields: Any, version: int, *names: str) -> dict[str, Any]:
    return {name: fields.flags[name] for name in names if version > 1 or name not in _ONLY_FORMAT_2}


def parse(data: bytes, version: int) -> tuple[Header, Contents]:
    """Parse a header of format 1 or 2."""
    if data and data[0] not in _KINDS[version]:
        raise too_new("kind of container", data[0])
    fields = _compiled_header().parse(data, version=version)
    targets = {name: fields.target for name, is_set in _flags(fields, version, *_TARGETS).items() if is_set}
    settings = Settings(coder=fields.coder, **targets, **_flags(fields, version, *_SETTINGS_FLAGS))
    source = fields.source and SourceRecord(**_named(fields.source, "size", "sha256", "mtime_ns", "mode"))
    payload = _stored(fields.body, version) if fields.kind % 2 else _picture(fields, version)
    parts, checks = parts_by_kind([(part.kind, part.length) for part in fields.parts]), fields.checks
    if unknown := [kind for kind in parts if kind % 2 == 0 and kind not in _ESSENTIAL_PARTS[version]]:
        raise too_new("kind of part", unknown[0])
    if version == 1:
        require(not (source and source.is_link), "source")
        require(all(part.length or part.crc == bytes(CRC_SIZE) for part in fields.parts), "checksum")
        checks = b"".join(part.crc for part in fields.parts if part.length) + checks
    header = Header(settings=settings, source=source, payload=payload, version=version)
    return header, Contents(parts, fields.stream_length, checks)


def _stored(fields: Any, version: int) -> StoredPayload:
    present = _named(fields, "reason", "block", "block_lengths")
    return StoredPayload(**present, **_flags(fields, version, "failed", "deflated"))


def _picture(header: Any, version: int) -> PicturePayload:
    fields = header.body
    length = header.stream_length - (fields.remainder or 0) - (fields.corrections or 0)
    every_stack = tuple(_stack(each, version) for each in fields.stacks)
    return PicturePayload(
        layout=Layout(header.coder, fields.weights, every_stack, format1=version == 1),
        curve=Curve.rising(length, fields.curve),
        worst_curve=None if fields.worst_curve is None else Curve.rising(length, fields.worst_curve),
        **_named(fields, "format", "psnr", "worst_psnr", "digest", "bound", "remainder", "corrections"),
        **_flags(fields, version, *_PICTURE_FLAGS),
    )


def _stack(fields: Any, version: int) -> Stack:
    common = _named(fields, "count", "low", "high", "wavelet", "levels", "tile_bits", "group", "boosts")
    common["page"] = Page(
        **_named(fields, "height", "width", "channels", "dtype", "exact", "nodata", "fills", "ranges")
    )
    common["masked"], transform = fields.flags.masked, fields.transform
    if not fields.flags.reversible:
        require(not (fields.spacing or fields.scales or fields.repeats or fields.doublings), "transform")
        return LossyStack(**common, **_named(transform, "step", "matrices"))
    return ReversibleStack(
        **common,
        **_named(fields, "exponents", "spacing", "scales", "repeats", "doublings"),
        **_named(transform, "pairs", "channel_gains", "exponent", "values", "rotation", "unrounded"),
        joint=version > 1,
    )


def build(header: Header, contents: Contents) -> bytes:
    """Build a header of format 1 or 2, as a cut of such a container needs."""
    settings, payload, checks = header.settings, header.payload, contents.checks
    parts: list[dict[str, Any]] = [
        {"kind": kind, "length": size, "crc": None} for kind, size in contents.parts.items()
    ]
    for part in parts if header.version == 1 else ():
        part["crc"], checks = (
            (checks[:CRC_SIZE], checks[CRC_SIZE:]) if part["length"] else (bytes(CRC_SIZE), checks)
        )
    is_picture = isinstance(payload, PicturePayload)
    fields = {
        "kind": _KINDS[header.version][not is_picture],
        "coder": settings.coder,
        "flags": _set_flags(settings, *_SETTINGS_FLAGS, *_TARGETS, source=header.source),
        "target": single(settings.bpp or settings.psnr or settings.max_error or 0),
        "source": header.source and vars(header.source),
        "stream_length": contents.stream_length,
        "body": _picture_fields(payload)
        if isinstance(payload, PicturePayload)
        else {**vars(payload), "flags": _set_flags(payload, "deflated", "failed")},
        "parts": parts,
        "checks": checks,
    }
    built: bytes = _compiled_header().build(fields, version=header.version)
    return built


def _set_flags(owner: object, *names: str, **others: object) -> dict[str, bool]:
    """Set a flag for each named attribute, and each other value, that is true."""
    values = {name: getattr(owner, name) for name in names} | others
    return {name: bool(value) for name, value in values.items()}


def _picture_fields(payload: PicturePayload) -> dict[str, Any]:
    return {
        **vars(payload),
        "flags": _set_flags(payload, *_PICTURE_FLAGS, "lossless", "worst_curve", "bound"),
        "stacks": [_stack_fields(stack) for stack in payload.layout.stacks],
        "curve": payload.curve.rises,
        "worst_curve": payload.worst_curve and payload.worst_curve.rises,
        "weights": payload.layout.weights,
    }


def _stack_fields(stack: Stack) -> dict[str, Any]:
    page = stack.page
    flags = _set_flags(stack, "reversible", "masked", "boosts", fills=page.fills, ranges=page.ranges)
    flags["nodata"] = page.nodata is not None
    fields = (
        dict.fromkeys(("exponents", "spacing", "scales", "repeats", "doublings")) | vars(stack) | vars(page)
    )
    if isinstance(stack, ReversibleStack):
        flags |= _set_flags(stack, "spacing", compact=stack.scales or stack.repeats or stack.doublings)
    return fields | {"flags": dict.fromkeys(("spacing", "compact"), False) | flags, "transform": vars(stack)}


def format1_divisions(header: Header, parts: dict[int, int], stream_length: int) -> list[Division]:
    """Divide each part and then the stream into runs, as format 1 does. A part is a single run."""
    of_parts = [Division(length, (0,), _UNDIVIDED) for length in parts.values()]
    if isinstance(header.payload, PicturePayload):
        return [*of_parts, growing_runs(stream_length, _LONGEST_CODED_RUN)]
    return [*of_parts, Division(stream_length, _STORED_RUN_STARTS, _UNDIVIDED)]
