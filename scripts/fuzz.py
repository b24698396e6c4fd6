"""Build the kernels with AddressSanitizer and UBSan, and feed them mutated containers.

Every case must end in a picture or an MdcwError. A case follows from its number alone, so one that fails is
run again with --first NUMBER --cases 1.
"""

import argparse
import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build/fuzz"


def build() -> dict[str, str]:
    """Returns the environment in which Python loads that build."""
    command = [
        sys.executable,
        "setup.py",
        "--quiet",
        "build",
        "--build-base",
        BUILD,
        "--build-lib",
        BUILD / "lib",
    ]
    subprocess.run(command, cwd=ROOT, env=os.environ | {"MDCW_SANITIZE": "1"}, check=True)
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    runtimes = [
        subprocess.check_output([*compiler, f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")  # it intercepts the C++ exceptions of other modules
    ]
    return os.environ | {
        "LD_PRELOAD": " ".join(filter(os.path.isabs, runtimes)),
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1:quarantine_size_mb=16",
        "PYTHONPATH": str(BUILD / "lib"),
        "OPENBLAS_NUM_THREADS": "1",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    environment, stop = build(), options.first + options.cases
    workers = [
        subprocess.Popen(
            [sys.executable, ROOT / "scripts/fuzz_cases.py", *map(str, (BUILD, first, stop, options.jobs))],
            env=environment,
        )
        for first in range(options.first, min(options.first + options.jobs, stop))
    ]
    statuses = [worker.wait() for worker in workers]
    sys.exit(f"fuzzing failed; {BUILD}/case-*.txt name each worker's last case" if any(statuses) else 0)


if __name__ == "__main__":
    main()
