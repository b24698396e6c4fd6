"""The reference decoder of the .mdcw format, versions 1 to 3.

It needs NumPy, and the three .txt files in the folder above. Its modules and names follow the
pages of the specification. It is written to be read, and holds the whole picture in memory.
"""

from .command import main
from .container import read_container
from .conventions import Refusal
from .picture import decode
from .restoring import restore

__all__ = ["Refusal", "decode", "main", "read_container", "restore"]
