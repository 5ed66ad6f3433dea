"""The thread pool that runs kernels over pieces of their input."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class _Pools:
    """Their threads start when they are first needed."""

    workers: ThreadPoolExecutor  # for a caller that only waits
    helpers: ThreadPoolExecutor  # one fewer, for a caller that works too
    helper_count: int


_pools: ContextVar[_Pools | None] = ContextVar("pools", default=None)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_pool(threads: int) -> Iterator[None]:
    """Within the block, `in_pieces` uses this many threads."""
    pools = None
    if threads > 1:
        pools = _Pools(ThreadPoolExecutor(threads, "hierseg"), ThreadPoolExecutor(threads - 1, "hierseg"), threads - 1)
    token = _pools.set(pools)
    try:
        yield
    finally:
        _pools.reset(token)
        if pools:
            pools.workers.shutdown(cancel_futures=True)
            pools.helpers.shutdown(cancel_futures=True)


def in_pieces(work: Callable[[slice], T], count: int, pieces: int = 16) -> list[T]:
    """`work` on consecutive slices of range(count), with the results in order.

    The slices do not depend on the number of threads, so neither does a sum over the results.
    """
    pieces = max(1, min(pieces, count))
    parts = [slice(count * n // pieces, count * (n + 1) // pieces) for n in range(pieces)]
    pools = _pools.get()
    if pools and pieces > 1:
        return _shared_out(work, parts, pools)
    return list(map(work, parts))


def _shared_out(work: Callable[[slice], T], parts: list[slice], pools: _Pools) -> list[T]:
    """The caller takes pieces too. Many take under a millisecond, and waking a thread for each would cost as much."""
    waiting, results = deque(enumerate(parts)), {}

    def take_pieces() -> None:
        try:
            for number, part in _drained(waiting):
                results[number] = work(part)
        finally:
            waiting.clear()  # After an error, no thread starts another piece.

    helpers = [pools.helpers.submit(take_pieces) for _ in range(min(pools.helper_count, len(parts) - 1))]
    try:
        Context().run(take_pieces)  # Like a helper's, its pieces know neither the pools nor the run.
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return [results[number] for number in range(len(parts))]


def _drained(waiting: deque[T]) -> Iterator[T]:
    """Several threads may do this at once."""
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """The results of unlike jobs, run side by side. They can neither warn nor report progress."""
    if not jobs:
        return []
    return in_pieces(lambda piece: jobs[piece.start](), len(jobs), pieces=len(jobs))


def meanwhile(job: Callable[[], T]) -> Callable[[], T]:
    """Start a job beside the caller's own work. Calling what is returned gives its result, or raises its error."""
    pools = _pools.get()
    if pools:
        return pools.helpers.submit(job).result
    return job


def one_by_one(work: Callable[[int], T], count: int) -> Iterator[T]:
    """`work` on each of range(count), for long pieces between which the caller reports progress."""
    pools = _pools.get()
    if pools:
        return pools.workers.map(work, range(count))
    return map(work, range(count))
