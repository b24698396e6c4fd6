import os

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.pictures import collage, photo
from tests.running import change_byte, make_scans, make_texts, run
from tests.viewer.serving import serving

HOSTILE = "<img src=x onerror=\"document.title='ran'\">%41 #?.tif"


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """Its archive lies beside it. That has lost lost.tif, and hurt.tif is damaged after its first part."""
    source = make_texts(tmp_path_factory.mktemp("served") / "s", "notes.html")
    make_scans(source / "many", 60, 16, 16)
    (source / "empty").mkdir()
    (source / "link").symlink_to("notes.html")
    tifffile.imwrite(source / "large.tif", collage(1200, 1500))
    tifffile.imwrite(
        source / "stack.tif", np.stack([photo(96, 128).astype("u2") + 300 * page for page in range(5)])
    )
    for name in ("colour.tif", "hurt.tif", "lost.tif", HOSTILE, os.fsdecode(b"many/caf\xe9.tif")):
        Image.fromarray(photo(200, 300, colour=True)).save(source / name)
    run("pack", source)
    (source.parent / "s-mdcw/lost.tif.mdcw").unlink()
    change_byte(source.parent / "s-mdcw/hurt.tif.mdcw", 12_000)
    return source


@pytest.fixture(scope="session")
def server(source):
    with serving(f"{source}-mdcw") as server:
        yield server
