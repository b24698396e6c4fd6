"""An archive knows what it holds, whatever has become of its manifest, its records and its parity."""

import os
import shutil
import subprocess

import pytest

import mdcw_archive as mdcw
from mdcw_archive.archive.locks import locked
from mdcw_archive.commands.verify import file as verify_file
from tests.protecting import PARITY, data_of, make_noise, needs_par2, zero
from tests.running import change_byte, contents, make_texts, run, run_text, sha256sum_accepts

pytestmark = [needs_par2, pytest.mark.usefixtures("in_process")]
MANIFEST, FOLDERS, RECORD = "SHA256SUMS", ".mdcw-folders", ".mdcw-protected"


@pytest.fixture
def source(tmp_path):
    return make_noise(tmp_path / "s", ["a", "b", "c", "sub/d"], 2000)


@pytest.fixture
def kept(source):
    """A small archive with parity."""
    run("pack", source)
    run("protect", archive := source.with_name("s-mdcw"))
    return archive


def nest(archive, *, protect=False):
    """Put an archive into another, as release 2 did when it packed into a new subfolder."""
    run("pack", more := make_texts(archive.with_name("more"), "x", "deep/y"))
    if protect:
        run("protect", f"{more}-mdcw")
    return shutil.move(f"{more}-mdcw", archive / "more")


def test_a_folder_packed_into_an_archive_joins_its_manifest_and_parity(kept, tmp_path):
    run("pack", make_texts(tmp_path / "more", "x", "y"), "-o", kept / "more")
    before = contents(kept)
    shutil.rmtree(kept / "more")
    statuses = run("verify", kept, "--strict", status=1).statuses
    assert (statuses["x.mdcw"], statuses["y.mdcw"]) == ("missing", "missing")
    run("repair", kept)
    assert contents(kept) == before


@pytest.mark.parametrize(
    "text", ["", f"{'0' * 64}  old.mdcw.tar\n", f"{'0' * 64}  x/a.mdcw\n{'0' * 64}  x/SHA256SUMS\n"]
)
def test_other_checksums_above_an_archive_mark_no_archive(source, tmp_path, text):
    (tmp_path / MANIFEST).write_text(text)
    run("pack", source)
    assert sha256sum_accepts(tmp_path / "s-mdcw")
    assert (tmp_path / MANIFEST).read_text() == text
    assert run("verify", tmp_path / "s-mdcw", "--strict").err == ""


@pytest.mark.parametrize("command", ["protect", "pack"])
@pytest.mark.parametrize("protect", [False, True])
def test_nested_archives_are_made_one(source, kept, tmp_path, command, protect):
    inner = nest(kept, protect=protect)
    ran = run("verify", kept, "--strict", status=int(not protect))
    assert "nested archive" in ran.err and ("unprotected" in ran.summary["statuses"]) != protect
    run(command, source if command == "pack" else kept)
    assert sorted(os.listdir(inner)) == ["deep", "x.mdcw"]
    assert run("verify", kept, "--strict").err == ""
    shutil.rmtree(inner)
    run("repair", kept)
    run("unpack", kept)
    restored = tmp_path / "s-restored/more"
    assert contents(restored) == contents(tmp_path / "more")
    assert (restored / "deep").stat().st_mtime_ns == (tmp_path / "more/deep").stat().st_mtime_ns


def test_a_nested_archive_that_is_damaged_keeps_its_parity(source, kept):
    inner = nest(kept, protect=True)
    (inner / "x.mdcw").unlink()
    assert "stays a separate archive" in run("pack", source, "-q").err
    run("repair", kept)
    run("pack", source)
    assert "  more/x.mdcw\n" in (kept / MANIFEST).read_text()


