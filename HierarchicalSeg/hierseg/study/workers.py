"""Spreading independent pieces of work over Dask workers."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from hierseg.core.errors import InputError, needing
from hierseg.core.run import Spread, running, warn
from hierseg.kernels.threads import available_cores

T = TypeVar("T")
GIGABYTES_EACH = 2.5
_LOOPBACK = "127.0.0.1"


def _in_worker(work: Callable[..., T], threads: int, arguments: tuple[Any, ...]) -> tuple[T, list[str]]:
    with running(threads) as run:
        return work(*arguments), run.warnings


class Workers(Spread):
    local = False

    def __init__(self, client: Any, threads: int) -> None:
        self._client, self.threads = client, threads

    def each(
        self, work: Callable[..., T], arguments: Iterable[tuple[Any, ...]]
    ) -> Iterator[tuple[int, T | Exception, list[str]]]:
        """For each tuple of arguments as it finishes: its number, the result or the error, and the warnings.

        Only a few pieces are handed out at a time, so the coordinator's memory does not grow with their number.
        A piece whose worker dies is given to another; one that kills several fails alone.
        """
        from distributed import as_completed

        waiting, pending = enumerate(arguments), as_completed(loop=self._client.loop)
        numbers: dict[str, int] = {}

        def hand_out() -> None:
            room = 2 * max(1, sum(self._client.nthreads().values())) - len(numbers)
            for number, own in itertools.islice(waiting, max(0, room)):
                future = self._client.submit(_in_worker, work, self.threads, own, pure=False)
                numbers[future.key] = number
                pending.add(future)

        hand_out()
        for future in pending:
            number = numbers.pop(future.key)
            try:
                result, warnings = future.result()
            except Exception as error:
                result, warnings = error, []
            future.release()
            hand_out()
            yield number, result, warnings

    def __call__(self, work: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """The first error is raised, and warnings are passed on."""
        done: dict[int, T] = {}
        wanted = 0
        for number, result, warnings in self.each(work, arguments):
            if isinstance(result, Exception):
                raise result
            for text in warnings:
                warn(text)
            done[number] = result
            while wanted in done:
                yield done.pop(wanted)
                wanted += 1


@contextmanager
def workers(scheduler: str | None, count: int | None, threads: int | None, pieces: int) -> Iterator[Workers]:
    """An existing cluster, or one of our own on loopback, sized to the cores, the memory and the work."""
    for name, value in (("workers", count), ("threads", threads)):
        if value is not None and value < 1:
            raise InputError(name, f"{value} is too few", "Give 1 or more")
    with needing("study"):
        import dask
        from distributed import Client, LocalCluster
        from distributed.system import MEMORY_LIMIT

    with ExitStack() as stack:
        if scheduler:
            try:
                client = stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(
                    scheduler, "no Dask scheduler answers there", 'Check the address that "dask scheduler" printed'
                ) from error
            yield Workers(client, threads or 1)
            return
        cores = threads or available_cores()
        count = count or max(1, min(cores, pieces, int(MEMORY_LIMIT / 1e9 / GIGABYTES_EACH)))
        stack.enter_context(
            dask.config.set({"distributed.scheduler.worker-ttl": None, "distributed.admin.low-level-log-length": 100})
        )
        cluster = LocalCluster(
            n_workers=count, threads_per_worker=1, memory_limit=0, host=_LOOPBACK, scheduler_port=0, silence_logs=logging.CRITICAL,
            dashboard_address=f"{_LOOPBACK}:0", scheduler_kwargs={"dashboard": False}, env={"OPENBLAS_NUM_THREADS": "1"},
        )  # fmt: skip
        stack.enter_context(cluster)
        yield Workers(stack.enter_context(Client(cluster, set_as_default=False)), max(1, cores // count))


@contextmanager
def spreading(scheduler: str | None, count: int | None, threads: int | None, pieces: int) -> Iterator[Spread]:
    """For work that threads serve as well: workers are used only if asked for."""
    if scheduler is None and count in (None, 1):
        yield Spread()
    else:
        with workers(scheduler, count, threads, pieces) as pool:
            yield pool
