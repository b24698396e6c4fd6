import errno
import os
import shutil

import pytest

import mdcw_archive as mdcw
from tests.protecting import PARITY, data_of, make_noise, needs_par2, volume_of, zero
from tests.running import change_byte, contents, make_texts, run, sha256sum_accepts, swap

pytestmark = pytest.mark.usefixtures("in_process")


def zero_sectors(archive):
    for name, offset in (("00.bin", 0), ("07.bin", 8192), ("sub/a.bin", 19456), ("1.tif", 2048)):
        zero(archive / f"{name}.mdcw", offset)


def lose_a_container_and_the_manifest(archive):
    (archive / "05.bin.mdcw").unlink()
    (archive / "SHA256SUMS").unlink()


def damage_the_parity(archive):
    zero(volume_of(archive), 512)
    zero(volume_of(archive, "manifest"), 512)


def damage_the_parity_and_a_container(archive):
    zero(volume_of(archive), 512)
    next((archive / PARITY).glob("set-*[0-9a-f][0-9a-f][0-9a-f].par2")).unlink()
    zero(archive / "07.bin.mdcw", 8192)


def drop_the_last_lines(archive):
    lines = (archive / "SHA256SUMS").read_bytes().splitlines(keepends=True)
    (archive / "SHA256SUMS").write_bytes(b"".join(lines[:-2]))
    (archive / "sub/b.bin.mdcw").unlink()


DAMAGE = {
    "zeroed sectors": zero_sectors,
    "a container and the manifest lost": lose_a_container_and_the_manifest,
    "parity": damage_the_parity,
    "parity and a container": damage_the_parity_and_a_container,
    "a volume lost": lambda archive: volume_of(archive).unlink(),
    "cut short": lambda archive: os.truncate(archive / "02.bin.mdcw", 5000),
    "swapped": lambda archive: swap(archive / "02.bin.mdcw", archive / "03.bin.mdcw"),
    "a sector of the manifest": lambda archive: zero(archive / "SHA256SUMS", 512),
    "a digit of the manifest": lambda archive: change_byte(archive / "SHA256SUMS", 5),
    "a name in the manifest": lambda archive: change_byte(archive / "SHA256SUMS", 67),
    "an empty manifest": lambda archive: os.truncate(archive / "SHA256SUMS", 0),
    "the manifest's end": drop_the_last_lines,
}


@needs_par2
@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_damage_is_found_and_mended_to_the_same_bytes(protected, damage):
    before = contents(protected)
    damage(protected)
    damaged = contents(protected)
    run("verify", protected, "--quick", status=1)
    assert "would repair" in run("repair", protected, "--dry-run").summary["statuses"]
    assert contents(protected) == damaged
    assert "repaired" in run("repair", protected).summary["statuses"]
    assert contents(protected) == before


@needs_par2
def test_damage_after_a_cut_is_mended_to_the_cut(protected):
    run("truncate", protected, "--in-place", "--bpp", 1)
    before = contents(protected)
    zero(protected / "0.tif.mdcw", 1024, 256)
    (protected / "1.tif.mdcw").unlink()
    run("repair", protected)
    assert contents(protected) == before


@needs_par2
def test_too_much_damage_fails_and_no_file_is_worse(protected):
    for name in ("01.bin.mdcw", "02.bin.mdcw"):
        zero(protected / name, 1024, 18_000)
    (protected / "03.bin.mdcw").unlink()
    before = contents(protected)
    failed = {os.path.basename(each.path): each for each in mdcw.repair(protected) if not each.ok}
    assert set(failed) == {"01.bin.mdcw", "02.bin.mdcw", "03.bin.mdcw"}
    assert all("more damage than the parity covers" in each.message for each in failed.values())
    assert contents(protected).items() >= before.items()
    assert data_of(protected).items() <= before.items()


@needs_par2
def test_the_parity_and_a_copy_together_mend_what_neither_can(protected, tmp_path):
    before = contents(protected)
    copy = shutil.copytree(protected, tmp_path / "copy")
    for name in ("01.bin.mdcw", "02.bin.mdcw"):
        (protected / name).unlink()
        zero(copy / name, 4096)
    run("repair", protected, status=1)
    run("repair", protected, "--from", copy)
    assert contents(protected) == before


@needs_par2
def test_a_sector_that_the_disk_cannot_read_is_mended(protected, monkeypatch):
    path, pread = protected / "01.bin.mdcw", os.pread
    before, bad = contents(protected), path.stat()
    zero(path, 4096)

    def failing(descriptor, length, offset):
        if os.path.samestat(os.fstat(descriptor), bad) and offset <= 4096 < offset + length:
            raise OSError(errno.EIO, "Input/output error")
        return pread(descriptor, length, offset)

    with path.open("rb"):  # so that no new file gets its number
        monkeypatch.setattr(os, "pread", failing)
        run("repair", protected)
    assert contents(protected) == before


@needs_par2
def test_old_parity_neither_undoes_a_change_nor_brings_back_what_was_removed(protected, tmp_path):
    old = shutil.copytree(protected / PARITY, tmp_path / "old")
    run("pack", make_noise(protected.with_name("data"), ["01.bin"], seed=1), "--update")
    run("remove", protected, "02.bin")
    before = data_of(protected)
    shutil.rmtree(protected / PARITY)
    old.rename(protected / PARITY)
    run("repair", protected)
    assert data_of(protected) == before


