"""One piece of long work: its threads, progress, time per stage and warnings."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

from hierseg.core.errors import InputError, one_line
from hierseg.kernels.threads import available_cores, thread_pool

T = TypeVar("T")
Progress = Callable[[str, float], None]
"""Called with the stage's name and the fraction of that stage that is done."""


@dataclass
class Run:
    threads: int = 1
    progress: Progress | None = None
    stage: str = ""
    fraction: float = 0
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Spread:
    """Runs independent pieces of work and yields their results in order: here, one after another."""

    local = True

    def __call__(self, work: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        return (work(*piece) for piece in arguments)


_current: ContextVar[Run | None] = ContextVar("run", default=None)


@contextmanager
def running(threads: int | None = None, progress: Progress | None = None) -> Iterator[Run]:
    if threads is not None and threads < 1:
        raise InputError("threads", f"{threads} is not a number of threads", "Give 1 or more")
    run = Run(threads or min(available_cores(), 16), progress)
    token = _current.set(run)
    try:
        with thread_pool(run.threads):
            yield run
    finally:
        _current.reset(token)


@contextmanager
def stage(name: str) -> Iterator[None]:
    run = _current.get() or Run()
    run.stage = name
    advance(0)
    start = time.perf_counter()
    yield
    run.seconds[name] = run.seconds.get(name, 0) + time.perf_counter() - start
    advance(1)


def advance(fraction: float) -> None:
    """Report progress within the stage. This is where a run can be cancelled."""
    run = _current.get()
    if run and run.progress:
        run.fraction = fraction
        run.progress(run.stage, fraction)


def warn(text: str) -> None:
    run = _current.get()
    if run and one_line(text) not in run.warnings:
        run.warnings.append(one_line(text))


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Run a side task. Its warnings go to a list of their own, and its stages are not reported, but it can be cancelled."""
    outer = _current.get() or Run()

    def forward(_stage: str, _fraction: float) -> None:
        if outer.progress:
            outer.progress(outer.stage, outer.fraction)

    inner = Run(outer.threads, forward)
    token = _current.set(inner)
    try:
        yield inner.warnings
    finally:
        _current.reset(token)


@contextmanager
def session(threads: int | None, progress: Progress | None) -> Iterator[Run]:
    """A run whose warnings are logged when it has ended well, which shows them on standard error by default."""
    with running(threads, progress) as run:
        yield run
    for text in run.warnings:
        logging.getLogger("hierseg").warning("Warning: %s", text)
