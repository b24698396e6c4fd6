"""Recording changed streams, and replaying changed corrections."""

from dataclasses import replace
from functools import cache, partial

from mdcw_archive.errors import DamagedError, TooNewError
from mdcw_archive.extent import Extent
from mdcw_archive.sources.replay.compressor import COMPRESSORS, NO_SHAPE, NotReplayable, compressor
from mdcw_archive.sources.replay.embedded import Embedded
from tests.fuzzing.mutation import LEB128, mutated
from tests.fuzzing.streams import EMBEDDED, SEEDS
from tests.fuzzing.target import Target

_LONG, _LONG_SHARE = 2000, 0.003
"""A stream of more plain bytes than this is slow, and is only tried in this share of the cases."""


def _method(name):
    return Embedded(EMBEDDED) if name == "embedded" else compressor(name)


def expand(method, stream, shape):
    return b"".join(method.expand(Extent.of(stream), shape))


def replay(method, corrections, shape, plain, step):
    encoder = method.replayer(corrections, shape)
    return b"".join(
        [*(encoder.feed(plain[at : at + step]) for at in range(0, len(plain), step)), encoder.finish()]
    )


@cache
def _seeds(name):
    """Give the short seeds and the long ones, each with its plain bytes."""
    kinds = [], []
    for seed in SEEDS[name]():
        plain = expand(_method(name), seed.wrap(seed.core), seed.shape)
        kinds[len(plain) > _LONG].append((seed, plain))
    return kinds


@cache
def _corrections(name, seed):
    return _method(name).record(Extent.of(seed.wrap(seed.core)), seed.shape)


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
    method, (seed, _) = _method(name), _choose(name, random)
    if random.random() < 0.8:
        stream = seed.wrap(mutated(seed.core, random))
    else:
        stream = mutated(seed.wrap(seed.core), random)
    shape = seed.shape if name.startswith("png") else _other_shape(seed.shape, random)
    plain = expand(method, stream, shape)
    corrections = method.record(Extent.of(stream), shape)
    assert replay(method, corrections, shape, plain, _step(plain, random)) == stream


def _replay(name, random):
    seed, plain = _choose(name, random)
    corrections, kind = _corrections(name, seed), random.randrange(5)
    if kind:
        corrections = mutated(corrections, random, LEB128)
    if kind < 2:
        plain = mutated(plain, random)
    replay(_method(name), corrections, _other_shape(seed.shape, random), plain, _step(plain, random))


TARGETS = {
    **{f"record-{name}": Target(partial(_record, name), (NotReplayable,)) for name in COMPRESSORS[1:]},
    **{
        f"replay-{name}": Target(partial(_replay, name), (DamagedError, TooNewError))
        for name in COMPRESSORS[1:]
    },
}
