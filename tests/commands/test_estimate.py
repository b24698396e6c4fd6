import tempfile

import numpy as np
import pytest
import tifffile
from PIL import Image

from mdcw_archive.commands.pack import estimate
from tests.pictures import collage
from tests.running import contents, make_scans, make_texts, photo, run, run_text


@pytest.mark.parametrize("target", [[], ["--bpp", 1], ["--psnr", 35], ["--max-error", 2]])
def test_a_small_folder_is_estimated_exactly_and_nothing_is_left(tmp_path, monkeypatch, target):
    source = make_texts(make_scans(tmp_path / "s"), "notes.txt", "left.out")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = contents(tmp_path)
    summary = run("pack", source, "--estimate", "--exclude", "*.out", *target).summary
    assert contents(tmp_path) == before
    assert {kind: each["files"] for kind, each in summary["kinds"].items()} == {"tiff": 3, "other": 1}
    assert summary["estimated_seconds"] > 0
    assert summary["estimated_bytes"] == run("pack", source, "--exclude", "*.out", *target).summary["bytes"]


def test_many_files_are_estimated_from_a_few_of_each_kind(tmp_path, monkeypatch):
    source = make_scans(tmp_path / "s", 60)
    for index in range(30):
        Image.fromarray(photo(index, 200, 200)).save(source / f"{index}.png")
    trials, attempt = [], estimate._Trial.run
    monkeypatch.setattr(estimate, "LEAST_SAMPLE", 20 * estimate.FIXED_WORK)
    monkeypatch.setattr(
        estimate._Trial, "run", lambda trial, context: trials.append(trial) or attempt(trial, context)
    )
    guess = run("pack", source, "--estimate").summary["estimated_bytes"]
    assert 10 < len(trials) < 25
    assert guess == pytest.approx(run("pack", source).summary["bytes"], rel=0.1)


@pytest.mark.parametrize("kind", ["page", "volume", "slide", "text"])
def test_a_large_file_is_estimated_from_parts_of_it(tmp_path, monkeypatch, kind):
    (source := tmp_path / "s").mkdir()
    pixels = collage(1500, 1500)
    if kind == "text":
        np.savetxt(source / "a.csv", pixels[:500], "%d")
    elif kind == "slide":
        colour = np.tile(np.dstack([pixels, pixels.T, pixels]), (2, 1, 1))
        tifffile.imwrite(source / "a.tif", colour, tile=(128, 128), compression="jpeg")
    elif kind == "page":
        tifffile.imwrite(source / "a.tif", pixels)
    else:
        np.save(source / "a.npy", pixels.reshape(15, 100, 1500))
    for name, value in (("LEAST_SAMPLE", 1), ("LARGE", 1), ("STAND_IN_BYTES", 900_000)):
        monkeypatch.setattr(estimate, name, value)
    guess, size = (run("pack", source, *flags).summary["bytes"] for flags in (["--estimate"], []))
    assert guess != size
    assert guess == pytest.approx(size, rel=0.1)


def test_the_text_gives_each_kind_and_a_missing_source_fails(scans):
    ran = run_text("pack", scans, scans / "absent", "--estimate", "-j", 1)
    assert ran.status == 1
    assert "absent" in ran.err
    assert "By kind   tiff" in ran.out
