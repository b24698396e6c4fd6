"""Packing one file: code it or store it, write it, and check what was written."""

import hashlib
import io
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import BinaryIO

from mdcw_archive import sources
from mdcw_archive.archive.manifest import announce
from mdcw_archive.archive.safe_write import safe_write
from mdcw_archive.codec.analysis.quality import Comparison
from mdcw_archive.commands.pack.coding import ImageCoder, Surround, find_jpeg
from mdcw_archive.commands.pack.existing import check_may_stand_in, examine
from mdcw_archive.commands.pack.job import PackJob
from mdcw_archive.commands.restoring import restorer_of
from mdcw_archive.commands.restoring.picture import PictureRestorer
from mdcw_archive.commands.restoring.restorer import Workspace
from mdcw_archive.container.cutting import budget_of
from mdcw_archive.container.header import LINK_MODE, NAME_TAIL, Container, Header, Payload, SourceRecord
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.stored import StoredPayload, store
from mdcw_archive.container.writing import framed_header, serialise, size_of
from mdcw_archive.errors import DamagedError, LimitError, MdcwError, UnreadableImageError
from mdcw_archive.extent import IN_MEMORY, Extent, Store
from mdcw_archive.picture import Picture, read_through
from mdcw_archive.results import Outcome, Result
from mdcw_archive.source_formats import source_format
from mdcw_archive.sources.source import NOT_AN_IMAGE, SourceFile
from mdcw_archive.system import plain_file
from mdcw_archive.workers.jobs import JobContext, Meter

NO_SMALLER = "no smaller when coded"
SMALL_FILE = 1 << 14


@contextmanager
def _opened(job: PackJob) -> Iterator[tuple[io.BytesIO | io.BufferedReader, os.stat_result]]:
    if job.is_link:
        status = os.lstat(job.path)
        yield io.BytesIO(os.readlink(os.fsencode(job.path))), status
    else:
        with plain_file(job.path) as file:
            yield file, os.fstat(file.fileno())


def pack_file(job: PackJob, context: JobContext) -> Outcome:
    with _opened(job) as (file, status):
        sha256 = hashlib.file_digest(file, "sha256").digest()
        mode = LINK_MODE if job.is_link else stat.S_IMODE(status.st_mode)
        source = SourceRecord(file.seek(0, io.SEEK_END), sha256, status.st_mtime_ns, mode)
        old = examine(job, source, file, context) if os.path.lexists(job.target) else None
        if isinstance(old, Outcome):
            return old
        folder = os.path.dirname(job.target)
        with tempfile.SpooledTemporaryFile(IN_MEMORY, dir=folder) as scratch:
            outcome = _Packing(job, context, file, status, source, Store(scratch), replacing=bool(old)).run()
    return replace(outcome, result=old.report(outcome.result, job)) if old else outcome


@dataclass(frozen=True)
class _CodedJpeg:
    container: Container
    workspace: Workspace
    """What has been reserved for its proof."""
    is_complete: bool
    """No stream was too broken to be coded."""


