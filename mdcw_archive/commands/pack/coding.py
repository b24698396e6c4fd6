"""Coding a source image into a container, together with all else that its file holds."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import BinaryIO

from mdcw_archive.archive.sidecars import AUXILIARY
from mdcw_archive.codec.analysis.nodata import marked
from mdcw_archive.codec.analysis.plan import divide
from mdcw_archive.codec.coders import CODERS
from mdcw_archive.codec.layout import full_pixels
from mdcw_archive.codec.transform.visual import is_photograph
from mdcw_archive.commands.pack.job import PackJob
from mdcw_archive.commands.pack.notices import notices
from mdcw_archive.commands.restoring.restorer import Workspace
from mdcw_archive.compression import deflate, estimated_size
from mdcw_archive.container.header import (
    METADATA,
    RASTERS,
    SKELETON,
    Container,
    Header,
    Settings,
    SourceRecord,
)
from mdcw_archive.container.picture import PicturePayload, without_corrections
from mdcw_archive.container.writing import size_of
from mdcw_archive.encoding.rate_control import ContainerEncoder
from mdcw_archive.errors import DamagedError, LimitError, MdcwError, UnreadableImageError
from mdcw_archive.extent import Extent, Store
from mdcw_archive.picture import Number, Page, read_through
from mdcw_archive.results import cause
from mdcw_archive.source_formats import HEAD_BYTES, source_format
from mdcw_archive.sources import NotCodable, SourceImage, describe, gdal, metadata_of
from mdcw_archive.sources.jpeg import splitting
from mdcw_archive.sources.replay.compressor import NotReplayable
from mdcw_archive.sources.skeleton.joining import join
from mdcw_archive.sources.skeleton.part import Skeleton
from mdcw_archive.sources.skeleton.splitting import Split
from mdcw_archive.sources.source import SourceFile
from mdcw_archive.system import plain_file
from mdcw_archive.workers.jobs import JobContext, Meter, working_memory

CLOSE_TO_LZMA = 0.9
NOT_REPRODUCIBLE = "its bytes cannot be made again"


@dataclass(frozen=True)
class Surround:
    """What a container keeps of a file besides its samples: a skeleton, or only the metadata."""

    parts: dict[int, Extent]
    corrections: Extent | None = None
    """What it takes, with the skeleton and exact samples, to make the same bytes. None without a skeleton."""


def settings_for(image: SourceImage, asked: Settings) -> Settings:
    """Give the settings that an image is coded with. No target applies to one that must stay exact."""
    return asked.without_target if image.always_exact else asked


class ImageCoder:
    """Makes the container of one source image. Any step raises NotCodable if it is to be stored instead."""

    def __init__(self, image: SourceImage, job: PackJob, source: SourceRecord, scratch: Store) -> None:
        self._job, self._source, self._scratch = job, source, scratch
        self._asked = job.options.settings
        self._settings = settings_for(image, self._asked)
        is_moot = job.exact and image.always_exact  # exact channels would only spoil its previews
        self.image = image if is_moot else replace(image, pages=declared_pages(image.pages, job))
        if self._settings.visual and not self._is_photograph():
            self._settings = replace(self._settings, tune="psnr")

    @property
    def lossless(self) -> bool:
        return self._settings.lossless

    def workspace(self, context: JobContext, folder: str) -> Workspace:
        """Reserve from the job's run the memory for coding the image and proving its container."""
        stacks = divide(self.image.pages, self._settings.coder, reversible=self.lossless)
        threads = context.reserve(self.image.memory + working_memory(stacks))
        passes = 3 if self._job.options.verify else 2
        progress = Meter(context, passes * full_pixels(stacks))
        return Workspace(threads=threads, progress=progress, folder=folder)

    def surround(self, file: SourceFile) -> Surround:
        """Choose what to keep besides the samples: the skeleton if they fit into it, or else metadata."""
        with suppress(NotReplayable):
            split = Split.of(self.image, file)
            if split.is_plain or self.lossless:
                parts = {SKELETON: split.skeleton(self._scratch)}
                if split.is_plain:
                    parts[RASTERS] = split.raster_part()
                if not self._holds_metadata(parts[SKELETON]):
                    parts[METADATA] = Extent.of(deflate(self.image.metadata))
                return Surround(parts, split.corrections(self._scratch))
        return self._without_skeleton()

    def tried(self, surround: Surround, folder: str | None) -> Surround:
        """Test that a skeleton and the source's samples give the source again. If not, keep only metadata."""
        if surround.corrections is None:
            return surround
        skeleton, rasters = Skeleton(surround.parts[SKELETON]), surround.parts.get(RASTERS)
        image = self.image
        with suppress(DamagedError):
            chunks = join(skeleton, rasters, surround.corrections or None, image.pages, image.rows, folder)
            for _ in self._source.confirming(chunks):
                pass
            return surround
        return self._without_skeleton()

    def code(self, surround: Surround, parts: dict[int, Extent], workspace: Workspace) -> Container:
        """Make the container, with a surround and any other parts."""
        image, verify = self.image, self._job.options.verify
        container = ContainerEncoder(
            picture=image,
            settings=self._settings,
            format=image.format,
            source=self._source,
            parts=parts | surround.parts,
            scratch=self._scratch,
            threads=workspace.threads,
            progress=workspace.progress,
            unverified=not verify,
            premultiplied=not image.always_exact and _is_premultiplied(image),
            calibrate=verify,
        ).run()
        container = container.with_header(settings=self._asked).with_payload(always_exact=image.always_exact)
        corrections = surround.corrections
        # Under a rate or a PSNR, the budget has made no room for corrections.
        lacks_room = corrections and not self.lossless
        if corrections is None or lacks_room or not container.header.payload.lossless:
            return container
        container = replace(container, stream=container.stream + corrections)
        container = container.with_payload(same_bytes=True, corrections=len(corrections))
        if not self._asked.samples_only or image.always_exact:
            return container
        others = {kind: part for kind, part in container.parts.items() if kind not in (SKELETON, RASTERS)}
        anew = replace(without_corrections(container), parts=others | self._metadata_part())
        return min(container, anew, key=size_of)

    def may_lose_to_lzma(self, container: Container, file: Extent) -> bool:
        """Tell from a sample whether storing the file may be smaller, as with floats that repeat exactly."""
        format = source_format(self.image.format)
        # Bare samples stay coded, as they could not be shown once they were stored without their header.
        is_instrument = format.listed and format.matches(file.read(0, HEAD_BYTES))
        return is_instrument and size_of(container) > CLOSE_TO_LZMA * estimated_size(file)

    def notices(self, container: Container, threads: int) -> list[str]:
        """Say what a user would not expect of the container."""
        if self.image.always_exact:
            return [] if self._asked.lossless else ["a file of measurements, so it is kept bit for bit"]
        return notices(container, self.image, self._job, threads)

    def hint(self, container: Container) -> str | None:
        """Mention --tune visual if the container is of a lossy photograph that it would have tuned."""
        settings = self._asked
        could_tune = CODERS[settings.coder].scores and not (settings.visual or settings.max_error)
        if could_tune and not container.header.payload.lossless and self._is_photograph():
            return (
                "for photographs that are to be looked at, --tune visual gives a better look and a lower PSNR"
            )
        return None

    def _is_photograph(self) -> bool:
        """Tell whether any page may be a photograph or a scan, and all such are grey or RGB."""
        image = self.image
        pages = [index for index, page in enumerate(image.pages) if is_photograph(page)]
        colours = {describe(image.format, image.metadata, image.pages, index).colour for index in pages}
        return bool(colours) and colours <= {"grey", "inverted grey", "rgb"}

    def _metadata_part(self) -> dict[int, Extent]:
        return {METADATA: Extent.of(deflate(self.image.metadata))} if self.image.metadata else {}

    def _without_skeleton(self) -> Surround:
        """Keep only the metadata, unless the file is better stored than given back in other bytes."""
        if self.image.always_exact:
            raise NotCodable(NOT_REPRODUCIBLE)
        if self.lossless and not (self._asked.samples_only or self._asked.always_encode):
            read_through(self.image)  # A stream that has rotted cannot be replayed, which is a failure.
            raise NotCodable(NOT_REPRODUCIBLE)
        return Surround(self._metadata_part())

    def _holds_metadata(self, skeleton: Extent) -> bool:
        """Tell whether the metadata can be read from a skeleton. It cannot if some lies in a raster."""
        try:
            with Skeleton(skeleton).as_source() as source:
                return metadata_of(self.image.format, source) == self.image.metadata
        except DamagedError:
            return False


