"""Packing folders: which files go where."""

import os
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from mdcw_archive.archive import manifest
from mdcw_archive.archive.destination import Destination, make_folders, writing
from mdcw_archive.archive.jobs import Resources
from mdcw_archive.archive.names import SUFFIX, archive_for, container_name
from mdcw_archive.archive.outputs import output_folders, refuse_clashes
from mdcw_archive.archive.pack_job import PackJob, PackOptions
from mdcw_archive.archive.results import Outcome, Result, Results, Watcher, failure
from mdcw_archive.archive.runner import Runner
from mdcw_archive.archive.walk import Entry, Kind, kind_of, walk
from mdcw_archive.errors import UsageError


@dataclass
class _Work:
    options: PackOptions
    jobs: list[PackJob] = field(default_factory=list)
    roots: dict[str, None] = field(default_factory=dict)
    folders: dict[str, None] = field(default_factory=dict)
    """To be made, parents first."""
    results: list[Result] = field(default_factory=list)

    def add(self, path: str, target: str, entry: Entry, taken: bool = False) -> None:
        """``target`` is the folder that receives the entry."""
        if entry.kind is Kind.FILE:
            name, tail = container_name(path, taken)
            self.jobs.append(PackJob(path, os.path.join(target, name), entry.size, tail, self.options))
        elif entry.kind is Kind.FOLDER:
            self.folders[os.path.join(target, os.path.basename(path))] = None
        elif entry.kind is Kind.UNREADABLE:
            self.results.append(Result(path=path, status="failed", ok=False, message=entry.error))
        else:
            self.results.append(
                Result(path=path, status="left out", message=f"left out ({entry.kind.value})")
            )


def source_entries(
    root: str, outputs: Sequence[str], exclude: Sequence[str] = ()
) -> Iterator[tuple[Entry, bool]]:
    """All below a folder but the outputs and exclusions; and whether a folder has its container's name."""
    existing = [os.stat(output) for output in outputs if os.path.isdir(output)]

    def omit(name: str, status: os.stat_result) -> bool:
        return _excluded(name, exclude) or any(os.path.samestat(status, output) for output in existing)

    entries = list(walk(root, omit))
    folders = {entry.name for entry in entries if entry.kind is Kind.FOLDER}
    return ((entry, entry.name + SUFFIX in folders) for entry in entries)


def _excluded(name: str, patterns: Sequence[str]) -> bool:
    base = os.path.basename(name)
    return any(
        fnmatchcase(name, glob.rstrip("/")) or fnmatchcase(base, glob.rstrip("/")) for glob in patterns
    )


def _plan(sources: Sequence[str], output: str | None, exclude: Sequence[str], options: PackOptions) -> _Work:
    work = _Work(options)
    found = []
    for path in {os.path.abspath(path): path for path in sources}.values():
        try:
            status = os.stat(path)
            found.append((path, Entry(path, kind_of(status.st_mode), status.st_size)))
        except OSError as error:
            work.results.append(failure(path, error))
    targets = output_folders(
        [(path, entry.kind is Kind.FOLDER) for path, entry in found], output, archive_for
    )
    for (path, entry), target in zip(found, targets, strict=True):
        is_folder = entry.kind is Kind.FOLDER
        if output is not None or is_folder:
            work.roots[os.path.normpath(output or target)] = None
        work.folders[target] = None
        if not is_folder:
            if not _excluded(os.path.basename(path), exclude):
                work.add(path, target, entry)
            continue
        if any(os.path.realpath(path) == os.path.realpath(folder) for folder in (target, output or target)):
            raise UsageError(f"{path} cannot be its own archive; choose another folder for -o")
        for below, taken in source_entries(path, [*targets, *work.roots], exclude):
            folder = os.path.dirname(below.name)
            work.add(
                os.path.join(path, below.name),
                os.path.join(target, folder) if folder else target,
                below,
                taken,
            )
    refuse_clashes((job.path, job.target) for job in work.jobs)
    for root in work.roots:
        if os.path.join(root, manifest.NAME) in work.folders:
            raise UsageError(
                f"a folder named {manifest.NAME} would hide the manifest; pack the folder above it"
            )
    return work


def pack(
    sources: Sequence[str],
    output: str | None,
    exclude: Sequence[str],
    options: PackOptions,
    resources: Resources,
    watcher: Watcher,
) -> Results:
    work = _plan(sources, output, exclude, options)
    roots, folders = list(work.roots), list(work.folders)
    guard = nullcontext(Destination()) if options.dry_run else writing(roots, folders, archive=True)
    with Runner(resources, watcher) as runner, guard as destination:
        yield from work.results
        failed = {} if options.dry_run else make_folders(roots or folders, folders)
        yield from (failure(folder, error) for folder, error in failed.items())
        jobs = []
        for job in work.jobs:
            if error := failed.get(os.path.dirname(job.target)):
                yield failure(job.path, error)
            else:
                jobs.append(job)

        def ended(job: PackJob, outcome: Outcome) -> None:
            if outcome.sha256 and not options.dry_run:
                destination.record(job.target, outcome.sha256)

        shared = [path for path in (*sources, *roots) if os.path.exists(path)]
        yield from runner.run(jobs, shared, ended)
