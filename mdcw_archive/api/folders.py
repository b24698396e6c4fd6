"""The Python API for files and folders: what the commands do, with the results returned.

A file that fails gives a Result whose ``ok`` is False. Only what stops the whole run raises an error.
"""

import os
from collections.abc import Callable, Iterable
from datetime import date
from typing import Any, Literal, TypeVar

from mdcw_archive.commands import export as exporter
from mdcw_archive.commands import listing
from mdcw_archive.commands import protect as protector
from mdcw_archive.commands import remove as remover
from mdcw_archive.commands import truncate as truncator
from mdcw_archive.commands.pack import estimate as estimator
from mdcw_archive.commands.pack import run as packer
from mdcw_archive.commands.pack.job import PackOptions
from mdcw_archive.commands.plan import Plan, start
from mdcw_archive.commands.recode import run as recoder
from mdcw_archive.commands.repair import run as repairer
from mdcw_archive.commands.repair.mending import RepairOptions
from mdcw_archive.commands.unpack import run as unpacker
from mdcw_archive.commands.verify import run as verifier
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.limits import MAX_PIXELS, check_count
from mdcw_archive.results import Result, Results, Watcher, cause

T = TypeVar("T")
Path = str | os.PathLike[str]
_ONE_PATH = {"output", "source", "missing_from", "copy"}
_SEVERAL_PATHS = {"names", "only", "exclude", "keep_exact"}
"""The arguments that take a path or None, and those that take any number of paths or patterns."""


def _paths(paths: Path | Iterable[Path]) -> list[str]:
    try:
        names = [
            os.fsdecode(path) for path in ([paths] if isinstance(paths, str | bytes | os.PathLike) else paths)
        ]
    except TypeError as error:
        raise UsageError(f"expected a path or several, not {paths!r}") from error
    if any("\0" in name for name in names):
        raise UsageError("a path cannot hold a null character")
    return names


def _run(
    command: Callable[[Plan[Any], T], Results],
    kind: type[T],
    paths: Path | Iterable[Path],
    given: dict[str, Any],
) -> list[Result]:
    """Run a command on some paths. Its options, of this ``kind``, are the arguments ``given`` by name."""
    arguments = given | {"paths": _paths(paths)}
    arguments |= {name: _paths(given[name]) for name in _SEVERAL_PATHS & given.keys()}
    arguments |= {name: _paths([given[name]])[0] for name in _ONE_PATH if given.get(name) is not None}
    try:
        return list(start(command, kind, arguments, Watcher()))
    except OSError as error:
        raise MdcwError(cause(error)) from error


def pack(
    sources: Path | Iterable[Path],
    output: Path | None = None,
    *,
    bpp: float | None = None,
    psnr: float | None = None,
    max_error: float | None = None,
    nodata: float | None = None,
    keep_exact: str | Iterable[str] = (),
    coder: str = "context",
    best: bool = False,
    tune: str = "psnr",
    always_encode: bool = False,
    samples_only: bool = False,
    exclude: str | Iterable[str] = (),
    verify: bool = True,
    dry_run: bool = False,
    force: bool = False,
    update: bool = False,
    estimate: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> list[Result]:
    """Pack files and folders. With no target, it is lossless. ``estimate`` only gives the sizes."""
    return _run(estimator.estimate if estimate else packer.pack, PackOptions, sources, locals())


def unpack(
    archives: Path | Iterable[Path],
    output: Path | None = None,
    *,
    bpp: float | None = None,
    reduce: int = 0,
    region: tuple[int, int, int, int] | None = None,
    page: int | None = None,
    format: str | None = None,
    partial: bool = False,
    only: str | Iterable[str] = (),
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> list[Result]:
    """Restore files from containers and archives."""
    return _run(unpacker.unpack, unpacker.UnpackOptions, archives, locals())


def verify(
    archives: Path | Iterable[Path],
    *,
    source: Path | None = None,
    bpp: float | None = None,
    min_psnr: float | None = None,
    min_worst_psnr: float | None = None,
    quick: bool = False,
    strict: bool = False,
    exclude: str | Iterable[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> list[Result]:
    """Check containers and archives, and with ``source`` measure their PSNR afresh."""
    return _run(verifier.verify, verifier.VerifyOptions, archives, locals())


def list_archive(
    archives: Path | Iterable[Path],
    *,
    only: str | Iterable[str] = (),
    long: bool = False,
    find: str | None = None,
    since: str | date | None = None,
    until: str | date | None = None,
    jobs: int | None = None,
) -> list[Result]:
    """Say which files some archives hold, each with its ``name``. Nothing is decoded.

    With ``long`` or a filter, each also has the facts of `list --long`.
    """
    return _run(listing.list_archives, listing.ListOptions, archives, locals())


def export(
    archives: Path | Iterable[Path],
    output: Path | None = None,
    *,
    only: str | Iterable[str] = (),
    find: str | None = None,
    size: int = exporter.DEFAULT_SIZE,
    format: str = "jpeg",
    page: int | Literal["all"] | None = None,
    region: tuple[int, int, int, int] | None = None,
    window: tuple[float, float] | None = None,
    keep_metadata: bool = False,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> list[Result]:
    """Write the pictures of containers and archives as JPEG or PNG files, ready to look at."""
    return _run(exporter.export, exporter.ExportOptions, archives, locals())


def truncate_archive(
    archives: Path | Iterable[Path],
    output: Path | None = None,
    *,
    in_place: bool = False,
    bpp: float | None = None,
    psnr: float | None = None,
    total_size: int | None = None,
    dry_run: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> list[Result]:
    """Cut containers to one target, into the folder ``output`` or ``in_place``."""
    if (output is None) != bool(in_place):
        raise UsageError("give either an output folder or in_place=True")
    if [bpp, psnr, total_size].count(None) != 2:
        raise UsageError("give one of bpp, psnr and total_size")
    if total_size is not None:
        check_count("total_size", total_size)
    return _run(truncator.truncate, truncator.TruncateOptions, archives, locals())


def remove(
    archive: Path,
    names: Path | Iterable[Path] = (),
    *,
    missing_from: Path | None = None,
    dry_run: bool = False,
    force: bool = False,
    jobs: int | None = None,
) -> list[Result]:
    """Remove files from an archive for good: those with these names, or those that a source has lost."""
    return _run(remover.remove, remover.RemoveOptions, [archive], locals())


def protect(
    archive: Path, *, parity: float | None = None, off: bool = False, jobs: int | None = None
) -> list[Result]:
    """Write an archive's recovery files, or with ``off`` delete them and end its protection.

    ``parity`` is a percentage: by default what the archive has, or else 5.
    """
    return _run(protector.protect, protector.ProtectOptions, [archive], locals())


def repair(
    archive: Path,
    *,
    copy: Path | None = None,
    adopt: bool = False,
    dry_run: bool = False,
    jobs: int | None = None,
) -> list[Result]:
    """Mend an archive from its parity, and from another ``copy`` of it. No file is made worse."""
    return _run(repairer.repair, RepairOptions, [archive], locals())


def recode(
    archive: Path,
    *,
    dry_run: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> list[Result]:
    """Replace an archive's containers by smaller ones that give the same bytes, where that is possible."""
    return _run(recoder.recode, recoder.RecodeOptions, [archive], locals())
