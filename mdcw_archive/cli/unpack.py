"""Restore files, whole or at a lower rate or size.

unpack scans-mdcw             everything, into scans-restored
unpack scans-mdcw --bpp 0.25 --reduce 2 -o previews
unpack scans-mdcw --only '2024/*.tif'
unpack map.tif.mdcw --region 1000,2000,512,512 -o crop
"""

from argparse import ArgumentParser, Namespace

from mdcw_archive.cli import flags, values
from mdcw_archive.cli.output.display import Display
from mdcw_archive.commands.unpack.run import UnpackOptions, unpack
from mdcw_archive.source_formats import CONVERSIONS


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.archives(parser)
    flags.path(add("-o", "--output", metavar="DIR", help="where to write (default: NAME-restored)"))
    add("--bpp", type=values.positive, metavar="R", help="read only this many bits per pixel")
    add("--reduce", type=values.whole, default=0, metavar="N", help="halve width and height N times")
    add("--region", type=values.region, metavar="X,Y,W,H", help="only this rectangle, in full-size pixels")
    add("--page", type=values.whole, metavar="N", help="only this page, counted from 0")
    add("--format", choices=CONVERSIONS, help="convert pictures to this format")
    add("--partial", action="store_true", help="salvage what comes before a cut or damage")
    flags.globs(parser, "--only", "restore only names or paths that match")
    flags.force(parser, "replace files that differ")
    flags.workers(parser)


def run(options: Namespace) -> bool:
    return Display(options, "Unpacking").run(unpack, UnpackOptions)
