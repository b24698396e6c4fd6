"""Opening a container's file, and telling whether it is sound, cut short, damaged, too new or none at all."""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from construct import ConstructError

from mdcw_archive.container import format3, legacy, schema
from mdcw_archive.container.header import (
    EXACT,
    MAX_LINK,
    MAX_TARGET,
    METADATA,
    NAME_TAIL,
    RASTERS,
    SKELETON,
    Container,
    Contents,
    Header,
)
from mdcw_archive.container.runs import CRC_SIZE, Region, Run
from mdcw_archive.container.schema import MAX_SIZE, VERSION, require
from mdcw_archive.container.writing import FRAME_SIZE, check_byte, divisions
from mdcw_archive.errors import CutShortError, DamagedError, MdcwError, NotAContainerError, TooNewError
from mdcw_archive.extent import Extent
from mdcw_archive.limits import DEFAULT_LIMITS, MAX_METADATA, Limits

MAX_HEADER = 1 << 28
_PART_LIMITS = {
    NAME_TAIL: 1024,
    METADATA: 2 * MAX_METADATA,
    EXACT: MAX_SIZE,
    SKELETON: MAX_SIZE,
    RASTERS: MAX_SIZE,
}
"""What the length of a part must stay below. An even kind that is not listed here is too new."""


@dataclass(frozen=True)
class Salvage:
    """The sound start of a container, and the damage that ends it if there is any."""

    container: Container
    fault: MdcwError | OSError | None = None
    """The damage that ends it, or None if it is whole."""


@dataclass(frozen=True)
class ContainerFile:
    """An open container whose header has been read and checked. The rest has not been read."""

    file: Extent
    header: Header
    contents: Contents
    parts_offset: int

    @property
    def stream_offset(self) -> int:
        return self.parts_offset + sum(self.contents.parts.values())

    @property
    def size(self) -> int:
        """The size that the header says the file has."""
        return self.stream_offset + self.contents.stream_length

    def length_fault(self) -> MdcwError | None:
        if len(self.file) < self.size:
            return CutShortError(f"cut short ({len(self.file):,} of {self.size:,} bytes)")
        if len(self.file) > self.size:
            return DamagedError(f"damaged (bytes follow its end: {len(self.file):,}, not {self.size:,})")
        return None

    @cached_property
    def _regions(self) -> list[Region]:
        """A Region for each part, and then one for the stream."""
        parts, regions = self.contents.parts, []
        offset, checked = self.parts_offset, 0
        for index, division in enumerate(divisions(self.header, parts, self.contents.stream_length)):
            checks = self.contents.checks[checked : checked + CRC_SIZE * len(division)]
            data = self.file.part(offset, division.length)
            name = "the metadata or another exact part" if index < len(parts) else None
            regions.append(Region(data=data, offset=offset, division=division, checks=checks, name=name))
            offset, checked = offset + division.length, checked + len(checks)
        return regions

    @property
    def stream_region(self) -> Region:
        return self._regions[-1]

    def runs(self) -> Iterator[Run]:
        """Yield every run of the parts and the stream. With the header they make up the file."""
        return (run for region in self._regions for run in region.runs())

    def lazy(self) -> Container:
        """Give the container without reading it. Every later read checks the runs that it touches."""
        *parts, stream = (Extent(region, [(0, region.division.length)]) for region in self._regions)
        return self._container(parts, stream)

    def checked(self, needed: int | None = None, remedy: str = "unpack --partial") -> Container:
        """Give the whole container, with its parts and the first ``needed`` bytes of its stream checked."""
        salvage = self.salvage(needed)
        if isinstance(salvage.fault, OSError):
            raise salvage.fault
        if salvage.fault:
            raise type(salvage.fault)(f"{salvage.fault}; use {remedy} to decode what is there")
        return salvage.container

    def salvage(self, needed: int | None = None) -> Salvage:
        """Give the container as far as it is sound. A last run that is incomplete is taken unchecked."""
        fault: MdcwError | OSError | None = self.length_fault()
        if fault and len(self.file) < self.stream_offset:
            raise CutShortError(f"{fault}, before the bitstream begins")
        *parts, region = self._regions
        wanted = region.division.covering(0, region.division.length if needed is None else needed)
        self.file.prefetch(region.offset + region.division.start_of(wanted.stop))
        for part in parts:
            for _, error in part.faults():
                raise error
        stream = region.data
        if first := next(region.faults(needed), None):
            stream, fault = stream.part(0, region.division.start_of(first[0])), first[1]
        container = self._container([part.data for part in parts], stream)
        is_whole = len(stream) == self.contents.stream_length
        return Salvage(container if is_whole else self.header.payload.salvaged(container), fault)

    def _container(self, parts: list[Extent], stream: Extent) -> Container:
        return Container(self.header, stream, dict(zip(self.contents.parts, parts, strict=True)))


