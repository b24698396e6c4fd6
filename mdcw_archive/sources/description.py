"""What samples mean, in terms that belong to no one format."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from mdcw_archive.picture import Page

Colour: TypeAlias = Literal["grey", "inverted grey", "palette", "rgb", "cmyk", "lab", "ycbcr"]
Alpha: TypeAlias = Literal["straight", "premultiplied"]

COLOUR_CHANNELS: dict[Colour, int] = {
    "grey": 1, "inverted grey": 1, "palette": 1, "rgb": 3, "cmyk": 4, "lab": 3, "ycbcr": 3,
}  # fmt: skip


@dataclass(frozen=True)
class Description:
    """One page. Its channels are the colour's, then alpha if there is one, then any other bands."""

    colour: Colour = "grey"
    """The colour model. In "inverted grey" 0 is white, in "cmyk" 0 is no ink, and in "lab" mid-range a and b
    are neutral."""
    alpha: Alpha | None = None
    maximum: int | None = None
    """The sample of full intensity, where that is less than the sample type holds: 4095 for 12 bits."""
    palette: bytes = b""
    """Red, green and blue of each index, a byte each."""
    transparency: bytes | tuple[int, ...] | None = None
    """The opacity of each palette index, or the samples of the one colour that is transparent."""
    icc: bytes = b""
    exif: bytes = b""
    """The EXIF block from the byte-order mark on, without the "Exif" prefix that JPEG puts before it."""
    xmp: bytes = b""
    dpi: tuple[float, float] | None = None
    """The dots per inch, across and down."""
    comment: bytes = b""
    photoshop: bytes = b""
    """Photoshop's image resources, which hold a JPEG's IPTC record."""
    leftover: bytes = b""
    """Segments, chunks or boxes of a JPEG, WebP or JPEG 2000 file that no other field stands for."""
    texts: tuple[tuple[str, bytes], ...] = field(default=(), compare=False)
    """The keyword and text of each text chunk of a PNG. No conversion keeps them."""

    @property
    def channels(self) -> int:
        """How many channels have a stated meaning."""
        return COLOUR_CHANNELS[self.colour] + (self.alpha is not None)


def describe_array(page: Page) -> Description:
    """Describe bare channels as they are usually meant: grey or RGB, with alpha as the second or fourth."""
    return Description(
        colour="rgb" if page.channels in (3, 4) else "grey",
        alpha="straight" if page.channels in (2, 4) else None,
    )
