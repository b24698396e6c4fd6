"""Speed and lossless size beside other codecs.

The lossless table takes every page of 8 or 16 bits, or with --deep only those of 16 bits. The lossy table
takes the files of one page that are grey or 8-bit RGB. Each codec has one thread. Run it on an idle machine.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import mdcw_archive as mdcw
from mdcw_archive.picture import Array
from scripts.bench import _rivals as rivals
from scripts.bench._measuring import seconds
from scripts.bench._pictures import plain_pictures, rate_of, read_folder, unsigned

SMALL_PAGE = 256 * 256
"""On a page of fewer pixels our fixed cost shows, so the others also get a table of their own."""


def lossless_costs(page: Array) -> Array:
    """Give the bytes, and the seconds to encode and to decode, of our codec and then of each rival."""
    codecs = [(mdcw.encode, mdcw.decode, [page])]
    parts = [page] if page.ndim == 2 or page.shape[2] == 3 else list(np.moveaxis(page, 2, 0))
    for name, (encode, decode) in rivals.LOSSLESS.items():
        given = [page] if name == "OpenJPEG" else [np.ascontiguousarray(unsigned(part)) for part in parts]
        codecs.append((encode, decode, given))
    files = [list(map(encode, given)) for encode, _, given in codecs]
    if not np.array_equal(mdcw.decode(files[0][0]), page):
        raise SystemExit("a page did not decode exactly")

    def each(call: Callable[..., object], items: list) -> None:
        for item in items:
            call(item)

    return np.array(
        [
            [sum(map(len, own)) for own in files],
            seconds(*(partial(each, encode, given) for encode, _, given in codecs)),
            seconds(*(partial(each, codec[1], own) for codec, own in zip(codecs, files, strict=True))),
        ]
    )


def lossless_table(pages: list[Array], costs: list[Array]) -> Iterator[str]:
    yield (
        f"| Lossless, {len(pages)} pages | Bytes | Size over OpenJPEG's | Encoding | Times OpenJPEG "
        "| Decoding | Times OpenJPEG |"
    )
    yield "|---" * 7 + "|"
    totals = np.sum(costs, axis=0).T
    megabytes = sum(page.nbytes for page in pages) / 1e6
    for name, (size, *times) in zip(["mdcw", *rivals.LOSSLESS], totals, strict=True):
        speeds = (
            f"{megabytes / own:.1f} MB/s | {base / own:.2f}"
            for own, base in zip(times, totals[1, 1:], strict=True)
        )
        yield f"| {name} | {size:,.0f} | {size / totals[1, 0]:.3f} | {' | '.join(speeds)} |"


def against_openjpeg(picture: Array) -> list[float]:
    """Time encoding and decoding at 1 bpp. OpenJPEG's time is that of the faster of its two builds."""
    ours, theirs = mdcw.encode(picture, bpp=1), rivals.openjpeg_encode(picture, 1)
    db = rivals.psnr(picture, rivals.pillow_decode(theirs))
    encoding = seconds(
        lambda: mdcw.encode(picture, bpp=1),
        lambda: rivals.openjpeg_encode(picture, 1),
        lambda: rivals.imagecodecs_openjpeg_encode(picture, db),
    )
    decoding = seconds(
        lambda: mdcw.decode(ours),
        lambda: rivals.pillow_decode(theirs),
        lambda: rivals.imagecodecs_openjpeg_decode(theirs),
    )
    return [encoding[0], min(encoding[1:]), decoding[0], min(decoding[1:])]


def against(rival: rivals.Rival, picture: Array) -> list[float]:
    """Time encoding and decoding at the rival's middle setting, and at the same size."""
    setting = rival.settings[len(rival.settings) // 2]
    theirs = rival.encode(picture, setting)
    bpp = rate_of(theirs, picture)
    ours = mdcw.encode(picture, bpp=bpp)
    return [
        *seconds(lambda: mdcw.encode(picture, bpp=bpp), lambda: rival.encode(picture, setting)),
        *seconds(lambda: mdcw.decode(ours), lambda: rival.decode(theirs)),
    ]


def lossy_table(pictures: list[Array]) -> Iterator[str]:
    yield "| Lossy | mdcw, ms | Rival, ms | Our speed over the rival's |\n|---|---|---|---|"
    runs = {"at 1 bpp, OpenJPEG": [against_openjpeg(picture) for picture in pictures]}
    if colour := [picture for picture in pictures if picture.ndim == 3][::6]:
        for name, rival in rivals.OTHERS.items():
            runs[f"at equal size, {name}"] = [against(rival, picture) for picture in colour]
    for name, times in runs.items():
        means = 1000 * np.mean(times, axis=0).reshape(2, 2)
        for task, (ours, theirs) in zip(("Encode", "Decode"), means, strict=True):
            yield f"| {task} {name} | {ours:.1f} | {theirs:.1f} | {theirs / ours:.2f} |"


def main(images: Path, *, deep: bool = False) -> Iterator[str]:
    files = read_folder(images)
    pages = [page for pages in files for page in pages if page.itemsize == 2 or not deep]
    if not pages:
        raise SystemExit(f"{images}: holds no such images")
    costs = [lossless_costs(page) for page in pages]
    yield from (*lossless_table(pages, costs), "")
    large = [index for index, page in enumerate(pages) if page.shape[0] * page.shape[1] >= SMALL_PAGE]
    if 0 < len(large) < len(pages):
        yield from (*lossless_table([pages[at] for at in large], [costs[at] for at in large]), "")
    if not deep and (pictures := plain_pictures(files)):
        yield from (*lossy_table(pictures), "")
