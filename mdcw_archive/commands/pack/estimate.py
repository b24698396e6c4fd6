"""Estimating an archive's size and the time to pack it, by packing a sample into a temporary folder.

Files are drawn with a chance that grows with their size, evenly from each kind. Of a large one, only some
tiles or stretches are packed, as a small file that stands in for it.
"""

import math
import os
import random
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate

from mdcw_archive.commands.originals import Originals
from mdcw_archive.commands.pack.job import PackJob, PackOptions
from mdcw_archive.commands.pack.run import Layout
from mdcw_archive.commands.plan import Plan
from mdcw_archive.errors import MdcwError
from mdcw_archive.results import Outcome, Result, Results, Watcher, duration, size
from mdcw_archive.source_formats import HEAD_BYTES, SOURCE_FORMATS, uncoded_format
from mdcw_archive.system import plain_file, usable_cores
from mdcw_archive.workers.jobs import JobContext

LEAST_SAMPLE, SAMPLE_SHARE, MOST_SAMPLE = 64 << 20, 0.02, 2 << 30
"""The work of the sample, in bytes: this share of all work, within these bounds."""
LEAST_OF_A_KIND = 3
STAND_IN_BYTES = 12 << 20
LARGE = 2 * STAND_IN_BYTES
FIXED_WORK = 100_000
"""The fixed cost of packing a file, as the number of bytes that would take as long."""
READING_SHARE = 0.03
"""The share of the time of packing a large file that reading it for its tiles takes."""
HEADER_BYTES = 200


@dataclass(frozen=True, slots=True)
class _Trial:
    """Packs one file, or its stand-in, and keeps only the size and the seconds."""

    job: PackJob
    abridged: bool

    @property
    def path(self) -> str:
        return self.job.path

    @property
    def size(self) -> int:
        return _work(self.job, abridged=self.abridged)

    def run(self, context: JobContext) -> Outcome:
        from mdcw_archive.commands.pack.file import pack_file  # Only a worker loads NumPy.
        from mdcw_archive.commands.pack.stand_in import stand_in

        with tempfile.TemporaryDirectory(prefix="mdcw-estimate-") as folder:
            job: PackJob = replace(self.job, target=os.path.join(folder, "container"))
            scale, start = 1.0, time.perf_counter()
            if self.abridged:
                job, scale = stand_in(job, os.path.join(folder, "source"), STAND_IN_BYTES, context.limits)
            middle = time.perf_counter()
            written = pack_file(job, JobContext(context.limits)).result.bytes
            seconds = middle - start + scale * (time.perf_counter() - middle)
        packed = min((written or 0) * scale, self.job.size + HEADER_BYTES) if self.abridged else written
        return Outcome(Result(path=self.path, status="estimated"), value=(packed, seconds))


def _work(job: PackJob, *, abridged: bool = False) -> int:
    return FIXED_WORK + (STAND_IN_BYTES + int(READING_SHARE * job.size) if abridged else job.size)


def _kind(job: PackJob) -> str:
    """Name a file's format by its first bytes."""
    with suppress(OSError, MdcwError), plain_file(os.devnull if job.is_link else job.path) as file:
        head = file.read(HEAD_BYTES)
        known = (each.name for each in SOURCE_FORMATS if each.matches(head))
        name = uncoded_format(head) or next(known, None)
        return name or ("gzip" if head.startswith(b"\x1f\x8b") else "other")
    return "other"


def _draw(kinds: dict[str, list[PackJob]]) -> dict[_Trial, float]:
    """Choose the sample. Each trial stands for the inverse of its chance, in files like it."""
    jobs = [job for each in kinds.values() for job in each]
    total = sum(map(_work, jobs))
    budget = min(max(SAMPLE_SHARE * total, LEAST_SAMPLE), MOST_SAMPLE)
    if total <= budget:
        return {_Trial(job, abridged=False): 1 for job in jobs}
    trials = {
        job: _Trial(job, abridged=job.size > LARGE and kind != "jpeg")
        for kind, each in kinds.items()
        for job in each
    }
    costs = [(_work(job), trial.size) for job, trial in trials.items()]
    rate = budget / sum(work * cost for work, cost in costs)
    for _ in range(5):  # Certain and abridged files leave some of the budget to the others.
        rate *= budget / sum(min(rate * work, 1) * cost for work, cost in costs)
    drawn, chooser = {}, random.Random(0)
    for members in kinds.values():
        own_rate = max(rate, LEAST_OF_A_KIND / sum(map(_work, members)))
        members = sorted(members, key=lambda job: (os.path.dirname(job.path), job.size))
        chances = [min(own_rate * _work(job), 1) for job in members]
        ends = accumulate(chances, initial=chooser.random())
        for job, chance, start in zip(members, chances, ends, strict=False):
            if chance == 1 or math.floor(start + chance) > math.floor(start):
                drawn[trials[job]] = 1 / chance
    return drawn


