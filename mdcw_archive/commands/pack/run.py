"""Packing folders: which files go where."""

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace

from mdcw_archive.archive import manifest
from mdcw_archive.archive.destination import Work
from mdcw_archive.archive.folder_record import Attributes
from mdcw_archive.archive.globs import matches
from mdcw_archive.archive.names import (
    FOLDERS,
    PARITY_FOLDER,
    SUFFIX,
    archive_for,
    container_name,
    folder_name,
    pair_up,
)
from mdcw_archive.archive.safe_write import SCRATCH_SUFFIX, is_own
from mdcw_archive.archive.walk import Entry, Kind, kind_of, walk
from mdcw_archive.commands.originals import Originals
from mdcw_archive.commands.pack.folders import record_folders
from mdcw_archive.commands.pack.job import PackJob, PackOptions
from mdcw_archive.commands.pack.job_maker import JobMaker, PackTask
from mdcw_archive.commands.plan import Plan
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Result, Results, Watcher, failure
from mdcw_archive.storage import refuse_url
from mdcw_archive.workers.jobs import Resources
from mdcw_archive.workers.runner import Runner

PACKED = (Kind.FILE, Kind.LINK)
"""What gets a container."""


def archived_name(entry: Entry, taken: bool) -> str:
    """Relative to the archive, as the entry's name is to its source."""
    if entry.kind not in PACKED:
        return entry.name
    return os.path.join(os.path.dirname(entry.name), container_name(entry.name, taken)[0])


def _spellings(archive: str, entries: list[tuple[Entry, bool]]) -> dict[str, str]:
    """How an archive spells the names with accents that it has already, so that none is packed twice."""
    accented = {archived_name(entry, taken) for entry, taken in entries if not entry.name.isascii()}
    return pair_up(accented, {entry.name for entry in walk(archive)}) if accented else {}


def source_entries(
    root: str, outputs: Sequence[str], exclude: Sequence[str], originals: Originals
) -> Iterator[tuple[Entry, bool]]:
    """All below a folder but outputs, exclusions and leftovers; and whether its container's name is taken."""
    existing = [os.stat(output) for output in outputs if os.path.isdir(output)]
    if any(os.path.realpath(each).startswith(os.path.join(os.path.realpath(root), "")) for each in outputs):
        originals.holds_archive()

    def omit(name: str, status: os.stat_result) -> bool:
        if any(os.path.samestat(status, each) for each in existing):
            return True
        if (not stat.S_ISDIR(status.st_mode) or name.endswith(SCRATCH_SUFFIX)) and is_own(
            os.path.basename(name)
        ):
            return True
        if matches(name, exclude):
            originals.excluded()
            return True
        if stat.S_ISREG(status.st_mode):
            originals.inspect(os.path.join(root, name))
        return False

    entries = list(walk(root, omit))
    folders = {entry.name for entry in entries if entry.kind is Kind.FOLDER}
    return ((entry, entry.name + SUFFIX in folders) for entry in entries)


def _add_entry(
    plan: Plan[PackTask], maker: JobMaker, path: str, target: str, entry: Entry, taken: bool = False
) -> None:
    if entry.kind in PACKED:
        plan.claim(path, target)
        job = maker.job(path, target, entry, container_name(path, taken)[1])
        plan.add(job, os.path.dirname(target))
    elif entry.kind is Kind.FOLDER:
        plan.folders[target] = None
    elif entry.kind is Kind.UNREADABLE:
        plan.results.append(Result(path=path, status="failed", ok=False, message=entry.error))
    else:
        plan.results.append(Result(path=path, status="left out", message=f"left out ({entry.kind.value})"))


def _add_folder(
    plan: Plan[PackTask], maker: JobMaker, root: str, target: str, entries: list[tuple[Entry, bool]]
) -> dict[str, Attributes]:
    """Return the attributes of each folder by its place in the archive."""
    spelt = _spellings(target, entries)
    places = {"": target}
    for entry, taken in entries:
        name = os.path.basename(spelt.get(inside := archived_name(entry, taken), inside))
        place = os.path.join(places[os.path.dirname(entry.name)], name)
        if entry.kind is Kind.FOLDER:
            places[entry.name] = place
        _add_entry(plan, maker, os.path.join(root, entry.name), place, entry, taken)
    folders = {}
    for name, place in places.items():
        with suppress(OSError):  # the walk has reported it
            folders[place] = Attributes.of(os.path.join(root, name))
    return folders


