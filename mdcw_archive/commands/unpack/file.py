"""Restoring one file."""

import os
from dataclasses import replace
from typing import BinaryIO

from mdcw_archive.archive.attributes import stamp, stamp_link
from mdcw_archive.archive.names import SUFFIX, source_name, with_suffix
from mdcw_archive.archive.safe_write import check_spelling, safe_link, safe_write, same_content
from mdcw_archive.commands.describing import described
from mdcw_archive.commands.unpack.following import Following
from mdcw_archive.commands.unpack.job import UnpackJob
from mdcw_archive.commands.unpack.restoring import Restoring
from mdcw_archive.container.cutting import size_of
from mdcw_archive.container.header import NAME_TAIL, Source
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.storing import link_destination
from mdcw_archive.errors import MdcwError
from mdcw_archive.results import Outcome, Result
from mdcw_archive.storage import open_bytes
from mdcw_archive.workers.jobs import JobContext

_SUFFIXES = {"png": (".png",), "tiff": (".tif", ".tiff")}


def unpack_file(job: UnpackJob, context: JobContext) -> Outcome:
    options = job.options
    with open_bytes(job.path) as file:
        opened = open_container(file, context.limits)
        if job.sidecar:
            restoring = Restoring.of_sidecar(
                opened, options, Following.of(*job.sidecar, options, context.limits)
            )
        else:
            restoring = Restoring.of(opened, options.selection, options.convert)
        container, source = restoring.container, opened.header.source
        target = os.path.join(job.target, _name(job, restoring))
        status = "partial" if restoring.fault else "unpacked"
        result = described(job.path, status, container.header, size_of(container), target)
        if source and source.is_link:
            return _unpack_link(link_destination(opened.checked()), source, result, target, options.force)
        with safe_write(target, 0o600 if source else 0o666, replace=options.force) as draft:
            result = restoring.write(draft.file, result, context, job.target or os.curdir)
            if os.path.lexists(target) and options.force and not _reads_the_same(draft.file, target):
                result = result.noting(f"replaced {target}{_by_what(result)}")
            elif os.path.lexists(target) and not options.force:
                draft.wanted = False
                check_spelling(target)
                if same_content(draft.file, target):
                    return Outcome(result if restoring.fault else replace(result, status="unchanged"))
                return _differs(result, target)
            draft.file.flush()
            warning = stamp(draft.file.fileno(), source.mode, source.mtime_ns) if source else None
    return Outcome(result, warning=warning)


def _reads_the_same(written: BinaryIO, target: str) -> bool:
    """A file that cannot be read is one that `--force` must still replace."""
    try:
        return same_content(written, target)
    except OSError:
        return False


def _by_what(result: Result) -> str:
    """The file that is in the way may be the original."""
    return " with a copy that is not the original" * (result.same_bytes is False)


def _differs(result: Result, target: str) -> Outcome:
    message = f"{target} exists and differs; use --force to replace it{_by_what(result)}"
    return Outcome(result.failing("differs", message))


def _unpack_link(destination: bytes, source: Source, result: Result, target: str, force: bool) -> Outcome:
    """Every folder is made before any job runs, so no link can take the place of one that is written in."""
    if os.path.lexists(target) and not force:
        check_spelling(target)
        if os.path.islink(target) and os.readlink(os.fsencode(target)) == destination:
            return Outcome(replace(result, status="unchanged"))
        return _differs(result, target)
    safe_link(target, destination, replace=force)
    return Outcome(result, warning=stamp_link(target, source.mtime_ns))


def _name(job: UnpackJob, restoring: Restoring) -> str:
    container = restoring.container
    tail = container.parts.get(NAME_TAIL)
    name = source_name(job.path, None if tail is None else tail.read())
    if not restoring.rebuilding:
        return name
    coding, suffix = container.coding, restoring.rebuilding.suffix()
    if not container.header.source:  # made in memory, so its name need not tell its format
        endings = _SUFFIXES.get({".png": "png", ".tif": "tiff"}.get(suffix, coding.format), ("",))
        suffix = "" if name.lower().endswith(endings) else endings[0]
    if suffix and os.path.lexists(os.path.join(os.path.dirname(job.path), name + suffix + SUFFIX)):
        raise MdcwError(f"would become {name + suffix}, which is the name of another file of the archive")
    return with_suffix(name, suffix)
