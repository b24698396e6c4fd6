"""The codecs that the benchmarks compare with, each on one thread."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import imagecodecs
import numpy as np
from PIL import Image

from mdcw_archive.picture import Array


def psnr(source: Array, decoded: Array) -> float:
    peak = 255.0 if source.itemsize == 1 else float(source.max()) - float(source.min())
    error = np.mean(np.square(source.astype(np.float64) - decoded.reshape(source.shape)))
    return float(10 * np.log10(peak**2 / error)) if error else np.inf


def _saved(pixels: Array, format: str, **options: object) -> bytes:
    out = io.BytesIO()
    Image.fromarray(pixels).save(out, format, **options)
    return out.getvalue()


def pillow_decode(data: bytes) -> Array:
    return np.asarray(Image.open(io.BytesIO(data)))


def openjpeg_encode(pixels: Array, bpp: float | None) -> bytes:
    """Pillow's build: a bare codestream with the colour transform on, 9/7 at a rate and 5/3 without."""
    options = {"no_jp2": True, "mct": int(pixels.ndim == 3)}
    if bpp is None:
        return _saved(pixels, "JPEG2000", **options)
    ratio = 8 * pixels[0, 0].nbytes / bpp
    return _saved(
        pixels, "JPEG2000", irreversible=True, quality_mode="rates", quality_layers=[ratio], **options
    )


def imagecodecs_openjpeg_encode(pixels: Array, db: float | None) -> bytes:
    """This build takes a PSNR and not a rate."""
    options = {"codecformat": "j2k", "mct": True, "numthreads": 1, "reversible": db is None}
    return bytes(imagecodecs.jpeg2k_encode(pixels, level=db, **options))


def imagecodecs_openjpeg_decode(data: bytes) -> Array:
    return imagecodecs.jpeg2k_decode(data, numthreads=1)


@dataclass(frozen=True)
class Rival:
    """One that takes a quality setting and not a rate."""

    encode: Callable[[Array, float], bytes]
    decode: Callable[[bytes], Array]
    settings: tuple[float, ...]
    """From the smallest file up."""


def _avif(pixels: Array, quality: float) -> bytes:
    options = {"subsampling": "4:4:4", "speed": 6, "max_threads": 1, "advanced": {"tune": "psnr"}}
    return _saved(pixels, "AVIF", quality=int(quality), **options)


def _webp_decode(data: bytes) -> Array:
    return imagecodecs.webp_decode(data, hasalpha=False)


OTHERS = {
    "JPEG XL": Rival(
        lambda pixels, distance: bytes(imagecodecs.jpegxl_encode(pixels, distance=distance, numthreads=1)),
        lambda data: imagecodecs.jpegxl_decode(data, numthreads=1),
        (24, 14, 8, 4.5, 2.5, 1.4, 0.8, 0.45, 0.25),
    ),
    "AVIF": Rival(
        _avif, lambda data: imagecodecs.avif_decode(data, numthreads=1), (0, 12, 25, 38, 51, 64, 77, 88, 96)
    ),
    "WebP": Rival(
        lambda pixels, quality: _saved(pixels, "WEBP", quality=quality),
        _webp_decode,
        (0, 4, 15, 40, 70, 85, 93, 98, 100),
    ),
}

DEFAULT_AVIF = Rival(
    lambda pixels, quality: _saved(pixels, "AVIF", quality=int(quality), speed=6, max_threads=1),
    pillow_decode,
    (0, 12, 25, 38, 51, 64, 77, 88, 96),
)
"""AVIF as Pillow writes it unless told otherwise, which is tuned for the eye."""

LOSSLESS: dict[str, tuple[Callable[[Array], bytes], Callable[[bytes], Array]]] = {
    "OpenJPEG": (lambda pixels: imagecodecs_openjpeg_encode(pixels, None), imagecodecs_openjpeg_decode),
    "HTJ2K": (partial(imagecodecs.htj2k_encode, reversible=True), imagecodecs.htj2k_decode),
    "JPEG-LS": (imagecodecs.jpegls_encode, imagecodecs.jpegls_decode),
    **{
        f"JPEG XL, effort {effort}": (
            partial(imagecodecs.jpegxl_encode, lossless=True, effort=effort, numthreads=1),
            partial(imagecodecs.jpegxl_decode, numthreads=1),
        )
        for effort in (3, 7)
    },
}
"""The encoder and the decoder of each."""
