"""Files that other programs wrote come back bit for bit from their skeleton, rasters and samples."""

import io
import zlib
from dataclasses import replace

import numpy as np
import pytest

from mdcw_archive.compression import deflate
from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import Extent, pack_lengths
from mdcw_archive.sources import metadata_of, open_image, samples
from mdcw_archive.sources import raster as segments
from mdcw_archive.sources.replay.compressor import NotReplayable
from mdcw_archive.sources.skeleton.joining import join
from mdcw_archive.sources.skeleton.part import Skeleton
from mdcw_archive.sources.skeleton.raster_reader import raster_rows
from mdcw_archive.sources.source import SourceFile
from tests.sources.helpers import NO_LIMIT, noise, pillow_bytes, pillow_open, tiff_bytes, tiff_open
from tests.sources.measurements import dicom_bytes
from tests.sources.skeleton.splitting import parts

RGB = noise((37, 45, 3))


def with_dirty_padding(compression):
    """Tiles whose padding holds samples too, as that of libtiff's tools may."""
    data = bytearray(tiff_bytes(noise((48, 48), "uint16"), tile=(16, 16), metadata=None, **compression))
    page = tiff_open(data).pages[0]
    for name, size in (("ImageWidth", 41), ("ImageLength", 35)):
        data[page.tags[name].valueoffset] = size
    return bytes(data)


def with_a_long_last_strip():
    data = bytearray(tiff_bytes(noise((40, 20)), rowsperstrip=8, compression="zlib", metadata=None))
    data[tiff_open(data).pages[0].tags["ImageLength"].valueoffset] = 35
    return bytes(data)


def with_one_tile_twice():
    data = bytearray(tiff_bytes(noise((32, 32)), tile=(16, 16), metadata=None))
    at = tiff_open(data).pages[0].tags["TileOffsets"].valueoffset
    data[at + 4 : at + 8] = data[at : at + 4]
    return bytes(data)


FILES = {
    "strips": lambda: tiff_bytes(RGB, rowsperstrip=5) + b"a trailer",
    "pages": lambda: tiff_bytes(noise((3, 9, 11), "int16"), byteorder=">", photometric="minisblack"),
    "planes": lambda: tiff_bytes(RGB.transpose(2, 0, 1), photometric="rgb", planarconfig="separate"),
    "compressed planes": lambda: tiff_bytes(
        RGB.transpose(2, 0, 1), photometric="rgb", planarconfig="separate", compression="lzw", rowsperstrip=9
    ),
    "predictor": lambda: tiff_bytes(
        noise((20, 30, 3), "uint16"), compression="zlib", predictor=2, byteorder=">"
    ),
    "float predictor": lambda: tiff_bytes(
        noise((20, 30, 3), "float32"), compression="zlib", predictor=3, photometric="rgb"
    ),
    "12 bits": lambda: tiff_bytes(noise((9, 7), "uint16", 4095), bitspersample=12),
    "dirty tiles": lambda: with_dirty_padding({}),
    "dirty compressed tiles": lambda: with_dirty_padding({"compression": "lzw", "predictor": 2}),
    "long last strip": with_a_long_last_strip,
    "one tile twice": with_one_tile_twice,
    "group 4": lambda: pillow_bytes(noise((30, 21), "bool"), "TIFF", compression="group4"),
    "png": lambda: pillow_bytes(RGB, "PNG"),
    "bmp": lambda: pillow_bytes(RGB, "BMP"),
    "dirty bmp": lambda: pillow_bytes(RGB, "BMP")[:-1] + b"\x55",
    "dirty pbm": lambda: b"P4 3 2\n\xbf\x41P5 2 1 999\n\1\2\3\4",
    "pfm": lambda: b"Pf 2 3 -1\n" + np.arange(6, dtype="<f4").tobytes(),
}


