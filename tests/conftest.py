import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mdcw_archive.workers import runner
from tests.protecting import make_noise
from tests.running import ENVIRONMENT, make_scans, make_texts, run
from tests.workers.jobs import ThreadPool

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """No test, and no process that it starts, touches the user's cache."""
    os.environ["MDCW_CACHE"] = ENVIRONMENT["MDCW_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def corpus():
    """The folder of real images and format test files that MDCW_CORPUS names."""
    if not os.environ.get("MDCW_CORPUS"):
        pytest.skip("MDCW_CORPUS is not set")
    return Path(os.environ["MDCW_CORPUS"]).resolve()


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


@pytest.fixture
def in_process(monkeypatch):
    """Jobs run on threads of the test's process, where they meet the faults that it injects."""
    monkeypatch.setattr(runner, "Pool", ThreadPool)


@pytest.fixture(scope="session")
def _protected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protected")
    names = [f"{index:02}.bin" for index in range(22)]
    run("pack", make_noise(make_scans(folder / "data", 2), [*names, "sub/a.bin", "sub/b.bin"]))
    run("protect", folder / "data-mdcw")
    return folder


@pytest.fixture
def protected(_protected, tmp_path):
    """An archive with parity, beside its source ``data``: 2 pictures and 24 files of 20 KB."""
    return shutil.copytree(_protected, tmp_path / "protected") / "data-mdcw"
