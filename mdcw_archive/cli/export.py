"""Make pictures to look at and to send, without private metadata.

export scans-mdcw             JPEGs, into scans-export
export photos-mdcw --find 'nikon 2019' --size 800 -o mail
export ct-mdcw --window -160,240 --page all --format png
"""

from argparse import ArgumentParser, Namespace

from mdcw_archive.cli import flags, values
from mdcw_archive.cli.output.display import Display
from mdcw_archive.commands.export import DEFAULT_SIZE, SUFFIXES, ExportOptions, export


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.archives(parser)
    flags.path(add("-o", "--output", metavar="DIR", help="where to write (default: NAME-export)"))
    flags.globs(parser, "--only", "export only names or paths that match")
    flags.find(parser)
    longer_side = f"the longer side (default: {DEFAULT_SIZE})"
    add("--size", type=values.count, default=DEFAULT_SIZE, metavar="PIXELS", help=longer_side)
    add("--format", choices=SUFFIXES, default="jpeg", help="default: jpeg")
    add("--page", type=values.page, metavar="N|all", help="from 0 (default: the first, or a volume's middle)")
    add("--region", type=values.region, metavar="X,Y,W,H", help="only this rectangle of the upright picture")
    add("--window", type=values.window, metavar="LOW,HIGH", help="the values to show as black and white")
    add("--keep-metadata", action="store_true", help="keep all EXIF and XMP, even the GPS position")
    flags.force(parser, "replace files that differ")
    flags.workers(parser)


def run(options: Namespace) -> bool:
    return Display(options, "Exporting").run(export, ExportOptions, rows=False)
