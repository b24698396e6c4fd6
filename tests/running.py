"""Small folders, and ways to run the command on them."""

import contextlib
import hashlib
import io
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pywt.data
from PIL import Image

from mdcw_archive.cli.main import main
from mdcw_archive.workers import runner
from tests.workers.jobs import ThreadPool

COMMAND = [sys.executable, "-m", "mdcw_archive"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def objects(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return [json.loads(line, parse_constant=refuse) for line in self.out.splitlines()]

    @property
    def files(self):
        """By base name."""
        return {os.path.basename(each["path"]): each for each in self.objects[:-1]}

    @property
    def statuses(self):
        return {name: each["status"] for name, each in self.files.items()}

    @property
    def summary(self):
        return self.objects[-1]["summary"]


def run_text(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Ran(status, out.getvalue(), err.getvalue())


def run(command, *arguments, status=0):
    """Run with --json. A worker process is slow to start, so jobs run in this one unless -j is given."""
    with contextlib.nullcontext() if "-j" in arguments else mock.patch.object(runner, "Pool", ThreadPool):
        ran = run_text(command, "--json", *(() if command == "info" else ("-j", 1)), *arguments)
    assert status in (None, ran.status), ran.err
    return ran


def start(*arguments, **options):
    return subprocess.Popen([*COMMAND, *map(str, arguments)], env=ENVIRONMENT, text=True, **options)


def photo(seed=0, height=96, width=128):
    top, left = np.random.default_rng(seed).integers(0, (513 - height, 513 - width))
    return pywt.data.aero()[top : top + height, left : left + width].copy()


def make_scans(folder, count=3, height=96, width=128):
    """Uncompressed, so that coding always pays."""
    folder.mkdir(parents=True, exist_ok=True)
    for index in range(count):
        Image.fromarray(photo(index, height, width)).save(folder / f"{index}.tif")
    return folder


def make_stack(path, pages=5):
    first, *others = (Image.fromarray(photo(index)) for index in range(pages))
    first.save(path, save_all=True, append_images=others)


def make_texts(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(os.fsencode(name))
    return folder


def contents(folder):
    """The checksum of each file below a folder, hidden ones too, and None for each folder."""
    return {
        str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest()
        if path.is_file()
        else None
        for path in folder.rglob("*")
    }


def names_in(archive):
    """All that is below an archive's root, but for its record of folders."""
    return set(contents(archive)) - {".mdcw-folders"}


def leftovers(folder):
    """The locks, temporary files, notes and marks below a folder."""
    return [
        path
        for path in folder.rglob(".mdcw-*")
        if path.name not in (".mdcw-folders", ".mdcw-parity", ".mdcw-protected")
    ]


def size_of(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def pixels_of(path):
    with Image.open(path) as image:
        return np.asarray(image)


def change_byte(path, offset=-10):
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


def swap(one, other):
    first = one.read_bytes()
    one.write_bytes(other.read_bytes())
    other.write_bytes(first)


def sha256sum_accepts(archive):
    checked = subprocess.run(
        ["sha256sum", "--check", "--strict", "SHA256SUMS"], cwd=archive, capture_output=True
    )
    return checked.returncode == 0
