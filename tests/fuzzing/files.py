"""Tiny sound files of each source format, and ways to change them beneath their checksums."""

import gzip
import io
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import nibabel
import numpy as np
import pydicom
import tifffile
from astropy.io import fits
from pydicom import uid

from mdcw_archive.sources.replay.compressor import Shape
from tests.fuzzing.mutation import ANY, TEXT, as_deflate, mutated
from tests.fuzzing.streams import png_lines
from tests.sources import instruments
from tests.sources.helpers import camera_exif, noise, pillow_bytes, png_chunk, tiff_bytes
from tests.sources.measurements import dicom_bytes, fits_bytes, nifti_bytes, npy_bytes
from tests.sources.test_pnm_bmp import PAM, bmp

GREY, COLOUR = noise((4, 5)) // 64, noise((3, 4, 3)) // 64
VOLUME = noise((3, 5, 6), "int16")


@dataclass(frozen=True)
class Seed:
    core: bytes
    wrap: Callable[[bytes], bytes] = bytes
    """Makes the file from the core, with the right checksums."""
    changes: tuple = ANY

    @property
    def sound(self):
        return self.wrap(self.core)

    def changed(self, random):
        if random.random() < 0.9:
            return self.wrap(mutated(self.core, random, self.changes))
        return mutated(self.sound, random)


def _pyramid():
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as tiff:
        tiff.write(GREY, subifds=1, metadata=None)
        tiff.write(GREY[::2, ::2], subfiletype=1, metadata=None)
        tiff.write(GREY > 1, metadata=None)
    return file.getvalue()


def _tiff():
    def plain(pixels, **options):
        return Seed(tiff_bytes(pixels, metadata=None, software=False, **options))

    geo = [(33550, "d", 3, (1, 1, 0)), (33922, "d", 6, (0,) * 6), (42113, "s", 0, "3")]
    yield plain(GREY, rowsperstrip=3, extratags=geo)
    yield plain(GREY.astype(">i2"), bigtiff=True, byteorder=">", compression="zlib", predictor=True)
    yield plain(GREY.astype("f4"), compression="lzw", predictor=True, rowsperstrip=2)
    yield plain(np.zeros((3, 17), "u1"), tile=(16, 16), compression="packbits")
    yield plain(GREY > 1, tile=(16, 16))
    yield plain(GREY, bitspersample=2)
    yield plain(COLOUR.T, photometric="rgb", planarconfig="separate")
    yield plain(
        COLOUR, photometric="minisblack", planarconfig="contig", extrasamples=[0, 2], compression="zstd"
    )
    yield Seed(_pyramid())
    yield Seed(tiff_bytes(np.stack([GREY] * 2), imagej=True, truncate=True), changes=TEXT)
    yield Seed(pillow_bytes(COLOUR, "TIFF", exif=camera_exif(), dpi=(72, 72), icc_profile=b"profile"))
    yield Seed(pillow_bytes(GREY > 1, "TIFF", compression="group4"))


def _png_file(core):
    """The core is chunks without their checksums, with a length of one byte, and with plain lines."""
    out = [b"\x89PNG\r\n\x1a\n"]
    while core:
        name, content, core = core[1:5], core[5 : 5 + core[0]], core[5 + core[0] :]
        if name == b"IDAT":
            content = b"\x78\x01" + as_deflate(content) + zlib.adler32(content).to_bytes(4)
        out.append(png_chunk(name.ljust(4), content))
    return b"".join(out)


