"""The payload of a coded picture: its header fields, their rules, and its bytes within a container."""

import math
import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from construct import Bytes, Computed, ExprAdapter, Float64l, If, IfThenElse, this

from mdcw_archive.codec.layout import (
    MANY_UNITS,
    WEIGHT_COUNT,
    WORST_ALLOWANCE,
    CodedPicture,
    Layout,
    ReversibleStack,
)
from mdcw_archive.codec.rate.curve import Curve, sizes
from mdcw_archive.container.header import (
    EXACT,
    LAYER_INDEX,
    RASTERS,
    SKELETON,
    Container,
    Contents,
    Payload,
    SourceRecord,
)
from mdcw_archive.container.runs import LONGEST, Division, growing_runs
from mdcw_archive.container.schema import (
    LENGTHS,
    MAX_SIZE,
    MEASURED,
    NUMBER,
    PRESENT,
    SHA256,
    Record,
    Tagged,
    adapted,
    named,
    require,
    tuple_of,
)
from mdcw_archive.container.stacks import STACK, validate_stack
from mdcw_archive.errors import LimitError, UsageError
from mdcw_archive.extent import Extent
from mdcw_archive.limits import Limits
from mdcw_archive.picture import spelt
from mdcw_archive.results import Result
from mdcw_archive.source_formats import FORMAT_NAMES

MAX_UNITS = 1 << 22
MAX_LEVEL = 1 << 20
WORST_MARGIN = 0.5
"""The dB that a cut to a PSNR keeps in hand for the worst channel, whose PSNR is only estimated."""
FINE, FINE_RUNS_PER_UNIT = 1 << 11, 64
"""A stream of many units starts with short runs, so many for each unit, as its first pieces are small."""


@dataclass(frozen=True, kw_only=True)
class PicturePayload(Payload):
    """A picture coded with a wavelet. Its stream is the embedded stream, the remainder and corrections."""

    format: str
    """The name of the source's file format."""
    layout: Layout
    curve: Curve
    """The estimated PSNR of each prefix of the embedded stream. Its length is that stream's."""
    worst_curve: Curve | None = None
    """The estimated PSNR of the worst channel, if samples have more than 8 bits and that differs."""
    remainder: int = 0
    """The length of the remainder, or of the residual if there is a ``bound``."""
    corrections: int = 0
    """The length of the corrections, with which the source's compressed streams are made again."""
    digest: bytes | None = None
    """The SHA-256 of the samples, if and only if the picture is lossless."""
    bound: float | None = None
    """The furthest that a valid sample is from its source. It is None if lossless, and after a cut."""
    psnr: float | None = None
    worst_psnr: float | None = None
    """The PSNR of the picture and of its worst channel, if they were measured against the source."""
    same_bytes: bool = False
    always_exact: bool = False
    """The source must come back bit for bit, as measurements must, so the container is never cut."""
    unverified: bool = False
    """The container was not decoded when it was packed."""
    channel_axis: bool = False
    """The source was an array with a third axis of length 1."""
    premultiplied: bool = False
    """Whether no colour of the source exceeds its premultiplied alpha, so that no decoded one may."""

    @property
    def lossless(self) -> bool:
        return self.digest is not None

    @property
    def progressive(self) -> bool:
        """Whether a prefix of the stream gives a coarser picture, which needs a channel that is not exact."""
        return any(stack.channels for stack in self.layout.stacks)

    @property
    def cuttable(self) -> bool:
        return self.progressive and not self.always_exact

    @property
    def target_curve(self) -> Curve:
        """The highest PSNR target that each prefix is estimated to meet, with its worst channel too."""
        if self.worst_curve is None:
            return self.curve
        return self.curve.lower(self.worst_curve, WORST_ALLOWANCE - WORST_MARGIN)

    def shortened(self, length: int) -> "PicturePayload":
        """Give the payload of the first bytes of the embedded stream, without what only the whole has."""
        return replace(
            self,
            curve=self.curve.cut(length),
            worst_curve=self.worst_curve and self.worst_curve.cut(length),
            remainder=0,
            corrections=0,
            digest=None,
            bound=None,
            psnr=None,
            worst_psnr=None,
            same_bytes=False,
        )

    def division(self, length: int) -> Division:
        if (units := self.layout.units) >= MANY_UNITS:
            return Division(length, range(0, units * FINE_RUNS_PER_UNIT * FINE + 1, FINE), LONGEST)
        return growing_runs(length, LONGEST)

    def validate(self, source: SourceRecord | None, contents: Contents, limits: Limits) -> None:
        stacks, parts = self.layout.stacks, contents.parts
        shapes = [
            (each.count, each.full_page.height, each.full_page.width, each.page.channels) for each in stacks
        ]
        require(shapes and all(0 < size < MAX_SIZE for shape in shapes for size in shape), "size")
        limits.check_pages(shapes)
        for stack in stacks:
            validate_stack(stack)
        if self.layout.units > MAX_UNITS:
            raise LimitError(f"{self.layout.units:,} tiles are over the limit of {MAX_UNITS:,}")
        for each in filter(None, (self.curve, self.worst_curve)):
            require(each.length >= 0 and len(each.levels) == len(sizes(each.length)), "rate-distortion table")
            require(each.levels[-1] < MAX_LEVEL, "rate-distortion table")
        if self.bound is not None:
            require(0 < self.bound < math.inf and not self.digest, "bound")
            require(all(stack.reversible for stack in stacks), "bound")
        if self.digest:
            require(all(isinstance(each, ReversibleStack) and not each.spacing for each in stacks), "digest")
            require(bool(self.remainder) == any(stack.has_remainder for stack in stacks), "remainder")
        require(not self.remainder or self.digest or self.bound, "remainder")
        require(not self.corrections or self.same_bytes, "claim to the same bytes")
        require(not self.same_bytes or (self.digest and SKELETON in parts), "claim to the same bytes")
        require(source or not parts.keys() & {SKELETON, RASTERS}, "skeleton")
        require(SKELETON in parts or RASTERS not in parts, "list of parts")

    def salvaged(self, container: Container) -> Container:
        """Fit a damaged container's header to what is left. Losing only corrections keeps it lossless."""
        if len(container.stream) < self.curve.length + self.remainder:
            return shortened(container, len(container.stream))
        return without_corrections(container)

    def described(self, result: Result) -> Result:
        result = replace(result, bpp=8 * (result.bytes or 0) / self.layout.pixels)
        if self.digest:
            return replace(result, max_error=0)
        if self.psnr is not None:
            return result.rating("recorded", self.psnr, self.worst_psnr, self.bound)
        layout, length = self.layout, self.curve.length
        psnr, worst = self.curve.psnr(length), (self.worst_curve or self.curve).psnr(length)
        # No curve tells the worst of several channels or pages of 8 bits.
        is_single = sum(each.count * each.channels for each in layout.stacks) == 1
        known = not layout.format1 if layout.deep else is_single
        return result.rating("estimated", psnr, min(psnr, worst) if known else None, self.bound)

    def cut_notices(self, *, is_cut: bool) -> Iterator[str]:
        if not self.cuttable:
            yield f"kept {'bit for bit' if self.always_exact else 'exact'}, so it is never cut"
        if not is_cut:
            return
        if self.layout.format1:
            yield "of format 1, which knows no own peaks, fill values or labels, so a cut may ruin such data"
        if self.bound is not None:
            yield f"the cut drops its bound of {self.bound:g} on the error"
        if fills := {value for stack in self.layout.stacks for value in stack.page.fills}:
            yield f"no-data ({spelt(fills)}) is kept exact"
        if self.cuttable and not all(stack.channels for stack in self.layout.stacks):
            yield "its label, mask and palette pages are kept exact"


