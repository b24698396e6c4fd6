"""Turning the datasets of an HDF5 file into pages, whose tiles are the slices of their chunks."""

import importlib.util
import itertools
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.limits import MAX_SIDE, MAX_WHOLE_STREAM
from mdcw_archive.picture import SAMPLE_TYPES, Array, Number, Page
from mdcw_archive.sources import measurement
from mdcw_archive.sources.facts import Facts, text
from mdcw_archive.sources.hdf5.listing import Dataset, Lister
from mdcw_archive.sources.measurement import MAX_COLOURS, NO_PICTURE
from mdcw_archive.sources.raster import Raster, SampleLayout
from mdcw_archive.sources.replay.embedded import EmbeddedStream
from mdcw_archive.sources.source import NativeArray, NotCodable, SourceFile, SourceImage
from mdcw_archive.sources.wrapping import Locate, with_streams_expanded

_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3
_CHECKSUM_BYTES = 4
_PIPELINES = ([_SHUFFLE, _DEFLATE, _CHECKSUM], [_CHECKSUM, _SHUFFLE, _DEFLATE])
"""The orders in which h5py and NetCDF apply the filters that are replayed. Any may be left out."""
_MAX_SEGMENTS = 1 << 21
_NARROWEST = 8
"""A long array that is narrower than this is a table."""
_SPARSEST = 16
"""A dataset is coded if at least one in this many of its chunks has been written."""
_LISTER = Lister()


