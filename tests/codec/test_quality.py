"""Rate and quality against the paper's table and against OpenJPEG."""

import imagecodecs
import numpy as np
import pytest

import mdcw_archive as mdcw
from scripts.bench import _rivals as rivals
from scripts.bench import paper as paper_table
from tests.pictures import decode_pages, encode_pages, photo, psnr


def test_each_coder_beats_the_one_before_it():
    source = photo()
    coders = ("paper", "paper-ac", "context")
    results = [psnr(source, mdcw.decode(mdcw.encode(source, bpp=0.5, coder=coder))) for coder in coders]
    assert results[0] + 0.1 < results[1] < results[2] - 0.1


def test_best_is_no_worse_than_the_default():
    source = photo(200, 200)
    plain, best = (psnr(source, mdcw.decode(mdcw.encode(source, bpp=1, best=best))) for best in (False, True))
    assert best >= plain
    assert len(mdcw.encode(source, best=True)) <= len(mdcw.encode(source))


@pytest.mark.parametrize("spacing", [1, 16])
def test_a_fill_value_far_from_the_data_does_not_ruin_cuts_of_a_lossless_picture(spacing):
    y, x = np.ogrid[-256:256, -256:256]
    source = np.where(y * y + x * x < 240**2, photo().astype(np.uint16) * spacing + 1000 * spacing, 0)
    master = mdcw.encode(source)
    cut, direct = mdcw.decode(master, bpp=1), mdcw.decode(mdcw.encode(source, bpp=1))
    assert psnr(source, cut) > psnr(source, direct) - 2.25
    assert len(master) < 1.01 * len(mdcw.encode(source // spacing))


def test_estimates_are_near_measurements():
    source = photo(colour=True)
    data = encode_pages([source], calibrate=True, best=True)
    for rate, estimate in mdcw.inspect(data).estimates:
        if 0.125 <= rate <= 2:
            assert psnr(source, decode_pages(data, bpp=rate)[0]) == pytest.approx(estimate, abs=0.3)


def test_a_mostly_blank_page_is_cut_to_the_quality_asked_for():
    source = np.full((2000, 2000), 250, np.uint8)
    source[1400:1912, 200:712] = photo()
    cut = mdcw.truncate(encode_pages([source], calibrate=True, best=True), psnr=42)
    assert psnr(source, mdcw.decode(cut)) == pytest.approx(42, abs=0.6)


@pytest.fixture(scope="module")
def kodak(corpus):
    return [imagecodecs.imread(path) for path in sorted((corpus / "images/kodak").glob("*.png"))]


@pytest.mark.parametrize(
    ("coder", "mean", "least"), [("paper", -0.15, -1), ("paper-ac", -0.15, -1), ("context", 0.2, 0)]
)
def test_coders_against_table_1(corpus, coder, mean, least):
    margins = paper_table.measure(corpus / "images/paper", coder) - paper_table.published(coder)
    assert margins.mean() >= mean and margins.min() > least


def test_kodak_is_well_above_openjpeg(kodak):
    gains = []
    for source in kodak[::3]:
        ours = mdcw.encode(source, bpp=2)
        for rate in (0.125, 0.5, 2):
            theirs = rivals.openjpeg_encode(source, rate)
            decoded = mdcw.decode(ours, bpp=8 * len(theirs) / source[..., 0].size)
            gains.append(psnr(source, decoded) - psnr(source, imagecodecs.jpeg2k_decode(theirs)))
    assert np.mean(gains) >= 0.45


@pytest.mark.parametrize("name", ["med_ct_head_i16.tif", "photo16_hdr_room_rgb.png"])
def test_lossless_pictures_with_unused_values_cut_well(corpus, name):
    source = imagecodecs.imread(corpus / "images/field" / name)
    cut, direct = mdcw.decode(mdcw.encode(source), bpp=1), mdcw.decode(mdcw.encode(source, bpp=1))
    assert psnr(source, cut) > psnr(source, direct) - 2.5


def test_lossless_kodak_is_smaller_than_openjpeg_and_cuts_well(kodak):
    ours = [mdcw.encode(source) for source in kodak]
    assert sum(map(len, ours)) <= 0.97 * sum(len(rivals.openjpeg_encode(source, None)) for source in kodak)
    losses = [
        psnr(source, mdcw.decode(direct, bpp=rate)) - psnr(source, mdcw.decode(data, bpp=rate))
        for source, data in zip(kodak, ours, strict=True)
        for direct in [mdcw.encode(source, bpp=1)]
        for rate in (0.125, 0.25, 0.5, 1)
    ]
    assert np.mean(losses) <= 0.6


def test_a_psnr_target_is_just_met_on_kodak(kodak):
    for source in kodak:
        assert 40 <= psnr(source, mdcw.decode(mdcw.encode(source, psnr=40))) <= 40.1


def test_doubles_that_span_more_than_a_double_holds_have_a_true_psnr():
    shares = photo(256, 256) / 127.5 - 1 + np.random.default_rng(0).random((256, 256)) / 1e6
    source, peak = shares * 1.7e308, np.ptp(shares)
    packed = mdcw.encode(source, psnr=40)
    assert mdcw.inspect(packed).psnr == pytest.approx(
        psnr(shares, mdcw.decode(packed) / 1.7e308, peak), abs=0.01
    )
    cut = mdcw.truncate(mdcw.encode(source), psnr=40)
    assert psnr(shares, mdcw.decode(cut) / 1.7e308, peak) == pytest.approx(40, abs=1)
