"""Cutting one container."""

import os
from dataclasses import dataclass, replace

from mdcw_archive.archive import manifest
from mdcw_archive.archive.attributes import stamp
from mdcw_archive.archive.manifest import announce, sha256_of, vouched_for
from mdcw_archive.archive.safe_write import NO_ROOM, check_spelling, safe_write, same_content
from mdcw_archive.commands.describing import described
from mdcw_archive.container.cutting import truncated
from mdcw_archive.container.header import Container, Settings
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.writing import serialise, size_of
from mdcw_archive.extent import Extent, Store
from mdcw_archive.results import Outcome, Result, cause
from mdcw_archive.storage import open_bytes
from mdcw_archive.workers.jobs import JobContext


@dataclass(frozen=True, slots=True)
class TruncateJob:
    path: str
    target: str | None
    """Where the cut copy goes, or None to cut the container in place."""
    size: int
    listed: str | None
    goal: Settings | None
    """The rate or PSNR to cut to, or None if nothing needs cutting."""
    dry_run: bool

    def run(self, context: JobContext) -> Outcome:
        """Cut the container. All of it is checked first, as a cut would give a damaged one new checksums."""
        with open_bytes(self.path) as file:
            opened = open_container(file, context.limits)
            whole = opened.checked()
            container = truncated(whole, self.goal) if self.goal else whole
            is_cut = container is not whole
            size = size_of(container) if is_cut else opened.size
            status = "unchanged" if not is_cut else "would cut" if self.dry_run else "cut"
            result = described(self.path, status, container.header, size, self.target)
            result = replace(result, replaced=False)
            if self.goal:
                result = result.noting(*opened.header.payload.cut_notices(is_cut=is_cut))
            sha256 = sha256_of(file.chunks())
            if not vouched_for(self.path, sha256, self.listed):
                return Outcome(
                    result.failing("swapped", f"swapped (not the file that {manifest.NAME} lists)")
                )
            ends_same_bytes = opened.header.payload.same_bytes and not container.header.payload.same_bytes
            if self.dry_run or (not is_cut and self.target is None):
                result = replace(result, replaced=is_cut and self.target is None)
                return Outcome(result, ends_same_bytes=ends_same_bytes)
            try:
                outcome = self._write(container if is_cut else file, result)
                return replace(outcome, ends_same_bytes=ends_same_bytes)
            except OSError as error:
                if self.target or error.errno not in NO_ROOM:
                    raise
                message = f"{cause(error, self.path)}; free {size:,} bytes for its cut copy, and run it again"
                failed = Result(path=self.path, status="failed", ok=False, replaced=False, message=message)
                return Outcome(failed, undone=True, room=size)

    def _write(self, content: Container | Extent, result: Result) -> Outcome:
        target, warning = self.target or self.path, None
        mode = os.stat(self.path).st_mode & 0o777
        with safe_write(target, mode | 0o600, replace=self.target is None) as draft:
            draft.file.writelines(content.chunks() if isinstance(content, Extent) else serialise(content))
            sha256 = sha256_of(Store(draft.file).whole().chunks())
            if self.target is None:
                warning = stamp(draft.file.fileno(), mode)
                if self.listed:
                    announce(target, sha256)
            elif os.path.lexists(target):
                draft.wanted = False
                check_spelling(target)
                if not same_content(draft.file, target):
                    return Outcome(result.failing("differs", f"{target} exists and differs; remove it first"))
        return Outcome(replace(result, replaced=self.target is None), sha256, warning)
