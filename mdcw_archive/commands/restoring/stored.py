"""Restoring a stored file, whole or from what damage has left of it."""

from dataclasses import dataclass, replace
from typing import BinaryIO, Self

from mdcw_archive.commands.restoring.restorer import Request, Restorer, Workspace
from mdcw_archive.container.reading import ContainerFile
from mdcw_archive.container.stored import link_destination, salvaged_bytes, stored_bytes
from mdcw_archive.errors import MdcwError
from mdcw_archive.extent import Piece
from mdcw_archive.results import Result, cause, failure


@dataclass(frozen=True, kw_only=True)
class StoredRestorer(Restorer):
    """Gives a stored file back as it was."""

    @classmethod
    def for_request(cls, opened: ContainerFile, request: Request) -> Self:
        return cls.as_it_was(opened, request, "a stored file" if request.reshapes else None)

    def write(self, out: BinaryIO, result: Result, workspace: Workspace) -> Result:
        if self.opened and len(self.container.stream) < self.opened.contents.stream_length:
            return self._salvage(self.opened, out, result)
        out.writelines(stored_bytes(self.container))
        return result.noting(f"{cause(self.fault)}; recovered all of it" if self.fault else None)

    def prove(self, workspace: Workspace) -> bool:
        if (source := self.container.header.source) and source.is_link:
            link_destination(self.container)
        for _ in stored_bytes(self.container):
            pass
        return True

    def _salvage(self, opened: ContainerFile, out: BinaryIO, result: Result) -> Result:
        """Write every sound block in its place. A lost start fails, as no program opens such a file."""
        assert self.fault and result.source_bytes is not None
        gaps: list[Piece] = []
        end = 0
        for offset, chunk in salvaged_bytes(opened.header, opened.stream_region):
            gaps += [(end, offset - end)] if offset > end else []
            out.seek(offset)
            end = offset + out.write(chunk)
        if not end:
            kind = type(self.fault) if isinstance(self.fault, MdcwError) else MdcwError
            raise kind(f"{cause(self.fault)}; nothing of it can be recovered")
        size = result.source_bytes
        gaps += [(end, size - end)] if size > end else []
        got = size - sum(length for _, length in gaps)
        message = f"{cause(self.fault)}; recovered {got:,} of {size:,} bytes ({got / size:.1%})"
        message += _named(gaps, end)
        result = replace(result, lossless=not gaps, same_bytes=False)
        if gaps and gaps[0][0] == 0:
            status = failure(result.path, self.fault).status
            return result.failing(status, f"{message}; the rest is in {result.output}")
        return result.noting(message)


def _named(gaps: list[Piece], end: int) -> str:
    """Say which bytes are missing. Ranges include both ends."""
    ranges = [f"{start:,} to {start + length - 1:,}" for start, length in gaps]
    zeros = ", with zeros in their place" if gaps and gaps[0][0] < end else ""
    return f"; bytes {' and '.join(ranges)} are missing{zeros}" if gaps else ""
