"""The flags that several commands share."""

from argparse import Action, ArgumentParser, Namespace
from dataclasses import fields
from typing import TYPE_CHECKING, TypeVar

from mdcw_archive.cli import values
from mdcw_archive.limits import MAX_PIXELS, Limits
from mdcw_archive.workers.jobs import Resources

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T", bound="DataclassInstance")


def path(flag: Action) -> None:
    """Have the shell complete a flag's value as a path."""
    flag.is_path = True  # type: ignore[attr-defined]


def archives(parser: ArgumentParser) -> None:
    path(parser.add_argument("paths", nargs="+", metavar="ARCHIVE", help="a container or folder, or its URL"))


def archive(parser: ArgumentParser) -> None:
    path(parser.add_argument("archive", metavar="ARCHIVE", help="the archive's folder"))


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
    """Add the flags that `resources` reads."""
    jobs(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    parser.add_argument(
        "--max-pixels",
        type=values.count,
        default=MAX_PIXELS,
        metavar="N",
        help="the most pixels in one file (default: 2^36)",
    )


def resources(options: Namespace) -> Resources:
    """Return what the flags of `jobs` or `workers` allow a run to use."""
    limits = Limits(max_pixels=getattr(options, "max_pixels", MAX_PIXELS))
    return Resources(options.jobs, getattr(options, "scheduler", None), limits, options.debug)


def filled(kind: type[T], options: Namespace, **others: object) -> T:
    """Make a dataclass whose fields are the ``others``, and else the flags of the same names."""
    named = {each.name: getattr(options, each.name) for each in fields(kind) if each.name in options}
    frozen = {name: tuple(value) if isinstance(value, list) else value for name, value in named.items()}
    return kind(**frozen | others)
