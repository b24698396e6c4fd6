"""The finishing coder, and the dilation before it, on streams that were changed or cut."""

from functools import cache
from random import Random

import numpy as np

import mdcw_archive as mdcw
from mdcw_archive.codec.entropy.bitplanes import PlaneCoder
from mdcw_archive.codec.entropy.finishing import parts_of
from mdcw_archive.codec.transform.wavelets import analyse
from mdcw_archive.container.picture import coded_picture
from mdcw_archive.container.reading import open_container
from mdcw_archive.extent import Extent, pack_lengths
from tests.fuzzing.mutation import mutated
from tests.fuzzing.target import Target
from tests.pictures import early_finishing

_SEEDS = 60


@cache
def _seed(number):
    """Give the layout of a small picture of noise, and the two parts of its only unit."""
    random = Random(number)
    while True:
        shape = random.randint(1, 12), random.choice((9, 31, 33, 64, 70)), random.choice((1, 1, 2, 3))
        pixels = np.random.default_rng(number).integers(0, 1 << random.randint(3, 22), shape, np.uint32)
        with early_finishing():
            payload = coded_picture(open_container(Extent.of(mdcw.encode(pixels))).checked())
        dilated, finished = parts_of(payload.stream.read())
        if finished:
            return payload.layout, dilated, finished


def _decode(random):
    layout, dilated, finished = _seed(random.randrange(_SEEDS))
    if random.random() < 0.2:
        dilated = mutated(dilated, random)
    (stack,) = layout.stacks
    blank = np.zeros((stack.channels, stack.page.height, stack.page.width), np.float32)
    dtype = random.choice((np.int32, np.float32))
    bands = [np.empty(band.shape, dtype) for band in analyse(blank, "9/7", stack.levels)]
    unit = pack_lengths([len(dilated)]) + dilated + mutated(finished, random)
    PlaneCoder(layout.coder, layout.weights).decode(unit, stack, bands, [])


TARGETS = {"finishing": Target(_decode, ())}
