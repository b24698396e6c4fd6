import io

import numpy as np
import pytest
from PIL import Image

from mdcw_archive.errors import DamagedError
from mdcw_archive.limits import ANY_SIZE
from mdcw_archive.source_formats import FORMAT_NAMES, SOURCE_FORMATS
from mdcw_archive.sources import metadata_of, open_image
from mdcw_archive.sources.formats import Composer, Describer, Reader, Writer, reader
from mdcw_archive.sources.source import SourceFile


@pytest.mark.parametrize("row", SOURCE_FORMATS, ids=lambda row: row.name)
def test_each_module_offers_what_its_row_promises(row):
    module = reader(row.name)
    assert isinstance(module, Reader)
    assert isinstance(module, Describer) != row.measurement
    assert isinstance(module, Writer) == row.written
    assert isinstance(module, Composer) == bool(row.suffix)
    assert FORMAT_NAMES[row.number] == row.name


@pytest.mark.parametrize("format", ["TIFF", "PPM", "BMP"])
def test_a_skeleton_gives_the_metadata_of_its_file(format):
    file = io.BytesIO()
    Image.fromarray(np.full((20, 24, 3), 0xAB, np.uint8)).save(file, format, dpi=(300, 300))
    data, size = file.getvalue(), 20 * 24 * 3
    start = data.index(b"\xab" * size)
    skeleton = SourceFile(io.BytesIO(data[:start] + bytes(size) + data[start + size :]), [(start, size)])
    image = open_image(file, ANY_SIZE)
    assert metadata_of(image.format, skeleton) == image.metadata


def test_a_skeleton_that_cannot_be_read_is_damage():
    with pytest.raises(DamagedError, match="skeleton"):
        metadata_of("tiff", SourceFile(io.BytesIO(b"II*\0\xff\0\0\0")))
