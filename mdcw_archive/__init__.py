"""A batch image archiver whose files can be cut at any byte.

The names in ``__all__``, ``open`` and the module ``mdcw_archive.pillow`` are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mdcw_archive.errors import (
    CutShortError,
    DamagedError,
    LimitError,
    MdcwError,
    NotAContainerError,
    TooNewError,
    UsageError,
)
from mdcw_archive.version import __version__ as __version__

if TYPE_CHECKING:
    from mdcw_archive.api.arrays import decode, encode, inspect, truncate
    from mdcw_archive.api.folders import (
        export,
        list_archive,
        pack,
        protect,
        recode,
        remove,
        repair,
        truncate_archive,
        unpack,
        verify,
    )
    from mdcw_archive.api.opening import open as open
    from mdcw_archive.api.series import open_series
    from mdcw_archive.container.info import Info
    from mdcw_archive.results import Result

# With `open` among them, `from mdcw_archive import *` would hide the built-in one.
__all__ = [
    "CutShortError",
    "DamagedError",
    "Info",
    "LimitError",
    "MdcwError",
    "NotAContainerError",
    "Result",
    "TooNewError",
    "UsageError",
    "decode",
    "encode",
    "export",
    "inspect",
    "list_archive",
    "open_series",
    "pack",
    "protect",
    "recode",
    "remove",
    "repair",
    "truncate",
    "truncate_archive",
    "unpack",
    "verify",
]

# Loaded on first use, so that the command starts without NumPy.
_MODULES = {
    **dict.fromkeys(("decode", "encode", "inspect", "truncate"), "api.arrays"),
    **dict.fromkeys(("pack", "unpack", "verify", "list_archive", "truncate_archive"), "api.folders"),
    **dict.fromkeys(("export", "recode", "remove", "protect", "repair"), "api.folders"),
    "open": "api.opening",
    "open_series": "api.series",
    "Info": "container.info",
    "Result": "results",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "open", "__version__"]
