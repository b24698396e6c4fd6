"""Reading the headers of archives."""

from collections.abc import Iterator, Sequence

from mdcw_archive.archive.scan import Item, scan_paths, summary_keys
from mdcw_archive.commands.catalogue import header_result
from mdcw_archive.container.info import Info, describe
from mdcw_archive.container.reading import open_container
from mdcw_archive.errors import MdcwError
from mdcw_archive.limits import ANY_SIZE
from mdcw_archive.results import Result, Watcher, failure
from mdcw_archive.storage import open_bytes, storage_of
from mdcw_archive.threads import ordered_map


def info(archives: Sequence[str], watcher: Watcher) -> Iterator[tuple[Result, Info | None]]:
    scans = scan_paths(archives)
    watcher.summarise(summary_keys(scans))
    for scan in scans:
        yield from ((problem, None) for problem in scan.problems())
        yield from ordered_map(_read, scan.items, storage_of(scan.path).files_at_once)


def _read(item: Item) -> tuple[Result, Info | None]:
    try:
        with open_bytes(item.path) as file:
            opened = open_container(file, ANY_SIZE)
    except (MdcwError, OSError) as error:
        return failure(item.path, error), None
    return header_result(item.path, "read", opened), describe(opened)
