"""Bringing an archive's parity in step with its manifest.

Parity is computed only from files that match the manifest. An old set goes only when every file that it
could still mend is safe in a new one.
"""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import reduce
from operator import and_

from mdcw_archive.archive import manifest
from mdcw_archive.archive.names import locate
from mdcw_archive.archive.parity.packets import Member, compacted
from mdcw_archive.archive.parity.program import Par2, link_into
from mdcw_archive.archive.parity.sets import (
    ParitySet,
    Sizes,
    choose_blocks,
    current_sets,
    find_sets,
    form_sets,
    parity_folder,
    read_sets,
    stem_for,
    to_protect,
)
from mdcw_archive.archive.safe_write import is_own, make_folder, safe_write, scratch_in, sync_folder
from mdcw_archive.errors import DamagedError, MdcwError
from mdcw_archive.results import Result, Watcher, cause, failed_as, some_of
from mdcw_archive.storage import open_bytes

_WILDCARD = re.compile(r"[*?]")


@dataclass
class Renewal:
    """The state of an archive's parity after it was brought up to date."""

    sets: list[ParitySet] = field(default_factory=list)
    """The parity sets that match the manifest."""
    renewed: set[str] = field(default_factory=set)
    """The files whose sets are new."""
    faults: dict[str, OSError | MdcwError] = field(default_factory=dict)
    """The files that have no current parity as they do not match the manifest, and how."""
    failures: dict[str, OSError | MdcwError] = field(default_factory=dict)
    """The sound files whose sets could not be made, and why."""

    def failed(self, root: str) -> Iterator[Result]:
        """Yield one failure for each reason why sets could not be made."""
        names: dict[str, list[str]] = {}
        for name, error in sorted(self.failures.items()):
            names.setdefault(cause(error), []).append(name)
        for reason, each in names.items():
            message = f"the parity of {some_of(each)} could not be made ({reason}); run `protect` again"
            yield failed_as(parity_folder(root), "failed", message)


def renew(
    root: str,
    entries: Mapping[str, str],
    percent: float,
    threads: int,
    watcher: Watcher,
    *,
    thorough: bool = False,
) -> Renewal:
    """Make the sets that are lacking in an archive whose lock we hold, and whose manifest is saved.

    Damage to recovery blocks is looked for only to be ``thorough``.
    """
    checksums = to_protect(root, entries)
    old = read_sets(root, thorough=thorough, threads=threads)
    renewer = _Renewer(root, checksums, percent, current_sets(old, checksums, percent))
    renewer.build(renewer.plan(), threads, watcher)
    renewer.retire(old)
    _remove_drafts(parity_folder(root))
    return renewer.outcome


def _remove_drafts(folder: str) -> None:
    """Remove the temporary files that a killed run has left."""
    for name in filter(is_own, os.listdir(folder) if os.path.isdir(folder) else ()):
        os.unlink(os.path.join(folder, name))


