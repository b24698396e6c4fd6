"""Showing a run: progress and messages on standard error, results on standard output."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

from mdcw_archive.cli.output import summary
from mdcw_archive.cli.output.summary import Tally
from mdcw_archive.cli.output.text import plain
from mdcw_archive.commands.plan import Plan, start
from mdcw_archive.results import Result, Results, Watcher, counted

if TYPE_CHECKING:
    from mdcw_archive.cli.output.progress import Bar

T = TypeVar("T")
MOST_ROWS = 40
MOST_NOTICES = 20
SHORTFALLS = ("partial", "left out", "not shown")
"""Statuses that are no failure, and yet less than was asked for. Even a quiet run reports them."""


class Display(Watcher):
    """Shows a run at the command line."""

    def __init__(self, options: Namespace, doing: str | None) -> None:
        """Set up the display. ``doing`` labels the progress bar, and is None for a command that has none."""
        self._json, self._quiet, self._doing = options.json, options.quiet, doing
        self._options = options
        self._bar: Bar | None = None
        self._warnings: dict[str, None] = {}
        self._keys: dict[str, object] = {}
        self._lines: list[tuple[str, str]] = []
        self._shortfalls = 0
        self._rows: list[Result] = []
        self._notices = 0
        self.tally = Tally()

    @property
    def chatty(self) -> bool:
        """Whether text for people goes to standard output."""
        return not (self._json or self._quiet)

    def begin(self, files: int, work: int) -> None:
        is_in_the_way = self._quiet or (self._json and sys.stdout.isatty())
        if self._doing and sys.stderr.isatty() and not is_in_the_way:
            from mdcw_archive.cli.output.progress import Bar

            if self._bar:
                self._bar.stop()
            self._bar = Bar(self._doing, files, work)

    def advance(self, files: int, work: float) -> None:
        if self._bar:
            self._bar.advance(files, work)

    def notice(self, message: str) -> None:
        self._notices += 1
        if not self._quiet and self._notices <= MOST_NOTICES:
            self._say(message)

    def warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings[message] = None
            self._say(message)

    def trace(self, traceback: str) -> None:
        for line in traceback.splitlines() if self._options.debug else ():
            self._say(line)

    def summarise(self, keys: Mapping[str, object], *lines: tuple[str, str]) -> None:
        self._keys.update(keys)
        self._lines += lines

    def _say(self, message: str) -> None:
        if self._bar:
            self._bar.say(plain(message))
        else:
            print(plain(message), file=sys.stderr)

    def add(self, result: Result, more: Mapping[str, Any] | None = None) -> None:
        self.tally.add(result)
        if not result.ok or result.status in SHORTFALLS:
            self._shortfalls += result.ok
            self._say(f"{result.path}: {result.message}")
        elif result.message:
            self.notice(f"{result.path}: {result.message}")
        if self._json:
            keys = {field.name: getattr(result, field.name) for field in fields(result)}
            print(json.dumps({**(more or {}), **keys}), flush=True)
        elif len(self._rows) <= MOST_ROWS:
            self._rows.append(result)

    def run(
        self,
        command: Callable[[Plan[Any], T], Results],
        kind: type[T],
        see: Callable[[Result], None] | None = None,
        *,
        rows: bool = True,
    ) -> bool:
        """Run a command, whose options are of this ``kind``, and show it. Return whether all went well."""
        try:
            with closing(start(command, kind, vars(self._options), self)) as results:
                for result in results:
                    self.add(result)
                    if see:
                        see(result)
        finally:
            if self._bar:
                self._bar.stop()
                self._bar = None
        return self.finish(rows=rows)

    def finish(self, *, rows: bool = True) -> bool:
        tally = self.tally
        if self._notices > MOST_NOTICES and not self._quiet:
            self._say(
                f"... and {counted(self._notices - MOST_NOTICES, 'more notice')}; --json lists them all"
            )
        if self._json:
            print(json.dumps({"summary": tally.as_json() | self._keys}))
        elif not self._quiet:
            shown = self._rows if tally.files <= MOST_ROWS else tally.worst
            if shown and rows:
                if shown is tally.worst:
                    print("The lowest in quality:")
                print(*summary.table(shown), "", sep="\n")
            for label, text in summary.totals(tally, self._lines, len(self._warnings) + self._shortfalls):
                print(f"{label:<9} {text}")
        return not tally.failed
