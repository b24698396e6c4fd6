"""The flags that several commands share."""

from argparse import Action, ArgumentParser

from mdcw_archive.cli import values
from mdcw_archive.limits import MAX_PIXELS


def path(flag: Action) -> None:
    """Have the shell complete a flag's value as a path."""
    flag.is_path = True  # type: ignore[attr-defined]


def archives(parser: ArgumentParser) -> None:
    path(parser.add_argument("paths", nargs="+", metavar="ARCHIVE", help="a container or folder, or its URL"))


def archive(parser: ArgumentParser) -> None:
    path(parser.add_argument("paths", nargs=1, metavar="ARCHIVE", help="the archive's folder"))


def dry_run(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-n", "--dry-run", action="store_true", help="show what would happen, and write nothing"
    )


def force(parser: ArgumentParser, meaning: str) -> None:
    parser.add_argument("-f", "--force", action="store_true", help=meaning)


def globs(parser: ArgumentParser, name: str, meaning: str) -> None:
    parser.add_argument(name, action="append", default=[], metavar="GLOB", help=f"{meaning}; may repeat")


def find(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--find", metavar="TEXT", help="only files with these words in name, format, device or description"
    )


def jobs(parser: ArgumentParser) -> None:
    parser.add_argument("-j", "--jobs", type=values.count, metavar="N", help="cores to use (default: all)")


def workers(parser: ArgumentParser) -> None:
    """Add the flags that fill `Resources`."""
    jobs(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    parser.add_argument(
        "--max-pixels",
        type=values.count,
        default=MAX_PIXELS,
        metavar="N",
        help="the most pixels in one file (default: 2^36)",
    )
