"""Restoring one file. A sidecar is kept true of its picture, if that is reduced, cropped or converted."""

from __future__ import annotations

import io
import os
from dataclasses import dataclass, replace
from typing import BinaryIO

from mdcw_archive.archive.attributes import stamp, stamp_link
from mdcw_archive.archive.names import SUFFIX, source_name, with_suffix
from mdcw_archive.archive.safe_write import check_spelling, safe_link, safe_write, same_content
from mdcw_archive.archive.sidecars import Role
from mdcw_archive.commands.restoring import restorer_for
from mdcw_archive.commands.restoring.restorer import Request, Restorer, Workspace
from mdcw_archive.commands.unpack.run import UnpackJob
from mdcw_archive.container.header import NAME_TAIL, Container, SourceRecord
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.selection import Selection
from mdcw_archive.container.stored import link_destination
from mdcw_archive.container.writing import size_of
from mdcw_archive.errors import MdcwError
from mdcw_archive.limits import Limits
from mdcw_archive.picture import Page, View
from mdcw_archive.results import Outcome, Result
from mdcw_archive.sources import gdal
from mdcw_archive.storage import container_at
from mdcw_archive.workers.jobs import JobContext


@dataclass(frozen=True)
class Sidecar:
    """A file that describes a picture, and what `unpack` does to that picture."""

    role: Role
    page: Page | None = None
    view: View | None = None
    """The picture's first page and the part of it that is restored, if that is not all of it."""
    renamed: bool = False
    """The picture is written under another name."""

    @classmethod
    def of(cls, role: Role, picture: str, request: Request, limits: Limits) -> Sidecar:
        """Find out what a request does to the container at ``picture``. An unreadable one changes nothing."""
        try:
            with container_at(picture, limits) as opened:
                restorer = restorer_for(opened, replace(request, planning=True))
                page, renamed = picture_of(restorer.container).layout.pages[0], bool(restorer.suffix)
        except (MdcwError, OSError):
            return cls(role)
        view = restorer.views[0] if restorer.views and restorer.views[0] != page.whole_view() else None
        return cls(role, page, view, renamed)

    @property
    def notice(self) -> str | None:
        notice = "its picture gets another name, under which readers will not find this"
        return notice if self.renamed else None

    def selection(self, asked: Selection) -> Selection:
        """Choose the part of a mask or of overviews that matches what is restored of the picture."""
        if not (self.page and self.view):
            return replace(asked, reduce=0, region=None)
        return replace(asked, frame=(self.page.height, self.page.width))

    def adjusts(self, size: int) -> bool:
        """Tell whether a stored sidecar of this size is text that must go through `adjusted`."""
        return bool(self.view) and self.role is not Role.RASTER and size <= gdal.MAX_SIDECAR

    def adjusted(self, text: bytes) -> tuple[bytes, list[str]]:
        """Change the sidecar's text to describe the restored view, and give notices of that."""
        assert self.view
        notices = ["adjusted to its picture's view"]
        try:
            if self.role is Role.WORLD_FILE:
                return gdal.adjust_world_file(text, self.view), notices
            changed = gdal.adjust_auxiliary(text, self.view, notices)
        except ValueError:
            return text, [f"not a sound {self.role.value}, so it still describes the whole picture"]
        return changed, notices if changed != text else []


_SUFFIXES = {"png": (".png",), "tiff": (".tif", ".tiff")}


