"""Source files to pages and metadata, and back. A format's libraries load when a file of it is met."""

from mdcw_archive.sources.description import Description
from mdcw_archive.sources.formats import file_facts, metadata_of, open_image
from mdcw_archive.sources.source import NotCodable, SourceImage
from mdcw_archive.sources.writing import (
    container_facts,
    container_metadata,
    describe,
    metadata_for,
    output_suffix,
    restore,
)

__all__ = [
    "Description",
    "NotCodable",
    "SourceImage",
    "container_facts",
    "container_metadata",
    "describe",
    "file_facts",
    "metadata_for",
    "metadata_of",
    "open_image",
    "output_suffix",
    "restore",
]
