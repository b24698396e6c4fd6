"""Pack files and folders into containers. Sources are never changed.

pack scans                    lossless, into scans-mdcw
pack scans --estimate         only its size and time
pack scans --bpp 1 -o small   at 1 bit per pixel
pack scans --psnr 42 --exclude '*.tmp'
pack scans --max-error 2 --keep-exact masks
"""

from argparse import ArgumentParser, Namespace

from mdcw_archive.cli import flags, values
from mdcw_archive.cli.output.display import Display
from mdcw_archive.codec.coders import CODERS
from mdcw_archive.commands.pack.estimate import estimate
from mdcw_archive.commands.pack.job import PackOptions
from mdcw_archive.commands.pack.run import pack
from mdcw_archive.container.header import TUNINGS


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.path(add("paths", nargs="+", metavar="SOURCE", help="a file or folder"))
    flags.path(add("-o", "--output", metavar="DIR", help="where to write (default: SOURCE-mdcw)"))
    target = parser.add_mutually_exclusive_group().add_argument
    target("--bpp", type=values.positive, metavar="R", help="bits per pixel, over the whole container")
    target("--psnr", type=values.decibels, metavar="DB", help="the smallest file that reaches this PSNR")
    target(
        "--max-error", type=values.bound, metavar="E", help="keep every valid sample within E of its source"
    )
    target("--lossless", action="store_true", help="give back every file bit for bit (default)")
    add("--nodata", type=values.sample, metavar="V", help="keep samples of this value exact, as missing data")
    flags.globs(parser, "--keep-exact", "let no target or cut change files that match")
    add("--coder", choices=tuple(CODERS), default="context", help="default: context")
    add("--best", action="store_true", help="spend several times as long on a better picture or size")
    add("--tune", choices=TUNINGS, default="psnr", help="what lossy photographs are best in (default: psnr)")
    add("--always-encode", action="store_true", help="code an image even if storing it is smaller")
    add(
        "--samples-only", action="store_true", help="keep samples and metadata, not bytes, if that is smaller"
    )
    flags.globs(parser, "--exclude", "skip names or paths that match")
    add("--no-verify", dest="verify", action="store_false", help="do not decode what was written")
    add("--update", action="store_true", help="replace the containers of sources that have changed")
    add("--estimate", action="store_true", help="only estimate the size and the time, from a sample")
    flags.dry_run(parser)
    flags.force(parser, "replace containers that differ")
    flags.workers(parser)


def run(options: Namespace) -> bool:
    if options.estimate:
        return Display(options, "Sampling").run(estimate, PackOptions, rows=False)
    return Display(options, "Packing").run(pack, PackOptions)
