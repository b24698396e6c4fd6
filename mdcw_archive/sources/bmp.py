"""BMP files. Pages run from the top down and in RGB order, whichever way the file has them."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from construct import Struct, VarInt

from mdcw_archive.errors import DamagedError, UnreadableImageError
from mdcw_archive.picture import Array, Page, View
from mdcw_archive.sources import envelope, samples
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.output import Output, expect
from mdcw_archive.sources.raster import Raster, SampleLayout
from mdcw_archive.sources.skeleton.lines import to_lines
from mdcw_archive.sources.skeleton.raster_reader import raster_rows
from mdcw_archive.sources.source import NotCodable, SourceFile, SourceImage

# Offsets from the start of the file.
_FILE_SIZE, _SAMPLES, _INFO = 2, 10, 14
_SIZE, _COMPRESSION, _SAMPLE_BYTES, _RESOLUTION, _COLOURS, _MASKS = 18, 30, 34, 38, 46, 54
_COLOUR_SPACE, _PROFILE = 70, 126

_CORE, _V1, _V3, _V5 = 12, 40, 56, 124
"""Sizes of the information header."""
_OS2 = (16, 64)
_PLAIN, _RLE8, _RLE4, _BIT_FIELDS, _ALPHA_BIT_FIELDS = 0, 1, 2, 3, 6
_DEPTHS = {
    _PLAIN: (1, 2, 4, 8, 16, 24, 32), _RLE8: (8,), _RLE4: (4,), _BIT_FIELDS: (16, 32),
    _ALPHA_BIT_FIELDS: (16, 32),
}  # fmt: skip
_EMBEDDED, _LINKED = b"DEBM", b"KNIL"
_INCH = 0.0254
_END_OF_LINE, _JUMP = 0, 2
_LAYOUT = Struct("header" / envelope.BYTES, "end" / VarInt, "trailer" / envelope.BYTES)


@dataclass(frozen=True)
class _Header:
    """The bytes of a BMP file before its samples, with the fields that give their layout."""

    raw: bytes
    info_size: int
    height: int
    width: int
    top_down: bool
    bits: int
    compression: int

    @property
    def is_run_length(self) -> bool:
        return self.compression in (_RLE8, _RLE4)

    @property
    def is_indexed(self) -> bool:
        return self.bits <= 8

    def end(self, file_size: int) -> int:
        """Return the file offset after the samples."""
        if self.is_run_length:
            return len(self.raw) + self._field(_SAMPLE_BYTES) if self._field(_SAMPLE_BYTES) else file_size
        return len(self.raw) + self.height * self.stride(self.width)

    def stride(self, width: int) -> int:
        return (width * self.bits + 31) // 32 * 4

    def _field(self, offset: int) -> int:
        return int(struct.unpack_from("<I", self.raw, offset)[0])

    @property
    def masks(self) -> tuple[int, ...]:
        """The bits of a pixel that hold red, green, blue and, if the header says so, alpha."""
        if self.compression == _PLAIN:
            return (0x7C00, 0x3E0, 0x1F) if self.bits == 16 else (0xFF0000, 0xFF00, 0xFF)
        has_alpha = self.compression == _ALPHA_BIT_FIELDS or self.info_size >= _V3
        *colours, alpha = (
            *struct.unpack_from("<3I", self.raw, _MASKS),
            self._field(_MASKS + 12) if has_alpha else 0,
        )
        return (*colours, alpha) if alpha else tuple(colours)

    @property
    def spare_mask(self) -> int:
        """The bits of a pixel that the header gives no meaning."""
        return (1 << self.bits) - 1 - sum(self.masks)

    @property
    def palette(self) -> bytes:
        """The colour table, as a byte each of red, green and blue."""
        size, stated = (3, 0) if self.info_size == _CORE else (4, self._field(_COLOURS))
        table = self.raw[_INFO + self.info_size :]
        count = min(stated or 256, 1 << self.bits, len(table) // size)
        return b"".join(table[at : at + 3][::-1] for at in range(0, count * size, size))

    @property
    def dpi(self) -> tuple[float, float] | None:
        if self.info_size == _CORE:
            return None
        across, down = struct.unpack_from("<ii", self.raw, _RESOLUTION)
        return (across * _INCH, down * _INCH) if min(across, down) > 0 else None

    def _has_profile(self, *kinds: bytes) -> bool:
        return self.info_size == _V5 and self.raw[_COLOUR_SPACE : _COLOUR_SPACE + 4] in kinds

    def icc(self, trailer: bytes, end: int) -> bytes:
        """Give the embedded profile, from the bytes that follow the samples at offset ``end``."""
        if not self._has_profile(_EMBEDDED):
            return b""
        start = _INFO + self._field(_PROFILE)
        return (trailer[start - end :] if start >= end else self.raw[start:])[: self._field(_PROFILE + 4)]

    def rebuilt(self, view: View, end: int, trailer_size: int) -> bytes:
        """Return the header for an uncompressed file of a view. The source's samples ended at ``end``."""
        raw = bytearray(self.raw)
        size = view.height * self.stride(view.width)

        def put(offset: int, value: int) -> None:
            struct.pack_into("<I", raw, offset, value % (1 << 32))

        if (len(raw) + size != end) and self._field(_FILE_SIZE):
            put(_FILE_SIZE, len(raw) + size + trailer_size)
        if self.info_size == _CORE:
            struct.pack_into("<HH", raw, _SIZE, view.width, view.height)
            return bytes(raw)
        struct.pack_into("<ii", raw, _SIZE, view.width, -view.height if self.top_down else view.height)
        if self.is_run_length:
            put(_COMPRESSION, _PLAIN)
        if (len(raw) + size != end) and self._field(_SAMPLE_BYTES):
            put(_SAMPLE_BYTES, size)
        for offset in (_RESOLUTION, _RESOLUTION + 4):
            put(offset, round(self._field(offset) / (1 << view.reduce)))
        if self._has_profile(_EMBEDDED, _LINKED) and _INFO + self._field(_PROFILE) >= end:
            put(_PROFILE, self._field(_PROFILE) + len(raw) + size - end)
        return bytes(raw)


