"""Running the par2 program. It works in scratch folders, and never writes among an archive's own files."""

import os
import re
import shutil
import subprocess
import threading
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from mdcw_archive.archive.parity.packets import md5_of
from mdcw_archive.archive.parity.sets import Blocks, ParitySet
from mdcw_archive.archive.safe_write import make_folder
from mdcw_archive.archive.walk import Kind, walk
from mdcw_archive.errors import MdcwError
from mdcw_archive.storage import open_bytes

T = TypeVar("T")
R = TypeVar("R")

MEGABYTES = 256
"""The memory that par2 may use. With more parity than this in a set, it makes several passes."""
POLL_SECONDS = 0.2
_TOO_DAMAGED = (2, 4, 5)
"""The exit statuses for too few recovery blocks, too little of the index, and a result that is wrong."""
_RESPELT_BY_SOME = re.compile(r"[\\\x00-\x1f]")
"""The characters that versions of par2 change in a name, each in its own way."""


def link_into(folder: str, name: str, path: str) -> None:
    """Put a file into a scratch folder under a name, as a hard link if possible and otherwise as a copy."""
    target = os.path.join(folder, name)
    make_folder(os.path.dirname(target), sync=False)
    try:
        os.link(path, target)
    except OSError:
        shutil.copyfile(path, target)


def _padded_copy(path: str, target: str) -> None:
    """Copy a file and append a byte, so that par2 takes the copy for damaged and rebuilds from it.

    par2 would just rename an intact copy into place, which fails if the folder there is missing.
    """
    shutil.copyfile(path, target)
    with open(target, "ab") as file:
        file.write(b"\0")


class Par2:
    """The installed par2 program. Creating one raises MdcwError if there is none."""

    def __init__(self) -> None:
        program = shutil.which("par2")
        if program is None:
            raise MdcwError(
                "parity needs the par2 program, which is not on PATH; "
                "install it with `apt install par2` or `brew install par2`"
            )
        self._program = os.path.abspath(program)
        self._stopped = threading.Event()

    def side_by_side(
        self, work: Callable[[T], R], items: Iterable[T], threads: int
    ) -> Generator[R, None, None]:
        """Map work that calls this program over threads. If one call fails, every running par2 is stopped."""
        with ThreadPoolExecutor(threads) as pool:
            try:
                yield from pool.map(work, items)
            except BaseException:
                self._stopped.set()
                raise

    def create(self, index: str, base: str, names: Iterable[str], blocks: Blocks, threads: int) -> None:
        """Write an index and one volume beside it, for files below ``base``."""
        options = [f"-s{blocks.size}", f"-c{blocks.recovery}", "-n1"]
        self._run("create", options, index, base, names, threads)

    def recover(
        self,
        parity: ParitySet,
        remains: Mapping[str, Sequence[str]],
        wanted: Sequence[str],
        folder: str,
        threads: int = 1,
    ) -> dict[str, str]:
        """Rebuild the ``wanted`` members of a set in an empty folder. Return the path of each that is back.

        ``remains`` are the files that hold what is left of each member. They are not changed: par2 renames a
        damaged file and writes a new one, and it sees only links to them.
        """
        base, volumes = os.path.join(folder, "files"), os.path.join(folder, "parity")
        os.mkdir(base)
        misnamed: list[str] = []
        for name, paths in remains.items():
            for number, path in enumerate(paths):
                if _RESPELT_BY_SOME.search(name):
                    misnamed.append(f".{len(misnamed)}")
                    _padded_copy(path, os.path.join(base, misnamed[-1]))
                elif number:
                    misnamed.append(f".{len(misnamed)}")
                    link_into(base, misnamed[-1], path)
                else:
                    link_into(base, name, path)
        for path in parity.files:
            link_into(volumes, os.path.basename(path), path)
        index = os.path.join(volumes, os.path.basename(parity.files[0]))
        self._run("repair", [], index, base, misnamed, threads, tolerated=_TOO_DAMAGED)
        # Results are known by their content, as versions of par2 differ in where they put an odd name.
        sizes = {parity.members[name].size for name in wanted}
        found = {}
        for entry in walk(base):
            if entry.kind is Kind.FILE and entry.size in sizes:
                with open_bytes(os.path.join(base, entry.name)) as file:
                    found[md5_of(file)] = os.path.join(base, entry.name)
        return {name: found[md5] for name in wanted if (md5 := parity.members[name].md5) in found}

    def _run(
        self,
        action: str,
        options: list[str],
        index: str,
        base: str,
        names: Iterable[str],
        threads: int,
        *,
        tolerated: tuple[int, ...] = (),
    ) -> None:
        index, base = os.path.abspath(index), os.path.abspath(base)
        command = [self._program, action, "-q", "-q", f"-m{MEGABYTES}", f"-B{base}", *options]
        command += ["--", index, *(os.path.join(os.curdir, name) for name in names)]
        environment = os.environ | {"OMP_NUM_THREADS": str(threads)}  # a par2 without threads refuses -t
        with subprocess.Popen(
            command,
            cwd=base,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        ) as process:
            try:
                errors = self._wait(process)
            finally:
                process.kill()
        if process.returncode not in (0, *tolerated):
            last = errors.decode(errors="replace").strip().rpartition("\n")[2]
            raise MdcwError(f"par2 failed ({last or f'exit status {process.returncode}'})")

    def _wait(self, process: subprocess.Popen[bytes]) -> bytes:
        while not self._stopped.is_set():
            try:
                return process.communicate(timeout=POLL_SECONDS)[1]
            except subprocess.TimeoutExpired:
                continue
        raise MdcwError("par2 was stopped")
