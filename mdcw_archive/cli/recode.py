"""Make an older archive smaller, with no loss and without its originals.

recode scans-mdcw --dry-run
recode scans-mdcw
"""

from argparse import ArgumentParser, Namespace

from mdcw_archive.cli import flags
from mdcw_archive.cli.output.display import Display
from mdcw_archive.commands.recode.run import RecodeOptions, recode


def add_flags(parser: ArgumentParser) -> None:
    flags.archive(parser)
    flags.dry_run(parser)
    flags.workers(parser)


def run(options: Namespace) -> bool:
    return Display(options, "Recoding").run(recode, RecodeOptions)
