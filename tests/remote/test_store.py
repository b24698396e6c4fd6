"""Ranges of a distant file, and one page of a distant stack."""

import io
import pickle
from contextlib import closing
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdcw_archive as mdcw
from mdcw_archive.codec.analysis import plan
from mdcw_archive.container.header import LAYER_INDEX
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.writing import serialise
from mdcw_archive.extent import Extent, pack_lengths
from mdcw_archive.remote import store
from mdcw_archive.remote.store import RemoteStore
from mdcw_archive.remote.url import Url
from tests.pictures import drifting, encode_pages, same_bits
from tests.remote.servers import WebServer

DATA = np.random.default_rng(0).bytes(300_000)


@pytest.fixture(scope="module", params=[True, False], ids=["ranges", "no ranges"])
def server(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    (folder / "data").write_bytes(DATA)
    with WebServer(folder, ranges=request.param) as server:
        yield server


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, len(DATA)), st.integers(0, 50_000)), max_size=8), st.integers(0, 99_999)
)
def test_any_pieces_are_those_of_the_file(server, pieces, kept):
    with (
        mock.patch.multiple(store, LARGEST_REQUEST=20_000, IN_MEMORY=10_000),
        closing(RemoteStore(Url(f"{server.url}/data"))) as remote,
    ):
        file = remote.whole()
        file.prefetch(kept)
        assert file.gather(pieces) == [DATA[offset : offset + length] for offset, length in pieces]
        assert file.read(kept, 5000) == DATA[kept : kept + 5000]


def test_near_pieces_share_a_request(server):
    server.requests.clear()
    with closing(RemoteStore(Url(f"{server.url}/data"))) as remote:
        remote.gather([(200_000, 10), (50_000, 100), (51_000, 100), (10, 10)])
    later = {"bytes=50000-51099", "bytes=200000-200009"} if server.ranges else set()
    assert sorted(span for _, span in server.requests) == sorted({"bytes=0-4095", *later})


def test_a_file_that_is_replaced_meanwhile_is_not_called_damaged(tmp_path):
    (tmp_path / "data").write_bytes(DATA)
    with WebServer(tmp_path) as server, closing(RemoteStore(Url(f"{server.url}/data"))) as remote:
        (tmp_path / "data").write_bytes(DATA[1:])
        with pytest.raises(mdcw.MdcwError, match="replaced on the server"):
            remote.read(100_000, 10)


@pytest.fixture(scope="module")
def stack():
    samples = np.random.default_rng(0).normal(1000, 50, (200, 128, 128)).astype("uint16")
    with mock.patch.object(plan, "GROUP_SAMPLES", 1):
        return samples, encode_pages(list(samples))


def test_one_page_takes_a_small_share_of_the_bytes_in_few_round_trips(stack, tmp_path):
    samples, container = stack
    (tmp_path / "a.mdcw").write_bytes(container)
    with (
        WebServer(tmp_path) as server,
        mock.patch.object(RemoteStore, "gather", autospec=True, side_effect=RemoteStore.gather) as gather,
        mdcw.open(f"{server.url}/a.mdcw") as picture,
    ):
        assert same_bits(picture[123], samples[123])
        assert server.sent < len(container) / 10 and gather.call_count <= 6
        assert same_bits(pickle.loads(pickle.dumps(picture))[5, 0], samples[5, 0])


@pytest.mark.parametrize("sizes", [[], [1] * 5000, [7, 1 << 60, 3]])
def test_a_wrong_index_of_layers_changes_no_sample(stack, sizes):
    samples, container = stack
    opened = open_container(Extent.of(container)).checked()
    assert LAYER_INDEX in opened.parts
    opened.parts[LAYER_INDEX] = Extent.of(pack_lengths(sizes))
    assert same_bits(mdcw.open(io.BytesIO(b"".join(serialise(opened))))[77], samples[77])


@pytest.mark.parametrize("side", [64, 128])
def test_one_of_many_small_pages_takes_few_requests(side, tmp_path):
    samples = drifting(200, (side, side))
    (tmp_path / "a.mdcw").write_bytes(container := encode_pages(list(samples)))
    with WebServer(tmp_path) as server, mdcw.open(f"{server.url}/a.mdcw") as picture:
        assert same_bits(picture[123], samples[123])
        assert server.sent <= 0.12 * len(container) and len(server.requests) <= 20
