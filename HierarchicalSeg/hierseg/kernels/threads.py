"""Running work in pieces, on as many threads as the run was given."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from hierseg.kernels.team import TEAM, Team

T = TypeVar("T")
_FEWEST_SHARED_ROWS = 25_000  # Fewer are not worth another thread's waking.
_CACHED_ROWS = 80_000


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_pool(threads: int) -> Iterator[None]:
    """Within the block, the functions below use this many threads."""
    team = None
    if threads > 1:
        team = Team(helpers=threads - 1)
    token = TEAM.set(team)
    try:
        yield
    finally:
        TEAM.reset(token)
        if team:
            team.close()


def one_by_one(work: Callable[[int], T], count: int) -> Iterator[T]:
    """`work` on each of range(count), with the results in order. Between them, the caller can report progress."""
    team = TEAM.get()
    if not team or count < 2:
        yield from map(work, range(count))
        return
    task = team.start(work, count)
    try:
        for number in range(count):
            yield team.result(task, number)
    finally:
        team.abandon(task)


def in_pieces(work: Callable[[slice], T], count: int, pieces: int = 16) -> list[T]:
    """`work` on consecutive slices of range(count), with the results in order.

    The slices do not depend on the number of threads, so neither does a sum over the results.
    """
    pieces = max(1, min(pieces, count))
    return list(one_by_one(lambda n: work(slice(count * n // pieces, count * (n + 1) // pieces)), pieces))


def in_cached_pieces(work: Callable[[slice], T], count: int, each: float = 1) -> list[T]:
    """`in_pieces`, for items that are `each` as much work as one short row of an array.

    Each piece is worth a thread's waking, and fits in the processor's cache. Their number is even, so two threads end together.
    """
    rows = count * each
    if rows < _FEWEST_SHARED_ROWS:
        return in_pieces(work, count, pieces=1)
    return in_pieces(work, count, pieces=2 * math.ceil(rows / 2 / _CACHED_ROWS))


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """The results of unlike jobs, run side by side. They can neither warn nor report progress."""
    return list(one_by_one(lambda number: jobs[number](), len(jobs)))


def meanwhile(job: Callable[[], T]) -> Callable[[], T]:
    """Start a job beside the caller's own work. Calling what is returned, once, gives its result or raises its error."""
    team = TEAM.get()
    if team:
        return partial(team.result, team.start(lambda _: job(), 1), 0)
    return job
