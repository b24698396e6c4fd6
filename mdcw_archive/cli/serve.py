"""Show an archive in the browser. It is only read.

serve scans-mdcw
serve https://example.org/scans-mdcw --no-browser
serve scans-mdcw --host 0.0.0.0 --port 8182 --public
"""

import json
import sys
from argparse import ArgumentParser, Namespace
from importlib.util import find_spec

from mdcw_archive.cli import flags, values
from mdcw_archive.cli.output.text import plain
from mdcw_archive.errors import MdcwError
from mdcw_archive.limits import DEFAULT_LIMITS
from mdcw_archive.storage import located
from mdcw_archive.system import tune_for_coding


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.path(add("archive", metavar="ARCHIVE", help="the archive's folder, or its URL"))
    add(
        "--host", default="127.0.0.1", metavar="ADDRESS", help="where to listen (default: this computer only)"
    )
    add("--port", type=values.port, default=0, metavar="N", help="default: any that is free")
    add("--public", action="store_true", help="also serve the IIIF routes without the secret path")
    add("--no-browser", action="store_true", help="only print the address")


def run(options: Namespace) -> bool:
    if not (find_spec("starlette") and find_spec("uvicorn")):
        raise MdcwError("serve needs Starlette and uvicorn; in a clone, run pip install '.[serve]'")
    tune_for_coding()
    from mdcw_archive.viewer.contents import LiveArchive
    from mdcw_archive.viewer.server import is_loopback, serve

    archive = LiveArchive(located(options.archive), DEFAULT_LIMITS)
    host = options.host.strip("[]") or "0.0.0.0"
    if not is_loopback(host):
        warning = f"warning: other computers can reach {host}, and nothing that is sent is encrypted"
        print(plain(warning), file=sys.stderr)
    if options.public:
        print("warning: with --public, whoever can reach the server can see every picture", file=sys.stderr)

    def ready(url: str) -> None:
        print(json.dumps({"url": url}) if options.json else url, flush=True)
        if not (options.json or options.quiet):
            print(plain(f"Showing {archive.path} at that address. Ctrl-C stops it."), file=sys.stderr)

    browser = not options.no_browser
    serve(archive, host=host, port=options.port, public=options.public, browser=browser, ready=ready)
    return True
