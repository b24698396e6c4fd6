import io
import pickle

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFile, ImageSequence

import mdcw_archive as mdcw
import mdcw_archive.pillow
from tests.pictures import psnr
from tests.running import photo
from tests.sources.helpers import camera_exif, pillow_bytes, pillow_open

COLOUR = Image.fromarray(np.dstack([photo(seed) for seed in range(3)]))


def in_mode(mode):
    bands = Image.getmodebands(mode)
    if bands == 1:
        return (COLOUR if mode == "P" else COLOUR.convert("L")).convert(mode)
    if mode == "PA":
        return COLOUR.convert("P").convert("PA")
    return Image.merge(mode, [Image.fromarray(photo(seed)) for seed in range(bands)])


def packed(path):
    (result,) = mdcw.pack(path, always_encode=True)
    return result.output


@pytest.mark.parametrize(
    "mode", ["1", "L", "LA", "P", "PA", "RGB", "RGBA", "RGBa", "CMYK", "LAB", "YCbCr", "I;16", "I", "F"]
)
def test_each_mode_is_saved_and_opened(mode):
    image = in_mode(mode)
    opened = pillow_open(pillow_bytes(image, "MDCW"))
    assert (opened.format, opened.mode, opened.size) == ("MDCW", mode, (128, 96))
    assert opened.tobytes() == image.tobytes()
    palette = image.getpalette()
    assert not palette or opened.getpalette()[: len(palette)] == palette


@pytest.mark.parametrize(
    "name", ["1.tif", "P.png", "P.tif", "LA.png", "LAB.tif", "CMYK.tif", "I;16.png", "RGB.bmp"]
)
def test_a_packed_file_opens_as_pillow_opens_its_source(tmp_path, name):
    in_mode(name.partition(".")[0]).save(tmp_path / name)
    with Image.open(tmp_path / name) as source, Image.open(packed(tmp_path / name)) as opened:
        assert (opened.mode, opened.tobytes()) == (source.mode, source.tobytes())
        assert opened.getpalette() == source.getpalette()


def test_saved_lab_unpacks_to_the_tiff_that_pillow_would_write(tmp_path):
    in_mode("LAB").save(tmp_path / "a.mdcw")
    in_mode("LAB").save(tmp_path / "expected.tif")
    (result,) = mdcw.unpack(tmp_path / "a.mdcw")
    assert np.array_equal(tifffile.imread(result.output), tifffile.imread(tmp_path / "expected.tif"))


def test_palette_transparency_is_kept():
    image = in_mode("P")
    image.info["transparency"] = image.getpixel((0, 0))
    assert (
        pillow_open(pillow_bytes(image, "MDCW")).convert("RGBA").tobytes() == image.convert("RGBA").tobytes()
    )


def test_pages_of_any_size_and_mode_can_be_visited_in_any_order(tmp_path):
    pages = [COLOUR, in_mode("P").crop((0, 0, 9, 7)), in_mode("L")]
    pages[0].save(tmp_path / "a.mdcw", save_all=True, append_images=pages[1:])
    with Image.open(tmp_path / "a.mdcw") as opened:
        assert len(list(ImageSequence.Iterator(opened))) == opened.n_frames == 3
        for index in (2, 0, 1, 2):
            opened.seek(index)
            assert opened.convert("RGB").tobytes() == pages[index].convert("RGB").tobytes()
        with pytest.raises(EOFError):
            opened.seek(3)


@pytest.mark.parametrize("name", ["a.mdcw", "a.png", "a.tif"])
def test_icc_exif_and_resolution_are_read(tmp_path, name):
    exif = Image.Exif()
    exif.load(camera_exif())
    COLOUR.save(tmp_path / name, exif=exif, icc_profile=b"profile", dpi=(254, 254))
    with Image.open(tmp_path / name if name == "a.mdcw" else packed(tmp_path / name)) as opened:
        assert (opened.info["icc_profile"], opened.info["dpi"]) == (b"profile", pytest.approx((254, 254)))
        assert opened.getexif()[274] == 6
        assert opened.getexif().get_ifd(34665)[36867] == "2001:02:03 04:05:06"


def test_save_takes_a_rate_or_a_quality():
    assert 3000 < len(pillow_bytes(COLOUR, "MDCW", bpp=2)) <= 96 * 128 * 2 // 8
    assert 35 <= psnr(mdcw.decode(pillow_bytes(COLOUR, "MDCW", psnr=35)), np.asarray(COLOUR)) < 35.5
    with pytest.raises(ValueError, match="bpp"):
        pillow_bytes(COLOUR, "MDCW", bpp=-1)


def test_an_opened_image_can_be_edited_pickled_and_saved_over_its_file(tmp_path):
    COLOUR.save(tmp_path / "a.mdcw")
    with Image.open(tmp_path / "a.mdcw") as opened:
        assert pickle.loads(pickle.dumps(opened)).tobytes() == COLOUR.tobytes()
        opened.thumbnail((64, 64))
        opened.putpixel((0, 0), (1, 2, 3))
        opened.save(tmp_path / "a.mdcw")
    saved = mdcw.decode((tmp_path / "a.mdcw").read_bytes())
    assert (saved.shape, saved[0, 0].tolist()) == ((48, 64, 3), [1, 2, 3])


def test_a_file_cut_short_loads_only_when_pillow_is_told_to_allow_it(monkeypatch):
    data = mdcw.encode(photo())[:3000]
    with pytest.raises(OSError, match="cut short"):
        pillow_open(data)
    with pytest.raises(OSError, match="cut short"):
        Image.open(io.BytesIO(data)).verify()
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    assert psnr(np.asarray(pillow_open(data)), photo()) > 28


def test_what_pillow_cannot_hold_is_refused():
    with pytest.raises(OSError, match="no mode for 3 channels of uint16"):
        pillow_open(mdcw.encode(np.asarray(COLOUR).astype(np.uint16)))


def test_one_transparent_index_comes_back_as_a_number_that_gif_can_save():
    image = Image.fromarray(np.arange(64, dtype=np.uint8).reshape(8, 8)).convert("P")
    image.save(container := io.BytesIO(), "MDCW", transparency=3)
    with Image.open(container) as opened:
        assert opened.info["transparency"] == 3
        opened.save(gif := io.BytesIO(), "GIF")
    with Image.open(gif) as saved:
        assert np.flatnonzero(np.array(saved.convert("RGBA"))[..., 3] == 0).tolist() == [3]
