"""The header of format 3, which every new container has. Each kind of payload declares its own part of it."""

from dataclasses import replace
from types import SimpleNamespace

from construct import Array, FlagsEnum, Float32l, GreedyBytes, If, Int8ul, Switch, this

from mdcw_archive.container import jpeg, picture, stored
from mdcw_archive.container.header import (
    CODER,
    TUNINGS,
    Contents,
    Header,
    Settings,
    SourceRecord,
    parts_by_kind,
    single,
)
from mdcw_archive.container.schema import (
    NUMBER,
    PRESENT,
    SHA256,
    SIGNED,
    Kinds,
    Record,
    Tagged,
    named,
    tuple_of,
)

PAYLOADS = Kinds("kind of container", {4: picture.DECLARATION, 5: stored.DECLARATION, 6: jpeg.DECLARATION})
"""The kinds of payload, by their numbers. Formats 1 and 2 have used those from 0 to 3."""

_TARGETS = ("lossless", "bpp", "psnr", "max_error", "cut to bpp", "cut to psnr")
_CUT_TO = "cut to "
_OPTIONS = {
    1: "coder" / CODER,
    2: "tune" / named("tuning", TUNINGS),
    3: "always_encode" / PRESENT,
    4: "samples_only" / PRESENT,
}
"""The fields of Settings besides the target."""
_SOURCE = Record(SourceRecord, "size" / NUMBER, "sha256" / SHA256, "mtime_ns" / SIGNED, "mode" / NUMBER)
_HEADER = Record(
    SimpleNamespace,
    "kind" / PAYLOADS.number,
    # Every target takes the same room, so that one which is met exactly costs no more than lossless coding.
    "target" / named("kind of target", _TARGETS),
    "amount" / Float32l,
    "options" / Record(Settings, Tagged(_OPTIONS)),
    "flags" / FlagsEnum(Int8ul, source=1, best=2),  # `best` must never cost a byte
    "source" / If(this.flags.source, _SOURCE),
    "stream_length" / NUMBER,
    "payload" / Switch(this.kind, PAYLOADS.records),
    "parts" / tuple_of(Array(2, NUMBER)),
    "checks" / GreedyBytes,
)


def parse(data: bytes) -> tuple[Header, Contents]:
    """Parse a header of format 3."""
    fields = _HEADER.parse(data)
    target = {} if fields.target == "lossless" else {fields.target.removeprefix(_CUT_TO): fields.amount}
    settings = replace(
        fields.options, best=fields.flags.best, cut=fields.target.startswith(_CUT_TO), **target
    )
    header = Header(settings=settings, source=fields.source, payload=fields.payload)
    return header, Contents(parts_by_kind(fields.parts), fields.stream_length, fields.checks)


def build(header: Header, contents: Contents) -> bytes:
    """Build a header of format 3."""
    settings = header.settings
    target = next((name for name in ("bpp", "psnr", "max_error") if getattr(settings, name)), "lossless")
    fields = SimpleNamespace(
        kind=PAYLOADS.number_of(header.payload),
        target=_CUT_TO + target if settings.cut else target,
        amount=single(settings.bpp or settings.psnr or settings.max_error or 0),
        options=settings if settings.visual else replace(settings, tune=TUNINGS[0]),
        flags={"source": header.source is not None, "best": bool(settings.best)},
        source=header.source,
        stream_length=contents.stream_length,
        payload=header.payload,
        parts=contents.parts.items(),
        checks=contents.checks,
    )
    built: bytes = _HEADER.build(fields)
    return built