@pytest.fixture(params=[8 << 20, 200], ids=["whole", "in pieces"])
def chunk_bytes(request, monkeypatch):
    for module in (samples, segments):
        monkeypatch.setattr(module, "CHUNK_BYTES", request.param)


@pytest.mark.parametrize("name", FILES)
def test_a_file_comes_back_bit_for_bit(name, chunk_bytes):
    image, skeleton, rasters, corrections = parts(data := FILES[name]())
    assert b"".join(join(Skeleton(skeleton), rasters, corrections, image.pages, image.rows, None)) == data
    with Skeleton(skeleton).as_source() as source:
        assert metadata_of(image.format, source) == image.metadata


@pytest.mark.parametrize("name", list(FILES)[: list(FILES).index("png")])
def test_rasters_are_read_as_tifffile_reads_them(name, chunk_bytes):
    file = io.BytesIO(data := FILES[name]())
    image = open_image(file, NO_LIMIT)
    rasters = [raster for raster in image.rasters if raster.page == 0]
    found = np.concatenate(list(raster_rows(SourceFile(file), image.pages[0], rasters)))
    # tifffile refuses a strip that holds more than it should.
    expected = np.asarray(pillow_open(data)) if "long" in name else tiff_open(data).pages[0].asarray()
    expected = np.moveaxis(expected, 0, -1) if "planes" in name else expected
    assert found.tobytes() == expected.tobytes()


def test_clean_uncompressed_rasters_need_no_corrections_and_leave_a_small_skeleton():
    _, skeleton, rasters, corrections = parts(tiff_bytes(noise((400, 500)), rowsperstrip=1))
    assert not corrections
    assert len(rasters) < 30
    assert b"\x08\0\0\0" in zlib.decompress(skeleton.read(), -15)[:20]


def test_other_samples_go_into_the_same_places():
    image, skeleton, rasters, _ = parts(data := FILES["dirty tiles"]())
    inverted = b"".join(
        join(
            Skeleton(skeleton), rasters, None, image.pages, lambda i: (~rows for rows in image.rows(i)), None
        )
    )
    assert len(inverted) == len(data)
    assert tiff_open(inverted).pages[0].dataoffsets == tiff_open(data).pages[0].dataoffsets
    assert np.array_equal(tiff_open(inverted).asarray(), ~tiff_open(data).asarray())


def test_rasters_that_do_not_fill_the_holes_are_damage():
    image, skeleton, _, _ = parts(FILES["strips"]())
    _, _, others, _ = parts(tiff_bytes(RGB, description="moves the samples along"))
    with pytest.raises(DamagedError, match="does not fit"):
        list(join(Skeleton(skeleton), others, None, image.pages, image.rows, None))


def test_a_tile_far_larger_than_its_page_is_refused_before_it_is_read():
    def enlarge(image):
        (raster,) = image.rasters
        layout = replace(raster.layout, tiled=True, height=1 << 22, width=1 << 22)
        return replace(image, rasters=[replace(raster, layout=layout)])

    with pytest.raises(NotReplayable):
        parts(tiff_bytes(RGB, compression="lzw"), enlarge)


def test_a_reader_of_metadata_does_not_walk_through_an_endless_hole():
    start = dicom_bytes(noise((1, 8, 8, 1)))
    start = start[: start.index(b"\xe0\x7f\x10\x00")]
    part = Extent.of(deflate(pack_lengths([0, 1, len(start), 1 << 60, 0]) + start))
    with Skeleton(part).as_source() as source, pytest.raises(DamagedError, match="a hole"):
        metadata_of("dicom", source)


@pytest.mark.parametrize(("dtype", "bits"), [("int16", 4), ("uint32", 8), ("int32", 12)])
def test_few_bits_of_a_wide_type_are_packed(dtype, bits):
    rows = np.array([[1, 2, 3, -1]]).astype(dtype)
    expected = ((1 << bits | 2) << bits | 3) << bits | (1 << bits) - 1
    assert samples.pack(rows, bits).tobytes() == expected.to_bytes(bits // 2)
