"""The programs and libraries whose files the replay benchmark packs."""

import io
import shutil
import struct
import subprocess
import tempfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from mdcw_archive.picture import Array

Writer = Callable[[Array], bytes]
"""Makes a file of a grey or RGB picture."""
Compress = Callable[[bytes], bytes]

STRATEGIES = ("default", "filtered", "Huffman only", "run-length", "fixed codes")
"""In the order of zlib's numbers."""
_STRIP_BYTES = 1 << 16


@dataclass(frozen=True)
class Encoder:
    name: str
    writers: list[Writer]
    """One for each setting."""
    program: str | None = None

    @property
    def is_installed(self) -> bool:
        return self.program is None or shutil.which(self.program) is not None


def zlib_stream(plain: bytes, level: int, strategy: int = 0) -> bytes:
    compressor = zlib.compressobj(level, strategy=strategy)
    return compressor.compress(plain) + compressor.flush()


def _libpng(pixels: Array, level: int = 6, strategy: int = 1) -> bytes:
    return bytes(imagecodecs.png_encode(pixels, level=level, strategy=strategy))


def png_lines(pixels: Array) -> bytes:
    """Give the rows as libpng filters them."""
    data, at, stream = _libpng(pixels, 1), 8, []
    while at < len(data):
        length, name = struct.unpack_from(">I4s", data, at)
        stream += [data[at + 8 : at + 8 + length]] if name == b"IDAT" else []
        at += length + 12
    return zlib.decompress(b"".join(stream))


def _png(compress: Compress, pixels: Array) -> bytes:
    around, chunk = _libpng(pixels, 0), b"IDAT" + compress(png_lines(pixels))
    framed = (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    return around[: around.index(b"IDAT") - 4] + framed + around[-12:]


def _tifffile(pixels: Array, **options: object) -> bytes:
    tifffile.imwrite(file := io.BytesIO(), pixels, metadata=None, **options)  # type: ignore[call-overload]
    return file.getvalue()


def _tiff(compress: Compress, pixels: Array) -> bytes:
    rows = max(_STRIP_BYTES // pixels[0].nbytes, 1)
    differences = np.concatenate([pixels[:, :1], np.diff(pixels, axis=1)], axis=1)
    strips = (compress(differences[top : top + rows].tobytes()) for top in range(0, len(pixels), rows))
    layout = {"shape": pixels.shape, "dtype": pixels.dtype, "rowsperstrip": rows}
    return _tifffile(strips, compression="zlib", predictor=2, **layout)  # type: ignore[arg-type]


def _pillow(pixels: Array, **options: object) -> bytes:
    Image.fromarray(pixels).save(file := io.BytesIO(), **options)  # type: ignore[arg-type]
    return file.getvalue()


def _run(command: str, pixels: Array) -> bytes:
    """Run a command that makes `out` from in.tif or in.png."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.tif").write_bytes(_tifffile(pixels))
        Path(folder, "in.png").write_bytes(_libpng(pixels, 0))
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        return Path(folder, "out").read_bytes()


def _library(name: str, compress: Callable[..., object], levels: Iterable[int]) -> Encoder:
    """Each level writes a PNG, and a TIFF with a predictor."""
    each_level = [partial(compress, level=level) for level in levels]
    return Encoder(name, [partial(file, each) for each in each_level for file in (_png, _tiff)])  # type: ignore[arg-type]


def _program(name: str, command: str, *settings: str) -> Encoder:
    return Encoder(
        name, [partial(_run, command.format(each)) for each in settings or [""]], command.split()[0]
    )


_TIFFCP = "tiffcp {} in.tif out"
_MAGICK = "convert in.tif {}:out"
_GDAL = "gdal_translate -of GTiff -co COMPRESS={} in.tif out"
ENCODERS = [
    *(
        _library(f"zlib 0 to 9, {name}", partial(zlib_stream, strategy=strategy), range(10))
        for strategy, name in enumerate(STRATEGIES)
    ),
    _library("zlib-ng 1 to 8", imagecodecs.zlibng_encode, range(1, 9)),
    _library("zlib-ng 9", imagecodecs.zlibng_encode, [9]),
    _library("libdeflate 1 to 9", imagecodecs.deflate_encode, range(1, 10)),
    _library("libdeflate 10 to 12", imagecodecs.deflate_encode, range(10, 13)),
    Encoder("zopfli", [partial(_png, partial(imagecodecs.zopfli_encode, numiterations=1))]),  # type: ignore[arg-type]
    Encoder("libpng", [_libpng]),
    _program("optipng, plain and interlaced", "optipng -o1 -force {} -out out in.png", "-i0", "-i1"),
    Encoder("Pillow, PNG", [partial(_pillow, format="PNG")]),
    Encoder("Pillow, PNG with `optimize`", [partial(_pillow, format="PNG", optimize=True)]),
    Encoder(
        "Pillow, TIFF",
        [
            partial(_pillow, format="TIFF", compression=each)
            for each in ("tiff_adobe_deflate", "tiff_lzw", "packbits")
        ],
    ),
    Encoder("tifffile", [partial(_tifffile, compression=each) for each in ("zlib", "lzw", "packbits")]),
    _program("libtiff, Deflate", _TIFFCP, "-c zip", "-c zip:2 -r 16", "-c zip:2:p9 -t"),
    _program("libtiff, LZW and PackBits", _TIFFCP, "-c lzw", "-c lzw:2 -t", "-c packbits"),
    _program("ImageMagick, PNG", _MAGICK, "png", "-interlace PNG png"),
    _program("ImageMagick, TIFF", _MAGICK, "-compress zip tif", "-compress lzw tif", "-compress rle tif"),
    _program("GDAL, PNG", "gdal_translate -of PNG in.tif out"),
    _program("GDAL, TIFF", _GDAL, "DEFLATE", "DEFLATE -co PREDICTOR=2 -co TILED=YES", "LZW", "PACKBITS"),
]
