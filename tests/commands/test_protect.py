import os
import shutil
import subprocess

import pytest

import mdcw_archive as mdcw
from mdcw_archive.archive.parity import sets
from tests.protecting import PARITY, data_of, make_noise, needs_par2, sets_of, volume_of, zero
from tests.running import change_byte, contents, make_texts, run, run_text, size_of

pytestmark = [needs_par2, pytest.mark.usefixtures("in_process")]


def assert_current(archive, name="01.bin.mdcw"):
    """The parity is judged by what it is for: it brings back a container and the manifest."""
    run("verify", archive, "--strict", "--quick")
    before = contents(archive)
    (archive / name).unlink()
    (archive / "SHA256SUMS").unlink()
    run("repair", archive)
    assert contents(archive) == before


def test_24_containers_grow_by_at_most_a_tenth_and_par2_alone_brings_one_back(tmp_path):
    run("pack", make_noise(tmp_path / "data", [f"sub/{index}.bin" for index in range(24)], 100_000))
    archive = tmp_path / "data-mdcw"
    size = size_of(archive)
    assert run("protect", archive).summary["parity"] == 5
    before = data_of(archive)
    assert 1.05 * size < size_of(archive) <= 1.1 * size
    (archive / "sub/7.bin.mdcw").unlink()
    subprocess.run(["par2", "r", "-B", archive, volume_of(archive)], check=True, capture_output=True)
    assert data_of(archive) == before


def test_a_second_run_changes_nothing_and_a_percentage_is_kept(protected):
    before = contents(protected)
    assert run("protect", protected).summary["statuses"] == {"unchanged": 27}
    assert contents(protected) == before
    assert run("protect", protected, "--parity", "12.5%").summary["parity"] == 12.5
    assert not sets_of(protected) & {os.path.basename(name) for name in before}
    assert {result.status for result in mdcw.protect(protected)} == {"unchanged"}
    assert run("pack", protected.with_name("data")).summary["parity"] == 12.5
    assert run("verify", protected, "--quick").summary["parity"] == 12.5


@pytest.mark.parametrize("percent", ["0", "101", "nan", "five"])
def test_a_wrong_percentage_is_refused(archive, percent):
    assert "from 1 to 100" in run("protect", archive, "--parity", percent, status=2).err


def test_damaged_and_unlisted_files_get_no_parity(archive):
    change_byte(archive / "0.tif.mdcw")
    shutil.copy(archive / "1.tif.mdcw", archive / "new.mdcw")
    statuses = run("protect", archive, status=1).statuses
    assert [statuses[name] for name in ("0.tif.mdcw", "1.tif.mdcw", "new.mdcw")] == [
        "damaged",
        "protected",
        "extra",
    ]
    described = volume_of(archive).read_bytes()
    assert b"1.tif.mdcw" in described
    assert b"0.tif.mdcw" not in described


def test_the_old_parity_of_a_damaged_file_is_kept(protected):
    before = data_of(protected)
    zero(protected / "03.bin.mdcw", 4096)
    run("protect", protected, "--parity", 10, status=1)
    run("repair", protected)
    assert data_of(protected) == before
    assert all("-10-" in name for name in sets_of(protected))


def test_a_file_that_would_not_come_back_if_lost_is_named(tmp_path):
    run("pack", make_noise(make_texts(tmp_path / "data", "small"), ["large"], 1_000_000))
    files = run("protect", tmp_path / "data-mdcw").files
    assert "not its loss" in files["large.mdcw"]["message"]
    assert files["small.mdcw"]["message"] is None


@pytest.mark.parametrize(
    "name", ["-x", "a*", "b?[c]", "back\\slash", "two\nlines", "e\u0301", "\udcff", " @a:b", "n" * 255]
)
def test_a_file_of_any_name_comes_back(tmp_path, name):
    run("pack", make_texts(tmp_path / "odd", name, "ab"))
    archive = tmp_path / "odd-mdcw"
    (container,) = (path.name for path in archive.glob("*.mdcw") if path.name != "ab.mdcw")
    run("protect", archive)
    assert_current(archive, container)


