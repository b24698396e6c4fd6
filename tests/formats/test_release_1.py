"""The promise that whatever release 1 wrote opens whole, and can be verified, cut and added to.

The pinned digests are those of the files that release 1 itself restores from the frozen samples.
"""

import hashlib
import shutil
from pathlib import Path

import pytest

import mdcw_archive as mdcw
from formats.check_samples import SAMPLES
from tests.formats.digests import digest_of
from tests.pictures import same_bits
from tests.running import contents, make_scans, run, sha256sum_accepts

LINES = Path(__file__).with_name("restored-by-release-1.txt").read_text().splitlines()
PINNED = {name: digest for digest, name in map(str.split, LINES)}


@pytest.fixture
def old(tmp_path):
    """The frozen samples of format 1, with the manifest that release 1 would have given them."""
    (folder := tmp_path / "old").mkdir()
    with (folder / "SHA256SUMS").open("w") as manifest:
        for path in sorted(SAMPLES.glob("*.mdcw")):
            shutil.copy(path, folder)
            print(hashlib.sha256(path.read_bytes()).hexdigest(), "", path.name, file=manifest)
    return folder


def restored(archive, output):
    run("unpack", archive, "-o", output)
    return {path.name: digest_of(path) for path in output.iterdir()}


def test_its_files_come_back_as_they_did_and_verify_strictly(old, tmp_path):
    assert restored(old, tmp_path / "out") == PINNED
    assert run("verify", old, "--strict").summary["statuses"] == {"sound": len(PINNED)}


def test_a_cut_is_sound_and_is_the_picture_at_that_rate(old, tmp_path):
    before = {path.name: path.read_bytes() for path in old.glob("*.mdcw")}
    cut = [
        name
        for name, status in run("truncate", old, "--bpp", 0.1, "--in-place").statuses.items()
        if status == "cut"
    ]
    assert len(cut) >= 10
    for name in cut:
        after = (old / name).read_bytes()
        assert len(after) < len(before[name])
        assert same_bits(mdcw.decode(after), mdcw.decode(before[name], bpp=0.1))
    run("verify", old, "--strict")
    assert restored(old, tmp_path / "out").keys() == PINNED.keys()


def test_adding_to_it_leaves_the_old_containers_as_they_are(old, tmp_path):
    before = contents(old)
    run("pack", scans := make_scans(tmp_path / "scans", 1), "-o", old)
    assert {name for name, digest in contents(old).items() if before.get(name) != digest} >= {"0.tif.mdcw"}
    assert all(contents(old)[name] == before[name] for name in before if name != "SHA256SUMS")
    assert sha256sum_accepts(old)
    run("verify", old, "--strict")
    assert restored(old, tmp_path / "out") == PINNED | {"0.tif": digest_of(scans / "0.tif")}
