"""A job whose reply becomes nodes. The scene is touched only once the job has ended well."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import slicer

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic.job import Job

T = TypeVar("T")


class Task(Generic[T]):
    """Call `done()` now and then and `result()` after it, or `result()` alone to wait."""

    def __init__(self, job: Job, nodes: Sequence[Any], finish: Callable[[dict[str, Any]], T]) -> None:
        self._job, self._finish = job, finish
        self._nodes = [(node, node.GetName()) for node in nodes if node]
        self.log = ""  # what the worker printed, once it has ended

    def progress(self) -> tuple[str, float]:
        """The stage's name, and the fraction of it that is done."""
        return self._job.progress()

    def _lost(self) -> str | None:
        return next((name for node, name in self._nodes if not slicer.mrmlScene.IsNodePresent(node)), None)

    def done(self) -> bool:
        return self._job.ended() or self._lost() is not None

    def cancel(self) -> None:
        self._job.close()

    def result(self) -> T:
        try:
            if not self._job.close.alive:
                raise HierarchicalSegError("The run was cancelled, or its result was already taken.")
            if (lost := self._lost()) is not None:
                raise HierarchicalSegError(
                    f'"{lost}" was removed from the scene during the run, so nothing was changed.'
                )
            self._job.wait()
            self.log = self._job.log()
            return self._finish(self._job.reply())
        finally:
            self._job.close()


@contextmanager
def new_job() -> Iterator[Job]:
    """A job that is cleared away if it cannot be started."""
    job = Job()
    try:
        yield job
    except BaseException as error:
        job.close()
        if isinstance(error, OSError):
            raise HierarchicalSegError(
                f"The run could not be started ({error}). Check the temporary folder's disk."
            ) from error
        raise