@pytest.mark.parametrize(
    ("ours", "theirs"), [(1024, 4096), (1024, 1100), (10, 4096), (4096, 10), (20, 60)], ids=str
)
def test_two_damaged_copies_give_a_sound_one(archive, tmp_path, ours, theirs):
    before = contents(archive)
    copy = shutil.copytree(archive, tmp_path / "copy")
    zero(archive / "0.tif.mdcw", ours, 16)
    zero(copy / "0.tif.mdcw", theirs, 16)
    shutil.rmtree(archive / "sub")
    (archive / "SHA256SUMS").unlink()
    copied = contents(copy)
    run("repair", archive, "--from", copy)
    assert contents(archive) == before
    assert contents(copy) == copied


def test_copies_that_are_damaged_in_one_place_are_left_as_they_are(archive, tmp_path):
    zero(archive / "0.tif.mdcw", 1024)
    copy, before = shutil.copytree(archive, tmp_path / "copy"), contents(archive)
    assert "in the same place" in run("repair", archive, "--from", copy, status=1).err
    assert contents(archive) == before


@pytest.mark.parametrize("manifest", [True, False])
def test_a_cut_copy_never_takes_the_place_of_a_whole_container(archive, tmp_path, manifest):
    run("truncate", archive, "--bpp", 1, "-o", tmp_path / "cut")
    change_byte(archive / "0.tif.mdcw")
    before = (archive / "0.tif.mdcw").read_bytes()
    if not manifest:
        (archive / "SHA256SUMS").unlink()
    run("repair", archive, "--from", tmp_path / "cut", status=1)
    assert (archive / "0.tif.mdcw").read_bytes() == before


def test_a_sound_container_in_the_place_of_another_is_not_lost(archive, tmp_path):
    copy = shutil.copytree(archive, tmp_path / "copy")
    run("pack", make_texts(tmp_path / "other", "only"))
    stranger = (tmp_path / "other-mdcw/only.mdcw").read_bytes()
    (archive / "0.tif.mdcw").write_bytes(stranger)
    assert run("repair", archive, "--from", copy, status=1).summary["statuses"]["extra"] == 1
    assert sha256sum_accepts(archive)
    assert [path.read_bytes() for path in archive.glob("displaced-*")] == [stranger]


def test_a_lost_manifest_is_written_anew_from_sound_containers(archive):
    lines = (archive / "SHA256SUMS").read_text().splitlines()
    (archive / "SHA256SUMS").unlink()
    change_byte(archive / "0.tif.mdcw")
    ran = run("repair", archive, status=1)
    assert (ran.statuses["0.tif.mdcw"], ran.statuses["SHA256SUMS"]) == ("damaged", "repaired")
    assert (archive / "SHA256SUMS").read_text().splitlines() == [
        line for line in lines if "0.tif" not in line
    ]


def test_sound_extra_containers_are_entered_only_when_asked(archive, tmp_path):
    run("pack", make_texts(tmp_path / "other", "good", "bad"))
    change_byte(tmp_path / "other-mdcw/bad.mdcw", -1)
    shutil.copytree(
        tmp_path / "other-mdcw", archive / "sub", dirs_exist_ok=True, ignore=lambda *_: ["SHA256SUMS"]
    )
    assert run("repair", archive, status=1).statuses["good.mdcw"] == "extra"
    statuses = run("repair", archive, "--adopt", status=1).statuses
    assert (statuses["good.mdcw"], statuses["bad.mdcw"]) == ("adopted", "damaged")
    (archive / "sub/bad.mdcw").unlink()
    run("verify", archive, "--strict")


def test_nothing_is_written_through_a_link_or_outside_the_archive(archive, tmp_path):
    copy = shutil.copytree(archive, tmp_path / "deep/copy")
    shutil.copy(archive / "0.tif.mdcw", tmp_path / "deep/up.mdcw")
    first = (archive / "SHA256SUMS").read_text().splitlines()[0]
    with (archive / "SHA256SUMS").open("a") as manifest:
        manifest.write(first.replace("0.tif", "../up") + "\n")
    shutil.rmtree(archive / "sub")
    (tmp_path / "outside").mkdir()
    (archive / "sub").symlink_to(tmp_path / "outside")
    before = contents(tmp_path)
    run("repair", archive, "--from", copy, status=1)
    assert contents(tmp_path) == before


def test_a_part_of_an_archive_or_a_wrong_copy_is_refused(archive, tmp_path):
    assert "give that folder" in run("repair", archive / "sub", status=2).err
    assert "the archive itself" in run("repair", archive, "--from", archive, status=2).err
    assert "no such folder" in run("repair", archive, "--from", tmp_path / "none", status=1).err
    assert "holds no containers" in run("repair", make_texts(tmp_path / "texts", "a"), status=1).err


@needs_par2
def test_a_copy_that_lacks_the_files_is_named(protected):
    for container in protected.glob("*.mdcw"):
        container.unlink()
    files = run("repair", protected, "--from", protected.parent, status=1).files
    assert f"the copy has no {protected.parent / '0.tif.mdcw'}" in files["0.tif.mdcw"]["message"]
