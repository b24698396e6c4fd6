"""Files of measurements come back bit for bit whatever is asked, and are pictures all the same."""

import gzip
import shutil
import struct
import subprocess
import sys

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits

import mdcw_archive as mdcw
from mdcw_archive.picture import SAMPLE_TYPES
from tests.pictures import psnr
from tests.running import contents, make_scans, photo, pixels_of, run, run_text, size_of
from tests.sources.helpers import tiff_bytes
from tests.sources.measurements import dicom_bytes, fits_bytes, mrc_bytes, nifti_bytes, npy_bytes

NOISE = np.random.default_rng(0).integers(0, 8, (2, 96, 128))
STACK = (np.array([photo(0), photo(1)], int) * 8 + NOISE).astype(np.uint16)
DNG_VERSION, NDPI = (50706, "B", 4, (1, 4, 0, 0)), (65420, "I", 1, 1)
MICRO_MANAGER_INDEX = struct.pack("<I", 54773648)


def micro_manager_bytes():
    """Its index stands right after the header, so the first directory is moved to the end."""
    data = tiff_bytes(STACK, photometric="minisblack", byteorder="<", metadata=None)
    first = data[8 : 8 + 2 + 12 * data[8] + 4]
    return data[:4] + struct.pack("<I", len(data)) + MICRO_MANAGER_INDEX + data[12:] + first


@pytest.fixture(scope="module")
def _packed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measurements")
    files = {
        "IM0001": dicom_bytes(STACK[..., None]),
        "deflated.dcm": dicom_bytes(STACK[..., None], pydicom.uid.DeflatedExplicitVRLittleEndian),
        "a.fits": fits_bytes(fits.PrimaryHDU(STACK)),
        "a.mrc": mrc_bytes(folder, STACK),
        "a.nii.gz": gzip.compress(nifti_bytes(STACK.T)),
        "a.npy": npy_bytes(STACK),
        "a.dng": tiff_bytes(STACK, photometric="minisblack", extratags=[DNG_VERSION], metadata=None),
        "a.ndpi": tiff_bytes(STACK, photometric="minisblack", compression="zlib", extratags=[NDPI]),
        "MMStack.tif": micro_manager_bytes(),
    }
    (folder / "s").mkdir()
    for name, data in files.items():
        (folder / "s" / name).write_bytes(data)
    assert run("pack", folder / "s").summary["statuses"] == {"packed": len(files)}
    return folder


@pytest.fixture
def source(_packed):
    return _packed / "s"


@pytest.fixture
def archive(_packed, tmp_path):
    return shutil.copytree(_packed / "s-mdcw", tmp_path / "s-mdcw")


def restored(archive, folder, *flags):
    run("unpack", archive, "-o", folder, *flags)
    return contents(folder)


@pytest.mark.parametrize("target", [["--bpp", 0.5], ["--samples-only"]])
def test_no_target_changes_them_and_the_run_says_so(source, tmp_path, target):
    packed = run("pack", source, *target, "-o", tmp_path / "a")
    for each in packed.files.values():
        assert (each["status"], each["lossless"], each["same_bytes"]) == ("packed", True, True)
        assert ("bit for bit" in (each["message"] or "")) == (len(target) > 1)
    assert packed.summary["same_bytes"] is True
    assert restored(tmp_path / "a", tmp_path / "out") == contents(source)


def test_truncate_leaves_them_whole_and_says_so(archive):
    before = contents(archive)
    for each in run("truncate", archive, "--psnr", 20, "--in-place").files.values():
        assert each["status"] == "unchanged" and "never cut" in each["message"]
    assert contents(archive) == before
    data = (archive / "a.fits.mdcw").read_bytes()
    assert mdcw.truncate(data, bpp=0.5) == data


def test_a_total_size_counts_them_as_fixed(source, archive, tmp_path):
    fixed = size_of(archive)
    run("pack", make_scans(tmp_path / "scans"), "-o", archive)
    assert "never cut" in run("truncate", archive, "--total-size", fixed, "--in-place", status=1).err
    run("truncate", archive, "--total-size", fixed + 6000, "--in-place")
    assert fixed + 5000 < size_of(archive) <= fixed + 6000
    assert restored(archive, tmp_path / "out").items() > contents(source).items()


