"""Making one archive of those that lie within each other, as earlier releases and `cp` leave them.

The outer archive first takes in the inner one's files, folders and protection. Only then does the inner one
lose its own manifest and parity, so a run that is killed leaves every file listed and protected.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress

from mdcw_archive.archive import manifest
from mdcw_archive.archive.names import FOLDERS, PARITY_FOLDER, PROTECTION, RECORDS
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.parity.sets import has_parity, parity_folder
from mdcw_archive.archive.records import Folders, folders_bytes, read_folders
from mdcw_archive.archive.safe_write import is_own, remove_if_there, scratch_in, sync_folder
from mdcw_archive.archive.state import Archive, Archives
from mdcw_archive.errors import MdcwError
from mdcw_archive.results import Watcher, cause, some_of


def nested_in(outer: Archive, archives: Archives, sources: Sequence[str]) -> list[Archive]:
    """Return the archives below a root, outer ones first. Those among a run's ``sources`` are left out."""
    found = []
    for folder, names in _folders_below(outer.root, set(map(os.path.realpath, sources))):
        if manifest.NAME in names or PARITY_FOLDER in names:
            archive = archives.holding(folder)
            found += [archive] if archive and archive.root == folder else []
    return found


def _folders_below(root: str, avoided: set[str]) -> Iterator[tuple[str, set[str]]]:
    """Yield each folder with the names in it. Unlike `walk`, this does not stat every file."""
    pending = [root]
    while pending:
        folder = pending.pop()
        with suppress(OSError), os.scandir(folder) as listing:
            entries = [each for each in listing if not is_own(each.name)]
            if folder != root:
                yield folder, {each.name for each in entries}
            below = (each.path for each in entries if each.is_dir(follow_symlinks=False))
            pending += sorted(path for path in below if path not in avoided)


def merge(outer: Archive, nested: Sequence[Archive], threads: int, watcher: Watcher) -> None:
    """Verify some locked archives, and make them one. If that cannot be done, raise MdcwError."""
    folders: Folders = {}
    entries: dict[str, str] = {}
    for archive in (outer, *nested):
        prefix = outer.name_of(archive.path_of(""))
        _check(archive, nested, threads)
        if os.path.lexists(archive.path_of(FOLDERS)):
            known = read_folders(archive.path_of(FOLDERS), archive.entries.get(FOLDERS))
            folders |= {(prefix + name).rstrip(os.sep): each for name, each in known.items()}
        entries |= {prefix + name: each for name, each in archive.entries.items() if name not in RECORDS}
    percent = max(archive.parity_percent or 0 for archive in (outer, *nested))
    if percent:
        Par2()
    if folders and (reason := outer.write_record(FOLDERS, folders_bytes(folders))):
        raise MdcwError(f"{outer.path_of(FOLDERS)} is {reason}")
    for name, sha256 in entries.items():
        outer.record(name, sha256)
    outer.save()
    if percent and (failures := outer.protect(threads, watcher, percent=percent).failures):
        raise MdcwError(f"the parity could not be made ({cause(next(iter(failures.values())))})")
    for archive in reversed(nested):
        _dissolve(archive)


def _check(archive: Archive, nested: Sequence[Archive], threads: int) -> None:
    """Raise MdcwError if an archive is damaged or unfinished. An inner archive's checksums count first."""
    if archive in nested and (not archive.manifest.is_readable or archive.doubt()):
        raise MdcwError(f"{archive.path_of(manifest.NAME)} needs `repair`")
    if archive in nested and archive.unfinished_runs():
        raise MdcwError(f"{archive.root}: {archive.unfinished_runs()[0]}")
    inner = [each for each in nested if each.root.startswith(archive.path_of(""))]
    taken = {archive.name_of(each.path_of(name)) for each in inner for name in each.entries}
    names = [name for name in archive.entries if name not in taken and name != PROTECTION]
    if unsound := archive.unsound(names, threads):
        raise MdcwError(f"{archive.path_of(some_of(unsound))} must first be mended by `repair`, or removed")


def _dissolve(archive: Archive) -> None:
    with scratch_in(archive.root) as scratch:
        if has_parity(archive.root):
            os.rename(parity_folder(archive.root), os.path.join(scratch, "parity"))
    for name in (manifest.NAME, *RECORDS):
        remove_if_there(archive.path_of(name))
    sync_folder(archive.root)
