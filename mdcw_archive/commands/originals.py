"""The originals of an archive: which files they are, which container each has, and whether they can go.

`pack` and `verify --source` both take their files and their verdict from here, so that they agree.
"""

import os
import stat
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

from mdcw_archive.archive.globs import Patterns
from mdcw_archive.archive.names import SUFFIX, container_name, container_names, pair_up
from mdcw_archive.archive.safe_write import is_own
from mdcw_archive.archive.scan import Scan
from mdcw_archive.archive.walk import Entry, Kind, walk
from mdcw_archive.results import Result, Watcher, counted, failed_as
from mdcw_archive.system import extended_attributes

PACKED = (Kind.FILE, Kind.LINK)
"""The kinds of entry in a source folder that are packed into containers."""
_SYSTEM_ATTRIBUTES = ("security.selinux", "com.apple.provenance")
"""The extended attributes that the system gives to every file, and whose loss is not reported."""
_PROVED_FAILURES = ("stored", "differs")
"""The statuses of files that failed only by not being packed as asked, and may come back bit for bit."""


class Originals:
    """Lists source files, and counts what stands in the way of deleting them."""

    def __init__(self, exclude: Sequence[str] = (), *, unproved: str | None = None) -> None:
        self.unproved = unproved
        """Why this run proves nothing, if that is so."""
        self._exclude = Patterns(exclude)
        self._obstacles: Counter[str] = Counter()
        self._not_kept: Counter[str] = Counter()
        self._proved = 0
        self._holds_archive = False

    def list_folder(self, root: str, outputs: Sequence[str]) -> list[Entry]:
        """Return all that is below a source folder, but for the run's outputs and what is excluded."""
        existing = [os.stat(output) for output in outputs if os.path.isdir(output)]
        inside = os.path.join(os.path.realpath(root), "")
        self._holds_archive |= any(os.path.realpath(each).startswith(inside) for each in outputs)
        reserved = []

        def omit(name: str, status: os.stat_result) -> bool:
            if any(os.path.samestat(status, each) for each in existing) or not self.takes(root, name, status):
                return True
            if is_own(os.path.basename(name)):  # Whoever unpacked it would take it for a leftover.
                reserved.append(Entry(name, Kind.RESERVED))
                return True
            return False

        return [*walk(root, omit), *reserved]

    def takes(self, folder: str, name: str, status: os.stat_result) -> bool:
        """Whether a file is not excluded. If so, note what it has besides its name, bytes, mode and time."""
        if self._exclude.match(folder, name):
            self._obstacles["excluded"] += 1
            return False
        if stat.S_ISREG(status.st_mode):
            self._not_kept["hard links"] += status.st_nlink > 1
            with suppress(OSError):
                names = extended_attributes(os.path.join(folder, name))
                self._not_kept["extended attributes"] += any(each not in _SYSTEM_ATTRIBUTES for each in names)
        return True

    def count(self, result: Result) -> None:
        """Count the result of one source file towards the verdict on whether the originals can be deleted."""
        if result.status == "left out":
            self._obstacles["left out"] += 1
        elif not (result.ok or (result.same_bytes and result.status in _PROVED_FAILURES)):
            self._obstacles["failed"] += 1
        elif result.same_bytes is False:
            self._obstacles["with other bytes" if result.lossless else "lossy"] += 1
        else:
            self._proved += 1

    def count_archive(self, scan: Scan) -> None:
        """Count an archive's missing files, clashes and faults against deleting the originals."""
        self._obstacles["missing from the archive"] += len(scan.missing)
        self._obstacles["with a name that clashes"] += len(list(scan.clashes()))
        if scan.faults or not all(archive.manifest.sha256 for archive in scan.archives):
            self.unproved = self.unproved or "the archive needs `repair`"

    def conclude(self, watcher: Watcher) -> None:
        """Add the verdict to a run's summary. They can go only if each is proved to come back bit for bit."""
        for glob in self._exclude.unmatched:
            if "/" in glob:
                watcher.notice(f"--exclude {glob} matches nothing")
        obstacles = [f"{count:,} {what}" for what, count in self._obstacles.most_common() if count]
        obstacles += [self.unproved] if self.unproved else []
        can_go = not obstacles and self._proved > 0
        verdict = "can go: every file comes back bit for bit"
        if not can_go:
            verdict = f"must be kept: {', '.join(obstacles) or 'no file was checked'}"
        elif self._holds_archive:
            verdict = "come back bit for bit, but their folder holds the archive; move that out first"
        lost = [f"the {what} of {counted(count, 'file')}" for what, count in self._not_kept.items() if count]
        if lost:
            verdict += f"; not kept are {' and '.join(lost)}"
        watcher.summarise({"same_bytes": can_go}, ("Originals", verdict))


def without_container(path: str, entry: Entry) -> Result:
    """Return the result of something in a source that is neither a folder nor packed."""
    if entry.kind is Kind.UNREADABLE:
        return failed_as(path, "failed", entry.error)
    return Result(path=path, status="left out", message=f"left out ({entry.kind.value})")


def possible_containers(name: str) -> dict[str, bytes | None]:
    """Return the `container_names` of a source file, with the folders on the way to it."""
    return {os.path.join(os.path.dirname(name), each): tail for each, tail in container_names(name).items()}


def choose_containers(
    entries: Iterable[Entry], held: Collection[str], folders: Collection[str]
) -> dict[str, tuple[str, bytes | None]]:
    """Return the name of each source file's container, and the end of its own name if that has no room there.

    A container that the archive has ``held`` keeps its name, whichever release gave it and however a copy
    has spelt it. No other gets the name of one of the ``folders``.
    """
    chosen, others = {}, {}
    for name in (entry.name for entry in entries if entry.kind in PACKED):
        last, tail = container_name(name, taken=name + SUFFIX in folders)
        chosen[name] = os.path.join(os.path.dirname(name), last), tail
        if held and chosen[name][0] not in held:
            others[name] = possible_containers(name)
    unclaimed = set(held) - {container for container, _ in chosen.values()}
    spelt = pair_up({each for names in others.values() for each in names}, unclaimed)
    for name, names in others.items():
        chosen[name] = next(((spelt[each], names[each]) for each in names if each in spelt), chosen[name])
    return chosen


def containers_in(scan: Scan, entries: Sequence[Entry]) -> dict[str, tuple[str, bytes | None]]:
    """Name the container of each file of a source folder, given the scan of its archive."""
    folders = {*scan.folders, *(entry.name for entry in entries if entry.kind is Kind.FOLDER)}
    return choose_containers(entries, {*(item.name for item in scan.items), *scan.missing}, folders)
