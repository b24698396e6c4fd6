"""Every protocol but HTTP, through fsspec's common interface."""

import ftplib
import posixpath
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fsspec.core import url_to_fs

from mdcw_archive.remote.transport import Listed, Sink
from mdcw_archive.remote.url import Url

_ONE_AT_A_TIME = threading.Lock()
"""The lock for protocols such as FTP, whose one connection fsspec shares among all threads."""


class FileSystem:
    """The Transport of S3, FTP and whatever else fsspec knows."""

    def __init__(self, url: Url) -> None:
        self._url, self._size = url, url.size
        self._connect()
        self.connections = 10 if self._files.async_impl else 1

    def _connect(self) -> None:
        address, options = self._url.for_fsspec()
        try:
            self._files, root = url_to_fs(address, **options)
        except ftplib.error_perm as error:
            raise PermissionError(str(error)) from None
        self._path = posixpath.normpath(posixpath.join(root, self._url.below)) if self._url.below else root
        self._is_connected = True

    @contextmanager
    def _connection(self) -> Iterator[None]:
        """Hold a protocol's single connection, which is made anew after a failure."""
        if self._files.async_impl:
            yield
            return
        with _ONE_AT_A_TIME:
            if not self._is_connected:
                self._connect()
            try:
                yield
            except FileNotFoundError:
                raise
            except Exception:
                self._is_connected = False
                self._files.clear_instance_cache()
                raise

    def fetch(self, start: int, stop: int, sink: Sink) -> int:
        with self._connection():
            if self._size is None:
                self._files.invalidate_cache(self._path)
                found = self._files.info(self._path)
                if found["type"] == "directory":
                    raise FileNotFoundError
                self._size = int(found["size"])
            stop = min(stop, self._size)
            if start < stop:
                data = self._files.cat_file(self._path, start=start, end=stop)
                sink(0 if len(data) == self._size else start, data)
        return self._size

    def listing(self) -> list[Listed]:
        with self._connection():
            self._files.invalidate_cache(self._path)
            entries = self._files.ls(self._path, detail=True)
        return [
            Listed(posixpath.basename(path), entry["type"] == "directory", entry.get("size"))
            for entry in entries
            if (path := entry["name"].strip("/")) != self._path.strip("/") and entry["type"] != "link"
        ]
