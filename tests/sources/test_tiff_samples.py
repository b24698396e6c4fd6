import io
import tracemalloc

import imagecodecs
import numpy as np
import pytest
import tifffile

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.picture import SAMPLE_TYPES
from mdcw_archive.sources import NotCodable, open_image, restore, samples
from mdcw_archive.sources.tiff import writer
from tests.sources.helpers import (
    NO_LIMIT,
    noise,
    opened,
    pillow_bytes,
    pillow_open,
    restored,
    round_trip,
    samples_of,
    tiff_bytes,
    tiff_open,
)


def overwritten(data, **values):
    file = io.BytesIO(data)
    with tifffile.TiffFile(file) as tiff:
        for name, value in values.items():
            tiff.pages[0].tags[name].overwrite(value)
    return file.getvalue()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", SAMPLE_TYPES)
def test_every_sample_type_is_read_and_restored(dtype, order):
    pixels = noise((9, 13), dtype)
    image = opened(tiff_bytes(pixels, byteorder=order))
    assert image.pages[0].dtype == dtype
    assert np.array_equal(samples_of(image)[:, :, 0], pixels)
    assert np.array_equal(imagecodecs.tiff_decode(restored(image)), pixels)


@pytest.mark.parametrize("size", [(1, 1), (2, 3), (3, 2), (17, 33)])
@pytest.mark.parametrize("layout", [{"rowsperstrip": 2}, {"tile": (16, 16)}])
@pytest.mark.parametrize("planar", [False, True])
def test_every_band_of_any_layout_and_size_is_kept(size, layout, planar):
    pixels = noise((*size, 7), "uint16")
    stored = np.moveaxis(pixels, 2, 0) if planar else pixels
    config = "separate" if planar else "contig"
    image = opened(tiff_bytes(stored, photometric="minisblack", planarconfig=config, **layout))
    assert np.array_equal(samples_of(image), pixels)
    page = tiff_open(restored(image)).pages[0]
    assert np.array_equal(page.asarray(), stored)
    assert page.tile == layout.get("tile")


@pytest.mark.parametrize(
    ("dtype", "compression", "predictor"),
    [
        ("uint16", "lzw", True),
        ("float32", "zlib", True),
        ("int16", "zstd", True),
        ("uint8", "lzma", False),
        ("uint8", "packbits", False),
        ("uint16", "png", False),
        ("uint16", "jpeg2000", False),
        ("uint16", "jpegxl", False),
        ("uint8", "webp", False),
        ("float32", "lerc", False),
    ],
)
def test_compressed_tiles_are_read_as_tifffile_reads_them(dtype, compression, predictor):
    options = {"compression": compression, "predictor": predictor, "tile": (16, 16), "photometric": "rgb"}
    data = tiff_bytes(noise((20, 40, 3), dtype), **options)
    image = opened(data)
    assert np.array_equal(np.concatenate(list(image.rows(0, threads=2))), tiff_open(data).asarray())


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
def test_fax_pages_are_exact(compression):
    pixels = noise((40, 50), "bool")
    image = opened(pillow_bytes(pixels, "TIFF", compression=compression, strip_size=100))
    assert image.pages[0].exact == (0,)
    assert np.array_equal(np.asarray(pillow_open(restored(image))), pixels)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bits", [4, 10, 12, 14])
def test_packed_depths_are_kept_in_either_byte_order(bits, order):
    pixels = noise((5, 7), "uint8" if bits < 8 else "uint16", (1 << bits) - 1)
    lines = ["".join(f"{value:0{bits}b}" for value in row) for row in pixels]
    packed = np.array([np.packbits([int(bit) for bit in line]) for line in lines])
    image = opened(
        overwritten(tiff_bytes(packed, byteorder=order, metadata=None), ImageWidth=7, BitsPerSample=bits)
    )
    assert np.array_equal(samples_of(image)[:, :, 0], pixels)
    assert image.pages[0].exact == ((0,) if bits < 8 else ())
    page = tiff_open(restored(image)).pages[0]
    assert page.bitspersample == bits
    assert np.array_equal(page.asarray(), pixels)


def test_every_float16_bit_pattern_survives():
    patterns = np.arange(1 << 16, dtype=np.uint16).reshape(256, 256)
    back = tiff_open(round_trip(tiff_bytes(patterns.view(np.float16), byteorder=">"))).asarray()
    assert np.array_equal(back.view(np.uint16), patterns)


def test_white_is_zero_is_not_inverted():
    image = opened(tiff_bytes(np.array([[0, 200]], np.uint8), photometric="miniswhite"))
    assert samples_of(image).ravel().tolist() == [0, 200]
    assert tiff_open(restored(image)).pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE


