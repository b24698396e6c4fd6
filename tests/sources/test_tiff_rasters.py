import hashlib
import io
import subprocess
import sys
import tracemalloc
import zlib
from contextlib import ExitStack

import imagecodecs
import numpy as np
import pytest
import tifffile

from mdcw_archive.extent import Store
from mdcw_archive.sources import NotCodable, metadata_of, open_image, samples
from mdcw_archive.sources.skeleton.joining import join
from mdcw_archive.sources.skeleton.part import Skeleton
from mdcw_archive.sources.skeleton.splitting import Split
from mdcw_archive.sources.source import SourceFile
from tests.sources.helpers import NO_LIMIT, noise, opened, restored, samples_of, tiff_bytes, tiff_open
from tests.sources.test_tiff_samples import overwritten


def holes_of(image):
    return [
        pair for each in image.rasters for pair in zip(each.offsets, each.lengths, strict=True) if pair[1]
    ]


def with_segment(data, segment, **tags):
    """A file of one strip, with other bytes in that strip."""
    return overwritten(data + segment, StripOffsets=len(data), StripByteCounts=len(segment), **tags)


def sparse(**options):
    tiles = iter([noise((16, 16), "int16"), None, noise((16, 16), "int16"), None])
    return tiff_bytes(tiles, shape=(32, 32), dtype="int16", tile=(16, 16), **options)


def pyramid():
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as tiff:
        tiff.write(noise((32, 32)), subifds=1, compression="lzw")
        tiff.write(noise((16, 16)), subfiletype=1)
    return file.getvalue()


FILES = {
    "planes": lambda: tiff_bytes(
        noise((3, 9, 9)), photometric="rgb", planarconfig="separate", rowsperstrip=4
    ),
    "trailer": lambda: tiff_bytes(noise((9, 9)), compression="zlib") + b"private data",
    "imagej": lambda: tiff_bytes(noise((5, 6, 7)), imagej=True, truncate=True),
    "private": lambda: tiff_bytes(noise((5, 16, 17)), truncate=True),
    "sparse": sparse,
    "pyramid": pyramid,
}


@pytest.mark.parametrize("name", FILES)
def test_the_skeleton_gives_the_same_metadata_as_the_file(name):
    data = FILES[name]()
    image, skeleton = opened(data), bytearray(data)
    assert {raster.page for raster in image.rasters} == set(range(len(image.pages)))
    for offset, length in holes_of(image):
        skeleton[offset : offset + length] = bytes(length)
    assert metadata_of("tiff", SourceFile(io.BytesIO(skeleton), holes_of(image))) == image.metadata


def test_each_plane_is_a_raster():
    planes = noise((3, 9, 9))
    data = tiff_bytes(planes, photometric="rgb", planarconfig="separate", rowsperstrip=4)
    for plane, raster in zip(planes, opened(data).rasters, strict=True):
        strips = zip(raster.offsets, raster.lengths, strict=True)
        assert b"".join(data[at : at + length] for at, length in strips) == plane.tobytes()


def test_a_compression_that_is_not_replayed_gives_no_rasters():
    assert not opened(tiff_bytes(noise((9, 9)), compression="zstd")).rasters


def test_samples_that_are_also_tags_give_no_rasters():
    assert not opened(overwritten(tiff_bytes(noise((9, 9))), StripOffsets=8)).rasters


def test_absent_tiles_stay_absent_in_a_file_written_anew():
    data = sparse(compression="zlib")
    page = tiff_open(restored(opened(data))).pages[0]
    assert [size > 0 for size in page.databytecounts] == [True, False, True, False]
    assert np.array_equal(page.asarray(), tiff_open(data).asarray())


def test_absent_strips_stay_absent_in_a_file_written_anew():
    data = tiff_bytes(noise((6, 5)), rowsperstrip=2)
    first, _, last = tiff_open(data).pages[0].dataoffsets
    data = overwritten(data, StripOffsets=(first, 0, last), StripByteCounts=(10, 0, 10))
    page = tiff_open(restored(opened(data))).pages[0]
    assert [size > 0 for size in page.databytecounts] == [True, False, True]


def test_camera_raw_is_always_exact_and_its_preview_is_plain_grey():
    pixels = noise((32, 32), "uint16")
    image = opened(tiff_bytes(pixels, photometric="cfa", extratags=[(50706, "B", 4, (1, 4, 0, 0))]))
    assert image.always_exact
    page = tiff_open(restored(image)).pages[0]
    assert (page.photometric, 50706 in page.tags) == (1, False)
    assert np.array_equal(page.asarray(), pixels)


