"""Arrays as each format's own reader gives them, and folders of slices as one array."""

import io
import pickle

import dask.array
import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

import mdcw_archive as mdcw
from tests.remote.servers import WebServer
from tests.sources import instruments as make
from tests.sources.helpers import noise
from tests.sources.measurements import dicom_bytes, fits_bytes, mrc_bytes, nifti_bytes, npy_bytes

pytestmark = pytest.mark.usefixtures("in_process")
RUN = noise((2, 3, 10, 12), "int16")
DEEP = noise((2, 3, 4, 10, 12), "uint16")
COMPLEX = (RUN[0] + 1j * RUN[1]).astype("c8")
COLOUR = noise((2, 10, 12, 3))


def tiff(array, **options):
    tifffile.imwrite(file := io.BytesIO(), array, **options)
    return file.getvalue()


def by_nibabel(path):
    return np.asarray(nibabel.Nifti1Image.from_bytes(path.read_bytes()).dataobj)


def by_h5py(path):
    with h5py.File(path) as file:
        return file["entry/data"][...]


def by_pydicom(path):
    return pydicom.dcmread(path).pixel_array


def by_astropy(path):
    return fits.getdata(path, memmap=False)


GREY = {"photometric": "minisblack"}
CASES = {
    "NIfTI": (lambda _: nifti_bytes(RUN.T), by_nibabel, "XYZT"),
    "NIfTI with one slice": (lambda _: nifti_bytes(RUN[:, :1].T), by_nibabel, "XYZT"),
    "complex NIfTI": (lambda _: nifti_bytes(COMPLEX.T), by_nibabel, "XYZ"),
    "RGB NIfTI": (
        lambda _: nifti_bytes(COLOUR.view([(c, "u1") for c in "RGB"])[..., 0].T),
        by_nibabel,
        "XYZ",
    ),
    "NPY": (lambda _: npy_bytes(RUN[:, None]), np.load, "QQQYX"),
    "colour NPY": (lambda _: npy_bytes(COLOUR), np.load, "QYXS"),
    "Fortran volume": (lambda _: npy_bytes(RUN.T.copy("F")), np.load, "QQYX"),
    "Fortran colour": (lambda _: npy_bytes(COLOUR[0].copy("F")), np.load, "YXS"),
    "Fortran planes": (lambda _: npy_bytes(RUN[0].copy("F")), np.load, "QYX"),
    "FITS": (lambda _: fits_bytes(fits.PrimaryHDU(DEEP[0]), fits.ImageHDU(RUN[0, 0])), by_astropy, "QQYX"),
    "MRC image": (lambda folder: mrc_bytes(folder, RUN[0, 0]), mrcfile.read, "YX"),
    "MRC volumes": (lambda folder: mrc_bytes(folder, RUN), mrcfile.read, "IZYX"),
    "complex MRC": (lambda folder: mrc_bytes(folder, COMPLEX), mrcfile.read, "ZYX"),
    "ImageJ": (lambda _: tiff(DEEP, imagej=True, metadata={"axes": "TZCYX"}), tifffile.imread, "TZCYX"),
    "OME": (lambda _: tiff(DEEP, ome=True, metadata={"axes": "CTZYX"}, **GREY), tifffile.imread, "CTZYX"),
    "colour OME": (lambda _: tiff(COLOUR, ome=True, metadata={"axes": "TYXS"}), tifffile.imread, "TYXS"),
    "shaped TIFF": (lambda _: tiff(RUN[:, None], compression="zlib", **GREY), tifffile.imread, "QQQYX"),
    "planar TIFF": (
        lambda _: tiff(DEEP[..., 0, :, :], photometric="rgb", planarconfig=2),
        tifffile.imread,
        "QSYX",
    ),
    "plain TIFF": (lambda _: tiff(RUN[0], metadata=None, **GREY), tifffile.imread, "IYX"),
    "HDF5": (
        lambda _: make.hdf5_bytes(RUN[:, :, None], chunks=(2, 2, 1, 8, 8), shuffle=True),
        by_h5py,
        "QQQYX",
    ),
    "HDF5 of two rows": (lambda _: make.hdf5_bytes(RUN[:, 0].swapaxes(0, 1)), by_h5py, "YSX"),
    "complex HDF5": (lambda _: make.hdf5_bytes(COMPLEX), by_h5py, "QYX"),
    "DICOM slice": (lambda _: dicom_bytes(COLOUR[:1]), by_pydicom, "YXS"),
    "RLE DICOM": (lambda _: make.compressed_dicom(COLOUR, pydicom.uid.RLELossless), by_pydicom, "IYXS"),
    "NRRD": (lambda _: make.nrrd_bytes(COLOUR.T), lambda path: nrrd.read(str(path))[0], "SXYZ"),
    "MetaImage": (lambda _: make.metaimage_bytes(RUN), lambda _: RUN, "TZYX"),
    "CZI": (lambda _: make.czi_bytes(DEEP[0, ..., None]), lambda _: DEEP[0], "TCYX"),
    "ND2": (lambda _: make.nd2_bytes(np.moveaxis(DEEP, 2, 4).copy()), lambda _: DEEP, "TZCYX"),
}


