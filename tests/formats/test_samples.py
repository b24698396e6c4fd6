"""The frozen files, as the package, the reference decoder and its command line read them."""

import hashlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mdcw_archive as mdcw
from formats import reference_decoder as reference
from formats.check_samples import SAMPLES, agree, contents, fault, pinned_digests, restored_digests
from tests.formats import features
from tests.formats.tolerance import is_determined, pages_agree
from tests.pictures import photo, same_bits

SECOND = SAMPLES / "2"
SOUND = [*sorted(SAMPLES.glob("*.mdcw")), *sorted(SECOND.glob("*.mdcw"))]
REFUSED = sorted(SAMPLES.glob("**/refuse/*.mdcw"))
FROZEN = {
    1: "a14f02ef9392614f55eb953ffeb27414692e77d47f750aafdcc657f21d96ae5d",
    2: "bac7f0a3980237da7ae22414a04d51aadb6e336864f4fb40727ab38c4216b035",
}
STATES = {
    "not-a-container": "not a container",
    "cut-short": "cut short",
    "damaged": "damaged",
    "too-new": "too new",
    "limit": "over a limit",
}


def each(paths):
    return pytest.mark.parametrize(
        "path", paths, ids=[path.relative_to(SAMPLES).as_posix() for path in paths]
    )


@pytest.mark.parametrize("version", FROZEN)
def test_samples_are_frozen(version):
    paths = (
        path for path in SAMPLES.rglob("*") if path.is_file() and (SECOND in path.parents) == (version == 2)
    )
    files = {path.relative_to(SAMPLES).as_posix(): path for path in paths}
    digest = hashlib.sha256()
    for name, path in sorted(files.items()):
        digest.update(name.encode() + b"\0" + hashlib.sha256(path.read_bytes()).digest())
    assert digest.hexdigest() == FROZEN[version]


def test_samples_cover_every_feature_of_version_2():
    found = set().union(*(features.features_of(path.read_bytes()) for path in SECOND.glob("*.mdcw")))
    assert found == features.ALL


@each(SOUND + REFUSED)
def test_package_reads_sample_as_specified(path):
    assert fault(path) is None


@each(SOUND)
def test_reference_agrees_with_sample_and_package(path):
    container = reference.read_container(path.read_bytes())
    arrays = reference.decode(container)
    assert container.header.version == (2 if path.parent == SECOND else 1)
    names = ["bytes"] if container.header.stored else [f"page{index}" for index in range(len(arrays))]
    with np.load(path.with_suffix(".npz")) as frozen:
        for expected in frozen, contents(path):
            assert set(expected) == set(names)
            if container.header.stored:
                assert same_bits(expected["bytes"], arrays[0])
            else:
                assert pages_agree(container, [expected[name] for name in names], arrays)


def test_every_file_that_the_format_fixes_has_a_digest():
    def is_fixed(container):
        stacks = [] if container.header.stored else container.header.stacks
        return features.is_restorable(container) and all(is_determined(container, stack) for stack in stacks)

    fixed = {
        path.stem for path in SECOND.glob("*.mdcw") if is_fixed(reference.read_container(path.read_bytes()))
    }
    assert fixed == set(pinned_digests())


def test_package_restores_the_pinned_files():
    assert restored_digests(list(pinned_digests())) == pinned_digests()


@pytest.mark.parametrize(("name", "digest"), pinned_digests().items(), ids=pinned_digests())
def test_command_restores_the_pinned_file(name, digest, tmp_path):
    reference.main(["--restore", str(SECOND / f"{name}.mdcw"), str(tmp_path / name)])
    assert hashlib.sha256((tmp_path / name).read_bytes()).hexdigest() == digest


def test_command_does_not_restore_a_file_that_is_written_anew(tmp_path):
    with pytest.raises(SystemExit, match="not restorable"):
        reference.main(["--restore", str(SAMPLES / "source-png.mdcw"), str(tmp_path / "out.png")])
    assert not list(tmp_path.iterdir())


