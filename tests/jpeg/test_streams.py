"""JPEG streams of every kind come back bit for bit, and what cannot is refused."""

import io
import re
import struct
import zlib
from unittest import mock

import numpy as np
import pytest
import tifffile
from PIL import Image
from pydicom.encaps import encapsulate

import mdcw_archive as mdcw
from mdcw_archive.codec.dct import mosaic, tiles
from mdcw_archive.codec.kernels import dct
from mdcw_archive.container.reading import open_container
from mdcw_archive.errors import LimitError
from mdcw_archive.extent import Extent
from mdcw_archive.limits import Limits
from mdcw_archive.sources.jpeg.skeleton import Skeleton
from mdcw_archive.sources.jpeg.splitting import Split
from mdcw_archive.sources.source import NotCodable, SourceFile
from tests.jpeg.making import ODD, PROGRESSION, Odd, by_libjpeg, packed, payload_of, saved, segment, unpacked
from tests.pictures import collage, photo, psnr


def small_tiles():
    return mock.patch.multiple(mosaic, TILE_SIDE=8, LAYERED_BYTES=(0, 0))


@pytest.mark.parametrize("kind", ODD)
def test_an_odd_stream_comes_back_bit_for_bit(kind):
    file = Odd(**ODD[kind]).file()
    assert unpacked(packed(file)) == file


@pytest.mark.parametrize("kind", ["thirds", "partly interleaved", "progressive with restarts", "progressive"])
def test_scans_go_on_from_one_row_of_tiles_to_the_next(kind):
    file = Odd(**ODD[kind] | {"height": 150, "width": 20}).file()
    with small_tiles():
        data = packed(file, threads=2)
    assert len(payload_of(data).mosaics[0].batches) == 3
    assert unpacked(data, threads=2) == file


@pytest.mark.parametrize("scans", [((None, 0, 63, 0, 0),), PROGRESSION])
def test_the_coefficients_that_are_coded_are_those_that_were_written(scans):
    odd = Odd(height=32, width=48, scans=scans, largest=100)
    with mock.patch.object(tiles, "encode_tile", return_value=[b""]) as encode_tile:
        packed(odd.file())
    for found, written in zip(encode_tile.call_args.args[1], odd.blocks, strict=True):
        assert np.array_equal(found, written)


@pytest.mark.parametrize(
    "options", [{}, {"progressive": True}, {"restart_marker_blocks": 3}, {"optimize": True}]
)
def test_libjpeg_needs_no_corrections_and_its_files_shrink(options):
    file = saved(photo(400, 500, colour=True), **options)
    data = packed(file)
    assert not any(hole.corrections for hole in Skeleton(open_container(Extent.of(data)).checked()).holes)
    assert unpacked(data) == file and len(data) < 0.85 * len(file)


def test_an_end_of_band_run_may_be_longer_than_one_symbol_can_say():
    file = saved(np.full((1500, 1500), 99, np.uint8), progressive=True)
    assert unpacked(packed(file)) == file


def test_motion_jpeg_has_the_usual_huffman_codes_without_defining_them():
    whole = saved()
    file = re.sub(rb"\xff\xc4.*?(?=\xff\xda)", b"", whole, count=1, flags=re.DOTALL)
    assert len(whole) - len(file) == 432
    assert unpacked(data := packed(file)) == file
    assert np.array_equal(mdcw.decode(data), mdcw.decode(packed(whole)))


def test_thumbnails_further_pictures_and_trailers_are_taken_apart_too():
    own, inner = saved(), saved(photo(230, 250))
    file = (
        own[:2]
        + segment(0xE1, b"Exif\0\0" + inner)
        + own[2:-2]
        + b"stray\xff\xff\xd9"
        + b"gap"
        + inner
        + b"end"
    )
    payload = payload_of(data := packed(file))
    assert (sum(each.count for each in payload.mosaics), len(payload.pages)) == (3, 1)
    assert unpacked(data) == file and len(data) < 0.85 * len(file)


def test_a_large_skeleton_is_compressed_better_than_by_deflate():
    rest = np.random.default_rng(0).integers(0, 16, 50_000, np.uint8).tobytes() * 5
    assert unpacked(data := packed(file := saved() + rest)) == file
    assert len(data) < len(saved()) + len(zlib.compress(rest)) / 2


def test_a_broken_stream_inside_a_file_stays_as_it_is_and_the_others_are_coded():
    sound = saved()
    broken = sound[:3000] + sound[-2:]
    file = b"".join([b"%PDF-1.4", sound, b"\xff\xd8\xff\0", broken, sound, saved(photo(240, 250))])
    assert unpacked(data := packed(file)) == file
    assert len(data) < len(broken) + 0.85 * (len(file) - len(broken))


