"""Small files of the measurement formats, each written by its field's own library."""

import io

import mrcfile
import nibabel
import numpy as np
import pydicom
from astropy.io import fits

from mdcw_archive.extent import Store
from mdcw_archive.source_formats import source_format
from mdcw_archive.sources import metadata_of
from mdcw_archive.sources.skeleton.joining import join
from mdcw_archive.sources.skeleton.part import Skeleton
from mdcw_archive.sources.skeleton.splitting import Split
from mdcw_archive.sources.source import SourceFile
from tests.sources.helpers import opened, samples_of


def dicom_bytes(frames, syntax=pydicom.uid.ExplicitVRLittleEndian, bare=False, **elements):
    """``frames`` has the axes frame, row, column and sample."""
    count, rows, columns, samples = frames.shape
    bits = 1 if frames.dtype == bool else 8 * frames.itemsize
    dataset = pydicom.Dataset()
    dataset.update({
        "SOPClassUID": pydicom.uid.SecondaryCaptureImageStorage, "SOPInstanceUID": "1.2.3",
        "NumberOfFrames": count, "Rows": rows, "Columns": columns, "SamplesPerPixel": samples,
        "PhotometricInterpretation": "RGB" if samples == 3 else "MONOCHROME2", "PlanarConfiguration": 0,
        "BitsAllocated": bits, "BitsStored": bits, "HighBit": bits - 1,
        "PixelRepresentation": int(frames.dtype.kind == "i"),
    } | elements)  # fmt: skip
    stored = np.moveaxis(frames, 3, 1) if dataset.PlanarConfiguration else frames
    stored = stored.astype(frames.dtype.newbyteorder("<" if syntax.is_little_endian else ">"))
    keyword = {"float32": "FloatPixelData", "float64": "DoubleFloatPixelData"}.get(frames.dtype.name)
    setattr(
        dataset, keyword or "PixelData", pydicom.pixels.pack_bits(stored) if bits == 1 else stored.tobytes()
    )
    file = io.BytesIO()
    if not bare:
        dataset.ensure_file_meta()
        dataset.file_meta.TransferSyntaxUID = syntax
    encoding = {"implicit_vr": syntax.is_implicit_VR, "little_endian": syntax.is_little_endian}
    dataset.save_as(file, enforce_file_format=not bare, **encoding)
    return file.getvalue()


def fits_bytes(*hdus):
    file = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(file)
    return file.getvalue()


def mrc_bytes(folder, volume, extended=b""):
    with mrcfile.new(folder / "a.mrc", volume, overwrite=True) as file:
        file.set_extended_header(np.frombuffer(extended, "V1"))
    return (folder / "a.mrc").read_bytes()


def nifti_bytes(volume, kind=nibabel.Nifti1Image, order="<"):
    header = kind.header_class(endianness=order)
    return kind(volume, np.eye(4), header, dtype=volume.dtype).to_bytes()


def npy_bytes(array, version=None):
    file = io.BytesIO()
    np.lib.format.write_array(file, array, version)
    return file.getvalue()


def pages_of(data):
    """The pages of a file, once it is shown that they and its skeleton give the same bytes and metadata."""
    image = opened(data)
    assert image.always_exact
    in_skeleton = not source_format(image.format).listed and not (
        image.wrapper and image.wrapper.compressor == "embedded"
    )
    split, scratch = Split.of(image, SourceFile(io.BytesIO(data))), Store(io.BytesIO())
    skeleton, corrections = split.skeleton(scratch), split.corrections(scratch) or None
    rasters = split.raster_part() if split.is_plain else None
    rebuilt = join(Skeleton(skeleton), rasters, corrections, image.pages, image.rows, None)
    assert b"".join(rebuilt) == data
    with Skeleton(skeleton).as_source() as source:
        assert metadata_of(image.format, source) == (image.metadata if in_skeleton else b"")
    return [samples_of(image, index) for index in range(len(image.pages))]


def assert_pages(data, expected):
    """``expected`` has the axes page, row and column, and may have one for channels."""
    pages = np.array(pages_of(data))
    assert pages.dtype == expected.dtype.newbyteorder("=")
    assert np.array_equal(pages, expected if expected.ndim == 4 else expected[..., None])
