"""JPEG files against Lepton: size, speed on one core, and what a preview reads.

Encoding is from a file's bytes to its container's, and decoding is back. Both are in memory, with our
checksums and without a proof. Lepton runs with one partition, which is its smallest. Files that the priors
were fitted on are totalled apart. The PSNR is of a whole decode against libjpeg-turbo's.
"""

import hashlib
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import lepton_jpeg_python as lepton
import numpy as np
from PIL import Image

import mdcw_archive as mdcw
from mdcw_archive.commands.restoring.jpeg import JpegRestorer
from mdcw_archive.commands.restoring.restorer import Workspace
from mdcw_archive.container.header import Container, Header, Settings, SourceRecord
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.writing import serialise
from mdcw_archive.extent import Extent, Store
from mdcw_archive.sources.jpeg.splitting import Split
from mdcw_archive.sources.source import SourceFile
from scripts.bench._measuring import heading, row, seconds
from scripts.fit.jpeg import FITTED

ONE_PARTITION = {"max_partitions": 1}


@dataclass(frozen=True)
class Measured:
    name: str
    size: int
    ours: int
    theirs: int
    times: list[float]
    """Our encoding, Lepton's, our decoding and Lepton's."""


class _Counting(io.BytesIO):
    count = 0

    def read(self, size: int | None = -1) -> bytes:
        self.count += len(data := super().read(size))
        return data


def encode(file: bytes) -> bytes:
    if not (split := Split.of(SourceFile(io.BytesIO(file)))):
        raise mdcw.MdcwError("holds no JPEG")
    coded = split.code(Store(io.BytesIO()))
    source = SourceRecord(len(file), hashlib.sha256(file).digest(), 1 << 60, 0o644)
    return b"".join(
        serialise(Container(Header(settings=Settings(), source=source, payload=coded.payload), coded.stream))
    )


def decode(data: bytes) -> bytes:
    return b"".join(JpegRestorer(container=open_container(Extent.of(data)).checked()).chunks(Workspace()))


def preview_share(data: bytes) -> float:
    with mdcw.open(file := _Counting(data)) as picture:
        picture.read(reduce=3)
    return file.count / len(data)


def psnr(file: bytes, data: bytes) -> str:
    try:
        theirs = np.asarray(Image.open(io.BytesIO(file)))
    except OSError:
        return ""
    error = np.mean(np.square(mdcw.decode(data).astype(np.float32) - theirs))
    return f"{10 * math.log10(255**2 / error):.1f}" if error else "exact"


def measured(name: str, file: bytes, data: bytes) -> Measured | None:
    """Give None if Lepton refuses the file."""
    try:
        theirs = lepton.compress_bytes(file, ONE_PARTITION)
    except RuntimeError:
        return None
    times = seconds(
        lambda: encode(file),
        lambda: lepton.compress_bytes(file, ONE_PARTITION),
        lambda: decode(data),
        lambda: lepton.decompress_bytes(theirs),
    )
    return Measured(name, len(file), len(data), len(theirs), times)


def cells(files: list[Measured]) -> list[str]:
    size, times = sum(each.size for each in files), np.sum([each.times for each in files], axis=0)
    savings = (1 - sum(each.ours for each in files) / size, 1 - sum(each.theirs for each in files) / size)
    speeds = (
        f"{theirs / ours:.2f} ({size / ours / 1e6:.0f} MB/s)" for ours, theirs in (times[:2], times[2:])
    )
    return [f"{size:,}", *(f"{saving:.1%}" for saving in savings), *speeds]


def main(*paths: Path) -> Iterator[str]:
    yield heading("File", "Bytes", "Saved", "By Lepton", "Encode, × Lepton", "Decode", "Read for 1/8", "PSNR")  # noqa: RUF001
    compared = []
    for path in paths:
        try:
            data = encode(file := path.read_bytes())
        except mdcw.MdcwError as error:
            yield row(path.name, f"stored: {error}")
            continue
        assert decode(data) == file
        compared += filter(None, [both := measured(path.name, file, data)])
        sizes = (
            cells([both])
            if both
            else [f"{len(file):,}", f"{1 - len(data) / len(file):.1%}", "refused", "", ""]
        )
        yield row(path.name, *sizes, f"{preview_share(data):.1%}", psnr(file, data))
    for title, fitted in (("Not fitted on", False), ("Fitted on", True)):
        if files := [each for each in compared if (each.name in FITTED) == fitted]:
            yield row(f"**{title}, {len(files)} files**", *cells(files), "", "")
