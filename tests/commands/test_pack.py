import os

import numpy as np
import pytest
from PIL import Image

import mdcw_archive as mdcw
from mdcw_archive import sources
from mdcw_archive.archive.locks import locked
from mdcw_archive.commands.pack.job import PackJob, PackOptions
from mdcw_archive.container.header import Settings
from mdcw_archive.workers.jobs import JobContext, attempt
from tests.running import (
    change_byte,
    contents,
    leftovers,
    make_texts,
    names_in,
    pixels_of,
    run,
    sha256sum_accepts,
)


def test_a_folder_is_mirrored_beside_itself_and_left_untouched(scans, tmp_path):
    before = contents(scans)
    run("pack", f"{scans}/")
    names = {"0.tif.mdcw", "1.tif.mdcw", "2.tif.mdcw", "sub", "sub/notes.txt.mdcw", "SHA256SUMS"}
    assert names_in(tmp_path / "scans-mdcw") == names
    assert sha256sum_accepts(tmp_path / "scans-mdcw")
    assert contents(scans) == before


def test_several_folders_get_a_subfolder_each_and_files_go_straight_in(tmp_path):
    make_texts(tmp_path, "A/x", "B/x", "y")
    run("pack", tmp_path / "A", tmp_path / "B", tmp_path / "y", "-o", tmp_path / "out")
    assert names_in(tmp_path / "out") == {"A", "B", "A/x.mdcw", "B/x.mdcw", "y.mdcw", "SHA256SUMS"}


def test_files_with_one_name_are_refused_before_any_write(tmp_path):
    make_texts(tmp_path, "A/x.png", "B/x.png")
    ran = run("pack", tmp_path / "A/x.png", tmp_path / "B/x.png", "-o", tmp_path / "out", status=2)
    assert "would both be written" in ran.err
    assert not (tmp_path / "out").exists()


def test_a_bad_image_and_a_missing_path_fail_alone(scans, tmp_path):
    (scans / "bad.tif").write_bytes((scans / "0.tif").read_bytes()[:999])
    ran = run("pack", scans, tmp_path / "absent", status=1)
    assert [line.split(": ")[0] for line in ran.err.splitlines()] == [
        f"{tmp_path}/absent",
        f"{scans}/bad.tif",
    ]
    assert ran.summary["statuses"] == {"packed": 3, "stored": 2, "failed": 1}
    assert "--force" in run("pack", scans).err
    run("unpack", tmp_path / "scans-mdcw")
    assert (tmp_path / "scans-restored/bad.tif").read_bytes() == (scans / "bad.tif").read_bytes()


def test_a_second_run_keeps_what_is_there_and_adds_what_is_new(scans, archive):
    inode = (archive / "0.tif.mdcw").stat().st_ino
    make_texts(scans, "new.txt")
    make_texts(archive, "sub/.mdcw-0123456789abcdef.tmp", ".mdcw-lock")
    assert run("pack", scans).summary["statuses"] == {"unchanged": 4, "stored": 1}
    assert (archive / "0.tif.mdcw").stat().st_ino == inode
    assert not leftovers(archive)
    assert "new.txt.mdcw" in (archive / "SHA256SUMS").read_text()


@pytest.mark.parametrize("difference", ["source", "damage", "settings", "cut"])
def test_a_container_that_differs_is_replaced_only_by_force(scans, archive, difference):
    flags = ["--bpp", 1] if difference == "settings" else []
    if difference == "cut":
        run("truncate", archive, "--bpp", 1, "--in-place")
    elif not flags:
        change_byte(scans / "0.tif" if difference == "source" else archive / "0.tif.mdcw")
    before = contents(archive)
    ran = run("pack", scans, *flags, status=1)
    assert ran.statuses["0.tif"] == "differs"
    assert "--force" in ran.err
    assert contents(archive) == before
    assert run("pack", scans, *flags, "--force").statuses["0.tif"] == "packed"
    assert sha256sum_accepts(archive)
    assert not leftovers(archive)


@pytest.mark.parametrize("kind", ["pipe", "link"])
def test_a_pipe_or_link_is_not_taken_for_a_container(scans, archive, tmp_path, kind):
    target = archive / "0.tif.mdcw"
    moved = target.rename(tmp_path / "moved")
    os.mkfifo(target) if kind == "pipe" else target.symlink_to(moved)
    assert run("pack", scans, status=1).statuses["0.tif"] == "differs"


def test_a_dry_run_writes_nothing(scans, archive, tmp_path):
    change_byte(scans / "0.tif")
    before = contents(tmp_path)
    ran = run("pack", scans, "--dry-run", "-o", tmp_path / "new")
    assert ran.summary["statuses"] == {"would pack": 3, "would store": 1}
    assert run("pack", scans, "--dry-run", "--force").summary["statuses"] == {"would pack": 1, "unchanged": 3}
    assert contents(tmp_path) == before


def test_a_second_writer_is_refused(scans, archive):
    with locked(str(archive)):
        before = contents(archive)
        for arguments in (
            ("pack", scans),
            ("pack", scans / "sub", "-o", archive / "sub"),
            ("truncate", archive / "0.tif.mdcw", "--bpp", 1, "--in-place"),
        ):
            assert "another mdcw-archive" in run(*arguments, status=1).err
        assert contents(archive) == before


