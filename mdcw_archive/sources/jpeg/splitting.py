"""Taking a file apart into the coded coefficients of its JPEG streams, and a skeleton."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

from mdcw_archive.codec.dct.mosaic import Area, Mosaic, Shown
from mdcw_archive.codec.dct.tiles import Blocks, encode_mosaic
from mdcw_archive.container.jpeg import JpegPayload, check_mosaics, layer_order
from mdcw_archive.extent import Extent, Piece, Store
from mdcw_archive.limits import MAX_METADATA
from mdcw_archive.picture import Progress, no_progress
from mdcw_archive.sources.jpeg import skeleton
from mdcw_archive.sources.jpeg.finding import Found, find_streams, host_of, least_share
from mdcw_archive.sources.jpeg.markers import BROKEN, UNUSUAL, Stream
from mdcw_archive.sources.jpeg.scans import cells_in, codes_of, members_of
from mdcw_archive.sources.jpeg.skeleton import Cell, Cells, Hole
from mdcw_archive.sources.replay.kernels.huffman import ScanReader
from mdcw_archive.sources.source import NotCodable, SourceFile

MAX_BLOCKS_PER_BYTE = 512
"""The most blocks that a stream's scans may hold for each byte. A flat picture has a sixth of this."""


@dataclass(frozen=True)
class Coded:
    payload: JpegPayload
    stream: Extent
    is_complete: bool
    """Whether no stream that was found proved to be broken, and every JPEG page of a TIFF is shown."""


@dataclass(frozen=True)
class Split:
    """A file in which streams have been found, and nothing coded yet."""

    file: Extent
    host: str
    found: Sequence[Found]
    mosaics: tuple[Mosaic, ...]

    @classmethod
    def of(cls, source: SourceFile) -> "Split | None":
        """Give None if it holds too little JPEG. Raises NotCodable, UnreadableImageError or LimitError."""
        file = Extent(source, [(0, source.size)])
        found = find_streams(source, host := host_of(file))
        if host == "jpeg" and not _is_plausible(found[0]):
            raise NotCodable(BROKEN)
        found = [each for each in found if _is_plausible(each)]
        streams = (stream for each in found for stream in each.streams if stream)
        if sum(stream.end - stream.start for stream in streams) <= least_share(source, host) * source.size:
            return None
        mosaics = tuple(each.mosaic.planned(each.scan_bytes) for each in found)
        check_mosaics(mosaics, source.limits)
        return cls(file, host, found, mosaics)

    def code(self, scratch: Store, threads: int = 1, progress: Progress = no_progress) -> Coded:
        """Code the streams. Those that prove to be broken stay in the skeleton."""
        mosaics, table, layers = list[Mosaic](), list[Cells](), list[Piece]()
        for found, mosaic in zip(self.found, self.mosaics, strict=True):
            reader = _Reader(self.file, found, mosaic, progress)
            try:
                tiles = encode_mosaic(mosaic, reader.fill, found.scan_bytes, threads)
                layers += [scratch.append(layer) for tile in tiles for layer in tile]
            except NotCodable:
                if self.host == "jpeg" and not mosaics:
                    raise
                continue
            mosaics.append(mosaic)
            table.append(Cells(found.shared, reader.cells))
        holes, scans = skeleton.holes_of(table), b"".join(entry.to_bytes() for entry in table)
        if not holes or len(scans) > MAX_METADATA:
            raise NotCodable(UNUSUAL if holes else BROKEN)
        head = next(cell for entry in table for cell in entry.cells if cell).holes[0].offset
        blocks, trailing = skeleton.divided(self.file, holes, head)
        sections = [
            (len(each), scratch.append(skeleton.compressed(each, mosaics))) for each in chain([scans], blocks)
        ]
        payload = JpegPayload(
            format=self.host,
            mosaics=tuple(mosaics),
            layer_lengths=tuple(length for _, length in layers),
            plain_lengths=tuple(length for length, _ in sections),
            section_lengths=tuple(length for _, (_, length) in sections),
            trailing=trailing,
        )
        pieces = [piece for _, piece in sections]
        pieces[len(pieces) - trailing : len(pieces) - trailing] = [
            layers[at] for at in layer_order(payload.mosaics)
        ]
        missed = sum(bool(stream) for each in self.found for stream in each.streams)
        missed -= sum(bool(cell) for entry in table for cell in entry.cells)
        is_hidden = self.host == "tiff" and any(each.shown == Shown.NOTHING for each in mosaics)
        return Coded(payload, Extent(scratch, pieces), not (missed or is_hidden))


def _is_plausible(found: Found) -> bool:
    """Refuse at once a frame that is far larger than its scans could fill."""
    cells = found.mosaic.cells
    blocks = cells.height * cells.width * found.mosaic.frame.blocks_per_unit
    visits = sum(scan.blocks for stream in found.streams if stream for scan in stream.scans)
    return max(blocks, visits) <= MAX_BLOCKS_PER_BYTE * found.scan_bytes


@dataclass
class _Reader:
    """Reads the scans of a mosaic, a batch at a time. Raises NotCodable once all its streams are broken."""

    file: Extent
    found: Found
    mosaic: Mosaic
    progress: Progress
    cells: list[Cell | None] = field(init=False)

    def __post_init__(self) -> None:
        self.cells = [None] * self.mosaic.count
        self._streams = list(self.found.streams)
        self._open: dict[int, list[ScanReader]] = {}

    def fill(self, batch: Area, blocks: Blocks) -> None:
        for number, own, ends in cells_in(self.mosaic, batch, blocks, self._streams):
            stream = self._streams[number]
            assert stream
            try:
                readers = self._open.pop(number, None) or self._start(stream)
                for scan, reader in zip(stream.scans, readers, strict=True):
                    reader.read(members_of(scan, own))
            except ValueError as error:
                self._streams[number] = None
                if not any(self._streams):
                    raise NotCodable(BROKEN) from error
                continue
            if ends:
                holes = (
                    Hole(stream.start + scan.start, *reader.result())
                    for scan, reader in zip(stream.scans, readers, strict=True)
                )
                self.cells[number] = Cell(stream.start, stream.end, tuple(holes))
            else:
                self._open[number] = readers
        self.progress(64 * batch.height * batch.width * self.mosaic.frame.blocks_per_unit)

    def _start(self, stream: Stream) -> list[ScanReader]:
        return [
            ScanReader(
                scan, codes_of(scan), self.file.read(stream.start + scan.start, scan.stop - scan.start)
            )
            for scan in stream.scans
        ]
