"""Each stated limit refuses a file just past it, and no claim of size or nesting does harm."""

import gzip
import json
import os
import re
import resource
import struct
import subprocess
import zlib

import numpy as np
import pytest
from astropy.io import fits

import mdcw_archive as mdcw
from mdcw_archive import sources
from mdcw_archive.limits import DEFAULT_LIMITS
from tests.running import COMMAND, ENVIRONMENT, contents, photo
from tests.sources.helpers import pillow_bytes
from tests.sources.measurements import dicom_bytes, fits_bytes, mrc_bytes, nifti_bytes, npy_bytes

DEEP = 20_000


@pytest.mark.parametrize(
    ("shape", "cause"),
    [((1, 4_194_305), "a side of"), ((4_194_305, 1), "a side of"), ((1, 1, 4097), "channels")],
)
def test_an_array_may_be_only_so_wide_high_and_deep(shape, cause):
    with pytest.raises(mdcw.LimitError, match=cause):
        mdcw.encode(np.zeros(shape, np.uint8))


def test_a_stack_may_have_only_so_many_pages(tmp_path):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.uint8, (1_048_577, 32, 32))  # a sparse file
    with (tmp_path / "a.npy").open("rb") as file, pytest.raises(sources.NotCodable, match="over a limit"):
        sources.open_image(file, DEFAULT_LIMITS)


def test_a_file_may_have_only_so_much_metadata(tmp_path):
    data, size = pillow_bytes(photo(), "PNG"), (256 << 20) + 1
    with (tmp_path / "a.png").open("w+b") as file:
        file.write(data[:33] + struct.pack(">I4s", size, b"prVt"))
        file.seek(size + 4, os.SEEK_CUR)
        file.write(data[33:])
        with pytest.raises(mdcw.LimitError, match="bytes of metadata"):
            sources.open_image(file, DEFAULT_LIMITS)


def patched(data, offset, new):
    return data[:offset] + new + data[offset + len(new) :]


def dicom_with(elements):
    """Put some elements before the pixels."""
    data = dicom_bytes(photo()[None, :, :, None])
    at = data.index(b"\xe0\x7f\x10\x00")
    return data[:at] + elements + data[at:]


def sequences(depth):
    opening = struct.pack("<HH4sIHHI", 0x40, 0xA730, b"SQ", 0xFFFFFFFF, 0xFFFE, 0xE000, 0xFFFFFFFF)
    return opening * depth + struct.pack("<HHIHHI", 0xFFFE, 0xE00D, 0, 0xFFFE, 0xE0DD, 0) * depth


def nested_tiff(depth):
    """Each directory has a page of one pixel, and the next directory as its SubIFD."""
    size = 2 + 7 * 12 + 4
    data = bytearray(b"II*\0\x08\0\0\0")
    for level in range(1, depth + 1):
        tags = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8 + depth * size + level - 1, 279: 1}
        tags[330] = 8 + level * size if level < depth else 0
        entries = (struct.pack("<HHII", code, 4, 1, value) for code, value in tags.items())
        data += b"\x07\0" + b"".join(entries) + bytes(4)
    return bytes(data + bytes(depth))


def huge_png():
    data = patched(pillow_bytes(photo(), "PNG"), 16, struct.pack(">II", 200_000, 200_000))
    return patched(data, 29, struct.pack(">I", zlib.crc32(data[12:29])))


def extravagant_files(folder):
    """Small files that claim gigabytes, or nest far deeper than any real one."""
    npy, side = npy_bytes(photo()), b"200000"
    return {
        "sequences.dcm": dicom_with(sequences(DEEP)),
        "long-element.dcm": dicom_with(struct.pack("<HH4sI", 0x29, 0x1010, b"OB", 0xFFFFFFF0)),
        "long-palette.dcm": dicom_with(struct.pack("<HH4sI", 0x28, 0x1201, b"OW", 0xFFFFFFF0)),
        "frames.dcm": dicom_bytes(photo()[None, :, :, None], NumberOfFrames=1_000_000),
        "sides.fits": fits_bytes(fits.PrimaryHDU(photo()))
        .replace(b"    96", side, 1)
        .replace(b"   128", side, 1),
        "sides.mrc": patched(mrc_bytes(folder, photo()), 0, struct.pack("<3i", 200_000, 200_000, 1)),
        "sides.nii": patched(nifti_bytes(photo()), 40, struct.pack("<4h", 3, 32_000, 32_000, 60)),
        "sides.npy": npy.replace(b"(96, 128), }       ", b"(200000, 200000), }"),
        "long-header.npy": b"\x93NUMPY\x02\x00\xf0\xff\xff\xff" + npy[10:],
        "brackets.npy": b"\x93NUMPY\x01\x00" + struct.pack("<H", 9000) + b"(" * 9000,
        "thrice.npy.gz": gzip.compress(gzip.compress(gzip.compress(npy))),
        "sides.png": huge_png(),
        "sides.pgm": b"P5 200000 200000 255 " + bytes(99),
        "sides.bmp": patched(pillow_bytes(photo(), "BMP"), 18, struct.pack("<ii", 200_000, 200_000)),
        "directories.tif": nested_tiff(2000),
    }


def run_capped(*arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (3 << 29, 3 << 29))
        resource.setrlimit(resource.RLIMIT_CPU, (120, 120))

    command = [*COMMAND, *map(str, arguments), "--json", "-j", "1"]
    ran = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, preexec_fn=cap)
    return {os.path.basename(each["path"]): each for each in map(json.loads, ran.stdout.splitlines()[:-1])}


def test_extravagant_files_come_back_under_a_cap_on_memory_and_time(tmp_path):
    (source := tmp_path / "s").mkdir()
    files = extravagant_files(tmp_path) | {"usual.dcm": dicom_with(sequences(100))}
    for name, data in files.items():
        (source / name).write_bytes(data)
    results = run_capped("pack", source)
    run_capped("unpack", tmp_path / "s-mdcw")
    assert contents(tmp_path / "s-restored") == contents(source)
    packed = {name for name, result in results.items() if result["status"] == "packed"}
    assert packed == {"usual.dcm", "directories.tif"}
    for name, result in results.items():
        assert not re.search("memory|unexpected", f"{result['stored_reason']} {result['message']}"), name
