"""The one place where a parsed header is checked. Code after this trusts it."""

import math
import sys

from mdcw_archive.codec import layout
from mdcw_archive.codec.layout import Stack
from mdcw_archive.codec.rate.curve import sizes
from mdcw_archive.container.fields import Contents
from mdcw_archive.container.header import (
    EXACT,
    MAX_LINK,
    MAX_TARGET,
    METADATA,
    NAME_TAIL,
    RASTERS,
    SKELETON,
    Header,
    PictureHeader,
    StoredHeader,
)
from mdcw_archive.container.runs import CRC_SIZE
from mdcw_archive.container.writing import divisions
from mdcw_archive.errors import DamagedError, LimitError, TooNewError
from mdcw_archive.limits import MAX_METADATA, Limits

MAX_SIZE = 1 << 62
MAX_UNITS = 1 << 22
MAX_BLOCK = 1 << 26
MAX_NAME = 1024
MAX_LEVEL = 1 << 20
MAX_CHANNEL_GAIN = 1024
_LARGEST_FLOAT = {"float16": 65504.0, "float32": 3.4028234663852886e38, "float64": sys.float_info.max}


def _require(condition: object, what: str) -> None:
    if not condition:
        raise DamagedError(f"damaged (the header has an impossible {what})")


def validate(header: Header, contents: Contents, limits: Limits) -> None:
    body, source, parts = header.body, header.source, contents.parts
    known = (METADATA, EXACT) if header.version == 1 else (METADATA, EXACT, SKELETON, RASTERS)
    for part in parts:
        if part.kind % 2 == 0 and part.kind not in known:
            raise TooNewError("too new (it needs an unknown kind of part); upgrade mdcw-archive")
        _require(
            part.length < {METADATA: 2 * MAX_METADATA, NAME_TAIL: MAX_NAME}.get(part.kind, MAX_SIZE), "part"
        )
    _require(len({part.kind for part in parts}) == len(parts), "list of parts")
    targets = [target for target in (header.settings.bpp, header.settings.psnr) if target is not None]
    _require(len(targets) <= 1 and all(0 <= target <= MAX_TARGET for target in targets), "target")
    asked = header.settings.max_error
    _require(asked is None or (0 < asked < math.inf and not targets), "target")
    _require(source or isinstance(body, PictureHeader), "source")
    if source:
        _require(source.size < MAX_SIZE and abs(source.mtime_ns) < 1 << 80, "source")
        may_be_link = header.version > 1 and not header.coded and 0 < source.size <= MAX_LINK
        _require(source.mode <= 0o7777 or (source.is_link and may_be_link), "source")
    _require(contents.stream_length < MAX_SIZE, "stream length")
    if isinstance(body, StoredHeader):
        _validate_stored(header, body, contents.stream_length)
    if isinstance(body, PictureHeader):
        _validate_coding(body, contents.stream_length - body.corrections, limits)
        kinds = {part.kind for part in parts}
        _require(not body.same_bytes or (body.digest and SKELETON in kinds), "claim to the same bytes")
        _require(source or not kinds & {SKELETON, RASTERS}, "skeleton")
        _require(SKELETON in kinds or RASTERS not in kinds, "list of parts")
    runs = sum(map(len, divisions(header, parts, contents.stream_length)))
    _require(len(contents.checks) == CRC_SIZE * runs, "number of checksums")


