"""The Python API for single pictures in memory."""

import numpy as np
from numpy.typing import ArrayLike

from mdcw_archive.api.opening import OpenPicture, package_errors
from mdcw_archive.codec.analysis.nodata import as_samples, with_nodata
from mdcw_archive.container.cutting import cut_target, truncated
from mdcw_archive.container.decoding import ContainerPicture, has_channel_axis, pages_of
from mdcw_archive.container.header import Settings, checked_nodata
from mdcw_archive.container.info import Info, describe
from mdcw_archive.container.reading import ContainerFile, open_container
from mdcw_archive.container.selection import Selection
from mdcw_archive.container.writing import serialise
from mdcw_archive.encoding.rate_control import ContainerEncoder
from mdcw_archive.errors import UsageError
from mdcw_archive.extent import Extent
from mdcw_archive.limits import MAX_PIXELS, Limits, check_count
from mdcw_archive.picture import SAMPLE_TYPES, Array, ArrayPicture, Number

Data = bytes | bytearray | memoryview


def _open(data: Data, max_pixels: int) -> ContainerFile:
    if not isinstance(data, Data):
        raise UsageError(f"a container is given as bytes, not as {type(data).__name__}")
    return open_container(Extent.of(bytes(data)), Limits(max_pixels=max_pixels))


def _declared(nodata: object, dtype: str) -> list[Number]:
    value = checked_nodata(nodata)
    if value is None:
        return []
    if not as_samples(value, dtype):
        raise UsageError(f"nodata must be a value that {dtype} samples can hold, not {nodata!r}")
    return [value]


def encode(
    pixels: ArrayLike,
    *,
    bpp: float | None = None,
    psnr: float | None = None,
    max_error: float | None = None,
    nodata: float | None = None,
    coder: str = "context",
    best: bool = False,
    tune: str = "psnr",
    threads: int = 1,
    max_pixels: int = MAX_PIXELS,
) -> bytes:
    """Encode an array of (height, width) or (height, width, channels). With no target, it is lossless.

    With ``max_error``, no valid sample comes back further than that from its source. Samples that equal
    ``nodata`` are kept under any target and cut, as NaNs and infinities are, and no other becomes one.
    """
    settings = Settings(
        bpp=bpp, psnr=psnr, coder=coder, best=bool(best), tune=tune, max_error=max_error
    ).check()
    check_count("threads", threads)
    try:
        array = np.asarray(pixels)
    except ValueError as error:
        raise UsageError("pixels must be a rectangular array") from error
    if array.ndim not in (2, 3) or not array.size:
        raise UsageError(f"pixels must be (height, width) or (height, width, channels), not {array.shape}")
    if array.dtype.name not in SAMPLE_TYPES:
        raise UsageError(f"samples must be booleans, integers or floats of up to 64 bits, not {array.dtype}")
    Limits(max_pixels=max_pixels).check_pages([(1, array.shape[0], array.shape[1], array[0, 0].size)])
    picture = with_nodata(ArrayPicture.of(array), _declared(nodata, array.dtype.name))
    encoder = ContainerEncoder(
        picture=picture, settings=settings, threads=threads, channel_axis=array.shape[2:] == (1,)
    )
    with package_errors():
        return b"".join(serialise(encoder.run()))


def decode(
    data: Data,
    *,
    page: int | None = None,
    bpp: float | None = None,
    reduce: int = 0,
    region: tuple[int, int, int, int] | None = None,
    partial: bool = False,
    threads: int = 1,
    max_pixels: int = MAX_PIXELS,
) -> Array:
    """Decode a page. ``region`` is (x, y, width, height), before ``reduce`` halvings.

    Without ``page`` it is the first, and the whole container is checked; with it, only what that page needs.
    """
    selection = Selection(bpp, reduce, region, partial)
    check_count("threads", threads)
    if page is not None:
        picture = OpenPicture(_open(data, max_pixels), threads=threads)
        return picture.read(page, bpp=bpp, reduce=reduce, region=region, partial=partial)
    container = selection.read(_open(data, max_pixels)).container
    pages = pages_of(container)
    with package_errors():
        pixels = ContainerPicture(container, views=selection.views(pages)).read(0, threads=threads)
    return pixels if has_channel_axis(container, pages[0]) else pixels[..., 0]


def truncate(
    data: Data, *, bpp: float | None = None, psnr: float | None = None, max_pixels: int = MAX_PIXELS
) -> bytes:
    """Cut a container to a rate or an estimated PSNR. One that needs no cut comes back unchanged."""
    target = cut_target(bpp, psnr)
    if target.lossless:
        raise UsageError("give bpp or psnr")
    whole = _open(data, max_pixels).checked()
    container = truncated(whole, target)
    return bytes(data) if container is whole else b"".join(serialise(container))


def inspect(data: Data, *, max_pixels: int = MAX_PIXELS) -> Info:
    """Describe a container from its header, which is all that ``data`` need hold."""
    return describe(_open(data, max_pixels))
