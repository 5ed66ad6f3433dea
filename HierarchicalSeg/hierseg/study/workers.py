"""Spreading independent pieces of work over Dask workers."""

import itertools
import logging
import queue
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from hierseg.core.errors import InputError, needing
from hierseg.core.run import Spread, running, warn
from hierseg.kernels.threads import available_cores

T = TypeVar("T")
GIGABYTES_EACH = 2.5  # The memory allowed for each worker. It is about twice what the largest usual run needs.
PATIENCE_SECONDS, _SILENT_SECONDS, _POLL_SECONDS = 1800, 10, 2
_LOOPBACK = "127.0.0.1"


def _in_worker(work: Callable[..., T], threads: int, arguments: tuple[Any, ...]) -> tuple[T, list[str]]:
    with running(threads) as run:
        return work(*arguments), run.warnings


class Workers(Spread):
    local = False

    def __init__(self, client: Any, threads: int, address: str) -> None:
        self._client, self.threads, self._address = client, threads, address

    def each(
        self, work: Callable[..., T], arguments: Iterable[tuple[Any, ...]]
    ) -> Iterator[tuple[int, T | Exception, list[str]]]:
        """For each tuple of arguments as it finishes: its number, the result or the error, and the warnings.

        A piece whose worker dies is given to another. After several deaths Dask blames every piece that those workers
        held, so the suspects are tried again at the end, each alone.
        """
        from distributed import KilledWorker

        suspects = []
        for number, piece, result, warnings in self._finished(work, enumerate(arguments)):
            if isinstance(result, KilledWorker):
                suspects.append((number, piece))
            else:
                yield number, result, warnings
        for suspect in suspects:
            for number, _, result, warnings in self._finished(work, iter([suspect])):
                yield number, result, warnings

    def _finished(
        self, work: Callable[..., T], waiting: Iterator[tuple[int, tuple[Any, ...]]]
    ) -> Iterator[tuple[int, tuple[Any, ...], T | Exception, list[str]]]:
        """Only a few pieces are handed out at a time, so the coordinator's memory does not grow with their number."""
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        pending: dict[str, tuple[Any, int, tuple[Any, ...]]] = {}
        while True:
            for number, piece in itertools.islice(waiting, max(0, 2 * self._capacity() - len(pending))):
                future = self._client.submit(_in_worker, work, self.threads, piece, pure=False)
                pending[future.key] = future, number, piece
                future.add_done_callback(done.put)
            if not pending:
                return
            try:
                future, number, piece = pending.pop(done.get(timeout=_POLL_SECONDS).key)
            except queue.Empty:
                continue
            if future.cancelled():
                raise self._lost()
            try:
                result, warnings = future.result()
            except Exception as error:
                result, warnings = error, []
            future.release()
            yield number, piece, result, warnings

    def _capacity(self) -> int:
        """How many pieces the workers can run at once. While there are none it waits, says so, and in the end gives up."""
        for waited in range(0, PATIENCE_SECONDS, _POLL_SECONDS):
            try:
                threads = None
                if self._client.status == "running":
                    threads = sum(self._client.nthreads().values())
            except (OSError, RuntimeError, CancelledError) as error:
                raise self._lost() from error
            if threads is None:
                raise self._lost()
            if threads:
                return int(threads)
            if waited == _SILENT_SECONDS:
                minutes = PATIENCE_SECONDS // 60
                logging.getLogger("hierseg").warning(
                    "Warning: %s has no workers. Waiting up to %d minutes for one.", self._address, minutes
                )
            time.sleep(_POLL_SECONDS)
        raise InputError(self._address, "it has no workers", 'Start some with "dask worker", and run again to resume')

    def _lost(self) -> InputError:
        return InputError(
            self._address, "the connection to the Dask scheduler was lost", "Start it, and run again to resume"
        )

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
            yield Workers(client, threads or 1, scheduler)
            return
        cores = threads or available_cores()
        count = count or max(1, min(cores, pieces, int(MEMORY_LIMIT / 1e9 / GIGABYTES_EACH)))
        settings = {
            "distributed.scheduler.worker-ttl": None,
            "distributed.admin.low-level-log-length": 100,
            # Else a worker that is down when an earlier death's timer ends is closed for good, with its nanny.
            "distributed.deploy.lost-worker-timeout": "1000 days",
        }
        stack.enter_context(dask.config.set(settings))
        cluster = LocalCluster(
            n_workers=count, threads_per_worker=1, memory_limit=0, host=_LOOPBACK, scheduler_port=0, silence_logs=logging.CRITICAL,
            dashboard_address=f"{_LOOPBACK}:0", scheduler_kwargs={"dashboard": False}, env={"OPENBLAS_NUM_THREADS": "1"},
        )  # fmt: skip
        stack.enter_context(cluster)
        yield Workers(
            stack.enter_context(Client(cluster, set_as_default=False)), max(1, cores // count), "the local cluster"
        )


@contextmanager
def spreading(scheduler: str | None, count: int | None, threads: int | None, pieces: int) -> Iterator[Spread]:
    """For work that threads serve as well: workers are used only if asked for."""
    if scheduler is None and count in (None, 1):
        yield Spread()
    else:
        with workers(scheduler, count, threads, pieces) as pool:
            yield pool
