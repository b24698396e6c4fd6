"""Replay of LZW, PackBits and Group 4."""

import contextlib
import io
import random

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import Extent
from mdcw_archive.sources.replay.compressor import NotReplayable, Shape, compressor
from tests.sources.replay import token_streams as streams
from tests.sources.replay.token_streams import EOFB, check_replay, expand, libtiff_strip, replay, to_bytes

rngs = st.integers(0, 1 << 32).map(random.Random)
steps = st.sampled_from([1, 7, 131, 1000, 1 << 30])
tails = st.binary(max_size=5)
methods = st.sampled_from(["lzw", "packbits", "group4"])


def patchy(height, width):
    """Flat rows, then rows of short runs, then noise: LZW's ratio falls, and its table fills."""
    rng = np.random.default_rng(1)
    levels = rng.choice([1, 1, 1, 2, 3, 40, 256], (height // 8, 1)).repeat(8, axis=0)
    return rng.integers(0, levels, (height, width)).astype(np.uint8)


@given(rngs, st.sampled_from([0, 1, 30, 253, 254, 255, 900]), st.booleans(), tails, steps)
def test_any_lzw_stream_replays(rng, count, old, tail, step):
    stream, plain = streams.any_lzw(rng, count, old=old, clears=rng.choice([0, 0.01, 0.4]))
    check_replay("lzw", stream + tail, Shape(1, len(plain), 1, 8), plain, step)


@settings(max_examples=10)
@given(rngs, st.sampled_from([5, 3835, 3836, 3838, 6000]), st.booleans())
def test_lzw_replays_with_a_full_table_and_without_an_end_code(rng, count, old):
    stream, plain = streams.any_lzw(rng, count, old=old, clears=0, ended=False)
    check_replay("lzw", stream, Shape(1, len(plain), 1, 8), plain, 500)


@pytest.mark.parametrize("old", [False, True])
def test_the_random_lzw_streams_are_valid_for_another_decoder(old):
    stream, plain = streams.any_lzw(random.Random(1), 3000, old=old, clears=0)
    assert imagecodecs.lzw_decode(stream) == plain


@given(rngs, st.integers(0, 40), st.integers(1, 700), st.sampled_from([b"", b"\0", b"\5ab", b"\xf0"]), steps)
def test_any_packbits_stream_replays(rng, count, width, broken_packet, step):
    stream, plain = streams.any_packbits(rng, count)
    check_replay("packbits", stream + broken_packet, Shape(len(plain) // width, width, 1, 8), plain, step)


@given(rngs, st.integers(1, 6), st.sampled_from([1, 7, 64, 65, 200, 6000]), st.integers(0, 24), tails, steps)
def test_any_group4_stream_replays(rng, height, width, end_bits, tail, step):
    bits, plain = streams.any_group4(rng, height, width)
    stream = to_bytes(bits + EOFB[:end_bits], rng) + tail
    check_replay("group4", stream, Shape(height, width, 1, 1), plain, step)


def test_group4_may_end_before_its_last_row():
    check_replay("group4", to_bytes("11" + EOFB), Shape(5, 8, 1, 1), bytes(2))


@pytest.mark.parametrize(("method", "name"), [("lzw", "tiff_lzw"), ("packbits", "packbits")])
def test_libtiff_needs_no_corrections_in_a_stream_of_megabytes(method, name):
    pixels = patchy(2400, 2500)
    stream, shape = libtiff_strip(pixels, name)
    assert len(stream) > 1 << 20
    assert check_replay(method, stream, shape, pixels.tobytes(), 70001) == b""
    assert max(map(len, compressor(method).expand(Extent.of(stream), shape))) < 1.1 * (1 << 20)


def test_libtiffs_group4_needs_no_corrections_for_any_length_of_run():
    # Under a blank row, each row of the wedge is coded as two runs. The noise fills over a megabyte.
    pixels = np.zeros((6600, 5400), bool)
    pixels[:5400:2] = np.tri(2700, 5400, dtype=bool)[:, ::-1] & np.tri(1, 5400, 5398, dtype=bool)
    pixels[5400:] = np.random.default_rng(1).integers(0, 2, (1200, 5400), bool)
    for picture in (pixels, ~pixels[:5400]):
        stream, shape = libtiff_strip(picture, "group4")
        assert check_replay("group4", stream, shape, np.packbits(picture, axis=1).tobytes(), 70001) == b""


@pytest.mark.parametrize(("method", "name"), [("lzw", "lzw"), ("packbits", "packbits")])
def test_tifffile_needs_a_few_bytes_for_a_strip(method, name):
    file, recorder = io.BytesIO(), compressor(method)
    tifffile.imwrite(file, patchy(400, 700), compression=name, rowsperstrip=100)
    for stream, shape in streams.strips(file.getvalue()):
        corrections = recorder.record(Extent.of(stream), shape)
        assert len(corrections) <= 6
        assert replay(method, corrections, shape, expand(method, stream, shape), 999) == stream


@pytest.mark.parametrize(
    ("method", "stream"),
    [
        ("lzw", b""),
        ("lzw", to_bytes(f"{65:09b}{257:09b}")),
        ("lzw", to_bytes(f"{256:09b}{258:09b}{257:09b}")),
        ("lzw", to_bytes(f"{256:09b}{65:09b}{259:09b}{257:09b}")),
        ("lzw", to_bytes(f"{256:09b}{65:09b}")),
        ("packbits", b"\5abc"),
        ("packbits", b"\0a\xf0"),
        ("group4", to_bytes("1")),
        ("group4", to_bytes("011" + EOFB)),
        ("group4", to_bytes("001" + "1111" + "11" + EOFB)),
        ("group4", to_bytes("0000001111" + EOFB)),
        ("group4", to_bytes(("001" + "00110101" + "0000110111") * 100 + "1" + EOFB)),
    ],
)
def test_an_invalid_stream_is_not_replayable(method, stream):
    with pytest.raises(NotReplayable):
        expand(method, stream, Shape(4, 8, 1, 1))
    with pytest.raises(NotReplayable):
        compressor(method).record(Extent.of(stream), Shape(4, 8, 1, 1))


@settings(max_examples=300)
@given(methods, rngs)
def test_a_damaged_stream_is_refused_or_replays(method, rng):
    name = {"lzw": "tiff_lzw", "packbits": "packbits", "group4": "group4"}[method]
    stream, shape = libtiff_strip(patchy(64, 40) > 0, name)
    at = rng.randrange(len(stream))
    stream = stream[:at] + rng.randbytes(rng.randrange(3)) + stream[at + rng.choice([0, 1, 9999]) :]
    try:
        plain = expand(method, stream, shape)
    except NotReplayable:
        with pytest.raises(NotReplayable):
            compressor(method).record(Extent.of(stream), shape)
    else:
        check_replay(method, stream, shape, plain, 50)


@settings(max_examples=300)
@given(methods, st.binary(max_size=2), st.binary(max_size=12))
def test_wrong_corrections_give_an_error_or_a_stream_of_bounded_size(method, settings, edits):
    plain = patchy(64, 8).tobytes()
    with contextlib.suppress(DamagedError):
        assert len(replay(method, settings + b"\0\0" + edits, Shape(64, 64, 1, 1), plain)) < 8 * len(plain)


@pytest.mark.parametrize("method", ["lzw", "packbits", "group4"])
@pytest.mark.parametrize(
    "corrections", [b"\x80", b"\0\0\5abc", b"\0\0\0\x7f\1", b"\0\xff\1", b"\0\0\0\0\xff\x7f"]
)
def test_corrections_that_do_not_fit_are_damage(method, corrections):
    with pytest.raises(DamagedError):
        replay(method, corrections, Shape(1, 8, 1, 1), b"\x0f")


def test_empty_runs_of_group4_count_for_the_next_row_as_in_libtiff(corpus):
    path = corpus / "formats/libtiff/testfax4.tiff"
    with Image.open(path) as image:
        plain = np.packbits(~np.array(image), axis=1).tobytes()
    assert len(check_replay("group4", *next(streams.strips(path.read_bytes())), plain)) < 100
