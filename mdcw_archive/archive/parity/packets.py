"""Reading PAR2 files, to learn which files they protect and whether they are damaged themselves.

A PAR2 file is a row of packets, each with its own MD5 (Parity Volume Set Specification 2.0). A large archive
has hundreds of thousands of them, too many for `construct`.
"""

import hashlib
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

from mdcw_archive.errors import MdcwError
from mdcw_archive.extent import CHUNK, Extent
from mdcw_archive.storage import open_bytes

MAGIC = b"PAR2\0PKT"
_HEADER = struct.Struct("<8sQ16s16s16s")
"""The magic, the packet's length, the MD5 of all that follows, the set's ID, and the packet's type."""
_HASHED_FROM = 32
_MAIN = struct.Struct("<QI")
"""The block size, and the number of files."""
_DESCRIPTION = struct.Struct("<16s16s16sQ")
"""A file's ID, its MD5, the MD5 of its first 16 KiB, and its size. Its name follows, padded with zeros."""
_MAIN_TYPE, _DESCRIPTION_TYPE = b"PAR 2.0\0Main\0\0\0\0", b"PAR 2.0\0FileDesc"
_CHECKSUMS_TYPE, _RECOVERY_TYPE = b"PAR 2.0\0IFSC\0\0\0\0", b"PAR 2.0\0RecvSlic"
_CREATOR_TYPE = b"PAR 2.0\0Creator\0"
_LONGEST_PARSED = 1 << 16


@dataclass(frozen=True, slots=True)
class Member:
    """The size and the MD5 that a protected file had when its parity set was made."""

    size: int
    md5: bytes


@dataclass
class Packets:
    """What the sound packets of one PAR2 file say."""

    members: dict[str, Member] = field(default_factory=dict)
    block_size: int = 0
    file_count: int | None = None
    recovery_blocks: int = 0
    sound: bool = True


def md5_of(file: Extent) -> bytes:
    """Return the checksum by which PAR2 knows a file or a packet."""
    digest = hashlib.md5(usedforsecurity=False)
    for chunk in file.chunks():
        digest.update(chunk)
    return digest.digest()


def read_packets(path: str) -> Packets:
    """Check every packet of a PAR2 file, and pass over what is damaged."""
    packets = Packets()
    try:
        with open_bytes(path) as file:
            _read(file, packets)
    except (OSError, MdcwError):
        packets.sound = False
    return packets


def _read(file: Extent, packets: Packets) -> None:
    offset, kind = 0, None
    seen, checksummed = set(), 0
    while offset < len(file):
        header = file.read(offset, _HEADER.size).ljust(_HEADER.size, b"\0")
        magic, length, md5, _, kind = _HEADER.unpack(header)
        framed = magic == MAGIC and _HEADER.size <= length <= len(file) - offset
        if not framed or md5_of(file.part(offset + _HASHED_FROM, length - _HASHED_FROM)) != md5:
            packets.sound = False
            offset = _next_packet(file, offset + 1)
            continue
        if md5 not in seen:
            seen.add(md5)
            checksummed += kind == _CHECKSUMS_TYPE
            _note(kind, file.part(offset + _HEADER.size, length - _HEADER.size), packets)
        offset += length
    # A file that was cut between two packets lacks the creator's, which par2 writes last.
    packets.sound &= kind == _CREATOR_TYPE and packets.file_count == len(packets.members) == checksummed


def _note(kind: bytes, body: Extent, packets: Packets) -> None:
    if kind == _RECOVERY_TYPE:
        packets.recovery_blocks += 1
    elif kind == _MAIN_TYPE and len(body) >= _MAIN.size:
        packets.block_size, packets.file_count = _MAIN.unpack(body.read(0, _MAIN.size))
    elif kind == _DESCRIPTION_TYPE and _DESCRIPTION.size < len(body) <= _LONGEST_PARSED:
        data = body.read()
        _, md5, _, size = _DESCRIPTION.unpack_from(data)
        packets.members[os.fsdecode(data[_DESCRIPTION.size :].rstrip(b"\0"))] = Member(size, md5)


def compacted(file: Extent) -> Iterator[bytes]:
    """Yield a sound PAR2 file anew, with the set's index only before and after the recovery blocks.

    par2 repeats the index many times in a volume, which for small files outweighs the parity.
    """
    index, recovery, creator = {}, [], []
    offset = 0
    while offset < len(file):
        _, length, md5, _, kind = _HEADER.unpack(file.read(offset, _HEADER.size))
        packet = file.part(offset, length)
        if kind == _RECOVERY_TYPE:
            recovery.append(packet)
        elif kind == _CREATOR_TYPE:
            creator = [packet]
        else:
            index[md5] = packet
        offset += length
    for packet in (*index.values(), *recovery, *(index.values() if recovery else ()), *creator):
        yield from packet.chunks()


def _next_packet(file: Extent, offset: int) -> int:
    while offset < len(file):
        if (found := file.read(offset, CHUNK + len(MAGIC)).find(MAGIC)) >= 0:
            return offset + found
        offset += CHUNK
    return len(file)
