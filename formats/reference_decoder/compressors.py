"""The table of compressors of skeleton.md."""

from collections.abc import Callable
from functools import partial

from .conventions import TOO_NEW, require
from .deflate_framings import replay_deflate, replay_gzip, replay_png, replay_zlib
from .embedded import replay_dicom_rle, replay_embedded, replay_lossless_jpeg
from .group4 import replay_group4
from .lzw import replay_lzw
from .packbits import replay_packbits
from .tokens import Shape


def compress(number: int, plain: bytes, corrections: bytes, shape: Shape) -> bytes:
    require(number in COMPRESSORS, f"compressor {number} is unknown", TOO_NEW)
    return COMPRESSORS[number](plain, corrections, shape)


COMPRESSORS: dict[int, Callable[[bytes, bytes, Shape], bytes]] = {
    1: replay_zlib,
    2: replay_lzw,
    3: replay_packbits,
    4: replay_group4,
    5: replay_png,
    6: partial(replay_png, interlaced=True),
    7: replay_gzip,
    8: replay_deflate,
    9: partial(replay_embedded, compress),
    10: replay_lossless_jpeg,
    11: replay_dicom_rle,
}