def test_without_a_format_they_come_back_as_they_were(source, archive, tmp_path):
    ran = run("unpack", archive, "-o", tmp_path / "out", "--bpp", 1, "--reduce", 1, "--region", "0,0,9,9")
    assert all("as it was" in each["message"] for each in ran.files.values())
    assert contents(tmp_path / "out") == contents(source)


@pytest.mark.parametrize(
    ("flags", "expected", "least"),
    [
        (["--bpp", 2], STACK, 28),
        (["--reduce", 1], STACK[:, ::2, ::2], 22),
        (["--region", "16,8,40,30"], STACK[:, 8:38, 16:56], np.inf),
    ],
    ids=["rate", "size", "region"],
)
def test_a_preview_is_a_plain_tiff_under_a_name_of_its_own(source, archive, tmp_path, flags, expected, least):
    ran = run("unpack", archive, "--format", "tiff", *flags, "-o", tmp_path / "out")
    assert set(contents(tmp_path / "out")) == {f"{name}.tif" for name in contents(source)}
    assert not any(each["same_bytes"] for each in ran.files.values())
    for path in (tmp_path / "out").iterdir():
        with tifffile.TiffFile(path) as preview:
            assert not {DNG_VERSION[0], NDPI[0]} & set(preview.pages[0].tags.keys())
            pages = np.array([page.asarray() for page in preview.pages])
        assert psnr(expected, pages, 2047) >= least
        assert np.array_equal(expected, pages) == (least == np.inf)


def test_a_format_that_cannot_hold_one_leaves_it_as_it_was(source, archive, tmp_path):
    ran = run("unpack", archive, "--format", "png", "--bpp", 1, "-o", tmp_path / "out")
    assert all("PNG cannot hold 2 pages" in each["message"] for each in ran.files.values())
    assert contents(tmp_path / "out") == contents(source)


def test_a_slice_in_which_0_is_white_is_previewed_as_a_viewer_shows_it(tmp_path):
    frame = photo()[None, ..., None]
    (tmp_path / "a.dcm").write_bytes(dicom_bytes(frame, PhotometricInterpretation="MONOCHROME1"))
    run("pack", tmp_path / "a.dcm")
    run("unpack", tmp_path / "a.dcm.mdcw", "--format", "png", "-o", tmp_path / "out")
    assert np.array_equal(pixels_of(tmp_path / "out/a.dcm.png"), 255 - photo())


def test_info_and_the_report_show_them_as_pictures(source, archive, tmp_path):
    shown = run("info", archive).files.values()
    assert {(each["pages"], each["height"], each["width"], each["always_exact"]) for each in shown} == {
        (2, 96, 128, True)
    }
    assert {each["source_format"] for each in shown} == {"dicom", "fits", "mrc", "nifti", "npy", "tiff"}
    assert "bit for bit, under every target" in run_text("info", archive / "a.fits.mdcw").out
    run("verify", archive / "a.nii.gz.mdcw", "--report", tmp_path / "report.html")
    assert "data:image/jpeg" in (tmp_path / "report.html").read_text()
    assert run("verify", archive, "--source", source).summary["same_bytes"] is True


