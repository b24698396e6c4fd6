"""The containers that some arguments stand for, set against their manifests."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from mdcw_archive.archive import manifest
from mdcw_archive.archive.manifest import Manifest, Manifests
from mdcw_archive.archive.names import SUFFIX, pair_up
from mdcw_archive.archive.results import Result, failure
from mdcw_archive.archive.safe_write import is_own
from mdcw_archive.archive.walk import Entry, Kind, kind_of, walk
from mdcw_archive.errors import MdcwError


@dataclass(frozen=True, slots=True)
class Item:
    path: str
    name: str
    """Relative to the argument, if that is a folder."""
    size: int
    listed: str | None
    """Its checksum in a manifest."""
    extra: bool
    """It lies in an archive whose manifest does not list it."""


@dataclass
class Holding:
    """One argument."""

    path: str
    is_folder: bool = False
    has_manifest: bool = False
    items: list[Item] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    missing: dict[str, str] = field(default_factory=dict)
    """Names and checksums."""
    strangers: list[str] = field(default_factory=list)
    """Paths in an archive that are neither containers nor listed."""
    faults: list[Result] = field(default_factory=list)

    def problems(self) -> list[Result]:
        if self.is_folder and not (self.items or self.has_manifest or self.faults):
            return [Result(path=self.path, status="failed", ok=False, message="holds no containers")]
        message = f"missing ({manifest.NAME} lists it)"
        return self.faults + [
            Result(path=os.path.join(self.path, name), status="missing", ok=False, message=message)
            for name in self.missing
        ]


def take_stock(paths: Sequence[str], avoid: str | None = None) -> list[Holding]:
    """``avoid`` is an output folder, which is passed over if it lies within one of the paths."""
    manifests = Manifests()
    holdings = []
    for path in {os.path.abspath(path): path for path in paths}.values():
        holding = Holding(path)
        try:
            status = os.stat(path)
            if kind_of(status.st_mode) is Kind.FOLDER:
                _list_folder(holding, manifests, avoid)
            elif kind_of(status.st_mode) is Kind.FILE:
                _list_file(holding, status.st_size, manifests)
            else:
                raise MdcwError(f"is {Kind.SPECIAL.value}, not a container")
        except (OSError, MdcwError) as error:
            holding.faults.append(failure(path, error))
        holding.faults += [failure(*manifests.damaged.popitem()) for _ in range(len(manifests.damaged))]
        holdings.append(holding)
    return holdings


def _list_file(holding: Holding, size: int, manifests: Manifests) -> None:
    real = os.path.realpath(holding.path)
    owner, listed = manifests.owner(os.path.dirname(real)), None
    if owner:
        listed = owner.listed(owner.name_of(real))
    holding.items.append(Item(holding.path, os.path.basename(holding.path), size, listed, False))


def _list_folder(holding: Holding, manifests: Manifests, avoid: str | None) -> None:
    root, real = holding.path, os.path.realpath(holding.path)
    avoided = os.path.relpath(os.path.realpath(avoid), real) if avoid else None
    holding.is_folder = True
    entries = list(walk(root, lambda name, _: name == avoided or is_own(os.path.basename(name))))
    holding.folders = [entry.name for entry in entries if entry.kind is Kind.FOLDER]
    owners = {
        name: manifests.owner(os.path.join(real, name) if name else real) for name in ["", *holding.folders]
    }
    listed = _listed(real, list({owner.root: owner for owner in owners.values() if owner}.values()))
    holding.has_manifest = any(owners.values())
    files = [entry for entry in entries if entry.kind is not Kind.FOLDER]
    spelt = pair_up(set(listed), {entry.name for entry in files if entry.kind is Kind.FILE})
    holding.missing = {name: sha256 for name, sha256 in listed.items() if name not in spelt}
    checksums = {present: listed[name] for name, present in spelt.items()}
    for entry in files:
        _sort(holding, entry, checksums.get(entry.name), bool(owners.get(os.path.dirname(entry.name))))


def _listed(real: str, owners: list[Manifest]) -> dict[str, str]:
    """The entries below a folder, by their names relative to it."""
    prefix = os.path.join(real, "")
    return {
        path[len(prefix) :]: sha256
        for owner in owners
        for name, sha256 in owner.entries.items()
        if (path := os.path.join(owner.root, name)).startswith(prefix)
    }


def _sort(holding: Holding, entry: Entry, listed: str | None, in_archive: bool) -> None:
    path = os.path.join(holding.path, entry.name)
    if entry.kind is Kind.UNREADABLE:
        holding.faults.append(Result(path=path, status="failed", ok=False, message=entry.error))
    elif entry.kind is Kind.FILE and entry.name.endswith(SUFFIX):
        holding.items.append(Item(path, entry.name, entry.size, listed, in_archive and not listed))
    elif (
        (in_archive or entry.name.endswith(SUFFIX)) and not listed and os.path.basename(path) != manifest.NAME
    ):
        holding.strangers.append(path)
