"""Remove files from an archive, for good.

remove scans-mdcw 2004/a.tif 2004/b.tif
remove scans-mdcw --missing-from scans --dry-run
"""

from argparse import ArgumentParser, Namespace

from mdcw_archive.cli import flags
from mdcw_archive.cli.output.display import Display
from mdcw_archive.cli.output.text import plain
from mdcw_archive.commands.remove import RemoveOptions, remove
from mdcw_archive.results import Result


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.archive(parser)
    add("names", nargs="*", metavar="NAME", help="a file's or folder's path, as list shows it")
    flags.path(add("--missing-from", metavar="SOURCE", help="remove what this folder no longer holds"))
    flags.dry_run(parser)
    flags.force(parser, "remove even more than half of the files, or those that a repair needs")
    flags.jobs(parser)


def run(options: Namespace) -> bool:
    display = Display(options, None)

    def show(result: Result) -> None:
        """Print the name of a removed file. Unlike the rows of a summary, these are never abridged."""
        if display.chatty and result.ok:
            print(f"{result.status}  {plain(result.name or result.path)}")

    return display.run(remove, RemoveOptions, show, rows=False)
