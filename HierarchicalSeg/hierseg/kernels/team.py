"""Threads that share the pieces of tasks, and of the tasks that those pieces start.

`concurrent.futures` cannot do that: a thread that waits for a future does no work, though its own task has pieces to spare.
"""

from collections import deque
from collections.abc import Callable
from contextvars import Context, ContextVar
from dataclasses import dataclass, field
from threading import Condition, Thread
from typing import Any

TEAM: ContextVar["Team | None"] = ContextVar("team", default=None)
_TASK: ContextVar["Task | None"] = ContextVar("task", default=None)  # whose piece this thread is running


@dataclass(eq=False)
class Task:
    work: Callable[[int], Any]  # of a piece, given its number
    waiting: deque[int]
    lineage: tuple["Task", ...]  # the tasks that it was started within
    running: int = 0
    results: dict[int, Any] = field(default_factory=dict)
    error: BaseException | None = None


class Team:
    """The caller and some helpers. Those take the oldest task's pieces first, since they are the largest."""

    def __init__(self, helpers: int) -> None:
        self._changed, self._closed = Condition(), False
        self._open: list[Task] = []  # those with pieces that wait
        self._helpers = [Thread(target=self._help, name="hierseg", daemon=True) for _ in range(helpers)]
        for helper in self._helpers:
            helper.start()

    def start(self, work: Callable[[int], Any], count: int) -> Task:
        lineage: tuple[Task, ...] = ()
        if outer := _TASK.get():
            lineage = (*outer.lineage, outer)
        task = Task(work, deque(range(count)), lineage)
        with self._changed:
            if count:
                self._open.append(task)
            self._changed.notify_all()
        return task

    def result(self, task: Task, number: int) -> Any:
        """Of one piece. Until it is there, the caller works for this task alone, since another might keep it for long."""
        try:
            self._work(lambda: number in task.results or bool(task.error), within=task)
            if task.error:
                raise task.error
        except BaseException:
            self.abandon(task)
            raise
        return task.results.pop(number)

    def abandon(self, task: Task) -> None:
        """Start no more of its pieces, and wait for those that are running."""
        with self._changed:
            self._drop(task)
            self._changed.wait_for(lambda: not task.running)

    def close(self) -> None:
        """Each helper finishes the piece that it is running."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for helper in self._helpers:
            helper.join()

    def _help(self) -> None:
        self._work(lambda: self._closed, within=None)

    def _work(self, done: Callable[[], bool], within: Task | None) -> None:
        while taken := self._take(done, within):
            Context().run(self._run, *taken)  # A piece knows nothing of the run, so it cannot warn or report progress.

    def _take(self, done: Callable[[], bool], within: Task | None) -> tuple[Task, int] | None:
        with self._changed:
            while not done():
                for task in self._open:
                    if within in (None, task, *task.lineage):
                        number = task.waiting.popleft()
                        task.running += 1
                        if not task.waiting:
                            self._drop(task)
                        return task, number
                self._changed.wait()
        return None

    def _run(self, task: Task, number: int) -> None:
        try:
            TEAM.set(self)
            _TASK.set(task)
            task.results[number] = task.work(number)
        except BaseException as error:
            task.error = task.error or error
        finally:
            with self._changed:
                task.running -= 1
                if task.error:
                    self._drop(task)
                self._changed.notify_all()

    def _drop(self, task: Task) -> None:
        if task in self._open:
            self._open.remove(task)