@dataclass
class _Packing:
    """The packing of one open source file."""

    job: PackJob
    context: JobContext
    file: BinaryIO
    status: os.stat_result
    source: SourceRecord
    scratch: Store
    replacing: bool

    @property
    def _folder(self) -> str:
        """Where temporary files go, as the system's own folder is often small."""
        return os.path.dirname(self.job.target) or os.curdir

    def run(self) -> Outcome:
        if self.job.is_link:
            return self._store(StoredPayload("symbolic link"))
        try:
            try:
                return self._code_as_image()
            except sources.NotCodable as error:
                return self._code_as_jpeg(error.reason) or self._store(StoredPayload(error.reason))
        except (UnreadableImageError, LimitError) as error:
            reason = "over a limit" if isinstance(error, LimitError) else "unreadable image"
            return self._store(StoredPayload(reason, failed=True), str(error))

    def _code_as_image(self) -> Outcome:
        """Code the file's samples, unless its JPEG streams meet the target as they are."""
        settings, dry_run = self.job.options.settings, self.job.options.dry_run
        image = sources.open_image(self.file, self.context.limits, None if dry_run else self._folder)
        self._refuse_to_code(image)
        if not (dry_run or image.rasters) and self._jpeg:
            if not self._jpeg.is_complete:
                read_through(image)  # A stream that has rotted is a failure.
            pixels = sum(page.height * page.width for page in image.pages)
            fits = settings.bpp and size_of(self._jpeg.container) <= budget_of(settings.bpp, pixels)
            is_wanted = fits or (settings.lossless and not settings.samples_only)
            if is_wanted and (exact := self._code_as_jpeg()):
                return exact
        return self._code(ImageCoder(image, self.job, self.source, self.scratch))

    @cached_property
    def _jpeg(self) -> _CodedJpeg | None:
        """The file with its JPEG streams coded, if it has any and that makes it smaller."""
        options, split = self.job.options, find_jpeg(self.file, self.context)
        if not split:
            return None
        threads = self.context.reserve(max(each.memory for each in split.mosaics))
        progress = Meter(
            self.context, (1 + options.verify) * sum(each.coefficients for each in split.mosaics)
        )
        try:
            coded = split.code(self.scratch, threads, progress)
        except sources.NotCodable:
            return None
        header = self._header(replace(coded.payload, unverified=not options.verify))
        container = Container(header, coded.stream, self._parts())
        if not options.settings.always_encode:
            # Deflate can win only where the markers are most of the file.
            to_beat = self._stored_size if self.source.size < SMALL_FILE else self.source.size
            if size_of(container) >= to_beat:
                return None
        workspace = Workspace(threads=threads, progress=progress, folder=self._folder)
        return _CodedJpeg(container, workspace, coded.is_complete)

    def _code_as_jpeg(self, reason: str | None = None) -> Outcome | None:
        """Write the file with its JPEG streams coded, if it can be. ``reason`` is why its samples are not."""
        if self.job.options.dry_run:
            return self._would_pack() if find_jpeg(self.file, self.context) else None
        if self._jpeg:
            with suppress(DamagedError):  # the proof has failed, and nothing is lost by storing the file
                outcome = self._write(self._jpeg.container, "packed", self._jpeg.workspace)
                if self.job.options.settings.lossless or reason in (None, NOT_AN_IMAGE, NO_SMALLER):
                    return outcome
                return replace(outcome, result=outcome.result.noting(f"kept bit for bit ({reason})"))
        return None

    def _would_pack(self) -> Outcome:
        job, size = self.job, self.source.size
        return Outcome(Result(path=job.path, status="would pack", source_bytes=size, output=job.target))

    def _refuse_to_code(self, image: sources.SourceImage) -> None:
        """Raise NotCodable if a file of a lossy format, such as JPEG, is better left as it is."""
        settings = self.job.options.settings
        if source_format(image.format).lossy:
            if settings.lossless:
                raise sources.NotCodable("already compressed")
            if self.job.has_sidecar:
                raise sources.NotCodable("a sidecar depends on its name")
            if not image.convertible:
                raise sources.NotCodable("it holds data that conversion would lose")
            suffix = sources.output_suffix(image.format, image.metadata, image.pages, None)
            if os.path.lexists(self.job.path + suffix):
                raise sources.NotCodable("its restored name is taken")

    def _code(self, coder: ImageCoder) -> Outcome:
        job = self.job
        if job.options.dry_run:
            return self._would_pack()
        workspace = coder.workspace(self.context, self._folder)
        surround = coder.surround(SourceFile(self.file))
        # The proof of a lossless container puts its skeleton to the test, which saves a trial beforehand.
        if job.options.verify and coder.lossless:
            try:
                return self._code_within(surround, coder, workspace)
            except DamagedError:
                if (other := coder.tried(surround, self._folder)) is surround:
                    raise
                return self._code_within(other, coder, workspace)
        return self._code_within(coder.tried(surround, self._folder), coder, workspace)

    def _code_within(self, surround: Surround, coder: ImageCoder, workspace: Workspace) -> Outcome:
        container = coder.code(surround, self._parts(), workspace)
        if not coder.image.rasters and self._jpeg and size_of(self._jpeg.container) <= size_of(container):
            raise sources.NotCodable(NO_SMALLER)
        may_lose = not coder.image.rasters or coder.may_lose_to_lzma(container, Store(self.file).whole())
        to_beat = min(self.source.size, self._stored_size) if may_lose else self.source.size
        if not self.job.options.settings.always_encode and size_of(container) >= to_beat:
            raise sources.NotCodable(NO_SMALLER)
        notices = coder.notices(container, workspace.threads)
        outcome = self._write(container, "packed", workspace, coder.image)
        return replace(outcome, result=outcome.result.noting(*notices), hint=coder.hint(container))

    @cached_property
    def _stored_size(self) -> int:
        return size_of(self._stored(self._header(StoredPayload(""))))

    def _header(self, payload: Payload) -> Header:
        return Header(settings=self.job.options.settings, source=self.source, payload=payload)

    def _stored(self, header: Header) -> Container:
        return store(Store(self.file).whole().part(0, self.source.size), header, self._parts(), self.scratch)

    def _store(self, payload: StoredPayload, fault: str = "") -> Outcome:
        job = self.job
        header = self._header(payload)
        if job.options.dry_run:
            outcome = Outcome(replace(header.result(job.path, "would store", 0, job.target), bytes=None))
        else:
            self._check_unchanged()
            outcome = self._write(self._stored(header), "stored", Workspace())
        if not payload.failed:
            return outcome
        result = outcome.result.failing(outcome.result.status, f"{fault}; stored as it is")
        return replace(outcome, result=result)

    def _parts(self) -> dict[int, Extent]:
        return {} if self.job.name_tail is None else {NAME_TAIL: Extent.of(self.job.name_tail)}

    def _write(
        self, container: Container, status: str, workspace: Workspace, image: Picture | None = None
    ) -> Outcome:
        """Write a container under a temporary name, prove it, and only then give it its own."""
        job = self.job
        # A container is no more readable than its source.
        with safe_write(job.target, self.source.mode & 0o666 | 0o600, replace=self.replacing) as draft:
            draft.file.writelines(serialise(container))
            written = draft.written()
            try:
                found = self._verify(written, draft.file, workspace, image) if job.options.verify else None
            finally:
                self._check_unchanged()
            sha256 = written.sha256()
            if self.replacing:
                announce(job.target, sha256)
            elif job.listed not in (None, sha256):
                check_may_stand_in(job, self.source, self.file)
        result = container.header.result(job.path, status, len(written), job.target)
        if found:
            result = result.rating("measured", found.psnr, found.worst_psnr, found.max_error)
        elif result.psnr_kind == "recorded":
            result = replace(result, psnr_kind="measured")
        return Outcome(result, sha256)

    def _verify(
        self, written: Extent, file: BinaryIO, workspace: Workspace, image: Picture | None
    ) -> Comparison | None:
        """Restore the bytes that were written, and record in them the quality that they give."""
        opened = open_container(written, self.context.limits)
        container = opened.checked()
        if not image or container.header.payload.lossless:
            restorer_of(container).prove(workspace)
            return None
        found = PictureRestorer(container=container).measure(image, workspace)
        if fault := found.broken_promise(picture_of(container).bound):
            raise DamagedError(f"not packed: when decoded, {fault}")
        container = container.with_payload(psnr=found.psnr, worst_psnr=found.worst_psnr)
        file.seek(0)
        file.write(framed_header(container.header, opened.contents))
        return found

    def _check_unchanged(self) -> None:
        before, now = self.status, os.stat(self.job.path, follow_symlinks=not self.job.is_link)
        marks = [(each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in (before, now)]
        if marks[0] != marks[1]:
            raise MdcwError("changed while it was read; pack it again when it is at rest")
