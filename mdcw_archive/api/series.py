"""A folder of slices or frames, each in a container of its own, as one lazy array."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mdcw_archive.api import opening
from mdcw_archive.api.indexing import LazyArray, basic_index
from mdcw_archive.archive.scan import scan_paths
from mdcw_archive.errors import MdcwError, NoPictureError, UsageError
from mdcw_archive.limits import MAX_PIXELS, check_count
from mdcw_archive.picture import Array
from mdcw_archive.sources.facts import Facts
from mdcw_archive.storage import storage_of
from mdcw_archive.threads import ordered_map

_TOLERANCE = 1e-3
"""How far the directions and the positions of slices may differ by rounding, the latter in millimetres."""


@dataclass(frozen=True, kw_only=True)
class _Member:
    """One file of a series."""

    path: str
    name: str
    token: object
    shape: tuple[int, ...]
    axes: str
    dtype: np.dtype[Any]
    series: str | None
    plane: tuple[float, ...] | None
    instance: float | None

    @property
    def depth(self) -> float:
        """The position of a slice along the normal of its plane."""
        assert self.plane
        return float(np.cross(self.plane[:3], self.plane[3:6]) @ self.plane[6:])


class OpenSeries(LazyArray):
    """A folder of slices as one lazy array. It holds no file open, so it can be shared and pickled."""

    def __init__(self, members: Sequence[_Member], options: dict[str, Any]) -> None:
        self._members, self._options = members, options
        first = members[0]
        is_volume = bool(first.plane) and len(members) > 1 and _are_apart(*members[:2])
        self.axes = ("Z" if is_volume else "I") + first.axes
        self.dtype, self.chunks = first.dtype, (1, *first.shape)
        self.names = [member.name for member in members]
        """The name of each source file, in the order of the first axis."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self._members), *self._members[0].shape

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[Array]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: object) -> Any:
        index = basic_index(key, self.shape)
        files, *others = index.ranges
        taken = np.empty([len(positions) for positions in index.ranges], self.dtype)
        within = tuple(slice(each.start, each.stop, each.step) for each in others)

        def read(place: int) -> None:
            member = self._members[files[place]]
            with opening.reopen(member.path, member.token, self._options | {"threads": 1}) as picture:
                taken[place] = picture[within]

        threads = max(self._options["threads"], storage_of(self._members[0].path).files_at_once)
        list(ordered_map(read, range(len(files) if taken.size else 0), min(threads, len(files))))
        return taken[index.finish]

    def __dask_tokenize__(self) -> object:
        return [member.token for member in self._members]

    def close(self) -> None:
        """Do nothing, as no file stays open. It is here so that a series can stand in for a picture."""


def open_series(
    folder: str | os.PathLike[str], *, threads: int = 1, max_pixels: int = MAX_PIXELS
) -> OpenSeries:
    """Open the pictures in one folder of an archive, local or at a URL, as one array.

    DICOM slices go by their position, and other files in the natural order of their names. Files that are no
    pictures are passed over. Raises UsageError if the pictures do not belong together.
    """
    check_count("threads", threads)
    if not isinstance(folder, str | os.PathLike):
        raise UsageError(f"expected the path or URL of a folder, not {type(folder).__name__}")
    (scan,) = scan_paths([os.fsdecode(folder)])
    options = {"native_axes": True, "threads": threads, "max_pixels": max_pixels}
    for problem in scan.faults:
        raise MdcwError(f"{problem.path}: {problem.message}")
    with opening.package_errors(scan.path):
        if not scan.is_folder:
            raise UsageError("is no folder; use open for a single container")
        if missing := [name for name in scan.missing if not os.path.dirname(name)]:
            raise MdcwError(f"{missing[0]} is missing, and the series may be incomplete without it")
    own = [item for item in scan.items if not os.path.dirname(item.name)]
    found = ordered_map(
        lambda item: _member(item.path, item.source_name(), options), own, storage_of(scan.path).files_at_once
    )
    members = sorted(filter(None, found), key=lambda member: _natural(member.name))
    with opening.package_errors(scan.path):
        if not members:
            raise UsageError("holds no pictures of its own; name the folder of one series")
        _check_alike(members)
        return OpenSeries(_in_order(members), options)


def _member(path: str, name: str, options: dict[str, Any]) -> _Member | None:
    """Read what a series needs to know of one container. Return None if it holds no picture."""
    with opening.open(path, **options) as picture:
        try:
            facts: Facts = picture.facts
        except NoPictureError:
            return None
        return _Member(
            path=storage_of(path).absolute(),
            name=name,
            token=picture.__dask_tokenize__(),
            shape=picture.shape,
            axes=picture.axes,
            dtype=picture.dtype,
            series=facts.series,
            plane=facts.plane,
            instance=facts.instance,
        )


def _natural(name: str) -> list[str | int]:
    """Return the key by which "a2" comes before "a10"."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _check_alike(members: Sequence[_Member]) -> None:
    first = members[0]
    for other in members:
        if other.series != first.series:
            why = "they are not of the same DICOM series"
        elif (other.shape, other.dtype) != (first.shape, first.dtype):
            why = f"one is {first.shape} {first.dtype}, and the other {other.shape} {other.dtype}"
        elif not np.allclose((other.plane or [0])[:6], (first.plane or [0])[:6], atol=_TOLERANCE):
            why = "the slices are not parallel"
        else:
            continue
        raise UsageError(f"{first.name} and {other.name} do not belong together: {why}")


def _are_apart(one: _Member, other: _Member) -> bool:
    return abs(one.depth - other.depth) > _TOLERANCE


def _in_order(members: list[_Member]) -> list[_Member]:
    """Sort DICOM slices by position, or by their numbers if they all lie in one place or state none."""
    members = sorted(members, key=lambda member: member.instance or 0)
    if not (members[0].plane and any(_are_apart(members[0], each) for each in members)):
        return members
    members.sort(key=lambda member: member.depth)
    for one, other in pairwise(members):
        if not _are_apart(one, other):
            raise UsageError(
                f"{one.name} and {other.name} lie at the same position, so there are several volumes"
            )
    return members
