"""Restoring a coded picture, into its source's skeleton if possible and otherwise as a new file."""

import io
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, BinaryIO, Self, cast

import numpy as np

from mdcw_archive.codec.analysis.quality import Comparison, compare
from mdcw_archive.codec.layout import peaks
from mdcw_archive.commands.restoring.restorer import Request, Restorer, Workspace
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.header import RASTERS, SKELETON
from mdcw_archive.container.picture import PicturePayload, picture_of
from mdcw_archive.container.reading import ContainerFile
from mdcw_archive.errors import DamagedError, UsageError
from mdcw_archive.extent import Store
from mdcw_archive.picture import Array, Page, Picture, read_through
from mdcw_archive.results import Result, cause
from mdcw_archive.source_formats import ARRAY, source_format
from mdcw_archive.sources import writing
from mdcw_archive.sources.samples import chunk_spans
from mdcw_archive.sources.skeleton.joining import join
from mdcw_archive.sources.skeleton.part import Skeleton
from mdcw_archive.workers.jobs import JobContext, Meter, working_memory


@dataclass(frozen=True, kw_only=True)
class PictureRestorer(Restorer):
    """Decodes a picture, and writes its file at some rate and size, in its own format or another."""

    convert: str | None = None

    @classmethod
    def for_request(cls, opened: ContainerFile, request: Request) -> Self:
        """Choose what to restore. A measurement file is reduced only if a format or a page is named."""
        if not picture_of(opened.lazy()).always_exact:
            restorer = cls._selected(opened, request)
            is_cut = len(restorer.container.stream) < opened.contents.stream_length
            notices = opened.header.payload.cut_notices(is_cut=is_cut) if request.selection.bpp else ()
            return replace(restorer, notices=tuple(notices))
        if not request.convert and request.page is None:
            return super().for_request(opened, request)
        try:
            return cls._selected(opened, request)
        except UsageError as error:
            if request.page is not None:
                raise
            return cls.as_it_was(opened, request, error.problem)

    @classmethod
    def _selected(cls, opened: ContainerFile, request: Request) -> Self:
        salvage = request.load(opened)
        container, fault = salvage.container, salvage.fault
        pages, page, convert = picture_of(container).layout.pages, request.page, request.convert
        if page is not None and page >= len(pages):
            raise UsageError(f"has no page {page}; its pages are 0 to {len(pages) - 1}")
        views = request.selection.views(pages if page is None else [pages[page]])
        if page is not None and (len(pages) > 1 or picture_of(container).always_exact):
            views, convert = views or [pages[page].whole_view()], convert or "tiff"
        restorer = cls(
            container=container,
            opened=opened,
            fault=fault,
            views=views,
            on_request=bool(views) or container.header.settings is not opened.header.settings,
            convert=convert,
            page=page,
        )
        _ = restorer.suffix  # raises UsageError now if the format cannot hold the pages
        return restorer

    @property
    def _payload(self) -> PicturePayload:
        return picture_of(self.container)

    @property
    def _is_extract(self) -> bool:
        """Whether one page is taken out of several. It becomes a TIFF of its own before any conversion."""
        return self.page is not None and len(self._payload.layout.pages) > 1

    @property
    def _format(self) -> str:
        return "tiff" if self._is_extract else self._payload.format

    @property
    def _pages(self) -> Sequence[Page]:
        pages = self._payload.layout.pages
        return pages if self.page is None else [pages[self.page]]

    @property
    def in_skeleton(self) -> bool:
        """Whether the samples go back among the source's other bytes, so that no new file is composed."""
        payload = self._payload
        if self.views or self.convert not in (None, payload.format):
            return False
        if payload.always_exact and self.convert:
            return payload.same_bytes
        return payload.same_bytes or (RASTERS in self.container.parts and not self.dropped)

    @property
    def _same_bytes(self) -> bool:
        return self.in_skeleton and self._payload.same_bytes

    @property
    def dropped(self) -> list[str]:
        """A notice for each thing, such as a signature, that is left out because the samples have changed."""
        return self._metadata[1] if self._changes_samples else []

    @property
    def _changes_samples(self) -> bool:
        return bool(self.views) or not self._payload.lossless

    @cached_property
    def _metadata(self) -> tuple[bytes, list[str]]:
        """The metadata that is true of the samples that come back, and notices of what was taken out."""
        payload, metadata = self._payload, writing.container_metadata(self.container)
        if self._is_extract:
            return writing.page_metadata(payload.format, metadata, payload.layout.pages, self.page or 0)
        if self._changes_samples and self.convert in (None, payload.format):
            return writing.disclaimed(payload.format, metadata, payload.layout.pages)
        return metadata, []

    @property
    def suffix(self) -> str:
        payload = self._payload
        if self.in_skeleton:
            return ""
        suffix = writing.output_suffix(self._format, self._metadata[0], self._pages, self.convert)
        if self._format != payload.format:
            return suffix or source_format(self._format).suffix
        # A preview of camera raw or of a microscope's TIFF must not pass for the file itself.
        return suffix or (source_format(payload.format).suffix if payload.always_exact else "")

    def workspace(self, context: JobContext, folder: str | None = None, *, besides: int = 0) -> Workspace:
        """Reserve the memory for decoding, and ``besides`` for whatever is read along with the picture."""
        layout = self._payload.layout
        threads = context.reserve(working_memory(layout.stacks) + besides)
        pixels = sum(view.height * view.width for view in self.views) if self.views else layout.pixels
        return Workspace(threads=threads, progress=Meter(context, pixels), folder=folder)

    def write(self, out: BinaryIO, result: Result, workspace: Workspace) -> Result:
        # The source's SHA-256 covers the samples, which then need no check of their own.
        notices = self._write_file(out, self._decoded(workspace, check=not self._same_bytes), workspace)
        if self.views and self.views[0].reduce:
            result = replace(result, lossless=False, max_error=None)
        if self.container.header.source:
            result = replace(result, same_bytes=self._same_bytes or self._is_source(out))
        if self.fault and self.opened:
            got, whole = len(self.container.stream), self.opened.contents.stream_length
            share = got / whole if whole else 1
            recovered = f"recovered {got:,} of {whole:,} bytes of its stream ({share:.1%})"
            result = result.noting(f"{cause(self.fault)}; {recovered}")
        return result.noting(*notices)

    def prove(self, workspace: Workspace) -> bool:
        decoded, source = self._decoded(workspace), self.container.header.source
        if self.in_skeleton:
            self.rehearse(workspace, decoded)
            return self._same_bytes
        length = self.rehearse(workspace)
        if not (source and self._payload.lossless and length == source.size):
            read_through(decoded, workspace.threads)
            return False
        with tempfile.TemporaryFile(dir=workspace.folder) as out:
            self._write_file(out, decoded, workspace)
            return self._is_source(out)

    def confirm(self, context: JobContext, *, vouched: bool) -> bool:
        payload = self._payload
        if payload.layout.format1:  # release 1 checked the samples, but never wrote the file
            is_plain = payload.lossless and payload.format != ARRAY and source_format(payload.format).plain
            vouched = vouched and not is_plain
            if vouched:
                self.rehearse(Workspace())
        return super().confirm(context, vouched=vouched and not (payload.unverified and payload.same_bytes))

    def measure(self, source: Picture, workspace: Workspace) -> Comparison:
        """Decode the picture and compare it with its source, and make sure that its file can be written."""
        self.rehearse(workspace)
        peak = peaks(self._payload.layout.stacks)
        return compare(source, ContainerPicture(self.container), peak, workspace.threads, workspace.progress)

    def rehearse(self, workspace: Workspace, samples: Picture | None = None) -> int:
        """Write the file nowhere, and return its length.

        Without ``samples`` it is written with zeros, which tests all but the stream in little time.
        """
        out, _ = _Discard(), self.suffix
        self._write_file(cast(BinaryIO, out), samples or _Blank(self._payload.layout.pages), workspace)
        return out.length

    def _decoded(self, workspace: Workspace, *, check: bool = True) -> ContainerPicture:
        views = self.views and list(self.views) * (len(self._payload.layout.pages) // len(self._pages))
        return ContainerPicture(self.container, views=views, progress=workspace.progress, check=check)

    def _write_file(self, out: BinaryIO, samples: Picture, workspace: Workspace) -> list[str]:
        """Write the file with these samples, and return notices for the user."""
        payload, rows = self._payload, partial(samples.rows, threads=workspace.threads)
        if not self.in_skeleton:
            is_turned = writing.container_facts(self.container).orientation
            notices = ["its rows stay as stored; `export` turns the picture upright"] if is_turned else []
            notices += self.dropped
            return notices + writing.restore(
                out,
                self._format,
                self._metadata[0],
                self._pages,
                lambda index: rows(index + (self.page or 0)),
                convert=self.convert,
                views=self.views,
                threads=workspace.threads,
            )
        parts, stream, source = self.container.parts, self.container.stream, self.container.header.source
        skeleton = Skeleton(parts[SKELETON])
        assert source
        if not skeleton.wrapper and skeleton.size != source.size:
            raise DamagedError("damaged (the skeleton does not have the source's size)")
        corrections = stream.part(len(stream) - payload.corrections, payload.corrections) or None
        chunks = join(skeleton, parts.get(RASTERS), corrections, payload.layout.pages, rows, workspace.folder)
        out.writelines(source.confirming(chunks) if self._same_bytes else chunks)
        return ["written without its compression"] if skeleton.wrapper and not corrections else []

    def _is_source(self, written: BinaryIO) -> bool:
        """Tell whether a file that was written anew is the source all the same, as a PNM often is."""
        source = self.container.header.source
        if not (source and self._payload.lossless and written.seek(0, io.SEEK_END) == source.size):
            return False
        return Store(written).whole().sha256() == source.sha256.hex()


class _Discard(io.RawIOBase):
    """A seekable file that keeps only its length."""

    length = _position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.length)[whence]
        return self._position

    def write(self, data: Any) -> int:
        size = memoryview(data).nbytes
        self._position += size
        self.length = max(self.length, self._position)
        return size


@dataclass(frozen=True)
class _Blank:
    """A picture of zeros."""

    pages: Sequence[Page]

    def rows(self, index: int, threads: int = 1) -> Iterator[Array]:
        page = self.pages[index]
        return (np.zeros((count, page.width, page.channels), page.dtype) for _, count in chunk_spans(page))
