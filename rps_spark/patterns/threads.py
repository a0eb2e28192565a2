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
    """`map`, with only a few items in flight, so that memory does not follow the input."""
    items = iter(items)
    first = list(islice(items, 2))
    if len(first) < 2:
        yield from map(work, first)
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(cores, _MAX_THREADS)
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