def test_an_archive_within_a_source_is_not_merged(tmp_path):
    run("pack", make_texts(tmp_path / "top/s/old", "x"))
    before = contents(tmp_path / "top/s")
    run("pack", tmp_path / "top/s", "-o", tmp_path / "top/new")
    run("pack", tmp_path / "top/s/old/x", tmp_path / "top/s", "-o", tmp_path / "top")
    assert contents(tmp_path / "top/s").items() >= before.items()


def test_lost_parity_fails_a_strict_check_and_is_renewed(kept):
    run("protect", kept, "--parity", 12)
    before = contents(kept)
    shutil.rmtree(kept / PARITY)
    assert "lost" in run("verify", kept, "-q").err
    run("verify", kept, "--strict", status=1)
    run("verify", kept / "sub", "--strict", status=1)
    run("repair", kept)
    assert contents(kept) == before


def test_protection_ends_only_on_request_and_never_while_a_file_needs_it(source, kept):
    (kept / "a.mdcw").unlink()
    assert "a.mdcw" in run("protect", kept, "--off", status=1).err
    run("repair", kept)
    run("protect", kept, "--off", "--parity", 5, status=2)
    assert mdcw.protect(kept, off=True) == []
    run("pack", source)
    assert not {PARITY, RECORD} & set(os.listdir(kept))
    assert run("verify", kept, "--strict").summary["parity"] is None


@pytest.mark.parametrize("also_lost", [None, "manifest-*"])
def test_an_emptied_manifest_forgets_nothing(source, kept, also_lost):
    container = (kept / "a.mdcw").read_bytes()
    (kept / MANIFEST).write_bytes(b"")
    for path in (kept / "a.mdcw", source / "a", *((kept / PARITY).glob(also_lost) if also_lost else ())):
        path.unlink()
    assert "a.mdcw: missing" in run("pack", source, "-q").err
    run("repair", kept)
    assert (kept / "a.mdcw").read_bytes() == container
    run("verify", kept, "--strict")


@pytest.mark.parametrize(
    "rolled_back", [[MANIFEST], [MANIFEST, FOLDERS, RECORD]], ids=["alone", "with the records"]
)
@pytest.mark.parametrize("name", ["new", "a"])
def test_an_older_manifest_forgets_nothing(source, kept, rolled_back, name):
    old = {each: (kept / each).read_bytes() for each in rolled_back}
    run("pack", make_noise(source, [name], 2000, seed=1), "--update")
    before = contents(kept)
    for each, data in old.items():
        (kept / each).write_bytes(data)
    (kept / f"{name}.mdcw").unlink()
    assert run("verify", kept, status=1).statuses[f"{name}.mdcw"] == "missing"
    run("repair", kept)
    assert contents(kept) == before


def test_an_older_manifest_brings_back_no_removed_file(kept):
    old = (kept / MANIFEST).read_bytes()
    run("remove", kept, "a")
    before = contents(kept)
    (kept / MANIFEST).write_bytes(old)
    run("repair", kept)
    assert contents(kept) == before


def test_a_file_that_only_the_copy_has_is_named_and_taken_on_request(archive, tmp_path):
    copy = shutil.copytree(archive, tmp_path / "copy")
    (archive / MANIFEST).unlink()
    (archive / "0.tif.mdcw").unlink()
    assert "would go unnoticed" in run("repair", archive, "-q").err
    assert "0.tif.mdcw: only the copy has it" in run("repair", archive, "--from", copy).err
    assert not (archive / "0.tif.mdcw").exists()
    assert run("repair", archive, "--from", copy, "--adopt").statuses["0.tif.mdcw"] == "adopted"
    assert contents(archive) == contents(copy)


def test_pack_warns_of_a_file_that_is_gone_with_its_source(scans, archive):
    (archive / "0.tif.mdcw").unlink()
    (scans / "0.tif").unlink()
    ran = run_text("pack", scans, "-j", 1)
    assert ran.status == 0 and "0.tif.mdcw: missing" in ran.err and "all well" not in ran.out


