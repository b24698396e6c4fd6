"""Check that an archive is sound and complete. It is never changed.

verify scans-mdcw             checksums, manifest, full decode
verify scans-mdcw --source scans --min-psnr 40
verify scans-mdcw --source scans --bpp 0.5 --report report.html
"""

from argparse import ArgumentParser, Namespace
from functools import partial

from mdcw_archive.cli import flags, values
from mdcw_archive.cli.output.display import Display
from mdcw_archive.commands.plan import options_from
from mdcw_archive.commands.verify.run import VerifyOptions, verify
from mdcw_archive.storage import located


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.archives(parser)
    flags.path(add("--source", metavar="DIR", help="measure PSNR against these, and find changes"))
    add("--bpp", type=values.positive, metavar="R", help="show the quality that a cut would leave")
    add("--min-psnr", type=values.decibels, metavar="DB", help="fail every file below this PSNR")
    add(
        "--min-worst-psnr",
        type=values.decibels,
        metavar="DB",
        help="fail every file with a channel below this PSNR, on its own peak",
    )
    add("--quick", action="store_true", help="check checksums only")
    add("--strict", action="store_true", help="fail unless the archive is complete, finished and sound")
    flags.globs(parser, "--exclude", "sources that pack was told to skip")
    flags.path(add("--report", metavar="FILE.html", help="write a page with charts and the worst pictures"))
    flags.workers(parser)


def run(options: Namespace) -> bool:
    display = Display(options, "Verifying")
    if options.report is None:
        return display.run(verify, VerifyOptions)
    from mdcw_archive.cli.report.page import Findings, check_destination, write_report

    check_destination(options.report, options.paths)
    findings = Findings(list(map(located, options.paths)), options_from(VerifyOptions, vars(options)))
    all_well = display.run(partial(verify, ended=findings.note_job), VerifyOptions, findings.note)
    write_report(options.report, findings, display.tally)
    display.notice(f"wrote {options.report}")
    return all_well
