"""What the commands do with files whose JPEG streams are coded."""

import io
from unittest import mock

import numpy as np
import pytest
import tifffile

import mdcw_archive as mdcw
from mdcw_archive.codec.dct import mosaic
from mdcw_archive.sources.jpeg import joining
from tests.jpeg.making import by_libjpeg, packed, saved, unpacked
from tests.pictures import photo, psnr
from tests.running import change_byte, contents, run, run_text


def as_tiff(pixels):
    tifffile.imwrite(file := io.BytesIO(), pixels, compression="jpeg", tile=(64, 64))
    return file.getvalue()


@pytest.fixture
def photos(tmp_path):
    folder, pixels = tmp_path / "photos", photo(200, 300, colour=True)
    folder.mkdir()
    (folder / "a.jpg").write_bytes(saved(pixels))
    (folder / "b.pdf").write_bytes(b"%PDF-1.4 " + saved(pixels, progressive=True) + b" %%EOF")
    (folder / "c.tif").write_bytes(as_tiff(pixels))
    return folder


def archive_of(folder):
    return folder.with_name(folder.name + "-mdcw")


def test_they_are_packed_by_default_and_no_flag_or_cut_changes_what_comes_back(photos, tmp_path):
    for line in run("pack", photos).files.values():
        assert (line["status"], line["lossless"], line["same_bytes"]) == ("packed", True, True)
        assert line["bytes"] < 0.9 * line["source_bytes"]
    before = contents(archive := archive_of(photos))
    run("truncate", archive, "--bpp", 0.1, "--in-place")
    run("verify", archive, "--source", photos)
    assert {line["status"] for line in run("pack", photos).files.values()} == {"unchanged"}
    assert contents(archive) == before
    run("unpack", archive, "-o", tmp_path / "back", "--bpp", 0.1, "--reduce", 1, "--format", "png")
    assert contents(tmp_path / "back") == contents(photos)


@pytest.mark.parametrize(
    ("target", "exact"),
    [(("--bpp", 4), True), (("--bpp", 0.3), False), (("--psnr", 60), True), (("--psnr", 25), False)],
)
def test_under_a_target_a_jpeg_stays_exact_if_that_meets_it_at_no_cost(photos, target, exact):
    files = run("pack", photos, *target).files.values()
    assert [line["same_bytes"] for line in sorted(files, key=lambda line: line["path"])] == [
        exact,
        True,
        exact,
    ]
    assert {line["status"] for line in files} == {"packed"}


def test_a_dry_run_says_that_they_would_be_packed(photos):
    assert {line["status"] for line in run("pack", photos, "--dry-run").files.values()} == {"would pack"}


def test_a_file_whose_proof_fails_is_stored(photos):
    with mock.patch.object(joining.Joiner, "_fitted", lambda _, scan, length: [bytes(length)]):
        assert {line["status"] for line in run("pack", photos).files.values()} == {"stored"}


def test_a_rotted_tile_is_reported(photos):
    file = (photos / "c.tif").read_bytes()
    (photos / "c.tif").write_bytes(file[:-700] + bytes(700))
    assert [line["ok"] for line in run("pack", photos, status=1).files.values()] == [True, True, False]


def test_a_changed_file_replaces_its_container_unless_it_is_no_longer_a_picture(photos):
    run("pack", photos)
    (photos / "a.jpg").write_bytes(saved() + b"a trailer")
    (photos / "c.tif").write_bytes(b"no picture")
    assert [line["status"] for line in run("pack", photos, "--update", status=1).files.values()] == [
        "packed",
        "unchanged",
        "failed",
    ]


def test_info_names_the_picture_and_its_coder(photos):
    run("pack", photos)
    text = run_text("info", archive_of(photos) / "a.jpg.mdcw").out
    assert "300 x 200" in text and "JPEG coefficients" in text and "None" not in text


@pytest.mark.parametrize("options", [{}, {"optimize": True}, {"progressive": True}])
@pytest.mark.parametrize("harm", ["cut", "changed"])
def test_a_damaged_container_gives_a_blurred_jpeg_of_the_same_length(tmp_path, options, harm):
    file, path = saved(photo(400, 500, colour=True), **options), tmp_path / "a.jpg.mdcw"
    with mock.patch.object(mosaic, "LAYERED_BYTES", (0, 0)):
        path.write_bytes(data := packed(file))
    path.write_bytes(data[:-100]) if harm == "cut" else change_byte(path)
    run("unpack", path, "-o", tmp_path / "back", status=1)
    (line,) = run("unpack", path, "-o", tmp_path / "back", "--partial").files.values()
    assert (line["status"], line["same_bytes"]) == ("partial", False) and "lost detail" in line["message"]
    back = (tmp_path / "back/a.jpg").read_bytes()
    assert len(back) == len(file) and 21 < psnr(by_libjpeg(file), by_libjpeg(back)) < 45


def test_every_changed_byte_and_every_cut_is_detected():
    data = packed(saved(photo(24, 24)))
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :]):
            with pytest.raises(mdcw.MdcwError):
                unpacked(damaged)


def test_real_files_come_back_and_few_are_stored(corpus, tmp_path):
    files = run("pack", corpus / "jpeg", "-o", tmp_path / "archive", status=1).files.values()
    assert sum(line["status"] == "stored" for line in files if not line["path"].endswith(".tsv")) <= 3
    run("unpack", tmp_path / "archive", "-o", tmp_path / "back")
    assert contents(tmp_path / "back") == contents(corpus / "jpeg")
    slide = mdcw.decode((tmp_path / "archive/inside/cmu-1-small-region.svs.mdcw").read_bytes())
    assert psnr(np.asarray(tifffile.imread(corpus / "jpeg/inside/cmu-1-small-region.svs")), slide) > 45
