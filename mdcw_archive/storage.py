"""Where a file lies: on a disk or at a URL. Other modules read both kinds through the functions here.

A path is a string. `located` turns one that the user gave as a URL into a `Url`, which hides credentials.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager

from mdcw_archive.container.reading import ContainerFile, open_container
from mdcw_archive.errors import DamagedError, UsageError
from mdcw_archive.extent import Extent, Store
from mdcw_archive.limits import ANY_SIZE, Limits
from mdcw_archive.remote.store import RemoteStore
from mdcw_archive.remote.url import URL_START, Url
from mdcw_archive.system import plain_file


class Storage:
    """A path on a disk, with the operations that differ for a URL."""

    files_at_once = 1
    """How many files must be read at a time to hide the wait for each."""

    def __init__(self, path: str) -> None:
        self._path = path

    @contextmanager
    def open(self) -> Iterator[Extent]:
        """Open the file to be read by position, from any thread."""
        with plain_file(self._path) as file:
            yield Store(file).whole()

    def below(self, name: str, size: int) -> str:
        """Join a relative path to the folder. At a URL, a ``size`` from a listing saves a request."""
        return os.path.join(self._path, name)

    def absolute(self) -> str:
        """Return a path that leads to the same place from any working folder."""
        return os.path.abspath(self._path)

    def parts(self) -> list[str]:
        """Return the names of all the folders on the way to the file, and then its own."""
        return self.absolute().split(os.sep)

    def local_path(self) -> str:
        """Return the path beside which outputs go. A URL counts as a file in the working folder."""
        return self._path


class _Server(Storage):
    files_at_once = 4

    def __init__(self, url: Url) -> None:
        self._url = url

    @contextmanager
    def open(self) -> Iterator[Extent]:
        with closing(RemoteStore(self._url)) as store:
            try:
                yield store.whole()
            except DamagedError:
                store.check_unchanged()  # not every protocol can tell us when a file is swapped
                raise

    def below(self, name: str, size: int) -> str:
        return self._url.child(name, size or None)

    def absolute(self) -> str:
        return self._url

    def parts(self) -> list[str]:
        return self._url.parts

    def local_path(self) -> str:
        return next((name for name in reversed(self.parts()) if name != os.pardir), "archive")


def storage_of(path: str) -> Storage:
    """Return the operations on a path that has been through `located`."""
    return _Server(path) if isinstance(path, Url) else Storage(path)


def located(path: str) -> str:
    """Make a `Url` of a URL, and leave a local path as it is."""
    return Url(path) if URL_START.match(path) and not isinstance(path, Url) else path


def refuse_url(path: str | None, role: str) -> None:
    """Raise UsageError for a URL where only a local path will do."""
    if path is not None and URL_START.match(path):
        raise UsageError(f"{located(path)}: {role} must be a local path, not a URL")


def open_bytes(path: str) -> AbstractContextManager[Extent]:
    """Open a file, local or at a URL, to be read by position."""
    return storage_of(path).open()


@contextmanager
def container_at(path: str, limits: Limits = ANY_SIZE) -> Iterator[ContainerFile]:
    """Open a container, local or at a URL, and check its header. To decode it, give the run's limits."""
    with open_bytes(path) as file:
        yield open_container(file, limits)


def below(folder: str, name: str, size: int = 0) -> str:
    """Join a relative path to a local folder or a URL."""
    return storage_of(folder).below(name, size)


def file_name(path: str) -> str:
    """Return the last name in a local path or a URL."""
    return os.path.basename(storage_of(path).local_path())
