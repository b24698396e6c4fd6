"""The header of a container, and what all kinds of container have in common."""

from __future__ import annotations

import hashlib
import math
import struct
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from mdcw_archive.codec.coders import CODERS
from mdcw_archive.container.runs import Division
from mdcw_archive.container.schema import VERSION, named, require
from mdcw_archive.errors import DamagedError, UsageError
from mdcw_archive.extent import Extent
from mdcw_archive.limits import Limits
from mdcw_archive.results import Result

# Kinds of part. A reader may pass over an unknown odd kind, and must refuse an unknown even one.
NAME_TAIL, METADATA, LAYER_INDEX, EXACT, SKELETON, RASTERS = 1, 2, 3, 4, 6, 8
LINK_MODE = 0o120777
"""The mode of a source that is a symbolic link. Its content is the path that it points to."""
MAX_LINK = 4096
MAX_TARGET = 1e6
TUNINGS = ("psnr", "visual")
CODER = named("coder", tuple(CODERS))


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
    """Round a target to the 32-bit float that a header keeps of it, but never down to 0."""
    if not value:
        return value
    rounded: float = struct.unpack("f", struct.pack("f", min(max(float(value), 1e-45), 3e38)))[0]
    return rounded


@dataclass(frozen=True)
class SourceRecord:
    """What a header records of the file that the container was made from."""

    size: int
    sha256: bytes
    mtime_ns: int
    mode: int

    @property
    def is_link(self) -> bool:
        return self.mode == LINK_MODE

    def confirming(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Pass on the bytes of a restored file, and raise DamagedError at the end unless it is the source."""
        digest = hashlib.sha256()
        for chunk in chunks:
            digest.update(chunk)
            yield chunk
        if digest.digest() != self.sha256:
            raise DamagedError("damaged (the restored bytes do not match the source's SHA-256)")


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The target and the options that a container was asked for with. With no target, it is lossless."""

    bpp: float | None = None
    psnr: float | None = None
    coder: str = "context"
    best: bool = False
    always_encode: bool = False
    cut: bool = False
    """The target is that of a later `truncate`, not of packing."""
    samples_only: bool = False
    """A lossless file may come back in other bytes, with equal samples and metadata, if that saves room."""
    max_error: float | None = None
    """The furthest that a valid sample may lie from its source. 0 asks for lossless coding."""
    tune: str = "psnr"
    """What a lossy photograph is to be best in: its PSNR, or its look. Other data ignores it."""

    def check(self) -> Settings:
        """Raise UsageError unless the settings make sense, and return them."""
        check_positive("bpp", self.bpp)
        check_positive("psnr", self.psnr)
        if self.bpp is not None and self.psnr is not None:
            raise UsageError("give either bpp or psnr, not both")
        check_bound(self.max_error)
        if self.max_error is not None and (self.bpp is not None or self.psnr is not None):
            raise UsageError("give only one of bpp, psnr and max_error")
        if self.coder not in CODERS:
            raise UsageError(f"the coder must be one of {', '.join(CODERS)}, not {self.coder!r}")
        if self.tune not in TUNINGS:
            raise UsageError(f"tune must be {' or '.join(TUNINGS)}, not {self.tune!r}")
        return self

    @property
    def visual(self) -> bool:
        """Whether photographs are to be tuned for the eye, which needs a rate or a PSNR."""
        return self.tune == "visual" and bool(self.bpp or self.psnr)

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
        """Whether two settings would make the same container."""
        method = ("coder", "best", "always_encode", "samples_only", "visual")
        return all(getattr(self, name) == getattr(other, name) for name in method) and self.same_target(other)


@dataclass(frozen=True)
class Contents:
    """The sizes and checksums of all that follows a header."""

    parts: dict[int, int]
    """The length of each part by its kind, in the order of the file."""
    stream_length: int
    checks: bytes
    """The CRC-32 of every run: those of each part in turn, and then those of the stream."""


def parts_by_kind(listed: Sequence[tuple[int, int]]) -> dict[int, int]:
    """Turn a header's list of the kinds and lengths of parts into `Contents.parts`."""
    require(len(dict(listed)) == len(listed), "list of parts")
    return dict(listed)


class Payload(ABC):
    """What a container's stream holds, such as a coded picture or a stored file. Each kind is a subclass.

    A subclass is a frozen dataclass of its header fields. The defaults here suit a kind that always gives its
    source back and is never cut.
    """

    @property
    def stored_reason(self) -> str | None:
        """Why the source was stored as it is. None if it is coded."""
        return None

    @property
    def lossless(self) -> bool:
        """Whether every sample comes back as it was."""
        return True

    @property
    def same_bytes(self) -> bool:
        """Whether the source file comes back bit for bit."""
        return True

    @property
    def cuttable(self) -> bool:
        """Whether `truncate` may shorten the stream."""
        return False

    @abstractmethod
    def division(self, length: int) -> Division:
        """Divide a stream of this length into the runs that have checksums."""

    @abstractmethod
    def validate(self, source: SourceRecord | None, contents: Contents, limits: Limits) -> None:
        """Raise DamagedError or LimitError unless the fields make sense. All later code trusts them."""

    def salvaged(self, container: Container) -> Container:
        """Adjust a container that has lost the end of its stream, so that its header promises no more."""
        return container

    def described(self, result: Result) -> Result:
        """Add to a result, which has the container's size, what the header says of this payload."""
        return result

    def cut_notices(self, *, is_cut: bool) -> Iterator[str]:
        """Yield what a user who asked for a cut should know, whether or not one was made."""
        yield from ()


@dataclass(frozen=True, kw_only=True)
class Header:
    """What a container says of itself: how it was asked for, what it was made from, and what it holds."""

    settings: Settings
    source: SourceRecord | None = None
    """The file that was packed, or None if the container was made from an array."""
    payload: Payload
    version: int = VERSION
    """The version of the format. A cut keeps it."""

    def result(self, path: str, status: str, size: int, output: str | None = None) -> Result:
        """Make a file's result from what this header says, in a container of this size."""
        payload, source = self.payload, self.source
        result = Result(
            path=path,
            status=status,
            bytes=size,
            lossless=payload.lossless,
            same_bytes=payload.same_bytes if source else None,
            source_bytes=source.size if source else None,
            output=output,
            stored_reason=payload.stored_reason,
        )
        return payload.described(result)


@dataclass(frozen=True)
class Container:
    """A header, with the stream and the parts that follow it. Their bytes may still lie in a file."""

    header: Header
    stream: Extent
    parts: dict[int, Extent] = field(default_factory=dict)
    """What is kept beside the stream, such as metadata, by kind. No cut changes a part."""

    def with_header(self, **changes: Any) -> Container:
        return replace(self, header=replace(self.header, **changes))

    def with_payload(self, **changes: Any) -> Container:
        """Give the same container with other values for some fields of its payload."""
        return self.with_header(payload=replace(self.header.payload, **changes))  # type: ignore[type-var]
