"""`list --long`, its filters and its cache."""

import os
import shutil
import sqlite3
from datetime import datetime
from pathlib import Path

import nibabel
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image
from PIL.ExifTags import IFD, Base

import mdcw_archive as mdcw
from mdcw_archive import cache
from mdcw_archive.commands import catalogue
from tests.running import change_byte, make_stack, make_texts, photo, run, run_text
from tests.sources.measurements import dicom_bytes, fits_bytes

KEYS = ("width", "height", "pages", "format", "date", "device", "description")
HOSTILE = '<b>\x1b[2J"Straße"</b>'


@pytest.fixture(scope="module")
def _mixed(tmp_path_factory):
    source = make_texts(tmp_path_factory.mktemp("mixed") / "s", "notes.txt")
    exif = Image.Exif()
    exif.update(
        {Base.Make: "NIKON CORPORATION", Base.Model: "NIKON D70", Base.ImageDescription: HOSTILE.encode()}
    )
    exif.get_ifd(IFD.Exif)[Base.DateTimeOriginal] = "2004:06:30 23:59:01"
    Image.fromarray(photo()).save(source / "harbour.jpg", exif=exif)
    Image.fromarray(photo()).save(source / "logo.gif")
    make_stack(source / "book.tif")
    deep = photo().astype("u2")
    elements = {
        "Modality": "CT",
        "StudyDescription": "Head",
        "SeriesDescription": "Thin",
        "PatientName": "Secret",
    }
    elements |= {
        "StudyDate": "20190102",
        "Manufacturer": "Acme",
        "RescaleSlope": 2,
        "RescaleIntercept": -1024,
    }
    (source / "1").write_bytes(dicom_bytes(deep[None, ..., None], PixelSpacing=[0.5, 0.25], **elements))
    header = fits.Header({"OBJECT": "M13", "TELESCOP": "Schmidt", "DATE-OBS": "1991-05-06T01:02:03.5"})
    (source / "sky.fits").write_bytes(fits_bytes(fits.PrimaryHDU(deep, header)))
    nibabel.Nifti1Image(np.dstack([deep] * 3), np.diag([1, 2, 3, 1])).to_filename(source / "brain.nii.gz")
    for path in source.iterdir():
        os.utime(path, (0, datetime(2010, 3, 4, 12).timestamp()))
    run("pack", source)
    return source.with_name("s-mdcw")


@pytest.fixture
def mixed(_mixed, tmp_path, monkeypatch):

    monkeypatch.setenv("MDCW_CACHE", str(tmp_path / "cache"))
    return shutil.copytree(_mixed, tmp_path / "s-mdcw")


def facts(*arguments, status=0):
    listed = run("list", *arguments, status=status).objects[:-1]
    return {each["name"]: tuple(each[key] for key in KEYS) for each in listed}


def test_a_long_list_has_each_formats_facts(mixed):
    saved = datetime(2010, 3, 4, 12).astimezone().isoformat()
    assert facts(mixed, "--long") == {
        "1": (128, 96, 1, "dicom", "2019-01-02", "Acme", "CT, Head, Thin"),
        "book.tif": (128, 96, 5, "tiff", saved, None, None),
        "brain.nii.gz": (96, 128, 3, "nifti", saved, None, None),
        "harbour.jpg": (128, 96, 1, "jpeg", "2004-06-30T23:59:01", "NIKON D70", HOSTILE),
        "logo.gif": (128, 96, 1, "gif", saved, None, None),
        "notes.txt": (None, None, None, None, saved, None, None),
        "sky.fits": (128, 96, 1, "fits", "1991-05-06T01:02:03", "Schmidt", "M13"),
    }
    assert "width" not in run("list", mixed).objects[0]


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        (["--find", "d70 HARB"], ["harbour.jpg"]),
        (["--find", "STRASSE"], ["harbour.jpg"]),
        (["--find", "dicom head"], ["1"]),
        (["--find", "secret"], []),
        (["--until", "2004"], ["harbour.jpg", "sky.fits"]),
        (["--since", "2004-06-30", "--until", "2004-06-30"], ["harbour.jpg"]),
        (["--since", "2010-04"], ["1"]),
        (["--since", "2010", "--only", "*.tif"], ["book.tif"]),
    ],
)
def test_filters(mixed, flags, names):
    assert list(facts(mixed, *flags)) == names


