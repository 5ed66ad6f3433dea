"""What both panels share: loading the form, running a task with progress and Cancel, and showing messages."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

import ctk
import qt
import slicer
from slicer.i18n import tr as _

import HierarchicalSegLib
from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic import child
from hierseg.io.models.resources import resource

_FIRST, _LAST = 100.0, -100.0  # priorities of observers
_PROGRESS_SECONDS = 0.2  # Drawing the bar more often would take time from the work.


class Work(Protocol):
    """A task in a worker, or anything else that is done bit by bit."""

    log: str

    def progress(self) -> tuple[str, float]: ...
    def done(self) -> bool: ...
    def cancel(self) -> None: ...
    def result(self) -> Any: ...


def fill_combo(combo: Any, texts: Sequence[str], current: str | int) -> None:
    blocked = combo.blockSignals(True)
    combo.clear()
    for text in texts:
        combo.addItem(text)
    if isinstance(current, int):
        combo.currentIndex = current
    elif current in texts:
        combo.currentIndex = texts.index(current)
    else:
        combo.currentIndex = -1
    combo.blockSignals(blocked)


def new_slider(low: float, high: float) -> Any:
    slider = ctk.ctkSliderWidget()
    slider.decimals, slider.minimum, slider.maximum = 2, low, high
    slider.singleStep, slider.pageStep = (high - low) / 100, (high - low) / 10
    return slider


def add_row(grid: Any, title: str, widget: Any) -> Any:
    """Returns the row's label. A grid closes up around hidden rows, which a form does not in Qt 5."""
    label, row = qt.QLabel(title), grid.rowCount()
    grid.addWidget(label, row, 0)
    grid.addWidget(widget, row, 1)
    return label


def timer(milliseconds: int, action: Callable[[], None]) -> Any:
    """It acts once, that long after it was last started."""
    once = qt.QTimer()
    once.setSingleShot(True)  # in PythonQt the static method singleShot hides the property
    once.interval = milliseconds
    once.connect("timeout()", action)
    return once


def with_ending(path: str, ending: str) -> str:
    """Qt's own dialog adds none. Empty if the file that this names exists, and is not to be replaced."""
    if not path or path.lower().endswith(ending):
        return path
    question = _("{path} exists. Replace it?").format(path=path + ending)
    if Path(path + ending).exists() and not slicer.util.confirmOkCancelDisplay(question):
        return ""
    return path + ending


def load_form(module: str, layout: Any) -> Any:
    form = slicer.util.loadUI(str(resource("UI", f"{module}.ui", of=HierarchicalSegLib.__file__)))
    layout.addWidget(form)
    form.setMRMLScene(slicer.mrmlScene)
    return slicer.util.childWidgetVariables(form)


