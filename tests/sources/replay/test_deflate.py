"""Replay of Deflate, raw and in the framings of zlib and gzip."""

import contextlib
import gzip as stock_gzip
import random
import zlib as stock_zlib

import imagecodecs
import numpy as np
import pytest
import pywt.data
from hypothesis import given, settings
from hypothesis import strategies as st

from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import Extent
from mdcw_archive.sources.replay.compressor import NO_SHAPE, NotReplayable, compressor
from tests.running import photo
from tests.sources.replay.deflate_streams import any_deflate, field, to_bytes, zlib_stream
from tests.sources.replay.token_streams import check_replay, expand, replay

rngs = st.integers(0, 1 << 32).map(random.Random)
steps = st.sampled_from([7, 131, 5000, 1 << 30])
tails = st.binary(max_size=5)
SMALL = photo().tobytes()[:3000]


def differences():
    """What a filter leaves of a photograph, with a flat stretch. It fills several blocks and windows."""
    rows = np.diff(pywt.data.camera()[:300] // 2, axis=1)
    rows[100:120] = 0
    return rows.tobytes()


PLAIN = differences()


@settings(max_examples=150)
@given(rngs, st.integers(1, 6), tails, steps)
def test_any_deflate_stream_replays(rng, blocks, tail, step):
    stream, plain = any_deflate(rng, blocks)
    check_replay("deflate", stream + tail, NO_SHAPE, plain, step)


@settings(max_examples=12)
@given(rngs, st.integers(1, 3), steps)
def test_any_blocks_around_the_size_of_a_group_replay(rng, blocks, step):
    stream, plain = any_deflate(rng, blocks, (0, 4095, 4096, 4097, 8192))
    check_replay("deflate", stream, NO_SHAPE, plain, step)


def test_a_block_too_long_to_be_held_replays():
    plain = bytes(random.Random(1).choices(range(128), k=600_000))
    words = [f"{0x30 + byte:08b}" for byte in range(128)]
    stream = to_bytes("110" + "".join(words[byte] for byte in plain) + "0" * 7)
    check_replay("deflate", stream, NO_SHAPE, plain, 70001)


@pytest.mark.parametrize("strategy", range(5))
def test_zlib_needs_a_few_bytes_at_every_level(strategy):
    for level in range(10):
        assert len(check_replay("zlib", zlib_stream(PLAIN, level, strategy), NO_SHAPE, PLAIN, 70001)) < 40


@pytest.mark.parametrize(("memory_level", "window_bits"), [(1, 9), (4, 12), (9, 15)])
@pytest.mark.parametrize("level", [1, 6])
def test_zlibs_memory_level_and_window_are_found(level, memory_level, window_bits):
    stream = zlib_stream(PLAIN, level, 0, memory_level, window_bits)
    assert len(check_replay("zlib", stream, NO_SHAPE, PLAIN)) < len(stream) / 500


@pytest.mark.parametrize(
    "mode", [stock_zlib.Z_PARTIAL_FLUSH, stock_zlib.Z_SYNC_FLUSH, stock_zlib.Z_FULL_FLUSH]
)
def test_regular_flushes_cost_little(mode):
    compressor = stock_zlib.compressobj()
    pieces = [PLAIN[at : at + 5000] for at in range(0, len(PLAIN), 5000)]
    stream = b"".join(compressor.compress(piece) + compressor.flush(mode) for piece in pieces)
    assert len(check_replay("zlib", stream + compressor.flush(), NO_SHAPE, PLAIN, 999)) < len(stream) / 200


@pytest.mark.parametrize("level", range(1, 10))
@pytest.mark.parametrize("encode", [imagecodecs.deflate_encode, imagecodecs.zlibng_encode])
def test_libdeflate_and_zlib_ng_need_few_corrections(encode, level):
    stream = encode(PLAIN, level=level)
    assert len(check_replay("zlib", stream, NO_SHAPE, PLAIN, 70001)) < len(stream) / 40


def test_encoders_that_optimise_replay():
    plain = PLAIN[:30000]
    for stream in (imagecodecs.deflate_encode(plain, level=12), imagecodecs.zopfli_encode(plain)):
        assert len(check_replay("zlib", stream, NO_SHAPE, plain, 999)) < len(stream) / 2


@given(st.lists(st.integers(0, 3000), min_size=1, max_size=3), tails, steps)
def test_the_members_of_a_gzip_file_replay(sizes, tail, step):
    stream = b"".join(stock_gzip.compress(SMALL[:size], size % 10, mtime=size) for size in sizes)
    check_replay("gzip", stream + b"\0" + tail, NO_SHAPE, b"".join(SMALL[:size] for size in sizes), step)


def test_every_field_of_a_gzip_header_is_kept():
    header = b"\x1f\x8b\x08\x1e\1\2\3\4\2\3" + b"\4\0ab\0\0" + b"name\0" + b"comment\0"
    header += stock_zlib.crc32(header).to_bytes(4, "little")[:2]
    check_replay("gzip", header + stock_gzip.compress(SMALL)[10:], NO_SHAPE, SMALL)


@pytest.mark.parametrize(
    ("method", "stream"),
    [
        ("deflate", b""),
        ("deflate", to_bytes("111")),
        ("deflate", b"\1\1\0\0\0a"),
        ("deflate", to_bytes("110" + "0000001" + "00000" + "0000000")),
        ("deflate", to_bytes("110" + "11000110" + "0000000")),
        ("deflate", to_bytes("101" + field(31, 5) + "0" * 99)),
        ("deflate", to_bytes("010" + "0000000")),
        ("zlib", b"\x78"),
        ("zlib", stock_zlib.compress(SMALL)[:-1]),
        ("zlib", stock_zlib.compress(SMALL)[:-4] + bytes(4)),
        ("zlib", b"\x78\xbb" + bytes(20)),
        ("gzip", stock_gzip.compress(SMALL, mtime=0)[:-4] + bytes(4)),
        ("gzip", stock_gzip.compress(SMALL, mtime=0) + b"\x1f\x8b\x08"),
    ],
    ids=lambda value: getattr(value, "__name__", "").rpartition(".")[2],
)
def test_an_invalid_stream_is_not_replayable(method, stream):
    with pytest.raises(NotReplayable):
        expand(method, stream, NO_SHAPE)
    with pytest.raises(NotReplayable):
        compressor(method).record(Extent.of(stream), NO_SHAPE)


@settings(max_examples=200)
@given(rngs)
def test_a_damaged_stream_is_refused_or_replays(rng):
    stream = zlib_stream(SMALL, rng.randrange(10), rng.randrange(5), 2, -15)
    at = rng.randrange(len(stream))
    stream = stream[:at] + rng.randbytes(rng.randrange(3)) + stream[at + rng.choice([0, 1, 9999]) :]
    try:
        plain = expand("deflate", stream, NO_SHAPE)
    except NotReplayable:
        with pytest.raises(NotReplayable):
            compressor("deflate").record(Extent.of(stream), NO_SHAPE)
    else:
        check_replay("deflate", stream, NO_SHAPE, plain, 500)


@settings(max_examples=300)
@given(rngs)
def test_wrong_corrections_give_an_error_or_a_stream_of_bounded_size(rng):
    stream, plain = any_deflate(rng, 3, (0, 40))
    corrections = bytearray(compressor("deflate").record(Extent.of(stream), NO_SHAPE))
    corrections[rng.randrange(len(corrections))] ^= 1 << rng.randrange(8)
    with contextlib.suppress(DamagedError):
        assert len(replay("deflate", bytes(corrections), NO_SHAPE, plain)) < 2 << 20
