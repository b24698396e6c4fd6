import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import mdcw_archive as mdcw
from mdcw_archive.archive.names import container_name
from mdcw_archive.commands.recode import file as recoding
from mdcw_archive.container.header import NAME_TAIL, Container, Header, Settings, SourceRecord
from mdcw_archive.container.stored import StoredPayload
from mdcw_archive.container.writing import serialise
from mdcw_archive.extent import Extent
from tests.pictures import photo
from tests.protecting import needs_par2
from tests.running import ENVIRONMENT, change_byte, contents, leftovers, run

SAMPLES = Path(__file__).parents[2] / "formats/samples"
LONG = "n" * 250 + ".jpg"
ENVI = "ENVI\nsamples = 128\nlines = 96\nbands = 1\ndata type = 1\ninterleave = bsq\nbyte order = 0\n"


@pytest.fixture
def old(tmp_path):
    """An archive of the folder ``s`` beside it, whose files format 2 stored under --bpp 1."""
    (source := tmp_path / "s").mkdir()
    (archive := tmp_path / "s-mdcw").mkdir()
    for name in ("a.jpg", LONG, "b.tif"):
        Image.fromarray(photo(96, 128)).save(source / name)
    (source / "cube.dat").write_bytes(photo(96, 128).tobytes())
    (source / "cube.hdr").write_text(ENVI)
    (source / "noise").write_bytes(np.random.default_rng(0).bytes(3000))
    for path in source.iterdir():
        data, status, (name, tail) = path.read_bytes(), path.stat(), container_name(path.name)
        record = SourceRecord(
            len(data), hashlib.sha256(data).digest(), status.st_mtime_ns, status.st_mode & 0o777
        )
        payload = StoredPayload("x", block=8192)
        header = Header(settings=Settings(bpp=1), source=record, payload=payload, version=2)
        parts = {NAME_TAIL: Extent.of(tail)} if tail else {}
        (archive / name).write_bytes(b"".join(serialise(Container(header, Extent.of(data), parts))))
    run("repair", archive)
    return archive


def restored(archive, *flags):
    shutil.rmtree(archive.with_name("out"), ignore_errors=True)
    run("unpack", archive, "-o", archive.with_name("out"), *flags)
    return {
        path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in archive.with_name("out").iterdir()
    }


def test_it_shrinks_what_it_can_and_changes_nothing_else(old):
    files, before = restored(old), contents(old)
    dry = run("recode", old, "--dry-run")
    assert contents(old) == before
    ran = run("recode", old)
    assert ran.summary["saved_bytes"] == dry.summary["saved_bytes"] > 5000
    for name in ("a.jpg", "b.tif", "cube.dat"):
        assert (ran.statuses[f"{name}.mdcw"], ran.files[f"{name}.mdcw"]["stored_reason"]) == ("recoded", None)
    assert contents(old)["noise.mdcw"] == before["noise.mdcw"]
    run("verify", old, "--strict", "--source", old.with_name("s"))
    assert set(run("pack", old.with_name("s"), "--bpp", 1).statuses.values()) == {"unchanged"}
    assert set(run("recode", old).statuses.values()) == {"unchanged"}
    # What was stored is still never cut or converted.
    run("truncate", old, "--bpp", 0.1, "--in-place")
    assert restored(old) == restored(old, "--reduce", 1) == files


def test_lossy_containers_are_left_alone_and_lossless_ones_give_the_same_files(tmp_path):
    (archive := tmp_path / "a").mkdir()
    for path in sorted(SAMPLES.glob("2/*.mdcw"))[::5]:
        shutil.copy(path, archive)
    exact = {path.name: mdcw.inspect(path.read_bytes()).same_bytes for path in archive.iterdir()}
    files, before = restored(archive), contents(archive)
    run("recode", archive)
    assert {name for name, sha256 in contents(archive).items() if sha256 != before[name]} <= set(
        filter(exact.get, exact)
    )
    assert {name: data for name, (data, _) in restored(archive).items()} == {
        n: data for n, (data, _) in files.items()
    }
    assert not all(exact.values())


def test_damage_is_not_given_new_checksums_and_a_wrong_result_is_not_kept(old, monkeypatch):
    change_byte(old / "a.jpg.mdcw")
    before, standing_in = contents(old), recoding._standing_in

    def spoilt(new, former):
        new = standing_in(new, former)
        return new.with_header(source=SourceRecord(new.header.source.size, bytes(32), 0, 0o644))

    monkeypatch.setattr(recoding, "_standing_in", spoilt)
    statuses = run("recode", old, status=1).statuses
    assert (statuses["a.jpg.mdcw"], statuses["b.tif.mdcw"]) == ("damaged", "damaged")
    assert contents(old) == before


@needs_par2
def test_a_killed_run_loses_nothing_and_the_next_renews_the_parity(old, tmp_path):
    run("protect", old)
    files, start = restored(old), shutil.copytree(old, tmp_path / "start")

    def killed_at(step):
        command = [sys.executable, "-m", "tests.killing", str(step), "recode", old, "-j", "1", "-q"]
        return subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)

    steps, kills = int(killed_at(-1).stdout), int(os.environ.get("MDCW_KILLS", "3"))
    for step in np.linspace(0, steps, kills + 2, dtype=int)[1:-1]:
        shutil.rmtree(old)
        shutil.copytree(start, old)
        assert killed_at(step).returncode == -signal.SIGKILL
        assert restored(old) == files
        run("recode", old)
        assert run("verify", old, "--strict").summary["parity"]
        assert [path.name for path in leftovers(old)] in ([], [".mdcw-protected"])
        assert restored(old) == files
