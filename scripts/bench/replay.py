"""The cost of giving back other encoders' bytes.

Each encoder writes each image at each of its settings. The files are packed and unpacked, and must come back
bit for bit. A second table times the replay of each kind of stream against the library that wrote it.
"""

import io
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

import mdcw_archive as mdcw
from mdcw_archive.container.reading import open_container
from mdcw_archive.extent import Extent
from mdcw_archive.picture import Array
from mdcw_archive.sources.replay.compressor import Shape, compressor
from scripts.bench._encoders import ENCODERS, Encoder, png_lines
from scripts.bench._measuring import heading, row, seconds


def corrections_row(encoder: Encoder, pictures: list[Array], work: Path) -> str:
    (source := work / "source").mkdir()
    for number, data in enumerate(write(picture) for picture in pictures for write in encoder.writers):
        (source / str(number)).write_bytes(data)
    packed = mdcw.pack(source, work / "archive", always_encode=True)
    mdcw.unpack(work / "archive", work / "restored")
    exact = sum(
        path.read_bytes() == (work / "restored" / path.name).read_bytes() for path in source.iterdir()
    )
    containers = [open_container(Extent.of(Path(each.output or "").read_bytes())) for each in packed]
    shares = [each.header.payload.corrections / each.size for each in containers]
    return f"| {encoder.name} | {exact} of {len(packed)} | {np.mean(shares):.2%} | {max(shares):.2%} |"


def libtiff_strip(image: Image.Image, compression: str) -> bytes:
    image.save(file := io.BytesIO(), "TIFF", compression=compression, strip_size=1 << 30)
    with Image.open(file) as saved:
        (offset,), (length,) = saved.tag_v2[273], saved.tag_v2[279]
    return file.getvalue()[offset : offset + length]


def streams(pixels: Array) -> Iterator[tuple[str, str, Shape, Callable[[], bytes]]]:
    """Yield a name, the compressor, the shape of the samples, and the call that writes the stream."""
    height, width = pixels.shape[:2]
    shape, lines = Shape(height, width, pixels[0, 0].size, 8), png_lines(pixels)
    for level in (1, 6, 9):
        yield f"Deflate, zlib {level}", "zlib", shape, lambda level=level: zlib.compress(lines, level)
    image = Image.fromarray(pixels)
    yield "LZW, libtiff", "lzw", shape, lambda: libtiff_strip(image, "tiff_lzw")
    yield "PackBits, libtiff", "packbits", shape, lambda: libtiff_strip(image, "packbits")
    page = image.convert("1", dither=Image.Dither.NONE)
    yield "Group 4, libtiff", "group4", Shape(height, width, 1, 1), lambda: libtiff_strip(page, "group4")


def times_of(name: str, shape: Shape, write: Callable[[], bytes]) -> list[float]:
    """Give the time of the library, of recording the corrections, and of the replay."""
    module, stream = compressor(name), write()
    plain = b"".join(module.expand(Extent.of(stream), shape))
    corrections = module.record(Extent.of(stream), shape)

    def replay() -> bytes:
        replayer = module.replayer(corrections, shape)
        return replayer.feed(plain) + replayer.finish()

    if replay() != stream:
        sys.exit(f"a stream of {name} did not come back")
    return seconds(write, lambda: compressor(name).record(Extent.of(stream), shape), replay)


def main(*images: Path) -> Iterator[str]:
    pictures = [imagecodecs.imread(path) for path in images]
    yield heading("Stream", "Recording", "Replay")
    for alike in zip(*map(streams, pictures), strict=True):
        library, recording, replay = np.sum([times_of(*each[1:]) for each in alike], axis=0)
        yield row(alike[0][0], f"{recording / library:.2f}", f"{replay / library:.2f}")
    yield "\n" + heading("Encoder", "Same bytes", "Corrections, mean", "Largest")
    for encoder in filter(lambda each: each.is_installed, ENCODERS):
        with tempfile.TemporaryDirectory() as work:
            yield corrections_row(encoder, pictures, Path(work))