def open_container(file: Extent, limits: Limits = DEFAULT_LIMITS) -> ContainerFile:
    """Read and check the header of a container's file."""
    start = file.read(0, schema.PREAMBLE_SIZE)
    if not start or not schema.MAGIC.startswith(start[: len(schema.MAGIC)]):
        raise NotAContainerError("not a container" if start else "not a container (it is empty)")
    cut_short = CutShortError(f"cut short (it ends within its header, after {len(file):,} bytes)")
    if len(start) < schema.PREAMBLE_SIZE:
        raise cut_short
    if check_byte(start[:-1]) != start[-1]:
        raise DamagedError("damaged (in the header)")
    preamble = schema.PREAMBLE.parse(start)
    if preamble.version > VERSION:
        raise TooNewError(f"too new (format version {preamble.version}, not {VERSION}); upgrade mdcw-archive")
    if preamble.version == 0 or preamble.header_length > MAX_HEADER:
        raise DamagedError("damaged (in the header)")
    if len(file) < preamble.header_length + FRAME_SIZE:
        raise cut_short
    data = file.read(schema.PREAMBLE_SIZE, preamble.header_length + CRC_SIZE)
    if zlib.crc32(data[:-CRC_SIZE]) != int.from_bytes(data[-CRC_SIZE:], "little"):
        raise DamagedError("damaged (in the header)")
    try:
        fields, version = data[:-CRC_SIZE], preamble.version
        header, contents = format3.parse(fields) if version == VERSION else legacy.parse(fields, version)
    except (ConstructError, OverflowError, struct.error) as error:
        raise DamagedError("damaged (the header is malformed)") from error
    _validate(header, contents, limits)
    return ContainerFile(file, header, contents, preamble.header_length + FRAME_SIZE)


def _validate(header: Header, contents: Contents, limits: Limits) -> None:
    """Hold a parsed header to the rules of the format, so that all later code can trust it."""
    for kind, length in contents.parts.items():
        if kind % 2 == 0 and kind not in _PART_LIMITS:
            raise schema.too_new("kind of part", kind)
        require(length < _PART_LIMITS.get(kind, MAX_SIZE), "part")
    settings, source = header.settings, header.source
    targets = [target for target in (settings.bpp, settings.psnr) if target is not None]
    require(len(targets) <= 1 and all(0 <= target <= MAX_TARGET for target in targets), "target")
    require(settings.max_error is None or (0 < settings.max_error < math.inf and not targets), "target")
    if source:
        require(source.size < MAX_SIZE and abs(source.mtime_ns) < 1 << 80, "source")
        may_be_link = header.payload.stored_reason is not None and 0 < source.size <= MAX_LINK
        require(source.mode <= 0o7777 or (source.is_link and may_be_link), "source")
    require(contents.stream_length < MAX_SIZE, "stream length")
    header.payload.validate(source, contents, limits)
    runs = sum(map(len, divisions(header, contents.parts, contents.stream_length)))
    require(len(contents.checks) == CRC_SIZE * runs, "number of checksums")
