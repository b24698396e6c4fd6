"""Check the package against the frozen files in formats/samples. Exits with 1 if any disagrees."""

import hashlib
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import mdcw_archive as mdcw
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.stored import stored_bytes
from mdcw_archive.extent import Extent
from mdcw_archive.picture import Array

SAMPLES = Path(__file__).resolve().parent / "samples"
RESTORED = SAMPLES / "2/restored.txt"
REFUSALS = {
    "not-a-container": mdcw.NotAContainerError,
    "cut-short": mdcw.CutShortError,
    "damaged": mdcw.DamagedError,
    "too-new": mdcw.TooNewError,
    "limit": mdcw.LimitError,
}
"""By the start of the file's name."""


def agree(one: Array, other: Array, exactly: bool, step: float | None = None) -> bool:
    """Or within one level, which for wide and float samples is a share of the range, or else is ``step``."""
    if (one.shape, one.dtype) != (other.shape, other.dtype):
        return False
    if exactly or one.dtype == bool:
        return one.tobytes() == other.tobytes()
    valid = np.isfinite(one)
    if one[~valid].tobytes() != other[~valid].tobytes():
        return False
    one, other = one[valid], other[valid]
    level = np.spacing(np.abs(one)) if one.dtype.kind == "f" else 1
    if step is None:
        step = float(one.max(initial=0)) / 2**19 - float(one.min(initial=0)) / 2**19
    # Floats are rounded to their type afterwards.
    most = level + np.float64(step) if one.dtype.kind == "f" else max(level, step)
    return bool(np.all(np.abs(one.astype(float) - other.astype(float)) <= most))


def contents(path: Path) -> dict[str, Array]:
    container = open_container(Extent.of(path.read_bytes())).checked()
    if container.header.payload.stored_reason is not None:
        return {"bytes": np.frombuffer(b"".join(stored_bytes(container)), np.uint8)}
    decoded = ContainerPicture(container)
    return {f"page{index}": decoded.read(index) for index in range(len(decoded.pages))}


def fault(path: Path) -> str | None:
    refusal = REFUSALS[path.name.split(".")[0]] if path.parent.name == "refuse" else None
    try:
        found = contents(path)
    except mdcw.MdcwError as error:
        return None if type(error) is refusal else str(error)
    if refusal:
        return "it was not refused"
    info = mdcw.inspect(path.read_bytes())
    # A cut of version 2 may have unrounded levels. In the frozen ones, a whole number is then one level.
    uncut = info.max_error is not None
    exactly = info.wavelet not in ("9/7", "17/11") and (info.version == 1 or uncut)
    with np.load(path.with_suffix(".npz")) as expected:
        same = set(expected) == set(found) and all(agree(expected[key], found[key], exactly) for key in found)
    return None if same else "its samples differ from those expected"


def pinned_digests() -> dict[str, str]:
    """Of the files that samples of version 2 restore, by the sample's name without its ending."""
    return {name: digest for digest, name in map(str.split, RESTORED.read_text().splitlines())}


def restored_digests(names: list[str]) -> dict[str, str]:
    """That of a link is of the path that it points to."""
    with tempfile.TemporaryDirectory() as folder:
        (archive := Path(folder, "archive")).mkdir()
        for name in names:
            shutil.copy(RESTORED.with_name(f"{name}.mdcw"), archive)
        mdcw.unpack(archive, output := Path(folder, "output"), jobs=1)
        return {
            path.name: hashlib.sha256(
                os.fsencode(os.readlink(path)) if path.is_symlink() else path.read_bytes()
            ).hexdigest()
            for path in output.iterdir()
        }


def main() -> None:
    paths = sorted(SAMPLES.rglob("*.mdcw"))
    pinned = pinned_digests()
    restored = restored_digests(list(pinned))
    found = {path: fault(path) for path in paths}
    for name, digest in pinned.items():
        if restored.get(name) != digest:
            found[RESTORED.with_name(f"{name}.mdcw")] = "it does not restore the file expected"
    faults = [f"{path}: {what}" for path, what in found.items() if what]
    print(f"{len(paths) - len(faults)} of {len(paths)} frozen sample files behave as specified")
    sys.exit("\n".join(faults) or (0 if paths else f"{SAMPLES}: holds no sample files"))


if __name__ == "__main__":
    main()
