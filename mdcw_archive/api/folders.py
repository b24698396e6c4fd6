"""The Python API for files and folders: what the commands do, with the results returned.

A file that fails gives a Result whose ``ok`` is False. Only what stops the whole run raises an error.
"""

import os
from collections.abc import Iterable
from contextlib import closing
from datetime import date
from typing import Literal

from mdcw_archive.commands import export as exporter
from mdcw_archive.commands import listing
from mdcw_archive.commands import protect as protector
from mdcw_archive.commands import remove as remover
from mdcw_archive.commands.catalogue import Search
from mdcw_archive.commands.pack import estimate as estimator
from mdcw_archive.commands.pack import run as packer
from mdcw_archive.commands.pack.job import PackOptions
from mdcw_archive.commands.recode import run as recoder
from mdcw_archive.commands.repair import run as repairer
from mdcw_archive.commands.repair.mending import RepairOptions
from mdcw_archive.commands.truncate import run as truncator
from mdcw_archive.commands.unpack import run as unpacker
from mdcw_archive.commands.unpack.job import UnpackOptions
from mdcw_archive.commands.verify import run as verifier
from mdcw_archive.commands.verify.job import VerifyOptions
from mdcw_archive.container.cutting import cut_target
from mdcw_archive.container.header import Settings, checked_nodata
from mdcw_archive.container.selection import Selection
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.limits import MAX_PIXELS, Limits, check_count
from mdcw_archive.results import Result, Results, Watcher, cause
from mdcw_archive.workers.jobs import Resources

Path = str | os.PathLike[str]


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


def _optional(path: Path | None) -> str | None:
    return None if path is None else _paths([path])[0]


def _collect(results: Results) -> list[Result]:
    try:
        with closing(results):
            return list(results)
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
    settings = Settings(
        bpp=bpp,
        psnr=psnr,
        coder=coder,
        best=bool(best),
        tune=tune,
        always_encode=bool(always_encode),
        samples_only=bool(samples_only),
        max_error=max_error,
    ).check()
    options = PackOptions(
        settings=settings,
        verify=bool(verify),
        dry_run=dry_run,
        force=force,
        update=update,
        nodata=checked_nodata(nodata),
        keep_exact=tuple(_paths(keep_exact)),
    )
    resources = Resources(jobs, scheduler, Limits(max_pixels=max_pixels))
    command = estimator.estimate if estimate else packer.pack
    return _collect(
        command(_paths(sources), _optional(output), _paths(exclude), options, resources, Watcher())
    )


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
    selection, globs = Selection(bpp, reduce, region, partial), tuple(_paths(only))
    options = UnpackOptions(selection=selection, convert=format, force=force, only=globs, page=page)
    resources = Resources(jobs, scheduler, Limits(max_pixels=max_pixels))
    return _collect(unpacker.unpack(_paths(archives), _optional(output), options, resources, Watcher()))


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
    options = VerifyOptions(
        source=_optional(source),
        bpp=bpp,
        min_psnr=min_psnr,
        quick=quick,
        exclude=tuple(_paths(exclude)),
        strict=strict,
        min_worst_psnr=min_worst_psnr,
    )
    resources = Resources(jobs, scheduler, Limits(max_pixels=max_pixels))
    return _collect(verifier.verify(_paths(archives), options, resources, Watcher()))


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
    search = Search(find, since, until) if long or [find, since, until] != [None] * 3 else None
    return _collect(listing.list_archives(_paths(archives), _paths(only), search, Resources(jobs), Watcher()))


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
    options = exporter.ExportOptions(
        only=tuple(_paths(only)),
        find=find,
        size=size,
        format=format,
        page=page,
        region=region,
        window=window,
        keep_metadata=keep_metadata,
        force=force,
    )
    resources = Resources(jobs, scheduler, Limits(max_pixels=max_pixels))
    return _collect(exporter.export(_paths(archives), _optional(output), options, resources, Watcher()))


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
    target = cut_target(bpp, psnr) if total_size is None else int(total_size)
    options = truncator.TruncateOptions(target=target, dry_run=dry_run)
    resources = Resources(jobs, scheduler, Limits(max_pixels=max_pixels))
    return _collect(truncator.truncate(_paths(archives), _optional(output), options, resources, Watcher()))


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
    options = remover.RemoveOptions(
        names=_paths(names), missing_from=_optional(missing_from), dry_run=dry_run, force=force
    )
    return _collect(remover.remove(_paths([archive])[0], options, Resources(jobs), Watcher()))


def protect(
    archive: Path, *, parity: float | None = None, off: bool = False, jobs: int | None = None
) -> list[Result]:
    """Write an archive's recovery files, or with ``off`` delete them and end its protection.

    ``parity`` is a percentage: by default what the archive has, or else 5.
    """
    return _collect(
        protector.protect(_paths([archive])[0], Resources(jobs), Watcher(), percent=parity, off=off)
    )


def repair(
    archive: Path,
    *,
    copy: Path | None = None,
    adopt: bool = False,
    dry_run: bool = False,
    jobs: int | None = None,
) -> list[Result]:
    """Mend an archive from its parity, and from another ``copy`` of it. No file is made worse."""
    options = RepairOptions(copy=_optional(copy), adopt=adopt, dry_run=dry_run)
    return _collect(repairer.repair(_paths([archive])[0], options, Resources(jobs), Watcher()))


def recode(
    archive: Path,
    *,
    dry_run: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> list[Result]:
    """Replace an archive's containers by smaller ones that give the same bytes, where that is possible."""
    resources = Resources(jobs=jobs, scheduler=scheduler, limits=Limits(max_pixels=max_pixels))
    return _collect(recoder.recode(_paths([archive])[0], resources, Watcher(), dry_run=dry_run))
