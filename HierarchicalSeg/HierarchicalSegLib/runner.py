"""What both panels share: loading the form, running a task with progress and Cancel, and showing messages."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import qt
import slicer

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.task import Task
from hierseg.io.resources import resource


def fill_combo(combo: Any, texts: Sequence[str], current: str | int) -> None:
    blocked = combo.blockSignals(True)
    combo.clear()
    for text in texts:
        combo.addItem(text)
    combo.currentIndex = current if isinstance(current, int) else texts.index(current) if current in texts else -1
    combo.blockSignals(blocked)


def load_form(module: str, layout: Any) -> Any:
    form = slicer.util.loadUI(str(resource("UI", f"{module}.ui", of=__file__)))
    layout.addWidget(form)
    form.setMRMLScene(slicer.mrmlScene)
    return slicer.util.childWidgetVariables(form)


class Runner:
    """Needs `progressBar`, `cancelButton` and `messageLabel` in the form. `refresh` is called when a scene has changed."""

    def __init__(self, ui: Any, busy: Sequence[Any], refresh: Callable[[], None]) -> None:
        self._ui, self._busy = ui, busy
        self.task: Task[Any] | None = None
        self._then: Callable[[Any], None] = lambda _: None
        self._showing = False
        self._timer = qt.QTimer()
        self._timer.interval = 100
        self._timer.connect("timeout()", self.guarded(self._poll))
        ui.cancelButton.connect("clicked()", self.cancel)
        scene = slicer.mrmlScene
        self._observers = [scene.AddObserver(scene.StartCloseEvent, lambda *_: self.cancel())]
        self._observers += [
            scene.AddObserver(event, lambda *_: self.guarded(refresh)())
            for event in (scene.EndCloseEvent, scene.EndImportEvent)
        ]
        self._show_running(False)
        self.say("")

    def guarded(self, action: Callable[..., None]) -> Callable[..., None]:
        """The action, with its errors shown in the panel."""

        def call(*values: Any) -> None:
            try:
                action(*values)
            except HierarchicalSegError as error:
                self.say(str(error), alarm=True)

        return call

    def slot(self, action: Callable[..., None]) -> Callable[..., None]:
        """The guarded action for a widget's signal. It answers the user alone: not `showing`, nor a scene that loads."""
        return self.guarded(
            lambda *values: None if self._showing or slicer.mrmlScene.IsBatchProcessing() else action(*values)
        )

    @contextmanager
    def showing(self) -> Iterator[None]:
        """While stored values are put into the widgets."""
        before, self._showing = self._showing, True
        try:
            yield
        finally:
            self._showing = before

    def say(self, text: str, alarm: bool = False) -> None:
        label = self._ui.messageLabel
        label.text, label.visible = text, bool(text)
        label.styleSheet = (
            "background: #fdecea; color: #8c1a11; border-left: 4px solid #c62828; padding: 6px" if alarm else ""
        )

    def report(self, done: str, warnings: Sequence[str]) -> None:
        self.say("\n\n".join([*(f"Warning: {text}" for text in warnings), done]), alarm=bool(warnings))

    def run(self, task: Task[Any], then: Callable[[Any], None]) -> None:
        self.task, self._then = task, then
        self.say("")
        self._show_running(True)
        self._poll()

    def _show_running(self, running: bool) -> None:
        self._ui.progressBar.visible = self._ui.cancelButton.visible = running
        for widget in self._busy:
            widget.enabled = not running
        if running:
            self._timer.start()
        else:
            self._timer.stop()

    def _poll(self) -> None:
        task = self.task
        if task and task.done():
            self.task = None
            self._show_running(False)
            self._then(task.result())
        elif task:
            stage, fraction = task.progress()
            self._ui.progressBar.format, self._ui.progressBar.value = stage.replace("%", " "), round(100 * fraction)

    def cancel(self) -> None:
        if self.task:
            self.task.cancel()
            self.task = None
            self._show_running(False)
            self.say("Cancelled. Nothing was changed.")

    def close(self) -> None:
        self.cancel()
        for observer in self._observers:
            slicer.mrmlScene.RemoveObserver(observer)
        self._observers = []
