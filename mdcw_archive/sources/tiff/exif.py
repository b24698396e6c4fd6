"""EXIF blocks, which are TIFF files without a picture."""

import io
from dataclasses import replace

from mdcw_archive.errors import MdcwError
from mdcw_archive.picture import View
from mdcw_archive.sources.source import SourceFile
from mdcw_archive.sources.tiff import geometry
from mdcw_archive.sources.tiff.assembly import to_bytes
from mdcw_archive.sources.tiff.codes import Code
from mdcw_archive.sources.tiff.directories import Walk
from mdcw_archive.sources.tiff.model import Directory, Tiff, branch

_FIRST_DIRECTORY = (
    Code.MAKE, Code.MODEL, Code.ORIENTATION, Code.SOFTWARE, Code.DATE, Code.ARTIST, Code.COPYRIGHT,
    Code.EXIF, Code.GPS,
)  # fmt: skip
_MAX_OFFSET = 1 << 16
"""The largest offset in an EXIF block. JPEG limits a block to this size, and readers expect no more."""


def parse(block: bytes) -> Tiff | None:
    """Read an EXIF block. Return None if it is malformed, as those of real cameras sometimes are."""
    if not block.startswith((b"II*\0", b"MM\0*")):
        return None
    try:
        walk = Walk(SourceFile(io.BytesIO(block)))
        return walk.finish(walk.directories, (), max_stray=len(block))
    except MdcwError:
        return None


def extract(tiff: Tiff, index: int) -> bytes:
    """Make an EXIF block of the camera's tags in one directory of a TIFF file.

    It is empty if there are none.
    """
    directory = tiff.directories[index]
    tags = tuple(tag for tag in directory.tags if tag.code in _FIRST_DIRECTORY)
    if not tags:
        return b""
    directories = branch(tiff.directories, index, replace(directory, tags=tags))
    return to_bytes(Tiff(False, [_within_reach(each) for each in directories]))


def _within_reach(directory: Directory) -> Directory:
    tags = (tag if tag.position < _MAX_OFFSET else replace(tag, position=0) for tag in directory.tags)
    return replace(directory, tags=tuple(tags))


def adjust(block: bytes, view: View, notices: list[str]) -> bytes:
    """Rewrite an EXIF block for a region or a reduction of its picture. A malformed one is dropped."""
    tiff = parse(block)
    if tiff is None:
        notices.append("the EXIF block cannot be adjusted to the view and is dropped")
        return b""
    thumbnail = tiff.directories[0].next or None
    directories = [
        directory if index == thumbnail else geometry.adjust(directory, view, notices)
        for index, directory in enumerate(tiff.directories)
    ]
    return to_bytes(replace(tiff, directories=directories))


def upright(block: bytes, view: View) -> bytes:
    """Rewrite an EXIF block for a picture that has been turned upright and has the size of a view.

    The thumbnail goes, as it may show what a region has left out.
    """
    tiff = parse(block)
    if tiff is None:
        return b""
    root = tiff.directories[0].without([Code.ORIENTATION])
    directories = [geometry.adjust(each, view, []) for each in branch(tiff.directories, 0, root)]
    return to_bytes(Tiff(False, [_within_reach(each) for each in directories]))
