"""What packing does about a container that the archive has already, or has lost."""

import os
import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import BinaryIO

from mdcw_archive import sources
from mdcw_archive.archive.safe_write import check_spelling
from mdcw_archive.archive.state import MENDABLE
from mdcw_archive.archive.walk import Kind
from mdcw_archive.commands.pack.coding import find_jpeg, ignored_declaration
from mdcw_archive.commands.pack.job import PackJob
from mdcw_archive.commands.restoring import restorer_of
from mdcw_archive.container.header import Container, Header, SourceRecord
from mdcw_archive.container.jpeg import JpegPayload
from mdcw_archive.container.stored import StoredPayload
from mdcw_archive.errors import LimitError, MdcwError, MissingError, UnreadableImageError
from mdcw_archive.extent import Extent, Store
from mdcw_archive.picture import read_through
from mdcw_archive.results import Outcome, Result, cause, failure
from mdcw_archive.sources.completeness import is_cut_short
from mdcw_archive.sources.source import NOT_AN_IMAGE
from mdcw_archive.storage import container_at
from mdcw_archive.workers.jobs import JobContext

ROTTED = "its content has changed while its size and time have not, so the source may have rotted"
TEXT_PROBE = 1 << 13
"""A file is taken for text if this many bytes at its start hold no zero."""


@dataclass(frozen=True)
class Replacement:
    """The decision to replace an existing container, with the reason and its old header."""

    why: str
    header: Header | None = None
    """The old container's header, or None if that cannot be read."""

    def report(self, result: Result, job: PackJob) -> Result:
        """Say in the new container's result what it replaces."""
        exact = self.header and self.header.payload.lossless
        lossy = result.lossless is False or (result.lossless is None and not job.options.settings.lossless)
        what = "a lossless container by a lossy one" if exact and lossy else "its container"
        verb = "would replace" if job.options.dry_run else "replaced"
        return replace(result, replaced=True).noting(f"{verb} {what} ({self.why})")


def examine(job: PackJob, source: SourceRecord, file: BinaryIO, context: JobContext) -> Outcome | Replacement:
    """Return the outcome if the container at the job's target stays, and otherwise why it goes."""
    check_spelling(job.target)
    if job.mendable:
        return _differs(job, f"{job.target} is damaged, and {MENDABLE}")
    verdict = _examine(job, source, context)
    if isinstance(verdict, Outcome):
        return verdict
    refusal = job.needed and f"{job.target} is {job.needed}"
    old = verdict.header.source if verdict.header else None
    if verdict.header and not refusal and not (old and old.sha256 == source.sha256):
        refusal = _no_longer_reads(job, verdict.header, file, context) or _shrunk(job, source, file, context)
    return Outcome(failure(job.path, MdcwError(refusal))) if refusal else verdict


def check_may_stand_in(job: PackJob, source: SourceRecord, file: BinaryIO) -> None:
    """Raise MissingError if the container that a new one would replace is lost, but may be the better."""
    if job.mendable:
        raise MissingError(f"{job.target} is missing, and {MENDABLE}")
    if not job.options.force and (not source.size or is_cut_short(file)):
        advice = "`repair --from` a copy brings it back, and --force gives it up"
        raise MissingError(f"is empty or cut short, and its earlier {job.target} is missing; {advice}")


def _no_longer_reads(job: PackJob, header: Header, file: BinaryIO, context: JobContext) -> str | None:
    """Return why a container must stay, if its source was an image and no longer reads as one."""
    payload, was_link = header.payload, header.source and header.source.is_link
    stored = payload if isinstance(payload, StoredPayload) else None
    if stored and (stored.failed or stored.reason == NOT_AN_IMAGE or was_link):
        return None
    if isinstance(payload, JpegPayload) and (payload.format in ("pdf", "other") or find_jpeg(file, context)):
        return None
    try:
        image = sources.open_image(file, context.limits, _scratch_folder(job))
        read_through(image, context.reserve(image.memory))
    except (sources.NotCodable, UnreadableImageError, LimitError) as error:
        if not (stored and isinstance(error, sources.NotCodable) and stored.reason == error.reason):
            kept = f"{job.target} holds a sound picture, and is kept until you remove it"
            return f"no longer reads as it did ({error}); {kept}"
    return None


def _shrunk(job: PackJob, source: SourceRecord, file: BinaryIO, context: JobContext) -> str | None:
    """Return why a container must stay, if its source has since been cut short or emptied."""
    is_cut, now = is_cut_short(file), Store(file).whole()
    # A text may well lose its last lines on purpose.
    may_be_cut = is_cut or not source.size or b"\0" in now.read(0, TEXT_PROBE)
    if not may_be_cut or (job.options.force and not is_cut):
        return None
    with tempfile.TemporaryFile(dir=_scratch_folder(job)) as packed:
        _restore(job, packed, context, if_longer_than=-1 if is_cut else source.size)
        if is_cut and not is_cut_short(packed):
            return f"is cut short; {job.target} holds all of it, and is kept until you remove it"
        before = Store(packed).whole()
        is_start = len(before) > source.size and before.part(0, source.size).sha256() == source.sha256.hex()
    if is_start and not job.options.force:
        what = "is only the start of what" if source.size else "is empty, unlike the file that"
        return f"{what} {job.target} holds; use --force if that is meant"
    return None


