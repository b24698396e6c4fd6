"""NRRD files whose samples are raw or in gzip, after their header or in a file beside it."""

import math
import os
import re
from dataclasses import replace

import numpy as np

from mdcw_archive.limits import MAX_TEXT_HEADER
from mdcw_archive.sources.facts import Facts, real, spacing_of, text
from mdcw_archive.sources.measurement import MAX_COLOURS, NO_PICTURE, colour_of, frames_of, image_of
from mdcw_archive.sources.source import NOT_AN_IMAGE, NativeArray, NotCodable, SourceFile, SourceImage
from mdcw_archive.sources.wrapping import unwrapped

_FIELD = re.compile(r"^([a-z ]+): (.*?)\s*$", re.MULTILINE | re.IGNORECASE)
_END = re.compile(rb"\r?\n\r?\n|\Z")
_C_TYPES = {"char": "i1", "short": "i2", "int": "i4", "longlong": "i8", "float": "f4", "double": "f8"}
_AT_THE_END = -1


def read(source: SourceFile) -> SourceImage:
    """Find the samples after the header. A data file that the header names is never opened."""
    fields, start = _header(source.peek(0, MAX_TEXT_HEADER))
    if "datafile" in fields:
        raise NotCodable(NO_PICTURE)
    return _image(source, fields, start)


def read_detached(header: bytes, source: SourceFile) -> SourceImage:
    fields, _ = _header(header)
    if fields.get("datafile", "").removeprefix("./") != os.path.basename(source.path or ""):
        raise NotCodable(NOT_AN_IMAGE)
    return _image(source, fields, 0)


def _header(head: bytes) -> tuple[dict[str, str], int]:
    """Return a header's fields, by their names without spaces, and the offset after it."""
    end = next(_END.finditer(head)).end()
    fields = _FIELD.findall(os.fsdecode(head[:end]))
    return {key.lower().replace(" ", ""): value for key, value in fields}, end


def _dtype(name: str) -> str:
    """Give the NumPy type of a header's samples. NRRD spells each type in several of C's ways."""
    if sized := re.fullmatch(r"(u?int(?:8|16|32|64))(?:_t)?", name):
        return sized[1]
    word = re.sub(r"^(unsigned|signed|u)| int$| ", "", re.sub(r"signed int$", "signedint", name))
    if word not in _C_TYPES:
        raise NotCodable("unusual kind of NRRD")
    return _C_TYPES[word].replace("i", "u") if name.startswith("u") else _C_TYPES[word]


def _image(source: SourceFile, fields: dict[str, str], start: int) -> SourceImage:
    """Open the samples. The array's first axis varies fastest, as pynrrd gives it."""
    sizes = [int(word) for word in fields["sizes"].split()]
    encoding, skip = fields["encoding"].lower(), int(fields.get("byteskip", 0))
    if encoding not in ("raw", "gz", "gzip") or int(fields.get("lineskip", 0)) or skip < _AT_THE_END:
        raise NotCodable("unusual kind of NRRD")
    dtype = np.dtype(_dtype(fields["type"].lower())).newbyteorder(
        ">" if fields.get("endian") == "big" else "<"
    )
    has_channels = sizes[0] <= MAX_COLOURS and sum(size > 1 for size in sizes[1:]) >= 2
    shape, channels = (sizes[:0:-1], sizes[0]) if has_channels else (sizes[::-1], 1)
    frames = frames_of(shape, dtype, start + skip, channels=channels)
    axes = ("S" * has_channels + "XYZT").ljust(len(sizes), "Q")[: len(sizes)]
    array = NativeArray(shape=tuple(sizes), axes=axes, order=tuple(reversed(range(len(sizes)))))

    def opened(inner: SourceFile) -> SourceImage:
        placed = (
            replace(frames, offset=max(inner.size - frames.size, start)) if skip == _AT_THE_END else frames
        )
        return image_of(
            "nrrd", inner, [placed], colour=colour_of(frames.page), arrays=[array], facts=_facts(fields)
        )

    return opened(source) if encoding == "raw" else unwrapped(source, "gzip", start, opened)


def _facts(fields: dict[str, str]) -> Facts:
    """Read the facts of a header.

    The spacing is stated for each axis, or as the length of its direction in space.
    """
    directions = (
        vector.split(",") for vector in re.findall(r"\(([^()]*)\)", fields.get("spacedirections", ""))
    )
    lengths = [math.hypot(*(real(part) or 0 for part in vector)) for vector in directions]
    stated = filter(real, fields.get("spacings", "").split())
    return Facts(description=text(fields.get("content")), spacing=spacing_of(lengths) or spacing_of(stated))
