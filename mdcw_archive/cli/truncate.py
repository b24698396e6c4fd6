"""Make containers smaller by cutting them. Nothing is encoded again.

truncate scans-mdcw --bpp 0.5 -o smaller
truncate scans-mdcw --total-size 20GB --in-place --dry-run
truncate scans-mdcw --psnr 40 --in-place
"""

from argparse import ArgumentParser, Namespace

from mdcw_archive.cli import flags, values
from mdcw_archive.cli.output.display import Display
from mdcw_archive.commands.truncate import TruncateOptions, truncate


def add_flags(parser: ArgumentParser) -> None:
    flags.archives(parser)
    place = parser.add_mutually_exclusive_group(required=True).add_argument
    flags.path(place("-o", "--output", metavar="DIR", help="write the cut copies here"))
    place("--in-place", action="store_true", help="replace the containers; what is cut is gone")
    target = parser.add_mutually_exclusive_group(required=True).add_argument
    target("--bpp", type=values.positive, metavar="R", help="cut each file to this rate")
    target("--psnr", type=values.decibels, metavar="DB", help="cut each file to this estimated PSNR")
    target(
        "--total-size", type=values.byte_size, metavar="SIZE", help="fit everything into, say, 20G or 500MiB"
    )
    flags.dry_run(parser)
    flags.workers(parser)


def run(options: Namespace) -> bool:
    return Display(options, "Cutting").run(truncate, TruncateOptions)
