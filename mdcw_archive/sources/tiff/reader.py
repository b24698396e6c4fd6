"""Read a TIFF file."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

from mdcw_archive.picture import Array
from mdcw_archive.sources.raster import Raster
from mdcw_archive.sources.source import Image, NotCodable, Source, reading
from mdcw_archive.sources.tiff.directories import Span
from mdcw_archive.sources.tiff.stream import Stream
from mdcw_archive.sources.tiff.structure import read_structure, stored_on_failure

_DIRECTORY_MEMORY = 4096


def read(source: Source) -> Image:
    """Read a file's tags, and have tifffile find its strips and tiles."""
    from mdcw_archive.sources.tiff.segments import Segments  # Writing a TIFF does not need tifffile.

    structure = read_structure(source)
    with stored_on_failure(structure.private), reading("tiff"):
        segments = Segments(source)
        streams = [
            Stream(source, placement, segments.decoder(subfile))
            for subfile in structure.subfiles
            for placement in segments.find(subfile).planes(subfile.pages)
        ]
    rasters = _rasters(streams, structure.tag_spans)
    if structure.private and not rasters:
        raise NotCodable(structure.private)

    def rows(index: int, threads: int) -> Iterator[Array]:
        with stored_on_failure(structure.private), reading("tiff"):
            yield from streams[index].rows(threads)

    tag_memory = _DIRECTORY_MEMORY * len(structure.subfiles) + 3 * len(structure.metadata)
    return Image(
        format="tiff",
        pages=[stream.placement.grid.page for stream in streams],
        metadata=structure.metadata,
        memory=max(stream.memory for stream in streams) + tag_memory,
        decode=rows,
        rasters=rasters,
        always_exact=bool(structure.private),
    )


def read_metadata(source: Source) -> bytes:
    """Return the metadata of a file or its skeleton, without tifffile."""
    return read_structure(source).metadata


def _rasters(streams: Sequence[Stream], tag_spans: Sequence[Span]) -> list[Raster]:
    by_page = [stream.placement.rasters(index) for index, stream in enumerate(streams)]
    spans = (span for stream in streams for span in stream.placement.spans())
    # The tags could not be read from a skeleton in which a raster has left a hole in them.
    if not all(by_page) or _overlap(spans, tag_spans):
        return []
    return [raster for rasters in by_page for raster in rasters]


def _overlap(spans: Iterator[Span], others: Sequence[Span]) -> bool:
    starts, stops = zip(*sorted(others), strict=True)
    reaches = [0, *accumulate(stops, max)]
    return any(reaches[bisect_right(starts, stop - 1)] > start for start, stop in spans)
