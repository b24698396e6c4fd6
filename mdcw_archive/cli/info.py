"""Show what a container holds and how it is coded, or an archive's totals.

info scans-mdcw
info scans-mdcw/a.tif.mdcw --json
"""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from dataclasses import asdict

from mdcw_archive.cli import flags
from mdcw_archive.cli.output.display import Display
from mdcw_archive.cli.output.summary import KIND_NAMES, harm, quality
from mdcw_archive.cli.output.text import plain
from mdcw_archive.codec.rate.curve import interpolate
from mdcw_archive.commands.catalogue import date_of, read_entry
from mdcw_archive.commands.listing import info
from mdcw_archive.container.info import Info
from mdcw_archive.results import Result, counted, size
from mdcw_archive.storage import located

RATES = (0.0625, 0.125, 0.25, 0.5, 1, 2, 4, 8, 16)
_DIAMOND = ("..0..", ".123.", "45x67", ".89a.", "..b..")
"""Where each of the first 12 weights lies around its coefficient, by hexadecimal index."""


def add_flags(parser: ArgumentParser) -> None:
    flags.archives(parser)


def run(options: Namespace) -> bool:
    display = Display(options, "Reading")
    files = set(map(located, options.paths))
    only_files = True
    for result, header in info(options.paths, display):
        only_files &= result.path in files and not os.path.isdir(result.path)
        display.add(result, asdict(header) if header and options.json else None)
        if header and display.chatty and result.path in files:
            print(*_describe(result, header), "", sep="\n")
    if display.chatty and only_files and display.tally.files:
        return not display.tally.failed
    return display.finish(rows=False)


def _describe(result: Result, header: Info) -> Iterator[str]:
    yield plain(result.path)
    for label, text in _facts(result, header):
        yield f"  {label:<10} {text}"
    if header.weights:
        yield from ("", "  Context weights around a coefficient x, in 256ths")
        diagrams = map(_layout, ("HL", "LH", "HH"), header.weights)
        yield from ("  " + "  ".join(row).rstrip() for row in zip(*diagrams, strict=True))
    if rates := [(rate, psnr) for rate in RATES if (psnr := _estimate(header.estimates, rate)) is not None]:
        yield from ("", f"  Estimated quality of a {'preview' if header.always_exact else 'cut'}")
        yield "  bpp " + "".join(f"{rate:>8g}" for rate, _ in rates)
        yield "  dB  " + "".join(f"{f'~{psnr:.1f}':>8}" for _, psnr in rates)


def _facts(result: Result, header: Info) -> Iterator[tuple[str, str]]:
    """Yield what the file is, and then how it is kept."""
    entry = read_entry(result.path)
    if "width" in entry:
        samples = f", {counted(header.channels, 'channel')} of {header.dtype}" if header.channels else ""
        pages = counted(entry["pages"], "page")
        yield "Picture", f"{entry['width']:,} x {entry['height']:,}{samples}, {pages}"
    elif header.width:
        yield "Picture", f"{header.width:,} x {header.height:,}"
    facts = ("Date", date_of(entry)), ("Device", entry.get("device")), ("About", entry.get("description"))
    yield from ((label, plain(text)) for label, text in facts if text)
    if header.source_bytes is not None:
        format = entry.get("format") or header.source_format or "file"
        yield "Source", f"{format}, {size(header.source_bytes)}, mode {header.source_mode:04o}"
        yield "SHA-256", f"{header.source_sha256}"
    rate = f", {header.bpp:.3f} bpp" if header.bpp else ""
    yield "Container", f"version {header.version}, {header.bytes:,} bytes{rate}"
    head, stream = header.stream_offset - header.exact_bytes, header.bytes - header.stream_offset
    yield "Parts", f"header {head:,}, exact {header.exact_bytes:,}, stream {stream:,} bytes"
    if header.stored_reason is not None:
        yield "Stored", plain(header.stored_reason)
        return
    wavelet = f"{header.coder}, {header.wavelet} wavelet, {counted(header.levels or 0, 'level')}"
    coder = wavelet if header.wavelet else "JPEG coefficients"
    yield "Coder", f"{coder}, {counted(header.tiles or 0, 'tile')}"
    kind = f" ({KIND_NAMES[result.psnr_kind]}; peak {header.peak or 0:g})" if result.psnr_kind else ""
    yield "Quality", quality(result) + kind
    if header.always_exact:
        yield "Kept", "bit for bit, under every target and cut"
    if figures := harm(result.worst_psnr, result.max_error):
        yield "Loss", ", ".join(figures)


def _layout(name: str, weights: Sequence[int]) -> list[str]:
    def cell(mark: str) -> str:
        return f"{'' if mark == '.' else mark if mark == 'x' else weights[int(mark, 16)]:>4}"

    diamond = ("".join(map(cell, row)) for row in _DIAMOND)
    rows = [f"{name:>12}", *diamond, f" parent {weights[12]}, children {weights[13]}"]
    return [f"{row:<24}" for row in rows]


def _estimate(points: Sequence[tuple[float, float]], rate: float) -> float | None:
    return interpolate(points, rate) if points and points[0][0] <= rate <= points[-1][0] * 1.001 else None
