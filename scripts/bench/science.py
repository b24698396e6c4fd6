"""Measurement formats against xz and their fields' own coders.

Each of FOLDERS holds DICOM, FITS, MRC, NIfTI or NPY files. With --scale, the time and memory of generated
files are measured, which takes some minutes and 8 GB in the temporary folder.
"""

import gzip
import io
import lzma
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pywt.data
from astropy.io import fits

import mdcw_archive as mdcw
from mdcw_archive.picture import Array
from scripts.bench._measuring import run

NAMES = {"dicom": "DICOM", "fits": "FITS", "mrc": "MRC", "nifti": "NIfTI", "npy": "NPY"}
SECTIONS, SECTION_SIDE = 250, 2000
SLICE_SIDE = 64


def xz_size(path: Path) -> int:
    """A gzip file is expanded first, which favours xz, although its bytes would then not come back."""
    data = path.read_bytes()
    return len(lzma.compress(gzip.decompress(data) if path.suffix == ".gz" else data, preset=9))


def jpeg_ls_size(path: Path) -> int:
    """Each frame is coded by CharLS, and the rest of the data set by xz."""
    dataset = pydicom.dcmread(path, force=True)
    frames = list(pydicom.pixels.iter_pixels(dataset, raw=True))
    rest = io.BytesIO()
    del dataset.PixelData
    dataset.save_as(rest)
    size = len(lzma.compress(rest.getvalue(), preset=9))
    for frame in frames:
        unsigned = (frame.astype(int) - frame.min()).astype(f"u{frame.itemsize}")
        size += len(imagecodecs.jpegls_encode(unsigned))
    return size


def rice_size(path: Path) -> int:
    """Rice would round floats, so these get GZIP_2, as from fpack -q 0. Headers and tables get xz."""
    size, rest = 0, b""
    with fits.open(path, do_not_scale_image_data=True) as hdus:
        for hdu in hdus:
            rest += hdu.header.tostring().encode()
            if hdu.size and not hdu.is_image:
                rest += hdu.data.tobytes()
            elif hdu.size:
                method, out = "GZIP_2" if hdu.data.dtype.kind == "f" else "RICE_1", io.BytesIO()
                fits.CompImageHDU(hdu.data, compression_type=method, quantize_level=0).writeto(out)
                with fits.open(io.BytesIO(out.getvalue()), disable_image_compression=True) as tiled:
                    size += tiled[1].size
    return size + len(lzma.compress(rest, preset=9))


OWN_CHOICES: dict[str, tuple[str, Callable[[Path], int]]] = {
    "dicom": ("JPEG-LS", jpeg_ls_size),
    "fits": ("Rice", rice_size),
}


def sizes(folder: Path, work: Path) -> Iterator[str]:
    coded: dict[str, list[tuple[Path, int]]] = defaultdict(list)
    for result in mdcw.pack(folder, work):
        info = mdcw.inspect(Path(str(result.output)).read_bytes())
        if info.source_format in NAMES:
            coded[info.source_format].append((Path(result.path), info.bytes))
    yield "| Format | Files | Source, bytes | mdcw, bytes | Over xz | Over the field's own |"
    yield "|---|---|---|---|---|---|"
    for format in filter(coded.__contains__, NAMES):
        paths, packed = zip(*coded[format], strict=True)
        ours, own = sum(packed), ""
        if format in OWN_CHOICES:
            name, size_of = OWN_CHOICES[format]
            own = f"{ours / sum(map(size_of, paths)):.2f} ({name})"
        source, ratio = sum(path.stat().st_size for path in paths), ours / sum(map(xz_size, paths))
        yield f"| {NAMES[format]} | {len(paths)} | {source:,} | {ours:,} | {ratio:.2f} | {own} |"


def _frames(count: int, side: int) -> Iterator[Array]:
    """Yield a photograph at twelve bits with noise, each time shifted further."""
    scene = np.pad(pywt.data.aero().astype("<u2") << 4, (0, side), "reflect")
    random = np.random.default_rng(0)
    for number in range(count):
        y, x = divmod(number * 7 % 512**2, 512)
        yield scene[y : y + side, x : x + side] | random.integers(0, 16, (side, side), np.uint16)


def _write_slices(folder: Path, count: int) -> None:
    folder.mkdir()
    dataset = pydicom.Dataset()
    dataset.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    for number, frame in enumerate(_frames(count, SLICE_SIDE)):
        dataset.set_pixel_data(frame, "MONOCHROME2", 12)
        dataset.save_as(folder / f"IM{number:05}", enforce_file_format=True)


def at_scale(work: Path) -> Iterator[str]:
    yield from ("| Source | `pack` | `unpack` |", "|---|---|---|")
    source, archive, restored = work / "source", work / "archive", work / "restored"

    def round_trip(name: str) -> str:
        costs = run("pack", source, "-o", archive), run("unpack", archive, "-o", restored)
        for folder in (source, archive, restored):
            shutil.rmtree(folder)
        return f"| {name} | {costs[0]} | {costs[1]} |"

    for count in (1000, 10_000):
        _write_slices(source, count)
        yield round_trip(f"{count:,} DICOM slices of {SLICE_SIDE} x {SLICE_SIDE}")
    source.mkdir()
    with (source / "stack.npy").open("wb") as file:
        shape = SECTIONS, SECTION_SIDE, SECTION_SIDE
        np.lib.format.write_array_header_1_0(file, {"descr": "<u2", "fortran_order": False, "shape": shape})
        file.writelines(frame.tobytes() for frame in _frames(SECTIONS, SECTION_SIDE))
    yield round_trip("An NPY stack of 2 GB")


def main(*folders: Path, scale: bool = False) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as work:
        for number, folder in enumerate(folders):
            yield from sizes(folder, Path(work, str(number)))
        if scale:
            yield from at_scale(Path(work))
