"""Keeping a sidecar true of its picture, when that is reduced, cropped or converted."""

from __future__ import annotations

from dataclasses import dataclass, replace

from mdcw_archive.archive.sidecars import Role
from mdcw_archive.commands.unpack.job import UnpackOptions
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.selection import Selection
from mdcw_archive.errors import MdcwError
from mdcw_archive.limits import Limits
from mdcw_archive.picture import Page, View
from mdcw_archive.sources import gdal
from mdcw_archive.sources.output import whole_view
from mdcw_archive.sources.rebuilding import Rebuilding
from mdcw_archive.storage import open_bytes


@dataclass(frozen=True)
class Following:
    """What becomes of the picture of a sidecar."""

    role: Role
    page: Page | None = None
    view: View | None = None
    """Of its first page. None if that keeps its geometry."""
    renamed: bool = False

    @classmethod
    def of(cls, role: Role, picture: str, options: UnpackOptions, limits: Limits) -> Following:
        """A picture that is restored as it was, or not at all, leaves its sidecars as they are."""
        try:
            with open_bytes(picture) as file:
                opened = open_container(file, limits)
                container = opened.lazy()
                if container.coding.always_exact and not options.convert:
                    return cls(role)
                pages = container.coding.layout.pages
                views = options.selection.views(pages)
                renamed = bool(Rebuilding(container, views, options.convert).suffix())
        except (MdcwError, OSError):
            return cls(role)
        view = views[0] if views and views[0] != whole_view(pages[0]) else None
        return cls(role, pages[0], view, renamed)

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
        """Tell whether the text of a stored sidecar of this size goes through `adjusted`."""
        return bool(self.view) and self.role is not Role.RASTER and size <= gdal.MAX_SIDECAR

    def adjusted(self, text: bytes) -> tuple[bytes, list[str]]:
        """Give the sidecar of the view, and notices."""
        assert self.view
        notices = ["adjusted to its picture's view"]
        try:
            if self.role is Role.WORLD_FILE:
                return gdal.adjust_world_file(text, self.view), notices
            changed = gdal.adjust_auxiliary(text, self.view, notices)
        except ValueError:
            return text, [f"not a sound {self.role.value}, so it still describes the whole picture"]
        return changed, notices if changed != text else []
