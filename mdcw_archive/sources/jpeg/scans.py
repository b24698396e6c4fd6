"""Going through the scans of a mosaic's streams in step with its batches, to read them or to write them."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from mdcw_archive.codec.dct.mosaic import Area, Mosaic
from mdcw_archive.codec.dct.tiles import Blocks, blocks_in
from mdcw_archive.sources.jpeg.markers import Scan
from mdcw_archive.sources.replay.kernels.huffman import Code

_code = lru_cache(256)(Code)


def codes_of(scan: Scan) -> list[tuple[Code, Code]]:
    """Build the Huffman codes of a scan. Raises ValueError if a table is malformed."""
    return [(_code(member.dc_code), _code(member.ac_code)) for member in scan.members]


def members_of(scan: Scan, blocks: Blocks) -> Blocks:
    return [blocks[member.component] for member in scan.members]


def cells_in(
    mosaic: Mosaic, batch: Area, blocks: Blocks, streams: Sequence[object]
) -> Iterator[tuple[int, Blocks, bool]]:
    """Yield each cell of a batch that has a stream: its number, its blocks here, and whether it ends here."""
    for number in mosaic.cells.meeting(batch):
        if number < mosaic.count and streams[number]:
            cell = mosaic.cells.part(number)
            ends = cell.top + cell.height <= batch.top + batch.height
            yield number, blocks_in(blocks, mosaic.frame, cell.within(batch)), ends
