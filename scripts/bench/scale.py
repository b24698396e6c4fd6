"""Time and memory at scale.

PHOTOS is a folder of RGB PNG files of 768 x 512 or 512 x 768, such as Kodak's. WORK is an empty folder with
10 GB free. The parts are start, tiles, sharing, cores, large, giga and files; the default is all.
"""

import json
import shutil
import subprocess
import sys
import time
import timeit
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from unittest import mock

import imagecodecs
import numpy as np
import tifffile

import mdcw_archive as mdcw
from mdcw_archive.cli import main as cli
from mdcw_archive.picture import Array
from scripts.bench._measuring import COMMAND, TRIES, emptied, run
from scripts.bench._rivals import psnr

SIDE = 512


def in_process(*arguments: object) -> float:
    """The seconds that a command takes once Python has started."""
    start = time.perf_counter()
    if status := cli.main([*map(str, arguments), "--quiet"]):
        sys.exit(f"{arguments} ended with status {status}")
    return time.perf_counter() - start


def quickest(command: list[str]) -> float:
    return min(
        timeit.repeat(lambda: subprocess.check_call(command, stdout=subprocess.DEVNULL), number=1, repeat=15)
    )


def worst_psnr(archive: Path, photos: Path) -> float:
    lines = subprocess.check_output([*COMMAND, "verify", archive, "--source", photos, "--json"]).splitlines()
    return float(json.loads(lines[-1])["summary"]["min_psnr"])


def same_files(one: Path, other: Path) -> bool:
    return (one / "SHA256SUMS").read_bytes() == (other / "SHA256SUMS").read_bytes()


