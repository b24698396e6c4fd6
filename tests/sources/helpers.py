"""Small source files, and trips through the package."""

import io
import struct
import zlib

import numpy as np
import tifffile
from PIL import Image

from mdcw_archive.limits import ANY_SIZE
from mdcw_archive.sources import open_image, restore

NO_LIMIT = ANY_SIZE


def noise(shape, dtype="uint8", top=None):
    generator = np.random.default_rng(1)
    if dtype == "bool":
        return generator.random(shape) < 0.5
    if dtype.startswith("float"):
        return generator.normal(size=shape).astype(dtype)
    limits = np.iinfo(dtype)
    return generator.integers(limits.min, top or limits.max, shape, dtype, endpoint=True)


def tiff_bytes(pixels, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, pixels, **options)
    return file.getvalue()


def pillow_bytes(pixels, format, mode=None, **options):
    image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)
    file = io.BytesIO()
    (image.convert(mode) if mode else image).save(file, format, **options)
    return file.getvalue()


def pillow_open(data):
    image = Image.open(io.BytesIO(data))
    image.load()
    return image


def tiff_open(data):
    return tifffile.TiffFile(io.BytesIO(data))


def png_chunk(name, content):
    return struct.pack(">I4s", len(content), name) + content + struct.pack(">I", zlib.crc32(name + content))


def camera_exif(order="<", maker_note=b"note"):
    exif = Image.Exif()
    exif.endian = order
    details = {36867: "2001:02:03 04:05:06", 37500: maker_note, 40962: 24, 40963: 16}
    exif.update({271: "Maker", 274: 6, 34665: details, 34853: {1: "N"}})
    return exif.tobytes()


def opened(data):
    return open_image(io.BytesIO(data), NO_LIMIT)


def samples_of(image, index=0):
    return np.concatenate(list(image.rows(index)))


def restored(image, rows=None, **options):
    out = io.BytesIO()
    restore(out, image.format, image.metadata, image.pages, rows or image.rows, **options)
    return out.getvalue()


def round_trip(data, **options):
    return restored(opened(data), **options)


def viewed(data, view, **options):
    """The file for the same view of every page, and the notices."""
    image = opened(data)

    def rows(index):
        reduced = samples_of(image, index)[:: 1 << view.reduce, :: 1 << view.reduce]
        yield reduced[view.top : view.top + view.height, view.left : view.left + view.width]

    out = io.BytesIO()
    views = [view] * len(image.pages)
    notices = restore(out, image.format, image.metadata, image.pages, rows, views=views, **options)
    return out.getvalue(), notices