class _Renewer:
    def __init__(
        self, root: str, checksums: dict[str, str], percent: float, current: list[ParitySet]
    ) -> None:
        self._root, self._checksums, self._percent = root, checksums, percent
        self.outcome = Renewal(current)

    def plan(self) -> list[Sizes]:
        """Group the files that lack a set. The manifest's comes first, as its name holds the percentage."""
        covered = {name for each in self.outcome.sets for name in each.members}
        sizes = {}
        for name in self._checksums.keys() - covered:
            try:
                sizes[name] = os.path.getsize(locate(self._root, name))
            except (OSError, MdcwError) as error:
                self.outcome.faults[name] = error
        first = [{manifest.NAME: sizes.pop(manifest.NAME)}] if manifest.NAME in sizes else []
        existing = (each.sizes for each in self.outcome.sets if not each.of_manifest)
        return first + form_sets(sizes, self._percent, existing, self._all_match)

    def _all_match(self, files: Sizes) -> bool:
        return not self._check(files)[1]

    def _check(self, files: Sizes) -> tuple[dict[str, Member], dict[str, OSError | MdcwError]]:
        """Sort files into those that match the manifest and those that do not."""
        members: dict[str, Member] = {}
        faults: dict[str, OSError | MdcwError] = {}
        for name in files:
            sha256, md5 = hashlib.sha256(), hashlib.md5(usedforsecurity=False)
            try:
                with open_bytes(locate(self._root, name)) as file:
                    for chunk in file.chunks():
                        sha256.update(chunk)
                        md5.update(chunk)
                if sha256.hexdigest() != self._checksums[name]:
                    raise DamagedError(f"damaged (it is not the file that {manifest.NAME} lists)")
                members[name] = Member(len(file), md5.digest())
            except (OSError, MdcwError) as error:
                faults[name] = error
        return members, faults

    def build(self, groups: list[Sizes], threads: int, watcher: Watcher) -> None:
        if not groups:
            return
        par2, outcome = Par2(), self.outcome
        make_folder(parity_folder(self._root))
        existing = {each.stem for each in outcome.sets}
        threads_each = max(threads // max(len(groups) - 1, 1), 1)

        def protect(files: Sizes) -> ParitySet | None:
            members, faults = self._check(files)
            outcome.faults.update(faults)
            stem = stem_for({name: self._checksums[name] for name in members}, self._percent)
            try:
                if members and stem not in existing:
                    return self._create(par2, stem, members, scratch, threads_each)
            except (OSError, MdcwError) as error:
                outcome.failures.update(dict.fromkeys(members, error))
            return None

        watcher.begin(sum(map(len, groups)), sum(sum(files.values()) for files in groups))
        with scratch_in(self._root) as scratch, closing(par2.side_by_side(protect, groups, threads)) as made:
            for files, new in zip(groups, made, strict=True):
                watcher.advance(len(files), sum(files.values()))
                if new:
                    outcome.sets.append(new)
                    outcome.renewed.update(new.members)
        outcome.sets = current_sets(outcome.sets, self._checksums, self._percent)

    def _create(
        self, par2: Par2, stem: str, members: dict[str, Member], scratch: str, threads: int
    ) -> ParitySet:
        with scratch_in(scratch) as folder:
            base, paths = self._root, {name: locate(self._root, name) for name in members}
            # par2 takes each name as a pattern, and records a name as the disk spells it.
            is_respelt = any(path != os.path.join(base, name) for name, path in paths.items())
            if is_respelt or any(map(_WILDCARD.search, paths)):
                base = os.path.join(folder, "files")
                for name, path in paths.items():
                    link_into(base, name, path)
            sizes = {name: member.size for name, member in members.items()}
            blocks = choose_blocks(sizes, 100 if manifest.NAME in members else self._percent)
            par2.create(os.path.join(folder, f"{stem}.par2"), base, members, blocks, threads)
            made = next((each.read(thorough=True) for each in find_sets(folder)), None)
            if made is None or not made.sound:
                raise MdcwError("par2 wrote incomplete recovery files")
            if made.members != members:
                raise MdcwError(
                    "par2 did not read the files that were checked; one changed, or has an odd name"
                )
            # Parity can give away its files' content, so it is no more readable than they are.
            mode = reduce(and_, (os.stat(path).st_mode for path in paths.values()), 0o666) | 0o600
            made.volume, made.index = (self._publish(path, mode) for path in reversed(made.files))
        return made

    def _publish(self, path: str, mode: int) -> str:
        target = os.path.join(parity_folder(self._root), os.path.basename(path))
        with open_bytes(path) as file, safe_write(target, mode) as draft:
            draft.file.writelines(compacted(file))
        return target

    def retire(self, old: list[ParitySet]) -> None:
        """Delete the old sets that no file needs any more."""
        covered = {name for each in self.outcome.sets for name in each.members}
        in_use = {path for each in self.outcome.sets for path in each.files}

        def at_risk(name: str) -> bool:
            if name in covered:
                return False
            unlisted = name != manifest.NAME and os.path.lexists(os.path.join(self._root, name))
            return name in self._checksums or unlisted

        spent = [each for each in old if not any(map(at_risk, each.members))]
        paths = [path for each in spent for path in each.files if path not in in_use]
        for path in paths:
            os.unlink(path)
        if paths:
            sync_folder(parity_folder(self._root))