def _parse(raw: bytes) -> _Header:
    start, info_size = struct.unpack_from("<II", raw, _SAMPLES)
    if info_size in _OS2:
        raise NotCodable("unusual kind of BMP")
    if start != len(raw) or start < _INFO + info_size or not (info_size == _CORE or info_size >= _V1):
        raise UnreadableImageError("the BMP header is invalid")
    if info_size == _CORE:
        width, height, _, bits, compression = (*struct.unpack_from("<HHHH", raw, _SIZE), _PLAIN)
    else:
        width, height, _, bits, compression = struct.unpack_from("<iiHHI", raw, _SIZE)
    if bits not in _DEPTHS.get(compression, ()):
        raise NotCodable("unusual kind of BMP")
    if width < 1 or not height:
        raise UnreadableImageError("the BMP header states no valid size")
    return _Header(raw, info_size, abs(height), width, height < 0, bits, compression)


def _expand_runs(data: bytes, header: _Header) -> Array:
    """Decode a run-length BMP to its palette indices, in the file's order of rows."""
    indices = bytearray()
    row = at = 0
    while at + 2 <= len(data):
        count, value = data[at : at + 2]
        at += 2
        if count:
            packed = bytes([value]) * count
        elif value > _JUMP:
            count, size = value, samples.packed_bytes(value, header.bits)
            packed = data[at : at + size]
            at += size + size % 2
        else:
            row = min(row + 1, header.height) if value == _END_OF_LINE else header.height
            # Readers disagree on pixels that are passed over: black, transparent or index 0.
            if value == _JUMP or len(indices) < row * header.width:
                raise NotCodable("BMP with undefined pixels")
            del indices[row * header.width :]
            if value == _END_OF_LINE:
                continue
            if any(data[at:]):
                raise NotCodable("data after the image")
            return np.frombuffer(indices, np.uint8).reshape(header.height, header.width)
        run = packed if header.bits == 8 else bytes(half for byte in packed for half in divmod(byte, 16))
        indices += run[:count]
    raise UnreadableImageError("cut short (the run-length data has no end)")


@dataclass(frozen=True)
class _Bmp:
    header: _Header
    masks: Sequence[int]
    end: int
    trailer: bytes


def read(source: SourceFile) -> SourceImage:
    header = _header(source)
    source.check_pages([Page(header.height, header.width, 1, "uint8")])
    metadata = read_metadata(source)
    masks = _masks(header, with_spare=header.bits in (16, 32) and _uses_spare_bits(source, header))
    page = _page(header, masks)
    start, end = len(header.raw), header.end(source.size)

    def expand() -> Array:
        indices = _expand_runs(source.read(start, end - start), header)
        return indices if header.top_down else indices[::-1]

    if header.is_run_length:
        memory = 2 * samples.page_bytes(page) + source.size
        return SourceImage("bmp", [page], metadata, memory, samples.decoded_once(page, expand))
    rasters = [Raster(page=0, layout=_layout(header, masks, page), offsets=[start], lengths=[end - start])]
    memory = 2 * samples.chunk_memory(page)
    return SourceImage(
        "bmp", [page], metadata, memory, lambda *_: raster_rows(source, page, rasters), rasters
    )


