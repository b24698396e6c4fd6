"""Making a file again from its skeleton and the coded coefficients of its JPEG streams."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import takewhile

from mdcw_archive.codec.dct.mosaic import BANDS, Mosaic
from mdcw_archive.codec.dct.tiles import decode_mosaic
from mdcw_archive.container.header import Container
from mdcw_archive.errors import DamagedError, UnreadableImageError
from mdcw_archive.extent import CHUNK, IN_MEMORY, Extent, Piece, Store
from mdcw_archive.limits import MAX_METADATA
from mdcw_archive.picture import Progress, no_progress
from mdcw_archive.sources.jpeg import markers
from mdcw_archive.sources.jpeg.scans import cells_in, codes_of, members_of
from mdcw_archive.sources.jpeg.skeleton import Cell, Hole, Skeleton, around
from mdcw_archive.sources.replay.kernels.huffman import ScanWriter
from mdcw_archive.sources.source import NotCodable

_MISFIT = "damaged (a JPEG stream does not fit its coefficients)"
_FILL = b"\xff"
"""The fill byte, of which JPEG allows any number before a marker."""


@lru_cache(4)
def _parsed(bare: bytes, shared: bytes) -> markers.Stream:
    """Parse a stream's markers, once for equal ones. The tiles of a slide have the same markers."""
    return markers.parse(Extent.of(bare), shared=shared)


class Joiner:
    """Makes the source file of a container once.

    With ``is_sound`` it salvages: what is not sound is left out, and the file keeps its layout.
    """

    def __init__(
        self,
        container: Container,
        *,
        is_sound: Callable[[Piece], bool] | None = None,
        threads: int = 1,
        progress: Progress = no_progress,
    ) -> None:
        self._stream, self._threads, self._progress = container.stream, threads, progress
        self._salvaging, self._is_sound = bool(is_sound), is_sound or (lambda _: True)
        self._skeleton = Skeleton(container, self._is_sound)
        self._written: dict[Hole, list[Piece]] = {}
        self.dropped: list[int] = []
        """The offsets of the markers of progressive scans that had to be left out."""

    def chunks(self, folder: str | None = None) -> Iterator[bytes]:
        skeleton = self._skeleton
        with tempfile.SpooledTemporaryFile(IN_MEMORY, dir=folder) as spool:
            scans = Store(spool)
            for number in range(len(skeleton.payload.mosaics)):
                self._write_mosaic(number, scans)
            for piece, hole in zip(skeleton.kept, [*skeleton.holes, None], strict=True):
                yield from Extent(skeleton, [piece]).chunks()
                if hole:
                    yield from self._fitted(Extent(scans, self._written.get(hole, [])), hole.length)

    def _fitted(self, scan: Extent, length: int) -> Iterator[bytes]:
        if len(scan) != length and not self._salvaging:
            raise DamagedError(_MISFIT)
        yield from scan.part(0, length).chunks()
        yield from (_FILL * min(CHUNK, length - done) for done in range(len(scan), length, CHUNK))

    def _write_mosaic(self, number: int, scans: Store) -> None:
        payload, entry = self._skeleton.payload, self._skeleton.table[number]
        mosaic = payload.mosaics[number]
        layers = [list(takewhile(self._is_sound, tile)) for tile in payload.layers[number]]
        writers: dict[int, list[tuple[markers.Scan, Hole, ScanWriter]]] = {}
        for batch, blocks in decode_mosaic(
            mosaic, lambda tile: self._stream.gather(layers[tile]), self._threads
        ):
            for at, own, ends in cells_in(mosaic, batch, blocks, entry.cells):
                cell = entry.cells[at]
                assert cell
                if at not in writers:
                    known = min(len(layers[tile]) for tile in mosaic.tiles.meeting(mosaic.cells.part(at)))
                    writers[at] = self._start(mosaic, cell, entry.shared, (1, *mosaic.layers)[known])
                for scan, hole, writer in writers.pop(at) if ends else writers[at]:
                    self._written.setdefault(hole, []).append(
                        scans.append(writer.write(members_of(scan, own)))
                    )
            self._progress(BANDS * batch.height * batch.width * mosaic.frame.blocks_per_unit)

    def _start(
        self, mosaic: Mosaic, cell: Cell, shared: bytes, bands: int
    ) -> list[tuple[markers.Scan, Hole, ScanWriter]]:
        """Give a writer for each scan of a stream, of which so many ``bands`` are known everywhere."""
        bare = Extent(self._skeleton.file, around(cell.holes, cell.start, cell.end))
        with suppress(NotCodable, UnreadableImageError, ValueError):
            stream = _parsed(bare.read() if len(bare) <= MAX_METADATA else b"", shared)
            if stream.frame.fits(mosaic.frame):
                return [
                    (scan, hole, ScanWriter(scan, codes_of(scan), hole.corrections))
                    for scan, hole in zip(stream.scans, cell.holes, strict=True)
                    if self._can_write(scan, hole, bands)
                ]
        if not self._salvaging:
            raise DamagedError(_MISFIT)
        return []

    def _can_write(self, scan: markers.Scan, hole: Hole, bands: int) -> bool:
        """Tell whether a scan can be written from the bands that are left, and note one that is dropped.

        The code of a progressive scan has no symbols for the long runs that lost bands would leave.
        """
        if scan.progressive and scan.last >= bands:
            self.dropped.append(hole.offset - (scan.start - scan.marker))
        return not scan.progressive or scan.last < bands
