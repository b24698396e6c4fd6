"""One process of scripts/fuzz.py: python -m tests.fuzzing.worker BUILD CASES FIRST JOB JOBS [PATTERN...]

It prints a line of JSON for each target, with the count of each way in which its cases ended.
"""

import faulthandler
import json
import mmap
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from fnmatch import fnmatch
from math import ceil
from pathlib import Path
from random import Random

import mdcw_archive
from tests.fuzzing import coders, containers, finishing, jpeg, packing, replays, skeletons, sources

TARGETS = {
    name: target
    for module in (containers, skeletons, replays, sources, coders, finishing, jpeg, packing)
    for name, target in module.TARGETS.items()
}
HANG_SECONDS = 30
"""Of CPU time, so that a busy machine does not look like a hang."""


def try_cases(name, numbers, note):
    """Count the ends of a target's cases. The first fault at each place is printed."""
    target, ends, places = TARGETS[name], Counter(), set()
    for number in numbers:
        note[:] = f"{name} --first {number}".encode().ljust(len(note))
        signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
        try:
            target.run(Random(number))
            ends["accepted"] += 1
        except target.refusals:
            ends["refused"] += 1
        except Exception as error:
            ends["faults"] += 1
            last = traceback.extract_tb(error.__traceback__)[-1]
            if (place := (type(error), last.filename, last.lineno)) not in places:
                places.add(place)
                print(f"{name} --first {number}:\n{traceback.format_exc()}", file=sys.stderr, flush=True)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return ends


def main(build, cases, first, job, jobs, patterns):
    if not Path(mdcw_archive.__file__).is_relative_to(build):
        sys.exit("the package that was loaded is not the one built with sanitizers")
    if unknown := [pattern for pattern in patterns if not any(fnmatch(name, pattern) for name in TARGETS)]:
        sys.exit(f"no target matches {unknown[0]}; there are {', '.join(TARGETS)}")
    warnings.simplefilter("error")
    faulthandler.register(signal.SIGPROF, chain=True)
    with (build / f"case-{job}.txt").open("w+b") as file:
        file.truncate(60)
        note = mmap.mmap(file.fileno(), 0)
    for name in [name for name in TARGETS if not patterns or any(fnmatch(name, each) for each in patterns)]:
        start, stop = time.process_time(), first + ceil(cases * TARGETS[name].share)
        ends = try_cases(name, range(first + job, stop, jobs), note)
        print(json.dumps([name, {**ends, "seconds": time.process_time() - start}]), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:6]), sys.argv[6:])
