import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from PIL.ExifTags import IFD, Base

import mdcw_archive as mdcw
from tests.pictures import photo, psnr
from tests.remote.servers import WebServer
from tests.running import change_byte, contents, make_stack, make_texts, pixels_of, run, run_text

SAMPLES = Path(__file__).parents[2] / "formats/samples"


def test_pictures_go_beside_the_archive_and_other_files_get_one_line(scans, archive, tmp_path):
    before = contents(archive)
    ran = run_text("export", archive, "-j", 1)
    assert ran.status == 0
    assert set(contents(tmp_path / "scans-export")) == {"0.tif.jpg", "1.tif.jpg", "2.tif.jpg"}
    assert psnr(pixels_of(tmp_path / "scans-export/1.tif.jpg"), pixels_of(scans / "1.tif")) > 35
    (line,) = ran.err.splitlines()
    assert "notes.txt" in line and "no picture" in line
    assert contents(archive) == before


def test_sidecars_are_passed_over_quietly(scans, archive):
    (scans / "sub/notes.txt").unlink()
    shutil.copy(scans / "0.tif", scans / "0.tif.ovr")
    run("pack", make_texts(scans, "0.tfw", "1.tif.aux.xml", "2.xmp", ".DS_Store"), "-o", archive / "../other")
    ran = run("export", archive / "../other")
    assert (ran.err, ran.summary["statuses"]) == ("", {"exported": 3, "skipped": 5})


def test_a_damaged_file_fails_alone(archive):
    change_byte(archive / "1.tif.mdcw", 900)
    statuses = run("export", archive, "--only", "*.tif", status=1).statuses
    assert statuses == {"0.tif.mdcw": "exported", "1.tif.mdcw": "damaged", "2.tif.mdcw": "exported"}


def test_nothing_is_replaced_without_force(archive, tmp_path):
    run("export", archive)
    assert run("export", archive).statuses["0.tif.mdcw"] == "unchanged"
    assert run("export", archive, "--size", 64, status=1).statuses["0.tif.mdcw"] == "differs"
    assert pixels_of(tmp_path / "scans-export/0.tif.jpg").shape == (96, 128)
    run("export", archive, "--size", 64, "--force")
    assert pixels_of(tmp_path / "scans-export/0.tif.jpg").shape == (48, 64)


def test_one_container_is_not_exported_into_its_archive(archive, tmp_path):
    before = contents(archive)
    (result,) = mdcw.export(archive / "0.tif.mdcw", size=32, format="png")
    assert Path(result.output) == tmp_path / "scans-export/0.tif.png"
    run("export", archive, "-o", archive, status=2)
    assert contents(archive) == before


def test_pages_are_numbered_from_0(scans, archive, tmp_path):
    make_stack(scans / "book.tif")
    run("pack", scans)
    run("export", archive, "--find", "BOOK", "--page", "all", "--format", "png")
    assert sorted(os.listdir(tmp_path / "scans-export")) == [f"book.tif.000{page}.png" for page in range(5)]
    run("export", archive, "--only", "book.tif", "--format", "png")
    run("unpack", archive, "--only", "book.tif", "--page", 3)
    with Image.open(scans / "book.tif") as book:
        assert np.array_equal(pixels_of(tmp_path / "scans-export/book.tif.png"), book)
        book.seek(3)
        assert np.array_equal(pixels_of(tmp_path / "scans-export/book.tif.0003.png"), book)
        assert np.array_equal(pixels_of(tmp_path / "scans-restored/book.0003.tif"), book)
    for command in ("export", "unpack"):
        message = run(command, archive / "book.tif.mdcw", "--page", 5, status=1).objects[0]["message"]
        assert "no page 5" in message


@pytest.mark.parametrize("format", ["jpeg", "png"])
@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_the_credit_is_kept_and_the_position_only_on_request(tmp_path, suffix, format):
    exif = Image.Exif()
    exif.update({Base.Artist: "The museum", Base.Copyright: "CC0 <&>", Base.Model: "X1", Base.Orientation: 6})
    exif[IFD.GPSInfo] = {1: "N", 2: (51.0, 30.0, 0.0)}
    (source := tmp_path / "s").mkdir()
    Image.fromarray(photo(96, 128, colour=True)).save(source / f"a.{suffix}", exif=exif.tobytes())
    run("pack", source)
    for flags in ([], ["--keep-metadata"]):
        result = run("export", tmp_path / "s-mdcw", "--format", format, "--force", *flags).objects[0]
        with Image.open(result["output"]) as image:
            tags = image.getexif()
            assert (image.size, tags.get(Base.Orientation, 1)) == ((96, 128), 1)
            assert (tags[Base.Artist], tags[Base.Copyright]) == ("The museum", "CC0 <&>")
            assert (bool(tags.get_ifd(IFD.GPSInfo)), Base.Model in tags) == (bool(flags), bool(flags))


def test_an_archive_at_a_url_gives_the_same_pictures(archive, tmp_path):
    run("export", archive)
    with WebServer(tmp_path) as server:
        run("export", f"{server.url}/scans-mdcw", "-o", tmp_path / "far")
    assert contents(tmp_path / "far") == contents(tmp_path / "scans-export")


def test_containers_of_every_release_are_shown(tmp_path):
    containers = sorted(path for path in SAMPLES.rglob("*.mdcw") if "refuse" not in path.parts)
    results = [
        mdcw.export(path, tmp_path / str(index), jobs=1)[0] for index, path in enumerate(containers[::6])
    ]
    assert [result for result in results if not result.ok] == []
    assert sum(result.status == "exported" for result in results) > 0.8 * len(results)


@pytest.mark.parametrize(
    "flags",
    [("--window", "5,5"), ("--window", "nan,1"), ("--page", "-1"), ("--region", "0,0,0,1"), ("--size", 0)],
)
def test_wrong_values_are_refused_before_anything_is_written(archive, tmp_path, flags):
    run("export", archive, *flags, status=2)
    assert not (tmp_path / "scans-export").exists()
