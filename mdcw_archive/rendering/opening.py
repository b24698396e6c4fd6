"""Choosing how the pictures of a container are read."""

from mdcw_archive.codec.cache import Cache
from mdcw_archive.container.jpeg import JpegPayload
from mdcw_archive.container.reading import ContainerFile
from mdcw_archive.container.selection import Selection
from mdcw_archive.container.stored import stored_file
from mdcw_archive.errors import NoPictureError
from mdcw_archive.limits import Limits
from mdcw_archive.rendering.coded import CodedPages, JpegPages
from mdcw_archive.rendering.renderer import Renderer
from mdcw_archive.rendering.stored import StoredPages
from mdcw_archive.sources.source import SourceFile, as_file


def renderer_for(
    opened: ContainerFile,
    limits: Limits,
    *,
    cache: Cache | None = None,
    threads: int = 1,
    bpp: float | None = None,
    partial: bool = False,
) -> Renderer:
    """Give the renderer of a container of any release. Raises NotShownError if it holds no picture.

    ``bpp`` shows what a cut to that rate would leave, and ``partial`` what comes before any damage.
    """
    header, cache = opened.header, cache or Cache(0)
    if header.payload.stored_reason is None:
        selection = Selection(bpp=bpp if header.payload.cuttable else None, partial=partial)
        kind = JpegPages if isinstance(header.payload, JpegPayload) else CodedPages
        return Renderer(kind(selection.lazily(opened), cache, threads))
    return Renderer(stored_pages(opened, limits, cache))


def stored_pages(opened: ContainerFile, limits: Limits, cache: Cache) -> StoredPages:
    """Open the picture in a stored file. Raises NotShownError if it holds none."""
    header = opened.header
    if header.source and header.source.is_link:
        raise NoPictureError("it is a symbolic link")
    file = SourceFile(as_file(stored_file(Selection().lazily(opened))), limits=limits)
    return StoredPages(file, header.payload.stored_reason or "", cache)
