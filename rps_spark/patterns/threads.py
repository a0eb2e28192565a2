"""Work on chunks side by side. The kernels and Arrow let go of the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

from rps_spark.option_names import for_same_caller

Input = TypeVar("Input")
Result = TypeVar("Result")

_MAX_THREADS = 8


def in_threads(work: Callable[[Input], Result], items: Iterable[Input]) -> Iterator[Result]:
    """Yield `work(item)` for each item, in order. Only a few are in flight, so memory does not grow with the input."""
    items = iter(items)
    first = list(islice(items, 2))
    if len(first) < 2:
        # One item is not worth a pool.
        yield from map(work, first)
        return
    threads = min(_usable_cores(), _MAX_THREADS)
    work = for_same_caller(work)
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in chain(first, items):
            pending.append(pool.submit(work, item))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        # After an error, the garbage collector may close this generator in one of the pool's own threads.
        pool.shutdown(wait=False, cancel_futures=True)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
