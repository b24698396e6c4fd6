"""Rebuilding files from a changed skeleton, list of rasters or corrections."""

from contextlib import suppress
from functools import cache

from mdcw_archive.compression import inflate
from mdcw_archive.errors import DamagedError, TooNewError
from mdcw_archive.extent import Extent
from mdcw_archive.source_formats import SOURCE_FORMATS
from mdcw_archive.sources import metadata_of
from mdcw_archive.sources.replay.compressor import NotReplayable
from mdcw_archive.sources.skeleton.part import Skeleton
from tests.fuzzing.files import seeds
from tests.fuzzing.mutation import LEB128, as_deflate, mutated
from tests.fuzzing.sources import joined, parts_of, read
from tests.fuzzing.target import Target

_TABLE_BYTES = 8
"""About as many bytes as a tiny file's skeleton spends on its numbers."""


def changed_part(part, random):
    """Change a part beneath its compression, which would refuse most changes itself."""
    plain = inflate(part.read(), 1 << 16)
    size = random.choice((_TABLE_BYTES, len(plain), len(plain)))
    return Extent.of(as_deflate(mutated(plain[:size], random, LEB128) + plain[size:]))


@cache
def _taken_apart():
    found = []
    for seed in (seed for each in SOURCE_FORMATS if not each.lossy for seed in seeds(each.name)):
        image, arrays = read(seed.sound)
        with suppress(NotReplayable):
            found.append((image, arrays, parts_of(image, seed.sound)))
    return found


def _rebuild(random):
    image, arrays, parts = random.choice(_taken_apart())
    parts = list(parts)
    index = random.choice([index for index in (0, 1, 1, 2, 2) if parts[index]])
    parts[index] = changed_part(parts[index], random)
    if index == 0 and random.random() < 0.5:
        with Skeleton(parts[0]).as_source() as source:
            metadata_of(image.format, source)
    else:
        for _ in joined(parts, image.pages, arrays):
            pass


TARGETS = {"skeleton": Target(_rebuild, (DamagedError, TooNewError))}
