"""Sharing a size among containers so that the worst picture is as good as possible.

That is so when all that are cut have the same quality: bytes could otherwise move to the worst from another.
"""

import os
from bisect import bisect_right

from mdcw_archive.archive import manifest
from mdcw_archive.archive.names import FOLDERS, PROTECTION
from mdcw_archive.archive.records import Folders, folders_bytes
from mdcw_archive.archive.scan import Scan
from mdcw_archive.container.cutting import CutSizes, cut_target
from mdcw_archive.container.header import Settings
from mdcw_archive.container.reading import open_container
from mdcw_archive.errors import MdcwError
from mdcw_archive.limits import Limits
from mdcw_archive.results import cause
from mdcw_archive.storage import open_bytes

LEVELS_PER_DB = 1024
"""A power of two, so that a header holds a level exactly."""
NEARLY_FULL = 0.995
PROTECTION_GROWTH, NEW_PROTECTION = 64, 400
"""The most bytes that a run adds for the record of protection, if there is one and if there is none yet."""


def overhead_in_place(scans: list[Scan]) -> int:
    """Return the bytes that some archives will hold besides their containers and parity."""
    paths = [path for scan in scans for path in (*scan.strays, *(item.path for item in scan.records))]
    growth = 0
    for archive in (each for scan in scans for each in scan.whole_archives()):
        paths += map(archive.path_of, (manifest.NAME, PROTECTION))
        if archive.is_protected:
            growth += PROTECTION_GROWTH if archive.protection else NEW_PROTECTION
    return growth + sum(os.lstat(path).st_size for path in paths if os.path.lexists(path))


def overhead_of_copy(root: str, containers: list[str], folders: Folders) -> int:
    """Return the bytes of the manifest and the record that a new archive needs for these paths."""
    names = {os.path.relpath(folder, root): each for folder, each in folders.items()}
    record = folders_bytes({"" if name == os.curdir else name: each for name, each in names.items()})
    size = len(record) + len(manifest.line(FOLDERS)) if folders else 0
    return size + sum(len(manifest.line(os.path.relpath(path, root))) for path in containers)


def target_for_size(scans: list[Scan], size: int, overhead: int, limits: Limits) -> Settings | None:
    """Return the highest quality at which the containers and the overhead fit, or None if they fit uncut."""
    fixed, all_sizes = overhead, []
    for item in (item for scan in scans for item in scan.items):
        try:
            with open_bytes(item.path) as file:
                opened = open_container(file, limits)
                if fault := opened.length_fault():
                    raise fault
        except (MdcwError, OSError) as error:
            raise MdcwError(f"{item.path}: {cause(error, item.path)}; nothing was changed") from error
        if opened.header.payload.cuttable:
            all_sizes.append(CutSizes.of(opened.lazy(), opened.size))
        else:
            fixed += item.size
    if fixed + sum(sizes.size for sizes in all_sizes) <= size:
        return None

    def total(psnr: float) -> int:
        target = cut_target(psnr=psnr)
        return fixed + sum(sizes.size_at(sizes.length_for(target)) for sizes in all_sizes)

    # An interrupted run is finished at its own level, which the files that it has cut would shift a little.
    begun = min((r.settings.psnr for r in all_sizes if r.settings.cut and r.settings.psnr), default=0)
    if begun > 0 and NEARLY_FULL * size <= total(begun) <= size:
        return cut_target(psnr=begun)
    highest = max((sizes.curve.points[-1][1] for sizes in all_sizes), default=0)
    levels = range(1, int(highest * LEVELS_PER_DB) + 2)
    fitting = bisect_right(levels, size, key=lambda level: total(level / LEVELS_PER_DB))
    if not fitting:
        raise MdcwError(
            f"cannot cut to {size:,} bytes: the least is {total(1 / LEVELS_PER_DB):,}, as stored files, "
            "measurement files and exact parts are never cut; nothing was changed"
        )
    return cut_target(psnr=fitting / LEVELS_PER_DB)
