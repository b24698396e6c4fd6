import shutil

import pytest

from tests.commands import make_scans, make_texts, run


@pytest.fixture(scope="session")
def _packed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packed")
    run("pack", make_texts(make_scans(folder / "scans"), "sub/notes.txt"))
    return folder


@pytest.fixture
def scans(_packed, tmp_path):
    """0.tif, 1.tif, 2.tif and sub/notes.txt."""
    return shutil.copytree(_packed / "scans", tmp_path / "scans")


@pytest.fixture
def archive(_packed, tmp_path):
    """Of ``scans``, lossless."""
    return shutil.copytree(_packed / "scans-mdcw", tmp_path / "scans-mdcw")