def test_a_header_that_lies_or_a_broken_gzip_is_stored_without_failure(source, tmp_path):
    read = {path.name: path.read_bytes() for path in source.iterdir()}
    lies = {
        "rows.dcm": dicom_bytes(STACK[..., None], Rows=65535, Columns=65535, NumberOfFrames=9999),
        "short.dcm": read["deflated.dcm"][:-99],
        "axis.fits": read["a.fits"].replace(b"  2 ", b"999 "),
        "short.fits": read["a.fits"][:9000],
        "count.mrc": read["a.mrc"][:8] + struct.pack("<i", 2**31 - 1) + read["a.mrc"][12:],
        "mode.mrc": read["a.mrc"][:12] + struct.pack("<i", 77) + read["a.mrc"][16:],
        "short.nii.gz": read["a.nii.gz"][:-999],
        "inner.nii.gz": gzip.compress(gzip.decompress(read["a.nii.gz"])[:-2]),
        "shape.npy": read["a.npy"].replace(b"(2, 96, 128), }" + b" " * 9, b"(2, 96, 128000000000), }"),
    }
    (folder := tmp_path / "lies").mkdir()
    for name, data in lies.items():
        (folder / name).write_bytes(data)
    assert run("pack", folder, "--bpp", 0.5).statuses == dict.fromkeys(lies, "stored")
    assert restored(tmp_path / "lies-mdcw", tmp_path / "out") == contents(folder)


def _dicom_samples(dataset):
    """pydicom has no decoder of its own for lossless JPEG, so that is libjpeg-turbo's work."""
    if dataset.file_meta.get("TransferSyntaxUID") != pydicom.uid.JPEGLosslessSV1:
        return pydicom.pixels.pixel_array(dataset, raw=True)
    return imagecodecs.jpeg8_decode(
        next(pydicom.encaps.generate_frames(dataset.PixelData, number_of_frames=1))
    )


def _by_its_own_library(path, format):
    """All samples of a file's pictures, in the order of the file."""
    if format == "fits":
        with fits.open(path) as hdus:
            return np.concatenate([hdu.data.ravel() for hdu in hdus if hdu.is_image and hdu.size])
    readers = {
        "dicom": lambda: _dicom_samples(pydicom.dcmread(path)),
        "mrc": lambda: mrcfile.read(path),
        "nifti": lambda: nibabel.load(path).dataobj.get_unscaled().T,
        "npy": lambda: np.load(path),
        "tiff": lambda: tifffile.imread(path, key=slice(None)),
    }
    return readers[format]().ravel()


@pytest.mark.parametrize("target", ["--lossless", "--bpp=0.5"])
def test_real_files_come_back_and_their_pages_are_what_their_libraries_read(corpus, tmp_path, target):
    subprocess.run([sys.executable, corpus / "make_cases.py", tmp_path / "cases"], check=True)
    source = shutil.copytree(corpus / "science", tmp_path / "s")
    source.chmod(0o755)
    for case in ("dicom", "dicom_preamble", "dicom_tiff", "fits", "mrc", "nifti", "npy"):
        (tmp_path / "cases" / case).rename(source / f"case-{case}")
    files = run("pack", source, target).objects[:-1]
    assert restored(tmp_path / "s-mdcw", tmp_path / "out") == contents(source)
    assert {each["stored_reason"] for each in files} == {None, "already compressed", "not an image"}
    coded = [each for each in files if not each["stored_reason"]]
    assert len(coded) == 23
    for each in coded:
        with mdcw.open(each["output"]) as picture:
            pages = np.concatenate([picture.read(page=page).ravel() for page in range(len(picture))])
            expected = _by_its_own_library(each["path"], picture.info.source_format)
        assert np.array_equal(pages, expected, equal_nan=True), each["path"]


@pytest.mark.parametrize("flags", [(), ("--bpp", 1)])
def test_every_sample_type_is_coded_and_comes_back(flags, tmp_path):
    (source := tmp_path / "types").mkdir()
    stack = np.stack([photo(0), photo(1)]) // 2
    for dtype in (*SAMPLE_TYPES, "complex64"):
        np.save(source / f"{dtype}.npy", (stack // 64 if dtype == "bool" else stack).astype(dtype))
    (source / "bits.dcm").write_bytes(dicom_bytes(stack[..., None] > 80))
    np.save(source / "odd-booleans.npy", stack.view(bool))
    statuses = run("pack", source, *flags).statuses
    assert {name for name, status in statuses.items() if status != "packed"} == {"odd-booleans.npy"}
    run("unpack", tmp_path / "types-mdcw")
    assert contents(tmp_path / "types-restored") == contents(source)
