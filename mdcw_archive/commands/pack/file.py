"""Packing one file: code it or store it, write it, and check what was written."""

import hashlib
import io
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import BinaryIO

from mdcw_archive import sources
from mdcw_archive.archive.manifest import announce, sha256_of
from mdcw_archive.archive.safe_write import safe_write
from mdcw_archive.codec.analysis.plan import divide
from mdcw_archive.codec.analysis.quality import Comparison, compare
from mdcw_archive.codec.layout import peaks
from mdcw_archive.commands.describing import described
from mdcw_archive.commands.pack.coding import Surround, choose_surround, code, tried
from mdcw_archive.commands.pack.declarations import Declarations
from mdcw_archive.commands.pack.existing import examine
from mdcw_archive.commands.pack.job import PackJob
from mdcw_archive.commands.pack.notices import notices
from mdcw_archive.commands.proving import prove, rehearse
from mdcw_archive.container.cutting import size_of
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.encoding import ContainerEncoder, with_quality
from mdcw_archive.container.header import LINK_MODE, NAME_TAIL, Container, Header, Source, StoredHeader
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.storing import store
from mdcw_archive.container.writing import framed_header, serialise
from mdcw_archive.errors import DamagedError, LimitError, MdcwError, UnreadableImageError
from mdcw_archive.extent import Extent, Store
from mdcw_archive.results import Outcome, Result
from mdcw_archive.sources.source import Source as SourceFile
from mdcw_archive.system import plain_file
from mdcw_archive.workers.jobs import JobContext, Meter, working_memory

LOSSY_FORMATS = ("jpeg", "webp", "jpeg2000")
SCRATCH_IN_MEMORY = 32 << 20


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
        source = Source(file.seek(0, io.SEEK_END), sha256, status.st_mtime_ns, mode)
        old = examine(job, source, context) if os.path.lexists(job.target) else None
        if isinstance(old, Outcome):
            return old
        if old and job.needed:
            raise MdcwError(f"{job.target} is {job.needed}")
        if old and (refusal := old.refusal(job, source, file, context)):
            return refusal
        folder = os.path.dirname(job.target)
        with tempfile.SpooledTemporaryFile(SCRATCH_IN_MEMORY, dir=folder) as scratch:
            outcome = _Packing(job, context, file, status, source, Store(scratch), old is not None).run()
    return replace(outcome, result=old.report(outcome.result, job)) if old else outcome


