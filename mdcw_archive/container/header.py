"""What a container says about itself."""

from __future__ import annotations

import math
import struct
import sys
from dataclasses import dataclass, field, replace
from numbers import Integral, Real

from mdcw_archive.codec.layout import CODERS, VERSION, WORST_ALLOWANCE, Layout
from mdcw_archive.codec.payload import Payload
from mdcw_archive.codec.rate.curve import Curve
from mdcw_archive.deflate import inflate
from mdcw_archive.errors import UsageError
from mdcw_archive.extent import Extent
from mdcw_archive.limits import MAX_METADATA

# Kinds of part. A reader may pass over an unknown odd kind, and must refuse an unknown even one.
NAME_TAIL, METADATA, LAYER_INDEX, EXACT, SKELETON, RASTERS = 1, 2, 3, 4, 6, 8
LINK_MODE = 0o120777
"""The mode of a source that is a symbolic link. Its content is the path that it points to."""
MAX_LINK = 4096
MAX_TARGET = 1e6
WORST_MARGIN = 0.5
"""In dB: what a cut keeps in hand, as the worst PSNR is only estimated."""


def check_positive(name: str, value: object) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) <= MAX_TARGET):
        raise UsageError(f"{name} must be a number above 0 and at most {MAX_TARGET:,.0f}, not {value!r}")


def check_bound(value: object) -> None:
    if value is not None and not (isinstance(value, Real) and 0 <= float(value) <= sys.float_info.max):
        raise UsageError(f"max_error must be a finite number of at least 0, not {value!r}")


def checked_nodata(value: object) -> int | float | None:
    """Turn a no-data value that a user gave into a plain number. NaN and infinities need no declaring."""
    if value is not None and not isinstance(value, Real):
        raise UsageError(f"nodata must be a number, not {value!r}")
    if isinstance(value, Integral):
        return int(value)
    return float(value) if value is not None and math.isfinite(value) else None


def single(value: float | None) -> float | None:
    """Round a target to the 32 bits that a header keeps of it. None that is above 0 becomes 0."""
    if not value:
        return value
    rounded: float = struct.unpack("f", struct.pack("f", min(max(float(value), 1e-45), 3e38)))[0]
    return rounded


@dataclass(frozen=True)
class Source:
    size: int
    sha256: bytes
    mtime_ns: int
    mode: int

    @property
    def is_link(self) -> bool:
        return self.mode == LINK_MODE


@dataclass(frozen=True, eq=False)
class Settings:
    """What was asked for. With no target, it is lossless."""

    bpp: float | None = None
    psnr: float | None = None
    coder: str = "context"
    best: bool = False
    always_encode: bool = False
    cut: bool = False
    """The target is that of a later truncation."""
    samples_only: bool = False
    """Lossless may mean equal samples and metadata in other bytes, where that is smaller."""
    max_error: float | None = None
    """The furthest that a valid sample may lie from its source. 0 asks for lossless coding."""

    def check(self) -> Settings:
        check_positive("bpp", self.bpp)
        check_positive("psnr", self.psnr)
        if self.bpp is not None and self.psnr is not None:
            raise UsageError("give either bpp or psnr, not both")
        check_bound(self.max_error)
        if self.max_error is not None and (self.bpp is not None or self.psnr is not None):
            raise UsageError("give only one of bpp, psnr and max_error")
        if self.coder not in CODERS:
            raise UsageError(f"the coder must be one of {', '.join(CODERS)}, not {self.coder!r}")
        return self

    @property
    def lossless(self) -> bool:
        return self.bpp is None and self.psnr is None and not self.max_error

    @property
    def without_target(self) -> Settings:
        return replace(self, bpp=None, psnr=None, max_error=None)

    def same_target(self, other: Settings) -> bool:
        return (
            self.cut == other.cut
            and single(self.psnr) == single(other.psnr)
            and single(self.bpp) == single(other.bpp)
            and single(self.max_error or 0) == single(other.max_error or 0)
        )

    def matches(self, other: Settings) -> bool:
        method = ("coder", "best", "always_encode", "samples_only")
        return all(getattr(self, name) == getattr(other, name) for name in method) and self.same_target(other)


