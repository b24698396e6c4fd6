"""The command line."""

import argparse
import sys
from pathlib import Path

import numpy as np

from .container import MAX_PIXELS, Container, read_container
from .conventions import NOT_RESTORABLE, OVER_A_LIMIT, Array, Refusal, require
from .picture import decode
from .restoring import restore


def first_page(container: Container) -> Array:
    header, pages = container.header, decode(container)
    require(pages, "it has no pages, so use --restore", NOT_RESTORABLE)
    if not header.stored and pages[0].shape[2] == 1 and (header.jpeg or not header.channel_axis):
        return pages[0][..., 0]
    return pages[0]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "reference_decoder", description="Write the first page of a .mdcw file as NPY, or its source file."
    )
    parser.add_argument("source", type=Path, metavar="IN.mdcw")
    parser.add_argument("output", type=Path, metavar="OUT")
    parser.add_argument("--restore", action="store_true", help="write the source file")
    parser.add_argument("--partial", action="store_true", help="salvage a file that is cut short or damaged")
    parser.add_argument("--max-pixels", type=int, default=MAX_PIXELS, metavar="N", help="over all pages")
    options = parser.parse_args(arguments)
    try:
        container = read_container(options.source.read_bytes(), options.partial, options.max_pixels)
        if options.restore:
            options.output.write_bytes(restore(container))
            header = container.header
            if not (container.whole and (header.stored or header.jpeg or header.same_bytes)):
                print(f"{options.source}: lossy or salvaged, so not its source bit for bit", file=sys.stderr)
        else:
            page = first_page(container)
            with options.output.open("wb") as output:
                np.save(output, page)
    except Refusal as refusal:
        sys.exit(f"{options.source}: {refusal}")
    except MemoryError:
        sys.exit(f"{options.source}: {OVER_A_LIMIT}: the picture does not fit in memory")
    except OSError as error:
        sys.exit(f"{error.filename or options.output}: {error.strerror}")
