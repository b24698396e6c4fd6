"""Choosing files by shell patterns, as `--only`, `--exclude` and `--keep-exact` do."""

import os
from collections.abc import Sequence
from fnmatch import fnmatchcase

from mdcw_archive.archive.names import normal


def matches(name: str, globs: Sequence[str]) -> bool:
    """Whether a pattern matches a relative path or a folder above it, whole or by its last part.

    A `*` also matches `/`, and a leading `/` ties a pattern to the top. A name always matches itself,
    however its accents are spelt.
    """
    patterns = [normal(glob).removeprefix("./").rstrip("/") for glob in globs]
    path = normal(name)
    while patterns and path.strip("/"):
        folder, last = os.path.split(path)
        for each in patterns:
            texts = ("/" + path.lstrip("/"),) if each.startswith("/") else (path, last)
            if any(text == each or fnmatchcase(text, each) for text in texts):
                return True
        path = folder
    return False


class Patterns:
    """The patterns of one flag, for files in sources. It remembers which of them have matched."""

    def __init__(self, globs: Sequence[str]) -> None:
        self.unmatched = list(dict.fromkeys(globs))
        self._globs = tuple(self.unmatched)
        self._readings: dict[str, dict[str, list[str]]] = {}

    def match(self, source: str, name: str) -> bool:
        """Whether a pattern matches a file, which has a name below the folder ``source``."""
        if source not in self._readings:
            self._readings[source] = {glob: _readings(glob, source) for glob in self._globs}
        found = [glob for glob, readings in self._readings[source].items() if matches(name, readings)]
        if found:
            self.unmatched = [glob for glob in self.unmatched if glob not in found]
        return bool(found)


def _readings(glob: str, source: str) -> list[str]:
    """Return a pattern, and what it means within a source if it is a path that leads through that."""
    readings, top = [glob], os.path.abspath(source)
    if "/" in glob.rstrip("/"):
        for start in (os.curdir, os.path.dirname(top)):
            path = os.path.abspath(os.path.join(start, glob))
            for root in {top, os.path.realpath(top)}:
                readings += [path[len(root) :]] if path.startswith(os.path.join(root, "")) else []
    return readings
