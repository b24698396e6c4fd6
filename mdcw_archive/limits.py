"""The stated limits. Sources and containers are held to them before anything is allocated."""

from collections.abc import Iterable
from dataclasses import dataclass

from mdcw_archive.errors import LimitError, UsageError

MAX_PIXELS = 1 << 36
"""The most pixels in all pages of one file, unless ``--max-pixels`` says otherwise."""
MAX_SIDE = 1 << 22
MAX_PAGES = 1 << 20
MAX_CHANNELS = 1 << 12
MAX_METADATA = 1 << 28
MAX_TEXT_HEADER = 1 << 20
"""The most that is read of an ENVI, NRRD or MetaImage header."""
MAX_WHOLE_STREAM = 1 << 28
"""The most plain bytes of a stream that is held whole: a shuffled HDF5 chunk, or a compressed DICOM frame."""
MAX_WRAPPED = 1 << 35
"""A gzip file that expands to more than this is stored."""


def check_count(name: str, value: object, least: int = 1) -> None:
    """Raise UsageError unless an argument is a whole number of at least ``least``."""
    if not (hasattr(value, "__index__") and value.__index__() >= least):
        raise UsageError(f"{name} must be a whole number of at least {least}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The limits of one run. A job finds them in its context, and a format's reader in its source file."""

    max_pixels: int = MAX_PIXELS

    def __post_init__(self) -> None:
        check_count("max_pixels", self.max_pixels)

    def check_pages(self, runs: Iterable[tuple[int, int, int, int]]) -> None:
        """Raise LimitError if a file is too large. It has runs of (pages, height, width, channels)."""
        pixels = pages = 0
        for count, height, width, channels in runs:
            pages += count
            pixels += count * height * width
            if max(height, width) > MAX_SIDE:
                raise LimitError(f"a side of {max(height, width):,} pixels is over the limit of {MAX_SIDE:,}")
            if channels > MAX_CHANNELS:
                raise LimitError(f"{channels:,} channels are over the limit of {MAX_CHANNELS:,}")
            if pages > MAX_PAGES:
                raise LimitError(f"more pages than the limit of {MAX_PAGES:,}")
        if pixels > self.max_pixels:
            raise LimitError(
                f"{pixels:,} pixels are over the limit of {self.max_pixels:,}; --max-pixels raises it"
            )


DEFAULT_LIMITS = Limits()
ANY_SIZE = Limits(max_pixels=1 << 64)
"""Lets any number of pixels through, for work that decodes none or whose files have been checked."""


def check_metadata(size: int) -> None:
    if size > MAX_METADATA:
        raise LimitError(f"{size:,} bytes of metadata are over the limit of {MAX_METADATA:,}")