class Runner:
    """Needs `progressBar`, `cancelButton`, `messageLabel` and `logEdit` in the form. `refresh` is called when a scene has changed."""

    def __init__(self, ui: Any, busy: Sequence[Any], refresh: Callable[[], None]) -> None:
        self._ui, self._busy = ui, busy
        self.task: Work | None = None
        self._then: Callable[[Any], None] = lambda _result: None
        self._showing = self._loading = self._error_shown = False
        self._removals, self._next_progress = 0, 0.0
        self._refresh = self.guarded(refresh)
        self._soon = timer(0, self._refresh)
        self._timer = qt.QTimer()
        self._timer.interval = 20
        self._timer.connect("timeout()", self.guarded(self._poll))
        ui.cancelButton.connect("clicked()", self.cancel)
        scene = slicer.mrmlScene
        self._observers = [
            scene.AddObserver(scene.StartCloseEvent, self._on_close),
            scene.AddObserver(scene.StartBatchProcessEvent, lambda *_event: setattr(self, "_loading", True), _FIRST),
            scene.AddObserver(scene.EndBatchProcessEvent, self._on_loaded, _LAST),  # once the selectors have rebuilt
            scene.AddObserver(scene.NodeAboutToBeRemovedEvent, lambda *_event: self._on_removal(1), _FIRST),
            scene.AddObserver(scene.NodeRemovedEvent, lambda *_event: self._on_removal(-1), _LAST),
        ]
        self._show_running(False)
        self.say("")

    def _on_close(self, *_event: Any) -> None:
        """Nothing of a closed scene is left, in the panel or in the worker's memory."""
        self.cancel()
        self.say("")
        self._ui.logEdit.clear()
        child.dismiss()

    def _on_loaded(self, *_event: Any) -> None:
        self._loading = False
        self._refresh()

    def _on_removal(self, step: int) -> None:
        """A selector that loses its node moves to another, and signals that just as it does the user's choice."""
        self._removals = max(0, self._removals + step)
        self.refresh_soon()

    def refresh_soon(self, *_values: Any) -> None:
        """Once Slicer has finished what it is doing, and before the user's next action."""
        if not self._showing:
            self._soon.start()

    def guarded(self, action: Callable[..., None]) -> Callable[..., None]:
        """The action, with its errors shown in the panel."""

        def call(*values: Any) -> None:
            try:
                action(*values)
            except HierarchicalSegError as error:
                self.say(str(error), alarm=True)
                self._error_shown = True
            except Exception:
                self.say(_("A fault of HierarchicalSeg stopped this. Please report it, with Slicer's log."), alarm=True)
                raise

        return call

    def slot(self, action: Callable[..., None]) -> Callable[..., None]:
        """The guarded action for a widget's signal. It answers the user alone: not `showing`, nor a scene that changes."""

        def answer(*values: Any) -> None:
            if not (self._showing or self._loading or self._removals):
                if self._error_shown:  # the user has acted on it; if its cause remains, it comes back
                    self.say("")
                action(*values)

        return self.guarded(answer)

    @contextmanager
    def showing(self) -> Iterator[None]:
        """While stored values are put into the widgets."""
        before, self._showing = self._showing, True
        try:
            yield
        finally:
            self._showing = before

    def say(self, text: str, alarm: bool = False) -> None:
        label, self._error_shown = self._ui.messageLabel, False
        if text:
            self._ui.logEdit.appendPlainText(text)
        label.text, label.visible = text, bool(text)
        if alarm:
            label.styleSheet = "background: #fdecea; color: #8c1a11; border-left: 4px solid #c62828; padding: 6px"
        else:
            label.styleSheet = ""

    def report(self, done: str, warnings: Sequence[str]) -> None:
        self.say(
            "\n\n".join([*(_("Warning: {text}").format(text=text) for text in warnings), done]), alarm=bool(warnings)
        )

    def run(self, task: Work, then: Callable[[Any], None], keep_message: bool = False) -> None:
        self.task, self._then, self._next_progress = task, then, 0.0
        if not keep_message:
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
            try:
                result = task.result()
            finally:
                if task.log:
                    self._ui.logEdit.appendPlainText(task.log)
            self._then(result)
        elif task and time.monotonic() > self._next_progress:
            self._next_progress = time.monotonic() + _PROGRESS_SECONDS
            stage, fraction = task.progress()
            self._ui.progressBar.format, self._ui.progressBar.value = stage.replace("%", " "), round(100 * fraction)

    def cancel(self) -> None:
        if self.task:
            self.task.cancel()
            self.task = None
            self._show_running(False)
            if not self._ui.messageLabel.text:  # Otherwise it tells of a finished run, with any warnings.
                self.say(_("Cancelled. Nothing was changed."))
            self.refresh_soon()

    def close(self) -> None:
        self.cancel()
        child.dismiss()
        self._soon.stop()
        for observer in self._observers:
            slicer.mrmlScene.RemoveObserver(observer)
        self._observers = []


def check_state(ticked: bool) -> Any:
    if ticked:
        return qt.Qt.Checked
    return qt.Qt.Unchecked
