"""Removing files from an archive.

Containers go first and their manifest entries after them. So a run that is killed leaves only files that are
reported as missing, and the same command finds them again.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from mdcw_archive.archive.destination import Destination
from mdcw_archive.archive.names import RECORDS, SUFFIX, is_record, locate, normal, pair_up
from mdcw_archive.archive.safe_write import sync_folder
from mdcw_archive.archive.scan import Scan, is_system_file, scan_folder, source_name_of, summary_keys
from mdcw_archive.archive.walk import Kind
from mdcw_archive.cache import UserCache
from mdcw_archive.commands.originals import PACKED, Originals, possible_containers
from mdcw_archive.commands.plan import Plan
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Result, Results, failed_as
from mdcw_archive.storage import refuse_url
from mdcw_archive.workers.jobs import JobContext


@dataclass(frozen=True, kw_only=True)
class RemoveOptions:
    names: Sequence[str] = ()
    missing_from: str | None = None
    dry_run: bool = False
    force: bool = False

    def __post_init__(self) -> None:
        if bool(self.names) == (self.missing_from is not None):
            raise UsageError("give either the names to remove or --missing-from SOURCE")


@dataclass(frozen=True, slots=True)
class RemoveJob:
    archive: str
    container: str
    """Its name within the archive."""
    size: int
    """The container's size, or 0 if it is gone already."""
    name: str
    dry_run: bool

    @property
    def path(self) -> str:
        return os.path.join(self.archive, self.container)

    def run(self, context: JobContext) -> Outcome:
        if not self.dry_run:
            with suppress(FileNotFoundError, NotADirectoryError):
                os.unlink(locate(self.archive, self.container))
        status = "would remove" if self.dry_run else "removed"
        return Outcome(Result(path=self.path, status=status, bytes=self.size or None, name=self.name))


@dataclass
class _Choice:
    """The containers and folders that are to be removed, by their names within the archive."""

    containers: list[str]
    folders: list[str]
    unknown: list[str]
    """The names that the user gave and that match nothing in the archive."""


def remove(plan: Plan[RemoveJob], options: RemoveOptions) -> Results:
    """Remove containers with their entries in the manifest, and yield what became of each."""
    (archive,) = plan.inputs
    plan.mirror([scan_folder(archive)], [archive])
    with plan.changing(create=False, dry_run=options.dry_run) as destination:
        scan = scan_folder(archive, destination.archives)  # again, as it is under the lock
        scan.read_folder_records()
        choice = _choose(scan, options)
        plan.results += scan.faults + [_unknown(archive, name) for name in choice.unknown]
        sizes = {item.name: item.size for item in scan.items}
        paths = {name: os.path.join(archive, name) for name in choice.containers}
        needed = {} if options.force else destination.needed_for_mending(paths.values(), removing=True)
        for name, path in paths.items():
            job = RemoveJob(archive, name, sizes.get(name, 0), source_name_of(path, name), options.dry_run)
            if path in needed:
                plan.results.append(replace(failed_as(path, "failed", needed[path]), name=job.name))
            else:
                plan.add(job)

        removed: list[str] = []

        def ended(job: RemoveJob, outcome: Outcome) -> None:
            if outcome.result.ok and not options.dry_run:
                removed.extend(filter(None, [destination.listed(job.path)]))
                destination.drop(job.path)

        yield from plan.run(ended, light=True)
        if not options.dry_run:
            _remove_folders(archive, choice, destination)
            UserCache.purge(removed)
        yield from destination.renew_parity()
        plan.watcher.summarise(summary_keys([scan]))


def _unknown(archive: str, name: str) -> Result:
    message = f"is not in the archive; give names as `list` shows them, without {SUFFIX}"
    return Result(path=os.path.join(archive, name), status="failed", ok=False, name=name, message=message)


