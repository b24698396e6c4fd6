"""The page in Chromium. Any error in its console fails the test."""

import base64
import hashlib
import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from tests.pictures import photo, psnr
from tests.running import pixels_of
from tests.viewer.conftest import HOSTILE

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OPENSEADRAGON = (
    Path(__file__).parents[2] / ".venv/node_modules/openseadragon/build/openseadragon/openseadragon.js"
)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-background-networking"])


@pytest.fixture
def page(browser):
    errors = []
    with browser.new_context(viewport={"width": 1100, "height": 700}, has_touch=True) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page
    assert errors == []


def canvas(page):
    """Wait until every tile is drawn, and give the grey of the canvas with NaN where it is empty."""
    for _ in range(2):
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        expect(page.locator("#stage")).to_have_attribute("aria-busy", "false")
    data = page.locator("#stage canvas").evaluate("(canvas) => canvas.toDataURL()").partition(",")[2]
    grey, alpha = np.moveaxis(np.asarray(Image.open(io.BytesIO(base64.b64decode(data))).convert("LA")), 2, 0)
    return np.where(alpha == 255, grey, np.nan)


def test_browsing_and_back_keeps_the_place(page, server):
    page.goto(server.url)
    expect(page.locator("#totals")).to_contain_text("less than the originals")
    expect(page.locator("#totals")).to_contain_text("Not protected1 missing")
    expect(page.locator(".card img.loaded")).to_have_count(5)
    page.get_by_title("many", exact=True).tap()
    expect(page.locator("#found")).to_have_text("61 items")
    expect(page.locator(".title").nth(10)).to_have_text("10.tif")
    assert page.locator(".card").count() < 40
    page.locator(".card").first.press("End")
    expect(page.locator(".card:focus")).to_contain_text("caf\ufffd.tif")
    top = page.evaluate("scroller.scrollTop")
    page.keyboard.press("Enter")
    expect(page.locator("#facts")).to_contain_text("300 \u00d7 200")
    page.keyboard.press("[")
    expect(page.locator("#name")).to_have_text("59.tif")
    page.go_back()
    expect(page.locator(".card:focus")).to_contain_text("caf\ufffd.tif")
    assert page.evaluate("scroller.scrollTop") == top > 1000


def test_search_has_its_own_address(page, server):
    page.goto(server.url)
    expect(page.locator("#found")).to_contain_text("items")
    page.keyboard.press("/")
    page.keyboard.type("MANY 5")
    expect(page.locator("#found")).to_have_text("15 found")
    page.reload()
    expect(page.locator(".title").first).to_have_text("5.tif")
    page.get_by_label("To", exact=True).fill("2001-01-01")
    expect(page.locator("#nothing")).to_contain_text("Nothing matches")


def test_each_state_is_named_and_a_name_with_html_runs_nothing(page, server):
    for query, place, text in (
        ("folder=empty", "#nothing", "Nothing here"),
        ("file=lost.tif", "#absent", "Missing"),
        ("file=notes.html", "#absent", "Not a picture"),
        ("file=hurt.tif", "#harm", "Damaged"),
    ):
        page.goto(f"{server.url}?{query}")
        expect(page.locator(place)).to_contain_text(text)
    page.goto(server.url)
    page.get_by_text("onerror").click()
    expect(page.locator("#name")).to_have_text(HOSTILE)
    assert np.nanstd(canvas(page)) > 20
    assert (page.title(), page.locator("img").count()) == (HOSTILE, 0)


