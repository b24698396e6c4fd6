"""The options of `unpack` and its job for one file, which the planning process makes without NumPy."""

from dataclasses import dataclass

from mdcw_archive.archive.sidecars import Role
from mdcw_archive.container.selection import Selection
from mdcw_archive.errors import UsageError
from mdcw_archive.limits import check_count
from mdcw_archive.source_formats import CONVERSIONS


@dataclass(frozen=True, kw_only=True)
class UnpackOptions:
    selection: Selection
    convert: str | None = None
    force: bool = False
    only: tuple[str, ...] = ()
    """Globs that choose files by their sources' names."""
    page: int | None = None

    def __post_init__(self) -> None:
        check_count("page", self.page or 0, 0)
        if self.convert not in (None, *CONVERSIONS):
            raise UsageError(f"the format must be {' or '.join(CONVERSIONS)}, not {self.convert!r}")


@dataclass(frozen=True, slots=True)
class UnpackJob:
    path: str
    target: str
    """The folder to write into. The file's name depends on what the container holds."""
    size: int
    options: UnpackOptions
    sidecar: tuple[Role, str] | None = None
    """If the file is a sidecar that the options may affect: its role, and its picture's container."""
