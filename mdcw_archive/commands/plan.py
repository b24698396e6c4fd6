"""The planner that all commands share: what a run reads, where it writes, and its jobs.

A command is a function of a `Plan` and its options, which `start` calls. It adds its jobs, and runs them:

    with plan.changing() as destination:
        yield from plan.run(ended)
        yield from destination.renew_parity()

One that writes plain files uses `Plan.writing` instead, and one that only reads uses neither.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import fields, is_dataclass
from itertools import accumulate
from typing import Any, Generic, TypeVar

from mdcw_archive.archive import manifest
from mdcw_archive.archive.destination import Destination, Work
from mdcw_archive.archive.locks import held, locked
from mdcw_archive.archive.names import folder_name
from mdcw_archive.archive.safe_write import clear_unheld, make_folder, temporary_name
from mdcw_archive.archive.scan import Item, Scan
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Result, Results, Watcher, failed_as, failure
from mdcw_archive.storage import refuse_url
from mdcw_archive.workers.jobs import Job, Resources
from mdcw_archive.workers.runner import Runner

J = TypeVar("J", bound=Job)
T = TypeVar("T")
MENDABLE = ("damaged", "cut short", "not a container", "missing", "swapped")


def with_remedy(result: Result) -> Result:
    """Add the advice to run `repair` to the result of a lost or damaged file."""
    is_mendable = result.status in MENDABLE and "`repair`" not in (result.message or "")
    return result.noting("`repair` may mend it fully from parity or a copy") if is_mendable else result


def unlisted(path: str, advice: str | None = None) -> Result:
    """Return the failure of a file that lies in an archive which does not list it."""
    message = f"extra ({manifest.NAME} does not list it)"
    return failed_as(path, "extra", message).noting(advice)


class Plan(Generic[J]):
    """The folders and the jobs of one run. It reads the paths ``inputs``; ``output`` is what `-o` named."""

    def __init__(
        self, inputs: Sequence[str], output: str | None, resources: Resources, watcher: Watcher
    ) -> None:
        if output == "":
            raise UsageError("the output folder's name is empty")
        if output == "-":
            raise UsageError("the output must be a folder, not standard output; for one named -, write ./-")
        refuse_url(output, "the output")
        self.inputs, self.output, self.resources, self.watcher = inputs, output, resources, watcher
        self.runner = Runner(resources, watcher)
        self.roots: dict[str, None] = {}
        """The output folders that are locked."""
        self.folders: dict[str, None] = {}
        """All output folders, parents first."""
        self.named: set[str] = set()
        """The output folders that the user named. A link among the others is refused, as it may lead out."""
        self.unwritable: dict[str, OSError | MdcwError] = {}
        """The output folders that could not be made, each with the error."""
        self._are_made = False
        self.results: list[Result] = []
        """The results that are known without running a job, such as that of a missing file."""
        self.bases: dict[str, str] = {}
        """The root of each default target that lies below its root, as when one subfolder is unpacked."""
        self.works: list[Work] = []
        """What the run sets out to do. Its archives are marked as unfinished until each job has a verdict."""
        self._destination: Destination | None = None
        self._undone: set[str] = set()
        self._targets: dict[str, None] = {}
        self._jobs: list[tuple[J, str | None]] = []
        self.claimed: dict[str, str] = {}
        """The input that each output file is made from."""

    def targets(self, arguments: Sequence[tuple[str, bool]]) -> list[str]:
        """Return the output folder of each argument, which is a path and whether that is a folder.

        If the user named no output, it is the folder itself, or the one that the file lies in.
        """
        several = sum(is_folder for _, is_folder in arguments) > 1
        places = []
        for path, is_folder in arguments:
            if self.output is None:
                places.append(path if is_folder else os.path.dirname(path))
            else:
                places.append(os.path.join(self.output, folder_name(path) if is_folder and several else ""))
        return list(map(os.path.normpath, places))

    @property
    def jobs(self) -> list[J]:
        return [job for job, _ in self._jobs]

    def amend(self, change: Callable[[J], J]) -> None:
        """Replace each job by a changed one, to give it what is known only once the output is locked."""
        self._jobs = [(change(job), folder) for job, folder in self._jobs]

    def targets_of(self, scans: Sequence[Scan]) -> list[str]:
        """Return the output folder of each scanned archive, as `targets` does."""
        return self.targets([(scan.path, scan.is_folder) for scan in scans])

    def add_target(self, target: str, *, is_folder: bool) -> None:
        """Add one of the `targets` to the folders. The one that merely holds a lone file is not locked."""
        root = os.path.normpath(self.output or self.bases.get(target, target))
        if self.output is not None or is_folder:
            self.roots[root] = None
        self.named.add(root)
        self._targets[target] = None
        between = os.path.relpath(target or os.curdir, root).split(os.sep)[:-1]
        self.folders.update(dict.fromkeys(accumulate(between, os.path.join, initial=root) if between else ()))
        self.folders[target] = None

    def say_output(self) -> None:
        """Add to the summary where the run writes."""
        places = list(self.roots) if self.output else list(self._targets)
        self.watcher.summarise(
            {}, *(("" if index else "Output", place) for index, place in enumerate(places))
        )

    def claim(self, source: str, target: str) -> None:
        """Reserve an output file for an input. Raises UsageError if another input would be written to it."""
        if self.claimed.setdefault(target, source) != source:
            raise UsageError(
                f"{self.claimed[target]} and {source} would both be written to {target}; give them separately"
            )

    def mirror(self, scans: Sequence[Scan], targets: Sequence[str]) -> list[tuple[Item, str]]:
        """Lay out the folders of some archives in their `targets`. Return each item with its new folder."""
        placed = []
        for scan, target in zip(scans, targets, strict=True):
            if not (scan.items or scan.has_manifest):
                continue
            self.add_target(target, is_folder=scan.is_folder)
            inside = {name: os.path.join(target, name) for name in scan.folders} | {"": target}
            self.folders.update(dict.fromkeys(inside.values()))
            placed += [(item, inside[os.path.dirname(item.name)]) for item in scan.items]
        for item, folder in placed:
            self.claim(item.path, os.path.join(folder, os.path.basename(item.name)))
        return placed

    def begin_work(self, command: str, scans: Sequence[Scan]) -> list[tuple[Item, str]]:
        """Lay out a run's output as `mirror` does, and note that it is unfinished until the command ends."""
        targets = self.targets_of(scans)
        placed = self.mirror(scans, targets)
        self.works += [Work(command, target) for target in dict.fromkeys(targets) if target in self.folders]
        return placed

    def add(self, job: J, folder: str | None = None) -> None:
        """Add a job. It fails without being run if ``folder``, in which it writes, cannot be made."""
        self._jobs.append((job, folder))

    def _is_refused_link(self, folder: str) -> bool:
        return folder not in self.named and os.path.islink(folder)

    def writable_folders(self) -> dict[str, None]:
        """Return the output folders that lie behind no link and have not failed to be made, parents first."""
        refused = set(self.unwritable)
        for folder in self.folders:
            if os.path.dirname(folder) in refused or self._is_refused_link(folder):
                refused.add(folder)
        return {folder: None for folder in self.folders if folder not in refused}

    def _make_folders(self) -> None:
        self._are_made = True
        for folder in self.folders:
            try:
                if os.path.dirname(folder) in self.unwritable:
                    raise self.unwritable[os.path.dirname(folder)]
                if self._is_refused_link(folder):
                    raise MdcwError(f"{folder} is a symbolic link, and nothing is written through one")
                make_folder(folder)
            except (OSError, MdcwError) as error:
                self.unwritable[folder] = error

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Lock and make folders that will hold plain files, and clear them before and after."""
        for root in self.roots:
            make_folder(root)
        with ExitStack() as stack:
            for root in sorted(set(map(os.path.realpath, self.roots))):
                stack.enter_context(locked(root))
            self._clear()
            stack.callback(self._clear)
            self._make_folders()
            yield

    def _clear(self) -> None:
        for folder in self.roots | self.writable_folders():
            clear_unheld(folder)

    @contextmanager
    def changing(
        self, *, create: bool = True, merge: bool = False, renew: bool = True, dry_run: bool = False
    ) -> Iterator[Destination]:
        """Lock the archives of an output of containers, and make its folders. In a dry run, do neither.

        With ``create``, an output that belongs to no archive becomes one. With ``merge``, nested archives
        are made one. Unless the run will not ``renew`` parity, a protected archive needs par2.
        """
        destination = Destination(self.watcher, self.resources.workers)
        if dry_run:
            yield destination
            return
        with destination.changing(list(self.roots), self.writable_folders(), create=create, renew=renew):
            if merge:
                destination.merge_nested(sources=self.inputs if create else (), upwards=create)
            # A new archive is marked before it has a manifest, so that at no moment does it look finished.
            # Any other is marked only when its jobs start, so that a refusal changes nothing.
            destination.begin(self.works if create else ())
            destination.tidy()
            self._make_folders()
            self._destination = destination
            yield destination
            destination.finished = not (self._undone or self.unwritable)

    def run(self, ended: Callable[[J, Outcome], None] | None = None, *, light: bool = False) -> Results:
        """Yield what is known already, and then the result of each job. The rest is as in `Runner.run`."""
        if self._destination:
            self._destination.begin(self.works)
        yield from self.results
        yield from (failure(folder, error) for folder, error in self.unwritable.items())
        jobs = []
        for job, folder in self._jobs:
            if folder in self.unwritable:
                yield failure(job.path, self.unwritable[folder])
            else:
                jobs.append(job)
        yield from self.run_jobs(jobs, ended, light=light)

    def run_jobs(
        self,
        jobs: Sequence[J],
        ended: Callable[[J, Outcome], None] | None = None,
        *,
        light: bool = False,
        alone: bool = False,
    ) -> Results:
        """Run some of the jobs, perhaps for a second time."""

        def heard(job: J, outcome: Outcome) -> None:
            (self._undone.add if outcome.undone else self._undone.discard)(job.path)
            if ended:
                ended(job, outcome)

        shared = [path for path in (*self.inputs, *self.roots) if os.path.exists(path)]
        with ExitStack() as stack:
            lock = None
            if self.resources.scheduler and self._are_made and jobs:
                lock = temporary_name(next(each for each in self.folders if each not in self.unwritable))
                stack.enter_context(held(lock, wait=True))
            yield from self.runner.run(jobs, shared, heard, light=light, alone=alone, lock=lock)


def options_from(kind: type[T], arguments: Mapping[str, Any]) -> T:
    """Make a dataclass of options, and those within it, from the arguments that are named like its fields."""
    values: dict[str, Any] = {}
    for field in fields(kind):  # type: ignore[arg-type]
        if isinstance(field.type, type) and is_dataclass(field.type):
            values[field.name] = options_from(field.type, arguments)
        elif field.name in arguments:
            value = bool(arguments[field.name]) if isinstance(field.default, bool) else arguments[field.name]
            values[field.name] = tuple(value) if isinstance(value, list) else value
    return kind(**values)


def start(
    command: Callable[[Plan[Any], T], Results], kind: type[T], arguments: Mapping[str, Any], watcher: Watcher
) -> Results:
    """Run a command, whose options are of this ``kind``, with the arguments of a command line or an API call.

    The arguments "paths" and "output" say what it reads and where it writes.
    """
    options, resources = options_from(kind, arguments), options_from(Resources, arguments)
    plan = Plan[Any](arguments["paths"], arguments.get("output"), resources, watcher)
    with closing(plan.runner):
        yield from command(plan, options)
