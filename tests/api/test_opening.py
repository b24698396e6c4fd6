"""`open`: pages, regions and the lazy array, from paths and file objects."""

import io
import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import dask.array
import hypothesis.extra.numpy as arrays
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdcw_archive as mdcw
from mdcw_archive.api import opening
from mdcw_archive.codec.analysis import plan
from mdcw_archive.codec.entropy.bitplanes import PlaneCoder
from tests.pictures import decode_pages, encode_pages, photo, same_bits, small_tiles

SAMPLES = Path(__file__).parents[2] / "formats/samples"


def noisy_stack(pages, height, width, *channels, dtype="uint16"):
    random = np.random.default_rng(pages)
    ramp = np.add.outer(np.arange(height), np.arange(width)).reshape(height, width, *[1] * len(channels))
    return (ramp + random.normal(100, 9, (pages, height, width, *channels))).astype(dtype)


def one_page_a_unit():
    return mock.patch.object(plan, "GROUP_SAMPLES", 1)


class Counting(io.BytesIO):
    count = 0

    def read(self, size=-1):
        data = super().read(size)
        self.count += len(data)
        return data


@pytest.fixture(scope="module", params=["grouped", "tiled colour", "float with holes", "one page"])
def stack(request):
    """The samples, and their container."""
    if request.param == "tiled colour":
        samples = noisy_stack(2, 150, 140, 3)
        with small_tiles():
            return samples, encode_pages(list(samples), exact=(2,))
    samples = noisy_stack(1 if request.param == "one page" else 7, 20, 31)
    if request.param == "float with holes":
        samples = np.where(samples % 7, samples / 3, np.nan).astype("float32")
    with mock.patch.object(plan, "GROUP_SAMPLES", 3 * 20 * 31):
        return samples, encode_pages(list(samples))


@settings(max_examples=80)
@given(st.data())
def test_any_basic_index_gives_what_it_gives_on_the_whole_array(stack, data):
    samples, container = stack
    with mdcw.open(io.BytesIO(container)) as picture:
        for _ in range(2):  # the second may meet what the first left in the cache
            index = data.draw(arrays.basic_indices(samples.shape, allow_newaxis=True))
            got = picture[index]
            assert type(got) is type(samples[index]) and same_bits(got, samples[index])


def test_it_is_an_array_of_its_pages(stack):
    samples, container = stack
    with mdcw.open(io.BytesIO(container), threads=2) as picture:
        assert (len(picture), picture.shape, picture.ndim) == (len(samples), samples.shape, samples.ndim)
        assert (picture.dtype, picture.size, picture.info.pages) == (
            samples.dtype,
            samples.size,
            len(samples),
        )
        assert same_bits(np.asarray(picture), samples) and same_bits(np.stack(list(picture)), samples)
        assert np.asarray(picture, "float64").dtype == "float64"
        assert same_bits(dask.array.from_array(picture, chunks=picture.chunks).compute(), samples)
        assert same_bits(mdcw.decode(container, page=len(samples) - 1), samples[-1])


def test_changing_a_result_changes_no_later_one(stack):
    samples, container = stack
    with mdcw.open(io.BytesIO(container)) as picture:
        picture[0][...] = 0
        picture.read()[...] = 0
        assert same_bits(picture[0], samples[0])


@pytest.mark.parametrize(
    "options", [{"bpp": 2}, {"reduce": 1}, {"reduce": 9}, {"region": (7, 3, 90, 11), "reduce": 1, "bpp": 3}]
)
def test_a_page_read_alone_is_as_it_is_among_all(stack, options):
    samples, container = stack
    expected = decode_pages(container, **options)[-1]
    with mdcw.open(io.BytesIO(container)) as picture:
        picture[...]  # which fills the cache with samples of another rate
        assert same_bits(picture.read(page=len(samples) - 1, **options).reshape(expected.shape), expected)


@pytest.mark.parametrize("index", [7, -8, (0, 0, 0, 0), (..., ...), [0, 1], np.ones(7, bool), True, 1.0, "a"])
def test_other_indices_are_refused(index):
    with (
        mdcw.open(io.BytesIO(encode_pages(list(noisy_stack(7, 8, 8))))) as picture,
        pytest.raises(IndexError),
    ):
        picture[index]


