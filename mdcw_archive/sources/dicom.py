"""DICOM files whose pixels are uncompressed or in lossless JPEG or RLE, as in PS3.5, section 8."""

import struct
import warnings
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
from pydicom import Dataset, uid
from pydicom.filereader import read_dataset
from pydicom.pixels.processing import apply_color_lut

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.extent import Piece
from mdcw_archive.picture import SAMPLE_TYPES, Page
from mdcw_archive.sources.description import COLOUR_CHANNELS, Colour
from mdcw_archive.sources.dicom_facts import dicom_facts
from mdcw_archive.sources.facts import Facts
from mdcw_archive.sources.measurement import NO_PICTURE, Frames, check_limits, image_of
from mdcw_archive.sources.replay.compressor import Shape
from mdcw_archive.sources.replay.embedded import EmbeddedStream
from mdcw_archive.sources.samples import CHUNK_BYTES, type_bits
from mdcw_archive.sources.source import NOT_AN_IMAGE, NotCodable, SourceFile, SourceImage, decoder_errors
from mdcw_archive.sources.wrapping import unwrapped, with_streams_expanded

_UNUSUAL = "unusual kind of DICOM"
_PREAMBLE, _MARK = 128, b"DICM"
_META_GROUP, _PIXEL_GROUP = 0x0002, 0x0028
_FLOATS, _DOUBLES, _PIXELS = 0x7FE00008, 0x7FE00009, 0x7FE00010
_WANTED = [_PIXEL_GROUP << 16 | element for element in (
    0x0002, 0x0004, 0x0006, 0x0008, 0x0010, 0x0011, 0x0100, 0x0101, 0x0102, 0x0103,
    0x1101, 0x1102, 0x1103, 0x1201, 0x1202, 0x1203, 0x1221, 0x1222, 0x1223,
)]  # fmt: skip
"""The Image Pixel module and the number of frames. Other values are passed over unread."""
_ENCAPSULATED = 0xFFFFFFFF
_IN_FRAGMENTS = "1.2.840.10008.1.2.1.98"
"""The transfer syntax Encapsulated Uncompressed Explicit VR Little Endian, which pydicom has no name for."""
_COMPRESSORS: dict[str, str] = {
    uid.JPEGLossless: "lossless_jpeg",
    uid.JPEGLosslessSV1: "lossless_jpeg",
    uid.RLELossless: "dicom_rle",
}
_ITEM, _ITEM_TAG = struct.Struct("<4sI"), b"\xfe\xff\x00\xe0"
_JPEG_START = b"\xff\xd8\xff"
_NATIVE = (
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRLittleEndian,
    uid.DeflatedExplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
)
_COLOURS: dict[str, Colour] = {
    "MONOCHROME1": "inverted grey", "PALETTE COLOR": "palette", "RGB": "rgb", "YBR_FULL": "ycbcr",
}  # fmt: skip


@dataclass(frozen=True)
class _PixelData:
    """The element that holds the pixels."""

    tag: int
    vr: str | None
    length: int


def read(source: SourceFile) -> SourceImage:
    """Find the frames of a file, which need have no preamble or file meta information."""
    try:
        with (
            decoder_errors("dicom"),
            warnings.catch_warnings(action="ignore"),
        ):  # pydicom warns of what it mends.
            file, syntax = _open(source)
            if syntax == uid.DeflatedExplicitVRLittleEndian:
                return unwrapped(source, "deflate", file.tell(), _inflated)
            return _image(source, file, syntax)
    except (NotCodable, UnreadableImageError) as error:
        # Without the mark, a few bytes of any file may look like the first element.
        if _start(source) or (isinstance(error, NotCodable) and error.reason != NO_PICTURE):
            raise
        raise NotCodable(NOT_AN_IMAGE) from error


def read_metadata(source: SourceFile) -> bytes:
    """Return the metadata of a skeleton, in which a deflated data set stands inflated.

    Expanded frames are no DICOM, so their skeleton gives none, and the container keeps it in a part.
    """
    with warnings.catch_warnings(action="ignore"):
        file, syntax = _open(source)
        return b"" if syntax in _COMPRESSORS else _image(source, file, syntax).metadata


def _inflated(source: SourceFile) -> SourceImage:
    return _image(source, *_open(source))


