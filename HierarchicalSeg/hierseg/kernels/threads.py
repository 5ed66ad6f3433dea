"""The thread pool that runs kernels over pieces of their input."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_pool(threads: int) -> Iterator[None]:
    """Within the block, `in_pieces` uses this many threads."""
    pool = None
    if threads > 1:
        pool = ThreadPoolExecutor(threads, "hierseg")
    token = _pool.set(pool)
    try:
        yield
    finally:
        _pool.reset(token)
        if pool:
            pool.shutdown(cancel_futures=True)


def in_pieces(work: Callable[[slice], T], count: int, pieces: int = 16) -> list[T]:
    """`work` on consecutive slices of range(count), with the results in order.

    The slices do not depend on the number of threads, so neither does a sum over the results.
    """
    pieces = max(1, min(pieces, count))
    parts = [slice(count * n // pieces, count * (n + 1) // pieces) for n in range(pieces)]
    pool = _pool.get()
    if pool and pieces > 1:
        return list(pool.map(work, parts))
    return list(map(work, parts))


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """The results of unlike jobs, run side by side. They can neither warn nor report progress."""
    return list(one_by_one(lambda number: jobs[number](), len(jobs)))


def meanwhile(job: Callable[[], T]) -> Callable[[], T]:
    """Start a job beside the caller's own work. Calling what is returned gives its result, or raises its error."""
    pool = _pool.get()
    if pool:
        return pool.submit(job).result
    return job


def one_by_one(work: Callable[[int], T], count: int) -> Iterator[T]:
    """`work` on each of range(count), for long pieces between which the caller reports progress."""
    pool = _pool.get()
    if pool:
        return pool.map(work, range(count))
    return map(work, range(count))
