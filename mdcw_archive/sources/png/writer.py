"""Write a PNG file. libpng would need the whole picture at once, so rows are filtered here."""

import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mdcw_archive.picture import Array, Page, View
from mdcw_archive.sources.output import Output
from mdcw_archive.sources.png import chunks, meaning
from mdcw_archive.sources.png.chunks import Chunk, Png
from mdcw_archive.sources.replay.kernels.filters import filter_rows
from mdcw_archive.sources.replay.png import PASSES
from mdcw_archive.sources.samples import bands, pack
from mdcw_archive.sources.tiff import exif

_BAND_SAMPLES = 1 << 18
_LEVEL = 4
_NO_FILTER, _PAETH = 0, 4
_POSITIONAL = (b"oFFs", b"sCAL", b"vpAg", b"caNv", b"hIST")
_STILL_TRUE = frozenset({
    b"PLTE", b"tRNS", b"cHRM", b"gAMA", b"iCCP", b"sBIT", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"bKGD",
    b"hIST", b"sPLT", b"tIME", b"pCAL", b"sCAL", b"sTER",
})  # fmt: skip
"""Chunks whose names say that they are unsafe to copy, but which stay true when samples change."""
_SIGNATURES = (b"caBX", b"dSIG")


def write(output: Output, metadata: bytes) -> list[str]:
    png = chunks.from_metadata(metadata, output.pages)
    view = output.views[0]
    notices: list[str] = []

    def put(run: Sequence[Chunk]) -> None:
        for chunk in run if output.is_whole(0) else _adjust(run, view, notices):
            output.file.write(chunks.frame(*chunk))

    output.file.write(png.header(view.height, view.width))
    put(png.before)
    deflater = zlib.compressobj(_LEVEL)
    for rows in _passes(output, png):
        for lines in _filter(rows, png):
            if data := deflater.compress(lines):
                output.file.write(chunks.frame(b"IDAT", data))
    output.file.write(chunks.frame(b"IDAT", deflater.flush()))
    put(png.after)
    output.file.write(chunks.frame(b"IEND", b"") + png.trailer)
    return notices


def _passes(output: Output, png: Png) -> Iterator[Iterable[Array]]:
    """Yield each interlace pass of the picture, as bands of rows."""
    view = output.views[0]
    height = max(1, _BAND_SAMPLES // (view.width * png.channels))
    if not png.interlaced:
        yield bands(output, 0, height)
        return
    (pixels,) = bands(output, 0, view.height)
    for selection in PASSES:
        part = pixels[selection]
        if part.size:
            yield np.split(part, range(height, len(part), height))


def _filter(rows: Iterable[Array], png: Png) -> Iterator[bytes]:
    """Yield filtered scan lines. Paeth's predictor suits intensities, but not indices or packed bits."""
    predict = png.depth >= 8 and png.colour_type != chunks.PALETTE
    kind, step = bytes([_PAETH if predict else _NO_FILTER]), max(png.channels * png.depth // 8, 1)
    above = b""
    for band in rows:
        packed = pack(band, png.depth)
        yield filter_rows(packed.tobytes(), above or bytes(packed.shape[1]), kind * len(packed), step)
        above = packed[-1].tobytes()


def _adjust(run: Sequence[Chunk], view: View, notices: list[str]) -> Iterator[Chunk]:
    for name, content in run:
        if name in _POSITIONAL:
            notices.append(f"the {name.decode()} chunk describes the whole picture and is dropped")
        elif name == b"pHYs" and len(content) == 9:
            across, down, unit = struct.unpack(">IIB", content)
            if unit:  # Without a unit the two give only the pixels' aspect ratio.
                across, down = (max(1, round(value / (1 << view.reduce))) for value in (across, down))
            yield name, struct.pack(">IIB", across, down, unit)
        elif name == b"eXIf":
            if adjusted := exif.adjust(content, view, notices):
                yield name, adjusted
        elif name in meaning.TEXT_CHUNKS and content.startswith(meaning.KEYWORDS):
            yield name, meaning.adjust(name, content, view, notices)
        else:
            yield name, content


def disclaim(metadata: bytes, pages: Sequence[Page]) -> tuple[bytes, list[str]]:
    """Drop the chunks that changed samples would make false: signatures, and unknown unsafe ones."""
    png = chunks.from_metadata(metadata, pages)
    names = {name for name, _ in (*png.before, *png.after) if name[3:].isupper()} - _STILL_TRUE
    before, after = ([chunk for chunk in run if chunk[0] not in names] for run in (png.before, png.after))
    notices = [
        f"the {'signature in the' if name in _SIGNATURES else 'unknown'} {name.decode()} chunk "
        "holds only for the original samples, and is dropped"
        for name in sorted(names)
    ]
    return chunks.to_metadata(replace(png, before=before, after=after)), notices
