"""The result of each file, the watcher that follows a run, and the wording of sizes and errors."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mdcw_archive.errors import (
    CutShortError,
    DamagedError,
    MdcwError,
    MissingError,
    NotAContainerError,
    TooNewError,
)

_STATES: dict[type, str] = {
    CutShortError: "cut short",
    DamagedError: "damaged",
    MissingError: "missing",
    TooNewError: "too new",
    NotAContainerError: "not a container",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Result:
    """One file of a run. The fields are also the keys of ``--json``."""

    path: str
    status: str
    ok: bool = True
    """Whether the file is as it should be. False makes a command's exit status 1."""
    bytes: int | None = None
    """The size of the container, or of the part of it that was used."""
    bpp: float | None = None
    psnr: float | None = None
    """The picture's PSNR in dB. None where there is no finite figure."""
    worst_psnr: float | None = None
    """The lowest PSNR of any channel of any page, each on its own peak. Also None where it is not known."""
    psnr_kind: str | None = None
    """Where both PSNR figures come from: measured (in this run), recorded (when packing) or estimated."""
    max_error: float | None = None
    """The largest difference of any valid sample if it is measured, and otherwise the bound, if any."""
    lossless: bool | None = None
    same_bytes: bool | None = None
    """Whether `unpack` gives back the source file bit for bit."""
    source_bytes: int | None = None
    output: str | None = None
    stored_reason: str | None = None
    replaced: bool | None = None
    """Whether an existing container was, or would be, replaced."""
    name: str | None = None
    """The source's path within its archive."""
    message: str | None = None
    """The cause of a failure, or a notice."""

    def failing(self, status: str, message: str) -> Result:
        return replace(self, status=status, ok=False, message=message)

    def noting(self, *notices: str | None) -> Result:
        return replace(self, message="; ".join(filter(None, (self.message, *notices))) or None)

    def rating(self, kind: str, psnr: float, worst_psnr: float | None, max_error: float | None) -> Result:
        """Give the same result with these figures of quality. One that is not finite becomes None."""
        return replace(
            self,
            psnr_kind=kind,
            psnr=finite(psnr),
            worst_psnr=finite(worst_psnr),
            max_error=finite(max_error),
        )


def finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def cause(error: BaseException, path: str | None = None) -> str:
    """Describe an error in one line. It names a file only if that is not the one at ``path``."""
    if isinstance(error, OSError) and error.strerror:
        other = error.filename2 or error.filename
        named = isinstance(other, str) and (path is None or not other.endswith(path.removeprefix("./")))
        return f"{error.strerror.lower()}{f': {other}' if named else ''}"
    if isinstance(error, MemoryError):
        return "not enough memory"
    if isinstance(error, MdcwError):
        return str(error)
    return " ".join(f"unexpected {type(error).__name__}: {error}".split())


def some_of(names: Sequence[str]) -> str:
    """Name the first of some files, and count the others."""
    return names[0] + f" and {len(names) - 1:,} more" * (len(names) > 1)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size(count: float) -> str:
    """Spell a number of bytes in three digits and a unit."""
    if count < 1000:
        return f"{count:.0f} B"
    for unit in ("KB", "MB", "GB", "TB"):  # noqa: B007
        count /= 1000
        if count < 999.5:
            break
    return f"{count:.{2 if count < 9.995 else 1 if count < 99.95 else 0}f} {unit}"


def duration(seconds: float) -> str:
    """Spell a time in the unit that suits it."""
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{math.ceil(seconds)} s"


def failed_as(path: str, status: str, message: str) -> Result:
    return Result(path=path, status=status, ok=False, message=message)


def failure(path: str, error: BaseException) -> Result:
    return failed_as(path, _STATES.get(type(error), "failed"), cause(error, path))


@dataclass(frozen=True)
class Outcome:
    """What a job sends back to its run: the file's result, and what else the run must know."""

    result: Result
    sha256: str | None = None
    """The checksum of a container that is now known to be good, for the manifest."""
    warning: str | None = None
    """A warning about the run rather than this file. Equal warnings are shown once."""
    hint: str | None = None
    """Something else that the user might want of the run. Equal hints are shown once, as notices."""
    traceback: str | None = None
    """The traceback of the error that failed the job."""
    undone: bool = False
    """The job broke off, as on a full disk, and did not come to a verdict on its file."""
    room: int = 0
    """The free bytes that it would have needed, if it broke off for want of them."""
    ends_same_bytes: bool = False
    """The container gave its source back bit for bit, and with this job's cut no longer does."""
    value: Any = None
    """What a job that only reads has found, if that is more than its result."""


class Watcher:
    """Follows a run, and by default shows nothing of it. Work is counted in bytes of input."""

    def begin(self, files: int, work: int) -> None:
        """Start a stage of the run, of this size."""

    def advance(self, files: int, work: float) -> None:
        """Add to what the stage has done."""

    def notice(self, message: str) -> None:
        """Say something that is good to know, unless the run is to be quiet."""

    def warn(self, message: str) -> None:
        """Say, once and even in a quiet run, that something falls short of what was asked for."""

    def trace(self, traceback: str) -> None:
        """Show where an error was raised, if the user asked for that."""

    def summarise(self, keys: Mapping[str, object], *lines: tuple[str, str]) -> None:
        """Add keys to the summary in JSON, and lines (a label and its text) to the one for people."""


Results = Generator[Result, None, None]
"""The results of a run, as they come. Closing the generator ends the run in good order."""
