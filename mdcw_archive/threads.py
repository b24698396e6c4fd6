"""Spreading work over threads without changing its order, or holding more than a few results.

The garbage collector may close an abandoned generator on any thread and under any lock, even one of
`threading`'s own. So these generators never join their threads, which end by themselves.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def ordered_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> Generator[R, None, None]:
    """Yield ``function(item)`` for each item in order, computed on several threads.

    If the thread that started it ends it early, no call of the function is left running.
    """
    if threads <= 1:
        yield from map(function, items)
        return
    pool, starter = ThreadPoolExecutor(threads), threading.get_ident()
    pending: deque[Future[R]] = deque()

    def first() -> R:
        pending[0].exception()  # It stays pending if the wait is interrupted.
        return pending.popleft().result()

    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield first()
        while pending:
            yield first()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        if threading.get_ident() == starter:
            wait([future for future in pending if not future.cancelled()])


def map_in_runs(function: Callable[[T], R], items: Sequence[T], threads: int) -> list[R]:
    """Map a function over items too small to hand out one by one: each thread takes a run of them."""
    length = max(-(-len(items) // threads), 1)
    runs = [items[start : start + length] for start in range(0, len(items), length)]
    results = ordered_map(lambda run: [function(item) for item in run], runs, len(runs))
    return [result for run in results for result in run]


def ahead(items: Iterator[T], threads: int) -> Iterator[T]:
    """Yield items, while another thread makes the next one."""
    if threads <= 1:
        yield from items
        return
    pool = ThreadPoolExecutor(1)
    try:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
    finally:
        pool.shutdown(wait=False)
