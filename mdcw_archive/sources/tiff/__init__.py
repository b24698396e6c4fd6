"""TIFF. Directories are read and written here, because no library gives back every tag as it found it."""

from mdcw_archive.sources.tiff.meaning import compose, describe
from mdcw_archive.sources.tiff.reader import read, read_metadata
from mdcw_archive.sources.tiff.writer import disclaim, write

__all__ = ["compose", "describe", "disclaim", "read", "read_metadata", "write"]