def _is_premultiplied(image: SourceImage) -> bool:
    return any(
        describe(image.format, image.metadata, image.pages, index).alpha == "premultiplied"
        for index, page in enumerate(image.pages)
        if page.exact and page.coded
    )


def find_jpeg(file: BinaryIO, context: JobContext) -> splitting.Split | None:
    """Find the JPEG streams of a file, or give None if it has none that can be coded."""
    try:
        return splitting.Split.of(SourceFile(file, limits=context.limits))
    except (NotCodable, UnreadableImageError, LimitError):
        return None


def _sidecar_nodata(job: PackJob) -> list[Number]:
    """Read the no-data values of a file's sidecar. If it is unreadable, only a lossy run stops."""
    path = job.path + AUXILIARY
    if not os.path.isfile(path):
        return []
    try:
        with plain_file(os.path.realpath(path)) as file:
            return list(gdal.nodata_values(file.read(gdal.MAX_SIDECAR)))
    except OSError as error:
        if job.options.settings.lossless:
            return []
        raise MdcwError(f"its sidecar {path} cannot be read ({cause(error, path)})") from error


def _asked_nodata(job: PackJob) -> list[Number]:
    return [] if job.options.nodata is None else [job.options.nodata]


def declared_pages(pages: Sequence[Page], job: PackJob) -> list[Page]:
    """Give the pages of a job's file with the no-data values or the exactness that is declared for them."""
    if job.exact:
        return [page.all_exact for page in pages]
    values = [*_asked_nodata(job), *_sidecar_nodata(job)]
    return [marked(page, values) for page in pages] if values else list(pages)


def ignored_declaration(header: Header, job: PackJob) -> str | None:
    """Say what is declared for a job's file that its existing container does not heed, if anything."""
    payload = header.payload
    if not (isinstance(payload, PicturePayload) and payload.cuttable):
        return None
    if job.exact:
        return "packed without --keep-exact"
    # Release 1 read no sidecars, so its containers are not blamed for them.
    values = [*_asked_nodata(job), *(() if payload.layout.format1 else _sidecar_nodata(job))]
    unheeded = any(marked(stack.page, values) != stack.page for stack in payload.layout.stacks)
    return "packed without a no-data value that is now declared" if unheeded else None
