"""Instruments' files: their samples are found, their bytes come back, and malformed ones are stored."""

import importlib.util
import io
import lzma
import os
from functools import partial

import h5py
import numpy as np
import pydicom
import pytest
from pydicom import uid

import mdcw_archive as mdcw
from mdcw_archive.sources import NotCodable
from mdcw_archive.sources.hdf5 import listing
from tests.pictures import photo
from tests.running import contents, run
from tests.sources import instruments as make
from tests.sources.helpers import noise, opened
from tests.sources.measurements import assert_pages, mrc_bytes, pages_of

VOLUME = noise((5, 20, 26), "int16")
SMOOTH = np.stack([photo(64, 80).astype("i2") * 9 + number for number in range(5)])
GZIP = {"compression": "gzip"}


@pytest.mark.parametrize("dtype", ["i2", ">f4"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"userblock_size": 512},
        {"chunks": (1, 20, 26)},
        {"chunks": (2, 8, 16), "userblock_size": 512, **GZIP},
        {"chunks": (3, 16, 8), "shuffle": True},
        {"chunks": (2, 8, 16), "shuffle": True, "fletcher32": True, **GZIP},
        {"chunks": (8, 32, 32), "maxshape": (None,) * 3, "fletcher32": True},
    ],
    ids=str,
)
def test_an_hdf5_dataset_is_found_however_it_is_laid_out(options, dtype):
    assert_pages(make.hdf5_bytes(VOLUME.astype(dtype), **options), VOLUME.astype(dtype))


def test_hdf5_filters_may_come_in_the_order_of_netcdf():
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_chunk((2, 8, 16)), settings.set_fletcher32(), settings.set_shuffle(), settings.set_deflate(4)
    assert_pages(make.hdf5_bytes(VOLUME.astype("f8"), dcpl=settings), VOLUME.astype("f8"))


@pytest.mark.parametrize("chunks", [None, (1, 8, 8, 1), (2, 8, 8, 3)])
def test_a_short_last_axis_of_hdf5_holds_channels(chunks):
    colour = noise((2, 20, 26, 3))
    assert_pages(make.hdf5_bytes(colour, chunks=chunks), colour)


def test_hdf5_chunks_that_were_never_written_hold_the_fill_value():
    with h5py.File(file := io.BytesIO(), "w") as root:
        dataset = root.create_dataset("a", VOLUME.shape, "i2", chunks=(2, 8, 16), fillvalue=-9, **GZIP)
        dataset[:2, :8] = VOLUME[:2, :8]
        expected = dataset[...]
    assert_pages(file.getvalue(), expected)


def test_hdf5_data_with_other_filters_or_in_other_files_is_left_alone(tmp_path):
    (tmp_path / "outside.h5").write_bytes(make.hdf5_bytes(VOLUME + 1))
    (tmp_path / "outside.raw").write_bytes((VOLUME + 2).tobytes())
    with h5py.File(path := tmp_path / "a.h5", "w") as root:
        root["data"], root["link"] = VOLUME, h5py.ExternalLink(str(tmp_path / "outside.h5"), "entry/data")
        root.create_dataset("raw", VOLUME.shape, "i2", external=str(tmp_path / "outside.raw"))
        root.create_dataset("lzf", data=VOLUME + 3, compression="lzf")
        layout = h5py.VirtualLayout(VOLUME.shape, "i2")
        layout[:] = h5py.VirtualSource(str(tmp_path / "outside.h5"), "entry/data", VOLUME.shape)
        root.create_virtual_dataset("virtual", layout)
    assert_pages(path.read_bytes(), VOLUME)


def test_without_h5py_a_file_is_stored_and_a_container_restored(tmp_path, monkeypatch, in_process):
    (source := tmp_path / "s").mkdir()
    (source / "a.h5").write_bytes(make.hdf5_bytes(SMOOTH, shuffle=True, **GZIP))
    assert run("pack", source, "--always-encode").statuses == {"a.h5": "packed"}
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *_: None if name == "h5py" else find_spec(name)
    )
    monkeypatch.delattr(listing.Lister, "datasets")
    run("unpack", tmp_path / "s-mdcw")
    assert contents(tmp_path / "s-restored") == contents(source)
    (stored,) = mdcw.pack(source, tmp_path / "other")
    assert stored.ok and "mdcw-archive[instruments]" in stored.stored_reason


