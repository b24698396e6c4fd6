"""From a container to its bytes."""

import zlib
from collections.abc import Iterator

from mdcw_archive.container import schema
from mdcw_archive.container.fields import Contents, Part, build_header
from mdcw_archive.container.header import VERSION, Container, Header
from mdcw_archive.container.runs import crc, run_check, runs

FRAME_SIZE: int = schema.PREAMBLE_SIZE + schema.CRC.sizeof()


def check_byte(preamble: bytes) -> int:
    """Tells a damaged version or length from a file that is too new or cut short."""
    return sum(preamble) & 0xFF


def contents_of(container: Container) -> Contents:
    stream = container.stream
    parts = tuple(Part(kind, len(part), crc(part)) for kind, part in sorted(container.parts.items()))
    return Contents(
        parts,
        len(stream),
        b"".join(run_check(stream, run) for run in runs(len(stream), container.header.coded)),
    )


def framed_header(header: Header, contents: Contents) -> bytes:
    body = build_header(header, contents)
    preamble: bytes = schema.PREAMBLE.build({"version": VERSION, "header_length": len(body)})
    check: bytes = schema.CRC.build(zlib.crc32(body))
    return preamble + bytes([check_byte(preamble)]) + body + check


def serialise(container: Container) -> Iterator[bytes]:
    yield framed_header(container.header, contents_of(container))
    for _, part in sorted(container.parts.items()):
        yield from part.chunks()
    yield from container.stream.chunks()
