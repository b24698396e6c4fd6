"""The layout of a coded picture: how its pages are grouped into stacks, tiled and transformed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import repeat
from typing import ClassVar

from mdcw_archive.extent import Extent
from mdcw_archive.picture import Number, Page

MAX_LEVELS = 6
MAX_TILE_BITS = 15
MAX_UNIT_SAMPLES = 1 << 26
MAX_UNIT_PLANES = 1 << 12
CHAIN_PAGES = 16
"""The most pages that are predicted from each other."""
MANY_PAGES, SMALL_PAGE = 128, 1 << 16
MANY_UNITS = 16
"""A picture of at least this many units spends some bytes on letting one unit be read without the others."""
COLOUR_BLOCK = 16
"""The most channels that one colour matrix mixes."""
TICKS_PER_OCTAVE = 8
STEP_UNIT = 1024
MAX_OCTAVES = 28
"""A fitted step is less than this many octaves above the finest."""
EMPHASIS_PER_OCTAVE = 16
MAX_BOOST = 255
MAX_BOOSTED_SHEETS = 1 << 24
MAX_FILLS = 256
WORST_ALLOWANCE = 3
"""For samples of more than 8 bits, how many dB the worst channel may fall below a PSNR target."""
WEIGHT_COUNT = 14
WHOLE_BITS = 20
"""The most bits of a sample that go through a reversible wavelet."""
MAX_SCALES = 32
MAX_SCALE_ENTRIES = 1 << 20
MAX_COPIES = 255


@dataclass(frozen=True, kw_only=True)
class Scale:
    """A table of sample values, so that a sample can be coded as its index.

    Entry i is ``origin + i * step``, changed by the compressed ``corrections``.
    """

    count: int
    origin: Number
    step: Number
    curved: bool = False
    """The entries lie on no straight line, so the corrections alone give them."""
    corrections: bytes = b""


@dataclass(frozen=True)
class Repeats:
    """How an enlarged page is made from the smaller one that is coded: the copies of each row and column."""

    rows: bytes
    columns: bytes

    def shrunk(self, page: Page) -> Page:
        return replace(page, height=len(self.rows), width=len(self.columns))

    def enlarged(self, page: Page) -> Page:
        return replace(page, height=sum(self.rows), width=sum(self.columns))


@dataclass(frozen=True)
class Rotation:
    """A colour transform that is fitted to the picture, and made of three shears to be reversible."""

    order: tuple[int, ...]
    """The channel that each component starts as."""
    factors: tuple[int, ...]
    """For each shear, the multiples of the two other components that it adds, in 64ths."""


@dataclass(frozen=True, kw_only=True)
class BaseStack:
    """Consecutive pages of one size and sample type, which are coded alike. Each transform is a subclass."""

    count: int
    page: Page
    """The size, sample type and exact channels of each page, as it is coded."""
    low: Number = 0
    high: Number = 0
    """The least and the greatest valid sample of the coded channels."""
    masked: bool = False
    """Whether some samples of the coded channels are kept exactly, as they are missing or far outliers."""
    wavelet: str
    levels: int
    tile_bits: int
    """A tile's side is 2 ** tile_bits pixels."""
    group: int
    """How many pages are coded together in one unit."""
    boosts: tuple[int, ...] = ()
    """By how many ticks each component of each page is moved forward in the stream, so that a cut treats dim
    channels fairly. Empty if none is."""

    @cached_property
    def channels(self) -> int:
        """How many channels go through the wavelet, which leaves out the exact ones."""
        return self.page.channels - len(self.page.exact)

    @property
    def floating(self) -> bool:
        return self.page.dtype.startswith("float")

    @property
    def sample_bits(self) -> int:
        return 8 if self.page.dtype == "bool" else int(self.page.dtype.lstrip("uintfloa"))

    @property
    def has_exact(self) -> bool:
        """Whether its units have a piece in the exact part."""
        return self.masked or bool(self.page.exact)

    @property
    def lists_masked(self) -> bool:
        """Whether the values of masked samples must be stored, as they are not all the no-data value."""
        return self.floating or bool(self.page.fills or self.page.ranges)

    @property
    def tile(self) -> int:
        return 1 << self.tile_bits

    @property
    def tiles_across(self) -> int:
        return -(-self.page.width // self.tile)

    @property
    def tiles(self) -> int:
        return -(-self.page.height // self.tile) * self.tiles_across

    @property
    def units(self) -> int:
        return -(-self.count // self.group) * self.tiles

    @property
    def groups(self) -> Iterator[range]:
        """The indices of the pages that are coded together, group by group."""
        return (range(at, min(at + self.group, self.count)) for at in range(0, self.count, self.group))

    @property
    def pixels(self) -> int:
        """How many pixels are coded, over all pages."""
        return self.count * self.page.height * self.page.width


@dataclass(frozen=True, kw_only=True)
class LossyStack(BaseStack):
    """A stack that goes through a colour matrix, a floating-point wavelet and a quantiser."""

    reversible: ClassVar[bool] = False
    has_remainder: ClassVar[bool] = False
    repeats: ClassVar[None] = None

    step: int = 0
    """The quantiser's step is 2 ** (step / STEP_UNIT - 1)."""
    matrices: tuple[int, ...] = ()
    """For each block of channels, the matrix that turns components into channels: row by row, in 127ths."""
    fine_bits: int = 0
    """If not 0, the integers are indices that were chosen for error and bits,
    with so many finer bits below."""
    trellis: bool = False
    """The indices are those of a trellis-coded quantiser."""
    emphasis: tuple[int, ...] = ()
    """By how many 16ths of an octave each component's step is finer: in HH, and at each level.

    May be empty.
    """
    step_maps: bool = False
    """Each unit starts with a map, by which the step varies from place to place."""

    @property
    def full_page(self) -> Page:
        return self.page

    @cached_property
    def by_channel(self) -> tuple[LossyStack, ...]:
        """If each channel has a range of its own, a copy of the stack for each with that range."""
        page = replace(self.page, ranges=())
        return tuple(replace(self, page=page, low=low, high=high) for low, high in self.page.ranges)


@dataclass(frozen=True, kw_only=True)
class ReversibleStack(BaseStack):
    """A stack whose samples become integers and go through integer transforms, which lose nothing.

    At most one of ``values``, ``spacing``, ``scales`` and ``exponent`` says how samples become integers.
    """

    reversible: ClassVar[bool] = True

    values: tuple[int, ...] = ()
    """If the samples use few values: a list that holds them all. A sample is coded as its index in it."""
    spacing: Number = 0
    """If not 0, samples are rounded to a grid of this spacing, and coded as their index on it."""
    scales: tuple[Scale, ...] = ()
    """If floats or wide integers use few values: their table, for all coded channels or one for each."""
    exponent: int = 0
    """The bits of a sample below 2 ** exponent bypass the wavelet, and are stored in the remainder."""
    exponents: tuple[int, ...] = ()
    """If each channel has a range of its own, the exponent of each. ``exponent`` is then the largest."""
    repeats: Repeats | None = None
    """If the picture was enlarged by repeating pixels: how to enlarge the coded page again."""
    doublings: tuple[int, ...] = ()
    """How many times each component was doubled in size by repeating pixels. Empty if none was."""
    pairs: tuple[tuple[int, int], ...] = ()
    """The colour transform: pairs of channels that become their mean and their difference, in turn."""
    rotation: Rotation | None = None
    """Another colour transform for three channels, in place of the pairs."""
    channel_gains: tuple[int, ...] = ()
    """How large an error of 1 in each component becomes in the picture, in 64ths of an octave."""
    unrounded: tuple[int, ...] = ()
    """For each wavelet level from the finest, a length of stream. A shorter stream is too inexact for the
    rounding of the integer wavelet to help, so the decoder leaves it out at that level."""
    chained: bool = False
    """Each unit starts with rules by which its pages are predicted from each other."""
    joint: bool = True
    """Each level of the wavelet rounds once for both axes. In format 1 it rounds for each."""
    usual_gap: float = field(default=0, compare=False)
    """The usual distance between neighbours in ``values``. Only the encoder knows and needs it."""

    @cached_property
    def full_page(self) -> Page:
        """The page at the size that the picture has, with its repeated rows and columns."""
        return self.repeats.enlarged(self.page) if self.repeats else self.page

    @cached_property
    def by_channel(self) -> tuple[ReversibleStack, ...]:
        """If each channel has its own range or scale, a copy of the stack for each with only that one."""
        ranges = self.page.ranges or [(self.low, self.high) for _ in self.scales if self.scales[1:]]
        page, scales = replace(self.page, ranges=()), [(scale,) for scale in self.scales]
        return tuple(
            replace(self, page=page, low=low, high=high, exponent=exponent, exponents=(), scales=scale)
            for (low, high), exponent, scale in zip(
                ranges, self.exponents or repeat(0), scales or repeat(()), strict=False
            )
        )

    @property
    def many_small_pages(self) -> bool:
        """Whether it is laid out so that a distant reader can fetch one page in a few small requests."""
        return self.count >= MANY_PAGES and self.page.height * self.page.width <= SMALL_PAGE

    @property
    def has_remainder(self) -> bool:
        """Whether samples may have low bits that bypass the wavelet."""
        return self.channels > 0 and (self.floating or self.exponent > 0) and not self.spacing

    @property
    def whole_range(self) -> tuple[int, int]:
        """The lowest integer that a sample becomes, and how far the highest lies above it."""
        if self.values:
            return 0, len(self.values) - 1
        if self.spacing:
            width = self.high - self.low
            return 0, math.ceil(width / self.spacing) if self.floating else int(-(-width // self.spacing))
        if self.scales:
            return 0, max(scale.count for scale in self.scales) - 1
        low, high = (
            int(math.ldexp(end, -self.exponent)) if self.floating else int(end) >> self.exponent
            for end in (self.low, self.high)
        )
        return low, high - low


Stack = LossyStack | ReversibleStack


@dataclass(frozen=True)
class Layout:
    """All that a decoder must know of a picture besides its coded bytes."""

    coder: str
    weights: tuple[tuple[int, ...], ...]
    """The context weights of the HL, LH and HH bands, in 256ths: 12 neighbours, the parent, the children."""
    stacks: tuple[Stack, ...]
    format1: bool = False
    """The bytes follow format 1, which has no finishing coder and deflates its exact parts."""

    @cached_property
    def pages(self) -> tuple[Page, ...]:
        return tuple(stack.full_page for stack in self.stacks for _ in range(stack.count))

    @property
    def pixels(self) -> int:
        return full_pixels(self.stacks)

    @property
    def deep(self) -> bool:
        """Whether any coded channel has more than 8 bits."""
        return any(stack.page.deep and stack.channels for stack in self.stacks)

    @property
    def units(self) -> int:
        return sum(stack.units for stack in self.stacks)


@dataclass(frozen=True, kw_only=True)
class CodedPicture:
    """What the encoder makes and the decoder reads: a layout, and the bytes that it describes."""

    layout: Layout
    exact: Extent
    """The exact channels and masked samples: a table of lengths, then a piece for each unit that has any."""
    stream: Extent
    """The embedded stream, of which every prefix decodes."""
    remainder: Extent
    """The low bits of floats and wide integers, in pieces like ``exact``.

    Only a whole stream can use them.
    """
    layer_index: Extent | None = None
    """The size of each layer of the stream, so that a distant reader can fetch all their tables at once."""
    bounded: bool = False
    """``remainder`` holds a residual instead, which brings every sample within a bound of its source."""
    premultiplied: bool = False
    """Whether decoded colours are clipped to their alpha."""

    def cut(self, length: int) -> CodedPicture:
        return replace(self, stream=self.stream.part(0, length), remainder=self.remainder.part(0, 0))


def full_pixels(stacks: Sequence[Stack]) -> int:
    """Count the pixels of all pages, at the size that the picture has."""
    return sum(stack.count * stack.full_page.height * stack.full_page.width for stack in stacks)


def numbered(stacks: Sequence[Stack]) -> Iterator[tuple[int, Stack]]:
    """Yield the index of each stack's first page in the picture, and the stack."""
    first = 0
    for stack in stacks:
        yield first, stack
        first += stack.count


def span_of(low: Number, high: Number) -> Number:
    """Subtract two sample values. Doubles may differ by more than a double holds, which gives an integer."""
    return high - low if math.isfinite(high - low) else int(high) - int(low)


def peaks(stacks: Sequence[Stack]) -> dict[str, Number]:
    """Give the peak value of PSNR for each sample type: 255 for 8 bits, and otherwise the range in use."""
    ranges: dict[str, tuple[float, float]] = {}
    for stack in stacks:
        if stack.channels:
            low, high = ranges.get(stack.page.dtype, (stack.low, stack.high))
            ranges[stack.page.dtype] = min(low, stack.low), max(high, stack.high)
    return {
        dtype: 255 if dtype.endswith("int8") else span_of(low, high) or 1
        for dtype, (low, high) in ranges.items()
    }