def _validate_stored(header: Header, body: StoredHeader, stream_length: int) -> None:
    assert header.source
    size = header.source.size
    _require(body.deflated or size == stream_length, "stream length")
    if header.version > 1:
        _require(0 < body.block <= MAX_BLOCK, "size of block")
    if header.version > 1 and body.deflated:
        lengths = body.block_lengths
        _require(len(lengths) == -(-size // body.block) and all(lengths), "list of blocks")
        _require(sum(lengths) == stream_length, "stream length")


def _validate_coding(coding: PictureHeader, stream_length: int, limits: Limits) -> None:
    stacks, curve = coding.layout.stacks, coding.curve
    shapes = [
        (each.count, each.full_page.height, each.full_page.width, each.page.channels) for each in stacks
    ]
    _require(shapes and all(0 < size < MAX_SIZE for shape in shapes for size in shape), "size")
    limits.check_pages(shapes)
    for stack in stacks:
        _validate_geometry(stack)
        _validate_values(stack)
        if stack.reversible:
            _validate_reversible(stack)
        else:
            whole, rest = divmod(stack.channels, layout.COLOUR_BLOCK)
            entries = whole * layout.COLOUR_BLOCK**2 + rest**2 if stack.channels > 1 else 0
            _require(not (stack.scales or stack.repeats or stack.doublings), "transform")
            _require(len(stack.matrices) == entries and stack.step < layout.STEPS_PER_OCTAVE, "transform")
    if coding.layout.units > MAX_UNITS:
        raise LimitError(f"{coding.layout.units:,} tiles are over the limit of {MAX_UNITS:,}")
    for each in filter(None, (curve, coding.worst_curve)):
        _require(each.length >= 0 and len(each.levels) == len(sizes(each.length)), "rate-distortion table")
        _require(each.levels[-1] < MAX_LEVEL, "rate-distortion table")
    _require(all(stack.reversible for stack in stacks if stack.spacing), "spacing")
    if coding.bound is not None:
        _require(0 < coding.bound < math.inf and not coding.digest, "bound")
        _require(all(stack.reversible for stack in stacks), "bound")
    if coding.digest:
        _require(all(stack.reversible and not stack.spacing for stack in stacks), "digest")
        _require((stream_length > curve.length) == any(stack.has_remainder for stack in stacks), "remainder")


def _validate_geometry(stack: Stack) -> None:
    page = stack.page
    _require(
        list(page.exact) == sorted(set(page.exact)) and max(page.exact, default=0) < page.channels, "channel"
    )
    _require(stack.tile_bits <= layout.MAX_TILE_BITS and stack.levels <= layout.MAX_LEVELS, "tile")
    _require(stack.levels <= stack.tile_bits and 1 <= stack.group <= stack.count, "tile")
    _require(stack.tiles == 1 or (stack.group == 1 and stack.levels <= stack.tile_bits - 4), "tile")
    planes = stack.group * page.channels
    samples = planes * min(page.height, stack.tile) * min(page.width, stack.tile)
    _require(planes <= layout.MAX_UNIT_PLANES and samples <= layout.MAX_UNIT_SAMPLES, "tile")
    enlarged = planes * stack.full_page.height * stack.full_page.width
    _require(stack.group == 1 or enlarged <= layout.MAX_UNIT_SAMPLES, "tile")


def _validate_values(stack: Stack) -> None:
    page, dtype = stack.page, stack.page.dtype
    if stack.floating:
        least, most = -_LARGEST_FLOAT[dtype], _LARGEST_FLOAT[dtype]
    else:
        least = -(1 << stack.sample_bits - 1) if dtype.startswith("int") else 0
        most = least + (1 << stack.sample_bits) - 1
    _require(least <= stack.low <= stack.high <= most, "range")
    _require(len(page.fills) <= layout.MAX_FILLS and list(page.fills) == sorted(page.fills), "list of fills")
    _require(all(least <= value <= most for value in page.missing), "no-data value")
    _require(not page.ranges or (page.wide and len(page.ranges) == stack.channels), "list of ranges")
    _require(all(stack.low <= low <= high <= stack.high for low, high in page.ranges), "range")
    _require(len(stack.boosts) in (0, stack.count * stack.channels), "list of boosts")
    _require(not stack.masked or (stack.channels and (stack.floating or page.missing or page.ranges)), "mask")
    _require(dtype != "bool" or not stack.channels, "channel")


def _validate_reversible(stack: Stack) -> None:
    _require(len(stack.pairs) <= stack.channels == len(stack.channel_gains), "colour transform")
    _require(
        all(one != two and max(one, two) < stack.channels for one, two in stack.pairs), "colour transform"
    )
    _require(len(stack.unrounded) <= stack.levels, "list of unrounded levels")
    if stack.rotation:
        _require(sorted(stack.rotation.order) == list(range(stack.channels)) and not stack.pairs, "rotation")
    _require(all(abs(gain) <= MAX_CHANNEL_GAIN for gain in stack.channel_gains), "colour transform")
    if stack.page.ranges:
        _require(len(stack.exponents) == stack.channels and not stack.values, "list of exponents")
        _require(stack.exponent == max(stack.exponents), "exponent")
    doublings = stack.doublings
    _require(len(doublings) in (0, stack.channels) and max(doublings, default=0) <= stack.levels, "doubling")
    if stack.scales:
        _validate_scales(stack)
    else:
        for each in stack.by_range or [stack]:
            _validate_whole_numbers(each)


def _validate_scales(stack: Stack) -> None:
    counts = (stack.channels,) if stack.page.ranges else (1, stack.channels)
    _require(len(stack.scales) in counts and len(stack.scales) <= layout.MAX_SCALES, "list of scales")
    _require(
        stack.page.wide and not (stack.values or stack.spacing or stack.exponent or any(stack.exponents)),
        "scale",
    )
    for scale in stack.scales:
        _require(0 < scale.count <= layout.MAX_SCALE_ENTRIES, "scale")
        _require(math.isfinite(scale.origin) and 0 <= scale.step < math.inf, "scale")


def _validate_whole_numbers(stack: Stack) -> None:
    if stack.spacing:
        most = math.inf if stack.floating else 1 << 64
        _require(0 < stack.spacing < most and not stack.exponent and not stack.values, "spacing")
        _require(math.isfinite((stack.high - stack.low) / stack.spacing), "spacing")
    elif stack.floating:
        largest = math.frexp(max(-stack.low, stack.high))[1]
        _require(-1074 <= stack.exponent <= 1023 and largest - stack.exponent <= 128, "exponent")
    else:
        _require(0 <= stack.exponent < stack.sample_bits, "exponent")
    if stack.values:
        ends = stack.values[0], stack.values[-1]
        _require(
            not stack.floating and not stack.exponent and ends == (stack.low, stack.high), "list of values"
        )
    _require(stack.whole_range[1] <= 1 << layout.WHOLE_BITS + 1, "exponent")
