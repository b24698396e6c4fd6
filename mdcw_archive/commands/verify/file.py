"""Verifying one container."""

import math
import os
from dataclasses import replace

from mdcw_archive import sources
from mdcw_archive.archive import manifest
from mdcw_archive.archive.manifest import sha256_of, vouched_for
from mdcw_archive.commands.restoring import restorer_of
from mdcw_archive.commands.restoring.picture import PictureRestorer
from mdcw_archive.commands.verify.run import VerifyJob, VerifyOptions
from mdcw_archive.container.cutting import cut_target, truncated
from mdcw_archive.container.header import Container, SourceRecord
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.writing import size_of
from mdcw_archive.errors import DamagedError, MdcwError, UnreadableImageError
from mdcw_archive.results import Outcome, Result
from mdcw_archive.storage import container_at, open_bytes
from mdcw_archive.system import plain_file
from mdcw_archive.workers.jobs import JobContext


def verify_file(job: VerifyJob, context: JobContext) -> Outcome:
    return Outcome(_verdict(job, context))


def _verdict(job: VerifyJob, context: JobContext) -> Result:
    options = job.options
    with container_at(job.path, context.limits) as opened:
        whole = opened.checked()
        container = whole if options.bpp is None else truncated(whole, cut_target(options.bpp))
        result = container.header.result(job.path, "sound", size_of(container))
        if options.bpp is not None:
            result = result.noting(*whole.header.payload.cut_notices(is_cut=container is not whole))
        if job.listed and not vouched_for(job.path, opened.file.sha256(), job.listed):
            return result.failing("swapped", manifest.SWAPPED)
        changed = job.source is not None and _has_changed(job.source, opened.header.source)
        if not options.quick:
            result = _decode(container, None if changed else job.source, result, context)
    if job.extra:
        return result.failing("extra", f"extra (it is sound, but {manifest.NAME} does not list it)")
    if changed:
        return result.failing("changed", f"its source {job.source} has changed since it was packed")
    if options.source is not None and job.source is None:
        unless = ", or it is excluded" * bool(options.exclude)
        result = result.failing("no source", f"has no source in {options.source}{unless}")
    if result.ok and (shortfall := _shortfall(result, options)):
        return result.failing("low psnr", shortfall)
    return result


def _shortfall(result: Result, options: VerifyOptions) -> str | None:
    """Say how a picture falls below the quality that was asked for, if it does. An unknown figure fails."""
    if result.psnr is None:
        return None
    if result.psnr < (options.min_psnr or 0):
        return f"{result.psnr_kind} PSNR of {result.psnr:.2f} dB is below {options.min_psnr:g}"
    if (least := options.min_worst_psnr) is None:
        return None
    if result.worst_psnr is None:
        return "its worst PSNR is not known; a full check with --source measures it"
    if result.worst_psnr < least:
        return f"{result.psnr_kind} worst PSNR of {result.worst_psnr:.2f} dB is below {least:g}"
    return None


def _has_changed(path: str, source: SourceRecord | None) -> bool:
    if source is None:
        return False
    if source.is_link:
        destination = os.readlink(os.fsencode(path)) if os.path.islink(path) else b""
        return sha256_of(destination) != source.sha256.hex()
    with open_bytes(path) as file:
        return os.path.getsize(path) != source.size or file.sha256() != source.sha256.hex()


def _decode(container: Container, source: str | None, result: Result, context: JobContext) -> Result:
    """Restore a container without keeping the file, and measure it against its source if that is given."""
    restorer, payload = restorer_of(container), container.header.payload
    if source is None or payload.lossless:
        same_bytes = restorer.prove(restorer.workspace(context))
        result = replace(result, same_bytes=same_bytes) if container.header.source else result
        if source is None or payload.stored_reason is not None:
            return result
        if same_bytes:  # The source has the SHA-256 of what was restored, so no sample can differ.
            return result.rating("measured", math.inf, math.inf, 0)
    layout, restorer = picture_of(container).layout, PictureRestorer(container=container)
    with plain_file(source) as file:
        try:
            image = sources.open_image(file, context.limits)
            if [page.form for page in image.pages] != [page.form for page in layout.pages]:
                raise UnreadableImageError("it has another size or sample type")
            found = restorer.measure(image, restorer.workspace(context, besides=image.memory))
        except (UnreadableImageError, sources.NotCodable) as error:
            raise MdcwError(f"cannot be compared with {source} ({error})") from error
    if fault := found.broken_promise(picture_of(container).bound):
        raise DamagedError(f"damaged ({fault})")
    return result.rating("measured", found.psnr, found.worst_psnr, found.max_error)
