"""What the user and a file's sidecar declare: no-data values, and that all samples must be exact."""

import os
from dataclasses import dataclass, replace

from mdcw_archive.archive.sidecars import AUXILIARY
from mdcw_archive.codec.analysis.declared import marked
from mdcw_archive.codec.layout import VERSION
from mdcw_archive.commands.pack.job import PackJob
from mdcw_archive.container.header import Header, PictureHeader
from mdcw_archive.errors import MdcwError
from mdcw_archive.picture import Number
from mdcw_archive.results import cause
from mdcw_archive.sources import Image, gdal
from mdcw_archive.system import plain_file


def _sidecar_nodata(job: PackJob) -> list[Number]:
    """A sidecar that cannot be read stops only a lossy run, which might ruin what it declares."""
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


@dataclass(frozen=True)
class Declarations:
    """Those for the file of one job."""

    job: PackJob

    @property
    def _asked(self) -> list[Number]:
        return [] if self.job.options.nodata is None else [self.job.options.nodata]

    def applied(self, image: Image) -> Image:
        """Give the image with pages that say what has been declared."""
        if self.job.exact and not image.always_exact:
            return replace(image, pages=[page.all_exact for page in image.pages])
        values = [*self._asked, *_sidecar_nodata(self.job)]
        return replace(image, pages=[marked(page, values) for page in image.pages]) if values else image

    def ignored_by(self, header: Header) -> str | None:
        """Say what a container of this file fails to heed. Format 1 knew no sidecars, and is not blamed."""
        if not (isinstance(header.body, PictureHeader) and header.cuttable):
            return None
        if self.job.exact:
            return "packed without --keep-exact"
        values = [*self._asked, *(_sidecar_nodata(self.job) if header.version == VERSION else ())]
        pages = [stack.page for stack in header.body.layout.stacks]
        unheeded = any(marked(page, values) != page for page in pages)
        return "packed without a no-data value that is now declared" if unheeded else None
