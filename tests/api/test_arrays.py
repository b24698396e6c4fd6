import dataclasses

import numpy as np
import pytest

import mdcw_archive as mdcw
from mdcw_archive.codec.coders import CODERS
from tests.pictures import photo, psnr, same_bits, truncating


@pytest.mark.parametrize("coder", CODERS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 77), (77, 1), (2, 3), (33, 47), (5, 5, 1), (31, 2, 3)])
def test_small_and_odd_sizes_round_trip(coder, shape):
    source = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    assert same_bits(mdcw.decode(mdcw.encode(source, coder=coder)), source)
    assert psnr(source, mdcw.decode(mdcw.encode(source, bpp=1, coder=coder))) > 25


@pytest.mark.parametrize("coder", CODERS)
def test_a_flat_picture_is_exact_and_tiny(coder):
    source = np.full((300, 200, 3), 77, np.uint8)
    data = mdcw.encode(source, bpp=1, coder=coder)
    assert len(data) < 200 and same_bits(mdcw.decode(data), source)


def test_a_generous_rate_stops_when_the_picture_is_exact():
    source = np.add.outer(np.arange(200), np.arange(300)).astype(np.uint16)
    data = mdcw.encode(source, bpp=4)
    assert len(data) < 2000 and mdcw.inspect(data).lossless
    assert same_bits(mdcw.decode(data), source)


def test_a_picture_of_few_levels_is_exact_if_that_fits_its_rate():
    source = photo() // 32 * 32
    data = mdcw.encode(source, bpp=1)
    assert len(data) < source.size / 8
    assert np.array_equal(mdcw.decode(data), source)


def test_a_psnr_beyond_reach_gives_a_lossless_file():
    source = photo(64, 64)
    assert same_bits(mdcw.decode(mdcw.encode(source, psnr=200)), source)


@pytest.mark.parametrize("coder", CODERS)
@pytest.mark.parametrize("bpp", [0.1, 0.33, 1, 2])
def test_a_file_fills_its_budget(coder, bpp):
    budget = bpp * 512 * 512 / 8
    assert 0.995 * budget <= len(mdcw.encode(photo(colour=True), bpp=bpp, coder=coder)) <= budget


def test_a_budget_is_never_below_one_kibibyte():
    assert (
        1015
        <= len(mdcw.encode(photo(64, 64, colour=True)[::-1] ^ photo(64, 64)[..., None] * 9, bpp=0.01))
        <= 1024
    )


@pytest.mark.parametrize("coder", CODERS)
def test_a_cut_is_as_good_as_a_truncated_stream_of_its_rate(coder):
    source = photo(colour=True)
    data = mdcw.encode(source, bpp=2, coder=coder)
    smaller = mdcw.truncate(data, bpp=0.25)
    assert 0.995 * 8192 <= len(smaller) <= 8192
    assert same_bits(mdcw.decode(smaller), mdcw.decode(data, bpp=0.25))
    with truncating():
        direct = psnr(source, mdcw.decode(mdcw.encode(source, bpp=0.25, coder=coder)))
    assert psnr(source, mdcw.decode(smaller)) > direct - 0.05


@pytest.mark.parametrize("coder", CODERS)
@pytest.mark.parametrize("target", [{}, {"psnr": 45}])
def test_every_prefix_decodes_and_no_byte_does_much_harm(coder, target):
    source = photo(512, 512)[100:132, 200:230]
    data = mdcw.encode(source, coder=coder, **target)
    ends = range(mdcw.inspect(data).stream_offset, len(data) + 1)
    results = [min(psnr(source, mdcw.decode(data[:end], partial=True)), 45) for end in ends]
    assert results[0] < 20 and results[-1] == 45
    assert np.diff(results).min() > -0.5


def test_a_file_that_needs_no_cut_is_unchanged():
    data = mdcw.encode(photo(), bpp=0.5)
    assert mdcw.truncate(data, bpp=0.5) == mdcw.truncate(data, bpp=9) == mdcw.truncate(data, psnr=90) == data


def test_a_cut_to_a_quality_reaches_about_that():
    source = photo()
    assert psnr(source, mdcw.decode(mdcw.truncate(mdcw.encode(source), psnr=35))) == pytest.approx(
        35, abs=0.5
    )


def test_any_memory_layout_gives_the_same_bytes():
    source = photo(50, 60, colour=True).astype(np.uint16)
    others = (
        np.asfortranarray(source),
        source.astype(">u2"),
        source[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
    )
    for target in ({}, {"psnr": 30}):
        assert {mdcw.encode(other, **target) for other in others} == {mdcw.encode(source, **target)}


def test_inspect_needs_only_the_header_and_is_frozen():
    data = mdcw.encode(photo(100, 120, colour=True), bpp=2)
    info = mdcw.inspect(data[:200])
    assert (info.width, info.height, info.channels, info.dtype, info.bytes) == (
        120,
        100,
        3,
        "uint8",
        len(data),
    )
    assert [len(weights) for weights in info.weights] == [14, 14, 14]
    with pytest.raises(dataclasses.FrozenInstanceError):
        info.width = 1


@pytest.mark.parametrize(
    "options",
    [
        {"bpp": 0},
        {"bpp": float("nan")},
        {"bpp": "1"},
        {"psnr": -1},
        {"bpp": 1, "psnr": 30},
        {"coder": "x"},
        {"threads": 0},
    ],
)
def test_wrong_options_are_usage_errors(options):
    with pytest.raises(mdcw.UsageError):
        mdcw.encode(photo(8, 8), **options)


@pytest.mark.parametrize(
    "pixels",
    [np.zeros(5), np.zeros((0, 4)), np.zeros((2, 2, 2, 2)), np.zeros((2, 2), complex), "x", [[1], [1, 2]]],
)
def test_what_is_not_a_picture_is_a_usage_error(pixels):
    with pytest.raises(mdcw.UsageError):
        mdcw.encode(pixels)


@pytest.mark.parametrize(
    "options",
    [{"reduce": -1}, {"reduce": 0.5}, {"region": (0, 0, 0, 1)}, {"region": (8, 0, 1, 1)}, {"region": (1, 2)}],
)
def test_wrong_selections_are_usage_errors(options):
    with pytest.raises(mdcw.UsageError):
        mdcw.decode(mdcw.encode(photo(8, 8)), **options)
