"""Taking a file apart and putting it together, with no container between."""

import io

from mdcw_archive.extent import Store
from mdcw_archive.sources import open_image
from mdcw_archive.sources.skeleton.joining import join
from mdcw_archive.sources.skeleton.part import Skeleton
from mdcw_archive.sources.skeleton.splitting import Split
from mdcw_archive.sources.source import SourceFile
from tests.sources.helpers import NO_LIMIT


def parts(data, change=lambda image: image):
    file, scratch = io.BytesIO(data), Store(io.BytesIO())
    image = change(open_image(file, NO_LIMIT))
    split = Split.of(image, SourceFile(file))
    return (
        image,
        split.skeleton(scratch),
        split.raster_part() if split.is_plain else None,
        split.corrections(scratch),
    )


def joined(data):
    image, skeleton, rasters, corrections = parts(data)
    return b"".join(join(Skeleton(skeleton), rasters, corrections, image.pages, image.rows, None))
