"""What `inspect` and `info` tell of a container, from its header."""

import sys
from dataclasses import dataclass, replace

from mdcw_archive.codec.layout import peaks
from mdcw_archive.container.cutting import CutSizes
from mdcw_archive.container.jpeg import JpegPayload
from mdcw_archive.container.picture import PicturePayload
from mdcw_archive.container.reading import ContainerFile
from mdcw_archive.results import finite


@dataclass(frozen=True, kw_only=True)
class Info:
    """What `inspect` returns. Geometry and transforms are the first page's; a stored file has none."""

    version: int
    bytes: int
    """The size that the container has when it is whole."""
    stream_offset: int
    """The position of the bitstream's first byte."""
    exact_bytes: int
    """The bytes of metadata, alpha and masks, which no cut touches."""
    lossless: bool
    same_bytes: bool | None = None
    """Whether `unpack` gives back the source file bit for bit. None if it was made from an array."""
    always_exact: bool = False
    """The picture is kept bit for bit under every target and cut. Its estimates are those of previews."""
    stored_reason: str | None = None
    source_format: str | None = None
    source_bytes: int | None
    source_sha256: str | None
    source_mtime_ns: int | None
    source_mode: int | None
    width: int | None = None
    height: int | None = None
    channels: int | None = None
    dtype: str | None = None
    pages: int | None = None
    tiles: int | None = None
    coder: str | None = None
    wavelet: str | None = None
    levels: int | None = None
    weights: tuple[tuple[int, ...], ...] | None = None
    """The context weights of the HL, LH and HH bands, in 256ths: 12 neighbours, the parent, the children."""
    bpp: float | None = None
    psnr: float | None = None
    """The PSNR that was measured when packing. None if it was not, and for a lossless container."""
    worst_psnr: float | None = None
    """The lowest PSNR of any channel of any page, each on its own peak, if that was measured."""
    max_error: float | None = None
    """The bound that it was packed with, which no valid sample exceeds. 0 if lossless; None after a cut."""
    peak: float | None = None
    estimates: tuple[tuple[float, float], ...] = ()
    """The estimated PSNR of cuts, as (bpp, dB), up to the container's own rate."""


def _with_jpeg(info: Info, payload: JpegPayload) -> Info:
    tiles = sum(len(each.tiles) for each in payload.mosaics)
    info = replace(
        info, always_exact=True, source_format=payload.format, coder="jpeg", tiles=tiles, max_error=0
    )
    if not payload.pages:
        return replace(info, pages=0)
    first = payload.pages[0]
    return replace(
        info,
        width=first.width,
        height=first.height,
        channels=first.channels,
        dtype=first.dtype,
        pages=len(payload.pages),
        bpp=8 * info.bytes / payload.pixels,
    )


def describe(opened: ContainerFile) -> Info:
    source, payload = opened.header.source, opened.header.payload
    info = Info(
        version=opened.header.version,
        bytes=opened.size,
        stream_offset=opened.stream_offset,
        exact_bytes=opened.stream_offset - opened.parts_offset,
        lossless=payload.lossless,
        stored_reason=payload.stored_reason,
        same_bytes=payload.same_bytes if source else None,
        source_bytes=source.size if source else None,
        source_sha256=source.sha256.hex() if source else None,
        source_mtime_ns=source.mtime_ns if source else None,
        source_mode=source.mode if source else None,
    )
    if isinstance(payload, JpegPayload):
        return _with_jpeg(info, payload)
    if not isinstance(payload, PicturePayload):
        return info
    layout, sizes = payload.layout, CutSizes.of(opened.lazy(), opened.size)
    stack = layout.stacks[0]
    return replace(
        info,
        always_exact=payload.always_exact,
        source_format=payload.format,
        width=stack.full_page.width,
        height=stack.full_page.height,
        channels=stack.page.channels,
        dtype=stack.page.dtype,
        pages=sum(each.count for each in layout.stacks),
        tiles=stack.tiles,
        coder=layout.coder,
        wavelet=stack.wavelet,
        levels=stack.levels,
        weights=layout.weights,
        bpp=8 * opened.size / layout.pixels,
        psnr=finite(payload.psnr),
        worst_psnr=finite(payload.worst_psnr),
        max_error=0 if payload.digest else payload.bound,
        peak=next((min(peak, sys.float_info.max) for peak in peaks(layout.stacks).values()), None),
        estimates=tuple(
            (8 * sizes.size_at(size) / layout.pixels, psnr) for size, psnr in payload.curve.points[1:]
        ),
    )