@pytest.mark.parametrize("date", ["yesterday", "01/02/2024", "2024-13", "2024-02-30", ""])
def test_a_date_that_is_not_iso_8601_is_refused(mixed, date):
    assert "2024-05-31" in run("list", mixed, "--since", date, status=2).err


def test_metadata_stays_text_in_the_terminal(mixed):
    for out in (run_text("list", mixed, "--long").out, run_text("info", mixed / "harbour.jpg.mdcw").out):
        assert "\x1b" not in out
        assert '<b>\\x1b[2J"Straße"</b>' in out


def test_an_open_picture_has_its_metadata(mixed):
    with mdcw.open(mixed / "1.mdcw") as ct, mdcw.open(mixed / "brain.nii.gz.mdcw") as brain:
        assert ct.metadata == {
            "date": "2019-01-02", "device": "Acme", "description": "CT, Head, Thin",
            "spacing": (0.5, 0.25), "slope": 2, "intercept": -1024,
        }  # fmt: skip
        assert brain.metadata["spacing"] == (1, 2, 3)
        assert brain.render(page=2, size=64).size == (48, 64)


def test_a_second_list_opens_no_container_and_the_cache_is_private(mixed, monkeypatch):
    first = facts(mixed, "--long")
    monkeypatch.delattr(catalogue, "read_entry")
    assert facts(mixed, "--long") == first
    assert [oct(path.stat().st_mode & 0o777) for path in (Path(cache.cache_path()), mixed / "../cache")] == [
        "0o600",
        "0o700",
    ]


@pytest.mark.parametrize("harm", ["value", "noise", "cut", "table", "folder", "off"])
def test_a_harmed_cache_changes_no_result(mixed, monkeypatch, harm):
    first, path = facts(mixed, "--long"), Path(cache.cache_path())
    data = path.read_bytes()
    assert b"NIKON" in data
    if harm == "table":
        path.unlink()
        with sqlite3.connect(path) as database:
            database.execute("CREATE TABLE entries (other)")
        database.close()
    elif harm in ("folder", "off"):
        monkeypatch.setenv("MDCW_CACHE", "off" if harm == "off" else str(path / "below a file"))
    else:
        changed = {"value": data.replace(b"NIKON", b"CANON"), "noise": data[::-1], "cut": data[:5000]}
        path.write_bytes(changed[harm])
    assert facts(mixed, "--long") == facts(mixed, "--long") == first
    assert not os.path.exists("off")


def test_damage_shows_through_the_cache_even_if_the_time_is_kept(mixed):
    facts(mixed, "--long")
    before = (mixed / "1.mdcw").stat()
    change_byte(mixed / "1.mdcw", 20)
    os.utime(mixed / "1.mdcw", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert facts(mixed, "--long", status=1)["1"] == (None,) * 7
    assert "by name only" in run("list", mixed, "--find", "head").err


def test_remove_erases_a_file_from_the_cache(mixed):
    facts(mixed, "--long")
    run("remove", mixed, "harbour.jpg")
    data = Path(cache.cache_path()).read_bytes()
    assert b"NIKON" not in data
    assert b"Schmidt" in data


def test_the_cache_keeps_to_its_bound_and_drops_the_oldest(mixed, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 100_000)
    store, keys = cache.UserCache("test"), [cache.Key(str(index), "") for index in range(50)]
    for key in keys:
        store.put({key: bytes(10_000)})
        assert os.path.getsize(cache.cache_path()) <= 100_000
    assert keys[-1] in store.get(keys)
    assert keys[0] not in store.get(keys)
