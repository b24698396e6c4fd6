"""The reference decoder restores and shows the JPEG streams that the package codes."""

import re
from unittest import mock

import imagecodecs
import numpy as np
import pytest
from pydicom.encaps import encapsulate

import mdcw_archive as mdcw
from formats import reference_decoder as reference
from formats.reference_decoder import jpeg
from tests.jpeg.making import ODD, Odd, by_libjpeg, packed, saved, segment
from tests.jpeg.test_streams import small_tiles
from tests.pictures import photo, psnr
from tests.sources.helpers import pillow_bytes, tiff_bytes

PIXELS = photo(colour=True)[200:235, 200:245]


def restored(file):
    """Give the file's container, once it is shown that the file comes back."""
    container = reference.read_container(packed(file))
    assert reference.restore(container) == file
    return container


@pytest.mark.parametrize("kind", ODD)
def test_an_odd_stream_comes_back(kind):
    restored(Odd(**{"height": 20, "width": 35} | ODD[kind]).file())


PHOTOGRAPHS = {
    "baseline": lambda: saved(PIXELS),
    "progressive": lambda: saved(PIXELS, progressive=True, subsampling=0),
    "wide": lambda: saved(photo(colour=True)[:16, :400], subsampling=1, quality=70, restart_marker_blocks=3),
    "grey": lambda: saved(PIXELS, "L", quality=100, optimize=True),
    "CMYK": lambda: saved(PIXELS, "CMYK"),
    "12 bits": lambda: imagecodecs.jpeg8_encode(PIXELS.astype(np.uint16) * 16, 90, bitspersample=12),
    "usual codes": lambda: re.sub(rb"(?s)\xff\xc4.*?(?=\xff\xda)", b"", saved(PIXELS), count=1),
    "shared tables": lambda: pillow_bytes(PIXELS, "TIFF", compression="jpeg", strip_size=3000),
    "frames": lambda: bytes(128) + b"DICM" + encapsulate([saved(PIXELS[y : y + 20]) for y in range(3)]),
}


@pytest.mark.parametrize("kind", PHOTOGRAPHS)
def test_a_photograph_comes_back_and_is_shown_alike(kind):
    pages = reference.decode(restored(file := PHOTOGRAPHS[kind]()))
    assert len(pages) == (3 if kind == "frames" else 1)
    for number, page in enumerate(pages):
        expected = np.atleast_3d(mdcw.decode(packed(file), page=number))
        assert page.dtype == expected.dtype and psnr(expected, page) > 45


def test_the_tiles_of_a_tiff_come_back_from_several_tiles_and_layers():
    with small_tiles():
        container = restored(tiff_bytes(photo(40, 150, colour=True), compression="jpeg", tile=(32, 32)))
    (mosaic,) = container.header.jpeg.mosaics
    assert min(mosaic.across, mosaic.tiles, len(mosaic.stops)) > 1


def test_a_thumbnail_and_a_long_trailer_come_back():
    own, trailer = saved(PIXELS), np.random.default_rng(0).integers(0, 16, 50_000, np.uint8).tobytes() * 5
    container = restored(own[:2] + segment(0xE1, b"Exif\0\0" + saved(photo(230, 250))) + own[2:] + trailer)
    assert len(container.header.jpeg.mosaics) == 2 and container.header.jpeg.trailing


def test_a_picture_that_was_saved_twice_comes_back():
    file = saved(by_libjpeg(saved(photo(256, 256), quality=60)), quality=95)
    with mock.patch.object(jpeg, "decode_layers", wraps=jpeg.decode_layers) as decode_layers:
        restored(file)
    assert decode_layers.call_args.kwargs == {"with_means": False}


def test_a_restart_interval_among_shared_tables_does_not_count():
    tables = b"\xff\xd8" + segment(0xDD, b"\0\3") + b"\xff\xd9"
    strips = iter([saved(PIXELS, "L")])
    restored(tiff_bytes(strips, shape=PIXELS.shape[:2], dtype="u1", compression="jpeg", jpegtables=tables))
