import io
import struct
import tracemalloc

import numpy as np
import pydicom
import pytest
from pydicom import uid

from mdcw_archive.sources import NotCodable, describe
from tests.sources.helpers import noise, opened, tiff_bytes
from tests.sources.instruments import compressed_dicom
from tests.sources.measurements import assert_pages, dicom_bytes

PLAIN = [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian]
FRAMES = noise((3, 6, 8, 1), "int16")


def by_pydicom(data):
    return pydicom.dcmread(io.BytesIO(data)).pixel_array


@pytest.mark.parametrize("syntax", PLAIN, ids=lambda syntax: syntax.keyword)
@pytest.mark.parametrize("dtype", ["bool", "uint8", "int16", "uint32", "float32", "float64"])
def test_frames_of_every_type_and_syntax_are_pages(syntax, dtype):
    frames = noise((3, 6, 8, 1), dtype)
    data = dicom_bytes(frames, syntax)
    assert np.array_equal(by_pydicom(data), frames[..., 0])
    assert_pages(data, frames)


def test_a_deflated_data_set_is_read():
    data = dicom_bytes(FRAMES, uid.DeflatedExplicitVRLittleEndian)
    assert_pages(data, by_pydicom(data))


def in_fragments(frames, has_table=True, **elements):
    """In the one uncompressed transfer syntax that pydicom does not write."""
    head = dicom_bytes(frames, **elements).split(b"\xe0\x7f\x10\0")[0]
    old, new = uid.ExplicitVRLittleEndian.encode() + b"\0", b"1.2.840.10008.1.2.1.98"
    head = head.replace(struct.pack("<H", len(old)) + old, struct.pack("<H", len(new)) + new)
    items = pydicom.encaps.encapsulate([frame.tobytes() for frame in frames], has_bot=has_table)
    return head + b"\xe0\x7f\x10\0OB\0\0\xff\xff\xff\xff" + items + b"\xfe\xff\xdd\xe0\0\0\0\0"


@pytest.mark.parametrize("has_table", [True, False])
@pytest.mark.parametrize("frames", [FRAMES, noise((3, 5, 7, 3))], ids=["even", "padded"])
def test_uncompressed_frames_may_each_be_a_fragment(frames, has_table):
    assert_pages(in_fragments(frames, has_table), frames)


@pytest.mark.parametrize("planar", [0, 1])
def test_colour_is_read_in_either_configuration(planar):
    data = dicom_bytes(noise((2, 5, 7, 3)), PlanarConfiguration=planar)
    assert_pages(data, by_pydicom(data))


@pytest.mark.parametrize("syntax", PLAIN, ids=lambda syntax: syntax.keyword)
def test_a_data_set_needs_no_preamble_or_meta_information(syntax):
    assert_pages(dicom_bytes(FRAMES, syntax, bare=True), FRAMES)


@pytest.mark.parametrize("start", [128, 132])
def test_meta_information_needs_no_preamble(start):
    assert_pages(dicom_bytes(FRAMES)[start:], FRAMES)


@pytest.mark.parametrize("syntax", PLAIN[1:], ids=lambda syntax: syntax.keyword)
@pytest.mark.parametrize("dtype", ["int16", "uint16"])
@pytest.mark.parametrize("unused", [0, 0xF000], ids=["clear", "overlay"])
def test_bits_above_those_stored_are_kept_apart_from_the_samples(syntax, dtype, unused):
    words = (noise((2, 6, 8, 1), "uint16") & (0x0FFF | unused)).view(dtype)
    data = dicom_bytes(words, syntax, BitsStored=12, HighBit=11)
    assert_pages(data, by_pydicom(data))


def test_an_icon_is_not_taken_for_the_picture():
    icon = pydicom.dcmread(io.BytesIO(dicom_bytes(noise((1, 2, 2, 1)))))
    data = dicom_bytes(FRAMES, IconImageSequence=[icon])
    assert_pages(data, FRAMES)


def test_a_file_that_is_also_a_tiff_is_dicom():
    assert opened(tiff_bytes(noise((2, 2)))[:128] + dicom_bytes(FRAMES)[128:]).format == "dicom"


def test_a_preview_has_the_palette():
    entries = noise((3, 256), "uint16")
    elements = {"PhotometricInterpretation": "PALETTE COLOR"}
    for colour, table in zip(("Red", "Green", "Blue"), entries, strict=True):
        elements[f"{colour}PaletteColorLookupTableDescriptor"] = [256, 0, 16]
        elements[f"{colour}PaletteColorLookupTableData"] = table.tobytes()
    image = opened(dicom_bytes(noise((1, 4, 4, 1)), **elements))
    assert (
        describe("dicom", image.metadata, image.pages, 0).palette == (entries.T >> 8).astype("u1").tobytes()
    )


def compressed():
    return compressed_dicom(FRAMES, uid.JPEGLSLossless, encode=lambda frame: bytes(9))


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (compressed, "already compressed"),
        (lambda: dicom_bytes(FRAMES)[: -12 - FRAMES.nbytes], "data without a picture"),
        (lambda: dicom_bytes(FRAMES)[:-1], "header does not fit the file"),
        (lambda: dicom_bytes(FRAMES, NumberOfFrames=2**31 - 1), "header does not fit the file"),
        (lambda: in_fragments(FRAMES, NumberOfFrames=4), "header does not fit the file"),
        (lambda: in_fragments(FRAMES, Rows=7), "header does not fit the file"),
        (lambda: dicom_bytes(noise((1, 5, 7, 1), "bool")), "unusual kind of DICOM"),
        (lambda: b"\x08\0\0\0 is not enough", "not an image"),
    ],
)
def test_other_files_are_stored_without_failure(make, reason):
    with pytest.raises(NotCodable, match=reason):
        opened(make())


def test_an_element_that_claims_gigabytes_allocates_nothing():
    data = dicom_bytes(FRAMES)[:132] + struct.pack("<HH2s2xI", 2, 1, b"OB", 0xFFFFFFF0) + bytes(99)
    tracemalloc.start()
    with pytest.raises(NotCodable):
        opened(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 24