@dataclass(frozen=True)
class PictureHeader:
    format: str
    layout: Layout
    curve: Curve
    """Its length is the embedded stream's. The remainder follows, and then the corrections."""
    psnr: float | None = None
    """As measured against the source."""
    digest: bytes | None = None
    """Of the samples, if and only if the container is lossless."""
    channel_axis: bool = False
    """The source was an array with a third axis of length 1."""
    same_bytes: bool = False
    """The skeleton, the samples and the corrections make the source file again, bit for bit."""
    corrections: int = 0
    """How many bytes at the end of the stream serve only that. A cut drops them."""
    always_exact: bool = False
    """The container is never cut."""
    unverified: bool = False
    """It was not decoded when it was packed."""
    worst_psnr: float | None = None
    """As measured together with ``psnr``: the lowest of any channel of any page, on its own peak."""
    worst_curve: Curve | None = None
    """Its estimate along the stream, for deep samples. None if that is the same as ``curve``."""
    bound: float | None = None
    """No valid sample of the whole picture is further from its source. None if lossless, and after a cut."""
    premultiplied: bool = False
    """No colour of the source exceeds its premultiplied alpha, and so no decoded one may."""

    @property
    def estimated_worst_psnr(self) -> float | None:
        """None where the header does not tell: in format 1, and for several channels or pages of 8 bits."""
        layout = self.layout
        single = sum(stack.count * stack.channels for stack in layout.stacks) == 1
        if not (layout.version > 1 if layout.deep else single):
            return None
        curve = self.worst_curve or self.curve
        return min(curve.psnr(curve.length), self.curve.psnr(curve.length))

    @property
    def target_curve(self) -> Curve:
        """The PSNR target that each prefix of the stream is estimated to meet."""
        if self.worst_curve is None:
            return self.curve
        return self.curve.lower(self.worst_curve, WORST_ALLOWANCE - WORST_MARGIN)


@dataclass(frozen=True)
class StoredHeader:
    reason: str
    failed: bool = False
    """The source is an image that could not be read."""
    deflated: bool = False
    block: int = 0
    """How many bytes of the source make one run. Format 1 has no blocks."""
    block_lengths: tuple[int, ...] = ()
    """In the stream, if they are deflated."""


@dataclass(frozen=True)
class Header:
    settings: Settings
    body: PictureHeader | StoredHeader
    source: Source | None = None
    version: int = VERSION

    @property
    def same_bytes(self) -> bool:
        """Whether the container says that it gives back its source bit for bit."""
        return isinstance(self.body, StoredHeader) or self.body.same_bytes

    @property
    def cuttable(self) -> bool:
        body = self.body
        if not isinstance(body, PictureHeader) or body.always_exact:
            return False
        return any(stack.channels for stack in body.layout.stacks)

    @property
    def coded(self) -> bool:
        return isinstance(self.body, PictureHeader)


@dataclass(frozen=True)
class Container:
    header: Header
    stream: Extent
    parts: dict[int, Extent] = field(default_factory=dict)

    @property
    def coding(self) -> PictureHeader:
        body = self.header.body
        if isinstance(body, StoredHeader):
            raise UsageError(f"holds a stored file ({body.reason}), not a coded picture; unpack restores it")
        return body

    @property
    def payload(self) -> Payload:
        length = self.coding.curve.length
        return Payload(
            self.coding.layout,
            self.parts.get(EXACT) or Extent.of(b""),
            self.stream.part(0, length),
            self.stream.part(length, len(self.stream) - length - self.coding.corrections),
            self.parts.get(LAYER_INDEX),
            bounded=self.coding.bound is not None,
            premultiplied=self.coding.premultiplied,
        )

    @property
    def corrections(self) -> Extent:
        return self.stream.part(len(self.stream) - self.coding.corrections, self.coding.corrections)

    @property
    def metadata(self) -> bytes:
        return inflate(self.parts[METADATA].read(), MAX_METADATA) if METADATA in self.parts else b""
