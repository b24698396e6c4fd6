"""Recoding one container: restore its file, pack that, and keep the result if it is proved and smaller."""

import os
from contextlib import suppress
from dataclasses import replace

from mdcw_archive.archive.attributes import stamp
from mdcw_archive.archive.manifest import announce, vouched_for
from mdcw_archive.archive.names import SUFFIX
from mdcw_archive.archive.safe_write import safe_write, scratch_in
from mdcw_archive.commands.pack.file import pack_file
from mdcw_archive.commands.pack.job import PackJob, PackOptions
from mdcw_archive.commands.recode.run import RecodeJob
from mdcw_archive.commands.restoring import restorer_of
from mdcw_archive.container.header import NAME_TAIL, Container, Header
from mdcw_archive.container.picture import PicturePayload, never_cut
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.schema import VERSION
from mdcw_archive.container.writing import serialise, size_of
from mdcw_archive.errors import DamagedError, MdcwError
from mdcw_archive.picture import Page
from mdcw_archive.results import Outcome, Result
from mdcw_archive.sources.formats import headers_beside
from mdcw_archive.storage import container_at
from mdcw_archive.workers.jobs import JobContext


def recode_file(job: RecodeJob, context: JobContext) -> Outcome:
    path, listed, dry_run = job.path, job.listed, job.dry_run
    with container_at(path, context.limits) as opened:
        sha256, old = opened.file.sha256(), opened.checked()
        unchanged = replace(old.header.result(path, "unchanged", opened.size), replaced=False)
        if not vouched_for(path, sha256, listed):
            return Outcome(unchanged.failing("swapped", "swapped (not the file that the archive lists)"))
        if not _may_gain(old.header):
            return Outcome(unchanged, sha256)
        with scratch_in(None if dry_run else os.path.dirname(path)) as folder:
            packed = _packed_anew(path, old, folder, context)
            with container_at(packed, context.limits) as fresh:
                new = _standing_in(fresh.checked(), old)
                if new is None or size_of(new) >= opened.size:
                    return Outcome(unchanged, sha256)
                result = new.header.result(path, "would recode" if dry_run else "recoded", size_of(new))
                result = replace(result, replaced=True)
                return Outcome(result) if dry_run else _publish(job, new, result, context)


def _may_gain(header: Header) -> bool:
    """Tell whether recoding could shrink a container.

    A file that today's format stores is tried again, as a library may have been lacking.
    """
    if not header.source or header.source.is_link or not header.payload.same_bytes:
        return False
    return header.version < VERSION or header.payload.stored_reason is not None


def _restore(container: Container, path: str, context: JobContext) -> None:
    with open(path, "w+b") as out:
        restorer_of(container).copy_to(out, context, os.path.dirname(path))


def _packed_anew(path: str, old: Container, folder: str, context: JobContext) -> str:
    """Restore the source of ``old`` into ``folder``, pack it there losslessly, and give the new path."""
    target = os.path.join(folder, os.path.basename(path))
    source = os.path.join(folder, os.path.basename(path).removesuffix(SUFFIX) or "source")
    _restore(old, source, context)
    for header in headers_beside(path.removesuffix(SUFFIX)):
        with suppress(OSError, MdcwError), container_at(header + SUFFIX, context.limits) as opened:
            beside = os.path.join(folder, os.path.basename(header))
            _restore(opened.checked(), beside, context)
    pages = _pages(old)
    nodata = next((page.missing[0] for page in pages if page.missing), None)
    settings = replace(old.header.settings.without_target, samples_only=False, cut=False)
    options = PackOptions(settings=settings, nodata=nodata)
    is_exact = bool(pages) and not any(page.coded for page in pages)
    pack_file(PackJob(source, target, os.path.getsize(source), None, options, exact=is_exact), context)
    return target


def _pages(container: Container) -> tuple[Page, ...]:
    payload = container.header.payload
    return payload.layout.pages if isinstance(payload, PicturePayload) else ()


def _standing_in(new: Container, old: Container) -> Container | None:
    """Give a new container the old one's settings, source and name. None if it would promise less.

    What no cut could touch must stay so, and a picture must stay one, with its previews and its pages.
    """
    if not new.header.payload.same_bytes or (_pages(old) and len(_pages(new)) != len(_pages(old))):
        return None
    for before, after in zip(_pages(old), _pages(new), strict=False):
        if before.coded and not set(before.missing) <= set(after.missing) and after.coded:
            return None
    was_free = old.header.payload.cuttable
    if _pages(new) and not was_free and (new.header.payload.cuttable or not _pages(old)):
        new = never_cut(new)
    tail = {kind: part for kind, part in old.parts.items() if kind == NAME_TAIL}
    new = new.with_header(settings=old.header.settings, source=old.header.source)
    return replace(new, parts=tail | new.parts)


def _publish(job: RecodeJob, new: Container, result: Result, context: JobContext) -> Outcome:
    """Put a container in the old one's place, once its written bytes have given the source's SHA-256."""
    path, mode = job.path, os.stat(job.path).st_mode & 0o777
    with safe_write(path, mode | 0o600) as draft:
        draft.file.writelines(serialise(new))
        written = draft.written()
        restorer = restorer_of(open_container(written, context.limits).checked())
        if not restorer.prove(restorer.workspace(context, os.path.dirname(path))):
            raise DamagedError("not recoded, as the new container does not give the same bytes")
        sha256, warning = written.sha256(), stamp(draft.file.fileno(), mode)
        if job.listed:
            announce(path, sha256)
    return Outcome(result, sha256, warning)
