"""Restoring a file whose JPEG streams are coded: bit for bit, or as well as damage allows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO, Self

from mdcw_archive.commands.restoring.restorer import Request, Restorer, Workspace
from mdcw_archive.container.jpeg import JpegPayload
from mdcw_archive.container.reading import ContainerFile
from mdcw_archive.errors import MdcwError
from mdcw_archive.extent import Piece
from mdcw_archive.results import Result, cause
from mdcw_archive.sources.jpeg.joining import Joiner
from mdcw_archive.sources.jpeg.markers import COMMENT
from mdcw_archive.workers.jobs import JobContext, Meter


@dataclass(frozen=True, kw_only=True)
class JpegRestorer(Restorer):
    """Gives the file back as it was, whatever rate, size or format is asked for."""

    @classmethod
    def for_request(cls, opened: ContainerFile, request: Request) -> Self:
        ignored = request.convert or request.selection.reduce or request.selection.region
        return cls.as_it_was(opened, request, "a file that is kept bit for bit" if ignored else None)

    @property
    def _payload(self) -> JpegPayload:
        assert isinstance(self.container.header.payload, JpegPayload)
        return self.container.header.payload

    def workspace(self, context: JobContext, folder: str | None = None) -> Workspace:
        mosaics = self._payload.mosaics
        threads = context.reserve(max(each.memory for each in mosaics))
        progress = Meter(context, sum(each.coefficients for each in mosaics))
        return Workspace(threads=threads, progress=progress, folder=folder)

    def chunks(self, workspace: Workspace) -> Iterator[bytes]:
        """Yield the file of a whole container, and check it against the source's SHA-256 at the end."""
        assert self.container.header.source
        joiner = Joiner(self.container, threads=workspace.threads, progress=workspace.progress)
        return self.container.header.source.confirming(joiner.chunks(workspace.folder))

    def write(self, out: BinaryIO, result: Result, workspace: Workspace) -> Result:
        if self.opened and len(self.container.stream) < self.opened.contents.stream_length:
            return self._salvage(self.opened, out, result, workspace)
        out.writelines(self.chunks(workspace))
        return result.noting(f"{cause(self.fault)}; recovered all of it" if self.fault else None)

    def prove(self, workspace: Workspace) -> bool:
        for _ in self.chunks(workspace):
            pass
        return True

    def confirm(self, context: JobContext, *, vouched: bool) -> bool:
        return super().confirm(context, vouched=vouched and not self._payload.unverified)

    def _salvage(self, opened: ContainerFile, out: BinaryIO, result: Result, workspace: Workspace) -> Result:
        """Write the file with the bands that are sound, so that its pictures are blurred and not lost."""
        assert self.fault
        payload, is_sound = self._payload, _soundness(opened)
        if not all(map(is_sound, payload.sections[:2])):
            kind = type(self.fault) if isinstance(self.fault, MdcwError) else MdcwError
            raise kind(f"{cause(self.fault)}; nothing of it can be recovered")
        unchecked = replace(self.container, stream=opened.stream_region.data)
        joiner = Joiner(unchecked, is_sound=is_sound, threads=workspace.threads, progress=workspace.progress)
        out.writelines(joiner.chunks(workspace.folder))
        for offset in joiner.dropped:
            out.seek(offset + 1)
            out.write(bytes([COMMENT]))
        losses = []
        if not all(is_sound(layer) for mosaic in payload.layers for tile in mosaic for layer in tile):
            losses.append("its JPEG pictures have lost detail")
        sections = zip(payload.sections, payload.plain_lengths, strict=True)
        if lost := sum(size for piece, size in sections if not is_sound(piece)):
            losses.append(f"{lost:,} bytes outside its JPEG pictures are zeros")
        result = replace(result, lossless=False, same_bytes=False, max_error=None)
        return result.noting(f"{cause(self.fault)}; recovered the file, but {' and '.join(losses)}")


def _soundness(opened: ContainerFile) -> Callable[[Piece], bool]:
    """Give a test of whether some bytes of the stream are there, and have the right checksums."""
    region = opened.stream_region
    division, held = region.division, len(region.data)
    bad = {index for index, _ in region.faults()} | set(division.covering(held, division.length))
    return lambda piece: bad.isdisjoint(division.covering(piece[0], sum(piece)))
