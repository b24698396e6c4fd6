"""The flags and keys of honest loss, and what a cut says."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import mdcw_archive as mdcw
from mdcw_archive.encoding.rate_control import ContainerEncoder
from tests.loss.cases import counts, gaps, own_psnr, pack, photo, terrain, unpack, write_tiff
from tests.running import run, run_text

SHAPE = (96, 96)


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    """A 16-bit picture with a dim channel."""
    monkeypatch.chdir(tmp_path)
    Path("source").mkdir()
    rng = np.random.default_rng(0)
    pixels = np.dstack([counts(rng, SHAPE, peak, dark=5) for peak in (50000, 100)])
    write_tiff("source/a.tif", pixels)
    return pixels


def figures(ran):
    (found,) = ran.files.values()
    return found["psnr_kind"], found["worst_psnr"], found["max_error"]


def test_the_figures_are_measured_recorded_or_estimated(source):
    kind, worst, error = figures(run("pack", "source", "--psnr", 40))
    run("unpack", "source-mdcw", "-o", "out")
    restored = tifffile.imread("out/a.tif")
    dim = source[..., 1].astype(float)
    peaks = np.ptp(source), 4 * np.ptp(np.percentile(dim, (0.1, 99.9)))
    errors = np.sqrt(np.mean((source.astype(float) - restored) ** 2, axis=(0, 1)))
    assert (kind, error) == ("measured", np.abs(source.astype(int) - restored).max())
    assert worst == pytest.approx(20 * np.log10(peaks / errors).min(), abs=0.1)
    assert figures(run("verify", "source-mdcw", "--source", "source")) == ("measured", worst, error)
    assert figures(run("verify", "source-mdcw")) == ("recorded", pytest.approx(worst), None)
    kind, estimate, error = figures(run("truncate", "source-mdcw", "--psnr", 34, "--in-place"))
    measured = figures(run("verify", "source-mdcw", "--source", "source"))[1]
    assert (kind, estimate, error) == ("estimated", pytest.approx(measured, abs=1), None)


def test_a_summary_names_no_worst_channel_while_that_of_some_picture_is_unknown():
    rng = np.random.default_rng(0)
    tifffile.imwrite("source/a.tif", counts(rng, SHAPE))
    tifffile.imwrite("source/b.tif", photo(rng, SHAPE))
    run("pack", "source", "-o", "archive", "--always-encode")
    cuts = run("truncate", "archive", "--bpp", 1, "-o", "one").files
    assert [cut["worst_psnr"] is None for _, cut in sorted(cuts.items())] == [False, True]
    assert "worst channel" not in run_text("truncate", "archive", "--bpp", 1, "-o", "two").out
    assert "worst channel" in run_text("truncate", "archive/a.tif.mdcw", "--bpp", 1, "-o", "3.mdcw").out


def test_verify_fails_a_weak_channel_that_the_psnr_hides():
    packed = pack("source", "archive", bpp=1)["a.tif"]
    between = (packed.psnr + packed.worst_psnr) / 2
    run("verify", "archive", "--min-psnr", between, "--min-worst-psnr", f"{packed.worst_psnr - 0.01}dB")
    ran = run(
        "verify", "archive", "--source", "source", "--min-worst-psnr", between, "--report", "r.html", status=1
    )
    assert ran.statuses == {"a.tif.mdcw": "low psnr"}
    said = f"worst channel {packed.worst_psnr:.2f} dB on its own peak, errors up to {packed.max_error}"
    assert Path("r.html").read_text().count(said) == 2
    assert not mdcw.verify("archive", min_worst_psnr=between, jobs=1)[0].ok


def test_a_worst_psnr_that_is_not_known_does_not_pass():
    write_tiff("source/a.tif", photo(np.random.default_rng(0), SHAPE))
    pack("source", "archive")
    run("verify", "archive", "--min-worst-psnr", 99)
    assert "--source" in run("verify", "archive", "--bpp", 1, "--min-worst-psnr", 1, status=1).err
    run("verify", "archive", "--bpp", 1, "--min-worst-psnr", 1, "--source", "source")


def test_every_cut_says_that_it_drops_the_bound():
    assert figures(run("pack", "source", "--max-error", 2))[2] == 2
    assert figures(run("info", "source-mdcw"))[2] == 2
    assert run("pack", "source", "--max-error", 2).statuses == {"a.tif": "unchanged"}
    assert run("pack", "source", "--max-error", 3, status=1).statuses == {"a.tif": "differs"}
    assert "drops" not in run("unpack", "source-mdcw", "--bpp", 99, "-o", "whole").err
    for arguments in ("unpack --bpp 1", "verify --bpp 1", "truncate --total-size 3k --in-place"):
        ran = run(*arguments.split(), "source-mdcw")
        assert "drops its bound of 2" in ran.err
        assert figures(ran)[2] is None
    assert figures(run("info", "source-mdcw"))[2] is None


def test_pack_refuses_a_container_that_breaks_its_bound(monkeypatch, in_process):
    def careless(encoder, bound, held=ContainerEncoder._bounded):
        container = held(encoder, 4 * bound)
        return container.with_payload(bound=bound)

    monkeypatch.setattr(ContainerEncoder, "_bounded", careless)
    assert "beyond its bound of 2" in run("pack", "source", "--max-error", 2, status=1).err
    assert not Path("source-mdcw/a.tif.mdcw").exists()


@pytest.mark.parametrize("arguments", ["truncate --bpp 0.01 -o cut", "unpack --bpp 0.01 -o out"])
def test_a_cut_of_format_1_says_what_it_does_not_know(arguments):
    samples = (Path(__file__).parents[2] / "formats/samples").glob("*.mdcw")
    described = ((mdcw.inspect(path.read_bytes()), path) for path in samples)
    _, largest = max(
        (info.bytes - info.stream_offset, path) for info, path in described if info.version == 1 and info.bpp
    )
    shutil.copy(largest, "old.mdcw")
    assert "format 1, which knows no own peaks" in run(*arguments.split(), "old.mdcw").err


@pytest.mark.parametrize("typed", ["350", "-3.4028235e38", "-3.40282e+38"])
def test_nodata_is_kept_by_a_later_cut_too(typed):
    rng = np.random.default_rng(0)
    heights, missing = terrain(rng, SHAPE), gaps(rng, SHAPE)
    heights[missing] = value = 350 if typed == "350" else np.finfo(np.float32).min
    write_tiff("source/b.tif", heights)
    files = run("pack", "source", "--nodata", typed).files
    assert ("cannot hold" in (files["a.tif"]["message"] or "")) == (typed != "350")
    assert "taken to have" not in (files["b.tif"]["message"] or "")
    unpack("source-mdcw", "out", bpp=2)
    restored = tifffile.imread("out/b.tif")
    assert np.array_equal(restored == value, missing)
    assert own_psnr(heights[~missing], restored[~missing]) > 35


@pytest.mark.parametrize("target", [{}, {"bpp": 0.5}])
def test_what_is_kept_exact_is_changed_by_no_target_or_cut(source, target):
    Path("source/masks").mkdir()
    kept = write_tiff(Path("source/masks/b.tif"), source, compression="lzw")
    assert "--keep-exact" in pack("source", "archive", keep_exact="masks", **target)["b.tif"].message
    ran = run("truncate", "archive", "--bpp", 0.1, "--in-place")
    assert ran.statuses["b.tif.mdcw"] == "unchanged"
    assert "never cut" in ran.files["b.tif.mdcw"]["message"]
    results = unpack("archive", "out", bpp=0.1)
    assert Path("out/masks/b.tif").read_bytes() == kept.read_bytes()
    assert not results["a.tif"].lossless


def test_a_pattern_that_matches_nothing_is_a_warning():
    ran = run("pack", "source", "-nq", "--keep-exact", "*.tif", "--keep-exact", "mask*")
    assert ran.err == "--keep-exact mask* matches no file\n"


@pytest.mark.parametrize("declared", [["--keep-exact", "a.*"], ["--nodata", "7"], []])
def test_a_container_that_ignores_a_declaration_differs(declared):
    run("pack", "source")
    if not declared:
        Path("source/a.tif.aux.xml").write_text("<NoDataValue>7</NoDataValue>")
    assert run("pack", "source", *declared, status=1).statuses["a.tif"] == "differs"
    assert run("pack", "source", *declared, "--force").statuses["a.tif"] == "packed"
    assert run("pack", "source", *declared).statuses["a.tif"] == "unchanged"


@pytest.mark.parametrize(
    "flags", ["--max-error -1", "--max-error inf", "--max-error 1 --psnr 40", "--max-error x", "--nodata x"]
)
def test_impossible_values_are_wrong_usage(flags):
    ran = run_text("pack", "source", *flags.split())
    assert ran.status == 2
    assert flags.split()[0] in ran.err
