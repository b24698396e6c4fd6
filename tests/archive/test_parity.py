"""What the default parity mends."""

import os
import random

import pytest

from mdcw_archive.archive.safe_write import make_folder, remove_tree
from tests.protecting import SECTOR, data_of, make_noise, needs_par2, zero
from tests.running import make_texts, run

pytestmark = [needs_par2, pytest.mark.usefixtures("in_process")]


def protected_archive_of(source):
    run("pack", source, "--no-verify")
    run("protect", archive := source.with_name(f"{source.name}-mdcw"))
    return archive


@pytest.mark.parametrize(("count", "size"), [(128, 2_000), (128, 50_000), (2, 5_000_000)])
def test_twenty_damaged_sectors_are_mended_at_any_size_of_file(tmp_path, count, size):
    archive = protected_archive_of(make_noise(tmp_path / "s", [f"{index}" for index in range(count)], size))
    before, choose = data_of(archive), random.Random(0)
    for place in range(20):
        zero(archive / f"{place % count}.mdcw", choose.randrange(size - SECTOR))
    run("repair", archive)
    assert data_of(archive) == before


def test_many_lost_sidecars_come_back_beside_large_files(tmp_path):
    sidecars = [f"{index}.tfw" for index in range(100)]
    source = make_noise(
        make_texts(tmp_path / "s", *sidecars), [f"{index}.bin" for index in range(10)], 200_000
    )
    before = data_of(archive := protected_archive_of(source))
    for name in sidecars:
        (archive / f"{name}.mdcw").unlink()
    run("repair", archive)
    assert data_of(archive) == before


@pytest.mark.parametrize("name", ["album/Icon\r", "al\rbum/x", "back\\slash/in\\side"])
def test_an_odd_name_alone_in_its_folder_hinders_no_repair(tmp_path, name):
    source = make_noise(make_texts(tmp_path / "s", name), ["a"], 3000)
    os.truncate(source / name, 0)
    before = data_of(archive := protected_archive_of(source))
    zero(archive / "a.mdcw", 1000)
    run("repair", archive)
    assert data_of(archive) == before


def test_a_file_in_1100_nested_folders_is_mended(tmp_path):
    deep = "/".join("d" * 1100)
    try:
        make_folder(f"{tmp_path}/s/{deep}", sync=False)
        (tmp_path / "s" / deep / "a").write_text("a")
        archive = protected_archive_of(tmp_path / "s")
        container = (archive / deep / "a.mdcw").read_bytes()
        remove_tree(str(archive / "d"))
        run("repair", archive)
        assert (archive / deep / "a.mdcw").read_bytes() == container
    finally:
        remove_tree(str(tmp_path))  # pytest's own cleaning is recursive
