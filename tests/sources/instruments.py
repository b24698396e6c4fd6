"""Small files of the instruments' formats. Each is written by its own library where one can write it."""

import io
import struct
import tempfile
import zlib
from pathlib import Path

import h5py
import imagecodecs
import nrrd
import numpy as np
import pydicom
from pydicom import encaps, uid
from pylibCZIrw import czi

from tests.sources.measurements import dicom_bytes


def hdf5_bytes(array, userblock_size=0, **options):
    with h5py.File(file := io.BytesIO(), "w", userblock_size=userblock_size) as root:
        root["title"], root["angles"] = "a scan", np.arange(9.0)
        root.create_dataset("entry/data", data=array, **options)
    return file.getvalue()


def czi_bytes(stack, **options):
    """``stack`` has the axes T, C, Y, X and sample, and is written channel by channel."""
    with tempfile.TemporaryDirectory() as folder:
        with czi.create_czi(path := f"{folder}/a.czi", **options) as file:
            for channel, time in np.ndindex(stack.shape[1::-1]):
                file.write(stack[time, channel, ..., ::-1].copy(), plane={"T": time, "C": channel})
            file.write_metadata(document_name="cells", scale_x=2e-7, scale_y=2e-7)
        return Path(path).read_bytes()


def nrrd_bytes(array, encoding="raw", **fields):
    nrrd.write(file := io.BytesIO(), array, {"encoding": encoding, **fields})
    return file.getvalue()


def metaimage_bytes(volume, channels=1, compressed=False, data_file="LOCAL"):
    """``volume`` holds 16-bit integers, and has a last axis of channels if there are several."""
    shape = volume.shape[:-1] if channels > 1 else volume.shape
    header = (
        f"ObjectType = Image\nNDims = {len(shape)}\nDimSize = {' '.join(map(str, shape[::-1]))}\n"
        f"BinaryDataByteOrderMSB = {volume.dtype.str[0] == '>'}\nCompressedData = {compressed}\n"
        f"ElementNumberOfChannels = {channels}\nElementType = MET_SHORT\nElementDataFile = {data_file}\n"
    )
    samples = zlib.compress(volume.tobytes()) if compressed else volume.tobytes()
    return header.encode() + samples * (data_file == "LOCAL")


def envi_files(cube, interleave):
    """Give the header and the samples of a cube of big-endian 16-bit integers: line, sample and band."""
    lines, samples, bands = cube.shape
    header = (
        f"ENVI\ndescription = {{\n  A field,\n bands = many}}\nsamples = {samples}\nlines   = {lines}\n"
        f"bands = {bands}\nheader offset = 3\ndata type = 2\ninterleave = {interleave}\nbyte order = 1\n"
    )
    order = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave]
    return header.encode(), b"abc" + cube.transpose(order).astype(">i2").tobytes()


def _variant(tree):
    out = b""
    for key, value in tree.items():
        name = (key + "\0").encode("utf-16-le")
        if isinstance(value, dict):
            items = _variant(value)
            lengths = struct.pack("<IQ", len(value), 14 + len(name) + len(items))
            out += bytes([11, len(key) + 1]) + name + lengths + items + bytes(8 * len(value))
        else:
            out += bytes([3, len(key) + 1]) + name + struct.pack("<I", value)
    return out


def nd2_bytes(stack, compressed=False):
    """``stack`` has the axes T, Z, Y, X and C. Its rows are padded to four bytes."""
    times, depth, height, width, channels = stack.shape
    rows = stack.reshape(times * depth, height, -1).view(np.uint8)
    rows = np.pad(rows, ((0, 0), (0, 0), (0, -rows.shape[2] % 4)), constant_values=7)
    attributes = {
        "uiWidth": width, "uiWidthBytes": rows.shape[2], "uiHeight": height, "uiComp": channels,
        "uiBpcInMemory": 8 * stack.itemsize, "eCompression": 0 if compressed else 2,
    }  # fmt: skip
    inner = {"eType": 4, "uLoopPars": {"uiCount": depth}}
    loops = {"eType": 1, "uLoopPars": {"uiCount": times}, "ppNextLevelEx": {"": inner}}
    chunks = {
        b"ND2 FILE SIGNATURE CHUNK NAME01!": b"Ver3.0".ljust(64, b"\0"),
        b"ImageAttributesLV!": _variant({"SLxImageAttributes": attributes}),
        b"ImageMetadataLV!": _variant({"SLxExperiment": loops}),
    }
    for number, frame in enumerate(map(np.ndarray.tobytes, rows)):
        chunks[b"ImageDataSeq|%d!" % number] = bytes(8) + (zlib.compress(frame) if compressed else frame)
    out = table = b""
    for name, data in chunks.items():
        table += name + struct.pack("<QQ", len(out), len(data))
        out += struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(out))
    return out + struct.pack("<IIQ", 0x0ABECEDA, 0, len(table)) + table


def gatan_bytes(volume, version=3):
    """``volume`` holds little-endian 16-bit integers."""
    word = ">" + "IQ"[version - 3]

    def content(value):
        if isinstance(value, dict):
            return b"\0\1" + struct.pack(word, len(value)) + b"".join(map(tag, value.items()))
        kind, data = (
            ([20, 2, len(value) // 2], value) if isinstance(value, bytes) else ([3], struct.pack("<i", value))
        )
        return b"%%%%" + b"".join(struct.pack(word, each) for each in (len(kind), *kind)) + data

    def tag(item):
        name, data = b"" if isinstance(item[0], int) else item[0].encode(), content(item[1])
        start = struct.pack(">BH", 20 if isinstance(item[1], dict) else 21, len(name)) + name
        return start + struct.pack(">Q", len(data)) * (version == 4) + data

    data = {"Data": volume.tobytes(), "DataType": 1, "Dimensions": dict(enumerate(volume.shape[::-1]))}
    root = content({"ImageList": {0: {"ImageData": data}}})
    return struct.pack(">I", version) + struct.pack(word, len(root)) + b"\0\0\0\1" + root + bytes(8)


def lossless_jpeg(pixels, predictor=1, bits=None):
    """As libjpeg-turbo writes it."""
    space = {"colorspace": "RGB", "outcolorspace": "RGB"} if pixels.shape[2:] == (3,) else {}
    options = {"lossless": True, "predictor": predictor, "bitspersample": bits or 8 * pixels.itemsize}
    return bytes(imagecodecs.jpeg8_encode(pixels.view(f"u{pixels.itemsize}").copy(), **options, **space))


def compressed_dicom(frames, syntax, fragments=1, encode=lossless_jpeg, **elements):
    """``frames`` has the axes frame, row, column and sample."""
    dataset = pydicom.dcmread(io.BytesIO(dicom_bytes(frames, **elements)))
    if syntax == uid.RLELossless:
        dataset.compress(syntax, generate_instance_uid=False)
    else:
        dataset.PixelData = encaps.encapsulate([encode(frame) for frame in frames], fragments, has_bot=False)
        dataset.file_meta.TransferSyntaxUID, dataset["PixelData"].VR = syntax, "OB"
    dataset.save_as(file := io.BytesIO())
    return file.getvalue()