def test_a_picture_that_was_saved_twice_costs_little_more_than_its_first_file():
    first = saved(photo(512, 512), quality=60)
    second = saved(by_libjpeg(first), quality=95)
    assert unpacked(data := packed(second)) == second
    assert len(data) < 1.3 * len(first) < 0.7 * len(second)


def test_what_earlier_tiles_left_in_memory_changes_nothing():
    file = saved(collage(300, 400))
    data = packed(file)
    for _ in range(2):
        dct.SPARE[0][:] = np.frombuffer(np.random.default_rng().bytes(len(dct.SPARE[0])), np.uint8)
        assert packed(file) == data
        dct.SPARE[0][:] = 0x55
        assert unpacked(data) == file


@pytest.mark.parametrize(
    "options",
    [
        {"tile": (64, 48)},
        {"rowsperstrip": 32},
        {
            "tile": (32, 32),
            "photometric": "rgb",
            "compressionargs": {"outcolorspace": "rgb"},
            "subsampling": (1, 1),
        },
    ],
)
def test_the_jpeg_segments_of_a_tiff_are_one_page(options):
    tifffile.imwrite(out := io.BytesIO(), photo(150, 200, colour=True), compression="jpeg", **options)
    with small_tiles():
        data = packed(file := out.getvalue())
    assert unpacked(data) == file and len(payload_of(data).mosaics) == 1
    assert psnr(tifffile.imread(io.BytesIO(file)), mdcw.decode(data)) > 38


def test_strips_may_share_their_tables():
    Image.fromarray(photo(150, 200, colour=True)).save(
        out := io.BytesIO(), "TIFF", compression="jpeg", strip_size=20000
    )
    file = out.getvalue()
    assert tifffile.TiffFile(io.BytesIO(file)).pages[0].jpegtables
    assert unpacked(data := packed(file)) == file
    assert psnr(by_libjpeg(file), mdcw.decode(data)) > 45


def test_small_frames_are_coded_together_and_each_is_a_page():
    frames = [saved(photo(200, 300, colour=True)[at : at + 101, at : at + 150]) for at in range(0, 70, 10)]
    data = packed(file := bytes(128) + b"DICM" + encapsulate(frames))
    assert unpacked(data) == file and len(payload_of(data).mosaics) == 1
    for page, frame in enumerate(frames):
        assert psnr(by_libjpeg(frame), mdcw.decode(data, page=page)) > 45


def test_a_dicom_frame_in_several_fragments_is_left_alone():
    assert Split.of(SourceFile(io.BytesIO(bytes(128) + b"DICM" + encapsulate([saved()], 2)))) is None


@pytest.mark.parametrize(
    ("head", "is_coded"), [(b"RIFF....WEBP", False), (b"FUJIFILMCCD-RAW", True), (b"any", True)]
)
def test_a_thumbnail_does_not_pass_for_a_picture_of_another_kind(head, is_coded):
    assert bool(Split.of(SourceFile(io.BytesIO(head + saved() + bytes(100_000))))) == is_coded


def _changed(file, marker, offset, new):
    at = file.index(bytes([0xFF, marker])) + offset
    return file[:at] + new + file[at + len(new) :]


@pytest.mark.parametrize(
    "file",
    [
        pytest.param(lambda: _changed(saved(), 0xC0, 1, b"\xc9"), id="arithmetic"),
        pytest.param(lambda: saved()[:3000] + b"\xff\xd9", id="a scan that ends early"),
        pytest.param(lambda: _changed(saved(), 0xC0, 5, struct.pack(">HH", 65535, 65535)), id="a false size"),
        pytest.param(lambda: _changed(saved(), 0xC0, 11, b"\x50"), id="no sampling"),
        pytest.param(lambda: _changed(saved(), 0xC4, 5, b"\3"), id="an overfull code"),
        pytest.param(
            lambda: Odd(scans=(*PROGRESSION, PROGRESSION[1])).file(), id="a band that is given twice"
        ),
        pytest.param(lambda: Odd(scans=(((0,), 0, 63, 0, 0),)).file(), id="a component without a scan"),
    ],
)
def test_what_cannot_be_replayed_is_refused(file):
    with pytest.raises(NotCodable):
        packed(file())


def test_pixels_are_held_to_the_limit_when_packing_and_when_opening():
    with pytest.raises(LimitError):
        packed(saved(), limits=Limits(max_pixels=20000))
    with pytest.raises(LimitError):
        mdcw.decode(packed(saved()), max_pixels=20000)
