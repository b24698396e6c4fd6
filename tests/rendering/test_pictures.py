"""What `export` shows, against Pillow, pydicom and astropy as second readers."""

import io

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from astropy.visualization import AsymmetricPercentileInterval
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from pydicom.pixels import apply_color_lut, apply_modality_lut, apply_voi_lut

import mdcw_archive as mdcw
from mdcw_archive.extent import Store
from tests.pictures import collage, photo, psnr, small_tiles
from tests.running import pixels_of, run
from tests.sources.instruments import nd2_bytes
from tests.sources.measurements import dicom_bytes, fits_bytes, mrc_bytes

GREY, COLOUR = photo(96, 128), photo(96, 128, colour=True)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "s").mkdir()
    return tmp_path / "s"


def shown(source, *flags, pack=("--always-encode",)):
    """Pack the one file of a folder, and give the pixels that export makes of it."""
    run("pack", source, *pack)
    (result,) = run("export", f"{source}-mdcw", "--format", "png", "--force", *flags).files.values()
    return pixels_of(result["output"])


def assert_close(found, expected, error=1):
    expected = np.asarray(expected, float)
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= error


def stretched(values):
    return AsymmetricPercentileInterval(0.25, 99.75)(values.astype(float)) * 255


@pytest.mark.parametrize("suffix", ["tif", "png", "jpg", "webp"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_and_its_regions_are_upright(source, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(COLOUR).save(source / f"a.{suffix}", exif=exif, quality=95 if suffix != "tif" else None)
    with Image.open(source / f"a.{suffix}") as image:
        upright = np.asarray(ImageOps.exif_transpose(image))
    assert psnr(shown(source), upright) > 45
    assert psnr(shown(source, "--region", "10,20,30,500"), upright[20:, 10:40]) > 45


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [(mode, "png") for mode in ("1", "L", "LA", "P", "RGBA")]
    + [(mode, "tif") for mode in ("1", "P", "CMYK", "YCbCr", "RGBA")]
    + [("P", "gif"), ("P", "bmp"), ("RGB", "ppm"), ("RGB", "jp2"), ("RGB", "avif"), ("CMYK", "jpg")],
)
@pytest.mark.parametrize("pack", [(), ("--always-encode",)])
def test_each_kind_of_colour_looks_as_in_pillow(source, mode, suffix, pack):
    image = Image.fromarray(COLOUR).convert(mode)
    if mode.endswith("A"):
        image.putalpha(Image.fromarray(GREY[::-1] | 1))
    image.save(source / f"a.{suffix}")
    found = np.asarray(Image.fromarray(shown(source, pack=pack)).convert("RGBA"))
    with Image.open(source / f"a.{suffix}") as saved:
        assert psnr(found, np.asarray(saved.convert("RGBA"))) > 45


def test_a_transparent_palette_entry_is_white_in_a_jpeg(source):
    image = Image.fromarray(np.repeat([[0, 1]], 32, 1).repeat(32, 0).astype("u1"), "P")
    image.putpalette([0, 0, 255, 255, 0, 0])
    image.save(source / "a.png", transparency=1)
    assert shown(source)[0, [0, -1], 3].tolist() == [255, 0]
    run("export", f"{source}-mdcw")
    assert_close(pixels_of(f"{source}-export/a.png.jpg")[0, [0, -1]], [[0, 0, 255], [255, 255, 255]], 3)


def test_lab_becomes_srgb(source):
    srgb, lab = ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB")
    ImageCms.profileToProfile(Image.fromarray(COLOUR), srgb, lab, outputMode="LAB").save(source / "a.tif")
    assert psnr(shown(source), COLOUR) > 35


def test_a_profile_is_applied(source):
    """The profile is sRGB's with red and blue swapped."""
    icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    icc = icc.replace(b"rXYZ", b"----").replace(b"bXYZ", b"rXYZ").replace(b"----", b"bXYZ")
    icc = icc.replace("sRGB".encode("utf-16-be"), "sBGR".encode("utf-16-be"))
    Image.fromarray(COLOUR).save(source / "a.png", icc_profile=icc)
    assert_close(shown(source), COLOUR[..., ::-1], 2)


def test_white_as_zero_and_premultiplied_alpha(source):
    tifffile.imwrite(source / "a.tif", GREY, photometric="miniswhite")
    assert_close(shown(source), 255 - GREY, 0)
    half = np.dstack([COLOUR // 2, np.full_like(GREY, 128)])
    tifffile.imwrite(source / "a.tif", half, photometric="rgb", extrasamples=["assocalpha"])
    assert_close(shown(source, pack=["--update"])[..., :3], COLOUR, 2)


def test_a_deep_photograph_keeps_its_tones_and_dim_colour_is_stretched(source):
    tifffile.imwrite(source / "a.tif", COLOUR.astype("u2") * 200)
    assert_close(shown(source), COLOUR * (200 / 257))
    tifffile.imwrite(source / "a.tif", COLOUR.astype("u2") * 9)
    assert_close(shown(source, pack=["--update"]), stretched(COLOUR), 3)


def test_no_data_is_black_and_stays_out_of_the_stretch(source):
    heights = GREY.astype("f4") + 1000
    heights[:20], heights[20:30] = -9999, np.nan
    tifffile.imwrite(source / "a.tif", heights, extratags=[(42113, "s", 0, "-9999")])
    found = shown(source)
    assert not found[:30].any()
    assert_close(found[30:], stretched(GREY[30:]), 3)


def test_all_pages_share_one_window_and_the_middle_is_the_default(source):
    volume = np.stack([GREY.astype("u2") + 500 * page for page in range(5)])
    tifffile.imwrite(source / "a.tif", volume, photometric="minisblack")
    assert_close(shown(source), stretched(volume)[2])
    assert_close(shown(source, "--page", 4), stretched(volume)[4])
    assert_close(shown(source, "--page", 0, "--window", "0,510"), GREY / 2)


def test_channels_within_a_page_do_not_move_the_middle_of_a_volume(source):
    stack = np.zeros((2, 3, *GREY.shape, 2), "u2")
    stack[0, 1] = GREY[..., None]
    (source / "a.nd2").write_bytes(nd2_bytes(stack))
    assert_close(shown(source), shown(source, "--page", 1))
    assert shown(source).max() == 255


def test_channels_that_are_no_colour_become_a_composite(source):
    bands = np.dstack([GREY.astype("u2") * 100, GREY[::-1].astype("u2")])
    tifffile.imwrite(source / "a.tif", bands, photometric="minisblack", planarconfig="contig")
    green, magenta = stretched(GREY), stretched(GREY[::-1])
    assert_close(shown(source), np.dstack([magenta, green, magenta]), 3)


@pytest.mark.parametrize("compression", [None, "JPEG2000Lossless", "JPEGLSLossless", "RLELossless"])
@pytest.mark.parametrize("photometric", ["MONOCHROME1", "MONOCHROME2"])
def test_dicom_has_its_rescale_and_window(source, photometric, compression):
    samples = GREY.astype("u2") * 16
    elements = {
        "RescaleSlope": 2,
        "RescaleIntercept": -1024,
        "WindowCenter": [2000, 1],
        "WindowWidth": [3000, 9],
    }
    data = dicom_bytes(
        samples[None, ..., None], PhotometricInterpretation=photometric, BitsStored=12, HighBit=11, **elements
    )
    dataset = pydicom.dcmread(io.BytesIO(data))
    values = apply_voi_lut(apply_modality_lut(samples, dataset), dataset)
    ends = apply_voi_lut(np.array([-1e9, 1e9]), dataset)
    expected = (values - ends[0]) / np.ptp(ends) * 255
    if compression == "RLELossless":
        dataset.compress(pydicom.uid.RLELossless)
    elif compression:
        encode = imagecodecs.jpegls_encode if "LS" in compression else imagecodecs.jpeg2k_encode
        dataset.file_meta.TransferSyntaxUID = getattr(pydicom.uid, compression)
        dataset.PixelData = pydicom.encaps.encapsulate([encode(samples)])
    dataset.save_as(source / "a.dcm")
    assert_close(shown(source), 255 - expected if photometric == "MONOCHROME1" else expected)
    window = "--window", "-1024,7136"
    assert_close(shown(source, *window), 255 - GREY if photometric == "MONOCHROME1" else GREY)


def test_jpeg_inside_other_files_obeys_those_files(source):
    tifffile.imwrite(source / "a", COLOUR, compression="jpeg", tile=(32, 32), extratags=[(274, "H", 1, 6)])
    assert psnr(shown(source), np.rot90(tifffile.imread(source / "a"), -1)) > 40
    dataset = pydicom.dcmread(
        io.BytesIO(dicom_bytes(GREY[None, ..., None], PhotometricInterpretation="MONOCHROME1"))
    )
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.JPEGBaseline8Bit
    dataset.PixelData = pydicom.encaps.encapsulate([imagecodecs.jpeg_encode(GREY, 98)])
    dataset.save_as(source / "a")
    assert psnr(shown(source, pack=["--update"]), 255 - GREY) > 40


def test_a_jpeg_at_an_eighth_reads_only_its_first_band(source):
    Image.fromarray(collage(1000, 1200)).save(source / "a.jpg", quality=95)
    run("pack", source)
    (result,) = mdcw.export(f"{source}-mdcw", size=150, format="png", jobs=1)
    assert psnr(pixels_of(result.output), np.asarray(Image.open(source / "a.jpg").reduce(8))) > 45
    assert result.bytes < 0.15 * (source.parent / "s-mdcw/a.jpg.mdcw").stat().st_size


def test_a_dicom_palette_has_true_colours_at_any_size(source):
    table = np.random.default_rng(0).integers(0, 65536, (3, 256)).astype("<u2")
    elements = {"PhotometricInterpretation": "PALETTE COLOR"}
    for name, entries in zip(("Red", "Green", "Blue"), table, strict=True):
        elements[f"{name}PaletteColorLookupTableDescriptor"] = [256, 0, 16]
        elements[f"{name}PaletteColorLookupTableData"] = entries.tobytes()
    (source / "a.dcm").write_bytes(dicom_bytes(photo()[None, ..., None], **elements))
    colours = (apply_color_lut(photo(), pydicom.dcmread(source / "a.dcm")) >> 8).astype("u1")
    assert_close(shown(source), colours)
    assert psnr(shown(source, "--size", 64), np.asarray(Image.fromarray(colours).resize((64, 64), 1))) > 35
    run("unpack", f"{source}-mdcw", "--format", "png", "--reduce", 1)
    with Image.open(f"{source}-restored/a.dcm.png") as preview:
        assert_close(np.asarray(preview.convert("RGB")), colours[::2, ::2])


def test_monochrome1_is_inverted_within_its_stored_bits(source):
    samples = GREY.astype("u2") * 16
    elements = {"PhotometricInterpretation": "MONOCHROME1", "BitsStored": 12, "HighBit": 11}
    (source / "a.dcm").write_bytes(dicom_bytes(samples[None, ..., None], **elements))
    run("pack", source)
    run("unpack", f"{source}-mdcw", "--format", "png")
    assert_close(pixels_of(f"{source}-restored/a.dcm.png"), 4095 - samples, 0)
    import mdcw_archive.pillow  # noqa: F401

    assert_close(pixels_of(f"{source}-mdcw/a.dcm.mdcw"), 4095 - samples, 0)


@pytest.mark.parametrize("order", [None, "BOTTOM-UP", "TOP-DOWN"])
def test_fits_has_its_first_row_at_the_bottom_unless_it_says_otherwise(source, order):
    header = fits.Header({"ROWORDER": order} if order else {})
    (source / "a.fits").write_bytes(fits_bytes(fits.PrimaryHDU(GREY.astype("u2") * 200, header)))
    rows = stretched(fits.getdata(source / "a.fits"))
    assert_close(shown(source), rows if order == "TOP-DOWN" else rows[::-1], 3)
    message = run("unpack", f"{source}-mdcw", "--format", "tiff").files["a.fits.mdcw"]["message"]
    assert ("upright" in (message or "")) == (order != "TOP-DOWN")


@pytest.mark.parametrize(
    ("axes", "turn"), [("RAS", np.flipud), ("LPS", np.asarray), ("ASL", np.flipud), ("IPL", np.transpose)]
)
def test_a_nifti_slice_has_the_front_or_the_top_of_the_head_up(source, axes, turn):
    affine = nibabel.orientations.inv_ornt_aff(nibabel.orientations.axcodes2ornt(axes), (1, 1, 1))
    nibabel.Nifti1Image(GREY.T[..., None], np.linalg.inv(affine)).to_filename(source / "a.nii.gz")
    assert "".join(nibabel.aff2axcodes(nibabel.load(source / "a.nii.gz").affine)) == axes
    assert_close(shown(source), turn(GREY), 0)


def test_old_mrc_bytes_are_unsigned_if_the_header_says_so(source, tmp_path):
    data = bytearray(mrc_bytes(tmp_path, GREY.view("i1")))
    data[76:84] = np.array([0, 255], "<f4").tobytes()
    (source / "a.mrc").write_bytes(data)
    assert_close(shown(source), GREY, 0)
    run("unpack", f"{source}-mdcw", "--format", "png")
    assert_close(pixels_of(f"{source}-restored/a.mrc.png"), GREY, 0)


def test_exif_in_a_text_chunk_is_converted_and_obeyed(source):
    exif, chunks = Image.Exif(), PngImagePlugin.PngInfo()
    exif[274], exif[271] = 6, "Example"
    chunks.add_text(
        "Raw profile type exif", f"\nexif\n{len(exif.tobytes()):8}\n{exif.tobytes().hex()}\n", zip=True
    )
    Image.fromarray(COLOUR).save(source / "a.png", pnginfo=chunks)
    assert_close(shown(source), np.rot90(COLOUR, -1), 0)
    run("unpack", f"{source}-mdcw", "--format", "tiff")
    with tifffile.TiffFile(f"{source}-restored/a.png.tif") as tiff:
        assert [tiff.pages[0].tags[name].value for name in ("Orientation", "Make")] == [6, "Example"]


def test_fine_lines_of_a_bilevel_scan_become_grey_and_not_moire(source):
    Image.fromarray(np.indices((512, 512))[1] % 2 == 0).save(source / "a.tif")
    assert_close(shown(source, "--size", 50)[:, 2:-2], np.full((50, 46), 127.5), 14)


@pytest.mark.parametrize("size", [100, 37])
def test_a_small_picture_is_close_to_lanczos_and_reads_only_a_prefix(size, monkeypatch):
    pixels = collage(1500, 1800)
    data, lengths, read = mdcw.encode(pixels), [], Store.read
    monkeypatch.setattr(
        Store, "read", lambda self, at, length: lengths.append(length) or read(self, at, length)
    )
    with mdcw.open(io.BytesIO(data)) as picture:
        image = picture.render(size=size)
    assert image.size == (size, round(size * 1500 / 1800))
    assert psnr(np.asarray(image), np.asarray(Image.fromarray(pixels).resize(image.size, Image.LANCZOS))) > 36
    assert 0 < sum(lengths) < 0.05 * len(data)


def test_neighbouring_regions_join_without_a_seam():
    with small_tiles(7), mdcw.open(io.BytesIO(mdcw.encode(photo()))) as picture:
        whole = np.asarray(picture.render(size=64))
        halves = [picture.render(size=64, region=(left, 0, 256, 512)) for left in (0, 256)]
    assert_close(np.hstack(halves), whole)


def test_every_picture_of_the_corpus_is_shown_as_pillow_shows_it(corpus, tmp_path):
    folder = corpus / "formats/pngsuite"
    run("pack", folder, "-o", tmp_path / "a", "--always-encode")
    results = run("export", tmp_path / "a", "--format", "png").files
    compared = 0
    for path in folder.glob("*.png"):
        with Image.open(path) as image, Image.open(results[f"{path.name}.mdcw"]["output"]) as found:
            # Deep grey is stretched, and Pillow knows no transparent colour in other depths than 8.
            if not path.stem.endswith("16") and (image.mode == "P" or "transparency" not in image.info):
                expected = ImageOps.exif_transpose(image).convert("RGBA")
                assert_close(np.asarray(found.convert("RGBA")), expected)
                compared += 1
    assert compared > 100