def _png():
    palette = [(b"PLTE", bytes(range(48))), (b"tRNS", b"\0\x80"), (b"bKGD", b"\1")]
    notes = [(b"iCCP", b"p\0\0" + zlib.compress(b"profile")), (b"pHYs", struct.pack(">IIB", 9, 9, 1))]
    more = [(b"eXIf", camera_exif()[6:]), (b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0<x/>"), (b"sBIT", b"\5\5")]
    for kind, channels, bits, chunks in (
        (0, 1, 1, []),
        (0, 1, 16, [(b"tRNS", b"\0\1")]),
        (3, 1, 4, palette),
        (2, 3, 8, notes),
        (4, 2, 8, more),
        (6, 4, 16, []),
    ):
        for interlaced in (False, True):
            header = struct.pack(">IIBBBBB", 3, 3, bits, kind, 0, 0, interlaced)
            lines = png_lines(Shape(3, 3, channels, bits), interlaced)
            listed = [(b"IHDR", header), *chunks, (b"IDAT", lines), (b"IEND", b"")]
            yield Seed(b"".join(bytes([len(body)]) + name + body for name, body in listed), _png_file)


def _pnm():
    for data in (
        b"P1\n3 1\n1 0 1\n",
        b"P2\n# a comment\n2 1\n1023\n7 1000\n",
        b"P3 1 1 100 1 2 99\n",
        b"P4\n3 2\n\xa1\x40",
        b"P5 2 2 1023\n\0\7\3\xe8\0\0\0\1trailer",
        b"P5 1 1 255\n\1P6 2 1 255\n\2\3\4\5\6\7",
        b"Pf\n1 2\n-1.0\n" + struct.pack("<2f", 1.5, -2),
        b"PF\n1 1\n1\n" + bytes(range(12)),
        PAM,
    ):
        yield Seed(data, changes=TEXT)


def _bmp():
    profile = bytes(16) + b"DEBM" + bytes(52) + struct.pack("<III", 124 + 24, 7, 0)
    core_header = b"BM" + struct.pack("<IIIIHHHH", 34, 0, 26, 12, 1, 2, 1, 24)
    yield from (Seed(pillow_bytes(COLOUR[:, :3], "BMP", mode)) for mode in ("1", "RGB", "RGBA"))
    yield Seed(core_header + bytes(range(8)))
    yield Seed(bmp(3, 2, 4, bytes(range(8)), table=bytes(range(64))))
    yield Seed(bmp(3, -2, 16, bytes(range(16)), 3, struct.pack("<3I", 0xF800, 0x7E0, 0x1F)))
    yield Seed(bmp(5, 2, 4, b"\5\x12\0\0" + b"\0\3\x34\x50\2\x66\0\1", 2, bytes(64)))
    yield Seed(bmp(4, 2, 8, b"\4\1\0\0" + b"\0\3\1\2\3\0\1\4\0\1", 1, bytes(1024)))
    yield Seed(bmp(4, 2, 24, bytes(range(24)), info=profile, trailer=b"profile"))


def _deflated_dicom():
    syntax = uid.DeflatedExplicitVRLittleEndian
    data = dicom_bytes(GREY[None, ..., None], syntax)
    start = 144 + int.from_bytes(data[140:144], "little")
    return Seed(zlib.decompress(data[start:], -15), lambda core: data[:start] + as_deflate(core))


def _dicom():
    frames = noise((2, 2, 8, 1), "int16")
    palette = {"PhotometricInterpretation": "PALETTE COLOR"}
    for colour in ("Red", "Green", "Blue"):
        palette[f"{colour}PaletteColorLookupTableDescriptor"] = [4, 0, 16]
        palette[f"{colour}PaletteColorLookupTableData"] = bytes(range(8))
    icon = pydicom.Dataset()
    icon.Rows = 2
    yield Seed(dicom_bytes(frames, BitsStored=12, HighBit=11))
    yield Seed(dicom_bytes(frames, uid.ExplicitVRBigEndian, bare=True))
    yield Seed(dicom_bytes(frames > 0, uid.ImplicitVRLittleEndian, bare=True, IconImageSequence=[icon]))
    yield Seed(dicom_bytes(frames[:1].astype("f4"), bare=True))
    yield Seed(dicom_bytes(COLOUR[None], bare=True, PlanarConfiguration=1))
    yield Seed(dicom_bytes(GREY[None, ..., None], bare=True, **palette))
    yield _deflated_dicom()
    yield Seed(instruments.compressed_dicom(frames, uid.RLELossless))
    yield Seed(instruments.compressed_dicom(frames, uid.JPEGLossless, 2))


def _gzipped(data, changes=ANY):
    return Seed(data, lambda core: gzip.compress(core, 1, mtime=0), changes)


def _fits():
    blank = fits.PrimaryHDU(GREY.astype("i2"))
    blank.header["BLANK"] = 3
    table = fits.BinTableHDU.from_columns([fits.Column("a", "J", array=[1, 2])])
    for units in (
        [blank],
        [fits.PrimaryHDU(COLOUR.astype("u2"))],
        [fits.PrimaryHDU(GREY.astype("f8"))],
        [fits.PrimaryHDU(), table, fits.ImageHDU(GREY.astype("i1"))],
    ):
        yield Seed(fits_bytes(*units), changes=TEXT)


def _mrc():
    for order, mode, size, extended, mark in (
        ("<", 1, 2, 0, b"MAP "),
        (">", 2, 4, 8, b"MAP "),
        ("<", 0, 1, 0, b""),
        ("<", 16, 3, 0, b"MAP "),
        ("<", 4, 8, 0, b"MAP\0"),
    ):
        header = bytearray(1024)
        struct.pack_into(f"{order}4i", header, 0, 3, 2, 2, mode)
        struct.pack_into(f"{order}i56xii48x4s", header, 92, extended, 1146047817, 0, mark)
        # Bytes to spare let a file with a mark hold other sizes too.
        yield Seed(bytes(header) + bytes(extended + 12 * size + 500 * (mark == b"MAP ")))


def _nifti():
    yield Seed(nifti_bytes(COLOUR.astype("i2")))
    yield Seed(nifti_bytes(GREY.astype("f4"), order=">"))
    yield Seed(nifti_bytes(GREY.astype("c8"), nibabel.Nifti2Image))
    yield Seed(nifti_bytes(COLOUR, nibabel.Nifti2Image, ">"))
    yield _gzipped(nifti_bytes(GREY))


def _npy():
    arrays = GREY > 1, COLOUR, GREY.astype(">f2").T, np.asfortranarray(COLOUR, "i4"), GREY.astype("c8")
    for index, array in enumerate(arrays):
        yield Seed(npy_bytes(array, (index % 3 + 1, 0)), changes=TEXT)
    yield _gzipped(npy_bytes(noise((2, 2, 5))), TEXT)


def _lossy(format, **options):
    return lambda: [Seed(pillow_bytes(pixels, format, **options)) for pixels in (GREY, COLOUR)]


def _hdf5():
    chunked = {"chunks": (2, 2, 4), "compression": "gzip", "shuffle": True}
    return [Seed(instruments.hdf5_bytes(VOLUME, **options)) for options in ({}, chunked)]


def _nd2():
    return [Seed(instruments.nd2_bytes(VOLUME.view("u2")[None, ..., None], each)) for each in (False, True)]


def _envi():
    """The header and the samples are joined by a zero byte."""
    files = (instruments.envi_files(VOLUME, each) for each in ("bsq", "bil", "bip"))
    return [Seed(b"\0".join(pair), changes=TEXT) for pair in files]


_MAKERS = {
    "hdf5": _hdf5,
    "czi": lambda: [Seed(instruments.czi_bytes(np.stack([COLOUR] * 2)[None]))],
    "nd2": _nd2,
    "envi": _envi,
    "nrrd": lambda: [Seed(instruments.nrrd_bytes(VOLUME, each), changes=TEXT) for each in ("raw", "gzip")],
    "metaimage": lambda: [
        Seed(instruments.metaimage_bytes(VOLUME, 1, each), changes=TEXT) for each in (False, True)
    ],
    "gatan": lambda: [Seed(instruments.gatan_bytes(VOLUME, version)) for version in (3, 4)],
    "tiff": _tiff,
    "png": _png,
    "pnm": _pnm,
    "bmp": _bmp,
    "dicom": _dicom,
    "fits": _fits,
    "mrc": _mrc,
    "nifti": _nifti,
    "npy": _npy,
    "jpeg": _lossy("JPEG", exif=camera_exif(), dpi=(72, 72)),
    "webp": _lossy("WEBP", exif=camera_exif()),
    "jpeg2000": _lossy("JPEG2000"),
}


@cache
def seeds(format):
    return list(_MAKERS[format]())
