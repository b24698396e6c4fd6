"""The entry point. A command's modules load only when it runs, so that --help is quick."""

import gc
import os
import signal
import sys
import traceback
from collections.abc import Sequence

from mdcw_archive.cli.output.text import complain
from mdcw_archive.cli.parser import parse
from mdcw_archive.errors import UsageError

FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130
COLLECTION_THRESHOLD = 50_000
"""How many new objects start a garbage collection. At the usual 700, that takes a tenth of the start."""


def main(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    debug = False
    try:
        options = parse(arguments)
        debug = options.debug
        all_well = options.run(options)
        sys.stdout.flush()
        return 0 if all_well else FAILED
    except KeyboardInterrupt:
        if debug:
            traceback.print_exc()
        complain("interrupted; finished files are kept, so run it again to resume")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        return FAILED
    except Exception as error:
        from mdcw_archive.remote.url import scrubbed
        from mdcw_archive.results import cause

        if debug:
            print(scrubbed(traceback.format_exc(), arguments), end="", file=sys.stderr)
        complain(scrubbed(cause(error), arguments))
        return WRONG_USAGE if isinstance(error, UsageError) else FAILED


def _interrupt(_signal: int, _frame: object) -> None:
    """Raise KeyboardInterrupt, and ignore further signals so that tidying up is not itself interrupted."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def run() -> None:
    gc.set_threshold(COLLECTION_THRESHOLD)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = main(sys.argv[1:])
    if status == INTERRUPTED:
        sys.stderr.flush()
        os._exit(status)  # without waiting for threads that are still copying a large file
    gc.freeze()  # the process ends, so its garbage need not be looked for
    sys.exit(status)
