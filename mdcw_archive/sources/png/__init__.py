"""PNG. Samples are those in the file: palette indices and low depths are not expanded."""

from mdcw_archive.sources.png.meaning import compose, depth_of, describe
from mdcw_archive.sources.png.reader import read
from mdcw_archive.sources.png.writer import disclaim, write

__all__ = ["compose", "depth_of", "describe", "disclaim", "read", "write"]
