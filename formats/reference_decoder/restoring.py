"""The steps of skeleton.md: from a container to its source file."""

import hashlib

from .compressors import compress
from .container import Container, stored_bytes
from .conventions import NOT_RESTORABLE, Reader, inflate, require
from .header import RASTERS, SKELETON
from .jpeg import restore_jpeg
from .picture import decode
from .rasters import holes_of, read_segments
from .segments import segment_bytes
from .skeleton import MAX_FILE, Record, Skeleton, read_record
from .tokens import Shape


def restore(container: Container) -> bytes:
    """The source file. It is the same bit for bit unless it is a picture without `same_bytes`."""
    header = container.header
    if header.stored:
        return stored_bytes(container)
    if header.jpeg:
        return restore_jpeg(container, header.jpeg)
    same_bytes = header.same_bytes and container.whole
    reason = "it holds samples and metadata, but not the bytes of a file"
    require(same_bytes or RASTERS in container.parts, reason, NOT_RESTORABLE)
    skeleton = Skeleton(container.parts[SKELETON])
    require(skeleton.wrapper or skeleton.size == header.size, "the skeleton has the wrong size")
    corrected = same_bytes and header.corrections_length > 0
    corrections = inflate(container.corrections, MAX_FILE, "the corrections") if corrected else b""
    read = Reader(corrections, "the corrections")
    if RASTERS in container.parts:
        segments = read_segments(inflate(container.parts[RASTERS], 2**28, "the rasters"), decode(container))
        require(not any(segment.layout.compressor for segment in segments), "a plain raster is compressed")
    else:
        segments = read_segments(read.sized_bytes(), decode(container))
    require(holes_of(segments) == skeleton.holes, "the segments do not fill the holes")
    wrapping = read.sized_bytes() if corrected and skeleton.wrapper else None
    file = skeleton.with_zeros()
    for segment in segments:
        record = read_record(read) if corrected else Record()
        file[segment.offset : segment.offset + segment.length] = segment_bytes(segment, record)
    require(read.left() == 0, "bytes follow the corrections")
    if wrapping is not None:
        file[skeleton.start :] = compress(skeleton.wrapper, bytes(file[skeleton.start :]), wrapping, Shape())
    require(not same_bytes or hashlib.sha256(file).digest() == header.sha256, "it does not match its SHA-256")
    return bytes(file)
