"""Keeping a sidecar true of its picture, when that is reduced, cropped or converted."""

from __future__ import annotations

from dataclasses import dataclass, replace

from mdcw_archive.archive.sidecars import Role
from mdcw_archive.commands.restoring import restorer_for
from mdcw_archive.commands.restoring.restorer import Request
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.selection import Selection
from mdcw_archive.errors import MdcwError
from mdcw_archive.limits import Limits
from mdcw_archive.picture import Page, View
from mdcw_archive.sources import gdal
from mdcw_archive.storage import open_bytes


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
        """Find out what a request does to the container at ``picture``.

        One that cannot be read changes nothing.
        """
        try:
            with open_bytes(picture) as file:
                restorer = restorer_for(open_container(file, limits), replace(request, planning=True))
                page, renamed = picture_of(restorer.container).layout.pages[0], bool(restorer.suffix)
        except (MdcwError, OSError):
            return cls(role)
        view = restorer.views[0] if restorer.views and restorer.views[0] != page.whole_view() else None
        return cls(role, page, view, renamed)

    @property
    def notice(self) -> str | None:
        return (
            "its picture gets another name, under which readers will not find this" if self.renamed else None
        )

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
