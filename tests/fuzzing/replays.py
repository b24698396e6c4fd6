"""Recording changed streams, and replaying changed corrections."""

from dataclasses import replace
from functools import cache, partial

from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import Extent
from mdcw_archive.sources.replay.compressor import COMPRESSORS, NO_SHAPE, NotReplayable, compressor
from tests.fuzzing.mutation import LEB128, mutated
from tests.fuzzing.streams import SEEDS
from tests.fuzzing.target import Target
from tests.sources.replay.token_streams import expand, replay

_LONG, _LONG_SHARE = 2000, 0.003
"""A stream of more plain bytes than this is slow, and is only tried in this share of the cases."""


@cache
def _seeds(name):
    """Give the short seeds and the long ones, each with its plain bytes."""
    kinds = [], []
    for seed in SEEDS[name]():
        plain = expand(compressor(name), seed.wrap(seed.core), seed.shape)
        kinds[len(plain) > _LONG].append((seed, plain))
    return kinds


@cache
def _corrections(name, seed):
    return compressor(name).record(Extent.of(seed.wrap(seed.core)), seed.shape)


def _choose(name, random):
    return random.choice(_seeds(name)[random.random() < _LONG_SHARE])


def _other_shape(shape, random):
    if shape == NO_SHAPE or random.random() < 0.9:
        return shape
    name = random.choice(("height", "width", "channels", "bits"))
    return replace(shape, **{name: random.choice((1, 2, 4, 8, 16, getattr(shape, name) + 1))})


def _step(plain, random):
    return random.choice((1 << 30, 1 << 30, random.randint(len(plain) // 8 + 1, len(plain) + 1)))


def _record(name, random):
    """A stream that is not refused comes back bit for bit."""
    module, (seed, _) = compressor(name), _choose(name, random)
    if random.random() < 0.8:
        stream = seed.wrap(mutated(seed.core, random))
    else:
        stream = mutated(seed.wrap(seed.core), random)
    shape = seed.shape if name.startswith("png") else _other_shape(seed.shape, random)
    plain = expand(module, stream, shape)
    corrections = module.record(Extent.of(stream), shape)
    assert replay(module, corrections, shape, plain, _step(plain, random)) == stream


def _replay(name, random):
    seed, plain = _choose(name, random)
    corrections, kind = _corrections(name, seed), random.randrange(5)
    if kind:
        corrections = mutated(corrections, random, LEB128)
    if kind < 2:
        plain = mutated(plain, random)
    replay(compressor(name), corrections, _other_shape(seed.shape, random), plain, _step(plain, random))


TARGETS = {
    **{f"record-{name}": Target(partial(_record, name), (NotReplayable,)) for name in COMPRESSORS[1:]},
    **{f"replay-{name}": Target(partial(_replay, name), (DamagedError,)) for name in COMPRESSORS[1:]},
}
