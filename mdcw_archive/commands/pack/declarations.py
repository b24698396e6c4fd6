"""What the user and a file's sidecar declare: no-data values, and that all samples must be exact."""

import os
from collections.abc import Sequence

from mdcw_archive.archive.sidecars import AUXILIARY
from mdcw_archive.codec.analysis.nodata import marked
from mdcw_archive.commands.pack.job import PackJob
from mdcw_archive.container.header import Header
from mdcw_archive.container.picture import PicturePayload
from mdcw_archive.errors import MdcwError
from mdcw_archive.picture import Number, Page
from mdcw_archive.results import cause
from mdcw_archive.sources import gdal
from mdcw_archive.system import plain_file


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
