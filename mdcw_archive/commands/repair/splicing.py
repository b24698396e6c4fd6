"""Making one sound container out of two that are damaged in different places."""

import errno
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import compress, islice, product
from typing import BinaryIO

from mdcw_archive.container.reading import ContainerFile, open_container
from mdcw_archive.errors import MdcwError
from mdcw_archive.extent import CHUNK, Extent, Piece, Store
from mdcw_archive.limits import ANY_SIZE
from mdcw_archive.storage import open_bytes
from mdcw_archive.system import plain_file, read_at

SECTOR = 512
MOST_PLACES_IN_RUN, MOST_PLACES_IN_HEADER = 12, 6
"""How many differences between two damaged copies of a run or a header are tried in every combination."""
LONGEST_SPLICED_HEADER = 4 << 20
_DIFFERENCE = re.compile(rb"[^\0]+(?:\0{1,15}[^\0]+)*")
"""Finds a damaged place in the XOR of two copies. Within one, a few bytes are equal by chance."""


def copy_readable(path: str, target: str) -> None:
    """Copy a file, with zeros for the sectors that the disk cannot read."""
    with plain_file(path) as file, open(target, "wb") as copy:
        size = os.fstat(file.fileno()).st_size
        for offset in range(0, size, CHUNK):
            copy.write(_readable(file.fileno(), offset, min(CHUNK, size - offset)))


def _readable(descriptor: int, offset: int, length: int) -> bytes:
    try:
        return read_at(descriptor, offset, length)
    except OSError as error:
        if error.errno != errno.EIO:
            raise
    if length <= SECTOR:
        return bytes(length)
    half = -(-length // (2 * SECTOR)) * SECTOR
    return _readable(descriptor, offset, half) + _readable(descriptor, offset + half, length - half)


def splice(path: str, other: str) -> None:
    """Mend the scratch file at ``path`` wherever the checksums in its header show that ``other`` is right."""
    with open(path, "r+b") as file, open_bytes(other) as theirs:
        opened = _opened(Store(file).whole()) or _splice_header(file, theirs)
        if opened is None:
            return
        file.truncate(opened.size)
        ours = Store(file).whole()
        for run in opened.runs():
            _splice_run(file, ours, theirs, (run.offset, run.length), run.crc)


def is_other_version(damaged: str, sound: str) -> bool:
    """Whether a damaged container has a sound header, and that is not the header of another container."""
    with open_bytes(damaged) as ours, open_bytes(sound) as theirs:
        opened = _opened(ours)
        return opened is not None and ours.read(0, opened.parts_offset) != theirs.read(0, opened.parts_offset)


def _opened(file: Extent) -> ContainerFile | None:
    with suppress(MdcwError):
        return open_container(file, ANY_SIZE)
    return None


def _splice_header(file: BinaryIO, theirs: Extent) -> ContainerFile | None:
    opened = _opened(theirs)
    if opened is None:
        head = Store(file).whole().part(0, LONGEST_SPLICED_HEADER)
        span = (0, min(max(len(head), len(theirs)), LONGEST_SPLICED_HEADER))
        places = list(islice(_differences(head, theirs, span), MOST_PLACES_IN_HEADER))
        trials = (b"".join(_patched(head, theirs, span, chosen)) for chosen in _subsets(places))
        opened = next(filter(None, (_opened(Extent.of(trial)) for trial in trials)), None)
    if opened:
        header = opened.file.read(0, opened.parts_offset)
        file.seek(0)
        file.write(header)
    return opened


def _splice_run(file: BinaryIO, ours: Extent, theirs: Extent, run: Piece, crc: int) -> None:
    def error_with(places: Sequence[Piece]) -> int:
        value = 0
        for chunk in _patched(ours, theirs, run, places):
            value = zlib.crc32(chunk, value)
        return value ^ crc

    error = error_with([])
    if not error:
        return
    chosen = [(run[0], len(theirs.part(*run)))]
    if error_with(chosen):
        # A CRC is linear, so the effect of taking several places is the XOR of the effects of each.
        choices: dict[int, list[Piece]] = {error: []}
        for place in islice(_differences(ours, theirs, run), MOST_PLACES_IN_RUN):
            effect = error_with([place]) ^ error
            choices |= {left ^ effect: [*places, place] for left, places in choices.items()}
        chosen = choices.get(0, [])
    for offset, length in chosen:
        file.seek(offset)
        file.writelines(theirs.part(offset, length).chunks())


def _subsets(places: list[Piece]) -> Iterator[list[Piece]]:
    return (list(compress(places, taken)) for taken in product((False, True), repeat=len(places)))


def _differences(ours: Extent, theirs: Extent, span: Piece) -> Iterator[Piece]:
    """Yield the places in a span where the other copy has other bytes. What we lack counts as zeros."""
    for start in range(span[0], sum(span), CHUNK):
        other = theirs.read(start, min(CHUNK, sum(span) - start))
        xor = int.from_bytes(ours.read(start, len(other)), "little") ^ int.from_bytes(other, "little")
        for match in _DIFFERENCE.finditer(xor.to_bytes(len(other), "little")):
            yield start + match.start(), len(match[0])


def _patched(ours: Extent, theirs: Extent, span: Piece, places: Sequence[Piece]) -> Iterator[bytes]:
    """Yield our bytes of a span, with theirs in some places, which are in order."""
    position = span[0]
    for offset, length in (*places, (sum(span), 0)):
        own = ours.part(position, offset - position)
        yield from own.chunks()
        yield bytes(offset - position - len(own))
        yield from theirs.part(offset, length).chunks()
        position = offset + length