def _arguments(plan: Plan[PackTask]) -> list[Entry]:
    """Return the files and folders that the user named. Anything else fails."""
    found = []
    for path in {os.path.abspath(path): path for path in plan.inputs}.values():
        try:
            status = os.stat(path)
            if kind_of(status.st_mode) is Kind.SPECIAL:
                raise MdcwError(f"is {Kind.SPECIAL.value}, which cannot be packed; save it to a file first")
            found.append(Entry(path, kind_of(status.st_mode), status.st_size))
        except (OSError, MdcwError) as error:
            plan.results.append(failure(path, error))
    return found


def _default_target(path: str, is_folder: bool) -> str:
    return archive_for(path) if is_folder else os.path.dirname(path)


def _add_sources(
    plan: Plan[PackTask], maker: JobMaker, exclude: Sequence[str], originals: Originals
) -> dict[str, Attributes]:
    """Add a job for each file, and return what `_add_folder` does."""
    found = _arguments(plan)
    folders: dict[str, Attributes] = {}
    targets = plan.targets([(entry.name, entry.kind is Kind.FOLDER) for entry in found], _default_target)
    names: dict[str, list[str]] = {}
    for entry, target in zip(found, targets, strict=True):
        path = entry.name
        names.setdefault(target, []).append(folder_name(path))
        plan.add_target(target, entry.kind is Kind.FOLDER)
        if entry.kind is not Kind.FOLDER:
            if matches(os.path.basename(path), exclude):
                originals.excluded()
            else:
                originals.inspect(path)
                _add_entry(plan, maker, path, os.path.join(target, container_name(path)[0]), entry)
            continue
        if os.path.realpath(path) in map(os.path.realpath, (target, plan.output or target)):
            raise UsageError(f"{path} cannot be its own archive; choose another folder for -o")
        entries = list(source_entries(path, [*targets, *plan.roots], exclude, originals))
        folders |= _add_folder(plan, maker, path, target, entries)
    plan.works += [Work("pack", target, os.sep.join(sorted(each))) for target, each in names.items()]
    for name, hidden in (
        (manifest.NAME, "manifest"),
        (PARITY_FOLDER, "parity"),
        (FOLDERS, "record of folders"),
    ):
        if any(os.path.join(root, name) in plan.folders for root in plan.roots):
            advice = "use unpack if this is an archive, or else pack the folder above it"
            raise UsageError(f"a folder named {name} would hide the {hidden}; {advice}")
    return folders


def pack(
    sources: Sequence[str],
    output: str | None,
    exclude: Sequence[str],
    options: PackOptions,
    resources: Resources,
    watcher: Watcher,
) -> Results:
    """Pack files and folders, and yield what became of each file."""
    for path in sources:
        refuse_url(path, "a source")
    plan = Plan[PackTask](sources, output)
    unproved = "this was a dry run" if options.dry_run else None if options.verify else "nothing was verified"
    originals = Originals(unproved)
    maker = JobMaker(options)
    folders = _add_sources(plan, maker, exclude, originals)
    for glob in maker.unmatched:
        watcher.warn(f"--keep-exact {glob} matches no file")
    with (
        Runner(resources, watcher) as runner,
        plan.writing(archive=True, dry_run=options.dry_run) as destination,
    ):

        def ended(job: PackJob, outcome: Outcome) -> None:
            if outcome.sha256 and not options.dry_run:
                destination.record(job.target, outcome.sha256)

        writable = plan.writable_folders()
        folders = {place: folders[place] for place in folders if place in writable}
        plan.results += record_folders(folders, plan.claimed, destination, options, watcher)
        replacing = options.force or options.update
        needed = destination.needed_for_mending(job.target for job in plan.jobs) if replacing else {}
        plan.amend(
            lambda job: replace(job, listed=destination.listed(job.target), needed=needed.get(job.target))
        )
        plan.say_output(watcher)
        watcher.summarise(destination.summary_keys(work.folder for work in plan.works))
        results = originals.watch(plan.run(runner, ended), watcher)
        with closing(results):
            yield from (replace(result, replaced=bool(result.replaced)) for result in results)
        yield from plan.renew_parity(resources, watcher)
