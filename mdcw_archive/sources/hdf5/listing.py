"""Listing the datasets of an HDF5 file, and where their chunks lie.

The HDF5 library can crash or loop for ever on a malformed file, so it runs in a process of its own, which
serves one file after another. That process runs this file as a script, and loads nothing of the package.
"""

import atexit
import faulthandler
import pickle
import subprocess
import sys
import threading
from array import array
from contextlib import suppress
from typing import Any, TypedDict

PATIENCE = 20
"""How many seconds the library may take without finding an object or a chunk."""
MAX_CHUNKS = 1 << 21
"""A dataset with more is passed over."""
_CONTIGUOUS, _CHUNKED = 1, 2


class Dataset(TypedDict):
    name: str
    shape: tuple[int, ...]
    dtype: str
    fill: Any
    chunk: tuple[int, ...]
    """The shape of a chunk. A contiguous dataset is a single one."""
    filters: list[int]
    chunks: "array[int]"
    """For each chunk that was written: its offset, length, mask of skipped filters, and corner."""


class Lister:
    """The process that lists files. It is started on first use, and again after it has crashed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        atexit.register(self._stop)

    def datasets(self, path: str) -> list[Dataset] | None:
        """List a file's numeric datasets of two or more axes. Return None if it is malformed."""
        with self._lock:
            if not self._process or self._process.poll() is not None:
                self._stop()
                pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
                self._process = subprocess.Popen(
                    [sys.executable, "-P", __file__], stderr=subprocess.DEVNULL, **pipes
                )
            assert self._process.stdin and self._process.stdout
            try:
                pickle.dump(path, self._process.stdin)
                self._process.stdin.flush()
                found: list[Dataset] | None = pickle.load(self._process.stdout)
            except BaseException as error:
                self._stop()
                if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                    return None
                raise
            return found

    def _stop(self) -> None:
        if self._process:
            with suppress(OSError), self._process:
                self._process.kill()
            self._process = None


def _renew_patience() -> None:
    faulthandler.dump_traceback_later(PATIENCE, exit=True)


def _describe(name: str, dataset: Any) -> Dataset | None:
    """Return None unless a dataset is an array of numbers that lies in its own file."""
    settings, shape = dataset.id.get_create_plist(), dataset.shape
    if len(shape or ()) < 2 or dataset.dtype.kind not in "biufc" or settings.get_external_count():
        return None
    chunks, layout = array("q"), settings.get_layout()

    def add(chunk: Any) -> None:
        if len(chunks) % 4096 == 0:
            _renew_patience()
        chunks.extend((chunk.byte_offset, chunk.size, chunk.filter_mask, *chunk.chunk_offset))

    if layout == _CHUNKED and dataset.id.get_num_chunks() <= MAX_CHUNKS:
        dataset.id.chunk_iter(add)
    elif layout == _CONTIGUOUS and dataset.id.get_storage_size():
        chunks.extend((dataset.id.get_offset(), dataset.id.get_storage_size(), 0, *[0] * len(shape)))
    if not chunks or dataset.id.get_type().get_size() != dataset.dtype.itemsize:
        return None
    return Dataset(
        name=name,
        shape=shape,
        dtype=dataset.dtype.str,
        fill=dataset.fillvalue.real.item(),
        chunk=dataset.chunks or shape,
        filters=[settings.get_filter(index)[0] for index in range(settings.get_nfilters())],
        chunks=chunks,
    )


def _list(path: str) -> list[Dataset] | None:
    import h5py

    found = []

    def visit(name: str | bytes, item: object) -> None:
        _renew_patience()
        with suppress(TypeError):  # h5py knows no NumPy type for it
            text = name if isinstance(name, str) else name.decode(errors="replace")
            if isinstance(item, h5py.Dataset) and (dataset := _describe(text, item)):
                found.append(dataset)

    _renew_patience()
    try:
        with h5py.File(path, "r", locking=False) as file:
            file.visititems(visit)  # It follows hard links only, so it never leaves the file.
    except Exception:
        return None
    finally:
        faulthandler.cancel_dump_traceback_later()
    return found


if __name__ == "__main__":
    while True:  # until the pipe closes
        pickle.dump(_list(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.buffer.flush()
