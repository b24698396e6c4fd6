"""The verdict on whether the originals can be deleted, which `pack` and `verify --source` give."""

import os
from collections import Counter
from contextlib import closing, suppress

from mdcw_archive.results import Result, Results, Watcher
from mdcw_archive.system import extended_attributes

_SYSTEM_ATTRIBUTES = ("security.selinux", "com.apple.provenance")
"""The system gives these to every file, and would give them to a restored one too."""


class Originals:
    """Counts what stands in the way. They can go only if every file was proved to come back bit for bit."""

    def __init__(self, unproved: str | None = None) -> None:
        """``unproved`` says why this run proves nothing, if that is so."""
        self.unproved = unproved
        self._obstacles: Counter[str] = Counter()
        self._not_kept: Counter[str] = Counter()
        self._proved = 0
        self._holds_archive = False

    def excluded(self) -> None:
        """Note a file or folder under the source that the run passes over."""
        self._obstacles["excluded"] += 1

    def left_out(self) -> None:
        """Note something under the source that no archive can hold."""
        self._obstacles["left out"] += 1

    def holds_archive(self) -> None:
        """Note that the archive lies within the source, and would be deleted with it."""
        self._holds_archive = True

    def inspect(self, source: str) -> None:
        """Note what a source file has besides its name, bytes, mode and time."""
        with suppress(OSError):
            self._not_kept["hard links"] += os.stat(source).st_nlink > 1
            names = extended_attributes(source)
            self._not_kept["extended attributes"] += any(name not in _SYSTEM_ATTRIBUTES for name in names)

    def watch(self, results: Results, watcher: Watcher) -> Results:
        """Pass a run's results on, and add the verdict to its summary when they end."""
        with closing(results):
            for result in results:
                self._count(result)
                yield result
        obstacles = [f"{count:,} {what}" for what, count in self._obstacles.most_common()]
        obstacles += [self.unproved] if self.unproved else []
        can_go = not obstacles and self._proved > 0
        verdict = "can go: every file comes back bit for bit"
        if not can_go:
            verdict = f"must be kept: {', '.join(obstacles) or 'no file was checked'}"
        elif self._holds_archive:
            verdict = "come back bit for bit, but their folder holds the archive; move that out first"
        lost = [
            f"the {what} of {count:,} file{'s' * (count > 1)}"
            for what, count in self._not_kept.items()
            if count
        ]
        watcher.summarise(
            {"same_bytes": can_go},
            ("Originals", verdict + f"; not kept are {' and '.join(lost)}" * bool(lost)),
        )

    def _count(self, result: Result) -> None:
        if result.status == "left out":
            self.left_out()
        elif not result.ok:
            self._obstacles["failed"] += 1
        elif result.same_bytes is False:
            self._obstacles["with other bytes" if result.lossless else "lossy"] += 1
        else:
            self._proved += 1
