"""What packing does about a container that is there already."""

import os
from dataclasses import dataclass, replace
from typing import BinaryIO

from mdcw_archive import sources
from mdcw_archive.archive.manifest import sha256_of
from mdcw_archive.archive.safe_write import check_spelling
from mdcw_archive.archive.walk import Kind
from mdcw_archive.commands.describing import described
from mdcw_archive.commands.pack.declarations import ignored_declaration
from mdcw_archive.commands.pack.job import PackJob
from mdcw_archive.commands.restoring import restorer_of
from mdcw_archive.container.header import Container, Header, SourceRecord
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.stored import StoredPayload
from mdcw_archive.errors import LimitError, MdcwError, UnreadableImageError
from mdcw_archive.extent import Extent
from mdcw_archive.picture import read_through
from mdcw_archive.results import Outcome, Result, cause, failure
from mdcw_archive.sources.source import NOT_AN_IMAGE
from mdcw_archive.storage import open_bytes
from mdcw_archive.workers.jobs import JobContext

ROTTED = "its content has changed while its size and time have not, so the source may have rotted"


@dataclass(frozen=True)
class Replacement:
    """A container that is to give way to a new one."""

    why: str
    header: Header | None = None
    """None if it cannot be read."""

    def report(self, result: Result, job: PackJob) -> Result:
        """Say in the new container's result what it replaces."""
        exact = self.header and described("", "", self.header, 0).lossless
        lossy = result.lossless is False or (result.lossless is None and not job.options.settings.lossless)
        what = "a lossless container by a lossy one" if exact and lossy else "its container"
        verb = "would replace" if job.options.dry_run else "replaced"
        return replace(result, replaced=True).noting(f"{verb} {what} ({self.why})")

    def refusal(
        self, job: PackJob, source: SourceRecord, file: BinaryIO, context: JobContext
    ) -> Outcome | None:
        """Refuse a source that was an image and no longer reads as one. Its last good copy may be here."""
        old = self.header.source if self.header else None
        if not self.header or (old and old.sha256 == source.sha256):
            return None
        stored = self.header.payload if isinstance(self.header.payload, StoredPayload) else None
        if stored and (stored.failed or stored.reason == NOT_AN_IMAGE or (old and old.is_link)):
            return None
        folder = None if job.options.dry_run else os.path.dirname(job.target) or os.curdir
        try:
            image = sources.open_image(file, context.limits, folder)
            read_through(image, context.reserve(image.memory))
        except (sources.NotCodable, UnreadableImageError, LimitError) as error:
            if not (stored and stored.reason == str(error)):
                kept = f"{job.target} holds a sound picture, and is kept until you remove it"
                return Outcome(failure(job.path, MdcwError(f"no longer reads as it did ({error}); {kept}")))
        return None


def examine(job: PackJob, source: SourceRecord, context: JobContext) -> Outcome | Replacement:
    """Return the outcome if the container at the job's target stays, and otherwise why it goes."""
    check_spelling(job.target)
    header = None
    try:
        if os.path.islink(job.target):
            raise MdcwError(Kind.LINK.value)
        with open_bytes(job.target) as file:
            opened = open_container(file, context.limits)
            header, salvage = opened.header, opened.salvage()
            if salvage.fault:
                raise salvage.fault
            return _compare(job, source, salvage.container, file, context)
    except LimitError as error:  # it may well be sound
        return _differs(job, f"{job.target} exists and cannot be examined ({error})")
    except (MdcwError, OSError) as error:
        return _unless_forced(job, Replacement(cause(error, job.target), header))


def _differs(job: PackJob, message: str) -> Outcome:
    return Outcome(Result(path=job.path, status="differs", ok=False, output=job.target, message=message))


def _unless_forced(job: PackJob, new: Replacement, flags: str = "--force") -> Outcome | Replacement:
    if job.options.force:
        return new
    return _differs(job, f"{job.target} exists and differs ({new.why}); use {flags} to replace it")


def _compare(
    job: PackJob, source: SourceRecord, container: Container, file: Extent, context: JobContext
) -> Outcome | Replacement:
    options, header = job.options, container.header
    old = header.source
    if not old or (old.sha256, old.is_link) != (source.sha256, source.is_link):
        return _other_content(job, source, header)
    if not header.settings.matches(options.settings):
        why = "cut since it was packed" if header.settings.cut else "packed with other settings"
        return _unless_forced(job, Replacement(why, header))
    if ignored := ignored_declaration(header, job):
        return _unless_forced(job, Replacement(ignored, header))
    result = described(job.path, "unchanged", header, len(file), job.target)
    if isinstance(header.payload, StoredPayload) and header.payload.failed:
        if options.force:
            return Replacement(header.payload.reason, header)
        result = result.failing("stored", f"{header.payload.reason}; stored as it is (--force tries again)")
    if changes := changed_attributes(old, source):
        if options.force or options.update:
            return Replacement(f"the source has another {changes}", header)
        result = result.noting(f"has another {changes} than unpack would give it; --update records that")
    if options.force and header.payload.stored_reason is None and header.version == 1:
        return Replacement("of format 1", header)
    sha256 = sha256_of(file.chunks())
    if options.verify:
        same_bytes = restorer_of(container).confirm(context, vouched=sha256 == job.listed)
        result = replace(result, same_bytes=same_bytes)
    if header.version == 1 and result.lossless and not result.same_bytes:
        result = result.noting("of format 1, so it may come back in other bytes; --force codes it anew")
    return Outcome(result, sha256)


def changed_attributes(old: SourceRecord, new: SourceRecord) -> str:
    """Name what differs besides the content."""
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
