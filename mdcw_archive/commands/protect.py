"""Giving an archive parity, bringing its parity up to date, and ending its protection."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from mdcw_archive.archive import manifest
from mdcw_archive.archive.names import PROTECTION, is_record
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.parity.renewal import Renewal
from mdcw_archive.archive.parity.sets import ParitySet, check_percent
from mdcw_archive.archive.scan import scan_folder, scan_whole, summary_keys
from mdcw_archive.archive.state import Archive
from mdcw_archive.commands.plan import Plan, unlisted
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Result, Results, Watcher, failed_as, failure, some_of
from mdcw_archive.threads import ordered_map
from mdcw_archive.workers.jobs import Job


@dataclass(frozen=True, kw_only=True)
class ProtectOptions:
    parity: float | None = None
    """A percentage. Without it, an archive that has parity keeps as much as it has."""
    off: bool = False


def protect(plan: Plan[Job], options: ProtectOptions) -> Results:
    """Make the parity that an archive lacks, or delete its parity, and yield how each file is protected."""
    (folder,), off, watcher = plan.inputs, options.off, plan.watcher
    if off and options.parity is not None:
        raise UsageError("give either a percentage of parity or --off")
    percent = None if options.parity is None else check_percent(options.parity)
    if not off:
        Par2()
    scan, threads = scan_whole(folder), plan.resources.workers
    for archive in scan.archives:
        if archive.manifest.sha256 is None:
            root = scan.shown(archive)
            raise MdcwError(f"{root}: has no {manifest.NAME} to check its files against; `repair` writes one")
    plan.mirror([scan], [folder])
    sets: list[ParitySet] = []
    with plan.changing(create=False, merge=not off, renew=not off) as destination:
        if off:
            _end_protection(destination.written, threads, watcher)
        for archive in () if off else destination.written:
            renewal = archive.protect(threads, watcher, percent=percent, thorough=True)
            yield from _results(scan.shown(archive), archive, renewal, threads)
            yield from renewal.failed(scan.shown(archive))
            sets += renewal.sets
        scan = scan_folder(folder, destination.archives)
    watcher.summarise(summary_keys([scan]))
    if not off:
        yield from scan.faults
        advice = "it is not protected, and `repair --adopt` enters it"
        yield from (unlisted(item.path, advice) for item in scan.items if item.extra)
        _summarise(sets, watcher)


def _end_protection(archives: list[Archive], threads: int, watcher: Watcher) -> None:
    """Delete the archives' parity. Refuse while a file that it covers is lost or damaged."""
    for archive in archives:
        names = [name for name in archive.parity_members() & archive.entries.keys() if name != PROTECTION]
        if unsound := archive.unsound(sorted(names), threads):
            advice = "run `repair`" if all(map(is_record, unsound)) else "first `repair` or `remove` that"
            raise MdcwError(
                f"{archive.path_of(some_of(unsound))}: lost or damaged, so the parity is kept; {advice}"
            )
    for archive in archives:
        if archive.is_protected:
            archive.end_protection()
    watcher.summarise({}, ("Parity", "none; `protect` adds it again"))


def _results(root: str, archive: Archive, renewal: Renewal, threads: int) -> Iterator[Result]:
    """Yield the state of each file. All are read, so that `protect` never passes a damaged archive."""
    sets = {name: parity for parity in renewal.sets for name in parity.members}

    def result(name: str) -> Result:
        path, renewed = os.path.join(root, name), name in renewal.renewed
        fault = renewal.faults.get(name) or (None if renewed else archive.fault_of(name))
        if isinstance(fault, FileNotFoundError):
            return failed_as(path, "missing", "missing; run `repair`")
        if fault:
            return failure(path, fault).noting("run `repair`")
        if name not in sets:
            return failed_as(path, "unprotected", "has no parity")
        notice = "is larger than its set's parity, which mends damage to it but not its loss"
        return Result(
            path=path,
            status="protected" if renewed else "unchanged",
            bytes=sets[name].members[name].size,
            message=None if sets[name].replaces(name) else notice,
        )

    results = ordered_map(result, sorted(archive.entries), threads)
    return (each for each in results if not (each.ok and each.path == os.path.join(root, PROTECTION)))


def _summarise(sets: list[ParitySet], watcher: Watcher) -> None:
    if not sets:
        return
    percent = min(each.percent for each in sets)
    written = sum(os.path.getsize(path) for each in sets for path in each.files)
    protected = sum(member.size for each in sets for member in each.members.values())
    lines = [("Parity", f"{percent:g}%; with its indexes, it adds {written / protected:.1%} to the archive")]
    if large := sum(not each.replaces(name) for each in sets for name in each.members):
        warning = f"{large:,} of the files would not come back if wholly lost; raise --parity for that"
        lines.append(("", warning))
    watcher.summarise({}, *lines)