def _choose(scan: Scan, options: RemoveOptions) -> _Choice:
    held = [*(item.name for item in scan.items), *(name for name in scan.missing if name not in RECORDS)]
    if options.missing_from is None:
        choice, one_by_one = _named(scan, held, options.names)
    else:
        choice, one_by_one = _without_source(scan, held, options.missing_from), False
    if 2 * len(choice.containers) > len(held) and not (one_by_one or options.force):
        raise MdcwError(
            f"{scan.path}: this would remove {len(choice.containers):,} of its {len(held):,} files, "
            "so nothing was removed; give --force if that is meant"
        )
    # A folder that was once an archive of its own may still have its record, which must not outlive it.
    roots = {archive.root for archive in scan.archives}
    for item in scan.records:
        is_root = os.path.realpath(os.path.dirname(item.path)) in roots
        if os.path.dirname(item.name) in choice.folders and not is_root:
            choice.containers.append(item.name)
    return choice


def _named(scan: Scan, held: list[str], names: Sequence[str]) -> tuple[_Choice, bool]:
    """Return what some names stand for, and whether each of them stands for one file.

    A name that ends in a slash stands for a folder. Any other stands for a file if there is one.
    """
    files: dict[str, list[str]] = {}
    for name in held:
        files.setdefault(source_name_of(os.path.join(scan.path, name), name), []).append(name)
    wanted = {os.path.normpath(name) for name in names if not name.endswith(os.sep)}
    found = pair_up(wanted, set(files))
    others = (wanted - found.keys()) | {os.path.normpath(name) for name in names if name.endswith(os.sep)}
    found_folders = pair_up(others, set(scan.folders))
    trees = tuple(os.path.join(name, "") for name in found_folders.values())
    chosen = {container for name in found.values() for container in files[name]}
    chosen.update(name for name in held if name.startswith(trees))
    folders = [name for name in scan.folders if os.path.join(name, "").startswith(trees)]
    unknown = []
    for name in sorted(others - found_folders.keys()):
        gone = _gone(scan, name, as_file=name in wanted)
        chosen.update(gone)
        unknown += [] if gone else [name]
    return _Choice(sorted(chosen), folders, unknown), not trees


def _gone(scan: Scan, name: str, *, as_file: bool) -> list[str]:
    """Return the containers that a name stands for among those that are no longer there.

    Parity that still holds one is that of a run which was killed after the manifest was saved.
    """
    former = {each for archive in scan.whole_archives()[:1] for each in archive.parity_members()}
    absent = {*scan.missing, *former} - {item.name for item in scan.items}
    containers = possible_containers(name) if as_file else {}
    return [each for each in absent if each in containers or each.startswith(os.path.join(name, ""))]


def _without_source(scan: Scan, held: list[str], source: str) -> _Choice:
    """Choose what a source no longer has. A source that cannot be seen in full proves nothing."""
    refuse_url(source, "the source")
    if not os.path.isdir(source):
        raise MdcwError(f"{source}: no such folder, so nothing was removed; is its disk mounted?")
    real = os.path.realpath(scan.path)
    if os.path.commonpath([real, os.path.realpath(source)]) == real:
        raise UsageError(f"{source} is the archive or a part of it, and not its source")
    entries = Originals().list_folder(source, [scan.path])
    for entry in entries:
        if entry.kind is Kind.UNREADABLE:
            raise MdcwError(f"{os.path.join(source, entry.name)}: {entry.error}, so nothing was removed")
    files = [entry.name for entry in entries if entry.kind in PACKED]
    if all(is_system_file(os.path.join(source, name)) for name in files):
        raise MdcwError(f"{source}: holds no files, so nothing was removed; is its disk mounted?")
    there = {normal(container) for name in files for container in possible_containers(name)}
    folders = {normal(entry.name) for entry in entries if entry.kind is Kind.FOLDER}
    gone = [name for name in held if normal(name) not in there and not is_record(name)]
    return _Choice(sorted(gone), [name for name in scan.folders if normal(name) not in folders], [])


def _remove_folders(archive: str, choice: _Choice, destination: Destination) -> None:
    """Remove the chosen folders that are now empty, and have the disk record all that went."""
    for name in reversed(choice.folders):
        with suppress(OSError):
            os.rmdir(os.path.join(archive, name))
        if not os.path.lexists(os.path.join(archive, name)):
            destination.drop_folder(os.path.join(archive, name))
    list(destination.save_folders())  # the scan has reported a damaged record
    for folder in {os.path.dirname(name) for name in (*choice.containers, *choice.folders)}:
        with suppress(FileNotFoundError, NotADirectoryError):
            sync_folder(os.path.join(archive, folder))
