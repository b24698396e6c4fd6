"""List or search the files that an archive holds. Nothing is decoded.

list scans-mdcw
list photos-mdcw --long
list photos-mdcw --find 'nikon harbour' --until 2006-06
list scans-mdcw --only '2004/*.tif' --json
"""

from argparse import ArgumentParser, Namespace

from mdcw_archive.cli import flags
from mdcw_archive.cli.output.display import Display
from mdcw_archive.cli.output.summary import quality
from mdcw_archive.cli.output.text import plain
from mdcw_archive.commands.catalogue import Listing
from mdcw_archive.commands.listing import ListOptions, list_archives
from mdcw_archive.commands.plan import options_from
from mdcw_archive.results import Result, size

MOST_ABOUT = 80
"""The characters of device and description that a line shows. JSON has them all."""


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.archives(parser)
    flags.globs(parser, "--only", "list only the names or paths that match")
    add(
        "-l",
        "--long",
        action="store_true",
        help="also show date, size in pixels, format, device and description",
    )
    flags.find(parser)
    add("--since", metavar="DATE", help="only files of this year, month or day, or later: 2024-05-31")
    add("--until", metavar="DATE", help="only files of this year, month or day, or earlier")
    flags.jobs(parser)


def run(options: Namespace) -> bool:
    display, is_long = Display(options, None), options_from(ListOptions, vars(options)).is_long
    heading = [_line("source", "packed", "quality", _facts("date", "pixels", "format") * is_long + "name")]

    def show(result: Result) -> None:
        if display.chatty and result.name:
            print(*heading, _row(result, with_archive=len(options.paths) > 1), sep="\n")
            heading.clear()

    return display.run(list_archives, ListOptions, show, rows=False)


def _row(result: Result, *, with_archive: bool) -> str:
    source, packed = ("" if count is None else size(count) for count in (result.source_bytes, result.bytes))
    rest = f"{result.name}  ({result.path})" if with_archive else f"{result.name}"
    if isinstance(result, Listing):
        lengths = result.width, result.height, result.pages if result.pages != 1 else None
        pixels = "x".join(map(str, filter(None, lengths)))
        rest = _facts((result.date or "")[:10], pixels, result.format or "") + rest
        if about := "; ".join(filter(None, (result.device, result.description))):
            rest += f"  [{about[:MOST_ABOUT]}{'...' * (len(about) > MOST_ABOUT)}]"
    return _line(source, packed, quality(result) if result.ok else result.status, plain(rest))


def _facts(date: str, pixels: str, format: str) -> str:
    return f"{date:<10}  {pixels:>13}  {format:<6}  "


def _line(source: str, packed: str, state: str, name: str) -> str:
    return f"{source:>7}  {packed:>7}  {state:>9}  {name}"
