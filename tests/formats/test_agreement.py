"""The reference decoder and the package give the same samples for generated pictures."""

from contextlib import nullcontext

import numpy as np
import pytest

import mdcw_archive as mdcw
from formats import reference_decoder as reference
from formats.reference_decoder import stack as stack_fields
from formats.reference_decoder.chains import Chains
from formats.reference_decoder.finishing import divide_unit
from tests.formats.features import watching
from tests.formats.tolerance import pages_agree
from tests.pictures import decode_pages, drifting, encode_pages, photo, same_bits, small_tiles

CODERS = ["context", "paper", "paper-ac"]
GOALS = ["lossless", "lossy", "bounded"]
DTYPES = [np.dtype(code).name for code in stack_fields.DTYPES]
PHOTO = photo(colour=True)


def page(random, shape, dtype, nodata):
    height, width, channels = shape
    y, x = random.integers(0, 400, 2)
    shade = PHOTO[y : y + height, x : x + width, np.arange(channels) % 3] / 256
    shade += random.random(shape) / 256 if random.random() < 0.7 else 0
    if dtype == "bool":
        return shade > shade.mean()
    if np.dtype(dtype).kind == "f":
        samples = ((shade - shade.mean()) * random.choice([1e-3, 1, float(np.finfo(dtype).max)])).astype(
            dtype
        )
        if random.random() < 0.5:
            samples[random.random(shape) < 0.05] = random.choice([np.nan, np.inf, -np.inf, -0.0])
    else:
        limits = np.iinfo(dtype)
        bits = min(random.choice([6, 12, 20, 64]), limits.bits)
        start = limits.min if bits == limits.bits else -(2 ** int(bits - 1)) * (limits.min < 0)
        samples = np.floor(start + shade * 2.0**bits).astype(dtype)
    if nodata is not None:
        samples[random.random(shape) < 0.1] = nodata
    return samples


def picture(random, dtype, tiled):
    """Pages of one or two shapes, with their exact channels and no-data value."""
    channels = int(random.choice([1, 2] if tiled else [1, 1, 2, 3, 4, 18]))
    exact = (channels - 1,) if channels in (2, 4) and random.random() < 0.6 else ()
    if dtype == "bool":
        exact = tuple(range(channels))
    nodata = int(random.choice([0, 30])) if dtype != "bool" and random.random() < 0.4 else None
    pages = []
    for _ in range(1 if tiled else random.integers(1, 3)):
        sides = random.integers(1, 8 if channels > 4 else 28, 2).tolist()
        if tiled:
            sides = random.permutation([random.integers(33, 70), random.integers(1, 40)]).tolist()
        pages += [page(random, (*sides, channels), dtype, nodata) for _ in range(random.integers(1, 3))]
    return pages, exact, nodata


def compare(data, partial=False):
    container = reference.read_container(data, partial)
    pages = reference.decode(container)
    assert pages_agree(container, decode_pages(data, partial=partial), pages)
    return pages


def cut_at_random(data, random):
    return data[: random.integers(mdcw.inspect(data).stream_offset, len(data) + 1)]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("goal", GOALS)
def test_whole_and_cut(dtype, goal):
    coder = CODERS[(DTYPES.index(dtype) + GOALS.index(goal)) % len(CODERS)]
    random = np.random.default_rng([DTYPES.index(dtype), CODERS.index(coder), GOALS.index(goal)])
    tiled = random.random() < 0.25
    pages, exact, nodata = picture(random, dtype, tiled)
    target = {}
    if goal == "lossy":
        target = [{"bpp": random.uniform(0.5, 8)}, {"psnr": 45}][random.integers(2)]
    elif goal == "bounded":
        target = {"max_error": float(random.choice([1, 3, 1000]))}
    with small_tiles(5) if tiled else nullcontext():
        data = encode_pages(pages, exact, nodata, coder=coder, best=random.random() < 0.3, **target)
    decoded = compare(data)
    if goal == "lossless":
        assert all(map(same_bits, decoded, pages))
    compare(cut_at_random(data, random), partial=True)
    if (shorter := mdcw.truncate(data, bpp=1)) != data:
        compare(shorter)


@pytest.mark.parametrize("coder", CODERS)
def test_cut_at_every_byte(coder):
    with small_tiles(5):
        data = encode_pages([PHOTO[200:202, 200:236, :2]], coder=coder)
    for end in range(mdcw.inspect(data).stream_offset, len(data)):
        compare(data[:end], partial=True)


