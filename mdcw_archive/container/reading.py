"""From bytes to a container, telling apart: sound, cut short, damaged, too new, not a container."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from mdcw_archive.codec.layout import VERSION
from mdcw_archive.container import schema
from mdcw_archive.container.fields import Contents, parse_header
from mdcw_archive.container.header import Container, Header, PictureHeader
from mdcw_archive.container.region import Region, Run
from mdcw_archive.container.runs import CRC_SIZE
from mdcw_archive.container.validation import validate
from mdcw_archive.container.writing import FRAME_SIZE, check_byte, divisions
from mdcw_archive.errors import CutShortError, DamagedError, MdcwError, NotAContainerError, TooNewError
from mdcw_archive.extent import Extent
from mdcw_archive.limits import DEFAULT_LIMITS, Limits

MAX_HEADER = 1 << 28


@dataclass(frozen=True)
class Salvage:
    """A container's sound beginning."""

    container: Container
    fault: MdcwError | OSError | None = None
    """Why it is no more than that."""


@dataclass(frozen=True)
class ContainerFile:
    """A file whose header is sound. The rest has not been read."""

    file: Extent
    header: Header
    contents: Contents
    parts_offset: int

    @property
    def stream_offset(self) -> int:
        return self.parts_offset + sum(part.length for part in self.contents.parts)

    @property
    def size(self) -> int:
        """That the file should have."""
        return self.stream_offset + self.contents.stream_length

    def length_fault(self) -> MdcwError | None:
        if len(self.file) < self.size:
            return CutShortError(f"cut short ({len(self.file):,} of {self.size:,} bytes)")
        if len(self.file) > self.size:
            return DamagedError(f"damaged (bytes follow its end: {len(self.file):,}, not {self.size:,})")
        return None

    @cached_property
    def _regions(self) -> list[Region]:
        """One for each part, and then the stream's."""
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
        """Give all before the first fault. A last run that is incomplete is taken as it is."""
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
        return Salvage(_claiming_less(container, self.contents.stream_length), fault)

    def _container(self, parts: list[Extent], stream: Extent) -> Container:
        kinds = (part.kind for part in self.contents.parts)
        return Container(self.header, stream, dict(zip(kinds, parts, strict=True)))


def _claiming_less(container: Container, whole: int) -> Container:
    """Fit the header to what is left of a stream. The samples stay exact if only corrections are lost."""
    body = container.header.body
    if len(container.stream) == whole or not isinstance(body, PictureHeader):
        return container
    samples = whole - body.corrections
    if len(container.stream) < samples:
        return shortened(container, len(container.stream))
    header = replace(container.header, body=replace(body, same_bytes=False, corrections=0))
    return Container(header, container.stream.part(0, samples), container.parts)


def shortened(container: Container, length: int) -> Container:
    """Keep only a start of the embedded stream, under a header that claims no more."""
    body = container.coding
    curve = body.curve.cut(length)
    body = replace(body, worst_curve=body.worst_curve and body.worst_curve.cut(length), worst_psnr=None)
    body = replace(body, curve=curve, psnr=None, digest=None, same_bytes=False, corrections=0, bound=None)
    stream = container.stream.part(0, curve.length)
    return Container(replace(container.header, body=body), stream, container.parts)


def open_container(file: Extent, limits: Limits = DEFAULT_LIMITS) -> ContainerFile:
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
    if zlib.crc32(data[:-CRC_SIZE]) != schema.CRC.parse(data[-CRC_SIZE:]):
        raise DamagedError("damaged (in the header)")
    header, contents = parse_header(data[:-CRC_SIZE], preamble.version)
    validate(header, contents, limits)
    return ContainerFile(file, header, contents, preamble.header_length + FRAME_SIZE)
