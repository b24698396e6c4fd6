"""The cost of parity and of listing.

WORK is a folder with 3 GB free. So many --files are packed and protected, and ten times as many listed. They
are noise, which is stored. That is the quickest that `pack` can be, and so the hardest case for `protect`.
"""

import hashlib
import os
import random
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pywt.data

import mdcw_archive as mdcw
from scripts.bench._measuring import heading, row, run, size_of

FILE_BYTES = 100_000
PARITY = ".mdcw-parity"


def write_noise(folder: Path, numbers: range) -> None:
    for number in numbers:
        path = folder / f"{number // 1000:03}" / f"{number:06}.bin"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"noise" + random.Random(number).randbytes(FILE_BYTES))


def protecting(work: Path, count: int) -> Iterator[tuple[str, object]]:
    source, archive = work / str(count), work / f"{count}-mdcw"
    write_noise(source, range(count))
    yield f"`pack` of {count:,} files of 100 KB", run("pack", source)
    size = size_of(archive)
    yield "`protect`", f"{run('protect', archive)}; it adds {size_of(archive) / size - 1:.1%}"
    before = set(os.listdir(archive / PARITY))
    write_noise(work / "one", range(count, count + 1))
    cost = run("pack", *(work / "one").rglob("*.bin"), "-o", archive)
    after = set(os.listdir(archive / PARITY))
    yield "Adding one file", f"{cost}; {len(after - before) // 2} of {len(after) // 2} sets are renewed"
    for folder in (source, archive, work / "one"):
        shutil.rmtree(folder)


def listing(work: Path, count: int) -> Iterator[tuple[str, object]]:
    """The archive is made of copies of one picture's container, whose checksum is then listed for each."""
    archive, container = work / "listed", mdcw.encode(pywt.data.aero()[:64, :64])
    names = [f"{number // 1000:03}/{number:06}.tif.mdcw" for number in range(count)]
    for name in names:
        (archive / name).parent.mkdir(parents=True, exist_ok=True)
        (archive / name).write_bytes(container)
    sha256 = hashlib.sha256(container).hexdigest()
    (archive / "SHA256SUMS").write_text("".join(f"{sha256}  {name}\n" for name in names))
    yield f"`list` of {count:,} pictures", run("list", archive)


def main(work: Path, *, files: int = 10_000) -> Iterator[str]:
    yield heading("Run", "Cost")
    with tempfile.TemporaryDirectory(dir=work) as folder:
        for part, count in ((protecting, 24), (protecting, files), (listing, 10 * files)):
            yield from (row(*cells) for cells in part(Path(folder), count))
