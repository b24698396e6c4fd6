"""The list of a file's rasters as bytes, and the rules that it must meet. See formats/skeleton.md."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from construct import ConstructError, FlagsEnum, GreedyBytes, Int8ul, PrefixedArray, Struct

from mdcw_archive.container.schema import NUMBER
from mdcw_archive.errors import DamagedError, TooNewError
from mdcw_archive.extent import Piece, pack_lengths, unpack_lengths
from mdcw_archive.limits import MAX_SIDE
from mdcw_archive.picture import Page
from mdcw_archive.sources.raster import PREDICTORS, Raster, SampleLayout, grid, line_bytes, present_segments
from mdcw_archive.sources.replay.compressor import COMPRESSORS
from mdcw_archive.sources.samples import are_fields, type_bits

_FLAGS = {"tiled": 1, "bottom_up": 2, "big_endian": 4, "reverse_bits": 8, "by_lines": 16}
_LAYOUT = Struct(
    "channels" / PrefixedArray(NUMBER, NUMBER),
    "height" / NUMBER,
    "width" / NUMBER,
    "bits" / Int8ul,
    "significant" / Int8ul,
    "masks" / PrefixedArray(NUMBER, NUMBER),
    "flip_sign" / PrefixedArray(NUMBER, NUMBER),
    "align" / Int8ul,
    "flags" / FlagsEnum(Int8ul, **_FLAGS),
    "predictor" / Int8ul,
    "compressor" / Int8ul,
)
_LIST = Struct("layouts" / PrefixedArray(NUMBER, _LAYOUT), "numbers" / GreedyBytes)
PADDING_FACTOR, PADDING_ALLOWANCE = 16, 1 << 26
"""With their padding, segments may hold this many times the bytes of the pages, and this many more."""


def build(rasters: Sequence[Raster]) -> bytes:
    """Encode a list of rasters. Offsets count from the end of the segment before, which compresses well."""
    layouts = {layout: index for index, layout in enumerate(dict.fromkeys(each.layout for each in rasters))}
    numbers = []
    page = end = 0
    for raster in rasters:
        numbers += [raster.page - page, layouts[raster.layout]]
        page = raster.page
        for offset, length in zip(raster.offsets, raster.lengths, strict=True):
            numbers.append(length)
            if length:
                numbers.append(2 * (offset - end) if offset >= end else 2 * (end - offset) - 1)
                end = offset + length
    return bytes(_LIST.build({"layouts": list(map(_fields, layouts)), "numbers": pack_lengths(numbers)}))


def _fields(layout: SampleLayout) -> dict[str, Any]:
    return vars(layout) | {
        "flags": {name: getattr(layout, name) for name in _FLAGS},
        "predictor": PREDICTORS.index(layout.predictor),
        "compressor": COMPRESSORS.index(layout.compressor),
    }


def parse(data: bytes, pages: Sequence[Page], holes: Sequence[Piece]) -> list[Raster]:
    """Read a list from a container, and check that its segments fill the skeleton's holes."""
    try:
        fields = _LIST.parse(data)
        rasters = list(_rasters(list(map(_layout, fields.layouts)), unpack_lengths(fields.numbers), pages))
    except (ConstructError, IndexError, ZeroDivisionError) as error:
        raise DamagedError("damaged (the list of rasters is malformed)") from error
    if not are_possible(rasters, pages) or holes_of(rasters) != list(holes):
        raise DamagedError("damaged (the list of rasters does not fit the pages and the skeleton)")
    return rasters


def _layout(fields: Any) -> SampleLayout:
    if fields.predictor >= len(PREDICTORS) or fields.compressor >= len(COMPRESSORS):
        raise TooNewError("too new (it uses an unknown predictor or compressor); upgrade mdcw-archive")
    return SampleLayout(
        channels=tuple(fields.channels),
        height=fields.height,
        width=fields.width,
        bits=fields.bits,
        significant=fields.significant,
        masks=tuple(fields.masks),
        flip_sign=tuple(fields.flip_sign),
        align=fields.align,
        predictor=PREDICTORS[fields.predictor],
        compressor=COMPRESSORS[fields.compressor],
        **{name: fields.flags[name] for name in _FLAGS},
    )


