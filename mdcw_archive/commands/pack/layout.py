"""Laying out a run of `pack`: which source goes to which container, and the job of each."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from mdcw_archive.archive import manifest
from mdcw_archive.archive.attributes import Attributes
from mdcw_archive.archive.destination import Work
from mdcw_archive.archive.globs import Patterns
from mdcw_archive.archive.names import PARITY_FOLDER, RECORDS, archive_for, folder_name, pair_up
from mdcw_archive.archive.safe_write import is_own
from mdcw_archive.archive.scan import Scan, is_system_file, scan_paths
from mdcw_archive.archive.sidecars import Neighbours
from mdcw_archive.archive.state import Archives
from mdcw_archive.archive.walk import Entry, Kind, kind_of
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
from mdcw_archive.results import Outcome, failure
from mdcw_archive.workers.jobs import JobContext


class PackTask(PackJob):
    """A job that a worker can run. Only there is NumPy loaded."""

    __slots__ = ()

    def run(self, context: JobContext) -> Outcome:
        from mdcw_archive.commands.pack.file import pack_file

        return pack_file(self, context)


class Layout:
    """Fills a plan with a job for each file of its inputs. Nothing is written."""

    def __init__(self, plan: Plan[PackTask], options: PackOptions, originals: Originals) -> None:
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
        targets = plan.targets([(path, os.path.isdir(path)) for path in found], _default_target)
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
            job = PackTask(path, target, entry.size, name_tail, options, is_link=True)
        elif self.keep_exact.match(source, entry.name):
            job = PackTask(path, target, entry.size, name_tail, self._lossless, exact=True)
        else:
            sidecar = None if options.settings.lossless else self._neighbours.sidecar_of(path)
            job = PackTask(path, target, entry.size, name_tail, options, has_sidecar=sidecar is not None)
        self._plan.claim(path, target)
        self._plan.add(job, os.path.dirname(target))


def _default_target(path: str, is_folder: bool) -> str:
    return archive_for(path) if is_folder else os.path.dirname(path)
