"""Finding another manifest, against which an archive's own can be checked."""

import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress

from mdcw_archive.archive import manifest
from mdcw_archive.archive.parity.packets import md5_of
from mdcw_archive.archive.parity.program import Par2
from mdcw_archive.archive.parity.recovery import recover
from mdcw_archive.archive.parity.sets import ParitySet
from mdcw_archive.commands.repair.entries import Reference
from mdcw_archive.errors import MdcwError
from mdcw_archive.storage import open_bytes


def find_reference(root: str, sets: Sequence[ParitySet], copy: str | None, scratch: str) -> Reference:
    """Return the manifest that the parity holds, or else the copy's.

    It is empty if neither has one, and if the parity shows that the archive's own is as it was written.
    """
    path = os.path.join(root, manifest.NAME)
    holding = [each for each in sets if manifest.NAME in each.members]
    versions = []
    with suppress(OSError, MdcwError), open_bytes(path) as file:
        if md5_of(file) in {each.members[manifest.NAME].md5 for each in holding}:
            return Reference()
        versions = [path]
    for parity in sorted(holding, key=lambda each: -os.path.getmtime(each.files[0])):
        with suppress(OSError, MdcwError), tempfile.TemporaryDirectory(dir=scratch) as folder:
            rebuilt = recover(Par2(), parity, {manifest.NAME: versions}, [manifest.NAME], folder, 1)
            if rebuilt:
                return Reference(manifest.salvage(rebuilt[manifest.NAME])[0], is_own=True)
    return Reference(manifest.salvage(os.path.join(copy, manifest.NAME))[0]) if copy else Reference()