@pytest.mark.parametrize("coder", CODERS)
@pytest.mark.parametrize("seed", range(3))
def test_salvage_of_a_damaged_stream(seed, coder):
    random = np.random.default_rng([seed, CODERS.index(coder)])
    data = bytearray(mdcw.encode(PHOTO[200:240, 200:240], coder=coder))
    data[random.integers(mdcw.inspect(data).stream_offset, len(data))] ^= 1
    with pytest.raises(reference.Refusal, match=r"^damaged"):
        reference.read_container(bytes(data))
    compare(bytes(data), partial=True)


@pytest.mark.parametrize("coder", CODERS)
@pytest.mark.parametrize("seed", range(8))
def test_any_bytes_decode_alike(coder, seed):
    """Bytes that no writer makes, in an incomplete run, which has no CRC to fail."""
    random = np.random.default_rng([seed, CODERS.index(coder)])
    height, width = random.integers(8, 24, 2)
    data = mdcw.encode(PHOTO[200 : 200 + height, 200 : 200 + width], coder=coder)
    start = mdcw.inspect(data).stream_offset
    length = min(len(data) - start, 1024) - 1
    # The first bytes hold the number of planes, and too many would overflow the transform.
    kept = random.integers(2, length // 4 + 3)
    compare(data[: start + kept] + random.bytes(length - kept), partial=True)


def noisy(random, shape, bits):
    """Of so many bytes that the low planes go to the finishing coder."""
    height, width, channels = shape
    shade = np.resize(PHOTO[100:, 100:, np.arange(channels) % 3], (height, 412, channels))[:, :width]
    return ((shade.astype(np.uint32) << bits - 8) + random.integers(0, 2 ** (bits - 5), shape)).astype(
        np.uint32
    )


@pytest.mark.parametrize(
    ("shape", "bits", "count"),
    [((60, 65, 1), 14, 1), ((33, 38, 3), 12, 1), ((12, 31, 3), 18, 2), ((3, 400, 2), 20, 1)],
)
def test_finishing_whole_and_cut(shape, bits, count):
    random = np.random.default_rng(shape)
    pages = [noisy(random, shape, bits) for _ in range(count)]
    data = encode_pages(pages)
    container = reference.read_container(data)
    unit = Chains(container.embedded, count, container.header.stacks[0]).rest
    finishing = len(divide_unit(unit)[1])
    start = mdcw.inspect(data).stream_offset + len(container.embedded) - finishing
    with watching() as found:
        assert all(map(same_bits, compare(data), pages))
        for kept in random.integers(200), random.integers(finishing):
            compare(data[: start + kept], partial=True)
    assert found >= {"finishing", "cut in finishing"}


@pytest.mark.parametrize(("count", "shape"), [(21, (9, 12, 1)), (6, (18, 17, 2))])
def test_chains_whole_and_cut(count, shape):
    random = np.random.default_rng(count)
    pages = list(drifting(count, shape))
    data = encode_pages(pages)
    container = reference.read_container(data)
    assert Chains(container.embedded, count, container.header.stacks[0]).rules
    assert all(map(same_bits, compare(data), pages))
    for kept in 1, 30, *random.integers(len(container.embedded), size=3):
        compare(data[: mdcw.inspect(data).stream_offset + kept], partial=True)


def test_finishing_in_tiles():
    source = noisy(np.random.default_rng(0), (64, 67, 1), 16)
    with small_tiles(6):
        data = encode_pages([source])
    with watching() as found:
        assert same_bits(compare(data)[0], source)
        compare(data[: len(data) * 3 // 4], partial=True)
    assert found >= {"finishing", "cut in finishing"}


@pytest.mark.parametrize(
    ("settings", "fields"),
    [
        ({}, ["fine_bits"]),
        ({"best": True}, ["trellis"]),
        ({"tune": "visual"}, ["emphasis", "step_maps"]),
        ({"tune": "visual", "best": True}, ["emphasis", "step_maps", "trellis"]),
    ],
)
@pytest.mark.parametrize("tiled", [False, True])
def test_fitted_and_tuned_quantisers_whole_and_cut(settings, fields, tiled):
    with small_tiles(6) if tiled else nullcontext():
        data = encode_pages([PHOTO[200:275, 200:290]], bpp=2, **settings)
    container = reference.read_container(data)
    assert all(getattr(container.header.stacks[0], field) for field in fields)
    compare(data)
    for kept in 1, 20, *np.random.default_rng(0).integers(len(container.embedded), size=3):
        compare(data[: mdcw.inspect(data).stream_offset + kept], partial=True)
