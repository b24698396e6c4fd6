"""Export, search, the estimate and the viewer.

PHOTOS is as for `scale`. WORK is a folder with 5 GB free, whose archives a later run uses again. The parts
are export, search, estimate and viewer; the default is all. BASELINE is the Python of another release, whose
plain `list` the search is set against. The viewer needs Chromium.
"""

import hashlib
import io
import json
import os
import shutil
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import psutil
import tifffile
from PIL import Image

import mdcw_archive as mdcw
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.writing import serialise
from mdcw_archive.extent import Extent
from scripts.bench import scale
from scripts.bench._measuring import COMMAND, emptied, run
from scripts.bench._rivals import psnr

TILE = 512
CLIENTS = 20


@contextmanager
def serving(archive: Path) -> Iterator[tuple[str, psutil.Popen]]:
    """Give the address and the process of a new server."""
    with psutil.Popen(
        [*COMMAND, "serve", archive, "--json", "--no-browser"], stdout=subprocess.PIPE
    ) as process:
        try:
            yield json.loads(process.stdout.readline())["url"], process
        finally:
            process.send_signal(signal.SIGINT)


def fetch(url: str) -> float:
    start = time.perf_counter()
    with urlopen(url) as response:
        response.read()
    return time.perf_counter() - start


def pan(url: str, level: int, top: int, side: int, columns: int) -> list[float]:
    """Fetch tiles as a view of three rows would while it moves to the right, and give the time of each."""
    span = TILE << level
    corners = [
        (x, y) for x in range(0, side - span, span)[:columns] for y in range(top, side - span, span)[:3]
    ]
    return [fetch(f"{url}iiif/0/a.tif/{x},{y},{span},{span}/{TILE},{TILE}/0/default.jpg") for x, y in corners]


@dataclass(frozen=True)
class Bench(scale.Bench):
    baseline: str

    def _large(self, side: int) -> Path:
        archive = self.work / f"mosaic-{side}-mdcw"
        if not archive.exists():
            run("pack", self.mosaic(side), "--no-verify")
        return archive

    def _many(self, count: int, side: int) -> Path:
        """Make an archive of 24 pictures over and over. Each copy has its own time and checksum."""
        archive, source = self.work / f"many-{count}-mdcw", emptied(self.work / "few")
        if archive.exists():
            return archive
        source.mkdir()
        archive.mkdir()
        for index, square in enumerate(islice(self.squares(), 24)):
            tifffile.imwrite(source / f"{index}.tif", square[:side, :side], description=f"Picture {index}")
        run("pack", source, "-o", emptied(self.work / "few-mdcw"), python=self.baseline)
        paths = sorted((self.work / "few-mdcw").glob("*.mdcw"))
        models = [open_container(Extent.of(path.read_bytes())).checked() for path in paths]
        with (archive / "SHA256SUMS").open("w") as manifest:
            for index in range(count):
                model = models[index % len(models)]
                record = replace(model.header.source, mtime_ns=index * 10**12)
                data = b"".join(serialise(model.with_header(source=record)))
                (archive / f"{index}.tif.mdcw").write_bytes(data)
                manifest.write(f"{hashlib.sha256(data).hexdigest()}  {index}.tif.mdcw\n")
        return archive

    def export(self) -> Iterator[str]:
        archive = self._large(6144)
        (result,) = mdcw.export(archive, emptied(self.work / "out"), size=400)
        source = Image.fromarray(tifffile.imread(self.work / "mosaic-6144/a.tif"))
        exported = Image.open(io.BytesIO(Path(result.output).read_bytes()))
        quality = psnr(np.asarray(source.resize((400, 400), Image.Resampling.LANCZOS)), np.asarray(exported))
        share = result.bytes / (archive / "a.tif.mdcw").stat().st_size
        yield f"export --size 400 of 6144 x 6144 reads {share:.2%}, and is {quality:.1f} dB from Lanczos"

    def search(self) -> Iterator[str]:
        archive = self._many(100_000, 32)
        plain = run("list", archive, python=self.baseline)
        first, second = (run("list", archive, "--find", "picture 17") for _ in range(2))
        yield f"100,000 files: the baseline's list {plain}; list --find {first}, and again {second}"

    def estimate(self) -> Iterator[str]:
        source, squares = emptied(self.work / "two-gigabytes"), self.squares()
        source.mkdir()
        for index in range(2 * 10**9 // (4 * 3 * scale.SIDE**2) + 1):
            tifffile.imwrite(source / f"{index}.tif", np.vstack(list(islice(squares, 4))))
        start = time.perf_counter()
        guess = sum(result.bytes for result in mdcw.pack(source, estimate=True))
        middle = time.perf_counter()
        size = sum(result.bytes for result in mdcw.pack(source, emptied(self.work / "out")))
        share = (middle - start) / (time.perf_counter() - middle)
        emptied(source)
        yield f"The estimate of 2 GB is off by {guess / size - 1:+.1%}, and takes {share:.1%} of pack's time"

    def viewer(self) -> Iterator[str]:
        from playwright.sync_api import sync_playwright

        many, large = self._many(10_000, 384), self._large(10_000)
        views = (
            (
                "The first screen of 10,000 pictures",
                many,
                "",
                "document.querySelectorAll('.loaded').length >= 24",
            ),
            (
                "The overview of 100 megapixels",
                large,
                "?file=a.tif",
                "document.querySelector('[aria-busy=false]')",
            ),
        )
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.set_viewport_size({"width": 1440, "height": 900})
            for label, archive, query, ready in views:
                emptied(self.work / "cache")
                with serving(archive) as (url, _):
                    start = time.perf_counter()
                    page.goto(url + query)
                    page.wait_for_function(f"() => {ready}", polling=20)
                    yield f"{label}: {time.perf_counter() - start:.2f} s"
                    page.goto("about:blank")
        with serving(large) as (url, process):
            for level in range(3):
                median = statistics.median(pan(url, level, 2048, 10_000, 8))
                yield f"A tile while panning at 1/{1 << level}: {1000 * median:.0f} ms"
            with ThreadPoolExecutor(CLIENTS) as pool:
                list(
                    pool.map(
                        lambda client: pan(url, client % 4, client % 5 * 1024, 10_000, 3), range(CLIENTS)
                    )
                )
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = int(status.partition("VmHWM:")[2].split()[0]) >> 10
            yield f"Peak memory with {CLIENTS} clients: {peak} MiB"


def main(photos: Path, work: Path, *parts: str, baseline: str = sys.executable) -> Iterator[str]:
    work.mkdir(exist_ok=True)
    os.environ["MDCW_CACHE"] = str(emptied(work / "cache"))
    bench = Bench(photos, work, baseline)
    for part in parts or ("export", "search", "estimate", "viewer"):
        yield from getattr(bench, part)()
