"""Sound streams of each compressor that is replayed, and ways to change them beneath their checksums."""

import gzip
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from random import Random

import imagecodecs
import numpy as np

from mdcw_archive.sources.replay.compressor import NO_SHAPE, Shape
from mdcw_archive.sources.replay.embedded import EmbeddedStream
from tests.pictures import photo
from tests.sources.helpers import png_chunk
from tests.sources.instruments import lossless_jpeg
from tests.sources.replay import token_streams as tokens

_ADAM7 = ((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1))
"""The top, left and steps of each pass."""


@dataclass(frozen=True)
class Seed:
    core: bytes
    shape: Shape
    wrap: Callable[[bytes], bytes] = bytes
    """Makes the stream from the core, with the right checksums."""


def _pictures():
    """The last is long enough to fill LZW's table and to slide Deflate's window."""
    small = [photo()[200:206, 100:130], photo()[:9, :33] // 8, np.zeros((3, 200), np.uint8)]
    return [*small, np.tile(photo()[300:302, 300:307], (5, 6)), photo(1, 1), photo()[100:260] // 4]


def _shape_of(picture):
    return Shape(*picture.shape, 1, 8)


def _deflations(plain):
    """Yield what several encoders make of some bytes, without a wrapper."""
    plain, usual = bytes(plain), zlib.Z_DEFAULT_STRATEGY
    for level, memory, strategy, flush in (
        (0, 8, usual, zlib.Z_NO_FLUSH),
        (1, 8, usual, zlib.Z_NO_FLUSH),
        (6, 8, usual, zlib.Z_NO_FLUSH),
        (9, 1, usual, zlib.Z_SYNC_FLUSH),
        (3, 9, zlib.Z_FIXED, zlib.Z_PARTIAL_FLUSH),
        (6, 8, zlib.Z_FILTERED, zlib.Z_FULL_FLUSH),
        (6, 8, zlib.Z_RLE, zlib.Z_BLOCK),
        (6, 8, zlib.Z_HUFFMAN_ONLY, zlib.Z_NO_FLUSH),
    ):
        packer, third = (
            zlib.compressobj(level, wbits=-15, memLevel=memory, strategy=strategy),
            len(plain) // 3,
        )
        yield (
            packer.compress(plain[:third])
            + packer.flush(flush)
            + packer.compress(plain[third:])
            + packer.flush()
        )
    yield imagecodecs.deflate_encode(plain, level=9, raw=True)


def _inflated(raw):
    """Give what is readable of a stream, where it ends, and what follows that."""
    unpacker = zlib.decompressobj(-15)
    with suppress(zlib.error):
        plain = unpacker.decompress(raw)
        return plain, raw[: len(raw) - len(unpacker.unused_data)], unpacker.unused_data
    return b"", raw, b""


def _as_zlib(raw):
    plain, used, rest = _inflated(raw)
    return b"\x78\x9c" + used + zlib.adler32(plain).to_bytes(4) + rest


def _as_gzip(raw):
    plain, used, rest = _inflated(raw)
    header = b"\x1f\x8b\x08\x1c\0\0\0\0\2\3" + b"\2\0ex" + b"name\0" + b"comment\0"
    return header + used + struct.pack("<II", zlib.crc32(plain), len(plain)) + rest


def _as_two_members(raw):
    return gzip.compress(b"first, first, first", mtime=0) + _as_gzip(raw)


def _as_chunks(raw):
    stream = _as_zlib(raw)
    return b"".join(png_chunk(b"IDAT", piece) for piece in (stream[:1], b"", stream[1:30], stream[30:]))


def png_lines(shape, interlaced):
    """Give the lines of a picture, with every filter among them."""
    random, lines = Random(0), []
    for top, left, down, across in _ADAM7 if interlaced else [(0, 0, 1, 1)]:
        if width := len(range(left, shape.width, across)):
            size = Shape(1, width, shape.channels, shape.bits).row_bytes
            for _ in range(top, shape.height, down):
                lines.append(bytes([random.randrange(5), *random.choices(b"\0\0\0\1\xff", k=size)]))
    return b"".join(lines)


def _deflate(*wraps):
    for picture in _pictures():
        for raw in _deflations(picture.tobytes()):
            yield from (Seed(raw, NO_SHAPE, wrap) for wrap in wraps)


def _png(interlaced):
    for shape in ((9, 11, 1, 1), (5, 9, 1, 4), (6, 7, 3, 8), (2, 3, 4, 16), (1, 1, 2, 8), (150, 150, 3, 8)):
        for raw in _deflations(png_lines(Shape(*shape), interlaced)):
            yield Seed(raw, Shape(*shape), _as_chunks)


def _lzw():
    for picture in _pictures():
        yield Seed(*tokens.libtiff_strip(picture, "tiff_lzw"))
        yield Seed(imagecodecs.lzw_encode(picture.tobytes()), _shape_of(picture))
    for index, count in enumerate((0, 5, 40, 40, 300, 300, 4500, 4500)):
        stream, plain = tokens.any_lzw(Random(index), count, old=index % 2, clears=2 / (count + 99))
        yield Seed(stream, Shape(1, len(plain), 1, 8))


def _packbits():
    for picture in _pictures():
        yield Seed(*tokens.libtiff_strip(picture, "packbits"))
        yield Seed(imagecodecs.packbits_encode(picture), _shape_of(picture))
    for count in (1, 4, 12):
        stream, plain = tokens.any_packbits(Random(count), count)
        yield Seed(stream, Shape(1, len(plain), 1, 8))


def _group4():
    for picture in _pictures():
        yield Seed(*tokens.libtiff_strip(picture > picture.mean(), "group4"))
    for height, width in ((1, 1), (7, 8), (5, 63), (4, 65), (3, 3000)):
        bits, _ = tokens.any_group4(Random(width), height, width)
        yield Seed(tokens.to_bytes(bits + tokens.EOFB), Shape(height, width, 1, 1))


def _lossless_jpeg():
    for predictor, picture in enumerate(_pictures()):
        yield Seed(lossless_jpeg(picture, 1 + predictor % 7), _shape_of(picture))
    yield Seed(lossless_jpeg(photo(5, 7).astype("u2") * 257, 6), Shape(5, 7, 1, 16))


def _dicom_rle():
    for picture in _pictures():
        segment = bytes(imagecodecs.packbits_encode(picture))
        yield Seed(struct.pack("<2I56x", 1, 64) + segment, Shape(len(picture), picture[0].size, 1, 8))
        shape = Shape(len(picture), picture[0].size, 1, 16)
        yield Seed(struct.pack("<3I52x", 2, 64, 64 + len(segment)) + 2 * segment, shape)


def _embedded():
    """The streams are those of `EMBEDDED`."""
    stream = zlib.compress(bytes(range(40)), 0)
    for tail in (b"", bytes(3000)):
        yield Seed(b"head" + stream[:9] + b"gap" + stream[9:] + bytes(range(16)) + tail, NO_SHAPE)


EMBEDDED = [
    EmbeddedStream(pieces=[(4, 9), (16, 42)], compressor="zlib", plain_length=40, shuffle=4),
    EmbeddedStream(pieces=[(60, 13)], compressor="none", plain_length=13, shuffle=2),
]
SEEDS = {
    "embedded": _embedded,
    "lossless_jpeg": _lossless_jpeg,
    "dicom_rle": _dicom_rle,
    "zlib": lambda: _deflate(_as_zlib),
    "deflate": lambda: _deflate(bytes),
    "gzip": lambda: _deflate(_as_gzip, _as_gzip, _as_two_members),
    "png": lambda: _png(False),
    "png_adam7": lambda: _png(True),
    "lzw": _lzw,
    "packbits": _packbits,
    "group4": _group4,
}
