"""The HTML report of `verify`: one file, with no scripts and nothing fetched."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from html import escape
from itertools import chain

from mdcw_archive.archive.safe_write import safe_write
from mdcw_archive.archive.state import Archives
from mdcw_archive.cli.output import summary
from mdcw_archive.cli.output.summary import Tally, lowest_psnr
from mdcw_archive.cli.output.text import plain
from mdcw_archive.cli.report import charts
from mdcw_archive.cli.report.pictures import panels
from mdcw_archive.commands.listing import info
from mdcw_archive.commands.verify.run import VerifyJob, VerifyOptions
from mdcw_archive.errors import MdcwError, UsageError
from mdcw_archive.results import Outcome, Result, Watcher, counted
from mdcw_archive.storage import refuse_url

PICTURES = 6
CURVES = 24


@dataclass
class Findings:
    archives: list[str]
    options: VerifyOptions
    failures: defaultdict[str, list[Result]] = field(default_factory=lambda: defaultdict(list))
    """The results that failed, by their status."""
    spread: Counter[int] = field(default_factory=Counter)
    """How many files lie in each bin of PSNR. A bin's number is its PSNR times `charts.BINS_PER_DB`."""
    worst: list[tuple[VerifyJob, Result]] = field(default_factory=list)
    """The worst pictures, by their worst channel. Among lossless ones, they are those with most bits."""

    def note(self, result: Result) -> None:
        if not result.ok:
            self.failures[result.status].append(result)
        if result.psnr is not None:
            self.spread[int(result.psnr * charts.BINS_PER_DB)] += 1

    def note_job(self, job: VerifyJob, outcome: Outcome) -> None:
        if outcome.result.bpp is not None:
            self.worst.append((job, outcome.result))
            self.worst.sort(key=lambda pair: (lowest_psnr(pair[1]), -(pair[1].bpp or 0), pair[1].path))
            del self.worst[CURVES:]


OPEN_LIST = 50
"""The most failures that a list shows unfolded."""
_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Archive verification</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 76em; margin: 2em auto; padding: 0 1em }
h1 { padding: .4em .7em; border-radius: 4px; color: #fff; background: #1b7442; font-size: 1.5em }
h1.bad { background: #b3261e }
h3 { font-size: 1em; margin: 1.5em 0 .4em; padding-left: .5em; border-left: 6px solid }
th { text-align: left; padding-right: 1.5em; vertical-align: top }
code { overflow-wrap: anywhere }
.row { display: flex; flex-wrap: wrap; gap: 1em }
figure { margin: 0; flex: 1 1 18em; max-width: 36em }
.row.pictures figure { max-width: 400px }
img, svg { width: 100%; max-height: 400px; object-fit: contain; object-position: left }
figcaption, text { font-size: 12px; color: #555; fill: #555 }
.grid { stroke: #e4e4e4 } .bar { fill: #0072b2; stroke: #fff } .curve { fill: none; stroke-width: 1.5 }
</style>
"""


def _text(text: str) -> str:
    return escape(plain(text))


def check_destination(path: str, archives: Sequence[str]) -> None:
    """Raise UsageError if the report cannot be written at a path, so that no long run is wasted."""
    refuse_url(path, "the report")
    if os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or "."):
        raise UsageError(f"{path}: the report needs a file's name in a folder that exists")
    if not path.lower().endswith((".html", ".htm")):
        raise UsageError(f"{path}: the report's name must end in .html, so that it replaces no other file")
    folder = os.path.realpath(os.path.dirname(path))
    verified = tuple(os.path.join(os.path.realpath(archive), "") for archive in archives)
    if os.path.join(folder, "").startswith(verified) and Archives().holding(folder):
        raise UsageError(f"{path}: verify never changes an archive; write the report outside it")


def write_report(path: str, findings: Findings, tally: Tally) -> None:
    sections = chain(_verdict(findings, tally), _failures(findings), _charts(findings), _pictures(findings))
    with safe_write(path) as draft:
        draft.file.write("\n".join([_HEAD, *sections, "</html>\n"]).encode())


def _verdict(findings: Findings, tally: Tally) -> Iterator[str]:
    options = findings.options
    problems = counted(tally.failed, "problem")
    yield f'<h1 class="bad">Failed: {problems}</h1>' if tally.failed else "<h1>Passed</h1>"
    checks = ["checksums only" if options.quick else "checksums and a full decode"]
    checks += [f"compared with {options.source}"] if options.source else []
    checks += [f"as if cut to {options.bpp:g} bpp"] if options.bpp else []
    checks += [f"at least {options.min_psnr:g} dB"] if options.min_psnr else []
    checks += [f"every channel at least {options.min_worst_psnr:g} dB"] if options.min_worst_psnr else []
    archives = ", ".join(findings.archives[:5]) + " and more" * (len(findings.archives) > 5)
    rows = [("Archive", archives), ("Checked", "; ".join(checks)), *summary.totals(tally)]
    yield "<table>" + "".join(f"<tr><th>{label}<td>{_text(text)}" for label, text in rows) + "</table>"


def _failures(findings: Findings) -> Iterator[str]:
    if findings.failures:
        yield "<h2>Problems</h2>"
    for status, results in findings.failures.items():
        yield f"<details{' open' * (len(results) <= OPEN_LIST)}>"
        yield f"<summary>{status}: {len(results):,}</summary><ul>"
        for result in results:
            yield f"<li><code>{_text(result.path)}</code>: {_text(result.message or '')}"
        yield "</ul></details>"


def _charts(findings: Findings) -> Iterator[str]:
    headers = [
        (job.path, header) for job, _ in findings.worst for _, header in info([job.path], Watcher()) if header
    ]
    curves = [(plain(path), header.estimates) for path, header in headers if header.estimates]
    figures = []
    if findings.spread:
        figures.append((charts.histogram(findings.spread), "The spread of PSNR. Lossless files have none."))
    if curves:
        caption = f"What a cut would leave, for the worst {counted(len(curves), 'picture')}."
        figures.append((charts.curves(curves), caption))
    if figures:
        yield '<h2>Quality</h2><div class="row">'
        for chart, caption in figures:
            yield f"<figure>{chart}<figcaption>{caption}</figcaption></figure>"
        yield "</div>"


def _pictures(findings: Findings) -> Iterator[str]:
    if findings.worst:
        yield "<h2>Worst pictures</h2>"
    for (job, result), colour in zip(findings.worst[:PICTURES], charts.COLOURS, strict=False):
        kind = f" ({summary.KIND_NAMES[result.psnr_kind]})" if result.psnr_kind else ""
        figures = f"{summary.quality(result)}{kind} at {result.bpp:.3f} bpp"
        figures = ", ".join([figures, *summary.harm(result.worst_psnr, result.max_error)])
        yield f'<h3 style="border-color: {colour}"><code>{_text(job.path)}</code>: {figures}</h3>'
        yield '<div class="row pictures">'
        try:
            for panel in panels(job, with_source=result.psnr_kind == "measured"):
                yield f'<figure><img alt="{panel.caption}" src="{panel.address}">'
                yield f"<figcaption>{panel.caption}</figcaption></figure>"
        except (MdcwError, OSError, MemoryError) as error:
            yield f"<p>It cannot be shown: {_text(str(error))}</p>"
        yield "</div>"
