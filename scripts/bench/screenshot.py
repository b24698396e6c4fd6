"""Draw the viewer showing the demo's pictures, for the README, as the PNG file OUT. It needs Chromium."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import mdcw_archive as mdcw
from scripts import demo_images
from scripts.bench.viewing import serving


def main(out: Path) -> Iterator[str]:
    os.environ["MDCW_CACHE"] = "off"
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        demo_images.main(Path(folder, "scans"))
        mdcw.pack(Path(folder, "scans"))
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 1000, "height": 560})
        with serving(Path(folder, "scans-mdcw")) as (url, _):
            page.goto(f"{url}?file=camera.png&bpp=0.07")
            page.locator("#rate dd", has_text="about").nth(1).wait_for()
            page.locator("[aria-busy=false]").wait_for()
            # The command names the temporary folder, which would mean nothing to a reader.
            page.locator("#command code").evaluate(
                "(code, folder) => { code.textContent = code.textContent.replaceAll(folder, ''); }",
                folder + os.sep,
            )
            page.screenshot(path=out)
    Image.open(out).quantize(256, dither=Image.Dither.NONE).save(out, optimize=True)
    yield f"{out}: {out.stat().st_size:,} bytes"
