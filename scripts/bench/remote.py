"""What reading in place costs.

PHOTOS is a folder of RGB PNG files of at least 512 x 512, such as Kodak's, and WORK a folder with 4 GB free.
The parts are previews, page and mean. The default is the first two, as the last packs 2 GB. An archive that
is in WORK already is used as it is. Every server is started here, on the loopback address.
"""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile

import mdcw_archive as mdcw
from mdcw_archive.picture import Array
from scripts.bench._measuring import heading, row, size_of
from tests.remote.servers import WebServer, at_first, s3_server
from tests.running import contents

SIDE, PIECE = 1024, 512
MEAN = """
import sys, dask.array, mdcw_archive as mdcw
with mdcw.open(sys.argv[1]) as stack:
    print(dask.array.from_array(stack, chunks=stack.chunks).mean().compute())
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
Rows = Iterator[tuple[str, str]]


def succeed(results: list[mdcw.Result]) -> None:
    if failures := [result.message for result in results if not result.ok]:
        sys.exit(str(failures))


def pages(photos: Path, count: int, dtype: str) -> Iterator[Array]:
    """Yield pages that are each made of four pieces of the photographs' green channel."""
    greens = [imagecodecs.imread(path)[..., 1].astype(dtype) for path in sorted(photos.glob("*.png"))]
    random = np.random.default_rng(0)

    def piece() -> Array:
        green = greens[random.integers(len(greens))]
        y, x = (random.integers(length - PIECE + 1) for length in green.shape)
        return np.rot90(green[y : y + PIECE, x : x + PIECE], random.integers(4))

    for _ in range(count):
        yield np.block([[piece(), piece()], [piece(), piece()]])


def stack(photos: Path, work: Path, count: int, dtype: str) -> Path:
    source, container = work / f"{count}.tif", work / f"stacks/{count}.tif.mdcw"
    if not container.exists():
        tifffile.imwrite(source, pages(photos, count, dtype), shape=(count, SIDE, SIDE), dtype=dtype)
        succeed(mdcw.pack(source, container.parent, verify=False))
        source.unlink()
    return container


def previews(photos: Path, work: Path) -> Rows:
    archive = work / "photos-mdcw"
    if not archive.exists():
        succeed(mdcw.pack(photos, archive))

    def unpacked(source: Path | str) -> dict[str, str | None]:
        output = work / f"previews-{time.time_ns()}"
        succeed(mdcw.unpack(source, output, bpp=0.25))
        return contents(output)

    expected = unpacked(archive)
    servers = {
        "a plain web server": {},
        "one that drops each first answer": {"fault": at_first("drop")},
        "one that first answers 503": {"fault": at_first(503)},
        "one that ignores ranges": {"ranges": False},
    }
    for name, habits in servers.items():
        with WebServer(archive, **habits) as server:
            verdict = "the same files" if unpacked(server.url) == expected else "DIFFERENT FILES"
        cost = f"{server.sent / size_of(archive):.1%} of the bytes in {len(server.requests)} requests"
        yield f"`unpack --bpp 0.25` from {name}", f"{verdict}; {cost}"
    with s3_server(archive, "lab"):
        verdict = "the same files" if unpacked("s3://lab") == expected else "DIFFERENT FILES"
    yield "`unpack --bpp 0.25` from S3", verdict


def page(photos: Path, work: Path) -> Rows:
    container = stack(photos, work, 200, "uint8")

    def cost(index: int | slice) -> tuple[float, int, int]:
        with WebServer(container.parent) as server:
            start = time.process_time()
            with mdcw.open(f"{server.url}/{container.name}") as picture:
                picture[index]
            return time.process_time() - start, server.sent, len(server.requests)

    cost(0)  # loads the libraries
    (seconds, sent, requests), (all_seconds, all_sent, _) = cost(137), cost(slice(None))
    shares = f"1/{all_seconds / seconds:.0f} of the CPU time and 1/{all_sent / sent:.0f} of the bytes of all"
    yield "One page of 200 over HTTP, opening included", f"{shares}, in {requests} requests"


def mean(photos: Path, work: Path) -> Rows:
    count = 1000
    printed = subprocess.check_output([sys.executable, "-c", MEAN, stack(photos, work, count, "uint16")])
    found, kibibytes = map(float, printed.split())
    expected = np.mean([each.mean() for each in pages(photos, count, "uint16")])
    verdict = "right" if np.isclose(found, expected, rtol=1e-12) else "WRONG"
    yield "Dask's mean of a stack of 2.1 GB", f"{verdict}; a peak of {kibibytes / 1024:.0f} MiB"


def main(photos: Path, work: Path, *parts: str) -> Iterator[str]:
    known = {part.__name__: part for part in (previews, page, mean)}
    work.mkdir(parents=True, exist_ok=True)
    yield heading("Reading", "Result")
    for name in parts or ("previews", "page"):
        yield from (row(*cells) for cells in known[name](photos, work))