def test_reference_checks_the_restored_file():
    container = reference.read_container((SECOND / "lzw.tif.mdcw").read_bytes())
    container.header.sha256 = bytes(32)
    with pytest.raises(reference.Refusal, match="SHA-256"):
        reference.restore(container)


@each(REFUSED)
def test_reference_refuses_sample(path, tmp_path):
    with pytest.raises(SystemExit) as stop:
        reference.main([str(path), str(tmp_path / "out.npy")])
    assert stop.value.code.startswith(f"{path}: {STATES[path.name.split('.')[0]]}: ")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("shape", [(5, 7), (5, 7, 1), (5, 7, 3)])
def test_command_keeps_the_shape(shape, tmp_path):
    source = np.resize(photo(), shape)
    (tmp_path / "in.mdcw").write_bytes(mdcw.encode(source))
    reference.main([str(tmp_path / "in.mdcw"), str(tmp_path / "out.npy")])
    assert same_bits(np.load(tmp_path / "out.npy"), source)


@pytest.mark.parametrize("name", ["stored", "stored-deflated"])
def test_command_writes_and_salvages_stored_bytes(name, tmp_path):
    path, cut, output = SAMPLES / f"{name}.mdcw", tmp_path / "cut.mdcw", tmp_path / "out.npy"
    expected = contents(path)["bytes"]
    reference.main([str(path), str(output)])
    assert same_bits(np.load(output), expected)
    cut.write_bytes(path.read_bytes()[:-5])
    reference.main(["--partial", str(cut), str(output)])
    start = np.load(output)
    assert len(start) > 0
    assert same_bits(start, expected[: len(start)])


def test_command_works_without_the_package(tmp_path):
    shutil.copytree(SAMPLES.parent / "reference_decoder", tmp_path / "reference_decoder")
    for name in "priors.txt", "finishing.txt", "jpeg.txt", "reference_decoder.py":
        shutil.copy(SAMPLES.parent / name, tmp_path)
    command = "-m", "reference_decoder"
    # Without site-packages, the current folder is the only source of libraries. NumPy's wheel keeps
    # its shared objects in a folder beside the package.
    for folder in Path(np.__file__).parent.parent.glob("numpy*"):
        (tmp_path / folder.name).symlink_to(folder)

    def run(*arguments):
        line = [sys.executable, "-E", "-S", "-B", *arguments]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=False)

    assert "No module named 'mdcw_archive'" in run("-c", "import mdcw_archive").stderr
    source = photo(40, 50, colour=True)
    data = mdcw.encode(source)
    (tmp_path / "whole.mdcw").write_bytes(data)
    (tmp_path / "half.mdcw").write_bytes(data[: len(data) // 2])

    done = run(*command, "whole.mdcw", "out.npy")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert same_bits(np.load(tmp_path / "out.npy"), source)

    assert run("reference_decoder.py", "whole.mdcw", "by-script.npy").returncode == 0
    assert same_bits(np.load(tmp_path / "by-script.npy"), source)

    done = run(*command, "half.mdcw", "out.npy")
    assert (done.returncode, done.stderr) == (1, "half.mdcw: cut short: it ends in the stream\n")

    assert run(*command, "--partial", "half.mdcw", "out.npy").returncode == 0
    assert agree(np.load(tmp_path / "out.npy"), mdcw.decode(data[: len(data) // 2], partial=True), False)

    done = run(*command, "--restore", str(SECOND / "finishing.pgm.mdcw"), "out.pgm")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert (
        hashlib.sha256((tmp_path / "out.pgm").read_bytes()).hexdigest() == pinned_digests()["finishing.pgm"]
    )

    done = run(*command, "absent.mdcw", "out.npy")
    assert (done.returncode, done.stderr) == (1, "absent.mdcw: No such file or directory\n")
