"""Coding the JPEG streams of a source file into a container that gives the file back bit for bit."""

import os
from dataclasses import dataclass, replace
from typing import BinaryIO

from mdcw_archive.commands.pack.job import PackJob
from mdcw_archive.commands.restoring.restorer import Workspace
from mdcw_archive.container.header import Container, Header
from mdcw_archive.errors import LimitError, UnreadableImageError
from mdcw_archive.extent import Extent, Store
from mdcw_archive.sources.jpeg.splitting import Split
from mdcw_archive.sources.source import NotCodable, SourceFile
from mdcw_archive.workers.jobs import JobContext, Meter


def find_jpeg(file: BinaryIO, context: JobContext) -> Split | None:
    """Find the streams of a file, or give None if it has none that can be coded."""
    try:
        return Split.of(SourceFile(file, limits=context.limits))
    except (NotCodable, UnreadableImageError, LimitError):
        return None


@dataclass(frozen=True)
class CodedJpeg:
    container: Container
    workspace: Workspace
    """What has been reserved for its proof."""
    is_complete: bool
    """No stream was too broken to be coded."""


def code_jpeg(
    file: BinaryIO,
    header: Header,
    parts: dict[int, Extent],
    job: PackJob,
    context: JobContext,
    scratch: Store,
) -> CodedJpeg | None:
    """Make a container with this header but for its payload, or give None if no stream can be coded."""
    if not (split := find_jpeg(file, context)):
        return None
    threads = context.reserve(max(each.memory for each in split.mosaics))
    progress = Meter(context, (1 + job.options.verify) * sum(each.coefficients for each in split.mosaics))
    try:
        coded = split.code(scratch, threads, progress)
    except NotCodable:
        return None
    header = replace(header, payload=replace(coded.payload, unverified=not job.options.verify))
    workspace = Workspace(threads=threads, progress=progress, folder=os.path.dirname(job.target) or os.curdir)
    return CodedJpeg(Container(header, coded.stream, parts), workspace, coded.is_complete)
