"""Which files belong to a picture by their names alone, as a world file does."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum

from mdcw_archive.archive.names import SUFFIX, normal

PICTURE_ENDINGS = frozenset({
    "avif", "bmp", "gif", "heic", "heif", "j2c", "j2k", "jp2", "jpe", "jpeg", "jpf", "jpg", "jpx", "jxl",
    "pam", "pbm", "pfm", "pgm", "png", "pnm", "ppm", "tif", "tiff", "webp",
    "arw", "cr2", "cr3", "dng", "nef", "orf", "raf", "rw2",
})  # fmt: skip
"""The endings of files that are pictures in their own right, even beside another of the same stem."""
AUXILIARY = ".aux.xml"
_SIDECARS = (AUXILIARY, ".xmp", ".aae", ".prj", ".wld", ".tfw", ".jgw", ".pgw")


class Role(Enum):
    """What a sidecar holds that depends on its picture's geometry."""

    WORLD_FILE = "world file"
    AUXILIARY = "auxiliary file"
    RASTER = "mask or overviews"


def _folded(name: str) -> str:
    return normal(name).casefold()


class Neighbours:
    """Finds sidecars among source files. Each folder is listed once."""

    def __init__(self) -> None:
        self._folders: dict[str, dict[str, list[str]]] = {}

    def sidecar_of(self, path: str) -> str | None:
        """Return the name of a sidecar of a file: one that is no picture and adds to its name or stem."""
        folder, name = os.path.split(path)
        if folder not in self._folders:
            self._folders[folder] = _by_start(folder)
        starts = _folded(name), os.path.splitext(_folded(name))[0]
        found = (other for start in starts for other in self._folders[folder].get(start, ()))
        return next((other for other in found if other != name), None)


def _by_start(folder: str) -> dict[str, list[str]]:
    """Index a folder's possible sidecars by name and stem. Two are kept, as one may be the picture."""
    names: list[str] = []
    with suppress(OSError), os.scandir(folder or os.curdir) as entries:
        names = sorted(each.name for each in entries if not (each.name.endswith(SUFFIX) or each.is_dir()))
    index: dict[str, list[str]] = {}
    for name in names:
        parts = _folded(name).split(".")
        while len(parts) > 1 and parts.pop() not in PICTURE_ENDINGS:
            if len(known := index.setdefault(".".join(parts), [])) < 2:
                known.append(name)
    return index


def companions(paths: Iterable[str]) -> set[str]:
    """Find the files that add an ending to another's name or stem, or end as only sidecars do."""
    names = {path: _folded(path) for path in paths}
    stems = Counter(stem for name in names.values() for stem in {name, os.path.splitext(name)[0]})
    return {
        path
        for path, name in names.items()
        if stems[os.path.splitext(name)[0]] > 1 or name.endswith(_SIDECARS)
    }


def geometric_sidecars(paths: Iterable[str]) -> dict[str, tuple[Role, str]]:
    """Find the files that GDAL would read together with another. Give the role and the picture of each."""
    pictures = sorted(paths)
    present = {_folded(path): path for path in pictures}
    found: dict[str, tuple[Role, str]] = {}
    for picture in pictures:
        for name, role in _geometric_names(_folded(picture)):
            if name in present:
                found.setdefault(present[name], (role, picture))
    return found


def _geometric_names(picture: str) -> Iterator[tuple[str, Role]]:
    yield from ((picture + ending, Role.RASTER) for ending in (".msk", ".ovr", ".msk.ovr"))
    yield picture + AUXILIARY, Role.AUXILIARY
    stem, dot, ending = picture.rpartition(".")
    if ending in PICTURE_ENDINGS:
        for world in (f"{ending[0]}{ending[-1]}w", f"{ending}w", "wld"):
            yield stem + dot + world, Role.WORLD_FILE
