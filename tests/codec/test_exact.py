"""The coder of exact parts: masks, alpha, labels, palette and bilevel pages."""

import contextlib
import zlib
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from mdcw_archive.codec.entropy import exact, exact_planes
from mdcw_archive.codec.entropy.exact_planes import BILEVEL, CONSTANT, DEFLATED, LABELS, TONES
from mdcw_archive.codec.kernels import pixels
from mdcw_archive.codec.layout import ReversibleStack
from mdcw_archive.errors import DamagedError
from mdcw_archive.picture import SAMPLE_TYPES, Page
from tests.pictures import decode_pages, encode_pages, photo, same_bits, small_tiles
from tests.sources.replay.token_streams import libtiff_strip

rngs = st.integers(0, 1 << 32).map(np.random.default_rng)


def stack_of(count, page, masked):
    return ReversibleStack(
        count=count, page=page, high=1, masked=masked, wavelet="5/3", levels=0, tile_bits=6, group=count
    )


def discs(side=256, count=70):
    rng, (y, x) = np.random.default_rng(0), np.indices((side, side))
    labels = np.zeros((side, side), np.uint16)
    for label in range(1, count + 1):
        row, column = rng.integers(side, size=2)
        labels[np.hypot(y - row, x - column) < rng.uniform(6, 16)] = 7 * label
    return labels


def blocky(rng, shape, values):
    """Bytes of this shape, whose pixels take a few values in patches, with specks among them."""
    *sides, depth = shape
    chosen = rng.integers(values, size=sides)
    for axis, side in enumerate(sides):
        chosen = chosen.take(np.arange(side) // rng.choice([1, 3, 40]), axis)
    chosen[rng.random(sides) < rng.choice([0, 0.01])] = 0
    return rng.choice(np.array([0, 1, 127, 128, 254, 255], np.uint8), (values, depth))[chosen]


def as_plane(image):
    return np.ascontiguousarray(image)[..., None].view(np.uint8)


@settings(max_examples=150)
@given(rngs, st.sampled_from([BILEVEL, LABELS, TONES]), st.integers(1, 8))
def test_each_method_gives_back_any_plane(rng, method, size):
    plane = blocky(rng, (rng.integers(1, 12), rng.integers(1, 70), size), 2 if method == BILEVEL else 9)
    samples = np.unique(plane.reshape(-1, size), axis=0)
    pair = tuple(int.from_bytes(samples[at].tobytes(), "little") for at in (0, -1))
    stream, decoded = pixels.encode(method, plane, 4 * plane.size + 99, pair), np.empty_like(plane)
    assert pixels.decode(method, stream, decoded, pair)
    assert same_bits(decoded, plane)
    assert not pixels.decode(method, stream[:-1], decoded, pair)


@pytest.mark.parametrize(
    ("image", "method"),
    [
        (np.full((300, 300), 9, np.uint32), CONSTANT),
        (np.where(photo() > 99, np.float32(2.5), np.float32(np.nan)), BILEVEL),
        (discs(), LABELS),
        (photo(), TONES),
        (np.random.default_rng(0).integers(256, size=(300, 300), dtype=np.uint8), DEFLATED),
        (np.tile(np.random.default_rng(0).integers(256, size=(3, 9), dtype=np.uint8), (99, 99)), DEFLATED),
    ],
)
def test_a_plane_gets_the_method_that_suits_it(image, method):
    plane = as_plane(image)
    packed = exact_planes.pack_plane(plane)
    assert packed[0] == method
    assert same_bits(exact_planes.unpack_plane(packed, plane.shape), plane)


def test_noise_between_the_stripes_that_were_tried_costs_no_more_than_its_size():
    plane = np.random.default_rng(0).integers(256, size=(256, 256, 1), dtype=np.uint8)
    with mock.patch.object(exact_planes, "stripes", return_value=as_plane(photo(64, 256))):
        assert len(exact_planes.pack_plane(plane)) < 1.001 * plane.size


@settings(max_examples=100)
@given(rngs, st.sampled_from(SAMPLE_TYPES), st.sampled_from([1, 2, 3, 9, 70]))
def test_a_unit_gives_back_its_exact_channels_and_invalid_samples(rng, dtype, count):
    shape = rng.integers(1, 3), rng.integers(1, 9), rng.integers(1, 40)
    raw = blocky(rng, (*shape, count * np.dtype(dtype).itemsize), rng.choice([1, 2, 30]))
    samples = raw > 127 if dtype == "bool" else raw.view(dtype)
    chosen = tuple(at for at in range(count) if dtype == "bool" or rng.random() < 0.4)
    page = Page(*shape[1:], count, dtype, chosen, None if dtype == "bool" else 0)
    stack = stack_of(shape[0], page, masked=len(chosen) < count)
    kept = exact.unpack_exact(exact.pack_exact(samples, stack), stack, shape)
    assert same_bits(kept.channels, samples[..., list(chosen)])
    if stack.masked:
        coded = np.delete(samples, chosen, axis=-1)
        with np.errstate(invalid="ignore"):
            assert np.array_equal(kept.mask, (coded == 0) | ~np.isfinite(coded))
        assert stack.lists_masked == stack.floating
        assert same_bits(kept.invalid[kept.mask], coded[kept.mask])


@settings(max_examples=200)
@given(rngs)
def test_a_damaged_piece_is_refused_or_gives_samples_of_the_right_shape(rng):
    samples = blocky(rng, (1, 6, 40, 6), rng.choice([1, 2, 9])).view(np.float16)
    stack = stack_of(1, Page(6, 40, 3, "float16", (2,), 0), masked=True)
    piece = exact.pack_exact(samples, stack)
    at = rng.integers(len(piece))
    for wrong in (piece[:at], piece + b"\0"):
        with pytest.raises(DamagedError):
            exact.unpack_exact(wrong, stack, (1, 6, 40))
    with contextlib.suppress(DamagedError):
        kept = exact.unpack_exact(piece[:at] + rng.bytes(1) + piece[at + 1 :], stack, (1, 6, 40))
        assert (kept.channels.shape, kept.invalid.shape) == ((1, 6, 40, 1), (1, 6, 40, 2))


def test_labels_take_under_half_of_what_gzip_needs():
    labels = discs(512, 300)
    assert len(encode_pages([labels], exact=(0,))) < len(zlib.compress(labels.tobytes(), 9)) / 2


def test_a_map_in_colours_costs_little_more_than_its_numbers():
    labels = discs() // 7
    colours = np.random.default_rng(0).integers(256, size=(256, 3), dtype=np.uint8)[labels]
    assert len(encode_pages([colours], exact=(0, 1, 2))) < 1.3 * len(encode_pages([labels], exact=(0,)))


@pytest.mark.parametrize("name", ["scan_book_page_gray.png", "scan_dibco09_print8_rgb.tif"])
def test_a_bilevel_scan_is_under_four_fifths_of_group_4(corpus, name):
    with Image.open(corpus / "images/field" / name) as image:
        ink = np.array(image.convert("L")) < 128
    assert len(encode_pages([ink], exact=(0,))) < 0.8 * len(libtiff_strip(ink, "group4")[0])


def test_a_region_decodes_only_the_exact_parts_of_its_tiles_and_each_once():
    image = np.dstack([photo(256, 256), discs().astype(np.uint8)])
    with small_tiles():
        data = encode_pages([image], exact=(1,))
    with mock.patch.object(exact, "unpack_exact", wraps=exact.unpack_exact) as spy:
        assert same_bits(decode_pages(data, region=(70, 70, 100, 100))[0], image[70:170, 70:170])
    assert spy.call_count == 4
