"""Read and write a BMP file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from construct import Struct, VarInt

from mdcw_archive.errors import DamagedError, UnreadableImageError
from mdcw_archive.picture import Array, Page, View
from mdcw_archive.sources import envelope, samples
from mdcw_archive.sources.bmp.header import SAMPLES, Header, parse
from mdcw_archive.sources.bmp.run_length import expand_runs
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.output import Output, expect
from mdcw_archive.sources.raster import Raster, SampleLayout
from mdcw_archive.sources.skeleton.lines import to_lines
from mdcw_archive.sources.skeleton.raster_reader import raster_rows
from mdcw_archive.sources.source import Image, NotCodable, Source

_LAYOUT = Struct("header" / envelope.BYTES, "end" / VarInt, "trailer" / envelope.BYTES)


@dataclass(frozen=True)
class _Bmp:
    header: Header
    masks: Sequence[int]
    end: int
    trailer: bytes


def read(source: Source) -> Image:
    header = _header(source)
    source.check_pages([Page(header.height, header.width, 1, "uint8")])
    metadata = read_metadata(source)
    masks = _masks(header, with_spare=header.bits in (16, 32) and _uses_spare_bits(source, header))
    page = _page(header, masks)
    start, end = len(header.raw), header.end(source.size)

    def expand() -> Array:
        indices = expand_runs(source.read(start, end - start), header)
        return indices if header.top_down else indices[::-1]

    if header.is_run_length:
        memory = 2 * samples.page_bytes(page) + source.size
        return Image("bmp", [page], metadata, memory, samples.decoded_once(page, expand))
    rasters = [Raster(page=0, layout=_layout(header, masks, page), offsets=[start], lengths=[end - start])]
    memory = 2 * samples.chunk_memory(page)
    return Image("bmp", [page], metadata, memory, lambda *_: raster_rows(source, page, rasters), rasters)


def read_metadata(source: Source) -> bytes:
    header = _header(source)
    end = header.end(source.size)
    source.require(end)
    fields = {"header": header.raw, "end": end, "trailer": source.carry(end, source.size)}
    return envelope.build(_LAYOUT, fields)


def _header(source: Source) -> Header:
    return parse(source.carry(0, int.from_bytes(source.read(SAMPLES, 4), "little")))


def _layout(header: Header, masks: Sequence[int], size: Page | View) -> SampleLayout:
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


def _uses_spare_bits(source: Source, header: Header) -> bool:
    """Many programs keep alpha in the bits that the header calls unused."""
    stride, size = header.stride(header.width), header.bits // 8
    for top, count in samples.chunk_spans(Page(header.height, header.width, size, "uint8")):
        words = np.frombuffer(source.read(len(header.raw) + top * stride, count * stride), f"<u{size}")
        if header.spare_mask > 0 and (words.reshape(count, -1)[:, : header.width] & header.spare_mask).any():
            return True
    return False


def _masks(header: Header, with_spare: bool) -> tuple[int, ...]:
    if header.is_indexed:
        return ()
    masks = (*header.masks, header.spare_mask) if with_spare else header.masks
    if len(masks) > 4 or not samples.are_fields(masks, header.bits):
        raise NotCodable("unusual kind of BMP")
    return masks


def _page(header: Header, masks: Sequence[int]) -> Page:
    if header.is_indexed:
        return Page(header.height, header.width, 1, "bool" if header.bits == 1 else "uint8", exact=(0,))
    exact = tuple(channel for channel, mask in enumerate(masks) if channel == 3 or mask.bit_count() < 8)
    return Page(header.height, header.width, len(masks), "uint8", exact)


def _load(metadata: bytes, pages: Sequence[Page]) -> _Bmp:
    fields = envelope.parse(_LAYOUT, metadata)
    try:
        header = parse(fields.header)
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
