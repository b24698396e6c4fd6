"""The sets in an archive's parity folder: their files and blocks, and how they stand to its manifest.

A set is an index, STEM.par2, and a volume of recovery blocks, STEM.volN+M.par2. Its stem holds a hash of its
files' names and checksums. So the PAR2 files are the only record, and a set is current exactly if the
manifest still gives its stem.

A lost file comes back only if its set has as many recovery blocks as the file has blocks. Files of like size
therefore go together, in sets large enough for that and small enough to be renewed quickly.
"""

import hashlib
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from mdcw_archive.archive import manifest
from mdcw_archive.archive.names import PARITY_FOLDER
from mdcw_archive.archive.parity.packets import Member, read_packets
from mdcw_archive.errors import UsageError
from mdcw_archive.threads import ordered_map

Sizes = dict[str, int]
"""The size of each file, by its name."""

FULL_COUNT = 128
FULL_BYTES = 256 << 20
"""A set takes no more files once it has this many files or bytes."""
MOST_BYTES = 32 << 30
"""The most bytes of files in a set. Files so large that the parity of `FULL_BYTES` would not replace one get
a larger set."""

DAMAGED_PLACES = 21
"""A set survives the loss of this many sectors, each of which may lie across two blocks."""
SECTOR = 512
"""The smallest block of a set. Each block costs 20 bytes in each copy of the index."""
STRETCH = 1.4
"""A set gets up to this many times its share, if its largest file can then be replaced."""
USUAL_PERCENT = 5
DEFAULT_PERCENT = 5
_SHA256_OF_NOTHING = hashlib.sha256().hexdigest()
_FILE_NAME = re.compile(
    r"(?P<stem>(?P<kind>manifest|set)-(?P<percent>[1-9]\d?(_\d\d?)?|100)-[0-9a-f]{16})"
    r"(\.vol\d+\+(?P<blocks>\d+))?\.par2"
)


@dataclass(frozen=True)
class Blocks:
    """How par2 is to divide a set."""

    size: int
    recovery: int
    """How many recovery blocks to compute."""


def _share(files: Sizes, percent: float) -> float:
    return sum(files.values()) * percent / 100


def _replaces(files: Sizes, percent: float, count: int) -> bool:
    """Whether the parity would replace this many of the largest file."""
    return _share(files, percent) >= count * max(files.values())


def _is_full(files: Sizes, percent: float) -> bool:
    total = sum(files.values())
    is_large_enough = total >= FULL_BYTES and _replaces(files, percent, 2)
    return is_large_enough or len(files) >= FULL_COUNT or total >= MOST_BYTES


def _stands_alone(files: Sizes, percent: float) -> bool:
    """Whether some files are many or large enough to make a parity set of their own."""
    return _is_full(files, percent) or _replaces(files, percent, 2)


def _divide(files: Sizes, percent: float) -> list[Sizes]:
    groups: list[Sizes] = []
    for name in sorted(files, key=lambda name: (-files[name], name)):
        if not groups or _is_full(groups[-1], percent):
            groups.append({})
        groups[-1][name] = files[name]
    if len(groups) > 1 and not _stands_alone(groups[-1], percent):
        groups[-2:] = [groups[-2] | groups[-1]]
    return groups


def form_sets(
    files: Sizes, percent: float, existing: Iterable[Sizes], may_join: Callable[[Sizes], bool]
) -> list[Sizes]:
    """Divide files into sets. If they are too few for one, they join one of the ``existing`` sets."""
    if files and not _stands_alone(files, percent):

        def rank(other: Sizes) -> tuple[bool, bool, int]:
            too_small = _share(other | files, percent) < max(files.values())
            return too_small, _is_full(other, percent), sum(other.values())

        files = files | next(filter(may_join, sorted(existing, key=rank)), {})
    return _divide(files, percent)


