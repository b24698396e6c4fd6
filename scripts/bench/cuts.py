"""Draw one lossless file at three cuts, for the README, as the PNG file OUT."""

from collections.abc import Iterator
from pathlib import Path

import pywt
from PIL import Image, ImageDraw, ImageFont

import mdcw_archive as mdcw
from scripts.bench._rivals import psnr

CUTS = (2_000, 8_000, 32_000)
WINDOW = slice(60, 340), slice(130, 410)
SIDE, GAP, CAPTION = 280, 8, 28


def main(out: Path) -> Iterator[str]:
    source = pywt.data.camera()
    data = mdcw.encode(source)
    sheet = Image.new("L", (3 * SIDE + 2 * GAP, SIDE + CAPTION), 255)
    for index, length in enumerate(CUTS):
        decoded, left = mdcw.decode(data[:length], partial=True), index * (SIDE + GAP)
        sheet.paste(Image.fromarray(decoded[WINDOW]), (left, 0))
        caption = f"first {length:,} of {len(data):,} bytes: {psnr(source, decoded):.1f} dB"
        ImageDraw.Draw(sheet).text((left, SIDE + 6), caption, 0, ImageFont.load_default(14))
        yield caption
    sheet.save(out, optimize=True)
