"""Draw one lossless file at three cuts, for the README: python scripts/three_cuts.py OUT.png"""

import sys

import pywt
from PIL import Image, ImageDraw, ImageFont
from rivals import psnr

import mdcw_archive as mdcw

CUTS = (2_000, 8_000, 32_000)
WINDOW = slice(60, 340), slice(130, 410)
SIDE, GAP, CAPTION = 280, 8, 28


def main(out: str) -> None:
    source = pywt.data.camera()
    data = mdcw.encode(source)
    sheet = Image.new("L", (3 * SIDE + 2 * GAP, SIDE + CAPTION), 255)
    for index, length in enumerate(CUTS):
        decoded, left = mdcw.decode(data[:length], partial=True), index * (SIDE + GAP)
        sheet.paste(Image.fromarray(decoded[WINDOW]), (left, 0))
        caption = f"first {length:,} of {len(data):,} bytes: {psnr(source, decoded):.1f} dB"
        ImageDraw.Draw(sheet).text((left, SIDE + 6), caption, 0, ImageFont.load_default(14))
    sheet.save(out, optimize=True)


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
