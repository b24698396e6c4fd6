"""JPEG files for tests: ordinary ones from libjpeg, and odd ones from a plain writer of their own."""

import hashlib
import io
import struct
from dataclasses import dataclass, field
from random import Random

import numpy as np
from PIL import Image

from mdcw_archive.commands.restoring.jpeg import JpegRestorer
from mdcw_archive.commands.restoring.restorer import Workspace
from mdcw_archive.container.header import Container, Header, Settings, SourceRecord
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.writing import serialise
from mdcw_archive.extent import Extent, Store
from mdcw_archive.limits import DEFAULT_LIMITS
from mdcw_archive.sources.jpeg.splitting import Split
from mdcw_archive.sources.source import NotCodable, SourceFile
from tests.pictures import photo


def saved(pixels=None, mode=None, **options):
    image = Image.fromarray(photo(200, 270, colour=True) if pixels is None else pixels)
    image.convert(mode or image.mode).save(file := io.BytesIO(), "JPEG", **{"quality": 92} | options)
    return file.getvalue()


def by_libjpeg(file):
    with Image.open(io.BytesIO(file)) as image:
        return np.asarray(image)


def container_of(file, limits=DEFAULT_LIMITS, threads=1):
    if not (split := Split.of(SourceFile(io.BytesIO(file), limits=limits))):
        raise NotCodable("no JPEG")
    coded = split.code(Store(io.BytesIO()), threads)
    source = SourceRecord(len(file), hashlib.sha256(file).digest(), 0, 0o644)
    return Container(Header(settings=Settings(), source=source, payload=coded.payload), coded.stream)


def packed(file, **options):
    return b"".join(serialise(container_of(file, **options)))


def payload_of(data):
    return open_container(Extent.of(data)).header.payload


def unpacked(data, limits=DEFAULT_LIMITS, threads=1):
    container = open_container(Extent.of(data), limits).checked()
    return b"".join(JpegRestorer(container=container).chunks(Workspace(threads=threads)))


def segment(marker, content):
    return bytes([0xFF, marker]) + struct.pack(">H", len(content) + 2) + content


PROGRESSION = (
    (None, 0, 0, 0, 1), (None, 1, 5, 0, 2), (None, 6, 63, 0, 2), (None, 1, 63, 2, 1), (None, 0, 0, 1, 0),
    (None, 1, 63, 1, 0),
)  # fmt: skip
"""Components, first and last band, and high and low bit. None stands for all, each alone in a scan of AC."""