@pytest.mark.parametrize("flag", ["--update", "--force"])
@pytest.mark.parametrize("lost", [False, True], ids=["damaged", "lost"])
def test_what_the_parity_can_mend_is_not_replaced(source, kept, flag, lost):
    before = data_of(kept)
    (kept / "a.mdcw").unlink() if lost else zero(kept / "a.mdcw", 0)
    (source / "a").write_bytes(b"")
    message = run("pack", source, flag, status=1).files["a"]["message"]
    assert "`repair`" in message and "--force" not in message
    run("repair", kept)
    assert data_of(kept) == before


def test_each_command_that_meets_damage_advises_repair(kept):
    change_byte(kept / "a.mdcw")
    for command in (["unpack"], ["verify"], ["protect"], ["truncate", "--in-place", "--bpp", 1]):
        assert "`repair`" in run(*command, kept, status=1).files["a.mdcw"]["message"]


def test_a_lost_container_is_made_again_from_an_unchanged_source(source, kept):
    before = contents(kept)
    (kept / "a.mdcw").unlink()
    assert run("pack", source).summary["same_bytes"]
    assert contents(kept) == before


def test_what_the_parity_cannot_mend_is_replaced_by_force(protected):
    for name in ("01.bin.mdcw", "02.bin.mdcw", "03.bin.mdcw"):
        zero(protected / name, 0, 19_000)
    run("pack", protected.with_name("data"), "--force")
    run("verify", protected, "--strict", "--quick")


@pytest.mark.parametrize("command", ["pack", "remove"])
def test_the_records_are_not_rewritten_while_their_set_is_damaged(source, kept, command):
    (source / "empty").mkdir()
    run("pack", source)
    before = contents(kept)
    change_byte(kept / "a.mdcw")
    arguments = [make_texts(source, "new/x")] if command == "pack" else [kept, "empty"]
    assert "needed to mend a.mdcw" in run(command, *arguments, status=None).err
    assert all(contents(kept)[name] == before[name] for name in (FOLDERS, RECORD))
    run("repair", kept)
    assert contents(kept)["a.mdcw"] == before["a.mdcw"]


def test_a_copy_without_hidden_files_is_put_right(source, kept, tmp_path):
    subprocess.run(f"mkdir B && cp -r {kept.name}/* B", shell=True, check=True, cwd=tmp_path)
    run("verify", copy := tmp_path / "B", status=1)
    assert "modes and times of folders are lost" in run("repair", copy, "-q").err
    assert run("verify", copy, "--strict", "--source", source).summary["parity"] == 5
    run("unpack", copy)
    assert contents(tmp_path / "B-restored") == contents(source)


def test_verify_says_that_an_archive_is_being_written(archive, monkeypatch):
    with locked(str(archive)):
        assert "is being written" in run("verify", archive, "-q").err
    check = verify_file.verify_file

    def after_a_cut(job, context):
        mdcw.truncate_archive(archive, in_place=True, bpp=1, jobs=1)
        return check(job, context)

    monkeypatch.setattr(verify_file, "verify_file", after_a_cut)
    ran = run("verify", archive, status=1)
    assert "is being written" in ran.err and "swapped" not in ran.err + ran.out


def test_an_archive_without_a_record_is_protected_by_its_parity_and_gains_one(source, kept, tmp_path):
    """Release 2 wrote no record, and does not keep one current."""
    (kept / RECORD).unlink()
    lines = (kept / MANIFEST).read_text().splitlines(keepends=True)
    (kept / MANIFEST).write_text("".join(line for line in lines if RECORD not in line))
    run("pack", make_texts(source, "new"))
    shutil.rmtree(kept / PARITY)
    run("verify", kept, "--strict", status=1)


@pytest.mark.parametrize("name", [FOLDERS, RECORD])
def test_the_records_are_of_a_version_that_release_2_reads(kept, name):
    assert mdcw.inspect((kept / name).read_bytes()).version == 2