def _restore(job: PackJob, out: BinaryIO, context: JobContext, *, if_longer_than: int) -> None:
    """Write the file that the job's target holds. A damaged container gives nothing."""
    with suppress(MdcwError), container_at(job.target, context.limits) as opened:
        if opened.header.source and opened.header.source.size > if_longer_than:
            restorer_of(opened.checked()).copy_to(out, context, _scratch_folder(job))
            out.flush()


def _scratch_folder(job: PackJob) -> str | None:
    return None if job.options.dry_run else os.path.dirname(job.target) or os.curdir


def _examine(job: PackJob, source: SourceRecord, context: JobContext) -> Outcome | Replacement:
    header = None
    try:
        if os.path.islink(job.target):
            raise MdcwError(Kind.LINK.value)
        with container_at(job.target, context.limits) as opened:
            header, salvage = opened.header, opened.salvage()
            if salvage.fault:
                raise salvage.fault
            old = header.source
            if not old or (old.sha256, old.is_link) != (source.sha256, source.is_link):
                return _other_content(job, source, header)
            return _same_content(
                job, changed_attributes(old, source), salvage.container, opened.file, context
            )
    except LimitError as error:  # it may well be sound
        return _differs(job, f"{job.target} exists and cannot be examined ({error})")
    except (MdcwError, OSError) as error:
        advice = "`repair --from` a copy to mend it, or --force"
        return _unless_forced(job, Replacement(cause(error, job.target), header), advice)


def _differs(job: PackJob, message: str) -> Outcome:
    return Outcome(Result(path=job.path, status="differs", ok=False, output=job.target, message=message))


def _unless_forced(job: PackJob, new: Replacement, flags: str = "--force") -> Outcome | Replacement:
    if job.options.force:
        return new
    return _differs(job, f"{job.target} exists and differs ({new.why}); use {flags} to replace it")


def _same_content(
    job: PackJob, changes: str, container: Container, file: Extent, context: JobContext
) -> Outcome | Replacement:
    """Decide whether to keep a sound container of the same bytes. ``changes`` names a new mode or time."""
    options, header = job.options, container.header
    mismatch, failed = _other_settings(job, header), _stored_for(header)
    why = mismatch or failed if options.force else None
    if changes and (options.force or (options.update and not mismatch)):
        why = why or f"the source has another {changes}"
    if options.force and header.payload.stored_reason is None and header.version == 1:
        why = why or "of format 1"
    if why and not job.needed:
        return Replacement(why, header)
    sha256, same_bytes = file.sha256(), header.payload.same_bytes
    if options.verify:
        same_bytes = restorer_of(container).confirm(context, vouched=sha256 == job.listed)
    if why or mismatch:
        differs = f"exists and differs ({mismatch}); use --force to replace it"
        result = _differs(job, f"{job.target} {f'is {job.needed}' if why else differs}").result
        if job.listed not in (None, sha256):
            return Outcome(result)
        return Outcome(replace(result, same_bytes=same_bytes or None), sha256)
    result = replace(header.result(job.path, "unchanged", len(file), job.target), same_bytes=same_bytes)
    if changes:
        result = result.noting(f"has another {changes} than unpack would give it; --update records that")
    if header.version == 1 and result.lossless and not same_bytes:
        result = result.noting("of format 1, so it may come back in other bytes; --force codes it anew")
    warning = failed and f"{job.path}: {failed}; it stays stored as it is (--force tries again)"
    return Outcome(result, sha256, warning)


def _other_settings(job: PackJob, header: Header) -> str | None:
    """Say how a container was made otherwise than the job asks."""
    if not header.settings.matches(job.options.settings):
        return "cut since it was packed" if header.settings.cut else "packed with other settings"
    return ignored_declaration(header, job)


def _stored_for(header: Header) -> str | None:
    """Return the fault for which a file was stored, if there was one."""
    payload = header.payload
    return payload.reason if isinstance(payload, StoredPayload) and payload.failed else None


def changed_attributes(old: SourceRecord, new: SourceRecord) -> str:
    """Say which of a source's mode and time have changed. The text is empty if neither has."""
    differs = {"mode": old.mode != new.mode, "time": old.mtime_ns != new.mtime_ns}
    return " and ".join(name for name in differs if differs[name])


def _other_content(job: PackJob, source: SourceRecord, header: Header) -> Outcome | Replacement:
    old = header.source
    if old and (old.size, old.mtime_ns) == (source.size, source.mtime_ns):
        if job.options.force:
            return Replacement(ROTTED, header)
        return _differs(job, f"{ROTTED}; unpack {job.target} and compare the two before you replace either")
    new = Replacement("made from other content", header)
    if not old:
        return _unless_forced(job, new)
    return new if job.options.update else _unless_forced(job, new, "--update or --force")
