"""Mend an archive from its parity or from a copy. No file is ever made worse.

repair scans-mdcw --dry-run
repair scans-mdcw --from /mnt/backup/scans-mdcw
repair scans-mdcw --adopt
"""

from argparse import ArgumentParser, Namespace

from mdcw_archive.cli import flags
from mdcw_archive.cli.output.display import Display
from mdcw_archive.commands.repair.mending import RepairOptions
from mdcw_archive.commands.repair.run import repair


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.archive(parser)
    flags.path(add("--from", dest="copy", metavar="COPY", help="another copy, which may be damaged too"))
    add("--adopt", action="store_true", help="enter sound containers that the manifest does not list")
    flags.dry_run(parser)
    flags.jobs(parser)


def run(options: Namespace) -> bool:
    return Display(options, "Repairing").run(repair, RepairOptions, rows=False)
