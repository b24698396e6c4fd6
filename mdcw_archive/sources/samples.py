"""Moving rows of samples between arrays and bytes."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mdcw_archive.errors import DamagedError, UnreadableImageError
from mdcw_archive.picture import Array, Page
from mdcw_archive.sources.output import Output

CHUNK_BYTES = 8 << 20
"""A page is read and written in chunks of rows of about this size."""
KEPT_BYTES = 64 << 20

Decode = Callable[[int, int], Iterator[Array]]
"""Yields the rows of the page with an index, using a number of threads."""


def row_bytes(page: Page) -> int:
    return page.width * page.channels * np.dtype(page.dtype).itemsize


def page_bytes(page: Page) -> int:
    return page.height * row_bytes(page)


def type_bits(dtype: str) -> int:
    return 1 if dtype == "bool" else 8 * np.dtype(dtype).itemsize


def packed_bytes(samples: int, bits: int) -> int:
    return (samples * bits + 7) // 8


def lowest_bit(mask: int) -> int:
    return (mask & -mask).bit_length() - 1


def are_fields(masks: Sequence[int], bits: int) -> bool:
    """Tell whether bit masks can be a pixel's channels: runs of 1 to 8 bits that do not overlap."""
    runs = all(mask and mask >> lowest_bit(mask) in (1, 3, 7, 15, 31, 63, 127, 255) for mask in masks)
    apart = sum(masks).bit_count() == sum(mask.bit_count() for mask in masks)
    return runs and apart and sum(masks) < 1 << bits


def chunk_rows(page: Page) -> int:
    return max(1, CHUNK_BYTES // row_bytes(page))


def chunk_spans(page: Page) -> Iterator[tuple[int, int]]:
    """Divide a page into chunks of rows that fit in memory, as (first row, count)."""
    step = chunk_rows(page)
    for top in range(0, page.height, step):
        yield top, min(step, page.height - top)


def chunk_memory(page: Page) -> int:
    """Estimate the bytes that reading a page chunk by chunk takes, which is four copies of a chunk."""
    return 4 * min(page.height, chunk_rows(page)) * row_bytes(page)


def kept_memory(pages: Sequence[Page]) -> int:
    """Return the bytes that `kept_if_small` holds for these pages: all their samples, or none."""
    size = sum(map(page_bytes, pages))
    return size if size <= KEPT_BYTES else 0


def kept_if_small(pages: Sequence[Page], decode: Decode) -> Decode:
    """Make a small compressed file be decoded only once, although the encoder reads it several times."""
    kept: dict[int, list[Array]] = {}

    def rows(index: int, threads: int) -> Iterator[Array]:
        if index not in kept:
            kept[index] = list(decode(index, threads))
        return (chunk.copy() for chunk in kept[index])

    return rows if kept_memory(pages) else decode


def decoded_once(page: Page, decode: Callable[[], Array]) -> Decode:
    """Make a Decode from a library call that gives the whole picture at once, and call that only once."""
    cached = functools.cache(decode)

    def rows(index: int, threads: int) -> Iterator[Array]:
        pixels = np.atleast_3d(cached())
        if pixels.shape != (page.height, page.width, page.channels):
            raise UnreadableImageError("the samples do not have the size that the header states")
        for top, count in chunk_spans(page):
            yield pixels[top : top + count].astype(page.dtype, order="C")

    return rows


def bands(output: Output, index: int, height: int) -> Iterator[Array]:
    """Yield the rows of a page that is being written in bands of ``height``, however they arrive."""
    page, view = output.pages[index], output.views[index]
    top = filled = 0
    for chunk in output.rows(index):
        if chunk.shape[1:] != (view.width, page.channels) or top + filled + len(chunk) > view.height:
            raise DamagedError("the samples do not have the size of their page")
        while len(chunk):
            if not filled:
                band = np.empty((min(height, view.height - top), view.width, page.channels), page.dtype)
            taken = min(len(chunk), len(band) - filled)
            band[filled : filled + taken] = chunk[:taken]
            chunk, filled = chunk[taken:], filled + taken
            if filled == len(band):
                yield band
                top, filled = top + filled, 0
    if top != view.height:
        raise DamagedError("the samples end before their page does")


def pack(rows: Array, bits: int, order: str = ">") -> Array:
    """Turn rows of samples into rows of bytes. Depths that fill no NumPy type go high bit first."""
    flat = rows.reshape(len(rows), -1)
    if bits == 1:
        return np.packbits(flat, axis=1)
    if bits == 8 * flat.itemsize:
        return np.ascontiguousarray(flat, flat.dtype.newbyteorder("<" if order == "<" else ">")).view("u1")
    import imagecodecs

    unsigned = flat.astype(np.min_scalar_type((1 << bits) - 1)) & ((1 << bits) - 1)
    packed = np.frombuffer(imagecodecs.packints_encode(unsigned, bits, runlen=flat.shape[1]), "u1")
    return _swap_triples(packed, bits, order).reshape(len(rows), -1)


def unpack(
    data: bytes | memoryview, shape: tuple[int, int, int], dtype: str, bits: int, order: str = ">"
) -> Array:
    """Turn rows of bytes into samples, which undoes `pack`. Bytes beyond the last row are ignored."""
    height, samples = shape[0], shape[1] * shape[2]
    size = height * packed_bytes(samples, bits)
    if len(data) < size:
        raise UnreadableImageError("a part of the picture has too few samples")
    packed = np.frombuffer(data, "u1", size)
    native = np.dtype(dtype)
    if bits == 1:
        flat = np.unpackbits(packed.reshape(height, -1), axis=1, count=samples).view(native)
    elif native.kind == "b":
        flat = packed != 0
    elif bits == 8 * native.itemsize:
        flat = packed.view(native.newbyteorder("<" if order == "<" else ">")).astype(native)
    else:
        import imagecodecs

        stream = _swap_triples(packed, bits, order).tobytes()
        flat = imagecodecs.packints_decode(stream, f"u{native.itemsize}", bits, runlen=samples)
        if native.kind == "i":
            spare = 8 * native.itemsize - bits
            flat = (flat << spare).view(native) >> spare
    return flat.reshape(shape)


def _swap_triples(packed: Array, bits: int, order: str) -> Array:
    """Reverse the bytes of little-endian samples of 24 bits, the one packed depth that has a byte order."""
    return packed.reshape(-1, 3)[:, ::-1].ravel() if bits == 24 and order == "<" else packed
