"""The server's threads, which drop any work that the browser no longer waits for."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

Check = Callable[[], None]
"""Raises Abandoned once its work is no longer wanted."""
IDLE_SECONDS = 1
POLLING = "polling"
"""The lane of the requests that the page repeats by itself, which do not show that its user is at work."""
_PAUSE_SECONDS, _CALM_SECONDS = 0.02, 0.3
_CLIENT_GONE = 499


class Abandoned(BaseException):
    """Unwinds work that is no longer wanted. It is no error, so no handler of errors may take it for one."""


class Workers:
    """Lanes of threads. Each lane bounds the memory of one kind of work, and none waits for another."""

    def __init__(self, **lanes: int) -> None:
        self._lanes = {name: ThreadPoolExecutor(threads) for name, threads in lanes.items()}
        self._closed = threading.Event()
        self._requests, self._calm_at = 0, time.monotonic() + IDLE_SECONDS

    def close(self) -> None:
        self._closed.set()
        for lane in self._lanes.values():
            lane.shutdown(wait=False, cancel_futures=True)

    async def answer(self, lane: str, request: Request, work: Callable[[Check], Response]) -> Response:
        """Do a request's work in a lane, unless its connection closes first."""
        gone = threading.Event()

        def check() -> None:
            if gone.is_set() or self._closed.is_set():
                raise Abandoned

        def attempt() -> Response:
            with suppress(Abandoned):
                return work(check)
            return Response(status_code=_CLIENT_GONE)

        async def disconnection() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass

        result = asyncio.wrap_future(self._lanes[lane].submit(attempt))
        watcher = asyncio.ensure_future(disconnection())
        self._requests += 1
        try:
            await asyncio.wait(
                list[asyncio.Future[Any]]([result, watcher]), return_when=asyncio.FIRST_COMPLETED
            )
            return (
                result.result()
                if result.done() and not result.cancelled()
                else Response(status_code=_CLIENT_GONE)
            )
        finally:
            self._requests -= 1
            if lane != POLLING:
                self._calm_at = max(self._calm_at, time.monotonic() + _CALM_SECONDS)
            gone.set()
            result.cancel()
            watcher.cancel()

    def in_background(self, work: Callable[[Check], None]) -> None:
        """Repeat some work until the end. Its check also waits while requests keep coming."""

        def pause() -> None:
            deadline = time.monotonic() + IDLE_SECONDS
            while (self._requests or time.monotonic() < self._calm_at) and time.monotonic() < deadline:
                time.sleep(_PAUSE_SECONDS)
            if self._closed.is_set():
                raise Abandoned

        def repeat() -> None:
            with suppress(Abandoned):
                while not self._closed.is_set():
                    work(pause)
                    self._closed.wait(IDLE_SECONDS)

        threading.Thread(target=repeat, daemon=True).start()
