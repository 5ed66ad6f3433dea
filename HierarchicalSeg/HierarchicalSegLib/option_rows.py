"""The panel's rows for the methods' options, made from the library's list of methods."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import ctk
import qt
import slicer

from HierarchicalSegLib.parameters import Parameters, known_atlases, offer_atlas
from HierarchicalSegLib.runner import Runner, fill_combo
from hierseg.api.catalogue import METHODS, Option
from hierseg.io.resources import shipped_trees

_EDITED = "The tree in the editor"
_NODE_TYPES = {
    "mask": ["vtkMRMLSegmentationNode", "vtkMRMLLabelMapVolumeNode"],
    "points": ["vtkMRMLMarkupsFiducialNode"],
}


class OptionRows:
    """Plain values live in the parameter "options", and nodes in references named after the option."""

    def __init__(self, layout: Any, parameters: Parameters, runner: Runner, changed: Callable[[str], None]) -> None:
        self._layout, self._parameters, self._runner, self._changed = layout, parameters, runner, changed
        self._options = {option.name: option for method in METHODS.values() for option in method.options}
        self._choices: dict[str, list[str | None]] = {}
        self.widgets: dict[str, Any] = {}
        for option in self._options.values():
            self._add(option.name, self._make(option), option.help)
            if option.kind == "mask":
                self._add("segment", self._combo("segment"), "one segment of the mask, or all")

    def _add(self, name: str, widget: Any, tip: str) -> None:
        widget.toolTip = tip[0].upper() + tip[1:] + "."
        title = "Classifier" if name == "method" else name.replace("_mm", " (mm)").replace("_", " ").capitalize()
        self._layout.addRow(title + ":", widget)
        self.widgets[name] = widget

    def _combo(self, name: str) -> Any:
        combo = qt.QComboBox()
        combo.connect("currentIndexChanged(int)", self._runner.slot(partial(self._on_choice, name)))
        return combo

    def _make(self, option: Option) -> Any:
        if option.kind == "number":
            widget = ctk.ctkSliderWidget()
            widget.decimals, widget.tracking = 2, False
            widget.minimum, widget.maximum = option.limits
            widget.singleStep = (option.limits[1] - option.limits[0]) / 100
            widget.connect("valueChanged(double)", self._runner.slot(partial(self._set, option.name)))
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
            widget.connect("currentNodeChanged(vtkMRMLNode*)", self._runner.slot(partial(self._on_node, option.name)))
        else:
            widget = self._combo(option.name)
        return widget

    def _set(self, name: str, value: Any) -> None:
        self._parameters.set("options", self._parameters.get("options", {}) | {name: value})
        self._changed(name)

    def _on_node(self, name: str, node: Any) -> None:
        self._parameters.set_nodes(name, node)
        self._set("segment", None)

    def _on_choice(self, name: str, index: int) -> None:
        value = self._choices[name][index]
        if name == "atlas" and value == "":
            value = qt.QFileDialog.getOpenFileName(None, "Open an atlas", "", "Atlases (*.hsatlas)")
            if not value:
                self._changed(name)
                return
            offer_atlas(value)
        if name == "tree" and value != _EDITED:
            self._parameters.set("tree", None)
            self._parameters.set("treeNotes", None)
        if value != _EDITED:
            self._set(name, value)

    def _entries(self, name: str, value: Any) -> tuple[dict[str | None, str], Any]:
        """A combo box's values with their texts, and the current value."""
        if name == "atlas":
            paths = dict.fromkeys([*known_atlases(), *([value] if value else [])])
            return {
                None: "Shipped whole-head atlas",
                **{path: Path(path).stem for path in paths},
                "": "From a file...",
            }, value
        if name == "tree":
            edited = self._parameters.get("tree") is not None
            names = [*shipped_trees(), *[_EDITED] * edited]
            return {None: "From the atlas's labels", **{own: own for own in names}}, _EDITED if edited else value
        if name == "segment":
            mask = self._parameters.first("mask")
            segments = mask.GetSegmentation() if mask and mask.IsA("vtkMRMLSegmentationNode") else None
            ids = segments.GetSegmentIDs() if segments else []
            return {None: "All", **{own: segments.GetSegment(own).GetName() for own in ids}}, value  # type: ignore[union-attr]
        return {choice: choice for choice in self._options[name].choices}, value or self._options[name].default

    def show(self, method: str) -> None:
        own, values = {option.name for option in METHODS[method].options}, self._parameters.get("options", {})
        with self._runner.showing():
            for name, widget in self.widgets.items():
                widget.visible = self._layout.labelForField(widget).visible = name in own or (
                    name == "segment" and "mask" in own
                )
                kind, value = self._options[name].kind if name in self._options else "choice", values.get(name)
                if kind == "number":
                    widget.value = self._options[name].default if value is None else value
                elif kind == "text":
                    if widget.text.strip() != (value or ""):
                        widget.text = value or ""
                elif kind in _NODE_TYPES:
                    widget.setCurrentNode(self._parameters.first(name))
                else:
                    entries, current = self._entries(name, value)
                    self._choices[name] = list(entries)
                    fill_combo(
                        widget, list(entries.values()), self._choices[name].index(current) if current in entries else 0
                    )

    def values(self, method: str) -> dict[str, Any]:
        """The keywords for the logic."""
        stored, values = self._parameters.get("options", {}), {}
        for option in METHODS[method].options:
            values[option.name] = (
                self._parameters.first(option.name) if option.kind in _NODE_TYPES else stored.get(option.name)
            )
        if values.get("mask"):
            values["mask"] = values["mask"], stored.get("segment")
        return values
