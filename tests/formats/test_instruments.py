"""The reference decoder restores the source formats, layouts and compressors that version 3 added."""

import numpy as np
import pytest
from pydicom import uid

import mdcw_archive as mdcw
from formats import reference_decoder as reference
from formats.reference_decoder.header import SKELETON
from tests.pictures import photo
from tests.sources import instruments as make

VOLUME = np.stack([photo()[200 + y : 212 + y, 200:214].astype("i2") * 9 - 300 for y in range(3)])
COLOUR = photo(colour=True)[None, 200:209, 200:211]
TEXT = np.random.default_rng(0).integers(97, 113, 50_000, np.uint8).tobytes() * 5


def lossless_dicom(frames, predictor):
    return make.compressed_dicom(
        frames, uid.JPEGLossless, 2, encode=lambda frame: make.lossless_jpeg(frame, predictor)
    )


def with_restarts(frame):
    """Of a frame of 20 rows that repeat in pairs, so that all intervals have the same bytes."""
    before, mark, scan = make.lossless_jpeg(frame[:2], 4).partition(b"\xff\xda")
    before = before.replace(b"\x08\0\x02\0\x0b", b"\x08\0\x14\0\x0b") + b"\xff\xdd\0\4\0\x16"
    intervals = [scan[:-2], *(bytes([0xFF, 0xD0 + n % 8]) + scan[8:-2] for n in range(9))]
    return before + mark + b"".join(intervals) + scan[-2:]


FILES = {
    "plain.h5": lambda: make.hdf5_bytes(VOLUME),
    "gzip.h5": lambda: make.hdf5_bytes(
        VOLUME, chunks=(2, 8, 8), shuffle=True, fletcher32=True, compression="gzip"
    ),
    "a.czi": lambda: make.czi_bytes(COLOUR[None]),
    "a.nd2": lambda: make.nd2_bytes(VOLUME.view("u2")[None, ..., None], compressed=True),
    "lines.img": lambda: make.envi_files(VOLUME.T, "bil")[1],
    "a.nrrd": lambda: make.nrrd_bytes(VOLUME.T, "gzip"),
    "long.nrrd": lambda: make.nrrd_bytes(VOLUME.T) + TEXT,
    "a.mha": lambda: make.metaimage_bytes(VOLUME, compressed=True),
    "a.dm3": lambda: make.gatan_bytes(VOLUME),
    "rle.dcm": lambda: make.compressed_dicom(VOLUME[..., None], uid.RLELossless),
    "rle-colour.dcm": lambda: make.compressed_dicom(COLOUR, uid.RLELossless),
    "jpeg-colour.dcm": lambda: lossless_dicom(COLOUR, 1),
    "jpeg-restarts.dcm": lambda: make.compressed_dicom(
        np.tile(COLOUR[:, :2, :, :1], (1, 10, 1, 1)), uid.JPEGLossless, encode=with_restarts
    ),
    "jpeg-largest.dcm": lambda: lossless_dicom((COLOUR[..., :1] % 2).astype("u2") << 15, 1),
    **{f"jpeg-{n}.dcm": lambda n=n: lossless_dicom(VOLUME[:2, ..., None], n) for n in range(1, 8)},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("instruments")
    (sources := folder / "sources").mkdir()
    for name, file in FILES.items():
        (sources / name).write_bytes(file())
    (sources / "lines.hdr").write_bytes(make.envi_files(VOLUME.T, "bil")[0])
    (sources / "text").write_bytes(TEXT)
    mdcw.pack(sources, folder / "archive", always_encode=True, verify=False, jobs=1)
    return folder


def restored(folder, name):
    container = reference.read_container((folder / f"archive/{name}.mdcw").read_bytes())
    assert reference.restore(container) == (folder / "sources" / name).read_bytes()
    return container


@pytest.mark.parametrize("name", FILES)
def test_the_source_comes_back_from_its_samples(name, folder):
    assert not restored(folder, name).header.stored


def test_a_stored_file_and_a_skeleton_may_be_lzma(folder):
    assert restored(folder, "text").stream[0] == restored(folder, "long.nrrd").parts[SKELETON][0] == 7