def test_unlike_pages_are_read_one_by_one_each_in_its_own_pixels():
    pages = [photo(64, 64), photo(32, 40, colour=True)]
    with mdcw.open(io.BytesIO(encode_pages(pages))) as picture:
        assert same_bits(picture.read(page=1, region=(30, 2, 5, 6)), pages[1][2:8, 30:35])
        with pytest.raises(mdcw.UsageError, match="pages differ"):
            np.asarray(picture)
        with pytest.raises(mdcw.UsageError, match="no page 2"):
            picture.read(page=2)


def test_threads_may_share_it(stack):
    samples, container = stack
    start = threading.Barrier(4)

    def rows(first):
        start.wait()
        return all(same_bits(picture[:, row], samples[:, row]) for row in range(first, 20, 4))

    with (
        mock.patch.object(opening, "CACHE_BYTES", 40_000),
        mdcw.open(io.BytesIO(container)) as picture,
        ThreadPoolExecutor(4) as pool,
    ):
        assert all(pool.map(rows, range(4)))


@pytest.fixture(scope="module")
def tall_stack():
    samples = noisy_stack(60, 256, 256)
    with one_page_a_unit():
        return samples, encode_pages(list(samples))


def test_one_page_decodes_one_unit_and_is_then_remembered(tall_stack):
    samples, container = tall_stack
    file = Counting(container)
    with (
        mock.patch.object(PlaneCoder, "decode", autospec=True, side_effect=PlaneCoder.decode) as decode,
        mdcw.open(file) as picture,
    ):
        assert same_bits(picture[41], samples[41]) and same_bits(picture[41, 5], samples[41, 5])
    assert decode.call_count == 1
    assert file.count < len(container) / 4 and not file.closed


def test_memory_stays_within_the_cache_however_much_is_read(tall_stack):
    samples, container = tall_stack
    with mock.patch.object(opening, "CACHE_BYTES", 1 << 19), mdcw.open(io.BytesIO(container)) as picture:
        lazy = dask.array.from_array(picture, chunks=picture.chunks)
        tracemalloc.start()
        try:
            mean = lazy.mean().compute(scheduler="synchronous")
            held = tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()
    assert mean == pytest.approx(samples.mean()) and held < samples.nbytes / 3


def test_a_partial_read_of_a_damaged_file_fails_or_is_right(tall_stack):
    samples, container = tall_stack
    outcomes = set()
    for offset in np.linspace(0, len(container) - 1, 40).astype(int):
        damaged = bytearray(container)
        damaged[offset] ^= 0x10
        try:
            outcomes.add(same_bits(mdcw.open(io.BytesIO(damaged))[59], samples[59]))
        except mdcw.MdcwError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_a_file_that_is_cut_short_is_read_only_with_partial(tmp_path):
    data = mdcw.encode(photo(128, 128))[:3000]
    (tmp_path / "a.mdcw").write_bytes(data)
    with mdcw.open(tmp_path / "a.mdcw") as picture:
        with pytest.raises(mdcw.CutShortError, match=r"a\.mdcw: cut short"):
            picture.read()
        assert same_bits(picture.read(partial=True), mdcw.decode(data, partial=True))


def test_it_goes_to_another_process_by_its_path(tmp_path, monkeypatch):
    (tmp_path / "a.mdcw").write_bytes(mdcw.encode(photo(16, 16)))
    monkeypatch.chdir(tmp_path)
    with mdcw.open("a.mdcw") as picture:
        pickled = pickle.dumps(picture)
    monkeypatch.chdir("/")
    assert same_bits(pickle.loads(pickled)[0], photo(16, 16))
    with pytest.raises(mdcw.UsageError, match="closed"):
        picture.read()


@pytest.mark.parametrize(
    "source", [b"MDCW", 3, None, io.StringIO("text"), "a\0b", "/no/such.mdcw", "/", __file__]
)
def test_what_is_no_container_is_refused(source):
    with pytest.raises(mdcw.MdcwError):
        mdcw.open(source)


def test_a_star_import_leaves_the_built_in_open_alone():
    names = {}
    exec("from mdcw_archive import *", names)
    assert "open" not in names and "open" in dir(mdcw)


def test_a_pickled_picture_refuses_a_file_that_has_been_replaced(tmp_path):
    (path := tmp_path / "a.mdcw").write_bytes(mdcw.encode(np.zeros((8, 8), np.uint8)))
    with mdcw.open(path) as picture:
        pickled = pickle.dumps(picture)
    path.write_bytes(mdcw.encode(np.ones((8, 8), np.uint8)))
    with pytest.raises(mdcw.MdcwError, match="has been replaced"):
        pickle.loads(pickled)
