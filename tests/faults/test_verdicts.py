"""No run replaces a good container unasked, or says that all is well when it is not."""

import codecs
import errno
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

from mdcw_archive.archive.attributes import Attributes
from mdcw_archive.archive.records import folders_bytes
from tests.running import (
    COMMAND,
    ENVIRONMENT,
    change_byte,
    contents,
    photo,
    run,
    run_text,
    sha256sum_accepts,
)

ROT = {
    "a.tif": lambda data: data.replace(b"\x00\x01\x04\x00\x01\x00", b"\x00\x01\x63\x00\x01\x00", 1),
    "b.tif": lambda data: data.replace(b"\x11\x01\x04\x00", b"\x11\x01\x63\x00", 1),
    "a.png": lambda data: data.replace(b"IDAT", b"IDaT"),
    "a.jpg": lambda data: b"",
}
"""The types of a TIFF's width and of its strips' offsets, the name of a PNG's data, and all of a JPEG."""


@pytest.mark.parametrize("flag", ["--force", "--update"])
def test_a_source_that_no_longer_reads_replaces_nothing(tmp_path, flag):
    (source := tmp_path / "scans").mkdir()
    for name in ROT:
        Image.fromarray(photo()).save(source / name)
    run("pack", source)
    before = contents(tmp_path / "scans-mdcw")
    for name, rot in ROT.items():
        (source / name).write_bytes(rot((source / name).read_bytes()))
    assert run("pack", source, flag, status=1).summary["failed"] == len(ROT)
    assert contents(tmp_path / "scans-mdcw") == before


def zero_a_sector(path):
    status = path.stat()
    with path.open("r+b") as file:
        file.seek(4096)
        file.write(bytes(512))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize("flags", [(), ("--update",)])
def test_a_source_that_changed_behind_its_time_may_have_rotted(scans, archive, flags):
    before = contents(archive)
    zero_a_sector(scans / "0.tif")
    message = run("pack", scans, *flags, status=1).files["0.tif"]["message"]
    assert "may have rotted" in message and "--force" not in message
    assert contents(archive) == before


def test_force_says_what_it_replaces(scans, archive):
    zero_a_sector(scans / "0.tif")
    for flags, verb in ((("--dry-run",), "would replace"), ((), "replaced")):
        files = run("pack", scans, "--force", "--bpp", 1, *flags).files
        assert "may have rotted" in files["0.tif"]["message"]
        assert f"{verb} a lossless container by a lossy one" in files["1.tif"]["message"]
        assert files["1.tif"]["replaced"] is True
    assert run("pack", scans, "--force", "--bpp", 1).files["1.tif"]["replaced"] is False


@pytest.mark.parametrize("what", ["mode", "time"])
def test_another_mode_or_time_gets_a_notice_and_an_update_records_it(scans, archive, tmp_path, what):
    source = scans / "0.tif"
    source.chmod(0o400) if what == "mode" else os.utime(source, (1e9, 1e9))
    assert f"another {what}" in run("pack", scans).files["0.tif"]["message"]
    assert [each["replaced"] for each in run("pack", scans, "--update").objects[:-1]].count(True) == 1
    run("unpack", archive)
    restored = (tmp_path / "scans-restored/0.tif").stat()
    assert (restored.st_mode, restored.st_mtime_ns) == (source.stat().st_mode, source.stat().st_mtime_ns)


def test_a_lost_manifest_is_a_warning_even_in_a_quiet_run(archive):
    assert run("verify", archive).summary["manifest"] is True
    (archive / "SHA256SUMS").unlink()
    (archive / "0.tif.mdcw").unlink()
    ran = run("verify", archive, "-q")
    assert "has no SHA256SUMS" in ran.err and ran.summary["manifest"] is False
    run("verify", archive, "--strict", status=1)


def test_a_run_that_did_not_finish_is_a_warning_even_in_a_quiet_run(scans, tmp_path):
    line = ["sh", "-c", 'ulimit -f 2; exec "$@"', "sh", *COMMAND, "pack", scans]
    assert subprocess.run(line, env=ENVIRONMENT, capture_output=True).returncode == 1
    assert "the last run did not finish" in run("verify", tmp_path / "scans-mdcw", "--quick", "-q").err
    run("verify", tmp_path / "scans-mdcw", "--strict", status=1)
    run("pack", scans)
    assert run("verify", tmp_path / "scans-mdcw", "--strict", "-q").err == ""


@pytest.mark.parametrize(("place", "status"), [(1000, 1), (200_000, 0)])
def test_salvage_of_a_stored_file_is_always_reported(tmp_path, place, status):
    source = tmp_path / "noise.bin"
    source.write_bytes(np.random.default_rng(0).bytes(360_000))
    run("pack", source)
    change_byte(container := tmp_path / "noise.bin.mdcw", place)
    ran = run("unpack", container, "-o", tmp_path / "out", "--partial", "-q", status=status)
    assert re.search(r"bytes [\d,]+ to [\d,]+ are missing", ran.err)
    original, salvaged = (np.fromfile(path, np.uint8) for path in (source, tmp_path / "out/noise.bin"))
    assert np.mean(original == salvaged) > 0.8


