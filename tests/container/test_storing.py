import lzma
import zlib

import numpy as np
import pytest

from mdcw_archive.container.reading import open_container
from mdcw_archive.container.stored import salvaged_bytes, stored_bytes
from mdcw_archive.extent import Extent
from tests.container.making import stored, unreadable_at

RANDOM = np.random.default_rng(0)
CONTENTS = {
    "noise": RANDOM.bytes(400_000),
    "text": RANDOM.integers(97, 123, 400_000, np.uint8).tobytes(),
    "numbers": RANDOM.integers(-300, 300, 100_000).cumsum().astype("<i4").tobytes(),
}
each_content = pytest.mark.parametrize("content", CONTENTS.values(), ids=CONTENTS)


def salvaged_share(file, content):
    opened = open_container(file)
    pieces = list(salvaged_bytes(opened.header, opened.stream_region))
    assert all(content[offset : offset + len(piece)] == piece for offset, piece in pieces)
    return sum(len(piece) for _, piece in pieces) / len(content)


@each_content
def test_a_file_of_many_blocks_comes_back(content):
    assert b"".join(stored_bytes(open_container(Extent.of(stored(content))).checked())) == content


@each_content
def test_a_zeroed_sector_anywhere_leaves_over_four_fifths_in_their_places(content):
    data = stored(content)
    for place in range(400, len(data) - 4096, 3000):
        damaged = data[:place] + bytes(4096) + data[place + 4096 :]
        assert 0.8 < salvaged_share(Extent.of(damaged), content) < 1


@each_content
def test_a_read_error_costs_one_block(content):
    data = stored(content)
    assert 0.9 < salvaged_share(unreadable_at(data, len(data) // 2), content) < 1


@each_content
def test_a_file_that_is_cut_short_gives_its_start(content):
    data = stored(content)
    assert salvaged_share(Extent.of(data[: len(data) // 3]), content) == pytest.approx(1 / 3, abs=0.005)


def test_lzma_is_used_only_where_it_beats_deflate():
    numbers, text = CONTENTS["numbers"], RANDOM.integers(0, 128, 99_000, np.uint8).tobytes()
    assert len(stored(numbers)) < 1.05 * len(lzma.compress(numbers)) < 0.9 * len(zlib.compress(numbers))
    stream = open_container(Extent.of(stored(text))).checked().stream.read()
    assert text.startswith(zlib.decompress(stream, -15))


def test_a_stored_file_grows_by_at_most_200_bytes():
    content = RANDOM.bytes(20 << 20)
    assert len(stored(content)) <= len(content) + 200
