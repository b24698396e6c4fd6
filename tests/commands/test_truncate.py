import pytest

from mdcw_archive.commands import truncate
from tests.running import contents, run, sha256sum_accepts, size_of


def test_a_copy_and_a_cut_in_place_are_the_same_sound_archive(archive, tmp_path):
    before = contents(archive)
    run("truncate", archive, "--bpp", 1, "-o", tmp_path / "copy")
    assert contents(archive) == before
    run("truncate", archive, "--bpp", 1, "--in-place")
    assert contents(archive) == contents(tmp_path / "copy")
    assert contents(archive)["sub/notes.txt.mdcw"] == before["sub/notes.txt.mdcw"]
    assert 1500 < (archive / "0.tif.mdcw").stat().st_size <= 96 * 128 // 8
    assert sha256sum_accepts(archive)
    assert run("truncate", archive, "--bpp", 1, "--in-place").summary["statuses"] == {"unchanged": 4}


def test_large_files_are_cut_by_workers_to_the_same_bytes(archive, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("truncate", archive.name, "--bpp", 1, "-o", "threads")
    monkeypatch.setattr(truncate, "MOST_ON_THREADS", 0)
    run("truncate", archive.name, "--bpp", 1, "--in-place")
    assert contents(archive) == contents(tmp_path / "threads")


def test_a_quality_is_met_by_each_file(scans, archive):
    assert run("truncate", archive, "--psnr", 36, "--in-place").summary["psnr_kinds"] == {"estimated": 3}
    measured = run("verify", archive, "--source", scans).files
    assert [measured[f"{index}.tif.mdcw"]["psnr"] for index in range(3)] == pytest.approx([36] * 3, abs=0.5)


@pytest.mark.parametrize("in_place", [True, False])
def test_a_total_size_includes_the_manifest(archive, tmp_path, in_place):
    result = archive if in_place else tmp_path / "copy"
    run("truncate", archive, "--total-size", "9KB", *(["--in-place"] if in_place else ["-o", result]))
    assert 8910 <= size_of(result) <= 9000
    run("verify", result)


@pytest.mark.parametrize("place", [["--in-place"], ["-o", "copy"]], ids=str)
def test_a_dry_run_or_a_size_out_of_reach_changes_nothing(archive, tmp_path, monkeypatch, place):
    monkeypatch.chdir(tmp_path)
    before = contents(tmp_path)
    error = run("truncate", archive, "--total-size", "1KB", *place, status=1).err
    least = error.split("the least is ")[1].split()[0].replace(",", "")
    foreseen = run("truncate", archive, "--total-size", least, "--dry-run", *place)
    assert foreseen.summary["statuses"] == {"would cut": 3, "unchanged": 1}
    assert contents(tmp_path) == before
    assert (
        run("truncate", archive, "--total-size", least, *place).summary["bytes"] == foreseen.summary["bytes"]
    )


def test_an_archive_that_fits_is_not_cut(archive):
    before = contents(archive)
    run("truncate", archive, "--total-size", size_of(archive), "--in-place")
    assert contents(archive) == before


def test_an_output_is_never_the_archive_itself(archive):
    before = contents(archive)
    for output in ("", archive):
        run("truncate", archive, "--bpp", 1, "-o", output, status=2)
    assert contents(archive) == before


def test_a_copy_that_differs_is_left_alone(archive, tmp_path):
    run("truncate", archive, "--bpp", 2, "-o", tmp_path / "copy")
    before = contents(tmp_path / "copy")
    ran = run("truncate", archive, "--bpp", 1, "-o", tmp_path / "copy", status=1)
    assert ran.statuses["0.tif.mdcw"] == "differs"
    assert contents(tmp_path / "copy") == before


def test_a_file_named_twice_counts_once(archive):
    run("truncate", archive, archive / "0.tif.mdcw", "--total-size", "9KB", "--in-place")
    assert 8910 <= size_of(archive) <= 9000


def test_a_cut_through_a_link_updates_the_manifest_of_the_real_file(archive, tmp_path):
    (tmp_path / "link").symlink_to(archive / "0.tif.mdcw")
    run("truncate", tmp_path / "link", "--bpp", 1, "--in-place")
    assert (archive / "0.tif.mdcw").stat().st_size <= 1536
    assert sha256sum_accepts(archive)