def test_every_command_that_writes_keeps_the_parity_current(protected):
    source = protected.with_name("data")
    run("pack", make_noise(source, ["new.bin"], seed=1))
    assert_current(protected, "new.bin.mdcw")
    run("pack", make_noise(source, ["01.bin"], seed=2), "--update")
    assert_current(protected)
    run("pack", make_noise(source.parent, ["alone.bin"], seed=3) / "alone.bin", "-o", protected / "sub")
    assert_current(protected, "sub/alone.bin.mdcw")
    run("truncate", protected / "0.tif.mdcw", "--in-place", "--bpp", 1)
    assert_current(protected, "0.tif.mdcw")
    run("remove", protected, "02.bin")
    assert_current(protected)
    assert len(sets_of(protected)) == 4


def test_a_new_file_renews_only_its_set_and_the_manifests(protected, monkeypatch):
    monkeypatch.setattr(sets, "FULL_COUNT", 6)
    shutil.rmtree(protected / PARITY)
    run("protect", protected)
    before = sets_of(protected)
    run("pack", make_noise(protected.with_name("data"), ["new.bin"], seed=1))
    assert len(before) == 10
    for changed in (before - sets_of(protected), sets_of(protected) - before):
        assert sorted(name.split("-")[0] for name in changed) == ["manifest", "manifest", "set", "set"]


def test_what_a_repair_needs_is_not_changed_before_it(protected):
    zero(protected / "03.bin.mdcw", 4096)
    before, source = contents(protected), make_noise(protected.with_name("data"), ["01.bin"], seed=1)
    for arguments in (
        ("remove", protected, "01.bin"),
        ("truncate", protected, "--in-place", "--bpp", 1),
        ("pack", source, "--update"),
    ):
        assert "needed to mend 03.bin.mdcw" in run(*arguments, status=1).err
        assert contents(protected).items() >= before.items()
    run("remove", protected, "03.bin")
    run("pack", source, "--update")
    assert_current(protected)


def test_the_total_size_does_not_count_parity(protected):
    total = size_of(protected) - size_of(protected / PARITY) - 5000
    mdcw.truncate_archive(protected, in_place=True, total_size=total, jobs=1)
    assert total - 500 < size_of(protected) - size_of(protected / PARITY) <= total


def test_without_par2_nothing_is_changed_and_verify_still_works(protected, monkeypatch):
    before = contents(protected)
    monkeypatch.setenv("PATH", "")
    for arguments in (("protect",), ("remove", "01.bin"), ("truncate", "--in-place", "--bpp", 1)):
        assert "apt install par2" in run(arguments[0], protected, *arguments[1:], status=1).err
    assert contents(protected) == before
    run("verify", protected, "--strict", "--quick")
    zero(protected / "03.bin.mdcw", 4096)
    assert "apt install par2" in run("repair", protected, status=1).files["03.bin.mdcw"]["message"]


def test_when_par2_fails_the_old_parity_stays(protected, tmp_path, monkeypatch):
    before = sets_of(protected)
    (tmp_path / "par2").write_text("#!/bin/sh\necho 'no space left' >&2\nexit 6\n")
    (tmp_path / "par2").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "no space left" in run("remove", protected, "01.bin", status=1).err
    assert sets_of(protected) == before


def test_pack_does_not_replace_a_lost_manifest_that_the_parity_holds(protected):
    (protected / "SHA256SUMS").unlink()
    assert "run `repair` first" in run("pack", protected.with_name("data"), status=1).err


def test_verify_tells_stale_and_absent_parity(protected, tmp_path):
    old = shutil.copytree(protected / PARITY, tmp_path / "old")
    run("pack", make_noise(protected.with_name("data"), ["01.bin", "new.bin"], seed=1), "--update")
    shutil.rmtree(protected / PARITY)
    old.rename(protected / PARITY)
    warnings = run("verify", protected, "--quick").err
    assert "and 27 more is stale" in warnings
    assert "new.bin.mdcw is absent" in warnings
    statuses = run("verify", protected, "--quick", "--strict", status=1).summary["statuses"]
    assert statuses == {"sound": 27, "stale parity": 1, "unprotected": 1}
    run("repair", protected)
    assert_current(protected)


def test_a_protected_archive_within_a_source_is_packed_whole(protected):
    outer = protected.parent
    run("pack", outer)
    run("protect", f"{outer}-mdcw")
    run("unpack", f"{outer}-mdcw")
    assert contents(outer.with_name("protected-restored")) == contents(outer)
    assert "pack the folder above it" in run_text("pack", protected).err