def _start(source: SourceFile) -> int:
    """Give the offset after the mark, or 0 if there is none."""
    head = source.peek(0, _PREAMBLE + len(_MARK))
    return next((at + len(_MARK) for at in (_PREAMBLE, 0) if head.startswith(_MARK, at)), 0)


def _open(source: SourceFile) -> tuple[BinaryIO, str]:
    """Return the file at the start of its data set, and its transfer syntax."""
    file = source.stream()
    file.seek(_start(source))
    meta = read_dataset(file, False, True, stop_when=lambda tag, vr, length: tag.group != _META_GROUP)
    if syntax := meta.get("TransferSyntaxUID"):
        return file, str(syntax)
    first = source.peek(file.tell(), 6)
    if not (first[4:].isalpha() and first[4:].isupper()):
        return file, uid.ImplicitVRLittleEndian
    return file, uid.ExplicitVRLittleEndian if first[0] else uid.ExplicitVRBigEndian


def _image(source: SourceFile, file: BinaryIO, syntax: str) -> SourceImage:
    found: list[_PixelData] = []

    def at_pixels(tag: int, vr: str | None, length: int) -> bool:
        if tag in (_FLOATS, _DOUBLES, _PIXELS):
            found.append(_PixelData(tag, vr, length))
        return bool(found)

    implicit, big_endian = syntax == uid.ImplicitVRLittleEndian, syntax == uid.ExplicitVRBigEndian
    wanted: list[Any] = _WANTED
    dataset = read_dataset(file, implicit, not big_endian, stop_when=at_pixels, specific_tags=wanted)
    if not found:
        raise NotCodable(NO_PICTURE)
    pixels = found[-1]
    in_fragments = pixels.length == _ENCAPSULATED
    if in_fragments and syntax not in (_IN_FRAGMENTS, *_COMPRESSORS):
        raise NotCodable("already compressed")
    if not in_fragments and syntax not in _NATIVE:
        raise NotCodable(_UNUSUAL)
    # pydicom leaves the file at the element's tag. An explicit VR and its padding take four more bytes.
    frames = _frames(dataset, pixels, file.tell() + (12 if pixels.vr else 8), big_endian)
    if not in_fragments:
        source.require(frames.offset + pixels.length)
        if frames.size > pixels.length:
            raise UnreadableImageError("the DICOM pixel data is shorter than its frames")
    colour, palette, maximum = colour_of(dataset, frames.page, syntax)

    def opened(inner: SourceFile, runs: list[Frames]) -> SourceImage:
        if not inner.holes:
            runs = [replace(each, significant=_significant(inner, dataset, each)) for each in runs]
        return image_of("dicom", inner, runs, colour=colour, palette=palette, maximum=maximum)

    if not in_fragments:
        return opened(source, [frames])
    check_limits(source, [frames])
    located, frame = _frame_fragments(source, frames), replace(frames, count=1)
    if syntax == _IN_FRAGMENTS:
        if any(len(pieces) > 1 or pieces[0][1] < frame.size for pieces in located):
            raise UnreadableImageError("a DICOM fragment does not hold a frame")
        return opened(source, [replace(frame, offset=pieces[0][0]) for pieces in located])
    if frame.packed:
        raise NotCodable(_UNUSUAL)
    page, frame = frame.page, replace(frame, planar=False)
    shape = Shape(page.height, page.width, page.channels, type_bits(page.dtype))
    streams = [
        EmbeddedStream(pieces=pieces, compressor=_COMPRESSORS[syntax], plain_length=shape.size, shape=shape)
        for pieces in located
    ]
    return with_streams_expanded(
        source,
        streams,
        lambda inner, locate: opened(inner, [replace(frame, offset=locate(each.start)) for each in streams]),
    )


def _frame_fragments(source: SourceFile, frames: Frames) -> list[list[Piece]]:
    """Find the fragments of each frame of encapsulated pixel data."""
    fragments, offset = [], frames.offset
    while source.peek(offset, len(_ITEM_TAG)) == _ITEM_TAG:
        _, length = _ITEM.unpack(source.read(offset, _ITEM.size))
        fragments.append((offset + _ITEM.size, length))
        offset += _ITEM.size + length
        source.require(offset)
    del fragments[:1]  # the table of offsets, which may be empty
    located: list[list[Piece]] = []
    for start, length in fragments:
        is_first = not located or len(fragments) == frames.count
        if is_first or (frames.count > 1 and source.peek(start, len(_JPEG_START)) == _JPEG_START):
            located.append([])
        located[-1].append((start, length))
    if len(located) != frames.count:
        raise UnreadableImageError("the DICOM fragments do not hold its frames")
    return located