@dataclass
class Odd:
    """A JPEG of random coefficients. Every symbol has a code: 5 bits for DC, and 8 or 9 for AC."""

    height: int = 37
    width: int = 50
    samplings: tuple = ((2, 2), (1, 1), (1, 1))
    precision: int = 8
    largest: int = 6
    scans: tuple = ((None, 0, 63, 0, 0),)
    restart: int = 0
    padding: str = "1"
    """The bits from which each bit of padding is drawn."""
    gaps: tuple = (b"",)
    """What may come before a restart marker."""
    needless_runs: float = 0
    split_runs: float = 0
    late_height: bool = False
    seed: int = 0
    blocks: list = field(init=False)

    def __post_init__(self):
        self._random, noise = Random(self.seed), np.random.default_rng(self.seed)
        self._most = tuple(map(max, zip(*self.samplings, strict=True)))
        self._units = -(-self.width // (8 * self._most[0])), -(-self.height // (8 * self._most[1]))
        self.blocks = []
        for across, down in self.samplings:
            shape = self._units[1] * down, self._units[0] * across
            values = noise.integers(-self.largest, self.largest + 1, (*shape, 64))
            live = np.arange(64) < noise.choice((1, 1, 1, 8, 30, 64), (*shape, 1))
            self.blocks.append(values * live * (noise.random(values.shape) < 0.3))

    def file(self):
        progressive = any(scan[1:] != (0, 63, 0, 0) for scan in self.scans)
        frame = struct.pack(
            ">BHHB", self.precision, self.height * (not self.late_height), self.width, len(self.samplings)
        )
        frame += b"".join(bytes([at + 1, 16 * a + d, 0]) for at, (a, d) in enumerate(self.samplings))
        codes = bytes(
            [0, 0, 0, 0, 0, 16, *[0] * 11, *range(16), 16, *[0] * 7, 128, 128, *[0] * 7, *range(256)]
        )
        parts = [
            b"\xff\xd8",
            segment(0xDB, bytes([0, *[3] * 64])),
            segment(0xC2 if progressive else 0xC1, frame),
        ]
        parts += [segment(0xC4, codes), segment(0xDD, struct.pack(">H", self.restart))]
        for components, *rest in self.scans:
            every = tuple(range(len(self.samplings)))
            groups = [components] if components else [(at,) for at in every] if rest[0] else [every]
            parts += [self._scan(group, *rest) for group in groups]
        if self.late_height:
            parts.insert(6, segment(0xDC, struct.pack(">H", self.height)))
        return b"".join([*parts, b"\xff\xd9"])

    def _minimum_units(self, components):
        if len(components) == 1:
            (across, down), own = self.samplings[components[0]], self.blocks[components[0]]
            columns = -(-self.width * across // (8 * self._most[0]))
            rows = -(-self.height * down // (8 * self._most[1]))
            return [[(components[0], own[y, x])] for y in range(rows) for x in range(columns)]
        return [
            [
                (at, self.blocks[at][y * self.samplings[at][1] + down, x * self.samplings[at][0] + across])
                for at in components
                for down, across in np.ndindex(self.samplings[at][::-1])
            ]
            for y, x in np.ndindex(self._units[::-1])
        ]

    def _scan(self, components, first, last, high, low):
        names = b"".join(bytes([at + 1, 0]) for at in components)
        out = segment(0xDA, bytes([len(components)]) + names + bytes([first, last, 16 * high + low]))
        units = self._minimum_units(components)
        length = self.restart or len(units)
        for number, start in enumerate(range(0, len(units), length)):
            if number:
                out += self._random.choice(self.gaps) + bytes([0xFF, 0xD0 + (number - 1) % 8])
            self._bits, self._run, self._held, before = "", 0, "", {}
            for at, block in (each for unit in units[start : start + length] for each in unit):
                values = block.tolist()
                if first == 0 and high:
                    self._bits += str(values[0] >> low & 1)
                elif first == 0:
                    difference, before[at] = (values[0] >> low) - before.get(at, 0), values[0] >> low
                    self._bits += f"{abs(difference).bit_length():05b}" + _value_bits(difference)
                if last:
                    self._ac([int(value / 2**low) for value in values[max(first, 1) : last + 1]], high)
                    if first == 0:
                        self._end_run()
            self._end_run()
            self._bits += "".join(self._random.choices(self.padding, k=-len(self._bits) % 8))
            out += int(self._bits, 2).to_bytes(len(self._bits) // 8).replace(b"\xff", b"\xff\0")
        return out

    def _symbol(self, symbol, bits=""):
        self._end_run()
        self._bits += (f"{symbol:08b}" if symbol < 128 else f"{symbol + 128:09b}") + bits

    def _end_run(self):
        run, held, self._run, self._held = self._run, self._held, 0, ""
        if run:
            self._symbol(run.bit_length() - 1 << 4, f"{run:b}"[1:] + held)

    def _ac(self, values, refining):
        """As in Annex G of T.81."""
        if self._random.random() < self.split_runs:
            self._end_run()
        last_new = max(
            (at for at, value in enumerate(values) if (abs(value) == 1 if refining else value)), default=-1
        )
        zeros, finer = 0, ""
        for at, value in enumerate(values):
            if not value:
                zeros += 1
                continue
            while zeros > 15 and at <= last_new:
                self._symbol(0xF0, finer)
                zeros, finer = zeros - 16, ""
            if refining and abs(value) > 1:
                finer += str(abs(value) & 1)
            else:
                self._symbol(zeros << 4 | abs(value).bit_length(), _value_bits(value) + finer)
                zeros, finer = 0, ""
        while zeros >= 16 and not refining and self._random.random() < self.needless_runs:
            self._symbol(0xF0)
            zeros -= 16
        if zeros or finer:
            self._run, self._held = self._run + 1, self._held + finer


def _value_bits(value):
    size = abs(value).bit_length()
    return f"{value if value > 0 else value + 2**size - 1:0{size}b}" if size else ""


ODD = {
    "plain": {},
    "one block": {"height": 1, "width": 1, "samplings": ((1, 1),)},
    "two components": {"samplings": ((1, 1), (1, 1))},
    "four components": {"samplings": ((2, 1), (1, 1), (1, 1), (2, 1))},
    "thirds": {"samplings": ((3, 1), (1, 2), (1, 1))},
    "chroma larger than luma": {"samplings": ((1, 1), (2, 2), (1, 2))},
    "fourths": {"samplings": ((4, 2), (1, 1), (1, 1))},
    "12 bits at their limits": {"precision": 12, "largest": 16383},
    "a scan for each component": {"scans": tuple(((at,), 0, 63, 0, 0) for at in (2, 0, 1))},
    "partly interleaved": {"scans": (((0,), 0, 63, 0, 0), ((1, 2), 0, 63, 0, 0)), "restart": 3},
    "zeros as padding": {"restart": 1, "padding": "0"},
    "random padding": {"restart": 1, "padding": "01"},
    "bytes before restarts": {"restart": 2, "gaps": (b"", b"\xff", b"\0\1", b"\xff\0\xff\xff")},
    "needless runs of zeros": {"needless_runs": 0.5},
    "height after the scan": {"late_height": True},
    "progressive": {"scans": PROGRESSION, "largest": 20},
    "progressive with restarts": {"scans": PROGRESSION, "restart": 5, "padding": "01"},
    "progressive with split runs": {"scans": PROGRESSION, "split_runs": 0.4, "needless_runs": 0.2},
    "progressive that stops early": {"scans": PROGRESSION[:3]},
}
