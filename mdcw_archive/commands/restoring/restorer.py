"""What the restorers of all kinds of payload have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO, Self

from mdcw_archive.container.header import Container
from mdcw_archive.container.reading import ContainerFile, Salvage
from mdcw_archive.container.selection import Selection
from mdcw_archive.errors import MdcwError
from mdcw_archive.picture import Progress, View, no_progress
from mdcw_archive.results import Result
from mdcw_archive.workers.jobs import JobContext


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a user wants back from a container."""

    selection: Selection
    convert: str | None = None
    """The name of the file format to write, if not the source's."""
    page: int | None = None
    """The one page to write, if not all."""
    planning: bool = False
    """Whether only the size and the name of the file are wanted, so that the stream is not read."""

    @property
    def reshapes(self) -> bool:
        """Whether another format, size or page is wanted."""
        return bool(self.convert or self.selection.reduce or self.selection.region) or self.page is not None

    def load(self, opened: ContainerFile) -> Salvage:
        """Give as much of a container as the selection needs."""
        if self.planning:
            return Salvage(opened.lazy())
        is_part = self.selection.region or self.page is not None
        if is_part and not self.selection.partial:  # only the tiles around it are needed
            return Salvage(self.selection.lazily(opened))
        return self.selection.read(opened)


@dataclass(frozen=True, kw_only=True)
class Workspace:
    """The threads, the progress callback and the temporary folder that a restorer works with."""

    threads: int = 1
    progress: Progress = no_progress
    folder: str | None = None
    """Where temporary files go, if not into the system's folder for them."""


@dataclass(frozen=True, kw_only=True)
class Restorer(ABC):
    """Makes the file that a container gives back. Each kind of payload has a subclass.

    The defaults here suit a kind that comes back as it was, whatever the request.
    """

    container: Container
    """The container, as far as the request needs it and as far as it is sound."""
    opened: ContainerFile | None = None
    fault: MdcwError | OSError | None = None
    """The damage that the container is salvaged from, if any. ``opened`` is then its file."""
    views: Sequence[View] | None = None
    """The part of each page that is written, or None for whole pages."""
    on_request: bool = False
    """The request has made the file smaller or coarser than the container holds it."""
    page: int | None = None
    """The one page that is written, or None for all."""
    notices: tuple[str, ...] = ()
    """How what comes back differs from what was asked for."""

    @classmethod
    def for_request(cls, opened: ContainerFile, request: Request) -> Self:
        """Choose what to restore of an open container, and check the bytes that it needs."""
        ignored = request.reshapes or request.selection.bpp
        return cls.as_it_was(opened, request, "a file that is kept bit for bit" if ignored else None)

    @classmethod
    def as_it_was(cls, opened: ContainerFile, request: Request, reason: str | None) -> Self:
        """Restore all of a container, whatever was asked for. A ``reason`` for that becomes a notice."""
        salvage = replace(request, selection=Selection(partial=request.selection.partial)).load(opened)
        notices = (f"{reason}, so it is restored as it was",) if reason else ()
        return cls(container=salvage.container, opened=opened, fault=salvage.fault, notices=notices)

    @property
    def suffix(self) -> str:
        """What is appended to the source's name, if the file is written in another format."""
        return ""

    def workspace(self, context: JobContext, folder: str | None = None) -> Workspace:
        """Reserve from a job's run the memory that restoring takes, and give what may be used for it."""
        return Workspace(folder=folder)

    @abstractmethod
    def write(self, out: BinaryIO, result: Result, workspace: Workspace) -> Result:
        """Write the file into the empty, seekable ``out``, and complete the result that the header gave."""

    @abstractmethod
    def prove(self, workspace: Workspace) -> bool:
        """Restore the file without keeping it, raising what `write` would. Tell whether it is the source."""

    def copy_to(self, out: BinaryIO, context: JobContext, folder: str | None) -> None:
        """Write the file for a job that wants only its bytes. Temporary files go into ``folder``."""
        self.write(out, Result(path="", status="unpacked"), self.workspace(context, folder))

    def confirm(self, context: JobContext, *, vouched: bool) -> bool:
        """Tell whether the source comes back. It is restored unless the manifest has ``vouched`` for it."""
        return self.container.header.payload.same_bytes if vouched else self.prove(self.workspace(context))
