"""How many threads work uses."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

from threadpoolctl import threadpool_limits

from boxtomo.support.context import setting

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _limit.get() or available or 1


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Limit the threads of the solver, of `parallel_map` and of BLAS within the block.

    None keeps the limit that is in force, which by default is every core.
    """
    with setting(_limit, count or _limit.get()), threadpool_limits(thread_count()):
        yield


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """For work that spends its time in NumPy. Each thread gets one BLAS thread."""
    with threadpool_limits(1):
        pool = ThreadPoolExecutor(thread_count())
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)


def map_in_batches(function: Callable[[Item], Result], items: Iterable[Item], size: int) -> Iterator[Result]:
    """Yield the results of `parallel_map` in order, with only `size` items in memory at a time."""
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield from parallel_map(function, batch)
