"""Draw crops of one photograph under each tuning, for docs/loss.md, as the PNG file OUT."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pywt
from PIL import Image, ImageDraw, ImageFont

import mdcw_archive as mdcw
from scripts.bench._rivals import psnr

RATE = 0.5
WINDOWS = np.s_[95:195, 170:310], np.s_[270:370, 360:500]
ZOOM, GAP, CAPTION = 2, 8, 28


def main(out: Path) -> Iterator[str]:
    source = pywt.data.camera()
    versions = {"source": source}
    for tune in ("psnr", "visual"):
        decoded = mdcw.decode(mdcw.encode(source, bpp=RATE, tune=tune))
        versions[f"--bpp {RATE} --tune {tune}: {psnr(source, decoded):.1f} dB"] = decoded
    columns = [np.vstack([each[window] for window in WINDOWS]) for each in versions.values()]
    height, width = (ZOOM * side for side in columns[0].shape)
    sheet = Image.new("L", (len(columns) * (width + GAP) - GAP, height + CAPTION), 255)
    for index, (caption, column) in enumerate(zip(versions, columns, strict=True)):
        left = index * (width + GAP)
        sheet.paste(Image.fromarray(column.repeat(ZOOM, 0).repeat(ZOOM, 1)), (left, 0))
        ImageDraw.Draw(sheet).text((left, height + 6), caption, 0, ImageFont.load_default(14))
        yield caption
    sheet.save(out, optimize=True)
