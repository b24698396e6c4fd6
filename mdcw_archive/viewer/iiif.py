"""The IIIF Image API 3.0 at level 2: the grammar of its requests, and its description of a picture."""

import math
import re
from dataclasses import dataclass

from PIL import Image

from mdcw_archive.errors import UsageError
from mdcw_archive.rendering.look import Region
from mdcw_archive.rendering.saving import on_white

MAX_SIDE = 8192
MAX_AREA = 4096 * 4096
"""The limits of one answer, in pixels."""
TILE = 512
CONTEXT = "http://iiif.io/api/image/3/context.json"
PROFILE = "http://iiif.io/api/image/3/level2.json"
FORMATS = {"jpg": "jpeg", "png": "png"}
_QUALITIES = ("default", "color", "gray", "bitonal")
_WHOLE, _REAL = r"(\d{1,12})", r"(\d{1,12}(?:\.\d{0,20})?|\.\d{1,20})"
_TURNS = {90: Image.Transpose.ROTATE_270, 180: Image.Transpose.ROTATE_180, 270: Image.Transpose.ROTATE_90}


class UpscalingError(UsageError):
    """A size that starts with ^ would enlarge the picture. It stands for "501 Not Implemented"."""


def information(address: str, width: int, height: int) -> dict[str, object]:
    """Give the info.json of a picture whose base URI is ``address``."""
    factors = [1 << level for level in range(((max(width, height) - 1) // TILE).bit_length() + 1)]
    sizes = [(-(-width // factor), -(-height // factor)) for factor in reversed(factors)]
    return {
        "@context": CONTEXT,
        "id": address,
        "type": "ImageService3",
        "protocol": "http://iiif.io/api/image",
        "profile": "level2",
        "width": width,
        "height": height,
        "maxWidth": MAX_SIDE,
        "maxHeight": MAX_SIDE,
        "maxArea": MAX_AREA,
        "sizes": [{"width": across, "height": down} for across, down in sizes if _is_allowed(across, down)],
        "tiles": [{"width": TILE, "height": TILE, "scaleFactors": factors}],
        "extraQualities": list(_QUALITIES[1:]),
        "extraFeatures": ["mirroring", "profileLinkHeader"],
    }


@dataclass(frozen=True, kw_only=True)
class ImageRequest:
    """The four last parts of an image's address, worked out for one picture."""

    region: Region
    size: tuple[int, int]
    mirrored: bool
    degrees: int
    quality: str
    format: str

    @classmethod
    def parse(cls, parts: list[str], width: int, height: int) -> "ImageRequest":
        """Parse the parts for a picture of this size.

        Raises UsageError, which stands for "400 Bad Request".
        """
        region_text, size_text, rotation, last = parts
        quality, _, suffix = last.partition(".")
        turn = re.fullmatch(rf"(!?){_REAL}", rotation, re.ASCII)
        if not turn or float(turn[2]) not in (0, *_TURNS, 360):
            raise UsageError("the rotation must be 0, 90, 180 or 270")
        if quality not in _QUALITIES:
            raise UsageError(f"the quality must be one of {', '.join(_QUALITIES)}")
        if suffix not in FORMATS:
            raise UsageError(f"the format must be {' or '.join(FORMATS)}")
        region = _region(region_text, width, height)
        return cls(
            region=region,
            size=_size(size_text, *region[2:]),
            mirrored=bool(turn[1]),
            degrees=int(float(turn[2])),
            quality=quality,
            format=FORMATS[suffix],
        )

    def finish(self, image: Image.Image) -> Image.Image:
        """Mirror and turn the rendered region, and give it its quality."""
        if self.mirrored:
            image = image.transpose(Image.Transpose.FLIP_LEFT_RIGHT)
        if self.degrees in _TURNS:
            image = image.transpose(_TURNS[self.degrees])
        if self.quality in ("gray", "bitonal"):
            image = on_white(image).convert("L")
        return image.convert("1", dither=Image.Dither.NONE) if self.quality == "bitonal" else image


def _region(text: str, width: int, height: int) -> Region:
    if text == "full":
        return 0, 0, width, height
    if text == "square":
        side = min(width, height)
        return (width - side) // 2, (height - side) // 2, side, side
    if found := re.fullmatch(",".join([_WHOLE] * 4), text, re.ASCII):
        x, y, across, down = map(int, found.groups())
    elif found := re.fullmatch("pct:" + ",".join([_REAL] * 4), text, re.ASCII):
        lengths = width, height, width, height
        x, y, across, down = (round(float(p) * n / 100) for p, n in zip(found.groups(), lengths, strict=True))
    else:
        raise UsageError("the region must be full, square, x,y,w,h or pct:x,y,w,h")
    across, down = min(across, width - x), min(down, height - y)
    if across < 1 or down < 1:
        raise UsageError(f"the region is empty, or lies outside the picture of {width} x {height} pixels")
    return x, y, across, down


def _size(text: str, width: int, height: int) -> tuple[int, int]:
    """Work out a size for a region of this width and height."""
    may_enlarge, form = text.startswith("^"), text.removeprefix("^")
    most = min(MAX_SIDE / max(width, height), math.sqrt(MAX_AREA / (width * height)))
    if form == "max":
        across, down = _fitted(width, height, min(most, 1))
    elif found := re.fullmatch(f"!{_WHOLE},{_WHOLE}", form, re.ASCII):
        scale = min(int(found[1]) / width, int(found[2]) / height, most)
        across, down = _fitted(width, height, scale if may_enlarge else min(scale, 1))
    elif found := re.fullmatch(f"pct:{_REAL}", form, re.ASCII):
        rounding = math.ceil if float(found[1]) > 100 else round
        across, down = (rounding(length * float(found[1]) / 100) for length in (width, height))
    elif (found := re.fullmatch(f"{_WHOLE}?,{_WHOLE}?", form, re.ASCII)) and form != ",":
        across, down = _fitted(width, height, int(found[1]) / width if found[1] else int(found[2]) / height)
        across, down = int(found[1] or across), int(found[2] or down)
    else:
        raise UsageError("the size must be max, pct:n, w,h or !w,h; one of w and h may be left out")
    if may_enlarge and (across > width or down > height):
        raise UpscalingError("this server does not enlarge pictures")
    if not (0 < across <= width and 0 < down <= height):
        raise UsageError(f"the size must be from 1 x 1 to the region's {width} x {height} pixels")
    if not _is_allowed(across, down):
        raise UsageError(
            f"the size is over the limit of {MAX_SIDE:,} pixels on a side or {MAX_AREA:,} in all"
        )
    return across, down


def _fitted(width: int, height: int, scale: float) -> tuple[int, int]:
    """Scale a size. Rounding takes neither side to 0, nor the two over the limit."""
    across, down = (max(round(length * scale), int(scale > 0)) for length in (width, height))
    return (across, down) if _is_allowed(across, down) else (int(width * scale), int(height * scale))


def _is_allowed(width: int, height: int) -> bool:
    return max(width, height) <= MAX_SIDE and width * height <= MAX_AREA
