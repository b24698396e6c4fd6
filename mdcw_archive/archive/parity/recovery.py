"""Rebuilding files from a set, aside from the archive."""

import os
import re
from collections.abc import Mapping, Sequence

from mdcw_archive.archive.parity.packets import md5_of
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.parity.scratch import link_into
from mdcw_archive.archive.parity.sets import ParitySet
from mdcw_archive.archive.walk import Kind, walk
from mdcw_archive.storage import open_bytes

_RESPELT_BY_SOME = re.compile(r"[\\\x00-\x1f]")


def recover(
    par2: Par2,
    parity: ParitySet,
    versions: Mapping[str, Sequence[str]],
    wanted: Sequence[str],
    folder: str,
    threads: int,
) -> dict[str, str]:
    """Rebuild the ``wanted`` members in an empty folder. Return the paths of those that came back.

    ``versions`` are the files that hold what is left of each member. They are not changed: par2 renames a
    damaged file and writes a new one, and it sees only links to them.
    """
    base, volumes = os.path.join(folder, "files"), os.path.join(folder, "parity")
    os.mkdir(base)
    misnamed: list[str] = []
    for name, paths in versions.items():
        for number, path in enumerate(paths):
            if number or _RESPELT_BY_SOME.search(name):
                misnamed.append(f".{len(misnamed)}")
                link_into(base, misnamed[-1], path)
            else:
                link_into(base, name, path)
    for path in parity.files:
        link_into(volumes, os.path.basename(path), path)
    par2.repair(os.path.join(volumes, os.path.basename(parity.files[0])), base, misnamed, threads)
    # Results are known by their content, as versions of par2 differ in where they put an odd name.
    sizes = {parity.members[name].size for name in wanted}
    found = {}
    for entry in walk(base):
        if entry.kind is Kind.FILE and entry.size in sizes:
            with open_bytes(os.path.join(base, entry.name)) as file:
                found[md5_of(file)] = os.path.join(base, entry.name)
    return {name: found[md5] for name in wanted if (md5 := parity.members[name].md5) in found}