def test_lab_has_no_jump_at_neutral():
    stored = np.array([[[50, 255, 1], [50, 0, 255]]], np.uint8)
    image = opened(tiff_bytes(stored, photometric="cielab"))
    assert samples_of(image).tolist() == [[[50, 127, 129], [50, 128, 127]]]
    assert np.array_equal(tiff_open(restored(image)).asarray(), stored)


def test_ycbcr_jpeg_comes_back_as_rgb():
    data = tiff_bytes(noise((32, 32, 3)), compression="jpeg", photometric="rgb")
    assert tiff_open(data).pages[0].photometric == tifffile.PHOTOMETRIC.YCBCR
    page = tiff_open(round_trip(data)).pages[0]
    assert page.photometric == tifffile.PHOTOMETRIC.RGB
    assert "YCbCrSubSampling" not in page.tags
    assert np.array_equal(page.asarray(), tiff_open(data).asarray())


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ({"PhotometricInterpretation": 6}, "subsampled YCbCr"),
        ({"Compression": 6}, "old-style JPEG in TIFF"),
        ({"Compression": 34676}, "SGILog"),
        ({"PhotometricInterpretation": 32803}, "camera raw"),
        ({"BitsPerSample": (5, 6, 5)}, "channels of different types"),
    ],
)
def test_valid_layouts_that_cannot_be_restored_are_stored(tags, reason):
    with pytest.raises(NotCodable) as stored:
        opened(overwritten(tiff_bytes(noise((4, 4, 3)), photometric="rgb"), **tags))
    assert stored.value.reason == reason


@pytest.mark.parametrize(
    ("dtype", "text", "nodata"),
    [
        ("int16", None, None),
        ("int16", "-9999", -9999),
        ("uint8", "0.0", 0),
        ("uint8", "-9999", None),
        ("uint8", "1.5", None),
        ("uint8", "nan", None),
        ("uint64", "18446744073709551615", 2**64 - 1),
        ("float32", "-3.4e38", float(np.float32(-3.4e38))),
        ("float32", "-1.7976931348623157e308", None),
    ],
)
def test_nodata_is_set_only_if_the_type_holds_it(dtype, text, nodata):
    tags = [(42113, "s", 0, text)] if text else []
    assert opened(tiff_bytes(noise((2, 2), dtype), extratags=tags)).pages[0].nodata == nodata


def test_tiles_that_are_left_out_hold_nodata():
    tiles = iter([np.ones((16, 16), np.int16), None])
    data = tiff_bytes(tiles, shape=(16, 32), dtype="int16", tile=(16, 16), extratags=[(42113, "s", 0, "-7")])
    assert samples_of(opened(data))[0, :, 0].tolist() == [1] * 16 + [-7] * 16


def test_alpha_is_exact_and_other_extra_bands_are_not():
    data = tiff_bytes(noise((2, 2, 5)), photometric="rgb", planarconfig="contig", extrasamples=(0, 2))
    assert opened(data).pages[0].exact == (4,)


def test_palette_and_mask_pages_are_exact():
    assert opened(tiff_bytes(noise((2, 2)), colormap=noise((3, 256), "uint16"))).pages[0].exact == (0,)
    mask = overwritten(tiff_bytes(noise((2, 2)), subfiletype=1), NewSubfileType=4)
    assert opened(mask).pages[0].exact == (0,)


def test_every_cut_of_a_stack_is_noticed():
    data = round_trip(tiff_bytes(noise((2, 4, 4)), photometric="minisblack"))
    for size in range(4, len(data)):
        with pytest.raises(UnreadableImageError):
            opened(data[:size])


def test_a_file_that_needs_it_becomes_bigtiff(monkeypatch):
    pixels = noise((64, 64))
    monkeypatch.setattr(writer, "CLASSIC_LIMIT", 4096)
    data = round_trip(tiff_bytes(pixels))
    assert tiff_open(data).is_bigtiff
    assert np.array_equal(imagecodecs.tiff_decode(data), pixels)


@pytest.mark.parametrize("layout", [{}, {"tile": (64, 64)}, {"rowsperstrip": 1, "compression": "zlib"}])
def test_pages_stream_in_bounded_memory(tmp_path, monkeypatch, layout):
    pixels = np.add.outer(np.arange(4000), np.arange(1000)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", pixels, **layout)
    round_trip(tiff_bytes(pixels[:1]))
    monkeypatch.setattr(samples, "CHUNK_BYTES", 100_000)
    monkeypatch.setattr(samples, "KEPT_BYTES", 0)
    with (tmp_path / "a.tif").open("rb") as file, (tmp_path / "b.tif").open("w+b") as out:
        image = open_image(file, NO_LIMIT)
        tracemalloc.start()
        restore(out, image.format, image.metadata, image.pages, image.rows)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < pixels.nbytes / 3
    assert np.array_equal(tifffile.imread(tmp_path / "b.tif"), pixels)
