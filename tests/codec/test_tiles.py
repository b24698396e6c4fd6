from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdcw_archive as mdcw
from mdcw_archive.codec import encoder
from mdcw_archive.codec.entropy.bitplanes import PlaneCoder
from tests.pictures import (
    collage,
    decode_pages,
    encode_pages,
    photo,
    psnr,
    same_bits,
    small_tiles,
    truncating,
)


@pytest.fixture(scope="module")
def large():
    """Twelve real tiles."""
    source = collage(2100, 4000)
    return source, mdcw.encode(source, bpp=1, threads=2)


def test_tiles_cost_little_against_one_tile(large):
    source, data = large
    with mock.patch("mdcw_archive.codec.analysis.plan.ONE_TILE_SAMPLES", source.size):
        whole = mdcw.encode(source, bpp=1)
    assert (mdcw.inspect(data).tiles, mdcw.inspect(whole).tiles) == (12, 1)
    assert psnr(source, mdcw.decode(data)) > psnr(source, mdcw.decode(whole)) - 0.1
    assert 0.995 * source.size / 8 <= len(data) <= source.size / 8


def test_a_cut_to_a_quarter_is_as_good_as_a_truncated_stream_of_that_rate(large):
    source, data = large
    with truncating():
        direct = psnr(source, mdcw.decode(mdcw.encode(source, bpp=0.25)))
    assert psnr(source, mdcw.decode(data, bpp=0.25)) > direct - 0.1


def test_a_region_decodes_only_the_tiles_near_it(large):
    _, data = large
    with mock.patch.object(PlaneCoder, "decode", autospec=True, side_effect=PlaneCoder.decode) as decode:
        region = mdcw.decode(data, region=(1400, 400, 200, 100))
    assert decode.call_count == 1
    assert same_bits(region, mdcw.decode(data)[400:500, 1400:1600])


def test_a_gradient_has_no_seams_at_a_low_rate():
    y, x = np.mgrid[:2100, :4000]
    ramp = 2000 + 7 * x + 9 * y
    source = (ramp + np.random.default_rng(0).normal(0, 300, x.shape)).astype(np.uint16)
    data = mdcw.encode(source, bpp=0.005)
    assert mdcw.inspect(data).tiles == 12
    errors = mdcw.decode(data) - ramp
    for picture in (errors, errors.T):
        steps = np.abs(np.diff(picture)).mean(0)
        assert steps[1023::1024].max() <= np.percentile(steps, 99)


@pytest.mark.parametrize("shape", [(65, 64), (64, 65), (1, 300), (300, 1), (129, 191), (2, 70)])
def test_sizes_around_a_tile_round_trip(shape):
    source = photo(*shape, colour=True)
    with small_tiles():
        data = mdcw.encode(source)
    assert mdcw.inspect(data).tiles > 1
    assert same_bits(mdcw.decode(data), source)


@pytest.mark.parametrize("target", [{}, {"bpp": 2}, {"psnr": 35}])
def test_threads_change_no_byte(target):
    pages = [photo(150, 200), *(photo(40, 40) + n for n in range(5))]
    with small_tiles(), mock.patch("mdcw_archive.codec.analysis.plan.GROUP_SAMPLES", 3200):
        one, three = (encode_pages(pages, threads=threads, **target) for threads in (1, 3))
    assert one == three
    assert all(map(same_bits, decode_pages(one), decode_pages(one, threads=3)))


def test_a_sample_that_misleads_costs_only_another_pass():
    source = photo(300, 300)
    with small_tiles(), mock.patch.object(encoder, "SAMPLE_MARGIN", 0.05):
        assert len(mdcw.encode(source, bpp=2)) >= 0.995 * source.size / 4


@pytest.fixture(scope="module")
def containers():
    source = np.dstack([photo(290, 410), photo(290, 410)[::-1] // 64])
    source[50:120, 100:300, 0] = 7
    with small_tiles(7):
        found = [
            encode_pages([source], (1,), 7, **target) for target in ({}, {"bpp": 3}, {"bpp": 3, "best": True})
        ]
        return [*found, encode_pages([source / np.float32(3)])]


@settings(max_examples=60)
@given(
    st.integers(0, 3),
    st.integers(0, 409),
    st.integers(0, 289),
    st.integers(1, 500),
    st.integers(1, 300),
    st.integers(0, 9),
)
def test_a_region_equals_the_crop_of_the_whole(containers, which, x, y, width, height, reduce):
    whole = mdcw.decode(containers[which], reduce=reduce)
    assert whole.shape[:2] == (-(-290 >> reduce), -(-410 >> reduce))
    crop = whole[y >> reduce : -(-(y + height) >> reduce), x >> reduce : -(-(x + width) >> reduce)]
    assert same_bits(mdcw.decode(containers[which], region=(x, y, width, height), reduce=reduce), crop)


@pytest.mark.parametrize("target", [{}, {"bpp": 4}])
@pytest.mark.parametrize("reduce", [1, 3, 7])
def test_a_reduced_ramp_keeps_its_values(target, reduce):
    y, x = np.mgrid[:257, :257]
    source = (1000 + 40 * x + 25 * y + np.random.default_rng(0).integers(0, 40, x.shape)).astype(np.uint16)
    reduced = mdcw.decode(mdcw.encode(source, **target), reduce=reduce).astype(int)
    assert np.abs(reduced - source[:: 1 << reduce, :: 1 << reduce])[1:-1, 1:-1].max() < 40


def test_a_cut_lowers_all_pages_evenly_and_drops_none():
    pages = [photo(200, 200), photo(200, 200)[::-1], photo(190, 200).astype(np.uint16) * 200]
    decoded = decode_pages(encode_pages(pages), bpp=0.5)
    peaks = 255, 255, np.ptp(pages[2])
    results = [psnr(page, back[..., 0], peak) for page, back, peak in zip(pages, decoded, peaks, strict=True)]
    assert min(results) > 30 and np.ptp(results) < 3