def test_a_private_layout_that_cannot_be_decoded_is_stored_without_failure():
    data = tiff_bytes(noise((32, 32), "uint16"), photometric="cfa")
    with pytest.raises(NotCodable, match="camera raw"):
        samples_of(opened(overwritten(data, Compression=8)))


def test_a_strip_that_is_filled_beyond_the_page_is_read():
    pixels = noise((8, 8))
    data = tiff_bytes(pixels[:5], compression="zlib", metadata=None)
    data = with_segment(data, zlib.compress(pixels.tobytes()), RowsPerStrip=8)
    assert np.array_equal(samples_of(opened(data))[:, :, 0], pixels[:5])


def test_the_mask_of_lerc_is_read_as_alpha():
    colours, valid = noise((8, 8, 3)), noise((8, 8), "bool")
    data = tiff_bytes(noise((8, 8, 4)), photometric="rgb", extrasamples=[2], compression="lerc")
    data = with_segment(data, bytes(imagecodecs.lerc_encode(colours, masks=valid, version=4)))
    pixels = samples_of(opened(data))
    assert np.array_equal(pixels[:, :, 3], valid * 255)
    assert np.array_equal(pixels[valid][:, :3], colours[valid])


def test_writing_a_tiff_does_not_load_tifffile():
    code = "import sys, mdcw_archive.sources.tiff; sys.exit('tifffile' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_planes_of_an_rgb_jpeg_are_read_as_libtiff_reads_them():
    planes = np.broadcast_to(np.array([40, 120, 200], np.uint8)[:, None, None], (3, 16, 16))
    strips = [bytes(imagecodecs.jpeg8_encode(plane.copy())) for plane in planes]
    data = tiff_bytes(planes, photometric="rgb", planarconfig="separate")
    offsets = len(data) + np.cumsum([0, *map(len, strips[:2])])
    places = {"StripOffsets": offsets.tolist(), "StripByteCounts": list(map(len, strips))}
    data = overwritten(data + b"".join(strips), Compression=7, **places)
    assert np.array_equal(samples_of(opened(data)), np.moveaxis(planes, 0, 2))


@pytest.mark.parametrize("compression", ["lzw", "packbits"])
def test_a_huge_compressed_strip_is_read_in_pieces(monkeypatch, compression):
    monkeypatch.setattr(samples, "CHUNK_BYTES", 1000)
    monkeypatch.setattr(samples, "KEPT_BYTES", 0)
    pixels = noise((400, 50), "uint16")
    image = opened(tiff_bytes(pixels, compression=compression, rowsperstrip=400))
    assert np.array_equal(samples_of(image)[:, :, 0], pixels)
    assert image.memory < pixels.nbytes / 2


@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "packbits"])
def test_a_huge_strip_is_taken_apart_and_made_again_in_little_memory(monkeypatch, tmp_path, compression):
    monkeypatch.setattr(samples, "CHUNK_BYTES", 1 << 18)
    monkeypatch.setattr(samples, "KEPT_BYTES", 0)
    pixels = np.arange(6000, dtype=np.uint8)[:, None].repeat(8000, 1)
    tifffile.imwrite(path := tmp_path / "a.tif", pixels, compression=compression, rowsperstrip=len(pixels))
    digest, scratch = hashlib.sha256(), Store(io.BytesIO())
    with path.open("rb") as file, ExitStack() as cleanup:
        tracemalloc.start()
        cleanup.callback(tracemalloc.stop)
        image = open_image(file, NO_LIMIT)
        split = Split.of(image, SourceFile(file))
        parts = split.raster_part() if split.is_plain else None, split.corrections(scratch) or None
        for chunk in join(Skeleton(split.skeleton(scratch)), *parts, image.pages, image.rows, None):
            digest.update(chunk)
        assert tracemalloc.get_traced_memory()[1] < pixels.nbytes / 2
    assert digest.digest() == hashlib.sha256(path.read_bytes()).digest()


def test_packed_samples_that_tifffile_misreads_are_read_as_libtiff_writes_them():
    data = tiff_bytes(np.array([[1, 2, -1]], np.int8), byteorder="<", metadata=None)
    assert samples_of(opened(overwritten(data, ImageWidth=1, BitsPerSample=24))).item() == 0xFF0201 - (
        1 << 24
    )
    assert samples_of(opened(overwritten(data, ImageWidth=2, BitsPerSample=12))).ravel().tolist() == [16, 767]
