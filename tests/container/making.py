"""Containers of stored files, and a file with a bad sector."""

import errno
import hashlib
import io
import os
from dataclasses import replace

from mdcw_archive.container.header import Header, Settings, SourceRecord
from mdcw_archive.container.stored import StoredPayload, store
from mdcw_archive.container.writing import serialise
from mdcw_archive.extent import Extent, Store

SOURCE = SourceRecord(300_000, bytes(32), 1_800_000_000 * 10**9, 0o644)


def stored(content):
    source = replace(SOURCE, size=len(content), sha256=hashlib.sha256(content).digest())
    header = Header(settings=Settings(bpp=1), source=source, payload=StoredPayload("x" * 99))
    return b"".join(serialise(store(Extent.of(content), header, {}, Store(io.BytesIO()))))


def unreadable_at(data, place):
    class Failing(io.BytesIO):
        def read(self, size):
            if self.tell() <= place < self.tell() + size:
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return super().read(size)

    return Store(Failing(data)).whole()
