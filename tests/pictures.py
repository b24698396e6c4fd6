"""Generated pictures, and short ways into and out of containers."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pywt

from mdcw_archive.codec.analysis import plan
from mdcw_archive.codec.encoder import Encoder
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.header import Settings
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.selection import Selection
from mdcw_archive.container.writing import serialise
from mdcw_archive.encoding.rate_control import ContainerEncoder
from mdcw_archive.extent import Extent
from mdcw_archive.picture import ArrayPicture, Page


def photo(height=512, width=512, colour=False):
    """From PyWavelets' photographs, mirrored as far as needed."""
    grey = pywt.data.camera()
    if colour:
        other = pywt.data.aero()
        grey = np.dstack([grey, grey // 2 + other // 2, grey // 4 * 3 + other.T // 4])
    return np.pad(grey, [(0, height), (0, width), (0, 0)][: grey.ndim], "reflect")[:height, :width]


def collage(height, width, side=300):
    """Of pieces of photographs that do not repeat along a row, as a coder would learn them if they did."""
    random = np.random.default_rng(0)
    photos = pywt.data.camera(), pywt.data.aero(), pywt.data.ascent()

    def piece():
        y, x = random.integers(0, 512 - side, 2)
        return np.rot90(photos[random.integers(3)], random.integers(4))[y : y + side, x : x + side]

    return np.block([[piece() for _ in range(0, width, side)] for _ in range(0, height, side)])[
        :height, :width
    ]


def psnr(source, decoded, peak=255):
    error = np.mean((source.astype(float) - decoded.astype(float)) ** 2)
    return 10 * np.log10(float(peak) ** 2 / error) if error else np.inf


@contextmanager
def small_tiles(bits=6):
    """Every page larger than one tile is divided."""
    with mock.patch.multiple(plan, ONE_TILE_SAMPLES=0, TILE_BITS=bits):
        yield


@contextmanager
def early_finishing():
    """Even a tiny lossless picture leaves its low planes to the finishing coder."""
    with mock.patch("mdcw_archive.codec.entropy.bitplanes.LEAST_DILATION", 4):
        yield


@contextmanager
def always_lossy():
    """A lossy target gives a lossy stream, even where a lossless one would meet it or labels are found."""
    with (
        mock.patch("mdcw_archive.encoding.rate_control.lossless_may_win", return_value=False),
        mock.patch("mdcw_archive.codec.analysis.labels.may_be_labels", return_value=False),
    ):
        yield


def truncating():
    """Lossy coefficients are truncated at the stack's own step, with no fitted step and no trellis."""
    return mock.patch.object(Encoder, "octaves_for", return_value=None)


def encode_pages(arrays, exact=(), nodata=None, threads=1, calibrate=False, **settings):
    arrays = [array.reshape(*array.shape[:2], -1) for array in arrays]
    pages = [Page(*array.shape, array.dtype.name, exact, nodata) for array in arrays]
    encoding = ContainerEncoder(
        picture=ArrayPicture(pages, arrays),
        settings=Settings(**settings),
        threads=threads,
        calibrate=calibrate,
    )
    return b"".join(serialise(encoding.run()))


def decode_pages(data, threads=1, **selection):
    selection = Selection(**selection)
    container = selection.read(open_container(Extent.of(data))).container
    pages = picture_of(container).layout.pages
    decoded = ContainerPicture(container, views=selection.views(pages))
    return [decoded.read(index, threads=threads) for index in range(len(pages))]


def same_bits(one, other):
    return one.shape == other.shape and one.dtype == other.dtype and one.tobytes() == other.tobytes()


def drifting(count, shape, seed=0):
    """Pages of 16 bits, each of which differs a little from the one before."""
    random = np.random.default_rng(seed)
    steps = random.normal(0, 8, (count, *shape)).cumsum(axis=0)
    return (random.normal(20_000, 300, shape) + steps).astype(np.uint16)
