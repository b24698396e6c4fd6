"""Turning a container into bytes, and working out its size without doing so."""

import zlib
from collections.abc import Iterator

from mdcw_archive.container import format3, legacy, schema
from mdcw_archive.container.header import Container, Contents, Header
from mdcw_archive.container.runs import CRC_SIZE, LONGEST, Division

FRAME_SIZE: int = schema.PREAMBLE_SIZE + CRC_SIZE
"""The bytes around a header: the preamble before it, and its checksum."""


def check_byte(preamble: bytes) -> int:
    """Give the preamble's checksum, which tells a damaged version or length from a later or shorter file."""
    return sum(preamble) & 0xFF


def divisions(header: Header, parts: dict[int, int], stream_length: int) -> list[Division]:
    """Divide each part, and then the stream, into runs."""
    if header.version == 1:
        return legacy.format1_divisions(header, parts, stream_length)
    of_parts = [Division(length, (0,), LONGEST) for length in parts.values()]
    return [*of_parts, header.payload.division(stream_length)]


def part_lengths(container: Container) -> dict[int, int]:
    return {kind: len(part) for kind, part in sorted(container.parts.items())}


def file_size(header: Header, parts: dict[int, int], stream_length: int) -> int:
    """Give the size of a container with this header, and with parts and a stream of these lengths."""
    runs = sum(map(len, divisions(header, parts, stream_length)))
    blank = Contents(parts, stream_length, bytes(CRC_SIZE * runs))
    return len(framed_header(header, blank)) + sum(parts.values()) + stream_length


def size_of(container: Container) -> int:
    """Give the size of a container's file, without reading its parts or its stream."""
    return file_size(container.header, part_lengths(container), len(container.stream))


def framed_header(header: Header, contents: Contents) -> bytes:
    """Build the start of a file: the preamble, the header and its checksum."""
    build = format3.build if header.version == schema.VERSION else legacy.build
    body = build(header, contents)
    preamble: bytes = schema.PREAMBLE.build({"version": header.version, "header_length": len(body)})
    return preamble + bytes([check_byte(preamble)]) + body + zlib.crc32(body).to_bytes(CRC_SIZE, "little")


def serialise(container: Container) -> Iterator[bytes]:
    """Yield the bytes of a container's file."""
    parts, length = part_lengths(container), len(container.stream)
    regions = [*(container.parts[kind] for kind in parts), container.stream]
    checks = (
        division.checks(region, batch)
        for region, division in zip(regions, divisions(container.header, parts, length), strict=True)
        for batch in division.batches(range(len(division)))
    )
    yield framed_header(container.header, Contents(parts, length, b"".join(checks)))
    for region in regions:
        yield from region.chunks()
