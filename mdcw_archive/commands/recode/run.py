"""A run of `recode`, by which an archive gains today's savings without its originals."""

import os
from contextlib import closing
from dataclasses import dataclass

from mdcw_archive.archive.scan import scan_folder, scan_paths
from mdcw_archive.commands.plan import Plan, with_remedy
from mdcw_archive.errors import MdcwError
from mdcw_archive.results import Outcome, Results, failure, size
from mdcw_archive.workers.jobs import DeferredJob


@dataclass(frozen=True, kw_only=True)
class RecodeOptions:
    dry_run: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class RecodeJob(DeferredJob):
    """One container to recode."""

    WORK = "mdcw_archive.commands.recode.file:recode_file"
    path: str
    size: int
    listed: str | None
    """The checksum that the archive has for the container."""
    dry_run: bool


def recode(plan: Plan[RecodeJob], options: RecodeOptions) -> Results:
    """Replace each container by a smaller one that gives the same bytes, and yield what became of each."""
    (archive,), dry_run, watcher = plan.inputs, options.dry_run, plan.watcher
    plan.begin_work("recode", [scan_folder(archive)])
    with plan.changing(create=False, dry_run=dry_run) as destination:
        (scan,) = scans = scan_paths([archive], archives=destination.archives)  # again, under the lock
        placed = plan.mirror(scans, plan.targets_of(scans))
        needed, saved = destination.needed_for_mending(plan.claimed), 0
        plan.results += scan.problems()
        for item, folder in placed:
            if reason := needed.get(os.path.join(folder, os.path.basename(item.name))):
                plan.results.append(failure(item.path, MdcwError(reason)))
            else:
                plan.add(RecodeJob(path=item.path, size=item.size, listed=item.listed, dry_run=dry_run))

        def ended(job: RecodeJob, outcome: Outcome) -> None:
            nonlocal saved
            if outcome.result.replaced:
                saved += job.size - (outcome.result.bytes or 0)
            if outcome.sha256 and job.listed and not dry_run:
                destination.record(job.path, outcome.sha256)

        watcher.summarise(destination.summary_keys(work.folder for work in plan.works))
        with closing(plan.run(ended)) as results:
            yield from map(with_remedy, results)
        watcher.summarise({"saved_bytes": saved}, ("Saving", f"{size(saved)}{', in a dry run' * dry_run}"))
        yield from destination.renew_parity()