def _rasters(layouts: list[SampleLayout], numbers: list[int], pages: Sequence[Page]) -> Iterator[Raster]:
    numbers.reverse()
    page = end = 0
    while numbers:
        page, layout = page + numbers.pop(), layouts[numbers.pop()]
        down, across = grid(layout, pages[page])
        offsets, lengths = [], []
        for _ in range(down * across):
            lengths.append(numbers.pop())
            step = numbers.pop() if lengths[-1] else 0
            offsets.append(end + (-(step + 1) // 2 if step % 2 else step // 2))
            end = offsets[-1] + lengths[-1]
        yield Raster(page=page, layout=layout, offsets=offsets, lengths=lengths)


def holes_of(rasters: Sequence[Raster]) -> list[Piece]:
    """Give the ranges of the file that segments fill, in order. Those that touch are joined."""
    pieces = sorted(piece for each in rasters for piece in zip(each.offsets, each.lengths, strict=True))
    holes: list[Piece] = []
    for offset, length in pieces:
        if length and holes and sum(holes[-1]) == offset:
            holes[-1] = holes[-1][0], holes[-1][1] + length
        elif length:
            holes.append((offset, length))
    return holes


def are_possible(rasters: Sequence[Raster], pages: Sequence[Page]) -> bool:
    """Tell whether rasters meet the format's rules, on which the code that fills them relies."""
    if not all(_fits(*pair) for pair in {(raster.layout, pages[raster.page]) for raster in rasters}):
        return False
    stored = 0
    for raster in rasters:
        for segment in present_segments(raster, pages[raster.page]):
            stored += segment.plain_length
            if raster.layout.compressor == "none" and segment.length != segment.plain_length:
                return False
    size = sum(page.height * page.width * page.channels * -(-type_bits(page.dtype) // 8) for page in pages)
    apart = all(sum(before) <= after[0] for before, after in pairwise([(0, 0), *holes_of(rasters)]))
    return apart and stored <= PADDING_FACTOR * size + PADDING_ALLOWANCE


def _fits(layout: SampleLayout, page: Page) -> bool:
    channels, bits = layout.channels, layout.bits
    full = 8 if page.dtype == "bool" else type_bits(page.dtype)
    whole = bits == full and not layout.masks
    if layout.masks:
        known = page.dtype == "uint8" and bits in (16, 32) and len(layout.masks) == len(channels)
        known = known and are_fields(layout.masks, bits)
    elif page.dtype == "bool":
        known = bits in (1, 8)
    else:
        known = whole or ("int" in page.dtype and 0 < bits < full <= 32 and (bits > 1 or full == 8))
    plain = layout.bottom_up or layout.masks or layout.align > 1 or layout.significant
    unpadded = layout.width == page.width and layout.align == 1 and not layout.tiled
    return bool(
        known
        and 0 < len(channels) == len(set(channels))
        and max(channels) < page.channels
        and min(layout.height, layout.width, layout.align) > 0
        and max(layout.height, layout.width) <= MAX_SIDE
        and line_bytes(layout) <= max(PADDING_FACTOR * page.width * page.channels * 8, PADDING_ALLOWANCE)
        and (not layout.flip_sign or (whole and "int" in page.dtype))
        and (not layout.significant or (layout.significant < bits and whole and "int" in page.dtype))
        and (not layout.significant or (unpadded and not layout.flip_sign))
        and (layout.predictor == "none" or (whole and not plain))
        and (layout.compressor == "none" or not plain)
        and (not layout.by_lines or (whole and unpadded and layout.predictor == "none"))
    )