def _frames(dataset: Dataset, pixels: _PixelData, offset: int, big_endian: bool) -> Frames:
    bits, count = int(dataset.BitsAllocated), int(dataset.get("NumberOfFrames") or 1)
    kind = "float" if pixels.tag != _PIXELS else "int" if dataset.get("PixelRepresentation") else "uint"
    dtype = "bool" if bits == 1 else f"{kind}{bits}"
    page = Page(int(dataset.Rows), int(dataset.Columns), int(dataset.get("SamplesPerPixel") or 1), dtype)
    if (
        dtype not in SAMPLE_TYPES
        or min(count, page.height, page.width, page.channels) < 1
        or str(dataset.get("PhotometricInterpretation")).endswith(("_422", "_420"))
        # Rows of single bits are not padded, and a big-endian word swaps the two bytes that it holds.
        or (bits == 1 and page.width % 8)
        or (bits <= 8 and big_endian and pixels.vr == "OW")
    ):
        raise NotCodable(_UNUSUAL)
    return Frames(
        offset=offset,
        count=count,
        page=page,
        big_endian=big_endian,
        planar=dataset.get("PlanarConfiguration") == 1,
        packed=bits == 1,
    )


def _significant(source: SourceFile, dataset: Dataset, frames: Frames) -> int:
    """Give Bits Stored if the bits above it hold anything, such as an overlay, or lack a negative's sign."""
    dtype = np.dtype(frames.page.dtype).newbyteorder(">" if frames.big_endian else "<")
    stored = int(dataset.get("BitsStored") or 0)
    if dtype.kind not in "iu" or not 0 < stored < 8 * dtype.itemsize or dataset.get("HighBit") != stored - 1:
        return 0
    least = -(1 << stored - 1) if dtype.kind == "i" else 0
    end = frames.offset + frames.size
    for offset in range(frames.offset, end, CHUNK_BYTES):
        words = np.frombuffer(source.read(offset, min(CHUNK_BYTES, end - offset)), dtype)
        if int(words.min()) < least or int(words.max()) >= least + (1 << stored):
            return stored
    return 0


def colour_of(dataset: Dataset, page: Page, syntax: str) -> tuple[Colour, bytes, int | None]:
    """Give a picture's colour, palette and highest sample. A palette that cannot be read leaves it grey."""
    colour = _COLOURS.get(str(dataset.get("PhotometricInterpretation")), "grey")
    bits = int(dataset.get("BitsStored") or 0) if page.dtype in ("uint8", "uint16") else 0
    maximum = (1 << bits) - 1 if 0 < bits < 8 * np.dtype(page.dtype).itemsize else None
    if COLOUR_CHANNELS[colour] != page.channels or (colour == "palette" and not bits):
        return "grey", b"", maximum
    if colour != "palette":
        return colour, b"", maximum
    dataset.ensure_file_meta()
    dataset.file_meta.TransferSyntaxUID = uid.UID(syntax) if syntax in _NATIVE else uid.ExplicitVRLittleEndian
    try:
        entries = apply_color_lut(np.arange(np.iinfo(page.dtype).max + 1, dtype=page.dtype), dataset)[:, :3]
    except (AttributeError, LookupError, TypeError, ValueError):
        return "grey", b"", maximum
    return colour, (entries >> 8 if entries.max() > 255 else entries).astype(np.uint8).tobytes(), None


def read_facts(source: SourceFile) -> Facts:
    """Read the facts of a file or its skeleton, in which a deflated data set stands inflated."""
    with warnings.catch_warnings(action="ignore"):
        file, syntax = _open(source)
        implicit, big_endian = syntax == uid.ImplicitVRLittleEndian, syntax == uid.ExplicitVRBigEndian
        dataset = read_dataset(
            file, implicit, not big_endian, stop_when=lambda tag, vr, length: tag >= _FLOATS
        )
        dataset.ensure_file_meta()
        dataset.file_meta.TransferSyntaxUID = uid.UID(syntax) if big_endian else uid.ExplicitVRLittleEndian
        return dicom_facts(dataset)
