"""Lossless pages that are predicted from each other, and padding that costs almost nothing."""

from unittest import mock

import numpy as np
import pytest

import mdcw_archive as mdcw
from mdcw_archive.codec.analysis import plan
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.reading import open_container
from mdcw_archive.extent import Extent
from tests.pictures import decode_pages, drifting, encode_pages, photo, same_bits


def stack_of(data):
    return picture_of(open_container(Extent.of(data)).checked()).layout.stacks[0]


def unchained(pages):
    with mock.patch.object(plan, "_chained", lambda stack, run: stack):
        return encode_pages(pages)


def psnr(pages, decoded):
    source = np.array(pages, float)
    return 10 * np.log10(np.ptp(source) ** 2 / np.mean((source - np.reshape(decoded, source.shape)) ** 2))


@pytest.mark.parametrize(
    ("count", "shape"), [(2, (40, 50, 1)), (7, (30, 21, 3)), (33, (33, 40, 1)), (40, (1, 90, 1))]
)
def test_pages_that_are_alike_are_smaller_and_come_back_exactly(count, shape):
    pages = list(drifting(count, shape))
    data = encode_pages(pages)
    assert len(data) < 0.85 * len(unchained(pages))
    assert all(map(same_bits, decode_pages(data), pages))
    assert encode_pages(pages, threads=3) == data


@pytest.mark.parametrize("dtype", ["uint8", "int32", "uint64", "float32"])
def test_pages_that_swing_between_the_extremes_come_back_exactly(dtype):
    limits = np.finfo(dtype) if dtype == "float32" else np.iinfo(dtype)
    random = np.random.default_rng(0)
    first = random.integers(0, 2**20, (24, 24, 3)) * (float(limits.max) / 2**20)
    pages = [(first * share).astype(dtype) for share in (0.01, 1, 0.5, 0, 1, 1, 0.3, 0.9, 1)]
    assert all(map(same_bits, decode_pages(encode_pages(pages)), pages))


def test_unrelated_pages_cost_no_more_and_stay_in_small_groups():
    pages = list(np.random.default_rng(0).normal(1000, 50, (16, 64, 64)).astype(np.uint16))
    with mock.patch.object(plan, "GROUP_SAMPLES", 4 * 64 * 64):
        assert stack_of(encode_pages(pages)).group == 4
        assert stack_of(encode_pages(list(drifting(40, (64, 64))))).group == 16
    assert len(encode_pages(pages)) < 1.001 * len(unchained(pages))


@pytest.mark.parametrize("bpp", [0.5, 2, 4])
def test_a_cut_is_as_good_as_one_of_pages_coded_apart_and_its_quality_is_known(bpp):
    random = np.random.default_rng(0)
    scene = photo()[100:196, 100:196] * 16.0 + 500
    pages = list((scene + random.normal(0, 12, (16, 96, 96)).cumsum(axis=0)).astype(np.uint16))
    data = encode_pages(pages)
    cut, apart = (mdcw.truncate(each, bpp=bpp) for each in (data, unchained(pages)))
    assert psnr(pages, decode_pages(cut)) > psnr(pages, decode_pages(apart))
    target = 40 + 4 * bpp
    assert target - 0.5 < psnr(pages, decode_pages(mdcw.truncate(data, psnr=target))) < target + 2


def test_a_reduced_page_is_that_of_pages_coded_apart():
    pages = list(drifting(9, (40, 50)))
    reduced = (decode_pages(data, reduce=1) for data in (encode_pages(pages), unchained(pages)))
    assert all(map(same_bits, *reduced))


def test_the_padding_around_a_slice_costs_almost_nothing():
    random = np.random.default_rng(0)
    y, x = np.mgrid[-128:128, -128:128]
    radius = np.hypot(y, x)
    scan = (random.normal(-1000, 6, y.shape) + 1200 * np.exp(-((radius / 50) ** 4))).astype(np.int16)
    scan[radius > 125] = -2000
    wider = np.pad(scan, 256, constant_values=-2000)
    assert same_bits(mdcw.decode(data := mdcw.encode(wider)), wider)
    assert len(data) - len(mdcw.encode(scan)) < 0.01 * (wider.size - scan.size) / 8


def test_a_cut_within_one_of_few_long_layers_has_the_quality_asked_for():
    pages = list(np.random.default_rng(0).normal(9000, 900, (128, 32, 32)).astype(np.uint16))
    data = encode_pages(pages)
    for target in (30, 40, 50, 60):
        assert psnr(pages, decode_pages(mdcw.truncate(data, psnr=target))) > target - 1


def test_a_dim_page_among_bright_ones_keeps_its_quality_in_a_cut():
    scene = photo()[100:196, 100:196] + np.random.default_rng(0).normal(0, 1, (2, 96, 96))
    pages = [(scene[0] * 200 + 900).astype(np.uint16), (scene[1] * 2 + 900).astype(np.uint16)]
    chained, apart = (decode_pages(data, bpp=1)[1] for data in (encode_pages(pages), unchained(pages)))
    assert psnr(pages[1], chained) > psnr(pages[1], apart) - 0.5
