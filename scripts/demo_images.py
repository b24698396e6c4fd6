"""Write sample images made from PyWavelets' photographs: python scripts/demo_images.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
import pywt
from PIL import Image


def main(folder: Path) -> None:
    (folder / "more").mkdir(parents=True, exist_ok=True)
    camera, aero, ascent = pywt.data.camera(), pywt.data.aero(), pywt.data.ascent()
    Image.fromarray(camera).save(folder / "camera.png")
    Image.fromarray(ascent).save(folder / "ascent.tif", dpi=(300, 300))
    stops = ((15, 70, 200, 255), (30, 120, 180, 250), (70, 70, 120, 235))
    tinted = np.dstack([np.interp(aero, (0, 100, 190, 255), channel) for channel in stops])
    Image.fromarray(tinted.astype(np.uint8)).save(folder / "more/aero-colour.png")
    Image.fromarray(aero.astype(np.uint16) * 16 + camera // 16).save(folder / "more/aero-12-bit.tif")
    (folder / "more/notes.txt").write_text("A file that is not an image is stored as it is.\n")


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