def test_zoom_and_pan_show_the_pictures_own_pixels(page, server, source):
    page.goto(f"{server.url}?file=large.tif")
    expect(page.locator("#zoom-level")).to_have_text("50%")
    page.keyboard.press("1")
    expect(page.locator("#zoom-level")).to_have_text("100%")
    page.mouse.move(50, 150)
    page.mouse.down()
    page.mouse.move(750, 690)
    page.mouse.up()
    shown = canvas(page)
    assert psnr(shown[:500, :700], pixels_of(source / "large.tif")[:500, :700]) > 32
    page.mouse.wheel(0, -300)
    expect(page.locator("#zoom-level")).to_have_text("200%")
    touch = page.context.new_cdp_session(page)
    for kind, half in (("touchStart", 200), ("touchMove", 150), ("touchMove", 100)):
        fingers = [{"x": 380 + side * half, "y": 300, "id": side + 1} for side in (-1, 1)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    expect(page.locator("#zoom-level")).to_have_text("100%")


def test_pages_window_and_channels(page, server):
    page.goto(f"{server.url}?file=stack.tif")
    expect(page.get_by_label("Page number")).to_have_value("2")
    middle = np.nanmean(canvas(page))
    page.keyboard.press("PageDown")
    expect(page.get_by_label("Page number")).to_have_value("3")
    assert np.nanmean(canvas(page)) > middle + 30
    page.get_by_label("Low value").fill("900")
    page.get_by_label("High value").fill("1155")
    assert np.nanmean(canvas(page)) == pytest.approx(photo(96, 128).mean(), abs=2)
    page.wait_for_url("**/*page=3&window=900%2C1155")
    page.goto(f"{server.url}?file=colour.tif")
    page.get_by_label("Channel").select_option("2")
    page.wait_for_url("**/*channel=2")
    assert np.nanmean(canvas(page)) == pytest.approx(photo(200, 300, colour=True)[..., 2].mean(), abs=1)


def test_the_rate_slider_shows_a_cut_beside_the_whole(page, server):
    page.goto(f"{server.url}?file=large.tif")
    expect(page.get_by_label("Rate")).to_be_visible()
    whole = canvas(page)
    page.get_by_label("Rate").press("Home")
    expect(page.locator("#command code")).to_contain_text("truncate")
    expect(page.locator("#command code")).to_contain_text("--bpp 0.02")
    expect(page.locator("#rate dl")).to_contain_text("4.5 KB of")
    left, right = np.array_split(np.abs(canvas(page) - whole), 2, axis=1)
    assert np.nanmean(left) > 8 > 4 > np.nanmean(right)


def test_both_downloads(page, server, source):
    page.goto(f"{server.url}?file=colour.tif")
    files = []
    for label in ("Download the original", "copy"):
        with page.expect_download() as download:
            page.locator("#downloads").get_by_text(label).click()
        files.append((download.value.suggested_filename, Path(download.value.path()).read_bytes()))
    assert [name for name, _ in files] == ["colour.tif", "colour.tif.jpg"]
    assert (
        hashlib.sha256(files[0][1]).digest() == hashlib.sha256((source / "colour.tif").read_bytes()).digest()
    )
    assert psnr(pixels_of(io.BytesIO(files[1][1])), pixels_of(source / "colour.tif")) > 33


def test_a_phone_has_no_sideways_scrolling(page, server):
    page.set_viewport_size({"width": 390, "height": 800})
    for query, ready in (("", ".card img.loaded"), ("?file=stack.tif", "#window")):
        page.goto(server.url + query)
        expect(page.locator(ready).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 390


@pytest.mark.skipif(not OPENSEADRAGON.exists(), reason="OpenSeadragon is not installed; see .ci/run")
def test_openseadragon_shows_a_picture_from_another_origin(page, server, source, tmp_path):
    (tmp_path / "other.html").write_text(
        '<body style="margin: 0"><div id="view" style="width: 750px; height: 600px">'
    )
    page.goto((tmp_path / "other.html").as_uri())
    page.add_script_tag(path=OPENSEADRAGON)
    page.evaluate(
        """(tileSources) => new Promise((done, fail) => {
            const viewer = OpenSeadragon({
                id: "view", tileSources, drawer: "canvas", crossOriginPolicy: "Anonymous",
                showNavigationControl: false,
            });
            viewer.addHandler("open-failed", fail);
            viewer.addHandler("tile-load-failed", fail);
            viewer.world.addHandler("add-item", ({ item }) => item.addHandler("fully-loaded-change", done));
        }).then(() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))))""",
        f"{server.url}iiif/0/large.tif/info.json",
    )
    shown = Image.open(io.BytesIO(page.locator("#view").screenshot())).convert("L")
    # It widens each tile by a pixel to hide the seams, so only a coarser picture can be compared.
    expected = Image.fromarray(pixels_of(source / "large.tif")).reduce(10)
    assert psnr(np.asarray(shown.reduce(5)), np.asarray(expected)) > 28
