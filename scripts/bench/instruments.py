"""Instruments' files against xz -6, and the memory that a large HDF5 file takes.

Each file of FOLDERS that is over 100 KB gets a row. With --gigabytes, a chunked and compressed HDF5 file that
holds so many of samples is packed and unpacked, which needs three times as much room in the temporary folder.
"""

import filecmp
import lzma
import tempfile
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import pywt.data

import mdcw_archive as mdcw
from scripts.bench._measuring import heading, row, run, size_of

SMALL = 100_000
SIDE, CHUNK = 2048, (8, 256, 256)


def sizes(folder: Path, work: Path) -> Iterator[str]:
    yield heading("File", "Status", "Bytes", "Over xz")
    start = time.perf_counter()
    results = mdcw.pack(folder, work, jobs=1)
    middle = time.perf_counter()
    theirs = [len(lzma.compress(Path(result.path).read_bytes())) for result in results]
    speed = (time.perf_counter() - middle) / (middle - start)
    for result, size in zip(results, theirs, strict=True):
        if result.source_bytes > SMALL:
            yield row(
                Path(result.path).name, result.status, f"{result.bytes:,}", f"{result.bytes / size:.3f}"
            )
    total = sum(result.bytes for result in results)
    yield row("All", f"{speed:.2f} times xz's speed", f"{total:,}", f"{total / sum(theirs):.3f}")


def write_hdf5(path: Path, gigabytes: float) -> None:
    """A few chunks of a photograph with noise are compressed once, and then written again and again."""
    random, scene = np.random.default_rng(0), pywt.data.aero().astype("<u2") << 8
    chunks = []
    for shift in range(0, 256, 37):
        samples = scene[shift : shift + CHUNK[1], : CHUNK[2]] | random.integers(0, 256, CHUNK, "<u2")
        chunks.append(zlib.compress(samples.view("u1").reshape(-1, 2).T.tobytes(), 4))
    with h5py.File(path, "w") as file:
        shape = round(gigabytes * 1e9 / (2 * SIDE**2)), SIDE, SIDE
        dataset = file.create_dataset("data", shape, "<u2", chunks=CHUNK, shuffle=True, compression="gzip")
        for number, place in enumerate(dataset.iter_chunks()):
            dataset.id.write_direct_chunk([each.start for each in place], chunks[number % len(chunks)])


def large_file(gigabytes: float, work: Path) -> Iterator[str]:
    write_hdf5(source := work / "a.h5", gigabytes)
    archive = work / "archive"
    yield f"pack of {source.stat().st_size:,} bytes: {run('pack', source, '-o', archive)}"
    yield f"unpack of {size_of(archive):,} bytes: {run('unpack', archive, '-o', work / 'out')}"
    yield "the same bytes" if filecmp.cmp(source, work / "out/a.h5", shallow=False) else "DIFFERENT BYTES"


def main(*folders: Path, gigabytes: float = 0) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as work:
        for number, folder in enumerate(folders):
            yield from sizes(folder, Path(work, str(number)))
        if gigabytes:
            yield from large_file(gigabytes, Path(work))
