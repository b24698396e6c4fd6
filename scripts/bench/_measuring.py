"""Measuring time, memory and size, and setting the results as a table."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

TRIES = 3
COMMAND = [sys.executable, "-P", "-m", "mdcw_archive"]


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    mebibytes: float
    """The peak of resident memory summed over all processes, sampled 20 times a second."""

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.mebibytes:,.0f} MiB"


def run(*arguments: object, python: str = sys.executable) -> Cost:
    """Run a command of the release that an interpreter has installed."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([python, *COMMAND[1:], *map(str, arguments), "--quiet"], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(
                peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
            )
        with suppress(psutil.TimeoutExpired):
            process.wait(0.05)
    if process.returncode:
        sys.exit(f"{arguments} ended with status {process.returncode}")
    return Cost(time.perf_counter() - start, peak / 2**20)


def emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    return folder


def seconds(*calls: Callable[[], object]) -> list[float]:
    """Give the best of several tries of each call. They take turns, so that all meet the same load."""
    best = [float("inf")] * len(calls)
    for _ in range(TRIES):
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def size_of(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def heading(*cells: object) -> str:
    return row(*cells) + "\n" + "|---" * len(cells) + "|"
