"""The planner that all commands share: what a run reads, where it writes, and its jobs.

A command fills a `Plan`, and then carries it out:

    with Runner(resources, watcher) as runner, plan.changing(resources, watcher) as destination:
        yield from plan.run(runner, ended)
        yield from destination.renew_parity()

One that writes plain files uses `Plan.writing` instead, and one that only reads uses neither.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import accumulate
from typing import Generic, TypeVar

from mdcw_archive.archive.destination import Destination, Work, before_links, make_folders
from mdcw_archive.archive.locks import held
from mdcw_archive.archive.names import folder_name
from mdcw_archive.archive.safe_write import temporary_name
from mdcw_archive.archive.scan import Item, Scan
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Result, Results, Unwatched, Watcher, failure
from mdcw_archive.storage import refuse_url
from mdcw_archive.workers.jobs import Job, Resources
from mdcw_archive.workers.runner import Runner

J = TypeVar("J", bound=Job)
MENDABLE = ("damaged", "cut short", "not a container", "missing", "swapped")


def with_remedy(result: Result) -> Result:
    """Advise `repair` for a file of an archive that is lost or damaged."""
    is_mendable = result.status in MENDABLE and "`repair`" not in (result.message or "")
    return result.noting("`repair` may mend it fully from parity or a copy") if is_mendable else result


def _own_folder(path: str, is_folder: bool) -> str:
    return path if is_folder else os.path.dirname(path)


class Plan(Generic[J]):
    """``inputs`` are the paths that the run reads, and ``output`` is what `-o` named."""

    def __init__(self, inputs: Sequence[str], output: str | None = None) -> None:
        if output == "":
            raise UsageError("the output folder's name is empty")
        if output == "-":
            raise UsageError("the output must be a folder, not standard output; for one named -, write ./-")
        refuse_url(output, "the output")
        self.inputs, self.output = inputs, output
        self.results: list[Result] = []
        """What is known without a job, such as a missing file."""
        self.roots: dict[str, None] = {}
        """The output folders that are locked."""
        self.folders: dict[str, None] = {}
        """Every folder that is written in, parents first."""
        self.bases: dict[str, str] = {}
        """For a target that lies some way below the folder that stands for the output, that folder."""
        self.works: list[Work] = []
        """Their archives are marked as unfinished until every job has come to a verdict."""
        self._destination: Destination | None = None
        self._undone: set[str] = set()
        self._named: list[str] = []
        """The folders that the user chose, which may be links."""
        self._targets: dict[str, None] = {}
        self._jobs: list[tuple[J, str | None]] = []
        self.claimed: dict[str, str] = {}
        """The input that each output file is made from."""
        self._unwritable: dict[str, OSError | MdcwError] = {}

    def targets(
        self, arguments: Sequence[tuple[str, bool]], default: Callable[[str, bool], str]
    ) -> list[str]:
        """Return, for each (path, is it a folder), the folder that receives its content or the file itself.

        ``default`` gives that folder where the user named no output.
        """
        several = sum(is_folder for _, is_folder in arguments) > 1

        def place(path: str, is_folder: bool) -> str:
            if self.output is None:
                return default(path, is_folder)
            return os.path.join(self.output, folder_name(path)) if is_folder and several else self.output

        return [os.path.normpath(place(*argument)) for argument in arguments]

    @property
    def jobs(self) -> list[J]:
        return [job for job, _ in self._jobs]

    def amend(self, change: Callable[[J], J]) -> None:
        """Give the jobs what is known only once the output is locked."""
        self._jobs = [(change(job), folder) for job, folder in self._jobs]

    def targets_of(
        self, scans: Sequence[Scan], default: Callable[[str, bool], str] = _own_folder
    ) -> list[str]:
        """Return the `targets` of archives. Unless ``default`` says otherwise, they are changed in place."""
        return self.targets([(scan.path, scan.is_folder) for scan in scans], default)

    def add_target(self, target: str, *, is_folder: bool) -> None:
        """Write in one of the `targets`. The folder beside a lone file is not ours to lock."""
        root = os.path.normpath(self.output or self.bases.get(target, target))
        if self.output is not None or is_folder:
            self.roots[root] = None
        self._named.append(root)
        self._targets[target] = None
        between = os.path.relpath(target or os.curdir, root).split(os.sep)[:-1]
        self.folders.update(dict.fromkeys(accumulate(between, os.path.join, initial=root) if between else ()))
        self.folders[target] = None

    def say_output(self, watcher: Watcher) -> None:
        """Add to the summary where the run writes."""
        places = list(self.roots) if self.output else list(self._targets)
        watcher.summarise({}, *(("" if index else "Output", place) for index, place in enumerate(places)))

    def claim(self, source: str, target: str) -> None:
        """Refuse the run if another input would be written to the same file."""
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

    def add(self, job: J, folder: str | None = None) -> None:
        """Add a job. It fails without being run if ``folder``, in which it writes, cannot be made."""
        self._jobs.append((job, folder))

    def writable_folders(self) -> set[str]:
        """Return the folders that lie behind no link, less those that `writing` could not make."""
        return set(before_links(set(self._named), list(self.folders))) - self._unwritable.keys()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Lock an output of plain files, and make its folders."""
        destination = Destination(Unwatched())
        with (
            destination.writing(list(self.roots), self._named, list(self.folders)),
            self._working_in(destination),
        ):
            yield

    @contextmanager
    def changing(
        self,
        resources: Resources,
        watcher: Watcher,
        *,
        create: bool = True,
        merge: bool = False,
        renew: bool = True,
        dry_run: bool = False,
    ) -> Iterator[Destination]:
        """Lock the archives of an output of containers, and make its folders. In a dry run, do neither.

        With ``create``, an output that belongs to no archive becomes one. With ``merge``, nested archives
        are made one. Unless the run will not ``renew`` parity, a protected archive needs par2.
        """
        destination = Destination(watcher, resources.workers)
        if dry_run:
            yield destination
            return
        with destination.changing(
            list(self.roots), self._named, list(self.folders), create=create, renew=renew
        ):
            if merge:
                destination.merge_nested(sources=self.inputs if create else (), upwards=create)
            # A new archive is marked before it has a manifest, so that at no moment does it look finished.
            # Any other is marked only when its jobs start, so that a refusal changes nothing.
            destination.begin(self.works * create)
            destination.tidy()
            with self._working_in(destination):
                yield destination

    @contextmanager
    def _working_in(self, destination: Destination) -> Iterator[None]:
        self._unwritable = make_folders(self._named, list(self.folders))
        self._destination = destination
        yield
        destination.finished = not (self._undone or self._unwritable)

    def run(
        self, runner: Runner, ended: Callable[[J, Outcome], None] | None = None, *, light: bool = False
    ) -> Results:
        """Yield what is known already, and then the result of each job. The rest is as in `Runner.run`."""
        if self._destination:
            self._destination.begin(self.works)
        yield from self.results
        yield from (failure(folder, error) for folder, error in self._unwritable.items())
        jobs = []
        for job, folder in self._jobs:
            if folder in self._unwritable:
                yield failure(job.path, self._unwritable[folder])
            else:
                jobs.append(job)
        yield from self.run_jobs(jobs, runner, ended, light=light)

    def run_jobs(
        self,
        jobs: Sequence[J],
        runner: Runner,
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
            if runner.on_cluster and self._destination and jobs:
                lock = temporary_name(next(each for each in self.folders if each not in self._unwritable))
                stack.enter_context(held(lock, wait=True))
            yield from runner.run(jobs, shared, heard, light=light, alone=alone, lock=lock)