@dataclass(frozen=True, kw_only=True)
class _DatasetPages:
    """The PageRun of one dataset. Its axes are taken in the order pages, rows, columns and channels."""

    dataset: Dataset
    page: Page
    outer: list[int]
    """The dataset's axes that number the pages."""
    plane: tuple[int, int]
    """Its axes of rows and of columns."""
    channel_axis: int | None
    locate: Locate = int

    @property
    def count(self) -> int:
        return math.prod(self.dataset["shape"][axis] for axis in self.outer)

    @property
    def absent(self) -> Number:
        fill: Number = self.dataset["fill"]
        return fill

    @cached_property
    def chunks(self) -> Array:
        """A row for each chunk: its offset, length, mask and corner."""
        return np.frombuffer(self.dataset["chunks"], np.int64).reshape(-1, 3 + len(self.dataset["shape"]))

    @property
    def grid(self) -> list[int]:
        """The number of chunks along each axis."""
        return [
            -(-size // step) for size, step in zip(self.dataset["shape"], self.dataset["chunk"], strict=True)
        ]

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.dataset["chunk"]) * np.dtype(self.dataset["dtype"]).itemsize

    @property
    def segments(self) -> int:
        return self.count * math.prod(count for axis, count in enumerate(self.grid) if axis not in self.outer)

    @property
    def end(self) -> int:
        return self.locate(int(self.chunks[:, 0].max())) + self.chunk_bytes

    @property
    def is_picture(self) -> bool:
        """Whether coding is likely to pay, and its lists of chunks and tiles fit in memory."""
        narrow, long = sorted((self.page.height, self.page.width))
        return (
            (narrow >= _NARROWEST or long < _NARROWEST * narrow)
            and long <= MAX_SIDE
            and _SPARSEST * len(self.chunks) >= math.prod(self.grid)
            and self.segments <= _MAX_SEGMENTS
            and not measurement.is_table([self])
            and not (_SHUFFLE in self.dataset["filters"] and self.chunk_bytes > MAX_WHOLE_STREAM)
        )

    def streams(self) -> Iterator[EmbeddedStream]:
        """Yield the chunks that are shuffled or compressed."""
        size, dtype = self.chunk_bytes, np.dtype(self.dataset["dtype"])
        for offset, length, skipped in self.chunks[:, :3].tolist():
            filters = [each for bit, each in enumerate(self.dataset["filters"]) if not skipped >> bit & 1]
            checksum = _CHECKSUM_BYTES if _CHECKSUM in filters else 0
            outside = checksum if filters[-1:] == [_CHECKSUM] else 0
            if _DEFLATE in filters or _SHUFFLE in filters:
                yield EmbeddedStream(
                    pieces=[(offset, max(length - outside, 0))],
                    compressor="zlib" if _DEFLATE in filters else "none",
                    plain_length=size + checksum - outside,
                    shuffle=dtype.itemsize if _SHUFFLE in filters else 0,
                )
            elif length < size:
                raise UnreadableImageError("an HDF5 chunk is too short")

    def _layouts(self) -> list[SampleLayout]:
        """Return a layout for each group of channels that lies in chunks of its own."""
        chunk, page, axis = self.dataset["chunk"], self.page, self.channel_axis
        height, width = (chunk[each] for each in self.plane)
        group = page.channels if axis is None else chunk[axis]
        return [
            SampleLayout(
                channels=tuple(range(first, first + group)),
                height=height,
                width=width,
                tiled=(height, width) != (page.height, page.width),
                bits=8 * np.dtype(page.dtype).itemsize,
                by_lines=axis is not None and axis < self.plane[1],
                big_endian=self.dataset["dtype"].startswith(">"),
            )
            for first in range(0, page.channels, group)
        ]

    def rasters(self, first_page: int) -> Iterator[Raster]:
        shape, chunk = self.dataset["shape"], np.array(self.dataset["chunk"])
        starts = np.full(self.grid, -1, np.int64)
        starts[tuple((self.chunks[:, 3:] // chunk).T)] = [
            self.locate(at) for at in self.chunks[:, 0].tolist()
        ]
        layouts, depth = self._layouts(), chunk[self.outer]
        others = [axis for axis in range(len(shape)) if axis not in (*self.outer, *self.plane)]
        starts = starts.transpose([*self.outer, *others, *self.plane])
        size = self.chunk_bytes // int(depth.prod())
        for page, index in enumerate(
            itertools.product(*(range(shape[axis]) for axis in self.outer)), first_page
        ):
            corner, within = np.divmod(np.array(index, np.int64), depth)
            skipped = size * int(np.ravel_multi_index(within, depth)) if index else 0
            for layout, tiles in zip(layouts, starts[tuple(corner)].reshape(len(layouts), -1), strict=True):
                lengths = [size if is_written else 0 for is_written in (tiles >= 0).tolist()]
                yield Raster(page=page, layout=layout, offsets=(tiles + skipped).tolist(), lengths=lengths)

    def native_array(self, first_page: int) -> NativeArray:
        shape, letters = (
            self.dataset["shape"],
            {self.plane[0]: "Y", self.plane[1]: "X", self.channel_axis: "S"},
        )
        inner = [axis for axis in letters if axis is not None]
        return NativeArray(
            name=self.dataset["name"],
            first_page=first_page,
            shape=shape,
            axes="".join(letters.get(axis, "Q") for axis in range(len(shape))),
            order=(*(axis for axis in range(len(shape)) if axis not in inner), *inner),
            element="complex" if np.dtype(self.dataset["dtype"]).kind == "c" else "",
        )


def read(source: SourceFile) -> SourceImage:
    """Find the datasets that are pictures. All else, and any with other filters, stays in the skeleton."""
    datasets = _datasets(source)
    replayed = [each for each in datasets if _is_replayed(each["filters"])]
    runs = [run for run in map(_pages_of, replayed) if run and run.is_picture]
    if not runs:
        raise NotCodable(NO_PICTURE if len(replayed) == len(datasets) else "already compressed")
    # In the order of the file, no page has to wait for another when the file is restored.
    runs.sort(key=lambda run: int(run.chunks[:, 0].min()))
    measurement.check_limits(source, runs)
    firsts = itertools.accumulate((run.count for run in runs), initial=0)
    largest_first = sorted(
        zip(runs, firsts, strict=False), key=lambda pair: -math.prod(pair[0].dataset["shape"])
    )
    arrays = [run.native_array(first) for run, first in largest_first]
    colour = measurement.colour_of(largest_first[0][0].page)
    facts = Facts(description=text(arrays[0].name))

    def opened(inner: SourceFile, locate: Locate) -> SourceImage:
        located = [replace(run, locate=locate) for run in runs]
        return measurement.image_of("hdf5", inner, located, colour=colour, arrays=arrays, facts=facts)

    return with_streams_expanded(source, [stream for run in runs for stream in run.streams()], opened)


def _datasets(source: SourceFile) -> list[Dataset]:
    if not importlib.util.find_spec("h5py"):
        raise NotCodable("HDF5 needs the extra mdcw-archive[instruments]")
    if source.path:
        datasets = _LISTER.datasets(os.path.abspath(source.path))
    else:
        with tempfile.NamedTemporaryFile(dir=source.scratch_folder) as copy:
            shutil.copyfileobj(source.stream(), copy)
            copy.flush()
            datasets = _LISTER.datasets(os.path.abspath(copy.name))
    if datasets is None:
        raise UnreadableImageError("the HDF5 library cannot read it")
    return datasets


def _is_replayed(filters: list[int]) -> bool:
    return any(filters == [each for each in pipeline if each in filters] for pipeline in _PIPELINES)


def _pages_of(dataset: Dataset) -> _DatasetPages | None:
    """Choose a dataset's rows, columns and channels. Return None if it has no pages."""
    shape, chunk, dtype = dataset["shape"], dataset["chunk"], np.dtype(dataset["dtype"])
    axes = [axis for axis in range(len(shape)) if (shape[axis], chunk[axis]) != (1, 1)]
    if len(axes) < 2 or not math.prod(shape) or (dtype.kind != "c" and dtype.name not in SAMPLE_TYPES):
        return None
    name, channels = measurement.sample_type(dtype)
    channel_axis = None
    if len(axes) > 2 and channels == 1:
        *_, middle, last = axes
        if shape[last] <= MAX_COLOURS and shape[last] % chunk[last] == 0:
            channel_axis = last
        elif shape[middle] <= MAX_COLOURS and chunk == shape:  # such as two detector rows at many angles
            channel_axis = middle
    *outer, rows, columns = (axis for axis in axes if axis != channel_axis)
    page = Page(shape[rows], shape[columns], channels if channel_axis is None else shape[channel_axis], name)
    return _DatasetPages(
        dataset=dataset, page=page, outer=outer, plane=(rows, columns), channel_axis=channel_axis
    )
