"""JPEG: reading a file as pixels, and taking the streams in any file apart into coefficients and back."""

from mdcw_archive.sources.described import describe
from mdcw_archive.sources.jpeg.reader import read

__all__ = ["describe", "read"]
