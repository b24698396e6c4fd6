"""Work on the segments of a band side by side."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def each(work: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """Results in order. A thread takes a whole run of items, since one strip may be only a row."""
    if min(threads, len(items)) <= 1:
        return [work(item) for item in items]
    length = -(-len(items) // threads)
    runs = [items[start : start + length] for start in range(0, len(items), length)]
    with ThreadPoolExecutor(len(runs)) as pool:
        return [result for run in pool.map(lambda run: each(work, run, 1), runs) for result in run]