def test_a_crash_of_the_hdf5_library_costs_only_that_file(tmp_path, monkeypatch):
    (path := tmp_path / "a.h5").write_bytes(make.hdf5_bytes(VOLUME))
    (crashing := tmp_path / "crash.py").write_text("import os, sys; sys.stdin.buffer.read(1); os._exit(1)")
    lister = listing.Lister()
    with monkeypatch.context() as patch:
        patch.setattr(listing, "__file__", str(crashing))
        assert lister.datasets(str(path)) is None
    assert [each["shape"] for each in lister.datasets(str(path))] == [VOLUME.shape]


@pytest.mark.parametrize(("dtype", "samples"), [("uint16", 1), ("uint8", 3), ("float32", 1)])
def test_czi_subblocks_are_pages_in_the_order_of_the_file(dtype, samples):
    stack = noise((3, 2, 10, 12, samples), dtype)
    assert_pages(make.czi_bytes(stack), stack.swapaxes(0, 1).reshape(6, 10, 12, samples))


@pytest.mark.parametrize("compressed", [False, True])
def test_nd2_frames_are_pages_without_their_padding(compressed):
    stack = noise((2, 3, 10, 11, 1), "uint16")
    assert_pages(make.nd2_bytes(stack, compressed), stack.reshape(6, 10, 11))


@pytest.mark.parametrize("encoding", ["raw", "gzip"])
@pytest.mark.parametrize("dtype", ["u1", ">i2", "u4", "i8", "f4"])
def test_nrrd_slices_are_pages(encoding, dtype):
    assert_pages(make.nrrd_bytes(VOLUME.astype(dtype).T, encoding), VOLUME.astype(dtype))


@pytest.mark.parametrize(
    "name", ["short", "signed short int", "int16_t", "unsigned short", "ushort", "uint16"]
)
def test_nrrd_types_have_many_names(name):
    data = make.nrrd_bytes(VOLUME.T).replace(b"type: int16", b"type: " + name.encode())
    assert_pages(data, VOLUME.view("u2" if name.startswith("u") else "i2"))


@pytest.mark.parametrize("compressed", [False, True])
def test_metaimage_slices_are_pages(compressed):
    assert_pages(make.metaimage_bytes(VOLUME.astype(">i2"), compressed=compressed), VOLUME)


@pytest.mark.parametrize("version", [3, 4])
def test_digitalmicrograph_slices_are_pages(version):
    assert_pages(make.gatan_bytes(VOLUME, version), VOLUME)


@pytest.mark.parametrize("syntax", [uid.RLELossless, uid.JPEGLosslessSV1], ids=["RLE", "JPEG"])
@pytest.mark.parametrize(("dtype", "samples"), [("uint8", 1), ("uint8", 3), ("int16", 1), ("uint16", 3)])
@pytest.mark.parametrize(("count", "fragments"), [(1, 1), (1, 3), (3, 1), (3, 2)])
def test_compressed_dicom_frames_are_replayed(syntax, dtype, samples, count, fragments):
    frames = noise((count, 9, 11, samples), dtype)
    assert_pages(make.compressed_dicom(frames, syntax, fragments), frames)


@pytest.mark.parametrize("predictor", range(1, 8))
def test_lossless_jpeg_may_have_any_predictor_and_the_largest_difference(predictor):
    frames = noise((1, 9, 11, 1), "uint16")
    frames[0, 0, :3, 0] = 0, 32768, 0
    encode = partial(make.lossless_jpeg, predictor=predictor)
    assert_pages(make.compressed_dicom(frames, uid.JPEGLossless, encode=encode), frames)


def test_lossless_jpeg_may_restart():
    """Each interval starts afresh, so it is the scan of a picture of its own rows."""
    frames = np.tile(noise((1, 2, 11, 1)), (1, 10, 1, 1))

    def encode(frame):
        before, mark, scan = make.lossless_jpeg(frame[:2], 4).partition(b"\xff\xda")
        before = before.replace(b"\x08\0\x02\0\x0b", b"\x08\0\x14\0\x0b") + b"\xff\xdd\0\4\0\x16"
        later = b"".join(bytes([0xFF, 0xD0 + number % 8]) + scan[8:-2] for number in range(9))
        return before + mark + scan[:-2] + later + scan[-2:]

    assert_pages(make.compressed_dicom(frames, uid.JPEGLossless, encode=encode), frames)


def test_real_rle_files_give_the_samples_that_pydicom_does(corpus):
    for name in ("OBXXXX1A_rle.dcm", "emri_small_RLE.dcm"):
        path = corpus / "instruments" / name
        assert np.array_equal(np.squeeze(pages_of(path.read_bytes())), pydicom.dcmread(path).pixel_array)


