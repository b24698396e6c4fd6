"""ITK's MetaImage files: ``.mha`` with its samples after the header, and ``.mhd`` with them beside it."""

import os
import re
from dataclasses import replace

import numpy as np

from mdcw_archive.limits import MAX_TEXT_HEADER
from mdcw_archive.sources.facts import Facts, spacing_of, text
from mdcw_archive.sources.measurement import NO_PICTURE, colour_of, frames_of, image_of
from mdcw_archive.sources.source import NOT_AN_IMAGE, NativeArray, NotCodable, SourceFile, SourceImage
from mdcw_archive.sources.wrapping import unwrapped

_FIELD = re.compile(r"^(\w+) *=[ \t]*(.*?)\s*$", re.MULTILINE)
_LAST_LINE = re.compile(rb"^ElementDataFile *=[^\n]*\n?", re.MULTILINE)
_TYPES = {
    "MET_CHAR": "i1", "MET_UCHAR": "u1", "MET_SHORT": "i2", "MET_USHORT": "u2", "MET_INT": "i4",
    "MET_UINT": "u4", "MET_LONG": "i4", "MET_ULONG": "u4", "MET_LONG_LONG": "i8", "MET_ULONG_LONG": "u8",
    "MET_FLOAT": "f4", "MET_DOUBLE": "f8",
}  # fmt: skip


def read(source: SourceFile) -> SourceImage:
    """Find the samples after the header. A data file that the header names is never opened."""
    fields, start = _header(source.peek(0, MAX_TEXT_HEADER))
    if fields["ElementDataFile"].upper() != "LOCAL":
        raise NotCodable(NO_PICTURE)
    return _image(source, fields, start)


def read_detached(header: bytes, source: SourceFile) -> SourceImage:
    fields, _ = _header(header)
    if fields["ElementDataFile"].removeprefix("./") != os.path.basename(source.path or ""):
        raise NotCodable(NOT_AN_IMAGE)
    return _image(source, fields, 0)


def _header(head: bytes) -> tuple[dict[str, str], int]:
    """Return a header's fields, and the offset after it."""
    if not (last := _LAST_LINE.search(head)):
        raise NotCodable(NOT_AN_IMAGE)
    return dict(_FIELD.findall(os.fsdecode(head[: last.end()]))), last.end()


def _image(source: SourceFile, fields: dict[str, str], start: int) -> SourceImage:
    """Open the samples. The array's last axis varies fastest, as SimpleITK gives it."""

    def is_set(name: str, default: str = "False") -> bool:
        return fields.get(name, default).startswith(("T", "t", "1"))

    code, skip = _TYPES.get(fields["ElementType"].removesuffix("_ARRAY")), int(fields.get("HeaderSize", 0))
    if not code or not is_set("BinaryData", "True") or (skip and is_set("CompressedData")):
        raise NotCodable("unusual kind of MetaImage")
    order = ">" if is_set("BinaryDataByteOrderMSB") or is_set("ElementByteOrderMSB") else "<"
    shape = [int(word) for word in reversed(fields["DimSize"].split())]
    channels = int(fields.get("ElementNumberOfChannels", 1))
    frames = frames_of(shape, np.dtype(order + code), max(start, skip), channels=channels)
    if skip < 0:  # The samples end the file.
        frames = replace(frames, offset=max(source.size - frames.size, start))
    axes = "TZYX".rjust(len(shape), "Q")[-len(shape) :]
    array = (
        NativeArray(shape=(*shape, channels), axes=axes + "S")
        if channels > 1
        else NativeArray(shape=tuple(shape), axes=axes)
    )
    facts = Facts(
        description=text(fields.get("Name"), fields.get("Comment")),
        spacing=spacing_of(reversed(fields.get("ElementSpacing", "").split())),
    )

    def opened(inner: SourceFile) -> SourceImage:
        return image_of(
            "metaimage", inner, [frames], colour=colour_of(frames.page), arrays=[array], facts=facts
        )

    return unwrapped(source, "zlib", start, opened) if is_set("CompressedData") else opened(source)
