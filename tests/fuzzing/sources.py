"""Reading changed source files, taking them apart and putting them together again."""

import io
from contextlib import suppress
from functools import partial

import numpy as np

from mdcw_archive import sources
from mdcw_archive.errors import DamagedError, LimitError, UnreadableImageError, UsageError
from mdcw_archive.extent import Store
from mdcw_archive.source_formats import SOURCE_FORMATS
from mdcw_archive.sources import envi
from mdcw_archive.sources.replay.compressor import NotReplayable
from mdcw_archive.sources.skeleton.joining import join
from mdcw_archive.sources.skeleton.part import Skeleton
from mdcw_archive.sources.skeleton.splitting import Split
from mdcw_archive.sources.source import SourceFile, decoder_errors
from tests.fuzzing.files import seeds
from tests.fuzzing.target import LIMITS, Target


def _with_header(data):
    header, _, samples = data.partition(b"\0")
    with decoder_errors("envi"):
        return envi.read_detached(header, SourceFile(io.BytesIO(samples), limits=LIMITS))


def samples_file(image, data):
    """Give the file that holds an image's samples, without any header that lies beside it."""
    return data.partition(b"\0")[2] if image.format == "envi" else data


def read(data):
    """Give a file's image and the samples of its pages."""
    image = _with_header(data) if data.startswith(b"ENVI") else sources.open_image(io.BytesIO(data), LIMITS)
    arrays = [np.concatenate(list(image.rows(index))) for index in range(len(image.pages))]
    for page, array in zip(image.pages, arrays, strict=True):
        assert (array.shape, array.dtype) == ((page.height, page.width, page.channels), page.dtype)
    return image, arrays


def parts_of(image, data):
    """Give a file's skeleton, its list of rasters if they are plain, and its corrections if it needs any."""
    split, scratch = Split.of(image, SourceFile(io.BytesIO(samples_file(image, data)))), Store(io.BytesIO())
    rasters = split.raster_part() if split.is_plain else None
    return split.skeleton(scratch), rasters, split.corrections(scratch) or None


def joined(parts, pages, arrays):
    skeleton, *others = parts
    return join(Skeleton(skeleton), *others, pages, lambda index: iter([arrays[index]]), None)


def _open(format, random):
    """Other bytes than the source's are a refusal, since `pack` then stores the file."""
    data = random.choice(seeds(format)).changed(random)
    image, arrays = read(data)
    # One of the later steps for each case keeps the cases quick.
    if image.rasters and random.random() < 0.8:
        with suppress(DamagedError):
            if b"".join(joined(parts_of(image, data), image.pages, arrays)) == samples_file(image, data):
                return
        raise NotReplayable("other bytes came back")
    convert = random.choice((None, None, "png", "tiff"))
    with suppress(*[UsageError] * bool(convert)):
        sources.restore(
            io.BytesIO(),
            image.format,
            image.metadata,
            image.pages,
            lambda index: iter([arrays[index]]),
            convert=convert,
        )


_REFUSALS = sources.NotCodable, UnreadableImageError, LimitError, NotReplayable
TARGETS = {
    each.name: Target(partial(_open, each.name), _REFUSALS, 0.1 if each.lossy or each.name == "hdf5" else 1)
    for each in SOURCE_FORMATS
}