def choose_blocks(files: Sizes, percent: float) -> Blocks:
    """Divide a set into the largest blocks that still mend scattered damage, as par2 is slow with many.

    A damaged place costs up to two blocks, and a lost file at least one however small it is. So there are
    recovery blocks for `DAMAGED_PLACES`, and one more for each file that is smaller than a block.
    """
    parity, largest = _share(files, percent), max(files.values())
    if parity < largest <= STRETCH * parity:
        parity = largest
    scattered = math.ceil(2 * DAMAGED_PLACES * max(percent / USUAL_PERCENT, 1))
    small = sum(size <= max(parity / scattered, SECTOR) for size in files.values())
    # The largest file fills its blocks, so that little is spent on the padding of files like it.
    pieces = min(math.ceil(largest * (scattered + small) / parity), max(largest // SECTOR, 1))
    size = 4 * math.ceil(largest / pieces / 4)
    recovery = max(math.ceil(parity / size), 2 * DAMAGED_PLACES + small, pieces if parity >= largest else 1)
    return Blocks(size, min(recovery, sum(math.ceil(each / size) for each in files.values())))


def check_percent(percent: object) -> float:
    """Return a percentage as the names of the sets hold it."""
    if isinstance(percent, bool) or not isinstance(percent, int | float) or not 1 <= percent <= 100:
        raise UsageError(f"the parity must be a percentage from 1 to 100, not {percent!r}")
    rounded = round(percent, 2)
    return int(rounded) if rounded == int(rounded) else rounded


def _set_id(checksums: Mapping[str, str]) -> str:
    digest = hashlib.sha256()
    for name, sha256 in sorted((os.fsencode(name), sha256) for name, sha256 in checksums.items()):
        digest.update(sha256.encode() + name + b"\0")
    return digest.hexdigest()[:16]


def manifest_id(sha256: str) -> str:
    """Return the id of the set that would hold a manifest with this checksum."""
    return _set_id({manifest.NAME: sha256})


def stem_for(checksums: Mapping[str, str], percent: float) -> str:
    """Name the set of some files. That of the manifest bears the archive's percentage, and not its own."""
    kind = "manifest" if list(checksums) == [manifest.NAME] else "set"
    return f"{kind}-{f'{percent:g}'.replace('.', '_')}-{_set_id(checksums)}"


@dataclass(kw_only=True)
class ParitySet:
    """The PAR2 files of one set. Its members are known once it has been `read`."""

    stem: str
    percent: float
    of_manifest: bool
    index: str | None = None
    volume: str | None = None
    recovery_blocks: int = 0
    block_size: int = 0
    members: dict[str, Member] = field(default_factory=dict)
    sound: bool = True
    """Whether those of its PAR2 files that have been read are undamaged."""

    @property
    def id(self) -> str:
        """The hash of its files' names and checksums."""
        return self.stem.rpartition("-")[2]

    @property
    def files(self) -> list[str]:
        return [path for path in (self.index, self.volume) if path]

    @property
    def sizes(self) -> Sizes:
        return {name: member.size for name, member in self.members.items()}

    def written_at(self) -> float:
        return max((os.path.getmtime(path) for path in self.files if os.path.exists(path)), default=0)

    def replaces(self, name: str) -> bool:
        """Whether a member would come back if all of it were lost."""
        return self.members[name].size <= self.recovery_blocks * self.block_size

    def read(self, *, thorough: bool = False) -> "ParitySet":
        """Read which files the set protects. The volume is read only if ``thorough`` or the index is bad."""
        self.sound = bool(self.index and self.volume)
        for path in self.files:
            packets = read_packets(path)
            self.members |= packets.members
            self.block_size = self.block_size or packets.block_size
            expected = self.recovery_blocks if path == self.volume else 0
            self.sound &= packets.sound and packets.recovery_blocks == expected
            if self.sound and not thorough:
                break
        return self

    def matches(self, checksums: Mapping[str, str]) -> bool:
        """Whether the set was made from files with these checksums."""
        return self.id == _set_id({name: checksums.get(name, "") for name in self.members})


def parity_folder(root: str) -> str:
    """Return where an archive keeps its sets."""
    return os.path.join(root, PARITY_FOLDER)


def has_parity(root: str) -> bool:
    """Whether an archive has its parity folder."""
    folder = parity_folder(root)
    if not os.path.isdir(folder) or os.path.islink(folder):
        return False
    # The folder of this name that a source had holds containers, and is no parity of ours.
    return os.path.lexists(os.path.join(root, manifest.NAME)) or bool(find_sets(folder))


def is_parity_folder(path: str) -> bool:
    """Whether a path is where an archive keeps its sets."""
    root, name = os.path.split(path)
    return name == PARITY_FOLDER and has_parity(root)


def find_sets(folder: str) -> list[ParitySet]:
    """List the sets in a folder, without opening them."""
    sets: dict[str, ParitySet] = {}
    for name in sorted(os.listdir(folder)) if os.path.isdir(folder) else ():
        if match := _FILE_NAME.fullmatch(name):
            percent = check_percent(float(match["percent"].replace("_", ".")))
            new = ParitySet(stem=match["stem"], percent=percent, of_manifest=match["kind"] == "manifest")
            found = sets.setdefault(new.stem, new)
            if match["blocks"]:
                found.volume, found.recovery_blocks = os.path.join(folder, name), int(match["blocks"])
            else:
                found.index = os.path.join(folder, name)
    return list(sets.values())


def read_sets(root: str, *, thorough: bool = False, threads: int = 1) -> list[ParitySet]:
    """Find and read the sets of an archive."""
    sets = find_sets(parity_folder(root))
    return list(ordered_map(lambda each: each.read(thorough=thorough), sets, threads))


def current_sets(sets: Iterable[ParitySet], checksums: Mapping[str, str], percent: float) -> list[ParitySet]:
    """Choose the sound sets that protect files as they are listed.

    A run that was killed may have left a set beside the larger one that took it in. The larger is chosen.
    """
    chosen, covered = [], set[str]()
    for each in sorted(sets, key=lambda each: -len(each.members)):
        is_current = each.sound and each.percent == percent and each.matches(checksums)
        if is_current and covered.isdisjoint(each.members):
            chosen.append(each)
            covered.update(each.members)
    return chosen


def to_protect(root: str, entries: Mapping[str, str]) -> dict[str, str]:
    """Return the checksums of what a manifest lists and of the manifest itself. PAR2 has no empty files."""
    checksums = {**entries, manifest.NAME: manifest.sha256_of_file(os.path.join(root, manifest.NAME))}
    return {name: sha256 for name, sha256 in checksums.items() if sha256 != _SHA256_OF_NOTHING}


@dataclass(frozen=True, kw_only=True)
class Shortfall:
    """What is wrong with an archive's parity: damaged sets, and files with outdated parity or none."""

    damaged: list[ParitySet]
    stale: list[str]
    """Files whose sets were made before some file of theirs was changed or removed."""
    absent: list[str]
    """Files that are in no set."""


def examine(root: str, entries: Mapping[str, str], threads: int) -> Shortfall:
    """Read all of an archive's parity, and set it against the manifest. This does not need par2."""
    checksums, sets = to_protect(root, entries), read_sets(root, thorough=True, threads=threads)
    damaged = [each for each in sets if not each.sound]
    matching = [each for each in sets if each.matches(checksums)]
    lacking = checksums.keys() - {name for each in matching for name in each.members}
    known = {name for each in sets for name in each.members}
    return Shortfall(damaged=damaged, stale=sorted(lacking & known), absent=sorted(lacking - known))
