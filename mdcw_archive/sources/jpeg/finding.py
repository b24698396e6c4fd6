"""Finding the JPEG streams in a file, and laying them out as mosaics."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby

from mdcw_archive.codec.dct.mosaic import TILE_SIDE, Mosaic, Shown
from mdcw_archive.errors import MdcwError, UnreadableImageError
from mdcw_archive.extent import CHUNK, Extent, Piece
from mdcw_archive.source_formats import HEAD_BYTES, SOURCE_FORMATS, source_format, uncoded_format
from mdcw_archive.sources.jpeg import markers
from mdcw_archive.sources.jpeg.markers import Stream
from mdcw_archive.sources.source import NotCodable, SourceFile, decoder_errors
from mdcw_archive.sources.tiff.codes import Code, Compression, Photometric
from mdcw_archive.sources.tiff.directories import Walk
from mdcw_archive.sources.tiff.model import Directory
from mdcw_archive.sources.tiff.structure import is_camera_raw

LEAST_SCAN_BYTES = 2048
"""A smaller stream inside another file saves less than its entry costs."""
MAX_FALSE_STARTS = 256
_DICOM_ITEM = b"\xfe\xff\0\xe0"
SMALL_FRAME = 1 << 19
"""The most pixels of a frame that is coded together with its neighbours, lest each be learnt anew."""


@dataclass(frozen=True)
class Found:
    """A mosaic, whose tiles are not planned yet, and the stream in each of its cells."""

    mosaic: Mosaic
    streams: Sequence[Stream | None]
    shared: bytes = b""
    """A stream of the tables that they leave out."""

    @property
    def scan_bytes(self) -> int:
        return sum(stream.scan_bytes for stream in self.streams if stream)


def host_of(file: Extent) -> str:
    """Name the kind of file, which says where its streams lie and which of them are pages."""
    head = file.read(0, HEAD_BYTES)
    known = (name for name in ("dicom", "tiff", "jpeg") if source_format(name).matches(head))
    return next(known, "pdf" if head.startswith(b"%PDF-") else "other")


def least_share(source: SourceFile, host: str) -> float:
    """Give how much of a file its streams must be for it to be coded by them.

    In a picture of another kind they must be most of it, or a thumbnail would pass for the picture. The
    preview in a camera's raw file is what others show of it too.
    """
    head = source.peek(0, HEAD_BYTES)
    is_picture = uncoded_format(head) or any(each.matches(head) for each in SOURCE_FORMATS)
    is_raw = uncoded_format(head) == "camera raw" or (host == "tiff" and is_camera_raw(_directories(source)))
    return 0 if host == "jpeg" else 0.5 if is_picture and not is_raw else 0.01


def find_streams(source: SourceFile, host: str) -> list[Found]:
    """Give all streams of a file. No scan overlaps another, or the markers that another is read by.

    A JPEG file whose own stream cannot be coded raises NotCodable or UnreadableImageError.
    """
    file = Extent(source, [(0, source.size)])
    if host == "jpeg":
        own = markers.parse(file)
        others = [*_thumbnails(file, own), *_search(file, own.end, len(file))]
        return _stacked([own], Shown.EACH_CELL) + _stacked(others, Shown.NOTHING)
    pages, taken = _tiff_pages(source, file) if host == "tiff" else ([], [])
    ends, starts = [0, *map(sum, taken)], [*(offset for offset, _ in taken), len(file)]
    gaps = ((end, start) for end, start in zip(ends, starts, strict=True) if start - end > LEAST_SCAN_BYTES)
    least = 0 if host == "dicom" else LEAST_SCAN_BYTES  # a blank frame is a page too
    whole = [stream for gap in gaps for stream in _search(file, *gap, least=least)]
    whole = [stream for stream in whole if host != "dicom" or _fills_fragment(file, stream)]
    thumbnails = [thumbnail for stream in whole for thumbnail in _thumbnails(file, stream)]
    found = (
        pages
        + _stacked(whole, Shown.EACH_CELL, inverted=host != "dicom")
        + _stacked(thumbnails, Shown.NOTHING)
    )
    return _largest_shown(found) if host == "tiff" and not pages else found


def _search(file: Extent, offset: int, stop: int, *, least: int = LEAST_SCAN_BYTES) -> Iterator[Stream]:
    """Yield the whole streams between two offsets whose scans have at least so many bytes."""
    within, false_starts, window, first = file.part(0, stop), 0, b"", offset
    while false_starts < MAX_FALSE_STARTS:
        at = window.find(markers.START, offset - first)
        if at < 0:
            if first + len(window) >= stop:
                return
            first = offset = max(offset, first + len(window) - len(markers.START))
            window = within.read(first, CHUNK)
            continue
        try:
            stream = markers.parse(within, first + at)
        except (NotCodable, UnreadableImageError):
            offset, false_starts = first + at + 1, false_starts + 1
            continue
        offset = stream.end
        if stream.scan_bytes >= least:
            yield stream


def _thumbnails(file: Extent, stream: Stream) -> Iterator[Stream]:
    """Yield the streams that lie within the metadata of another."""
    return (inner for offset, length in stream.nests for inner in _search(file, offset, offset + length))


def _stacked(streams: Sequence[Stream], shown: Shown, *, inverted: bool = True) -> list[Found]:
    found = []
    for frame, alike in groupby(streams, lambda stream: stream.frame):
        run, across = list(alike), max(4 * TILE_SIDE // frame.width, 1)
        is_small = frame.height * frame.width <= SMALL_FRAME
        for group in [run] if is_small else [[stream] for stream in run]:
            # Rows of one length leave the fewest cells empty.
            even = -(-len(group) // -(-len(group) // across))
            inks = inverted and len(frame.components) == 4
            found.append(
                Found(Mosaic(frame=frame, count=len(group), across=even, shown=shown, inverted=inks), group)
            )
    return found


def _largest_shown(found: Sequence[Found]) -> list[Found]:
    """Make only the largest stream a page.

    The streams of a camera's raw file are one picture at several sizes.
    """
    largest = max(found, key=lambda each: each.mosaic.frame.height * each.mosaic.frame.width, default=None)
    return [
        each if each is largest else replace(each, mosaic=replace(each.mosaic, shown=Shown.NOTHING))
        for each in found
    ]


def _directories(source: SourceFile) -> list[Directory]:
    """Give a TIFF's directories, or a single empty one if they cannot be read."""
    with suppress(MdcwError), decoder_errors("tiff"):
        return Walk(source).directories
    return [Directory("<")]


