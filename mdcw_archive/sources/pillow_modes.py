"""Converting between our pages and Pillow's images."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import Image, ImagePalette

from mdcw_archive.errors import UsageError
from mdcw_archive.picture import Array, Page
from mdcw_archive.sources.description import Alpha, Colour, Description

_EXIF_PREFIX = b"Exif\0\0"
_MODES: dict[str, tuple[Colour, Alpha | None]] = {
    "L": ("grey", None), "LA": ("grey", "straight"), "La": ("grey", "premultiplied"),
    "P": ("palette", None), "PA": ("palette", "straight"),
    "RGB": ("rgb", None), "RGBA": ("rgb", "straight"), "RGBa": ("rgb", "premultiplied"),
    "CMYK": ("cmyk", None), "LAB": ("lab", None), "YCbCr": ("ycbcr", None),
}  # fmt: skip
_GREYS = {
    "bool": "1", "uint16": "I;16", "int8": "I", "int16": "I", "int32": "I", "float16": "F", "float32": "F",
}  # fmt: skip
_GREY_TYPES = {"1": "bool", "I;16": "<u2", "I": "int32", "F": "float32"}
_LAB_SIGNS = np.array([0, 128, 128], np.uint8)
"""The bits that turn Pillow's signed a and b into those of a page, which have 128 added."""


def mode_of(page: Page, description: Description) -> str:
    """Return Pillow's mode for a page. Deep colour and extra bands are refused, as it would drop data."""
    colour = "grey" if description.colour == "inverted grey" else description.colour
    if page.channels == description.channels:
        if (colour, page.channels) == ("grey", 1) and page.dtype in _GREYS:
            return _GREYS[page.dtype]
        for mode, meaning in _MODES.items():
            if meaning == (colour, description.alpha) and page.dtype in ("uint8", "bool"):
                return mode
    raise UsageError(
        f"Pillow has no mode for {page.channels} channels of {page.dtype}; use mdcw_archive.decode"
    )


def info_of(description: Description) -> dict[Any, Any]:
    transparency: object = description.transparency
    if isinstance(transparency, tuple) and len(transparency) == 1:
        transparency = transparency[0]
    elif isinstance(transparency, bytes) and transparency.strip(b"\xff") == b"\0":
        transparency = transparency.index(0)  # Pillow names a single transparent index by its number.
    fields = {
        "icc_profile": description.icc,
        "exif": description.exif and _EXIF_PREFIX + description.exif,
        "xmp": description.xmp,
        "dpi": description.dpi,
        "transparency": transparency,
    }
    return {key: value for key, value in fields.items() if value not in (None, b"")}


def palette_of(description: Description) -> ImagePalette.ImagePalette | None:
    return ImagePalette.raw("RGB", description.palette) if description.colour == "palette" else None


def to_image(samples: Array, mode: str, description: Description) -> Image.Image:
    """Make a Pillow image of a page's samples. In Pillow 0 is black, and 8-bit modes run to 255."""
    if description.colour == "inverted grey" and samples.dtype.kind in "bu":
        grey = samples[..., 0]
        grey[...] = ~grey if description.maximum is None or grey.dtype == bool else description.maximum - grey
    if mode in _GREY_TYPES:
        return Image.fromarray(samples[..., 0].astype(_GREY_TYPES[mode])).copy()
    if description.maximum and description.colour != "palette":
        samples = np.rint(samples * (255 / description.maximum))
    samples = samples.astype(np.uint8)
    return Image.frombytes(
        mode, samples.shape[1::-1], (samples ^ _LAB_SIGNS if mode == "LAB" else samples).tobytes()
    )


def from_image(image: Image.Image, options: Mapping[Any, Any]) -> tuple[Page, Array, Description]:
    """Take a Pillow image apart into its page, samples and description. ``options`` override its metadata."""
    if (
        (image.mode not in _MODES and image.mode.rstrip("LBN") not in _GREY_TYPES)
        or not image.width
        or not image.height
    ):
        raise UsageError(f"cannot write an image of mode {image.mode} and size {image.size}")
    colour, alpha = _MODES.get(image.mode, ("grey", None))
    samples = np.asarray(image).reshape(image.height, image.width, -1)
    samples = samples != 0 if image.mode == "1" else samples.astype(samples.dtype.newbyteorder("="))
    info: dict[Any, Any] = {**image.info, **options}
    exif = info.get("exif") or b""
    xmp = info.get("xmp") or b""
    description = Description(
        colour,
        alpha,
        palette=bytes(image.getpalette() or ()) if colour == "palette" else b"",
        transparency=_transparency(image, info.get("transparency")),
        icc=info.get("icc_profile") or b"",
        exif=(exif.tobytes() if isinstance(exif, Image.Exif) else exif).removeprefix(_EXIF_PREFIX),
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
        dpi=(float(info["dpi"][0]), float(info["dpi"][1])) if info.get("dpi") else None,
    )
    channels = tuple(range(samples.shape[2]))
    all_exact = colour == "palette" or image.mode == "1" or description.transparency is not None
    exact = channels if all_exact else channels[-1:] if alpha else ()
    page = Page(image.height, image.width, len(channels), samples.dtype.name, exact)
    return page, samples ^ _LAB_SIGNS if image.mode == "LAB" else samples, description


def _transparency(image: Image.Image, value: Any) -> bytes | tuple[int, ...] | None:
    if image.mode == "P" and image.palette and image.palette.mode == "RGBA":
        return bytes((image.getpalette("RGBA") or [])[3::4])
    if isinstance(value, int):
        return b"\xff" * value + b"\0" if image.mode == "P" else (value,)
    return value if value is None or isinstance(value, bytes) else tuple(value)
