"""The tree editor of the HierarchicalSeg panel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

import hierseg
from HierarchicalSegLib.errors import plain_errors
from HierarchicalSegLib.logic.parameters import Parameters
from HierarchicalSegLib.logic.tree_model import TreeModel
from HierarchicalSegLib.widgets.runner import Runner, add_row, check_state, fill_combo, new_slider, with_ending

_CLASSIFIERS = ("em", "mrf", "akm")
_DEFAULTS = {"prior_influence": 1.0, "mrf_strength": 0.3}


class TreeEditor:
    """The edited tree is the parameter "tree". While there is none, runs use the tree that is chosen by name."""

    def __init__(
        self,
        ui: Any,
        parameters: Parameters,
        runner: Runner,
        channel_names: Callable[[], list[str]],
        loaded: Callable[[], None],
    ) -> None:
        self._loaded = loaded
        self._slider_labels: list[Any] = []
        self.ui, self.parameters, self.channel_names = ui, parameters, channel_names
        self.selected = ""
        self._sliders: list[Any] = []
        self._items: dict[str, Any] = {}
        self._labels: list[int] = []
        self._parents: list[str] = []
        self._atlas_labels: tuple[object, dict[int, str]] = ((), {})
        self._runner, slot = runner, runner.slot
        for button, action in [
            (ui.editTreeButton, self._on_edit), (ui.openTreeButton, self._on_open), (ui.saveTreeButton, self._on_save),
            (ui.addNodeButton, self._on_add), (ui.removeNodeButton, self._on_remove), (ui.assignButton, self._on_assign),
        ]:  # fmt: skip
            button.connect("clicked()", slot(action))
        ui.treeWidget.connect("itemSelectionChanged()", slot(self._on_select))
        ui.nodeNameEdit.connect("editingFinished()", slot(self._on_rename))
        ui.parentCombo.connect("currentIndexChanged(int)", slot(self._on_move))
        ui.classifierCombo.connect("currentIndexChanged(int)", slot(lambda n: self._set("classifier", _CLASSIFIERS[n])))
        ui.priorSlider.connect("valueChanged(double)", slot(partial(self._set, "prior_influence")))
        ui.mrfSlider.connect("valueChanged(double)", slot(partial(self._set, "mrf_strength")))
        ui.weightSpin.connect("valueChanged(double)", slot(partial(self._set, "atlas_weight")))

    @property
    def model(self) -> TreeModel:
        return TreeModel(self.parameters.get("tree"))

    def _atlas(self) -> str | None:
        return self.parameters.get("options", {}).get("atlas")

    def _cortex(self) -> bool:
        return bool(self.parameters.get("options", {}).get("cortex"))

    def load(self, source: str | None) -> None:
        with plain_errors():
            from hierseg.pipeline.trees import tree_with_notes

            tree, notes = tree_with_notes(source, self._atlas(), self._cortex())
        self.take(tree, notes)

    def take(self, tree: dict[str, Any], notes: list[str]) -> None:
        self.selected = tree["root"]["name"]
        self.parameters.set("tree", tree)
        self.parameters.set("treeNotes", notes)
        self._loaded()

    def _edit(self, change: Callable[[TreeModel], str | None]) -> None:
        model = self.model
        try:
            self.selected = change(model) or self.selected
            self.parameters.set("tree", model.content)
        finally:
            self.show()

    def _on_edit(self) -> None:
        self.load(self.parameters.get("options", {}).get("tree"))

    def _on_open(self) -> None:
        path = qt.QFileDialog.getOpenFileName(None, _("Open a tree"), "", "Trees and EMSegment tasks (*.json *.mrml)")
        question = _("Discard the tree in the editor?")
        if path and (not self.parameters.get("tree") or slicer.util.confirmOkCancelDisplay(question)):
            self.load(path)

    def _on_save(self) -> None:
        if path := with_ending(
            qt.QFileDialog.getSaveFileName(None, _("Save the tree"), "tree.json", "Trees (*.json)"), ".json"
        ):
            with plain_errors():
                hierseg.save_tree(self.model.content, path)

    def _on_add(self) -> None:
        self._edit(lambda model: model.add(self.selected))

    def _on_remove(self) -> None:
        self._edit(lambda model: model.remove(self.selected))

    def _on_rename(self) -> None:
        def rename(model: TreeModel) -> str:
            node = model.node(self.selected)
            model.rename(self.selected, self.ui.nodeNameEdit.text)
            return str(node["name"])

        if self.ui.nodeNameEdit.text != self.selected:
            self._edit(rename)

    def _on_move(self, index: int) -> None:
        self._edit(lambda model: model.move(self.selected, self._parents[index]))

    def _on_assign(self) -> None:
        chosen = [n for row, n in enumerate(self._labels) if self.ui.labelList.item(row).checkState() == qt.Qt.Checked]
        self._edit(lambda model: model.assign(self.selected, chosen))

    def _on_select(self) -> None:
        if items := self.ui.treeWidget.selectedItems():
            self.selected = items[0].text(0)
            with self._runner.showing():
                self._show_node()

    def _set(self, key: str, value: Any) -> None:
        model = self.model
        model.node(self.selected)[key] = value
        self.parameters.set("tree", model.content)

    def _on_channel(self, _value: float) -> None:
        self._set("channel_influence", [slider.value for slider in self._sliders[: max(1, len(self.channel_names()))]])

    def show(self) -> None:
        editing = self.parameters.get("tree") is not None
        self.ui.editorFrame.visible = self.ui.saveTreeButton.enabled = editing
        self.ui.editTreeButton.enabled = not editing
        self.ui.treeNotesLabel.text = "\n".join(self.parameters.get("treeNotes", []))
        self.ui.treeNotesLabel.visible = bool(self.ui.treeNotesLabel.text)
        if editing:
            with self._runner.showing():
                self._show_tree()

    def _show_tree(self) -> None:
        model, opened = self.model, {name for name, item in self._items.items() if item.isExpanded()}
        self._items = {}
        self.ui.treeWidget.clear()
        for node, above in model.walk():
            if above:
                parent_item = self._items[above[-1]["name"]]
            else:
                parent_item = self.ui.treeWidget
            item = self._items[node["name"]] = qt.QTreeWidgetItem(parent_item)
            item.setText(0, node["name"])
            item.setExpanded(len(above) < 2 or node["name"] in opened)
        if self.selected not in self._items:
            self.selected = model.content["root"]["name"]
        self.ui.treeWidget.setCurrentItem(self._items[self.selected])
        self._show_node()

    def _show_node(self) -> None:
        ui, model, name = self.ui, self.model, self.selected
        node, above = model.node(name), model.ancestors(name)
        divides = "children" in node
        ui.nodeNameEdit.text = name
        self._parents = [
            x["name"] for x, path in model.walk() if "children" in x and name not in (p["name"] for p in (x, *path))
        ]
        parent_name = ""
        if above:
            parent_name = above[-1]
        fill_combo(ui.parentCombo, self._parents, parent_name)
        fill_combo(ui.classifierCombo, _CLASSIFIERS, model.value(name, "classifier", "em"))
        ui.priorSlider.value, ui.mrfSlider.value = (
            model.value(name, key, default) for key, default in _DEFAULTS.items()
        )
        ui.classifierCombo.enabled = ui.mrfSlider.enabled = divides
        ui.parentCombo.enabled = ui.removeNodeButton.enabled = ui.rerunButton.enabled = bool(above)
        ui.weightSpin.enabled, ui.weightSpin.value = bool(node.get("labels")), node.get("atlas_weight", 1)
        self._show_channels(model.value(name, "channel_influence", []))
        ui.labelFrame.visible = not divides and "prior" not in node
        if not divides and "prior" not in node:
            self._show_labels(node.get("labels", []))

    def _show_channels(self, weights: list[float] | str) -> None:
        names, layout = self.channel_names() or ["Volume"], self.ui.channelFrame.layout()
        while len(self._sliders) < len(names):
            slider = new_slider(0, 1)
            slider.connect("valueChanged(double)", self._runner.slot(self._on_channel))
            self._slider_labels.append(
                add_row(layout, _("Scan {n} influence:").format(n=len(self._sliders) + 1), slider)
            )
            self._sliders.append(slider)
        if isinstance(weights, str):
            weights = [float(n == min(weights == "second", len(names) - 1)) for n in range(len(names))]
        for number, slider in enumerate(self._sliders):
            slider.visible = self._slider_labels[number].visible = number < len(names)
            if number < len(weights):
                slider.value = weights[number]
            else:
                slider.value = 1

    def _show_labels(self, ticked: list[int]) -> None:
        key = self._atlas(), self._cortex()
        if self._atlas_labels[0] != key:
            with plain_errors():
                from hierseg.io.models.shipped_atlas import atlas_from
                from hierseg.pipeline.additions import Additions

                table = Additions(self._cortex()).table(atlas_from(self._atlas()))
                self._atlas_labels = key, {label.id: label.name for label in table if label.reported}
        names = self._atlas_labels[1]
        self._labels = sorted(names, key=lambda number: number not in ticked)
        self.ui.labelList.clear()
        for row, number in enumerate(self._labels):
            self.ui.labelList.addItem(f"{names[number]} ({number})")
            self.ui.labelList.item(row).setCheckState(check_state(number in ticked))
