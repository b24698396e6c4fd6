"""What holds for every format."""

import contextlib
import io
import random
import subprocess
import sys
from dataclasses import replace

import pytest

from mdcw_archive.errors import DamagedError, LimitError, TooNewError, UnreadableImageError, UsageError
from mdcw_archive.limits import Limits
from mdcw_archive.picture import View
from mdcw_archive.sources import NotCodable, open_image
from tests.sources.helpers import camera_exif, noise, opened, pillow_bytes, restored, samples_of, tiff_bytes

PIXELS = noise((20, 24, 3))
FILES = {
    "tiff": pillow_bytes(PIXELS, "TIFF", exif=camera_exif(), dpi=(72, 72)),
    "tiled": tiff_bytes(PIXELS, tile=(16, 16), compression="lzw", photometric="rgb"),
    "fax": pillow_bytes(PIXELS, "TIFF", "1", compression="group4"),
    "png": pillow_bytes(PIXELS, "PNG", exif=camera_exif(), dpi=(72, 72)),
    "pnm": pillow_bytes(PIXELS, "PPM"),
    "bmp": pillow_bytes(PIXELS, "BMP"),
    "jpeg": pillow_bytes(PIXELS, "JPEG", exif=camera_exif(), dpi=(72, 72)),
    "webp": pillow_bytes(PIXELS, "WEBP"),
    "jpeg2000": pillow_bytes(PIXELS, "JPEG2000"),
}
MUTANTS = 150


@pytest.fixture(params=FILES)
def data(request):
    return FILES[request.param]


def mutants(data):
    generator = random.Random(1)
    for _ in range(MUTANTS):
        mutant = bytearray(data)
        for _ in range(generator.randint(1, 3)):
            mutant[generator.randrange(-min(len(data), 120), min(len(data), 200))] = generator.randrange(256)
        yield bytes(mutant)


@pytest.mark.parametrize(
    "text",
    [b"", b"BM", b"BMW service history, 2001 to 2010\n", b"P1 is the first priority\n", b"P1 2 3 are done\n",
     b"P5 10 20 30 are the percentiles\n", b"II is two\n", b"RIFF\0\0\0\0WAVE"],
)  # fmt: skip
def test_text_that_starts_like_an_image_is_not_one(text):
    with pytest.raises(NotCodable) as stored:
        opened(text)
    assert stored.value.reason == "not an image"


def test_other_files_load_no_library():
    script = """if True:
        import contextlib, io, sys
        from mdcw_archive.sources import NotCodable, open_image
        with contextlib.suppress(NotCodable):
            open_image(io.BytesIO(b"text"), None)
        print(*{"numpy", "PIL", "imagecodecs", "tifffile"} & set(sys.modules))
    """
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip() == b""
    )


@pytest.mark.parametrize("missing", [5, 100])
def test_a_cut_file_is_unreadable(data, missing):
    with pytest.raises(UnreadableImageError, match="cut short"):
        samples_of(opened(data[:-missing]))


def test_the_pixel_limit_holds_before_decoding(data):
    open_image(io.BytesIO(data), Limits(max_pixels=20 * 24))
    with pytest.raises(LimitError):
        open_image(io.BytesIO(data), Limits(max_pixels=20 * 24 - 1))


def test_rows_can_be_abandoned_changed_and_read_again(data):
    image = opened(data)
    expected = samples_of(image).tobytes()
    next(image.rows(0))[:] = 0
    assert samples_of(image).tobytes() == expected


def test_output_depends_on_neither_chunks_nor_threads(data):
    image = opened(data)
    asked = []

    def row_by_row(index):
        asked.append(index)
        yield from samples_of(image, index)[:, None]
        asked.append("exhausted")

    assert restored(image, row_by_row, threads=3) == restored(image)
    assert asked == [0, "exhausted"]


def test_a_mutated_file_ends_in_samples_or_a_stated_error_and_prints_nothing(data, capfd):
    for mutant in mutants(data):
        try:
            image = open_image(io.BytesIO(mutant), Limits(max_pixels=1 << 16))
            pages = [samples_of(image, index) for index in range(len(image.pages))]
        except (NotCodable, UnreadableImageError, LimitError):
            continue
        restored(image, lambda index, pages=pages: iter([pages[index]]))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("convert", [None, "png", "tiff"])
def test_mutated_metadata_ends_in_a_file_or_a_stated_error(data, convert):
    image = opened(data)
    corner = samples_of(image)[:2, :2]
    for metadata in mutants(image.metadata):
        with contextlib.suppress(DamagedError, TooNewError, *([UsageError] if convert else [])):
            mutant = replace(image, metadata=metadata)
            restored(mutant, lambda index: iter([corner]), convert=convert, views=[View(1, 1, 2, 2, 1)])


def test_metadata_that_is_cut_or_contradicts_the_pages_is_damage(data):
    image = opened(data)
    for changes in ({"metadata": b""}, {"metadata": image.metadata[:-1]}, {"pages": [*image.pages] * 2}):
        with pytest.raises(DamagedError):
            restored(replace(image, **changes))


def test_an_unknown_format_or_version_is_too_new(data):
    image = opened(data)
    for changes in ({"format": "a later one"}, {"metadata": b"\1" + image.metadata[1:]}):
        with pytest.raises(TooNewError):
            restored(replace(image, **changes))


def test_a_full_disk_is_not_called_damage(data):
    def rows(index):
        raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        restored(opened(data), rows)