def unpack_file(job: UnpackJob, context: JobContext) -> Outcome:
    options = job.options
    with container_at(job.path, context.limits) as opened:
        request = Request(selection=options.selection, convert=options.format, page=options.page)
        sidecar = job.sidecar and Sidecar.of(*job.sidecar, request, context.limits)
        if sidecar:
            request = replace(request, selection=sidecar.selection(request.selection))
        restorer = restorer_for(opened, request)
        container, source = restorer.container, opened.header.source
        target = os.path.join(job.target, _name(job, restorer))
        status = "partial" if restorer.fault else "unpacked"
        result = container.header.result(job.path, status, size_of(container), target)
        if source and source.is_link:
            return _unpack_link(opened.checked(), source, result, target, force=options.force)
        with safe_write(target, 0o600 if source else 0o666, replace=options.force) as draft:
            workspace = restorer.workspace(context, job.target or os.curdir)
            result = _write(restorer, sidecar, draft.file, result, workspace)
            if kept := draft.give_way():
                if kept == "differs":
                    return _differs(result, target)
                return Outcome(result if restorer.fault else replace(result, status="unchanged"))
            if options.force and os.path.lexists(target) and not _reads_the_same(draft.file, target):
                result = result.noting(f"replaced {target}{_by_what(result)}")
            draft.file.flush()
            # What is reduced on request is dated now, lest it pass for the original.
            mtime_ns = None if restorer.on_request or not source else source.mtime_ns
            warning = stamp(draft.file.fileno(), source.mode, mtime_ns) if source else None
    return Outcome(result, warning=warning)


def _write(
    restorer: Restorer, sidecar: Sidecar | None, out: BinaryIO, result: Result, workspace: Workspace
) -> Result:
    """Write a restorer's file. A sidecar of text is changed on the way, to stay true of its picture."""
    is_text = result.stored_reason is not None and not restorer.fault
    if sidecar and is_text and sidecar.adjusts(result.source_bytes or 0):
        result = restorer.write(text := io.BytesIO(), result, workspace)
        adjusted, notices = sidecar.adjusted(text.getvalue())
        out.write(adjusted)
        return replace(result, same_bytes=adjusted == text.getvalue()).noting(*notices, sidecar.notice)
    result = restorer.write(out, result, workspace)
    return result.noting(*restorer.notices, sidecar.notice if sidecar else None)


def _reads_the_same(written: BinaryIO, target: str) -> bool:
    """Tell whether a file holds what was written. An unreadable one does not, so --force replaces it."""
    try:
        return same_content(written, target)
    except OSError:
        return False


def _by_what(result: Result) -> str:
    """Give the end of a message about replacing a file, which warns if the new one is not the original."""
    return " with a copy that is not the original" * (result.same_bytes is False)


def _differs(result: Result, target: str) -> Outcome:
    message = f"{target} exists and differs; use --force to replace it{_by_what(result)}"
    return Outcome(result.failing("differs", message))


def _unpack_link(
    container: Container, source: SourceRecord, result: Result, target: str, *, force: bool
) -> Outcome:
    """Restore a symbolic link. All folders are made before any job runs, so it cannot redirect a write."""
    destination = link_destination(container)
    if os.path.lexists(target) and not force:
        check_spelling(target)
        if os.path.islink(target) and os.readlink(os.fsencode(target)) == destination:
            return Outcome(replace(result, status="unchanged"))
        return _differs(result, target)
    safe_link(target, destination, replace=force)
    return Outcome(result, warning=stamp_link(target, source.mtime_ns))


def _name(job: UnpackJob, restorer: Restorer) -> str:
    container = restorer.container
    tail = container.parts.get(NAME_TAIL)
    name = source_name(job.path, None if tail is None else tail.read())
    suffix = restorer.suffix
    if not container.header.source:  # made in memory, so its name need not tell its format
        format = {".png": "png", ".tif": "tiff"}.get(suffix, picture_of(container).format)
        endings = _SUFFIXES.get(format, ("",))
        suffix = "" if name.lower().endswith(endings) else endings[0]
    if suffix and os.path.lexists(os.path.join(os.path.dirname(job.path), name + suffix + SUFFIX)):
        raise MdcwError(f"would become {name + suffix}, which is the name of another file of the archive")
    if restorer.page is not None:
        name, ending = (name, suffix) if suffix else os.path.splitext(name)
        suffix = f".{restorer.page:04}{ending}"
    return with_suffix(name, suffix)