@pytest.mark.parametrize("coded", [True, False], ids=["coded", "stored"])
@pytest.mark.parametrize(("write", "read", "axes"), CASES.values(), ids=CASES)
def test_an_array_is_that_of_the_formats_own_reader(tmp_path, write, read, axes, coded):
    """Tiny files of noise are stored unless coding is asked for."""
    (path := tmp_path / "file").write_bytes(write(tmp_path))
    (result,) = mdcw.pack(path, tmp_path / "archive", always_encode=coded)
    expected = read(path)
    with mdcw.open(result.output, native_axes=True) as array:
        assert (array.shape, array.axes, len(array)) == (expected.shape, axes, len(expected))
        assert array.dtype == expected.dtype.newbyteorder("=")
        for key in (..., -1, np.s_[::-2, 1:], np.s_[..., 1], np.s_[1:, None, ..., ::2]):
            assert np.array_equal(array[key], expected[key])


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_an_envi_cube_has_lines_samples_and_bands(tmp_path, interleave):
    cube = noise((10, 12, 7), "int16")
    for name, data in zip(("a.hdr", "a.img"), make.envi_files(cube, interleave), strict=True):
        (tmp_path / name).write_bytes(data)
    (result,) = mdcw.pack(tmp_path / "a.img", tmp_path / "archive", always_encode=True)
    with mdcw.open(result.output, native_axes=True) as array:
        assert array.axes == "YXC" and np.array_equal(array[2:, :, 1::3], cube[2:, :, 1::3])
        assert array.metadata["description"].startswith("A field")


def test_the_largest_dataset_is_the_array_unless_another_is_named(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["dark"], file["scan/data"] = RUN[0, 0], DEEP
    (result,) = mdcw.pack(path, tmp_path / "archive", always_encode=True)
    with mdcw.open(result.output, native_axes=True) as array:
        copy = pickle.loads(pickle.dumps(array))
        assert np.array_equal(dask.array.from_array(copy, chunks=copy.chunks).compute(), DEEP)
    with mdcw.open(result.output, native_axes="/dark") as array:
        assert np.array_equal(array, RUN[0, 0])
    with (
        pytest.raises(mdcw.UsageError, match="scan/data, dark"),
        mdcw.open(result.output, native_axes="x") as array,
    ):
        array[0]


def slice_file(pixels, position, series="1.2", orientation=(1, 0, 0, 0, 0, -1)):
    elements = {"SeriesInstanceUID": series, "ImageOrientationPatient": list(orientation)}
    return dicom_bytes(pixels[None, ..., None], ImagePositionPatient=[5, position, -position], **elements)


def series_of(tmp_path, files):
    (source := tmp_path / "s").mkdir()
    for name, data in files.items():
        (source / name).write_bytes(data)
    mdcw.pack(source)
    return tmp_path / "s-mdcw"


def test_dicom_slices_go_by_their_position_here_and_at_a_url(tmp_path):
    files = {name: slice_file(RUN[0, at], at - 1.5) for name, at in zip("abc", (2, 0, 1), strict=True)}
    archive = series_of(tmp_path, files | {"notes.txt": b"three slices"})
    with WebServer(archive) as server:
        for place in (archive, server.url):
            with mdcw.open_series(place) as series:
                assert (series.axes, series.names) == ("ZYX", ["b", "c", "a"])
                assert np.array_equal(series[::-1, :, 3], RUN[0, ::-1, :, 3])
                assert np.array_equal(pickle.loads(pickle.dumps(series)), RUN[0])


def png(pixels):
    Image.fromarray(pixels).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def test_frames_go_in_the_natural_order_of_their_names(tmp_path):
    series = mdcw.open_series(series_of(tmp_path, {"f10.png": png(COLOUR[1]), "f9.png": png(COLOUR[0])}))
    assert series.axes == "IYXS" and np.array_equal(series, COLOUR)


@pytest.mark.parametrize(
    ("other", "why"),
    [
        (lambda: slice_file(RUN[0, 1], 2, series="1.3"), "same DICOM series"),
        (lambda: png(COLOUR[0]), "same DICOM series"),
        (lambda: slice_file(RUN[0, 1, :8], 2), r"\(8, 12\)"),
        (lambda: slice_file(RUN[0, 1], 2, orientation=(1, 0, 0, 0, 1, 0)), "not parallel"),
        (lambda: slice_file(RUN[0, 1], 0), "same position"),
    ],
)
def test_files_that_do_not_belong_together_are_named(tmp_path, other, why):
    files = {"a": slice_file(RUN[0, 0], 0), "b": other(), "c": slice_file(RUN[0, 2], 1)}
    with pytest.raises(mdcw.UsageError, match=f"a and b .*{why}"):
        mdcw.open_series(series_of(tmp_path, files))


def test_a_series_that_has_lost_a_slice_is_refused(tmp_path):
    archive = series_of(tmp_path, {name: slice_file(RUN[0, at], at) for at, name in enumerate("abc")})
    (archive / "b.mdcw").unlink()
    with pytest.raises(mdcw.MdcwError, match=r"b\.mdcw is missing"):
        mdcw.open_series(archive)