def _fills_fragment(file: Extent, stream: Stream) -> bool:
    """Tell whether a stream lies within one DICOM fragment.

    DICOM may split a frame into fragments, whose headers would be taken for a part of its scan.
    """
    header = file.read(max(stream.start - 8, 0), 8)
    return header[:4] == _DICOM_ITEM and int.from_bytes(header[4:], "little") >= stream.end - stream.start


def _tiff_pages(source: SourceFile, file: Extent) -> tuple[list[Found], list[Piece]]:
    """Give the strips and tiles of JPEG that directories point to, and the bytes that they take, in order."""
    coded = [each for each in _directories(source) if each.integer(Code.COMPRESSION, 0) == Compression.JPEG]
    listed = [_segments_of(each) for each in coded]
    # Of segments that overlap, only the first is taken.
    owners: dict[Piece, tuple[int, int]] = {}
    end = 0
    for piece, *owner in sorted(
        (piece, page, at) for page, each in enumerate(listed) for at, piece in enumerate(each)
    ):
        if piece[0] >= end and piece[1]:
            owners[piece], end = (owner[0], owner[1]), sum(piece)
    found, taken = [], []
    for page, (directory, pieces) in enumerate(zip(coded, listed, strict=True)):
        shared, streams = directory.raw(Code.JPEG_TABLES), list[Stream | None]()
        parser = markers.SegmentParser(file, shared)
        for at, piece in enumerate(pieces):
            streams.append(None)
            with suppress(NotCodable, UnreadableImageError):
                streams[-1] = parser.parse(piece) if owners.get(piece) == (page, at) else None
        taken += [piece for piece, stream in zip(pieces, streams, strict=True) if stream]
        is_complete = all(stream or not length for (_, length), stream in zip(pieces, streams, strict=True))
        whole = _as_one_page(directory, streams) if is_complete else None
        parts = [whole] if whole else _stacked(list(filter(None, streams)), Shown.NOTHING)
        found += [replace(each, shared=shared) for each in parts]
    return found, sorted(taken)


def _segments_of(directory: Directory) -> list[Piece]:
    offsets = directory.integers(Code.TILE_OFFSETS) or directory.integers(Code.STRIP_OFFSETS)
    sizes = directory.integers(Code.TILE_SIZES) or directory.integers(Code.STRIP_SIZES)
    return [(offset, size) for offset, size in zip(offsets, sizes, strict=False) if min(offset, size) >= 0]


def _as_one_page(directory: Directory, streams: Sequence[Stream | None]) -> Found | None:
    """Lay out the segments as they lie in their page, if they have one frame and meet at edges of MCUs."""
    frames = {stream.frame for stream in streams if stream}
    if not frames:
        return None
    frame = max(frames, key=lambda each: (each.height, each.width))
    height, width = directory.integer(Code.HEIGHT, 0), directory.integer(Code.WIDTH, 0)
    across, down = -(-width // frame.width), -(-height // frame.height)
    if (
        not all(each.fits(frame) for each in frames)
        or across * down != len(streams)
        or (across > 1 and frame.width % frame.unit[1])
        or (down > 1 and frame.height % frame.unit[0])
    ):
        return None
    ycc = directory.integer(Code.PHOTOMETRIC, 0) == Photometric.YCBCR and len(frame.components) == 3
    mosaic = Mosaic(
        frame=replace(frame, ycc=ycc),
        count=len(streams),
        across=across,
        shown=Shown.WHOLE,
        height=height,
        width=width,
    )
    return Found(mosaic, streams) if mosaic.planned(0).is_valid else None
