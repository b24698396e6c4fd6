"""Sharing a size among containers so that the worst picture is as good as possible.

That is so when all that are cut have the same quality: bytes could otherwise move to the worst from another.
"""

from bisect import bisect_right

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


def target_for_size(scans: list[Scan], size: int, listing: int, limits: Limits) -> Settings | None:
    """The highest quality at which the containers and ``listing`` more bytes fit. None if they fit uncut."""
    fixed, all_sizes = listing, []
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
