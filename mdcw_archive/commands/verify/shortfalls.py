"""What keeps an archive from being complete, finished and protected, though its files may all be sound.

The par2 program is not needed to find these.
"""

import os
from collections.abc import Iterator, Sequence

from mdcw_archive.archive import manifest
from mdcw_archive.archive.locks import unfinished_runs
from mdcw_archive.archive.names import PROTECTION
from mdcw_archive.archive.parity.sets import examine, parity_folder
from mdcw_archive.archive.scan import Scan
from mdcw_archive.archive.state import Archive
from mdcw_archive.results import Result, Watcher, failure, some_of


def shortfalls(scans: Sequence[Scan], threads: int, watcher: Watcher) -> Iterator[Result]:
    """Yield the shortfalls of some arguments. Only an archive that lies within one has its parity read."""
    for scan in scans:
        if scan.lacks_manifest():
            yield _shortfall(scan.path, "no manifest", manifest.LACKING)
        yield from (_shortfall(scan.path, "unfinished", each) for each in unfinished_runs(scan.own_files))
    whole = {archive for scan in scans for archive in scan.whole_archives()}
    for archive, root in {each: scan.shown(each) for scan in scans for each in scan.archives}.items():
        yield from (_shortfall(root, "unfinished", each) for each in archive.unfinished_runs())
        if archive.outer:
            yield from _of_nesting(root, archive, archive.outer, watcher)
        if archive.is_protected and not archive.has_parity:
            message = "lost, though the archive is protected; run `repair`, or `protect --off`"
            yield _shortfall(parity_folder(root), "unprotected", message)
        elif archive.is_protected and archive in whole and archive.manifest.is_readable:
            try:
                yield from _of_parity(root, archive, threads)
            except OSError as error:
                yield failure(parity_folder(root), error)


def _shortfall(path: str, status: str, message: str) -> Result:
    return Result(path=path, status=status, ok=False, message=message)


def _of_nesting(root: str, archive: Archive, outer: Archive, watcher: Watcher) -> Iterator[Result]:
    advice = f"`protect` or the next `pack` makes it a part of {outer.root}"
    enclosing: Archive | None = outer
    while enclosing and not enclosing.is_protected:
        enclosing = enclosing.outer
    if enclosing and not archive.is_protected:
        yield _shortfall(root, "unprotected", f"is a nested archive, and has no parity; {advice}")
    else:
        watcher.notice(f"{root}: is a nested archive, whose loss would go unnoticed; {advice}")


def _of_parity(root: str, archive: Archive, threads: int) -> Iterator[Result]:
    if PROTECTION in archive.entries and (fault := archive.fault_of(PROTECTION)):
        path = os.path.join(root, PROTECTION)
        is_lost = isinstance(fault, FileNotFoundError)
        yield (_shortfall(path, "unprotected", "lost") if is_lost else failure(path, fault)).noting(
            "run `repair`"
        )
    found = examine(root, archive.entries, threads)
    for parity in found.damaged:
        message = "damaged (its set is incomplete, or fails a checksum); run `repair`"
        yield _shortfall(parity.files[0], "damaged", message)
    for status, state, names in (
        ("stale parity", "stale", found.stale),
        ("unprotected", "absent", found.absent),
    ):
        if names:
            which = some_of([name for name in names if name != PROTECTION] or names)
            yield _shortfall(parity_folder(root), status, f"the parity of {which} is {state}; run `repair`")
