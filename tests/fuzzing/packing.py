"""Whole trips through `pack` and `unpack`, and through `encode` and `decode`."""

import os
import tempfile
from pathlib import Path

import mdcw_archive as mdcw
from mdcw_archive.commands.pack.file import pack_file
from mdcw_archive.commands.pack.job import PackJob, PackOptions
from mdcw_archive.container.header import Settings
from mdcw_archive.picture import SAMPLE_TYPES
from mdcw_archive.source_formats import SOURCE_FORMATS
from mdcw_archive.workers.jobs import JobContext
from tests.fuzzing.coders import any_samples
from tests.fuzzing.files import seeds
from tests.fuzzing.target import LIMITS, Target
from tests.pictures import same_bits


def packed(data, **settings):
    """Give the container that `pack` writes for a file, however small that is."""
    options = PackOptions(settings=Settings(always_encode=True, **settings))
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "file"), Path(folder, "file.mdcw")
        source.write_bytes(data)
        os.utime(source, (0, 0))
        pack_file(PackJob(str(source), str(target), len(data), None, options), JobContext(LIMITS))
        return target.read_bytes()


def _pack(random):
    """No file makes `pack` fail to write a container, which it proves by restoring it."""
    data = random.choice(seeds(random.choice(SOURCE_FORMATS).name)).changed(random)
    packed(data, **random.choice(({}, {}, {"bpp": 1}, {"psnr": 30}, {"max_error": 2})))


def _encode(random):
    shape = random.randint(1, 40), random.randint(1, 70), random.choice((1, 1, 2, 3))
    samples = any_samples(random, shape, random.choice(SAMPLE_TYPES))
    assert same_bits(mdcw.decode(mdcw.encode(samples)), samples)


TARGETS = {"pack": Target(_pack, (), 0.05), "encode": Target(_encode, (), 0.05)}