@dataclass
class _Packing:
    job: PackJob
    context: JobContext
    file: BinaryIO
    status: os.stat_result
    source: Source
    scratch: Store
    replacing: bool
    threads: int = 1

    @property
    def _folder(self) -> str:
        """Where temporary files go, as the system's own folder is often small."""
        return os.path.dirname(self.job.target) or os.curdir

    def run(self) -> Outcome:
        options = self.job.options
        if self.job.is_link:
            return self._store(StoredHeader("symbolic link"))
        try:
            image = sources.open_image(
                self.file, self.context.limits, None if options.dry_run else self._folder
            )
            self._refuse_to_code(image)
            return self._code(Declarations(self.job).applied(image))
        except sources.NotCodable as error:
            return self._store(StoredHeader(error.reason))
        except (UnreadableImageError, LimitError) as error:
            reason = "over a limit" if isinstance(error, LimitError) else "unreadable image"
            return self._store(StoredHeader(reason, failed=True), str(error))

    def _refuse_to_code(self, image: sources.Image) -> None:
        settings = self.job.options.settings
        if image.format in LOSSY_FORMATS:
            if settings.lossless:
                raise sources.NotCodable("already compressed")
            if self.job.has_sidecar:
                raise sources.NotCodable("a sidecar depends on its name")
            if not image.convertible:
                raise sources.NotCodable("it holds data that conversion would lose")
            if os.path.lexists(
                self.job.path + sources.output_suffix(image.format, image.metadata, image.pages, None)
            ):
                raise sources.NotCodable("its restored name is taken")

    def _code(self, image: sources.Image) -> Outcome:
        job, settings = self.job, self.job.options.settings
        if job.options.dry_run:
            return Outcome(
                Result(path=job.path, status="would pack", source_bytes=self.source.size, output=job.target)
            )
        stacks = divide(image.pages, settings.coder, settings.lossless or image.always_exact)
        self.threads = self.context.reserve(image.memory + working_memory(stacks))
        meter = Meter(self.context, sum(stack.pixels for stack in stacks) * (2 + job.options.verify))
        surround = choose_surround(image, SourceFile(self.file), settings, self.scratch)
        # Restoring the written container puts the skeleton to the test, if its samples are exact.
        if not (job.options.verify and (settings.lossless or image.always_exact)):
            return self._code_within(self._tried(surround, image), image, meter)
        try:
            return self._code_within(surround, image, meter)
        except DamagedError:
            if (other := self._tried(surround, image)) is surround:
                raise
        return self._code_within(other, image, meter)

    def _tried(self, surround: Surround, image: sources.Image) -> Surround:
        return tried(surround, image, self.source.sha256, self.job.options.settings, self._folder)

    def _code_within(self, surround: Surround, image: sources.Image, meter: Meter) -> Outcome:
        options = self.job.options
        encoder = ContainerEncoder(
            image,
            options.settings,
            image.format,
            self.source,
            self._parts(),
            self.scratch,
            self.threads,
            meter,
            options.verify,
        )
        container = code(encoder, image, surround)
        if not options.settings.always_encode and size_of(container) >= self._size_to_beat(image):
            raise sources.NotCodable("no smaller when coded")
        if not options.verify:
            body = replace(container.coding, unverified=True)
            container = replace(container, header=replace(container.header, body=body))
        said = notices(container, image, self.job, self.threads)
        outcome = self._write(container, "packed", image, meter)
        return replace(outcome, result=outcome.result.noting(*said))

    def _size_to_beat(self, image: sources.Image) -> int:
        """A file without rasters is stored when packing is lossless, and may then be deflated."""
        if image.rasters:
            return self.source.size
        header = Header(self.job.options.settings, StoredHeader(""), self.source)
        return min(self.source.size, size_of(self._stored(header)))

    def _stored(self, header: Header) -> Container:
        return store(Store(self.file).whole().part(0, self.source.size), header, self._parts(), self.scratch)

    def _store(self, storing: StoredHeader, fault: str = "") -> Outcome:
        job = self.job
        header = Header(job.options.settings, storing, self.source)
        if job.options.dry_run:
            outcome = Outcome(replace(described(job.path, "would store", header, 0, job.target), bytes=None))
        else:
            self._check_unchanged()
            outcome = self._write(self._stored(header), "stored")
        if not storing.failed:
            return outcome
        return replace(
            outcome, result=outcome.result.failing(outcome.result.status, f"{fault}; stored as it is")
        )

    def _parts(self) -> dict[int, Extent]:
        return {} if self.job.name_tail is None else {NAME_TAIL: Extent.of(self.job.name_tail)}

    def _write(
        self,
        container: Container,
        status: str,
        image: sources.Image | None = None,
        meter: Meter | None = None,
    ) -> Outcome:
        job = self.job
        # A container is no more readable than its source.
        with safe_write(job.target, self.source.mode & 0o666 | 0o600, replace=self.replacing) as draft:
            draft.file.writelines(serialise(container))
            written = Store(draft.file).whole()
            try:
                found = self._verify(written, draft.file, image, meter) if job.options.verify else None
            finally:
                self._check_unchanged()
            sha256 = sha256_of(written.chunks())
            if self.replacing:
                announce(job.target, sha256)
        result = described(job.path, status, container.header, len(written), job.target)
        if found:
            result = result.rating("measured", found.psnr, found.worst_psnr, found.max_error)
        return Outcome(
            replace(result, psnr_kind="measured") if result.psnr_kind == "recorded" else result, sha256
        )

    def _verify(
        self, written: Extent, file: BinaryIO, image: sources.Image | None, meter: Meter | None
    ) -> Comparison | None:
        """Restore the bytes that were written, and record in them the quality that they give."""
        opened = open_container(written, self.context.limits)
        container = opened.checked()
        if not (image and meter) or container.coding.digest:
            prove(container, self.threads, meter, self._folder)
            return None
        found = compare(
            image, ContainerPicture(container), peaks(container.coding.layout.stacks), self.threads, meter
        )
        if fault := found.broken_promise(container.coding.bound):
            raise DamagedError(f"not packed: when decoded, {fault}")
        rehearse(container, None, self.threads, self._folder)
        container = with_quality(container, found)
        file.seek(0)
        file.write(framed_header(container.header, opened.contents))
        return found

    def _check_unchanged(self) -> None:
        before, now = self.status, os.stat(self.job.path, follow_symlinks=not self.job.is_link)
        marks = [(each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in (before, now)]
        if marks[0] != marks[1]:
            raise MdcwError("changed while it was read; pack it again when it is at rest")
