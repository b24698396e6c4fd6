"""No valid sample comes back further from its source than max_error."""

from fractions import Fraction

import imagecodecs
import numpy as np
import pytest
import pywt.data
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import mdcw_archive as mdcw
from mdcw_archive.container.reading import open_container
from mdcw_archive.extent import Extent
from mdcw_archive.picture import SAMPLE_TYPES
from tests.pictures import decode_pages, encode_pages, photo, same_bits, small_tiles

BOUNDS = st.one_of(
    st.integers(0, 20), st.floats(1e-12, 1e3), st.floats(0, 1e300), st.sampled_from([2**31, 2**63])
)


def largest_error(source, decoded):
    """In exact arithmetic. Whatever is not finite must have kept its bits."""
    assert source.dtype == decoded.dtype
    finite = np.isfinite(source)
    assert same_bits(source[~finite], decoded[~finite])
    pairs = set(zip(source[finite].tolist(), decoded[finite].tolist(), strict=True))
    if source.dtype.kind == "f":
        return max((abs(one - other) for one, other in pairs), default=0)
    return max(abs(Fraction(one) - Fraction(other)) for one, other in pairs)


def has_residual(data):
    return open_container(Extent.of(data)).header.payload.remainder > 0 and not mdcw.inspect(data).lossless


@pytest.mark.parametrize("dtype", SAMPLE_TYPES)
@settings(max_examples=12)
@given(st.data(), BOUNDS)
def test_the_bound_holds_for_any_samples(dtype, data, bound):
    shape = arrays.array_shapes(min_dims=2, max_dims=3, max_side=9)
    source = data.draw(arrays.arrays(dtype, shape, fill=st.nothing()))
    assert largest_error(source, mdcw.decode(mdcw.encode(source, max_error=bound))) <= bound


@pytest.mark.parametrize("dtype", SAMPLE_TYPES[1:])
@settings(max_examples=8)
@given(st.integers(0, 999), st.floats(-9, 0), st.floats(-7, -0.7), st.booleans())
def test_the_bound_holds_for_pictures_of_any_scale(dtype, seed, scale, share, noisy):
    random = np.random.default_rng(seed)
    limits = np.finfo(dtype) if dtype.startswith("float") else np.iinfo(dtype)
    peak = max(float(limits.max) * 10**scale / 2, 100)
    shape = photo()[100:148, 200:240] / 256 + random.random((48, 40)) * (0.2 if noisy else 0.002)
    source = ((shape - (0.6 if limits.min else 0)) * peak).astype(dtype)
    if source.dtype.kind == "f":
        source.flat[random.integers(0, source.size, 9)] = [np.nan, np.inf, -np.inf] * 3
    bound = peak * 10**share
    data = mdcw.encode(source, max_error=bound)
    assert largest_error(source, mdcw.decode(data)) <= bound
    assert len(data) <= len(mdcw.encode(source))


@pytest.mark.parametrize(("bound", "residual"), [(1, False), (12, True)])
def test_a_photograph_is_smaller_than_with_jpeg_ls(bound, residual):
    noise = np.random.default_rng(0).normal(0, 2, (256, 256, 3))
    source = (
        (pywt.data.aero()[:256, :256, None] * np.array([1, 0.95, 0.85]) + noise).clip(0, 255).astype(np.uint8)
    )
    data = mdcw.encode(source, max_error=bound)
    assert largest_error(source, mdcw.decode(data)) == bound
    assert has_residual(data) == residual
    assert len(data) < 0.95 * len(imagecodecs.jpegls_encode(source, level=bound))


def test_tiles_pages_and_regions_have_the_same_bound():
    pages = [
        photo(150, 200, colour=True),
        photo(150, 200, colour=True)[::-1],
        photo(40, 50),
        photo(40, 50) // 2,
    ]
    with small_tiles():
        data = encode_pages(pages, max_error=9, threads=2)
    decoded = decode_pages(data)
    assert has_residual(data)
    assert all(largest_error(one, other.squeeze()) <= 9 for one, other in zip(pages, decoded, strict=True))
    assert same_bits(decode_pages(data, region=(50, 60, 90, 30))[1], decoded[1][60:90, 50:140])


@pytest.mark.parametrize("target", [{"max_error": 1}, {"max_error": 10}, {"bpp": 0.5}, {"psnr": 25}])
@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
def test_no_data_amid_the_range_neither_spreads_nor_shrinks(target, dtype):
    source = photo()[100:228, 200:328].astype(dtype)
    source[30:50, 40:90] = nodata = 26
    decoded = mdcw.decode(mdcw.encode(source, nodata=nodata, **target))
    assert np.array_equal(decoded == nodata, source == nodata)
    assert largest_error(source, decoded) <= target.get("max_error", 255)


@pytest.mark.parametrize("bound", [1, 8])
def test_a_cut_drops_the_claim(bound):
    data = mdcw.encode(photo(), max_error=bound)
    assert mdcw.inspect(data).max_error == bound
    shorter = mdcw.truncate(data, bpp=0.1)
    assert mdcw.inspect(shorter).max_error is None
    assert same_bits(mdcw.decode(shorter), mdcw.decode(data, bpp=0.1))


@pytest.mark.parametrize(
    "arguments",
    [
        {"max_error": -1},
        {"max_error": np.nan},
        {"max_error": np.inf},
        {"max_error": "2"},
        {"max_error": 1, "bpp": 1},
        {"max_error": 1, "psnr": 40},
        {"nodata": 256},
        {"nodata": 1.5},
        {"nodata": "0"},
    ],
)
def test_impossible_arguments_are_refused(arguments):
    with pytest.raises(mdcw.UsageError, match=next(iter(arguments))):
        mdcw.encode(photo(8, 8), **arguments)
