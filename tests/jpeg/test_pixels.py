"""Pictures, reduced sizes and regions from coded coefficients, against libjpeg."""

import importlib
import io
from unittest import mock

import imagecodecs
import numpy as np
import pytest
from PIL import Image

import mdcw_archive as mdcw
from mdcw_archive.codec.dct import decoder, mosaic
from tests.jpeg.making import ODD, Odd, by_libjpeg, packed, saved
from tests.pictures import photo, psnr


class Counting(io.BytesIO):
    count = 0

    def read(self, size=-1):
        self.count += len(data := super().read(size))
        return data


@pytest.fixture(scope="module")
def large():
    """A file, and its container of 3 by 3 tiles in four layers."""
    file = saved(photo(701, 723, colour=True), quality=95)
    with mock.patch.multiple(mosaic, TILE_SIDE=32, LAYERED_BYTES=(0, 0)):
        return file, packed(file)


@pytest.mark.parametrize(
    "options",
    [
        {"subsampling": 0},
        {"subsampling": 1},
        {"subsampling": 2},
        {"mode": "L"},
        {"mode": "CMYK"},
        {"keep_rgb": True},
    ],
)
def test_a_whole_picture_is_libjpegs(options):
    file = saved(photo(101, 135, colour=True), **options)
    assert psnr(by_libjpeg(file), mdcw.decode(packed(file))) > 50


@pytest.mark.parametrize("kind", ["thirds", "fourths", "chroma larger than luma", "four components"])
def test_odd_sampling_is_shown_as_libjpeg_shows_it(kind):
    file = Odd(**ODD[kind]).file()
    assert psnr(by_libjpeg(file), mdcw.decode(packed(file))) > 48


def test_twelve_bits_are_kept():
    file = imagecodecs.jpeg8_encode(photo(90, 100, colour=True).astype(np.uint16) * 16, 90, bitspersample=12)
    pixels = mdcw.decode(packed(file))
    assert pixels.dtype == np.uint16 and psnr(imagecodecs.jpeg8_decode(file), pixels, 4095) > 70


@pytest.mark.parametrize("reduce", [1, 2, 3, 5])
def test_a_reduced_picture_is_close_to_the_means_of_the_whole(large, reduce):
    file, data = large
    luma = Image.fromarray(mdcw.decode(data, reduce=reduce)).convert("L")
    assert (
        psnr(np.asarray(Image.open(io.BytesIO(file)).convert("L").reduce(1 << reduce)), np.asarray(luma)) > 30
    )


@pytest.mark.parametrize("reduce", [0, 1, 3, 4])
@pytest.mark.parametrize("region", [(0, 0, 16, 16), (240, 224, 32, 304), (496, 496, 227, 205)])
def test_a_region_is_that_part_of_the_whole(large, reduce, region):
    x, y, width, height = region
    expected = mdcw.decode(large[1], reduce=reduce)[
        y >> reduce : -(-(y + height) >> reduce), x >> reduce : -(-(x + width) >> reduce)
    ]
    with mock.patch.object(decoder, "STRIP_PIXELS", 1):
        found = mdcw.decode(large[1], reduce=reduce, region=region)
    assert found.shape == expected.shape and np.abs(found.astype(int) - expected).max() <= 2


@pytest.mark.parametrize(("asked", "most"), [({"reduce": 3}, 0.17), ({"region": (20, 20, 100, 100)}, 0.3)])
def test_only_the_bytes_that_a_view_needs_are_read(large, asked, most):
    with mdcw.open(file := Counting(large[1])) as picture:
        picture.read(**asked)
    assert file.count < most * len(large[1])


def test_a_longer_prefix_is_a_sharper_picture(large):
    file, data = large
    cuts = [mdcw.decode(data[: int(share * len(data))], partial=True) for share in (0.15, 0.4, 0.7)]
    qualities = [psnr(by_libjpeg(file), cut) for cut in cuts]
    assert 17 < qualities[0] < qualities[1] - 1 < qualities[2] - 2
    assert psnr(by_libjpeg(file), mdcw.decode(data, bpp=0.01)) > 17


def test_an_open_jpeg_is_a_lazy_array(large):
    with mdcw.open(io.BytesIO(large[1])) as picture:
        assert (picture.shape, picture.chunks) == ((1, 701, 723, 3), (1, 240, 256, 3))
        assert psnr(by_libjpeg(large[0])[300:400:3, 5], picture[0, 300:400:3, 5]) > 45


def test_pillow_opens_it_with_its_metadata():
    importlib.import_module("mdcw_archive.pillow")
    exif = Image.Exif()
    exif[0x010F] = "A maker"
    file = saved(exif=exif, icc_profile=b"a profile")
    with Image.open(io.BytesIO(packed(file))) as image:
        assert (image.getexif()[0x010F], image.info["icc_profile"]) == ("A maker", b"a profile")
        assert psnr(by_libjpeg(file), np.asarray(image)) > 50
