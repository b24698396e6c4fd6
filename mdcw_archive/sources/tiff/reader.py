"""Read a TIFF file."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

from mdcw_archive.picture import Array
from mdcw_archive.sources.raster import Raster
from mdcw_archive.sources.samples import kept_if_small, kept_memory
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage, decoder_errors
from mdcw_archive.sources.tiff.directories import Span
from mdcw_archive.sources.tiff.raster import FOREIGN, Placement
from mdcw_archive.sources.tiff.structure import read_structure, stored_on_failure

_DIRECTORY_MEMORY = 4096


def read(source: SourceFile) -> SourceImage:
    """Read a file's tags, and have tifffile find its strips and tiles."""
    # Writing a TIFF does not need tifffile, which is slow to load.
    from mdcw_archive.sources.tiff.decoding import TiffPages, reading_memory

    structure = read_structure(source)
    with stored_on_failure(structure.private), decoder_errors("tiff"):
        reader = TiffPages(source)
        located = [(subfile, each) for subfile in structure.subfiles for each in reader.locate(subfile)]
    placements = [placement for _, placement in located]
    rasters = _rasters(placements, structure.tag_spans)
    if structure.private and not rasters:
        raise NotCodable(structure.private)

    def rows(index: int, threads: int) -> Iterator[Array]:
        with stored_on_failure(structure.private), decoder_errors("tiff"):
            yield from reader.rows(*located[index], threads)

    pages = [each.grid.page for each in placements]
    kept = pages if any(each.compressed for each in placements) else []
    tag_memory = _DIRECTORY_MEMORY * len(structure.subfiles) + 3 * len(structure.metadata)
    return SourceImage(
        format="tiff",
        pages=pages,
        metadata=structure.metadata,
        memory=max(map(reading_memory, placements)) + kept_memory(kept) + tag_memory,
        decode=kept_if_small(kept, rows),
        rasters=rasters,
        private=bool(structure.private),
    )


def read_metadata(source: SourceFile) -> bytes:
    """Return the metadata of a file or its skeleton, without tifffile."""
    return read_structure(source).metadata


def _rasters(placements: Sequence[Placement], tag_spans: Sequence[Span]) -> list[Raster]:
    """Return the rasters of all pages, or none if the file cannot be made again from its samples."""
    rasters = [raster for index, each in enumerate(placements) for raster in each.rasters(index)]
    spans = (span for each in placements for span in each.spans())
    # The tags could not be read from a skeleton in which a raster has left a hole in them.
    if any(raster.layout.compressor == FOREIGN for raster in rasters) or _overlap(spans, tag_spans):
        return []
    return rasters


def _overlap(spans: Iterator[Span], others: Sequence[Span]) -> bool:
    starts, stops = zip(*sorted(others), strict=True)
    reaches = [0, *accumulate(stops, max)]
    return any(reaches[bisect_right(starts, stop - 1)] > start for start, stop in spans)
