"""Removing files from an archive.

Containers go first and their manifest entries after them. So a run that is killed leaves only files that are
reported as missing, and the same command finds them again.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from mdcw_archive.archive.folder_record import RecordKeeper, recorded_folders
from mdcw_archive.archive.names import SUFFIX, container_name, locate, normal, pair_up
from mdcw_archive.archive.parity.sets import formerly_protected
from mdcw_archive.archive.safe_write import sync_folder
from mdcw_archive.archive.scan import Scan, is_system_file, scan_folder, summary_keys
from mdcw_archive.archive.walk import Kind
from mdcw_archive.commands.listing import name_in_source
from mdcw_archive.commands.originals import Originals
from mdcw_archive.commands.pack.run import archived_name, source_entries
from mdcw_archive.commands.plan import Plan
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Result, Results, Watcher
from mdcw_archive.storage import refuse_url
from mdcw_archive.workers.jobs import JobContext, Resources
from mdcw_archive.workers.runner import Runner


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
    """0 if the container is gone already."""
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
    """What is to go, by names within the archive."""

    containers: list[str]
    folders: list[str]
    unknown: list[str]
    """Names that were given and mean nothing."""


def remove(archive: str, options: RemoveOptions, resources: Resources, watcher: Watcher) -> Results:
    """Remove containers with their entries in the manifest, and yield what became of each."""
    plan = Plan[RemoveJob]([archive])
    plan.mirror([scan_folder(archive)], [archive])
    with (
        Runner(resources, watcher) as runner,
        plan.writing(archive=True, create=False, dry_run=options.dry_run) as destination,
    ):
        scan = scan_folder(archive)  # again, as it is under the lock
        recorded_folders(scan)
        choice = _choose(scan, options)
        plan.results += scan.faults + [_unknown(archive, name) for name in choice.unknown]
        sizes = {item.name: item.size for item in scan.items}
        paths = {name: os.path.join(archive, name) for name in choice.containers}
        needed = {} if options.force else destination.needed_for_mending(list(paths.values()), True)
        for name, path in paths.items():
            job = RemoveJob(archive, name, sizes.get(name, 0), name_in_source(path, name), options.dry_run)
            if path in needed:
                plan.results.append(
                    Result(path=path, status="failed", ok=False, name=job.name, message=needed[path])
                )
            else:
                plan.add(job)

        def ended(job: RemoveJob, outcome: Outcome) -> None:
            if outcome.result.ok and not options.dry_run:
                destination.drop(job.path)

        yield from plan.run(runner, ended, light=True)
        if not options.dry_run:
            _remove_folders(archive, choice, RecordKeeper(destination))
        yield from plan.renew_parity(resources, watcher)
        watcher.summarise(summary_keys([scan]))


def _unknown(archive: str, name: str) -> Result:
    message = f"is not in the archive; give names as `list` shows them, without {SUFFIX}"
    return Result(path=os.path.join(archive, name), status="failed", ok=False, name=name, message=message)


def _choose(scan: Scan, options: RemoveOptions) -> _Choice:
    held = [*(item.name for item in scan.items), *scan.missing]
    if options.missing_from is None:
        choice, one_by_one = _named(scan, held, options.names)
    else:
        choice, one_by_one = _without_source(scan, held, options.missing_from), False
    if 2 * len(choice.containers) > len(held) and not (one_by_one or options.force):
        raise MdcwError(
            f"{scan.path}: this would remove {len(choice.containers):,} of its {len(held):,} files, "
            "so nothing was removed; give --force if that is meant"
        )
    return choice


def _named(scan: Scan, held: list[str], names: Sequence[str]) -> tuple[_Choice, bool]:
    """Return what some names stand for, and whether each of them stands for one file."""
    containers = {name_in_source(os.path.join(scan.path, name), name): name for name in held}
    wanted = {os.path.normpath(name) for name in names}
    found = pair_up(wanted, {*containers, *scan.folders})
    trees = tuple(os.path.join(name, "") for name in found.values() if name not in containers)
    chosen = {containers[name] for name in found.values() if name in containers}
    chosen.update(name for name in held if name.startswith(trees))
    folders = [name for name in scan.folders if os.path.join(name, "").startswith(trees)]
    unknown = []
    # Parity that still holds a name is that of a run which was killed after the manifest was saved.
    former = formerly_protected(scan.path) if len(found) < len(wanted) else set()
    for name in sorted(wanted - found.keys()):
        container = os.path.join(os.path.dirname(name), container_name(name)[0])
        if container in scan.missing or (container in former and container not in held):
            chosen.add(container)
        elif not any(each.startswith(os.path.join(name, "")) for each in (*scan.missing, *former)):
            unknown.append(name)
        else:
            chosen.update(each for each in scan.missing if each.startswith(os.path.join(name, "")))
    return _Choice(sorted(chosen), folders, unknown), not trees


def _without_source(scan: Scan, held: list[str], source: str) -> _Choice:
    """Choose what a source no longer has. A source that cannot be seen in full proves nothing."""
    refuse_url(source, "the source")
    if not os.path.isdir(source):
        raise MdcwError(f"{source}: no such folder, so nothing was removed; is its disk mounted?")
    real = os.path.realpath(scan.path)
    if os.path.commonpath([real, os.path.realpath(source)]) == real:
        raise UsageError(f"{source} is the archive or a part of it, and not its source")
    entries = list(source_entries(source, [scan.path], (), Originals()))
    for entry, _ in entries:
        if entry.kind is Kind.UNREADABLE:
            raise MdcwError(f"{os.path.join(source, entry.name)}: {entry.error}, so nothing was removed")
    if all(
        entry.kind is Kind.FOLDER or is_system_file(os.path.join(source, entry.name)) for entry, _ in entries
    ):
        raise MdcwError(f"{source}: holds no files, so nothing was removed; is its disk mounted?")
    # A container's name depends on whether a folder had it when it was packed.
    there = {normal(archived_name(entry, taken)) for entry, _ in entries for taken in (False, True)}
    gone = [name for name in held if normal(name) not in there]
    return _Choice(sorted(gone), [name for name in scan.folders if normal(name) not in there], [])


def _remove_folders(archive: str, choice: _Choice, keeper: RecordKeeper) -> None:
    """Remove the chosen folders that are now empty, and have the disk record all that went."""
    for name in reversed(choice.folders):
        with suppress(OSError):
            os.rmdir(os.path.join(archive, name))
        if not os.path.lexists(os.path.join(archive, name)):
            keeper.drop(os.path.join(archive, name))
    keeper.save()
    for folder in {os.path.dirname(name) for name in (*choice.containers, *choice.folders)}:
        with suppress(FileNotFoundError, NotADirectoryError):
            sync_folder(os.path.join(archive, folder))
