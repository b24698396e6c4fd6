"""Cutting a container: how much of its stream fits a rate or reaches a PSNR, and what size that leaves."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

from mdcw_archive.codec.rate.curve import Curve
from mdcw_archive.container.header import Container, Header, Settings
from mdcw_archive.container.picture import PicturePayload, picture_of, shortened
from mdcw_archive.container.runs import CRC_SIZE, Division
from mdcw_archive.container.writing import divisions, file_size, part_lengths, size_of
from mdcw_archive.extent import pack_lengths

LEAST_BUDGET = 1024
EXACT_SHARE = 10
"""Limits metadata and other exact parts to one part in this many of a budget. Any more comes on top."""
_EMPTY_LENGTH, _EMPTY_TABLE = 1, 2
"""The bytes in a header of the length of an empty stream, and of a curve with its one point."""


def budget_of(bpp: float, pixels: int) -> int:
    return max(int(bpp * pixels / 8), LEAST_BUDGET)


def allowance(budget: int, exact: int) -> int:
    """Give the size that a budget allows a container with so many bytes of exact parts."""
    return budget + max(exact - budget // EXACT_SHARE, 0)


@dataclass(frozen=True, kw_only=True)
class CutSizes:
    """Works out the size that any cut would give a picture's container. It is small, and holds no file."""

    settings: Settings
    curve: Curve
    """The PSNR target that each length of the stream meets."""
    tables: tuple[Curve, ...]
    """The curves that the header holds."""
    pixels: int
    size: int
    """The container's size before any cut."""
    exact: int
    """The bytes of all its parts."""
    bare: int
    """The container's size with no stream, less the header fields that grow with the stream."""
    division: Division

    @classmethod
    def of(cls, container: Container, size: int | None = None) -> "CutSizes":
        """Work out the sizes from a container's header alone. Its ``size`` may be given if it is known."""
        payload, parts = picture_of(container), part_lengths(container)
        tables = tuple(filter(None, (payload.curve, payload.worst_curve)))
        blank = Curve(0, (0,))
        empty = replace(payload.shortened(0), curve=blank, worst_curve=payload.worst_curve and blank)
        header = replace(_retargeted(container.header, cut_target(bpp=1)), payload=empty)
        return cls(
            settings=container.header.settings,
            curve=payload.target_curve,
            tables=tables,
            pixels=payload.layout.pixels,
            size=size or size_of(container),
            exact=sum(parts.values()),
            bare=file_size(header, parts, 0) - _EMPTY_LENGTH - _EMPTY_TABLE * len(tables),
            division=divisions(header, {}, 0)[0],
        )

    @cached_property
    def _table_sizes(self) -> list[list[int]]:
        """The bytes that each curve takes in the header, up to each of its points."""
        return [list(accumulate(len(pack_lengths([rise])) for rise in table.rises)) for table in self.tables]

    def overhead(self, length: int) -> int:
        """Give the bytes besides the stream in a container whose stream is cut to this length."""
        length = min(length, self.curve.length)
        tables = []
        for table, sizes in zip(self.tables, self._table_sizes, strict=True):
            kept, last = table.end_of_cut(length)
            tables.append(
                len(pack_lengths([last - table.levels[kept - 1]])) + sizes[kept - 1] if kept else sizes[0]
            )
        checks = CRC_SIZE * len(replace(self.division, length=length))
        return self.bare + len(pack_lengths([length, *tables])) + sum(tables) + checks

    def size_at(self, length: int | None) -> int:
        """Give the container's size with its stream cut to this length, or not cut if that is None."""
        return self.size if length is None else self.overhead(length) + length

    def length_within(self, budget: int) -> int | None:
        """Give the length of stream that fits a budget, which is at least half of it. None if all fits."""
        allowed = allowance(budget, self.exact)
        if self.size <= allowed:
            return None
        return self._worthwhile(max(allowed - self.overhead(allowed), budget // 2))

    @cached_property
    def _least(self) -> int | None:
        return self.length_within(LEAST_BUDGET)

    def length_for(self, target: Settings) -> int | None:
        """Give the length to cut the stream to for a rate or a PSNR, or None if the target needs no cut."""
        if self.settings.same_target(target):
            return None
        if target.bpp is not None:
            return self.length_within(budget_of(target.bpp, self.pixels))
        assert target.psnr is not None
        length = self.curve.size(target.psnr)
        return None if length is None or self._least is None else self._worthwhile(max(length, self._least))

    def _worthwhile(self, length: int) -> int | None:
        """Give the length back if a cut to it makes the container smaller, and otherwise None."""
        length = min(length, self.curve.length)
        return length if self.size_at(length) < self.size else None


def cut_target(bpp: float | None = None, psnr: float | None = None) -> Settings:
    """Check a rate or a PSNR to cut to, and give it as the settings that the cut will record."""
    return Settings(bpp=bpp, psnr=psnr, cut=True).check()


def _retargeted(header: Header, target: Settings) -> Header:
    settings = replace(header.settings, bpp=target.bpp, psnr=target.psnr, cut=target.cut, max_error=None)
    return replace(header, settings=settings)


def cut(container: Container, length: int | None, target: Settings) -> Container:
    """Cut a picture's stream to a length, unless that is None, and record the target in its header."""
    if length is None:
        return container
    if not isinstance(container.header.payload, PicturePayload):  # its decoder makes do with any prefix
        return replace(container, stream=container.stream.part(0, length))
    return shortened(replace(container, header=_retargeted(container.header, target)), length)


def truncated(container: Container, target: Settings) -> Container:
    """Cut a container of any kind to a target. One that needs or allows no cut is given back itself."""
    if not container.header.payload.cuttable:
        return container
    return cut(container, CutSizes.of(container).length_for(target), target)
