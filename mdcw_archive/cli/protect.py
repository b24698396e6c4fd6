"""Write recovery files for repair to use. It needs the par2 program.

protect scans-mdcw
protect scans-mdcw --parity 10
protect scans-mdcw --off
"""

from argparse import ArgumentParser, Namespace

from mdcw_archive.cli import flags, values
from mdcw_archive.cli.output.display import Display
from mdcw_archive.commands.protect import ProtectOptions, protect


def add_flags(parser: ArgumentParser) -> None:
    flags.archive(parser)
    parser.add_argument(
        "--parity",
        type=values.percentage,
        metavar="PERCENT",
        help="from 1 to 100 (default: what the archive has, or 5)",
    )
    parser.add_argument("--off", action="store_true", help="delete the parity, and end the protection")
    flags.jobs(parser)


def run(options: Namespace) -> bool:
    return Display(options, "Protecting").run(protect, ProtectOptions, rows=False)