def read_metadata(source: SourceFile) -> bytes:
    header = _header(source)
    end = header.end(source.size)
    source.require(end)
    fields = {"header": header.raw, "end": end, "trailer": source.carry(end, source.size)}
    return envelope.build(_LAYOUT, fields)


def _header(source: SourceFile) -> _Header:
    return _parse(source.carry(0, int.from_bytes(source.read(_SAMPLES, 4), "little")))


def _layout(header: _Header, masks: Sequence[int], size: Page | View) -> SampleLayout:
    layout = SampleLayout(
        channels=(0,),
        height=size.height,
        width=size.width,
        bits=header.bits,
        bottom_up=not header.top_down,
        align=4,
    )
    if header.bits == 24:
        return replace(layout, channels=(2, 1, 0), bits=8)
    return replace(layout, channels=tuple(range(len(masks))), masks=tuple(masks)) if masks else layout


def _uses_spare_bits(source: SourceFile, header: _Header) -> bool:
    """Tell whether any pixel sets the bits that the header calls unused. Many programs keep alpha there."""
    stride, size = header.stride(header.width), header.bits // 8
    for top, count in samples.chunk_spans(Page(header.height, header.width, size, "uint8")):
        words = np.frombuffer(source.read(len(header.raw) + top * stride, count * stride), f"<u{size}")
        if header.spare_mask > 0 and (words.reshape(count, -1)[:, : header.width] & header.spare_mask).any():
            return True
    return False


def _masks(header: _Header, *, with_spare: bool) -> tuple[int, ...]:
    if header.is_indexed:
        return ()
    masks = (*header.masks, header.spare_mask) if with_spare else header.masks
    if len(masks) > 4 or not samples.are_fields(masks, header.bits):
        raise NotCodable("unusual kind of BMP")
    return masks


def _page(header: _Header, masks: Sequence[int]) -> Page:
    if header.is_indexed:
        return Page(header.height, header.width, 1, "bool" if header.bits == 1 else "uint8", exact=(0,))
    exact = tuple(channel for channel, mask in enumerate(masks) if channel == 3 or mask.bit_count() < 8)
    return Page(header.height, header.width, len(masks), "uint8", exact)


def _load(metadata: bytes, pages: Sequence[Page]) -> _Bmp:
    fields = envelope.parse(_LAYOUT, metadata)
    try:
        header = _parse(fields.header)
        masks = _masks(header, with_spare=not header.is_indexed and pages[0].channels > len(header.masks))
    except (NotCodable, UnreadableImageError) as error:
        raise DamagedError("the metadata is damaged: wrong BMP header") from error
    shapes = [(page.height, page.width, page.channels, page.dtype) for page in (_page(header, masks), *pages)]
    expect(shapes[:1] == shapes[1:], "BMP size or depth")
    return _Bmp(header, masks, fields.end, fields.trailer)


def describe(metadata: bytes, pages: Sequence[Page], index: int) -> Description:
    bmp = _load(metadata, pages)
    header = bmp.header
    palette = header.palette if header.is_indexed else b""
    return Description(
        colour="palette" if palette else "grey" if header.is_indexed else "rgb",
        alpha="straight" if len(bmp.masks) == 4 else None,
        maximum=(1 << header.bits) - 1 if header.bits in (2, 4) else None,
        palette=palette,
        icc=header.icc(bmp.trailer, bmp.end),
        dpi=header.dpi,
    )


def write(output: Output, metadata: bytes) -> list[str]:
    bmp = _load(metadata, output.pages)
    header, view, file = bmp.header, output.views[0], output.file
    stride, layout = header.stride(view.width), _layout(header, bmp.masks, view)
    file.write(header.rebuilt(view, bmp.end, len(bmp.trailer)))
    below = view.height
    for band in samples.bands(output, 0, samples.chunk_rows(output.pages[0])):
        below -= len(band)
        if not header.top_down:
            file.seek(len(header.raw) + below * stride)
        file.write(to_lines(band if header.top_down else band[::-1], layout).tobytes())
    file.seek(len(header.raw) + view.height * stride)
    file.write(bmp.trailer)
    return []
