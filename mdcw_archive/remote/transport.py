"""What each way to reach a server offers, and how its requests are retried."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

from mdcw_archive.errors import FetchError, MdcwError, MissingError
from mdcw_archive.remote.url import Url

T = TypeVar("T")

WAITS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 2.0)
"""The seconds to wait before each further attempt at a request."""
PATIENCE = 90
"""A request that has made no progress for this many seconds is not tried again."""
_LASTING = (PermissionError, IsADirectoryError, NotImplementedError, ImportError, ValueError, TypeError)


class TemporaryError(Exception):
    """A request failed in a way that the next one may not."""

    def __init__(self, reason: str, *, retry_after: float = 0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after
        """How many seconds the server asks us to wait."""


class ReplacedError(FetchError):
    """The server has begun to give another file under the same URL."""

    def __init__(self, message: str = "was replaced on the server while it was read; try again") -> None:
        super().__init__(message)


class RefusedError(FetchError):
    """The server will not show a file or a folder. Many say so of one that does not exist."""


@dataclass(frozen=True)
class Listed:
    """An entry of a folder's listing, as the server gave it. Its name may not be safe to use."""

    name: str
    is_folder: bool
    size: int | None = None


Sink = Callable[[int, bytes], bool]
"""Takes bytes of a file with their offset, and answers whether it wants more."""


class Transport(Protocol):
    """Access to one URL by one protocol. Each call is one attempt, and may raise any error of its library."""

    connections: int
    """How many requests are worth making at once."""

    def fetch(self, start: int, stop: int, sink: Sink) -> int:
        """Ask for a range, pass on whichever bytes the server sends, and return the size of the file."""
        ...

    def listing(self) -> list[Listed]:
        """List the folder."""
        ...


def retried(url: Url, request: Callable[[], T], progress: Callable[[], int] = lambda: 0) -> T:
    """Make a request until it succeeds, or else raise an error whose text holds no credentials.

    Each library has errors of its own, so unknown ones are retried. Attempts are counted afresh whenever
    ``progress``, a number of bytes received, reaches a new height.
    """
    attempts, furthest, give_up = 0, 0, time.monotonic() + PATIENCE
    while True:
        try:
            return request()
        except (MdcwError, MemoryError):
            raise
        except (FileNotFoundError, NotADirectoryError):
            failure: MdcwError = MissingError("missing (the server has no such file)")
            break
        except Exception as error:
            reason = url.scrub(" ".join(str(error).split())) or type(error).__name__
            asked = error.retry_after if isinstance(error, TemporaryError) else 0
            if isinstance(error, _LASTING):
                kind = RefusedError if isinstance(error, PermissionError) else FetchError
                failure = kind(f"cannot be fetched ({reason})")
                break
        if progress() > furthest:
            attempts, furthest, give_up = 0, progress(), time.monotonic() + PATIENCE
        if attempts == len(WAITS) or time.monotonic() + asked > give_up:
            tried = f"gave up after {attempts + 1} attempts"
            why = f"it asks for a wait of {asked:,.0f} s" if asked else tried
            failure = FetchError(f"cannot be fetched ({reason}); {why}")
            break
        time.sleep(max(WAITS[attempts], asked))
        attempts += 1
    # Raised out here, it has no link to the library's error, whose text may hold the whole URL.
    raise failure
