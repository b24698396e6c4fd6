"""What `unpack` and `export` share: which files of an archive are chosen, and where their output goes."""

import os
from collections.abc import Sequence
from typing import Any

from mdcw_archive.archive.globs import matches
from mdcw_archive.archive.names import folder_name, output_for
from mdcw_archive.archive.scan import Scan, scan_paths, source_name_of
from mdcw_archive.archive.state import Archives
from mdcw_archive.commands.plan import Plan
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Result, failure
from mdcw_archive.storage import below, storage_of


def scan_inputs(plan: Plan[Any], ending: str) -> tuple[list[Scan], list[str]]:
    """Scan the archives of a run, and give the output folder of each, which by default has this ending."""
    archives = Archives()
    scans = scan_paths(plan.inputs, avoid=plan.output, archives=archives)
    if plan.output is None:
        return scans, [_default_target(plan, archives, ending, scan) for scan in scans]
    if os.path.realpath(plan.output) in (os.path.realpath(each.path) for each in scans if each.has_manifest):
        raise UsageError(f"{plan.output} is the archive itself; choose another folder for -o")
    return scans, plan.targets_of(scans)


def choose(scans: Sequence[Scan], only: Sequence[str], problems: list[Result]) -> list[Result]:
    """Narrow the scans to what the globs match, and return the problems that concern it.

    A glob that matches nothing is a failure, as someone has asked for a file and will not get it.
    """
    if not only:
        return problems
    names = {item.path: item.source_name() for scan in scans for item in scan.items}
    for scan in scans:
        names |= {(path := below(scan.path, name)): source_name_of(path, name) for name in scan.missing}
    everything = [*names.values(), *(name for scan in scans for name in scan.folders)]
    problems = [each for each in problems if each.path not in names or matches(names[each.path], only)]
    for glob in only:
        if not any(matches(name, [glob]) for name in everything):
            problems.append(failure(glob, MdcwError("matches nothing in the archive; list shows the names")))
    for scan in scans:
        scan.items = [item for item in scan.items if matches(names[item.path], only)]
        needed = {os.path.dirname(item.name) for item in scan.items}
        for folder in reversed(scan.folders):
            if folder in needed or matches(folder, only):
                needed |= {folder, os.path.dirname(folder)}
        scan.folders = [folder for folder in scan.folders if folder in needed]
        scan.has_manifest &= bool(needed)  # so that no empty output is made for it
    return problems


def _default_target(plan: Plan[Any], archives: Archives, ending: str, scan: Scan) -> str:
    """Return the default output folder of a path. A part of an archive goes where the whole would put it."""
    path, is_folder = storage_of(scan.path).local_path(), scan.is_folder
    plain = os.path.normpath(output_for(path, ending) if is_folder else os.path.dirname(path))
    archive = archives.outermost(os.path.realpath(os.path.dirname(plain) if is_folder else plain))
    if archive is None:
        return plain
    root = archive.root
    real = os.path.realpath(os.path.dirname(path.rstrip(os.sep)))
    if is_folder:
        real = os.path.join(os.path.realpath(os.path.dirname(plain)), folder_name(path))
    base = output_for(root if os.path.isabs(path) else os.path.relpath(root), ending)
    target = os.path.normpath(os.path.join(base, os.path.relpath(real, root)))
    plan.bases[target] = base
    return target
