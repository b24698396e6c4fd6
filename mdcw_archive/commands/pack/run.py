"""A run of `pack`: which source goes to which container, what may change, and what is wrong at the end."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace

from mdcw_archive.archive import manifest
from mdcw_archive.archive.attributes import Attributes
from mdcw_archive.archive.destination import Destination, Work
from mdcw_archive.archive.globs import Patterns
from mdcw_archive.archive.names import PARITY_FOLDER, RECORDS, archive_for, folder_name, pair_up
from mdcw_archive.archive.records import Folders
from mdcw_archive.archive.safe_write import is_own, remove_tree
from mdcw_archive.archive.scan import Scan, is_system_file, scan_paths
from mdcw_archive.archive.sidecars import Neighbours
from mdcw_archive.archive.state import Archives
from mdcw_archive.archive.walk import Entry, Kind, kind_of, walk
from mdcw_archive.commands.originals import (
    PACKED,
    Originals,
    choose_containers,
    containers_in,
    possible_containers,
    without_container,
)
from mdcw_archive.commands.pack.job import PackJob, PackOptions
from mdcw_archive.commands.plan import Plan
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Results, failure, some_of
from mdcw_archive.storage import below, refuse_url


class Layout:
    """Fills a plan with a job for each file of its inputs. Nothing is written."""

    def __init__(self, plan: Plan[PackJob], options: PackOptions, originals: Originals) -> None:
        for path in plan.inputs:
            refuse_url(path, "a source")
        self._plan, self._options, self._originals = plan, options, originals
        self._lossless = replace(options, settings=options.settings.without_target)
        self._neighbours, self._archives = Neighbours(), Archives()
        self.keep_exact = Patterns(options.keep_exact)
        self.folders: dict[str, Attributes] = {}
        """The mode and time of each source folder, by its place in the archive."""
        self.tops: list[str] = []
        """The places of the folders that the user named."""
        self._add_inputs()

    def _add_inputs(self) -> None:
        plan, found = self._plan, self._inputs()
        arguments = [(path, os.path.isdir(path)) for path in found]
        if plan.output is None:
            arguments = [(archive_for(path) if is_dir else path, is_dir) for path, is_dir in arguments]
        targets = plan.targets(arguments)
        names: dict[str, list[str]] = {}
        for (path, status), target in zip(found.items(), targets, strict=True):
            names.setdefault(target, []).append(folder_name(path))
            plan.add_target(target, is_folder=kind_of(status.st_mode) is Kind.FOLDER)
            if kind_of(status.st_mode) is Kind.FOLDER:
                self._add_folder(path, target, [*targets, *plan.roots])
            elif self._originals.takes(*os.path.split(path), status):
                self._add_lone_file(path, status.st_size, target)
        plan.works += [Work("pack", target, os.sep.join(sorted(each))) for target, each in names.items()]
        for name in (manifest.NAME, PARITY_FOLDER, *RECORDS):
            if any(os.path.join(root, name) in plan.folders for root in plan.roots):
                advice = "use unpack if this is an archive, or else pack the folder above it"
                raise UsageError(f"a folder named {name} would hide the archive's own {name}; {advice}")

    def _inputs(self) -> dict[str, os.stat_result]:
        """Return the files and folders that the user named. Anything else fails."""
        found = {}
        for path in {os.path.abspath(path): path for path in self._plan.inputs}.values():
            try:
                status = os.stat(path)
                if kind_of(status.st_mode) is Kind.SPECIAL:
                    raise MdcwError(
                        f"is {Kind.SPECIAL.value}, which cannot be packed; save it to a file first"
                    )
                found[path] = status
            except (OSError, MdcwError) as error:
                self._plan.results.append(failure(path, error))
        return found

    def _add_folder(self, source: str, target: str, outputs: Sequence[str]) -> None:
        plan = self._plan
        if os.path.realpath(source) in map(os.path.realpath, (target, plan.output or target)):
            raise UsageError(f"{source} cannot be its own archive; choose another folder for -o")
        # An archive within the source is no part of it, even if the run writes to only one of its folders.
        archive = self._archives.holding(os.path.realpath(target))
        entries = self._originals.list_folder(source, [*outputs, archive.root] if archive else outputs)
        scan = scan_paths([target], archives=self._archives)[0] if os.path.isdir(target) else Scan(target)
        containers = containers_in(scan, entries)
        spelt = pair_up({entry.name for entry in entries if entry.kind is Kind.FOLDER}, set(scan.folders))
        places = {"": target}
        for entry in entries:
            if entry.kind is Kind.FOLDER:
                name = os.path.basename(spelt.get(entry.name, entry.name))
                places[entry.name] = os.path.join(places[os.path.dirname(entry.name)], name)
            elif entry.kind in PACKED:
                container, tail = containers[entry.name]
                place = os.path.join(places[os.path.dirname(entry.name)], os.path.basename(container))
                self._add_job(source, entry, place, tail)
            else:
                plan.results.append(without_container(os.path.join(source, entry.name), entry))
        self.tops.append(target)
        for name, place in places.items():
            plan.folders[place] = None
            with suppress(OSError):  # the walk has reported it
                self.folders[place] = Attributes.of(os.path.join(source, name))

    def _add_lone_file(self, path: str, size: int, target: str) -> None:
        name = os.path.basename(path)
        if is_own(name):
            self._plan.results.append(without_container(path, Entry(name, Kind.RESERVED)))
            return
        real, entry = os.path.realpath(target), Entry(name, Kind.FILE, size)
        archive = self._archives.holding(real)

        def is_held(place: str) -> bool:
            is_listed = archive is not None and archive.listed(archive.name_of(place)) is not None
            return is_listed or (os.path.isfile(place) and not is_system_file(place))

        places = {each: os.path.join(real, each) for each in possible_containers(name)}
        held = [each for each, place in places.items() if is_held(place)]
        folders = [each for each, place in places.items() if os.path.isdir(place)]
        container, tail = choose_containers([entry], held, folders)[name]
        self._add_job("", replace(entry, name=path), os.path.join(target, container), tail)

    def _add_job(self, source: str, entry: Entry, target: str, name_tail: bytes | None) -> None:
        path, options = os.path.join(source, entry.name), self._options
        if entry.kind is Kind.LINK:
            job = PackJob(path, target, entry.size, name_tail, options, is_link=True)
        elif self.keep_exact.match(source, entry.name):
            job = PackJob(path, target, entry.size, name_tail, self._lossless, exact=True)
        else:
            sidecar = None if options.settings.lossless else self._neighbours.sidecar_of(path)
            job = PackJob(path, target, entry.size, name_tail, options, has_sidecar=sidecar is not None)
        self._plan.claim(path, target)
        self._plan.add(job, os.path.dirname(target))


MOST_NAMED = 20
"""How many missing files get a warning of their own."""


def pack(plan: Plan[PackJob], options: PackOptions) -> Results:
    """Pack files and folders, and yield what became of each file."""
    unproved = "this was a dry run" if options.dry_run else None if options.verify else "nothing was verified"
    originals = Originals(options.exclude, unproved=unproved)
    layout = Layout(plan, options, originals)
    for glob in layout.keep_exact.unmatched:
        plan.watcher.warn(f"--keep-exact {glob} matches no file")
    with plan.changing(dry_run=options.dry_run, merge=True) as destination:

        def ended(job: PackJob, outcome: Outcome) -> None:
            if outcome.sha256 and not options.dry_run:
                destination.record(job.target, outcome.sha256)
                if job.listed not in (None, outcome.sha256) and not outcome.result.replaced:
                    plan.watcher.warn(f"{job.target}: takes the place of another version, which was lost")

        if (options.force or options.update) and not options.dry_run:
            _clear_emptied_folders(plan, destination)
        _record_folders(plan, layout.folders, destination, options)
        for fault in destination.save_folders(force=options.force):
            yield replace(fault, replaced=False)
        _hold_back(plan, destination, options)
        plan.say_output()
        plan.watcher.summarise(destination.summary_keys(work.folder for work in plan.works))
        with closing(plan.run(ended)) as results:
            for result in results:
                originals.count(result)
                yield replace(result, replaced=bool(result.replaced))
        _review(plan, layout, destination, originals)
        originals.conclude(plan.watcher)
        yield from destination.renew_parity()


def _clear_emptied_folders(plan: Plan[PackJob], destination: Destination) -> None:
    """Remove each folder of the archive that holds no file, and whose name is now that of a file."""
    for job in plan.jobs:
        folder = os.path.join(os.path.dirname(job.target), os.path.basename(job.path))
        if not os.path.isdir(folder) or os.path.islink(folder) or folder in plan.folders:
            continue
        archive = destination.archive_of(folder)
        inside = {os.path.join(folder, entry.name): entry for entry in walk(folder)}
        is_empty = all(each.kind is Kind.FOLDER or is_system_file(path) for path, each in inside.items())
        if is_empty and archive and not archive.covers(os.path.realpath(folder)):
            for path in (folder, *inside):
                destination.drop_folder(path)
            remove_tree(folder)
            plan.watcher.notice(f"{folder}: this empty folder gives way to the file {job.path}")


def _record_folders(
    plan: Plan[PackJob], folders: Folders, destination: Destination, options: PackOptions
) -> None:
    """Record the modes and times of the source's folders, which are given by their places in the archive.

    As with a file, what is recorded changes only on request. Adding to a folder is such a request.
    """
    writable = plan.writable_folders()
    folders = {place: attributes for place, attributes in folders.items() if place in writable}
    new = [folder for folder in folders if not destination.recorded_folder(folder)]
    new += [container for container in plan.claimed if not os.path.lexists(container)]
    grown = {*new, *map(os.path.dirname, new)}
    stale = 0
    for folder, attributes in folders.items():
        if options.force or options.update or folder in grown:
            destination.record_folder(folder, attributes)
        else:
            stale += destination.recorded_folder(folder) != attributes
    if stale:
        which = "1 folder has" if stale == 1 else f"{stale:,} folders have"
        plan.watcher.notice(f"{which} another mode or time than unpack would give; --update records that")


def _hold_back(plan: Plan[PackJob], destination: Destination, options: PackOptions) -> None:
    """Tell each job what the archive lists for its container, and whether that must be left to `repair`."""
    needed = destination.needed_for_mending(plan.claimed) if options.force or options.update else {}
    mendable = destination.mendable(plan.claimed)
    plan.amend(
        lambda job: replace(
            job,
            listed=destination.listed(job.target),
            needed=needed.get(job.target),
            mendable=job.target in mendable,
        )
    )


def _review(plan: Plan[PackJob], layout: Layout, destination: Destination, originals: Originals) -> None:
    """Warn of what the archives lack as the run leaves them, and count that against the originals."""
    outermost = [each.root for each in destination.written if each.outer not in destination.written]
    tops = [os.path.realpath(top) for top in layout.tops if os.path.isdir(top)]
    reported = {os.path.abspath(target) for target in plan.claimed}
    for scan in scan_paths([*outermost, *tops], archives=destination.archives):
        scan.read_folder_records()
        if scan.path in tops:
            originals.count_archive(scan)
        if scan.path in outermost:
            for warning in _shortcomings(scan, reported):
                plan.watcher.warn(warning)


def _shortcomings(scan: Scan, reported: set[str]) -> Iterator[str]:
    missing = [path for name in scan.missing if (path := below(scan.path, name)) not in reported]
    for path in missing[:MOST_NAMED]:
        yield f"{path}: missing; `repair` may bring it back, and `remove` gives it up"
    if missing[MOST_NAMED:]:
        yield f"{len(missing) - MOST_NAMED:,} more files are missing; `verify` names them"
    if extra := [item.path for item in scan.items if item.extra and item.path not in reported]:
        yield f"{some_of(extra)}: extra (the archive does not list it); `repair --adopt` enters it"
    for clash in scan.clashes():
        yield f"{clash.path}: {clash.message}"