def _extrapolated(
    jobs: Sequence[PackJob], measured: dict[PackJob, tuple[float, float, float]]
) -> Iterator[tuple[float, float]]:
    """Yield the bytes and seconds of each file of one kind. A measurement is a weight, bytes and seconds.

    A file that was certain to be drawn speaks for itself alone, unless no other was measured.
    """
    known = [(job, *measured[job]) for job in jobs if job in measured]
    sample = [each for each in known if each[1] > 1] or known
    source = sum(weight * (job.size + HEADER_BYTES) for job, weight, _, _ in sample)
    work = sum(weight * _work(job) for job, weight, _, _ in sample)
    ratio = sum(weight * packed for _, weight, packed, _ in sample) / source if sample else 1
    pace = sum(weight * seconds for _, weight, _, seconds in sample) / work if sample else 0
    for job in jobs:
        is_certain = job in measured and measured[job][0] == 1
        yield measured[job][1:] if is_certain else (ratio * (job.size + HEADER_BYTES), pace * _work(job))


def estimate(plan: Plan[PackJob], options: PackOptions) -> Results:
    """Yield the estimated size of each file's container, and add the totals by kind to the summary."""
    Layout(plan, replace(options, dry_run=False), Originals(options.exclude))
    yield from plan.results
    kinds = defaultdict(list)
    for job in plan.jobs:
        kinds[_kind(job)].append(job)
    drawn = _draw(kinds)
    measured: dict[PackJob, tuple[float, float, float]] = {}

    def ended(trial: _Trial, outcome: Outcome) -> None:
        if outcome.result.ok:
            packed, seconds = outcome.value
            measured[trial.job] = drawn[trial], packed, seconds

    results = plan.runner.run(list(drawn), list(plan.inputs), ended)
    failures = {each.path: each for each in results if not each.ok}
    totals = {}
    cores = min(plan.resources.workers, usable_cores())
    for kind, jobs in sorted(kinds.items(), key=lambda item: -sum(job.size for job in item[1])):
        sizes, seconds = zip(*_extrapolated(jobs, measured), strict=True)
        for job, packed in zip(jobs, sizes, strict=True):
            result = Result(path=job.path, status="estimated", bytes=round(packed), source_bytes=job.size)
            yield failures.get(job.path, result)
        totals[kind] = {
            "files": len(jobs),
            "source_bytes": sum(job.size for job in jobs),
            "estimated_bytes": sum(map(round, sizes)),
            "estimated_seconds": round(sum(seconds) / cores, 2),
        }
    _summarise(totals, cores, plan.watcher)


def _summarise(kinds: dict[str, dict[str, float]], cores: int, watcher: Watcher) -> None:
    packed = sum(each["estimated_bytes"] for each in kinds.values())
    seconds = sum(each["estimated_seconds"] for each in kinds.values())
    width = max(map(len, kinds), default=0)
    lines = []
    for kind, each in kinds.items():
        before, after = each["source_bytes"], each["estimated_bytes"]
        sizes = f"{size(before):>7} to {size(after):>7} {after / max(before, 1):>5.0%}"
        lines.append(f"{kind:<{width}} {each['files']:>7,}  {sizes}  {duration(each['estimated_seconds'])}")
    labelled = [("" if index else "By kind", line) for index, line in enumerate(lines)]
    total = f"{size(packed)}, in about {duration(seconds)} with --jobs {cores}; nothing was written"
    keys = {"estimated_bytes": packed, "estimated_seconds": round(seconds, 2), "kinds": kinds}
    watcher.summarise(keys, *labelled, ("Estimate", total))