@pytest.mark.parametrize("kept", [300, 0], ids=["cut short", "emptied"])
def test_force_does_not_replace_a_picture_with_a_source_gone_bad(scans, archive, kept):
    before = contents(archive)
    os.truncate(scans / "0.tif", kept)
    assert "holds a sound picture" in run("pack", scans, "--force", status=1).err
    assert contents(archive) == before


def test_exclusions_match_names_paths_and_folders(tmp_path):
    source = make_texts(tmp_path / "s", "a.tmp", "d/b.tmp", "d/c", "d/e", "cache/f", "e")
    flags = ["--exclude", "*.tmp", "--exclude", "cache/", "--exclude", "./d/e"]
    run("pack", source, *flags)
    assert names_in(tmp_path / "s-mdcw") == {"d", "d/c.mdcw", "e.mdcw", "SHA256SUMS"}
    run("verify", tmp_path / "s-mdcw", "--source", source, *flags)


def test_links_are_not_followed_and_pipes_are_left_out(tmp_path):
    source = make_texts(tmp_path / "s", "a")
    (source / "loop").symlink_to(source)
    (source / "out").symlink_to(make_texts(tmp_path, "secret") / "secret")
    os.mkfifo(source / "pipe")
    ran = run("pack", source, "-q")
    assert ran.statuses == {"a": "stored", "loop": "stored", "out": "stored", "pipe": "left out"}
    assert ran.err == f"{source}/pipe: left out (a pipe, socket or device)\n"
    assert ran.files["out"]["source_bytes"] == len(os.readlink(source / "out"))
    assert names_in(tmp_path / "s-mdcw") == {"a.mdcw", "loop.mdcw", "out.mdcw", "SHA256SUMS"}


def test_a_file_named_through_a_linked_folder_is_packed_beside_itself(tmp_path):
    make_texts(tmp_path, "real/a", "s/b")
    (tmp_path / "link").symlink_to("real")
    run("pack", tmp_path / "link/a", tmp_path / "s")
    assert set(contents(tmp_path / "real")) == {"a", "a.mdcw"}


def test_an_output_inside_the_source_is_not_packed_again(tmp_path):
    source = make_texts(tmp_path / "s", "a")
    run("pack", source, "-o", source / "out")
    assert run("pack", source, "-o", source / "out").statuses == {"a": "unchanged"}
    assert run("verify", source / "out", "--source", source).statuses == {"a.mdcw": "sound"}
    run("pack", source, "-o", source, status=2)


@pytest.mark.parametrize("name", ["0.tif", "sub/notes.txt"])
def test_a_source_that_changes_while_it_is_read_is_an_error(scans, tmp_path, monkeypatch, name):
    open_image = sources.open_image

    def open_and_append(*arguments):
        with (scans / name).open("ab") as file:
            file.write(b"more")
        return open_image(*arguments)

    monkeypatch.setattr(sources, "open_image", open_and_append)
    job = PackJob(str(scans / name), str(tmp_path / "a.mdcw"), 0, None, PackOptions(settings=Settings()))
    assert "changed while it was read" in attempt(job, JobContext()).result.message
    assert os.listdir(tmp_path) == ["scans"]


def test_max_pixels_holds_for_sources_and_containers(scans, archive, tmp_path):
    limit = 96 * 128
    ran = run("pack", scans / "0.tif", "-o", tmp_path / "o", "--max-pixels", limit - 1, status=1)
    assert ran.files["0.tif"]["stored_reason"] == "over a limit"
    for command in (["unpack"], ["verify"], ["truncate", "--in-place", "--bpp", 1]):
        assert "--max-pixels" in run(*command, archive, "--max-pixels", limit - 1, status=1).err
    run("verify", archive, "--max-pixels", limit)


def test_the_bytes_do_not_depend_on_the_number_of_jobs(scans, tmp_path):
    Image.fromarray(np.tile(pixels_of(scans / "0.tif"), (16, 12))).save(scans / "large.tif")
    for jobs in (1, 3):
        run("pack", scans, "--bpp", 0.25, "-j", jobs, "-o", tmp_path / str(jobs))
    run("pack", scans / "large.tif", "--bpp", 0.25, "-j", 3, "-o", tmp_path / "threads")
    assert contents(tmp_path / "1") == contents(tmp_path / "3")
    assert contents(tmp_path / "1")["large.tif.mdcw"] == contents(tmp_path / "threads")["large.tif.mdcw"]


def test_without_the_verify_pass_the_quality_is_an_estimate(scans):
    assert run("pack", scans, "--bpp", 1, "--no-verify").summary["psnr_kinds"] == {"estimated": 3}


def test_an_empty_folder_makes_an_archive_that_verifies(tmp_path):
    (tmp_path / "s").mkdir()
    run("pack", tmp_path / "s")
    run("verify", tmp_path / "s-mdcw")


def test_packing_into_a_part_of_an_archive_extends_its_manifest(scans, archive):
    mdcw.pack(make_texts(scans / "sub", "new"), archive / "sub")
    assert "  sub/new.mdcw\n" in (archive / "SHA256SUMS").read_text()
    assert not (archive / "sub/SHA256SUMS").exists()
