"""Cutting archives, in place or into a copy. Nothing is decoded, so this is bound by the disk."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass

from mdcw_archive.archive.destination import Destination, Work
from mdcw_archive.archive.records import Folders
from mdcw_archive.archive.scan import Item, Scan, scan_paths
from mdcw_archive.commands.plan import Plan, with_remedy
from mdcw_archive.commands.truncate.file import TruncateJob
from mdcw_archive.commands.truncate.total_size import overhead_in_place, overhead_of_copy, target_for_size
from mdcw_archive.container.header import Settings
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Results, Watcher, failure
from mdcw_archive.storage import refuse_url
from mdcw_archive.workers.jobs import Resources
from mdcw_archive.workers.runner import Runner

MOST_ON_THREADS = 64 << 20
"""Threads start at once, but cannot be stopped within a file. Larger files go to worker processes."""


@dataclass(frozen=True, kw_only=True)
class TruncateOptions:
    target: Settings | int
    """A rate or quality for each file, or a size for all."""
    dry_run: bool = False


def truncate(
    archives: Sequence[str],
    output: str | None,
    options: TruncateOptions,
    resources: Resources,
    watcher: Watcher,
) -> Results:
    """Cut containers, and yield what became of each. With no ``output``, they are cut in place."""
    for path in archives:
        refuse_url(path, "an archive that is to be cut")
        folder = path if os.path.isdir(path) else os.path.dirname(path)
        if output is not None and os.path.realpath(output) == os.path.realpath(folder):
            raise UsageError(f"{output} is where the archive is; use --in-place to replace it")
    plan = Plan[TruncateJob](_distinct(archives) if output is None else archives, output)
    with Runner(resources, watcher) as runner:
        run = _Run(plan, options, resources, runner, watcher)
        yield from run.in_place() if output is None else run.into_copy(output)


def _distinct(archives: Sequence[str]) -> list[str]:
    """Return paths by which each container is counted and cut once, in the folder where it really is."""
    paths = {os.path.realpath(path): path for path in archives}
    folders = tuple(os.path.join(real, "") for real in paths if os.path.isdir(real))
    return [
        real if os.path.islink(path) and os.path.isfile(path) else path
        for real, path in paths.items()
        if not (real.startswith(folders) and os.path.exists(real))
    ]


@dataclass
class _Run:
    plan: Plan[TruncateJob]
    options: TruncateOptions
    resources: Resources
    runner: Runner
    watcher: Watcher

    def in_place(self) -> Results:
        plan, dry_run = self.plan, self.options.dry_run
        self._lay_out(scan_paths(plan.inputs))
        with plan.changing(self.resources, self.watcher, create=False, dry_run=dry_run) as destination:
            scans = scan_paths(plan.inputs, archives=destination.archives)  # again, as it is under the lock
            items = [item for item, _ in plan.mirror(scans, plan.targets_of(scans))]
            goal: Settings | int | None = self.options.target
            if isinstance(goal, int):
                goal = target_for_size(scans, goal, overhead_in_place(scans), self.resources.limits)
            jobs = [TruncateJob(item.path, None, item.size, item.listed, goal, dry_run) for item in items]
            yield from self._cut(scans, jobs, destination, destination.needed_for_mending(plan.claimed))

    def into_copy(self, output: str) -> Results:
        plan, dry_run = self.plan, self.options.dry_run
        scans = scan_paths(plan.inputs, avoid=output)
        folders: Folders = {}
        missing: dict[str, str] = {}
        for scan, target in zip(scans, plan.targets_of(scans), strict=True):
            for name, attributes in scan.read_folder_records().items():
                folders[os.path.join(target, name) if name else target] = attributes
            missing |= {os.path.join(target, name): sha256 for name, sha256 in scan.missing.items()}
        copies = {os.path.join(to, os.path.basename(item.name)): item for item, to in self._lay_out(scans)}
        goal: Settings | int | None = self.options.target
        if isinstance(goal, int):  # before anything is made, as the size may be out of reach
            overhead = overhead_of_copy(output, [*copies, *missing], folders)
            goal = target_for_size(scans, goal, overhead, self.resources.limits)
        jobs = [
            TruncateJob(item.path, to, item.size, item.listed, goal, dry_run) for to, item in copies.items()
        ]
        with plan.changing(self.resources, self.watcher, dry_run=dry_run) as destination:
            if not dry_run:
                for path in missing:  # What is missing from an archive stays missing from its copy.
                    destination.record(path, destination.listed(path) or missing[path])
                for folder in plan.writable_folders().keys() & folders.keys():
                    destination.record_folder(folder, folders[folder])
                plan.results += destination.save_folders()
            yield from self._cut(scans, jobs, destination, destination.mendable(copies))

    def _lay_out(self, scans: list[Scan]) -> list[tuple[Item, str]]:
        plan, targets = self.plan, self.plan.targets_of(scans)
        placed = plan.mirror(scans, targets)
        plan.works += [
            Work("truncate", target) for target in dict.fromkeys(targets) if target in plan.folders
        ]
        return placed

    def _cut(
        self,
        scans: list[Scan],
        jobs: list[TruncateJob],
        destination: Destination,
        held_back: Mapping[str, str],
    ) -> Results:
        """Run the jobs, but for those whose files are ``held_back`` for a repair."""
        plan = self.plan
        plan.results += [problem for scan in scans for problem in scan.problems()]
        for job in jobs:
            path = job.target or job.path
            if path in held_back:
                plan.results.append(failure(path, MdcwError(held_back[path])))
            else:
                plan.add(job, job.target and os.path.dirname(job.target))
        room_needed: dict[TruncateJob, int] = {}
        cramped, spoilt = set(), set()

        def ended(job: TruncateJob, outcome: Outcome) -> None:
            if outcome.ends_same_bytes and not job.target:
                spoilt.add(job.path)
            if outcome.room:
                room_needed[job] = outcome.room
                cramped.add(job.path)
            # The copy of a file that failed is listed too, so that the new archive shows what it lacks.
            lacks_copy = job.target is not None and not os.path.lexists(job.target)
            sha256 = outcome.sha256 or (job.listed if lacks_copy else None)
            if sha256 and not job.dry_run and (job.target or destination.listed(job.path)):
                destination.record(job.target or job.path, sha256)

        self.watcher.summarise(destination.summary_keys(work.folder for work in plan.works))
        light = all(job.size <= MOST_ON_THREADS for job in jobs)
        with closing(plan.run(self.runner, ended, light=light)) as results:
            yield from (with_remedy(result) for result in results if result.path not in cramped)
        if cramped:  # each cut frees room for the next
            smallest_first = sorted(room_needed, key=room_needed.__getitem__)
            yield from plan.run_jobs(smallest_first, self.runner, ended, light=light, alone=True)
        if spoilt:
            verb = "would no longer" if self.options.dry_run else "no longer"
            self.watcher.summarise({}, ("Originals", f"{len(spoilt):,} {verb} come back bit for bit"))
        yield from destination.renew_parity()
