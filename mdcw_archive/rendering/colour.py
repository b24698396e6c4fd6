"""From samples and their meaning to 8-bit sRGB: windows, palettes, composites and colour profiles."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from PIL import Image, ImageCms

from mdcw_archive.picture import Array, Page
from mdcw_archive.rendering.look import Window
from mdcw_archive.sources.description import COLOUR_CHANNELS, Description
from mdcw_archive.sources.facts import Facts

PERCENTILES = (0.25, 99.75)
DIM = 0.25
"""The share of the type's range below which the highlights of deep colour must stay for it to be
stretched."""
_TINTS = {
    2: ((0, 1, 0), (1, 0, 1)),
    3: ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    4: ((0.75, 0, 0), (0, 0.75, 0), (0, 0, 0.75), (0.25, 0.25, 0.25)),
}
"""The colour of each channel of a composite, by their number. They add up to white."""
_PROFILE_SPACES = {"L": "GRAY", "RGB": "RGB ", "CMYK": "CMYK"}
_MODES = {"rgb": "RGB", "cmyk": "CMYK", "lab": "LAB", "ycbcr": "YCbCr"}


@dataclass(frozen=True)
class Painter:
    """Turns strips of one page into images of mode L, LA, RGB or RGBA."""

    page: Page
    description: Description
    facts: Facts
    channel: int | None = None
    """The one channel to show, in grey. None shows the picture."""

    @property
    def _colour(self) -> str:
        return self.description.colour if self.channel is None or self.page.channels == 1 else "grey"

    @property
    def channels(self) -> Sequence[int]:
        """The channels that give the colour. Of many bands, three stand for red, green and blue."""
        count = self.page.channels
        if self.channel is not None:
            return [self.channel]
        if self.description.colour != "grey" or self.description.alpha:
            return range(COLOUR_CHANNELS[self.description.colour])
        return range(count) if count <= max(_TINTS) else [(count - 1) * sixth // 6 for sixth in (4, 3, 1)]

    @property
    def is_composite(self) -> bool:
        return self._colour == "grey" and len(self.channels) > 1

    @property
    def is_transparent(self) -> bool:
        return self.channel is None and bool(self.description.alpha or self.description.transparency)

    @property
    def needs_exact_samples(self) -> bool:
        """Whether a sample that is slightly wrong, or a mean of several, could give any colour at all."""
        keyed = self.description.transparency is not None
        return self._colour == "palette" or keyed or self._is_miscoded

    @property
    def _is_miscoded(self) -> bool:
        return bool(self.facts.unsigned) and self.page.dtype.startswith("int")

    @property
    def has_window(self) -> bool:
        """Whether a window has any effect."""
        return self._colour in ("grey", "inverted grey", "rgb") and self.page.dtype != "bool"

    @property
    def _full_range(self) -> Window:
        """The samples of no and of full intensity."""
        dtype = np.dtype(self.page.dtype)
        if dtype.kind in "bf":
            return 0, 1
        if dtype.kind == "i" and not self._is_miscoded:
            return np.iinfo(dtype).min, self.description.maximum or np.iinfo(dtype).max
        return 0, self.description.maximum or (1 << 8 * dtype.itemsize) - 1

    def stated_window(self) -> Window | None:
        """Give the window that the file or the sample type calls for. None if the samples must decide."""
        if not self.has_window:
            return self._full_range
        if self.facts.window and self._colour != "rgb":
            return self.facts.window
        rescaled = self.facts.lookup or self.facts.slope not in (None, 1) or self.facts.intercept
        is_byte = self.page.dtype == "uint8" or (self.page.dtype == "int8" and self._is_miscoded)
        has_profile = self.description.icc and self.page.dtype.startswith("uint")
        return self._full_range if (is_byte or has_profile) and not rescaled else None

    def values(self, samples: Array) -> Array:
        """Give the measured values of the `channels`, with NaN where there is no data."""
        samples = samples[..., self.channels]
        if self._is_miscoded:
            samples = samples.view(f"u{samples.itemsize}")
        with np.errstate(all="ignore"):
            if self.facts.lookup:
                values = np.array(self.facts.lookup(samples), np.float32)
            else:
                values = samples.astype(np.float64 if self.page.wide else np.float32)
                values *= self.facts.slope or 1
                values += self.facts.intercept or 0
            for missing in {*self.page.missing, self.facts.padding} - {None}:
                values[samples == missing] = np.nan
        return values

    def stretched_windows(self, values: Array) -> list[Window]:
        """Choose a window for each of the `channels` from a sample of `values`, one pixel in each row."""
        if self.is_composite:
            return [_between_percentiles(channel) for channel in values.T]
        low, high = _between_percentiles(values)
        top = self._full_range[1]
        if self._colour == "rgb" and not self.page.dtype.startswith("int") and DIM * top <= high <= top:
            low, high = self._full_range
        return [(low, high)] * len(self.channels)

    def paint(self, samples: Array, windows: Sequence[Window]) -> Image.Image:
        """Turn a strip of (rows, width, channels) into an image. Missing data is black."""
        if self._colour == "palette":
            image = Image.fromarray(_looked_up(samples[..., 0], self.description.palette, 3))
        else:
            image = self._image(samples, windows)
        if self.channel is None:
            image = _in_srgb(image, self.description.icc)
        if self.is_transparent:
            image = Image.merge(f"{image.mode}A", [*image.split(), Image.fromarray(self._opacity(samples))])
        return image

    def _image(self, samples: Array, windows: Sequence[Window]) -> Image.Image:
        premultiplied = self.is_transparent and self.description.alpha == "premultiplied"
        altered = premultiplied or self.is_composite or self._colour == "inverted grey" or self.page.missing
        if self.page.dtype == "uint8" and not altered and {self.stated_window(), *windows} == {(0, 255)}:
            levels = samples if len(self.channels) == self.page.channels else samples[..., self.channels]
        else:
            shares = _shares(self.values(samples), windows)
            if premultiplied:
                shares /= np.maximum(self._opacity(samples), 1)[..., None] / 255
            shares = np.nan_to_num(1 - shares if self._colour == "inverted grey" else shares, copy=False)
            if self.is_composite:
                shares = shares @ np.array(_TINTS[len(self.channels)], np.float32)
            levels = _bytes(shares)
        if self._colour == "lab":  # Pillow takes a and b as signed bytes.
            levels = levels ^ np.array([0, 128, 128], np.uint8)
        mode = _MODES.get(self._colour, "RGB" if self.is_composite else "L")
        return Image.frombytes(mode, (levels.shape[1], levels.shape[0]), levels.tobytes())

    def _opacity(self, samples: Array) -> Array:
        transparency = self.description.transparency
        if self.description.alpha:
            alpha = samples[..., self.description.channels - 1].astype(np.float32)
            return _bytes(np.nan_to_num(alpha / self._full_range[1]))
        if isinstance(transparency, bytes):
            return _looked_up(samples[..., 0], transparency, 1, beyond=255)[..., 0]
        return _bytes((samples[..., self.channels] != np.array(transparency)).any(axis=2))


def _bytes(shares: Array) -> Array:
    return np.asarray(shares.clip(0, 1) * np.float32(255) + np.float32(0.5), np.uint8)


def _shares(values: Array, windows: Sequence[Window]) -> Array:
    """Place values within their windows, from 0 to 1. Halving first keeps the widest floats finite."""
    with np.errstate(all="ignore"):
        low, high = np.array(windows, values.dtype).T / 2
        return np.asarray(((values / 2 - low) / (high - low)).clip(0, 1), np.float32)


def _between_percentiles(values: Array) -> Window:
    """Give the window between the percentiles of some values.

    Where nearly all values are equal, the others set the window. A flat picture becomes mid-grey.
    """
    values = values[np.isfinite(values)]
    if not values.size:
        return 0, 1
    for percentiles in (PERCENTILES, (0, 100)):
        low, high = np.percentile(values, percentiles, method="nearest").tolist()
        if low < high:
            return low, high
    return (low - abs(low) / 2, low + abs(low) / 2) if low else (0, 1)


def _looked_up(indices: Array, table: bytes, width: int, beyond: int = 0) -> Array:
    entries = np.frombuffer(table[: len(table) // width * width] + bytes([beyond]) * width, np.uint8)
    return entries.reshape(-1, width).take(indices.astype(np.intp), axis=0, mode="clip")


def _in_srgb(image: Image.Image, icc: bytes) -> Image.Image:
    if image.mode == "YCbCr":
        image = image.convert("RGB")
    if transform := _transform(icc, image.mode):
        return transform.apply(image).convert("L" if image.mode == "L" else "RGB")
    return image.convert("RGB") if image.mode == "CMYK" else image


@lru_cache(maxsize=8)
def _transform(icc: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    """Give the way from a profile to sRGB. As in other viewers, a broken or unfit profile is passed over."""
    try:
        profile = ImageCms.ImageCmsProfile(
            ImageCms.createProfile("LAB") if mode == "LAB" else io.BytesIO(icc)
        )
        is_srgb = (profile.profile.profile_description or "").startswith("sRGB")
        if mode != "LAB" and (is_srgb or profile.profile.xcolor_space != _PROFILE_SPACES[mode]):
            return None
        # Without its cache of one pixel, a transform can be shared by threads.
        flags = ImageCms.Flags.NOCACHE | ImageCms.Flags.BLACKPOINTCOMPENSATION
        return ImageCms.buildTransform(profile, ImageCms.createProfile("sRGB"), mode, "RGB", flags=flags)
    except (OSError, ImageCms.PyCMSError, UnicodeError):
        return None
