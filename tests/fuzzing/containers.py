"""Reading containers that were changed beneath their checksums."""

import io
import zlib
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

import mdcw_archive as mdcw
from mdcw_archive.codec.coders import CODERS
from mdcw_archive.commands.restoring import restorer_for
from mdcw_archive.commands.restoring.restorer import Request, Workspace
from mdcw_archive.container import schema
from mdcw_archive.container.header import METADATA, RASTERS, SKELETON
from mdcw_archive.container.info import describe
from mdcw_archive.container.picture import PicturePayload, picture_of, shortened
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.selection import Selection
from mdcw_archive.container.writing import check_byte, serialise
from mdcw_archive.extent import Extent
from mdcw_archive.results import Result
from mdcw_archive.source_formats import SOURCE_FORMATS
from tests.container.making import stored
from tests.fuzzing.files import seeds
from tests.fuzzing.mutation import IN_PLACE, LEB128, mutated
from tests.fuzzing.packing import packed
from tests.fuzzing.skeletons import changed_part
from tests.fuzzing.target import LIMITS, MAX_PIXELS, Target
from tests.pictures import always_lossy, early_finishing, encode_pages, photo, small_tiles

SAMPLES = Path(__file__).parents[2] / "formats/samples"


def _made():
    """Yield tiny containers that have every field and part among them."""
    colour = photo(colour=True)[200:209, 100:112]
    grey, deep = colour[..., 0], colour.astype(np.uint16) * np.uint16([1, 16, 200])
    floats = np.where(grey > 25, grey / 7, np.nan).astype(np.float32)
    for pixels in (grey, colour, deep, floats, grey.astype(np.int64) << 40 | grey, grey > 25):
        yield mdcw.encode(pixels)
        yield mdcw.encode(pixels, max_error=1)
        with always_lossy():
            yield mdcw.encode(pixels, psnr=35)
    yield from (mdcw.encode(grey, coder=coder) for coder in CODERS)
    with always_lossy():
        larger = photo(colour=True)[200:222, 100:135]
        yield from (mdcw.encode(larger, psnr=35, tune="visual", best=best) for best in (False, True))
    yield encode_pages(
        [colour, colour, grey.repeat(3, 1).reshape(4, 27, 3)], exact=(2,), nodata=int(grey[0, 0])
    )
    with small_tiles(4):
        yield mdcw.encode(photo(17, 18) / 3)
    with early_finishing():
        yield from map(mdcw.encode, (colour, deep))
    yield from map(stored, (b"", b"plain", b"again and " * 99))
    for format in SOURCE_FORMATS:
        yield from (packed(seed.sound) for seed in seeds(format.name)[1:4:2])
        yield packed(seeds(format.name)[0].sound, bpp=1)


@cache
def _seeds(frozen):
    files = (
        map(Path.read_bytes, sorted([*SAMPLES.glob("*.mdcw"), *SAMPLES.glob("2/*.mdcw")]))
        if frozen
        else _made()
    )
    return [(data, open_container(Extent.of(data))) for data in files]


def _with_header(data, opened, random):
    body = data[schema.PREAMBLE_SIZE : opened.parts_offset - 4]
    # A short mark stands in for each digest meanwhile, as a change to one would be wasted.
    source, digest = opened.header.source, getattr(opened.header.payload, "digest", None)
    fixed = [each for each in (source and source.sha256, digest) if each]
    for index, digest in enumerate(fixed):
        body = body.replace(digest, b"\xa5%c\x5a" % index)
    body = mutated(body, random, LEB128)
    for index, digest in enumerate(fixed):
        body = body.replace(b"\xa5%c\x5a" % index, digest)
    preamble = data[:5] + len(body).to_bytes(4, "little")
    check = zlib.crc32(body).to_bytes(4, "little")
    return preamble + bytes([check_byte(preamble)]) + body + check + data[opened.parts_offset :]


def _with_layout(container, random):
    """Give a valid header that does not belong to its stream."""
    layout = picture_of(container).layout
    first = layout.stacks[0]
    height, width = (random.choice((1, 2, 3, 15, 16, 17, 65, random.randint(1, 40))) for _ in range(2))
    tile_bits = random.choice((5, 8, 8, 8))
    levels = random.randint(0, 6 if tile_bits == 8 else tile_bits - 4)
    page = replace(first.page, height=height, width=width)
    stack = replace(first, page=page, levels=levels, tile_bits=tile_bits)
    weights = tuple(tuple(random.choice((-128, 0, 127, one)) for one in each) for each in layout.weights)
    layout = replace(layout, weights=weights, stacks=(stack, *layout.stacks[1:]))
    settings = replace(container.header.settings, coder=random.choice(list(CODERS)))
    return container.with_header(settings=settings).with_payload(layout=layout)


def _with_contents(container, random):
    if isinstance(container.header.payload, PicturePayload) and random.random() < 0.4:
        container = shortened(container, random.randint(0, len(container.stream)))
    if container.parts and random.random() < 0.4:
        kind, part = random.choice(list(container.parts.items()))
        is_deflated = kind in (METADATA, SKELETON, RASTERS)
        part = changed_part(part, random) if is_deflated else Extent.of(mutated(part.read(), random, LEB128))
        return replace(container, parts=container.parts | {kind: part})
    if isinstance(container.header.payload, PicturePayload) and random.random() < 0.4:
        container = _with_layout(container, random)
    return replace(container, stream=Extent.of(mutated(container.stream.read(), random, IN_PLACE)))


def _unpack(opened, random):
    region = (random.randrange(3), random.randrange(3), random.randint(1, 30), random.randint(1, 30))
    choices = (None, None, None, 2), (0, 0, 0, 0, 1, 7), (None, None, None, region), (False, True)
    convert = random.choice((None, None, None, "png", "tiff"))
    restorer = restorer_for(
        opened, Request(selection=Selection(*map(random.choice, choices)), convert=convert)
    )
    result = Result(path="file", status="unpacked", source_bytes=describe(opened).source_bytes)
    restorer.write(io.BytesIO(), result, Workspace())


def _read(frozen, random):
    data, opened = random.choice(_seeds(frozen))
    if random.random() < 0.7:
        data = _with_header(data, opened, random)
    else:
        data = b"".join(serialise(_with_contents(opened.lazy(), random)))
    if random.random() < 0.1:
        mdcw.inspect(mdcw.truncate(data, psnr=random.uniform(1, 60), max_pixels=MAX_PIXELS))
    else:
        _unpack(open_container(Extent.of(data), LIMITS), random)


TARGETS = {
    "container": Target(partial(_read, False), (mdcw.MdcwError,)),
    "frozen-samples": Target(partial(_read, True), (mdcw.MdcwError,), 0.1),
}