WEIGHTS = adapted(
    Bytes(3 * WEIGHT_COUNT),
    lambda data: tuple(struct.iter_unpack(f"{WEIGHT_COUNT}b", data)),
    lambda sets: array("b", [weight for each in sets for weight in each]).tobytes(),
)
_MIRRORED_WEIGHTS = adapted(
    Bytes(3 * 8),
    lambda data: tuple((*each[:6], *each[5::-1], *each[6:]) for each in struct.iter_unpack("8b", data)),
    lambda sets: array("b", [weight for each in sets for weight in (*each[:6], *each[12:])]).tobytes(),
)
"""Declares the context coder's weights. Opposite neighbours have equal ones, so six of twelve are stored."""


def _parse_curve(rises: tuple[int, ...], context: Any) -> Curve:
    return Curve.rising(context.stream_length - context.remainder - context.corrections, rises)


_CURVE = ExprAdapter(LENGTHS, _parse_curve, lambda curve, _: curve.rises)
_MEASURED = If(lambda context: not context.digest, MEASURED)
DECLARATION = Record(
    PicturePayload,
    "format" / named("source format", FORMAT_NAMES),
    "layout"
    / Record(
        Layout,
        "coder" / Computed(this.coder),
        "stacks" / tuple_of(STACK),
        "weights" / IfThenElse(this.coder == "context", _MIRRORED_WEIGHTS, WEIGHTS),
    ),
    Tagged(
        {
            1: "digest" / SHA256,
            2: "bound" / Float64l,
            3: "remainder" / NUMBER,
            4: "corrections" / NUMBER,
            5: "worst_curve" / _CURVE,
            6: "same_bytes" / PRESENT,
            7: "always_exact" / PRESENT,
            8: "unverified" / PRESENT,
            9: "channel_axis" / PRESENT,
            10: "premultiplied" / PRESENT,
        }
    ),
    "curve" / _CURVE,
    "psnr" / _MEASURED,
    "worst_psnr" / _MEASURED,
)


def picture_of(container: Container) -> PicturePayload:
    """Give a container's payload. Raises UsageError if that is no coded picture."""
    payload = container.header.payload
    if not isinstance(payload, PicturePayload):
        reason = payload.stored_reason
        held = "coded JPEG streams" if reason is None else f"a stored file ({reason})"
        raise UsageError(f"holds {held}, not a coded picture; unpack restores it")
    return payload


def coded_picture(container: Container) -> CodedPicture:
    """Pick out of a container what the decoder needs."""
    payload = picture_of(container)
    return CodedPicture(
        layout=payload.layout,
        exact=container.parts.get(EXACT) or Extent.of(b""),
        stream=container.stream.part(0, payload.curve.length),
        remainder=container.stream.part(payload.curve.length, payload.remainder),
        layer_index=container.parts.get(LAYER_INDEX),
        bounded=payload.bound is not None,
        premultiplied=payload.premultiplied,
    )


def shortened(container: Container, length: int) -> Container:
    """Keep only the first bytes of a picture's embedded stream, under a header that promises no more."""
    payload = picture_of(container).shortened(length)
    stream = container.stream.part(0, payload.curve.length)
    return replace(container.with_header(payload=payload), stream=stream)


def without_corrections(container: Container) -> Container:
    """Drop the corrections from a picture's stream, and so its claim to give the source's very bytes."""
    payload = picture_of(container)
    stream = container.stream.part(0, payload.curve.length + payload.remainder)
    return replace(container.with_payload(same_bytes=False, corrections=0), stream=stream)


def never_cut(container: Container) -> Container:
    """Mark a picture as one that comes back bit for bit, whatever cut or conversion is asked for."""
    return container.with_payload(always_exact=True)