def detached_files():
    files = {}
    for interleave in ("bsq", "bil", "bip"):
        files[f"{interleave}.hdr"], files[f"{interleave}.dat"] = make.envi_files(SMOOTH.T, interleave)
    files["m.mhd"], files["m.raw"] = make.metaimage_bytes(SMOOTH, data_file="m.raw"), SMOOTH.tobytes()
    files["n.nhdr"] = b"NRRD0004\ntype: short\nsizes: 80 64 5\nencoding: raw\ndata file: ./n.raw\n"
    return files | {"n.raw": SMOOTH.tobytes()}


def write_all(folder, files):
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


def attached_files():
    return {
        "a.h5": make.hdf5_bytes(SMOOTH, chunks=(2, 32, 32), **GZIP),
        "a.czi": make.czi_bytes(SMOOTH.view("u2")[:, None, ..., None]),
        "a.nd2": make.nd2_bytes(SMOOTH.view("u2")[None, ..., None]),
        "a.nrrd": make.nrrd_bytes(SMOOTH.T, "gzip"),
        "a.mha": make.metaimage_bytes(SMOOTH, compressed=True),
        "a.dm3": make.gatan_bytes(SMOOTH),
        "a.dcm": make.compressed_dicom(SMOOTH[..., None], uid.JPEGLosslessSV1),
    }


def test_every_format_comes_back_bit_for_bit_under_a_lossy_target(tmp_path, in_process):
    source = write_all(tmp_path / "s", attached_files() | detached_files())
    packed = mdcw.pack(source, bpp=0.1, always_encode=True)
    assert {os.path.splitext(each.path)[1] for each in packed if each.status != "packed"} == {
        ".hdr",
        ".mhd",
        ".nhdr",
    }
    run("verify", tmp_path / "s-mdcw", "--source", source)
    run("unpack", tmp_path / "s-mdcw", "--bpp", 0.1)
    assert contents(tmp_path / "s-restored") == contents(source)


def test_files_that_are_cut_short_are_stored_with_their_cause(tmp_path, in_process):
    files = attached_files() | {"e.dat": detached_files()["bsq.dat"]}
    source = write_all(tmp_path / "s", {name: data[: len(data) // 2] for name, data in files.items()})
    (source / "e.hdr").write_bytes(detached_files()["bsq.hdr"])
    reasons = {os.path.basename(each.path): each.stored_reason for each in mdcw.pack(source) if each.ok}
    assert {reasons[name] for name in files} == {"header does not fit the file", "malformed compressed data"}


def test_a_header_leads_to_no_other_file_and_is_not_read_through_a_link(tmp_path, in_process):
    header, samples = make.envi_files(SMOOTH.T, "bsq")
    write_all(tmp_path / "outside", {"e.hdr": header, "m.raw": SMOOTH.tobytes()})
    files = {"e.dat": samples, "m.mhd": make.metaimage_bytes(SMOOTH, data_file="../outside/m.raw")}
    source = write_all(tmp_path / "s", files | {"m.raw": SMOOTH.tobytes()})
    (source / "e.hdr").symlink_to("../outside/e.hdr")
    assert set(run("pack", source).statuses.values()) == {"stored"}


@pytest.mark.parametrize(
    ("start", "name"),
    [(b"8BPS\0\1", "Photoshop"), (b"v/1\1", "OpenEXR"), (b"CDF\1", "NetCDF"), (b"\xff\x0a", "JPEG XL")],
)
def test_a_known_image_format_is_stored_under_its_name(start, name):
    with pytest.raises(NotCodable, match=name):
        opened(start + bytes(99))


@pytest.mark.parametrize(
    "name", ["cluster.nd2", "Gourds.mha", "JPEG-LL.dcm", "DMReader_SpectrumImage_SI-EELS.dm3"]
)
def test_a_real_file_is_proved_and_not_much_larger_than_under_xz(corpus, tmp_path, in_process, name):
    (result,) = mdcw.pack(path := corpus / "instruments" / name, tmp_path)
    assert result.same_bytes and result.bytes <= 1.05 * len(lzma.compress(path.read_bytes()))


def test_an_mrc_whose_width_spells_the_signature_of_jpeg_xl_is_coded(tmp_path):
    assert opened(mrc_bytes(tmp_path, noise((2, 0x0AFF), "int8"))).format == "mrc"