def test_standard_input_and_output_are_refused(scans, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = [*COMMAND, "pack", "/dev/stdin", "-o", "x"]
    done = subprocess.run(line, env=ENVIRONMENT, input=(scans / "0.tif").read_bytes(), capture_output=True)
    assert done.returncode == 1 and b"cannot be packed" in done.stderr
    assert run_text("pack", scans, "-o", "-").status == 2
    assert not (tmp_path / "-").exists()


@pytest.mark.parametrize(("part", "restored"), [("sub", "sub/notes.txt"), ("0.tif.mdcw", "0.tif")])
def test_a_part_of_an_archive_is_unpacked_beside_its_root(scans, archive, tmp_path, part, restored):
    before = contents(archive)
    ran = run_text("unpack", archive / part, "-j", 1)
    assert contents(archive) == before
    assert (tmp_path / "scans-restored" / restored).read_bytes() == (scans / restored).read_bytes()
    assert re.search(rf"Output +{re.escape(str(tmp_path))}/scans-restored", ran.out)


def tagged(text):
    return re.sub(r"(?m)^(\w{64})  (.*)$", r"SHA256 (\2) = \1", text)


SAVED = {
    "BOM": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a BOM": lambda text: text.encode("utf-16-le"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "blank lines and comments": lambda text: f"# ours\n\n{text}\n \n".encode(),
    "trailing blanks": lambda text: text.replace("\n", " \t\n").encode(),
    "tagged": lambda text: tagged(text).encode(),
    "binary marks": lambda text: text.replace("  ", " *").encode(),
    "upper case": lambda text: re.sub(r"\w{64}", lambda match: match[0].upper(), text).encode(),
    "Windows paths": lambda text: text.replace("  ", "  .\\").replace("/", "\\").encode(),
    "DOS end mark": lambda text: text.encode() + b"\x1a",
}


@pytest.mark.parametrize("way", SAVED)
def test_the_manifest_is_read_however_it_was_saved(scans, archive, way):
    manifest = archive / "SHA256SUMS"
    manifest.write_bytes(SAVED[way](manifest.read_text()))
    assert run("verify", archive, "--quick").summary["statuses"] == {"sound": 4}
    (scans / "new").write_text("new")
    run("pack", scans)
    assert sha256sum_accepts(archive) and len(manifest.read_text().splitlines()) >= 5
    (archive / "sub/notes.txt.mdcw").unlink()
    assert run("verify", archive, "--quick", status=1).statuses["notes.txt.mdcw"] == "missing"


def test_debug_shows_the_traceback_of_a_worker(archive):
    change_byte(archive / "0.tif.mdcw")
    assert "Traceback" not in run("unpack", archive, status=1).err
    assert "Traceback" in run("unpack", archive, "--debug", status=1).err


def test_the_originals_cannot_go_with_the_archive_among_them(scans):
    for arguments in (("pack", scans, "-o", scans / "a"), ("verify", scans / "a", "--source", scans)):
        out = run_text(*arguments, "-j", 1).out
        assert "holds the archive" in out
        assert "can go" not in out


def test_unpack_warns_if_the_manifest_was_lost(archive, tmp_path):
    (archive / "SHA256SUMS").unlink()
    assert "would go unnoticed" in run("unpack", archive).err
    (archive / ".mdcw-folders").unlink()
    assert run("unpack", archive, "-o", tmp_path / "loose").err == ""


def test_unpack_says_that_a_preview_replaces_an_original(scans, archive):
    for flags, status in (((), 1), (("--force",), 0)):
        files = run("unpack", archive, "--bpp", 0.5, "-o", scans, *flags, status=status).files
        assert "with a copy that is not the original" in files["0.tif.mdcw"]["message"]
        assert files["notes.txt.mdcw"]["message"] is None


def test_force_replaces_a_file_that_cannot_be_read(scans, archive, in_process, monkeypatch):
    def failing(written, path):
        raise OSError(errno.EIO, "Input/output error", path)

    original = (scans / "0.tif").read_bytes()
    change_byte(scans / "0.tif")
    monkeypatch.setattr("mdcw_archive.commands.unpack.file.same_content", failing)
    assert "replaced" in run("unpack", archive, "-o", scans, "--force").files["0.tif.mdcw"]["message"]
    assert (scans / "0.tif").read_bytes() == original


def test_verify_names_repair_and_the_lack_of_parity(archive):
    change_byte(archive / "0.tif.mdcw")
    ran = run_text("verify", archive, "-j", 1)
    assert "`repair` may mend it" in ran.err
    assert re.search(r"^Parity +none", ran.out, re.MULTILINE)


def test_an_empty_folder_that_a_copy_dropped_comes_back_until_it_is_removed(scans, tmp_path):
    (scans / "empty/within").mkdir(parents=True)
    run("pack", scans, "-o", archive := tmp_path / "a")
    shutil.rmtree(archive / "empty")
    run("truncate", archive, "--bpp", 1, "-o", tmp_path / "cut")
    for each in (archive, tmp_path / "cut"):
        run("unpack", each)
        assert (tmp_path / f"{each.name}-restored/empty/within").is_dir()
    run("remove", archive, "empty", "sub")
    run("verify", archive, "--strict")
    run("unpack", archive, "-o", tmp_path / "after")
    assert set(contents(tmp_path / "after")) == {"0.tif", "1.tif", "2.tif"}


def test_a_record_of_folders_leads_nowhere_outside(archive, tmp_path):
    names = ("..", "../out", "sub/../../out", str(tmp_path / "out"), "sub/.", "a\0", "0.tif")
    (archive / ".mdcw-folders").write_bytes(folders_bytes(dict.fromkeys(names, Attributes(0o755, 0))))
    (archive / "SHA256SUMS").unlink()
    run("unpack", archive, "-o", tmp_path / "o")
    assert {path.name for path in tmp_path.iterdir()} == {"scans-mdcw", "o"}
    assert set(contents(tmp_path / "o")) == {"0.tif", "1.tif", "2.tif", "sub", "sub/notes.txt"}
