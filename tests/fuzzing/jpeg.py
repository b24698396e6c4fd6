"""JPEG's markers and scans, the coder of its coefficients, and its containers, on changed inputs."""

import io
from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import tifffile

from mdcw_archive.codec.dct import mosaic
from mdcw_archive.codec.dct.mosaic import Area, Component, Frame, Mosaic
from mdcw_archive.codec.dct.tiles import decode_tile, empty_blocks, encode_tile
from mdcw_archive.commands.restoring import restorer_for
from mdcw_archive.commands.restoring.restorer import Request, Workspace
from mdcw_archive.container import format3
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.header import Contents
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.selection import Selection
from mdcw_archive.container.writing import serialise
from mdcw_archive.errors import (
    CutShortError,
    DamagedError,
    LimitError,
    NotAContainerError,
    TooNewError,
    UnreadableImageError,
    UsageError,
)
from mdcw_archive.extent import Extent
from mdcw_archive.results import Result
from mdcw_archive.sources.jpeg import markers, skeleton
from mdcw_archive.sources.jpeg.scans import codes_of, members_of
from mdcw_archive.sources.replay.kernels.huffman import ScanReader, ScanWriter
from mdcw_archive.sources.source import NotCodable
from tests.fuzzing.mutation import mutated
from tests.fuzzing.target import LIMITS, MAX_PIXELS, Target
from tests.jpeg.making import ODD, Odd, container_of, packed, saved, segment, unpacked
from tests.pictures import photo

_REFUSALS = (NotCodable, UnreadableImageError, LimitError)


@cache
def _streams():
    odd = [Odd(**{"height": 17, "width": 30} | options).file() for options in ODD.values()]
    return odd + [
        saved(photo(20, 30, colour=True), optimize=True, progressive=each) for each in (False, True)
    ]


@cache
def _files():
    tifffile.imwrite(tiff := io.BytesIO(), photo(20, 30, colour=True), compression="jpeg", tile=(16, 16))
    noisy = saved(np.random.default_rng(0).integers(0, 256, (48, 48), np.uint8), quality=100)
    nested = _streams()[0][:2] + segment(0xE1, noisy) + _streams()[0][2:]
    return [*_streams()[::3], tiff.getvalue(), tiff.getvalue(), b"%PDF-" + noisy + noisy, nested]


def _scans(random):
    """A scan that is read is written back the same, and any corrections and blocks are written somehow."""
    file = mutated(random.choice(_streams()), random)
    stream = markers.parse(Extent.of(file))
    LIMITS.check_pages([(1, stream.frame.height, stream.frame.width, 1)])
    blocks = empty_blocks(stream.frame, Area(0, 0, *stream.frame.units))
    results = []
    for scan in stream.scans:
        reader = ScanReader(scan, codes_of(scan), file[scan.start : scan.stop])
        reader.read(members_of(scan, blocks))
        results.append(reader.result())
    for scan, (length, corrections) in zip(stream.scans, results, strict=True):
        written = ScanWriter(scan, codes_of(scan), corrections).write(members_of(scan, blocks))
        assert written == file[scan.start : scan.start + length]
        noise = [
            np.frombuffer(bytearray(random.randbytes(each.nbytes)), np.int16).reshape(each.shape)
            for each in blocks
        ]
        ScanWriter(scan, codes_of(scan), random.randbytes(9)).write(members_of(scan, noise))


def _tiles(random):
    """Any coefficients come back, and changed layers are decoded or refused."""
    components = tuple(
        Component(
            random.randint(1, 2), random.randint(1, 2), tuple(random.choices((0, 1, 2, 9, 65535), k=64))
        )
        for _ in range(random.randint(1, 4))
    )
    tile, area = (
        Mosaic(frame=Frame(1, 1, components), layers=(1, 6, 64)),
        Area(0, 0, random.randint(1, 3), random.randint(1, 18)),
    )
    noise, blocks = np.random.default_rng(random.getrandbits(32)), empty_blocks(tile.frame, area)
    for each in blocks:
        values = noise.integers(-32768, 32768, each.shape) >> random.randrange(16)
        each[:] = (
            values
            * (noise.random(each.shape) < random.random() ** 4)
            * (np.arange(64) < random.choice((3, 9, 64)))
        )
    layers, back = (
        encode_tile(tile, [each.copy() for each in blocks], random.random()),
        empty_blocks(tile.frame, area),
    )
    decode_tile(tile, layers, back)
    assert all(map(np.array_equal, blocks, back))
    at = random.randrange(len(layers))
    decode_tile(tile, [*layers[:at], mutated(layers[at], random), *layers[at + 1 :]], back)


def _packing(random):
    """What is coded at all comes back bit for bit, without the help of a proof."""
    file = mutated(random.choice(_files()), random)
    assert unpacked(packed(file, limits=LIMITS), LIMITS) == file


@cache
def _containers():
    with (
        mock.patch.object(mosaic, "LAYERED_BYTES", (0, 0)),
        mock.patch.object(skeleton, "compressed", lambda data, _: data),
    ):
        return [container_of(file) for file in _files()]


def _container(random):
    """The header or the stream is changed under checksums that are right, or the file is cut."""
    container = random.choice(_containers())
    stream, way = container.stream.read(), random.randrange(3)
    if way == 0:
        header = mutated(format3.build(container.header, Contents({}, len(stream), b"")), random)
        try:
            parsed, contents = format3.parse(header)
        except Exception as error:  # `open_container` has a target of its own
            raise DamagedError("malformed") from error
        parsed.payload.validate(parsed.source, contents, LIMITS)
        container = replace(container, header=parsed)
    elif way == 1:
        front = random.choice((sum(container.header.payload.section_lengths), len(stream)))
        changed = mutated(stream[:front], random).ljust(front)[:front] + stream[front:]
        container = replace(container, stream=Extent.of(changed))
    data = b"".join(serialise(container))
    opened = open_container(Extent.of(data[: random.randrange(len(data))] if way == 2 else data), LIMITS)
    selection = Selection(reduce=random.randrange(5), partial=True)
    if random.random() < 0.5:
        restorer = restorer_for(opened, Request(selection=selection))
        if opened.header.source.size < MAX_PIXELS << 8:
            restorer.write(io.BytesIO(), Result(path="", status=""), Workspace())
    else:
        picture = ContainerPicture(container := selection.lazily(opened))
        picture.read(0, selection.view(picture.pages[0]))
        skeleton.Skeleton(container).describe(0)


TARGETS = {
    "jpeg-scans": Target(_scans, (*_REFUSALS, ValueError)),
    "jpeg-tiles": Target(_tiles, (DamagedError,), share=0.3),
    "jpeg-packing": Target(_packing, _REFUSALS, share=0.3),
    "jpeg-container": Target(
        _container,
        (
            DamagedError,
            CutShortError,
            LimitError,
            TooNewError,
            NotAContainerError,
            UsageError,
            UnreadableImageError,
        ),
        share=0.3,
    ),
}