@dataclass(frozen=True)
class Bench:
    photos: Path
    work: Path

    def squares(self) -> Iterator[Array]:
        """An endless supply of pieces of the photographs, turned at random."""
        photos = [imagecodecs.imread(path) for path in sorted(self.photos.glob("*.png"))]
        random = np.random.default_rng(0)
        while True:
            photo = photos[random.integers(len(photos))]
            y, x = (random.integers(length - SIDE + 1) for length in photo.shape[:2])
            yield np.ascontiguousarray(np.rot90(photo[y : y + SIDE, x : x + SIDE], random.integers(4)))

    def mosaic(self, side: int) -> Path:
        folder = self.work / f"mosaic-{side}"
        folder.mkdir(exist_ok=True)
        squares = islice(self.squares(), (-(-side // SIDE)) ** 2)
        tifffile.imwrite(
            folder / "a.tif", squares, shape=(side, side, 3), dtype="u1", tile=(SIDE, SIDE), photometric="rgb"
        )
        return folder

    def start(self) -> Iterator[str]:
        ours, numpy = quickest([*COMMAND, "--help"]), quickest([sys.executable, "-c", "import numpy"])
        yield f"--help takes {ours / numpy:.2f} times as long as importing NumPy"

    def tiles(self) -> Iterator[str]:
        # Shifted, so that the edges of the mosaic's pieces do not fall on those of the tiles.
        source = tifffile.imread(self.mosaic(4608) / "a.tif")[200:4296, 200:4296]
        data = mdcw.encode(source, bpp=1, threads=2)
        decoded = mdcw.decode(data, threads=2)
        with mock.patch("mdcw_archive.codec.analysis.plan.ONE_TILE_SAMPLES", source.size):
            whole = mdcw.decode(mdcw.encode(source, bpp=1))
        yield f"16 tiles against one, at 1 bpp: {psnr(source, decoded) - psnr(source, whole):+.3f} dB"
        errors = np.square(decoded - source.astype(np.float32)).mean(axis=2)
        lines, borders = errors.mean(0) + errors.mean(1), np.arange(1024, 4096, 1024)
        on, beside = (
            lines[np.add.outer(borders, near)].mean() for near in ([-1, 0], [-5, -4, -3, -2, 1, 2, 3, 4])
        )
        yield f"Squared error on tile borders over that beside them: {on / beside:.3f}"
        direct = psnr(source, mdcw.decode(mdcw.encode(source, bpp=0.25, threads=2)))
        cut = psnr(source, mdcw.decode(data, bpp=0.25))
        yield f"Cut to a quarter against packing at that rate: {cut - direct:+.3f} dB"

    def sharing(self) -> Iterator[str]:
        master, shared, equal = (self.work / name for name in ("master", "shared", "equal"))
        tiny = self._small_files(2)
        idle, packing = (
            min(in_process("pack", source, "-o", emptied(master)) for _ in range(TRIES))
            for source in (tiny, self.photos)
        )
        cutting = min(
            in_process("truncate", master, "--total-size", "1MB", "-o", emptied(shared)) for _ in range(TRIES)
        )
        size = sum(path.stat().st_size for path in shared.iterdir())
        bpp = 8 * size / (768 * 512 * len(list(master.glob("*.mdcw"))))
        run("truncate", master, "--bpp", bpp, "-o", equal)
        gain = worst_psnr(shared, self.photos) - worst_psnr(equal, self.photos)
        yield f"--total-size 1MB gives {size:,} bytes; the worst picture gains {gain:.2f} dB on equal rates"
        yield f"Cutting is {(packing - idle) / cutting:.0f} times as fast as packing, start-up aside"
        errors = [
            mdcw.inspect(cut).estimates[-1][1] - psnr(source, mdcw.decode(cut))
            for path in master.glob("*.mdcw")
            for source in [imagecodecs.imread(self.photos / path.stem)]
            for cut in (mdcw.truncate(path.read_bytes(), bpp=eighths / 8) for eighths in range(1, 17))
        ]
        yield f"Estimates from 0.125 to 2 bpp are off by {min(errors):+.2f} to {max(errors):+.2f} dB"

    def cores(self) -> Iterator[str]:
        folder = self.work / "many"
        for copy in range(10):
            shutil.copytree(self.photos, folder / str(copy))
        for name, source in (("ten copies of the folder", folder), ("100 megapixels", self.mosaic(10_000))):
            outputs = [self.work / f"{source.name}-{jobs}" for jobs in (1, 2)]
            costs = [
                run("pack", source, "--bpp", 1, "-j", jobs, "-o", emptied(outputs[jobs - 1]))
                for jobs in (1, 2) * TRIES
            ]
            one, two = min(costs[::2]), min(costs[1::2])
            same = "the same bytes" if same_files(*outputs) else "DIFFERENT BYTES"
            yield f"Two cores over one, {name}: {one.seconds / two.seconds:.2f} ({one}; {two}), {same}"

    def _round_trip(self, side: int, *target: object) -> Iterator[str]:
        source, archive, restored = self.mosaic(side), self.work / "archive", self.work / "restored"
        costs = {
            "pack": run("pack", source, *target, "-o", archive),
            "verify": run("verify", archive, "--source", source),
            "unpack": run("unpack", archive, "-o", restored),
        }
        for name, cost in costs.items():
            pace = f"{cost.seconds / side**2 * 1e9:.0f} ns a pixel"
            yield f"{side**2 / 1e6:,.0f} megapixels, {' '.join(map(str, target))}, {name}: {cost}, {pace}"
        for folder in (source, archive, restored):
            shutil.rmtree(folder)

    def large(self) -> Iterator[str]:
        yield from self._round_trip(10_000, "--bpp", 1)
        yield from self._round_trip(10_000, "--lossless")

    def giga(self) -> Iterator[str]:
        yield from self._round_trip(31_623, "--bpp", 1)

    def _small_files(self, count: int) -> Path:
        square, folder = next(self.squares()), self.work / f"files-{count}"
        for index in range(count):
            path = folder / str(index // 1000) / f"{index}.png"
            path.parent.mkdir(parents=True, exist_ok=True)
            y, x = divmod(index * (100_000 // count), SIDE - 16)
            path.write_bytes(imagecodecs.png_encode(square[y : y + 16, x : x + 16].copy()))
        return folder

    def files(self) -> Iterator[str]:
        """The smaller folder is packed again and again beside the larger, so that both meet the same load."""
        few, many, times = self._small_files(10_000), self._small_files(100_000), []
        with ThreadPoolExecutor(1) as pool:
            long_run = pool.submit(run, "pack", many)
            while not long_run.done():
                times.append(run("pack", few, "-o", self.work / f"few-{len(times)}").seconds)
        cost, mean = long_run.result(), np.mean(times[:-1] or times)  # the last one ended alone
        yield f"100,000 files take {cost.seconds / mean:.1f} times as long as 10,000 ({cost}; {mean:.1f} s)"


def main(photos: Path, work: Path, *parts: str) -> Iterator[str]:
    for part in parts or ("start", "tiles", "sharing", "cores", "large", "giga", "files"):
        folder = work / part
        folder.mkdir(parents=True)
        yield from getattr(Bench(photos, folder), part)()
        shutil.rmtree(folder)
