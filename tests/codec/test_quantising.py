"""Quantising for the target: the fitted step, the trellis, and tuning for the eye."""

from contextlib import nullcontext
from unittest import mock

import numpy as np
import pytest
from PIL import Image

import mdcw_archive as mdcw
from mdcw_archive.codec.encoder import Encoder
from mdcw_archive.codec.transform import quantising
from tests.pictures import decode_pages, encode_pages, photo, psnr, same_bits, small_tiles, truncating
from tests.running import run

GREY, COLOUR = photo()[64:384, 96:480], photo(colour=True)[100:356, 100:420]
WAYS = {
    "default": {},
    "trellis": {"best": True},
    "visual": {"tune": "visual"},
    "visual trellis": {"tune": "visual", "best": True},
}
each_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


def quality(source, **options):
    return psnr(source, mdcw.decode(mdcw.encode(source, **options)))


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize("source", [GREY, COLOUR], ids=["grey", "colour"])
def test_a_fitted_step_beats_truncation_and_the_trellis_beats_both(source, tiled):
    with small_tiles(8) if tiled else nullcontext():
        with truncating():
            plain = quality(source, bpp=1)
        fitted, trellis = quality(source, bpp=1), quality(source, bpp=1, best=True)
    assert plain + 0.15 < fitted < trellis - 0.05


@each_way
@pytest.mark.parametrize("bpp", [0.2, 2])
def test_the_budget_is_filled(way, bpp):
    budget = int(bpp * 256 * 320 / 8)
    least = 0.985 * budget if "best" in way else budget - 1
    assert least <= len(mdcw.encode(COLOUR, bpp=bpp, **way)) <= budget


@each_way
def test_a_psnr_is_met_and_truly_reported(way):
    data = mdcw.encode(COLOUR, psnr=38, **way)
    found = psnr(COLOUR, mdcw.decode(data))
    assert 38 <= found < 38.15
    assert mdcw.inspect(data).psnr == pytest.approx(found, abs=0.001)


@each_way
def test_the_estimates_tell_the_truth_about_cuts(way):
    data = mdcw.encode(COLOUR, bpp=1.5, **way)
    rates, estimates = zip(*mdcw.inspect(data).estimates, strict=True)
    for bpp in (0.4, 0.75, 1.1, 1.45):
        found = psnr(COLOUR, mdcw.decode(data, bpp=bpp))
        assert np.interp(bpp, rates, estimates) == pytest.approx(found, abs=0.35)


def test_cuts_of_a_fitted_stream_are_about_as_good_as_those_of_a_truncated_one():
    data = mdcw.encode(GREY, bpp=1)
    for bpp in (0.5, 0.25):
        with truncating():
            assert psnr(GREY, mdcw.decode(data, bpp=bpp)) > quality(GREY, bpp=bpp) - 0.1


@each_way
def test_every_prefix_decodes(way):
    data = mdcw.encode(COLOUR[:40, :56], psnr=40, **way)
    for end in range(mdcw.inspect(data).stream_offset, len(data), 7):
        assert mdcw.decode(data[:end], partial=True).shape == (40, 56, 3)


def test_the_step_is_found_without_coding_twice_unless_the_estimate_is_far_off():
    with mock.patch.object(Encoder, "_encode", autospec=True, side_effect=Encoder._encode) as coded:
        good = quality(GREY, bpp=1)
        assert coded.call_count == 1
        with mock.patch.object(quantising, "BITS", np.multiply(quantising.BITS, 2)):
            assert quality(GREY, bpp=1) > good - 0.35
        assert coded.call_count == 3


@each_way
def test_tiles_give_the_same_bytes_on_any_threads_and_regions_agree(way):
    with small_tiles(7):
        data, again = (mdcw.encode(COLOUR, bpp=1, threads=threads, **way) for threads in (1, 3))
    assert data == again
    assert same_bits(mdcw.decode(data, region=(100, 90, 77, 60)), mdcw.decode(data)[90:150, 100:177])


def test_tuned_tiles_have_no_seams():
    with small_tiles(7):
        errors = (mdcw.decode(mdcw.encode(COLOUR, bpp=1, tune="visual")) - COLOUR.astype(float)) ** 2
    assert errors[:, 126:130].mean() < 1.3 * errors[:, 112:144].mean()
    assert errors[126:130].mean() < 1.3 * errors[112:144].mean()


def test_tuning_moves_the_error_from_smooth_areas_into_busy_ones():
    noise = np.random.default_rng(0).normal(size=(256, 256))
    source = (128 + noise * np.where(np.arange(256) < 128, 4, 30)).clip(0, 255).astype(np.uint8)
    plain, tuned = (mdcw.decode(mdcw.encode(source, bpp=2, tune=tune)) for tune in ("psnr", "visual"))
    smooth, busy = np.s_[:, :112], np.s_[:, 144:]
    assert psnr(source[smooth], tuned[smooth]) > psnr(source[smooth], plain[smooth]) + 1
    assert psnr(source[busy], tuned[busy]) < psnr(source[busy], plain[busy]) - 1


def test_pages_that_share_a_unit_each_get_their_own_map():
    pages = [COLOUR[:70, :90], COLOUR[150:220, 200:290]]
    decoded = decode_pages(encode_pages(pages, psnr=40, tune="visual"))
    assert all(psnr(*pair) > 37 for pair in zip(pages, decoded, strict=True))


@pytest.mark.parametrize(
    ("source", "options"),
    [(GREY / 7, {}), (GREY * np.uint16(9), {}), (COLOUR[..., :2], {}), (COLOUR, {"coder": "paper"})],
    ids=["floats", "deep grey", "two channels", "paper"],
)
def test_other_data_is_not_tuned(source, options):
    plain, asked = (mdcw.encode(source, psnr=35, tune=tune, **options) for tune in ("psnr", "visual"))
    assert same_bits(mdcw.decode(plain), mdcw.decode(asked))


def test_tuning_leaves_lossless_coding_alone_and_refuses_an_unknown_name():
    assert mdcw.encode(GREY, tune="visual") == mdcw.encode(GREY)
    with pytest.raises(mdcw.UsageError, match="tune"):
        mdcw.encode(GREY, bpp=1, tune="ssim")


def test_pack_mentions_the_flag_once_and_says_what_it_does_not_tune(tmp_path):
    (source := tmp_path / "s").mkdir()
    for name, pixels in {"a": COLOUR, "b": GREY, "deep": GREY * np.uint16(200)}.items():
        Image.fromarray(pixels).save(source / f"{name}.png")
    assert run("pack", source, "--bpp", "1").err.count("--tune visual") == 1
    assert "--tune" not in run("pack", source, "-o", tmp_path / "lossless").err
    assert (
        run("pack", source, "--bpp", "1", "--tune", "visual", status=1).files["a.png"]["status"] == "differs"
    )
    files = run("pack", source, "--bpp", "1", "--tune", "visual", "--force").files
    assert [name for name, each in files.items() if "tuned for PSNR" in each["message"]] == ["deep.png"]


def test_the_step_fits_the_own_peak_of_deep_samples_with_a_hot_pixel():
    source = GREY * np.uint16(8) + np.random.default_rng(0).integers(0, 8, GREY.shape, np.uint16)
    source[5, 5] = 65535
    with truncating():
        plain = mdcw.encode(source, psnr=55)
    assert len(mdcw.encode(source, psnr=55)) < 0.99 * len(plain)
