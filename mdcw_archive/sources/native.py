"""Finding the array that a file's usual reader gives, such as nibabel's or tifffile's, among its pages."""

import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress

from mdcw_archive.container.header import SKELETON, Container
from mdcw_archive.container.picture import PicturePayload
from mdcw_archive.errors import DamagedError, LimitError, UnreadableImageError
from mdcw_archive.picture import Page
from mdcw_archive.source_formats import ARRAY, source_format
from mdcw_archive.sources.formats import reader
from mdcw_archive.sources.measurement import read_listing
from mdcw_archive.sources.skeleton.part import Skeleton
from mdcw_archive.sources.source import NativeArray, NotCodable, decoder_errors
from mdcw_archive.sources.tiff.codes import Code
from mdcw_archive.sources.tiff.model import from_metadata
from mdcw_archive.sources.writing import container_metadata

_IN_SKELETON = ("fits", "mrc", "nifti", "npy")
"""The formats whose arrays are read from the header in their skeleton."""


def arrays_of(container: Container) -> Sequence[NativeArray]:
    """Return the arrays of a coded picture. There are none if its pages are simply a sequence."""
    payload = container.header.payload
    if not isinstance(payload, PicturePayload) or payload.format == ARRAY:
        return ()
    format, pages = payload.format, payload.layout.pages
    try:
        with decoder_errors(format):
            if source_format(format).listed:
                return read_listing(container_metadata(container))[0]
            if format == "tiff":
                return tiff_arrays(container_metadata(container), pages)
            if format in _IN_SKELETON and SKELETON in container.parts:
                with Skeleton(container.parts[SKELETON]).as_source() as source:
                    return reader(format).read(source).arrays
    except (NotCodable, UnreadableImageError, LimitError) as error:
        raise DamagedError(f"the metadata is damaged: {error}") from error
    return ()


def plain_array(pages: Sequence[Page], *, planar: bool = False) -> NativeArray:
    """Describe the first run of like pages as most readers do: without any axis of length 1 but Y and X."""
    first = pages[0]
    count = next((index for index, page in enumerate(pages) if page.form != first.form), len(pages))
    return _of_pages({"I": count}, first, planar=planar)


def _of_pages(outer: dict[str, int], page: Page, *, planar: bool) -> NativeArray:
    """Describe an array of pages that are numbered along some axes. Those of length 1 are left out."""
    plane = {"Y": page.height, "X": page.width}
    lengths = outer | ({"S": page.channels} | plane if planar else plane | {"S": page.channels})
    axes = "".join(axis for axis, length in lengths.items() if length > 1 or axis in plane)
    return NativeArray(shape=tuple(map(lengths.__getitem__, axes)), axes=axes, order=_samples_last(axes))


def _samples_last(axes: str) -> tuple[int, ...]:
    return tuple(sorted(range(len(axes)), key=lambda axis: axes[axis] == "S"))


def tiff_arrays(metadata: bytes, pages: Sequence[Page]) -> list[NativeArray]:
    """Describe a TIFF's first series as tifffile does, by the description of OME, ImageJ or tifffile."""
    tiff, owners = from_metadata(metadata)
    first = tiff.directories[owners[0]]
    text, planar = first.raw(Code.DESCRIPTION).rstrip(b"\0"), bool(first.packing and first.packing.planar)
    plain, page = plain_array(pages, planar=planar), pages[0]
    stated = None
    with suppress(ValueError, LookupError, TypeError):
        if text.startswith(b"ImageJ="):
            stated = _of_pages(_imagej_axes(text), page, planar=planar)
        elif text.startswith(b'{"shape"'):
            stated = _shaped(json.loads(text), page, planar=planar)
        elif pixels := re.search(rb"<(?:\w+:)?Pixels\s[^<>]*>", text):
            stated = _of_pages(_ome_axes(pixels[0], page), page, planar=planar)
    # A description may speak of pages in other files, or have outlived an edit.
    return [stated if stated and 0 < math.prod(stated.shape) <= math.prod(plain.shape) else plain]


def _imagej_axes(text: bytes) -> dict[str, int]:
    counts = {key.decode(): int(value) for key, value in re.findall(rb"(?m)^(\w+)=(\d{1,18})$", text)}
    axes = {"T": counts.get("frames", 1), "Z": counts.get("slices", 1), "C": counts.get("channels", 1)}
    return axes if math.prod(axes.values()) == counts["images"] else {"I": counts["images"]}


def _ome_axes(element: bytes, page: Page) -> dict[str, int]:
    """Read the axes of an OME-TIFF.

    OME names the fastest axis first, and counts the samples of a pixel among the channels.
    """
    attributes = dict(re.findall(r"""(\w+)=["']([^"']*)""", element.decode()))
    axes = {axis: int(attributes[f"Size{axis}"]) for axis in attributes["DimensionOrder"][:1:-1]}
    return axes | {"C": max(axes["C"] // page.channels, 1)}


def _shaped(description: dict[str, object], page: Page, *, planar: bool) -> NativeArray | None:
    """Take the shape that tifffile was given, if its last long axes are those of the page."""
    stated, axes = description["shape"], description.get("axes")
    if not (isinstance(stated, list) and all(isinstance(length, int) for length in stated)):
        return None
    long = [axis for axis, length in enumerate(stated) if length != 1]
    own = _of_pages({}, page, planar=planar)
    letters = [letter for letter, length in zip(own.axes, own.shape, strict=True) if length != 1]
    named = dict(zip(long[len(long) - len(letters) :], letters, strict=True))
    if [stated[axis] for axis in named] != [length for length in own.shape if length != 1]:
        return None
    guessed = "".join(named.get(axis, "Q") for axis in range(len(stated)))
    is_named = isinstance(axes, str) and len(axes) == len(stated)
    return NativeArray(
        shape=tuple(stated), axes=str(axes) if is_named else guessed, order=_samples_last(guessed)
    )
