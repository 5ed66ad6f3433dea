"""The panel's rows for the methods' options, made from the library's list of methods."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate

from HierarchicalSegLib.logic.parameters import Parameters, known_atlases, offer_atlas
from HierarchicalSegLib.widgets.runner import Runner, add_row, fill_combo, new_slider
from hierseg.api.catalogue import METHODS, OPTIONS
from hierseg.io.models.resources import shipped_trees
from hierseg.pipeline.options import Option

_EDITED = "The tree in the editor"
_NODE_TYPES = {
    "mask": ["vtkMRMLSegmentationNode", "vtkMRMLLabelMapVolumeNode", "vtkMRMLMarkupsROINode"],
    "points": ["vtkMRMLMarkupsFiducialNode"],
}


def _segment_of(mask: str) -> str:
    """The name of the row that chooses one segment of a mask."""
    if mask == "mask":
        return "segment"
    return f"{mask}_segment"


class OptionRows:
    """Plain values live in the parameter "options", and nodes in references named after the option."""

    def __init__(self, layout: Any, parameters: Parameters, runner: Runner, changed: Callable[[str], None]) -> None:
        self._layout, self._parameters, self._runner, self._changed = layout, parameters, runner, changed
        self._choices: dict[str, list[str | None]] = {}
        self.widgets: dict[str, Any] = {}
        self._labels: dict[str, Any] = {}
        self._segments = {_segment_of(option.name): option.name for option in OPTIONS.values() if option.kind == "mask"}
        for option in OPTIONS.values():
            self._add(option.name, self._make(option), option.sentence)
            if option.kind == "mask":
                self._add(
                    _segment_of(option.name), self._combo(_segment_of(option.name)), "One of its segments, or all."
                )

    def _add(self, name: str, widget: Any, tip: str) -> None:
        widget.toolTip = translate("HierarchicalSeg", tip)
        if name == "method":
            title = "Classifier"
        else:
            title = name.replace("_mm", " (mm)").replace("_", " ").capitalize()
        self._labels[name] = add_row(self._layout, translate("HierarchicalSeg", title + ":"), widget)
        widget.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Fixed)  # a long name must not widen the panel
        self.widgets[name] = widget

    def _combo(self, name: str) -> Any:
        combo = qt.QComboBox()
        combo.connect("currentIndexChanged(int)", self._runner.slot(partial(self._on_choice, name)))
        return combo

    def _make(self, option: Option) -> Any:
        if option.kind == "number":
            widget = new_slider(*option.limits)
            widget.connect("valueChanged(double)", self._runner.slot(partial(self._set, option.name)))
        elif option.kind == "flag":
            widget = qt.QCheckBox()
            widget.connect("toggled(bool)", self._runner.slot(lambda on: self._set(option.name, on or None)))
        elif option.kind == "text":
            widget = qt.QLineEdit()
            widget.placeholderText = option.help
            widget.connect(
                "textChanged(QString)", self._runner.slot(lambda text: self._set(option.name, text.strip() or None))
            )
        elif option.kind in _NODE_TYPES:
            widget = slicer.qMRMLNodeComboBox()
            widget.nodeTypes = _NODE_TYPES[option.kind]
            widget.noneEnabled, widget.addEnabled, widget.removeEnabled, widget.selectNodeUponCreation = (
                True,
                False,
                False,
                False,
            )
            widget.setMRMLScene(slicer.mrmlScene)
            widget.connect("nodeActivated(vtkMRMLNode*)", self._runner.slot(partial(self._on_node, option.name)))
            widget.connect("currentNodeChanged(vtkMRMLNode*)", self._runner.refresh_soon)
        else:
            widget = self._combo(option.name)
        return widget

    def _set(self, name: str, value: Any) -> None:
        self._parameters.set("options", self._parameters.get("options", {}) | {name: value})
        self._changed(name)

    def _on_node(self, name: str, node: Any) -> None:
        self._parameters.set_nodes(name, node)
        self._set(_segment_of(name), None)

    def _on_choice(self, name: str, index: int) -> None:
        value = self._choices[name][index]
        if name == "atlas" and value == "":
            value = qt.QFileDialog.getOpenFileName(None, _("Open an atlas"), "", "Atlases (*.hsatlas)")
            if not value:
                self._changed(name)
                return
            offer_atlas(value)
        if name == "tree" and value != _EDITED:
            question = _("Discard the tree in the editor?")
            if self._parameters.get("tree") and not slicer.util.confirmOkCancelDisplay(question):
                self._changed(name)
                return
            self._parameters.set("tree", None)
            self._parameters.set("treeNotes", None)
        if value != _EDITED:
            self._set(name, value)

    def _entries(self, name: str, value: Any) -> tuple[dict[str | None, str], Any]:
        """A combo box's values with their texts, and the current value."""
        if name == "atlas":
            paths = dict.fromkeys([*known_atlases(), *(filter(None, [value]))])
            return {
                None: _("Shipped whole-head atlas"),
                **{path: Path(path).stem for path in paths},
                "": _("From a file..."),
            }, value
        if name == "tree":
            edited = self._parameters.get("tree") is not None
            texts = {_EDITED: _("The tree in the editor")}
            names = [*shipped_trees()]
            if edited:
                names.append(_EDITED)
                current = _EDITED
            else:
                current = value
            return {
                None: _("From the atlas's labels"),
                **{choice: texts.get(choice, choice) for choice in names},
            }, current
        if name in self._segments:
            mask = self._parameters.first(self._segments[name])
            segments = None
            if mask and mask.IsA("vtkMRMLSegmentationNode"):
                segments = mask.GetSegmentation()
            if segments:
                ids = segments.GetSegmentIDs()
            else:
                ids = []
            return {None: _("All"), **{key: segments.GetSegment(key).GetName() for key in ids}}, value  # type: ignore[union-attr]
        return {choice: choice for choice in OPTIONS[name].choices}, value or OPTIONS[name].default

    def show(self, method: str) -> None:
        offered, values = {option.name for option in METHODS[method].options}, self._parameters.get("options", {})
        with self._runner.showing():
            for name, widget in self.widgets.items():
                mask = self._segments.get(name)
                if mask:
                    shown = bool(mask in offered and self._parameters.first(mask))
                else:
                    shown = name in offered
                widget.visible = self._labels[name].visible = shown
                if name in OPTIONS:
                    kind = OPTIONS[name].kind
                else:
                    kind = "choice"
                value = values.get(name)
                if kind == "number":
                    if value is None:
                        widget.value = OPTIONS[name].default
                    else:
                        widget.value = value
                elif kind == "flag":
                    widget.checked = bool(value)
                elif kind == "text":
                    if widget.text.strip() != (value or ""):
                        widget.text = value or ""
                elif kind in _NODE_TYPES:
                    widget.setCurrentNode(self._parameters.first(name))
                else:
                    entries, current = self._entries(name, value)
                    self._choices[name] = list(entries)
                    if current in entries:
                        row = self._choices[name].index(current)
                    else:
                        row = 0
                    fill_combo(widget, list(entries.values()), row)

    def values(self, method: str) -> dict[str, Any]:
        """The keywords for the logic."""
        stored, values = self._parameters.get("options", {}), {}
        for option in METHODS[method].options:
            if option.kind in _NODE_TYPES:
                values[option.name] = self._parameters.first(option.name)
            else:
                values[option.name] = stored.get(option.name)
        for name, mask in self._segments.items():
            if values.get(mask):
                chosen = stored.get(name)
                valid = None
                if chosen in self._entries(name, None)[0]:
                    valid = chosen
                values[mask] = values[mask], valid
        return values
