"""The HierarchicalSeg panel."""

from collections.abc import Callable
from typing import Any

import qt
import slicer

from HierarchicalSegLib import segments
from HierarchicalSegLib.logic import HierarchicalSegLogic
from HierarchicalSegLib.option_rows import OptionRows
from HierarchicalSegLib.parameters import Parameters
from HierarchicalSegLib.runner import Runner, fill_combo, load_form
from HierarchicalSegLib.tree_editor import TreeEditor
from hierseg.api.catalogue import IMAGES, METHODS

_SEXES = ("", "F", "M")


class Panel:
    """Widgets write to the parameter node, and `show` reads it back."""

    def __init__(self, layout: Any, logic: HierarchicalSegLogic) -> None:
        self.logic, self.parameters = logic, Parameters("HierarchicalSeg")
        self.ui = ui = load_form("HierarchicalSeg", layout)
        self._result_items: dict[tuple[str, ...], Any] = {}  # held, so that PythonQt cannot delete them
        self.runner = Runner(ui, [ui.applyButton, ui.inputsGroup, ui.treeGroup], self.enter)
        self.options = OptionRows(ui.optionFrame.layout(), self.parameters, self.runner, self._on_option)
        self.editor = TreeEditor(ui, self.parameters, self.runner, lambda: [node.GetName() for node in self._volumes()])
        self.images = {name: qt.QCheckBox(name.replace("_", " ").capitalize()) for name in IMAGES}
        for name, box in self.images.items():
            box.toolTip = f"Also make a volume of {IMAGES[name].removesuffix(' (always written)')}."
            ui.imageFrame.layout().addWidget(box)
            self._on(
                box,
                "toggled(bool)",
                lambda _: self.parameters.set("images", [n for n, b in self.images.items() if b.checked]),
            )
        for selector in (ui.volumeSelector, ui.contrastSelector, ui.outputSelector):
            selector.setMRMLScene(slicer.mrmlScene)
        self._on(ui.volumeSelector, "currentNodeChanged(vtkMRMLNode*)", self._on_volume)
        self._on(ui.contrastSelector, "checkedNodesChanged()", self._on_contrasts)
        self._on(ui.outputSelector, "currentNodeChanged(vtkMRMLNode*)", self._on_output)
        self._on(ui.methodCombo, "currentIndexChanged(int)", self._on_method)
        self._on(ui.applyButton, "clicked()", self._on_apply)
        self._on(ui.rerunButton, "clicked()", self._on_rerun)
        self._on(ui.show3DButton, "toggled(bool)", lambda on: self.logic.show3D(self.parameters.first("output"), on))
        self._on(ui.editButton, "clicked()", lambda: slicer.util.selectModule("SegmentEditor"))
        self._on(ui.resultTree, "itemChanged(QTreeWidgetItem*,int)", self._on_folder)
        self._on(ui.normsButton, "clicked()", self._on_browse_norms)
        for widget, signal in (
            (ui.normsEdit, "textChanged(QString)"),
            (ui.ageSpin, "valueChanged(double)"),
            (ui.sexCombo, "currentIndexChanged(int)"),
        ):
            self._on(widget, signal, self._on_norms)
        self.runner.guarded(self.enter)()

    def _on(self, widget: Any, signal: str, action: Callable[..., None]) -> None:
        widget.connect(signal, self.runner.slot(action))

    @property
    def method(self) -> str:
        stored = self.parameters.get("method")
        return str(stored) if stored in METHODS else next(iter(METHODS))

    def _volumes(self) -> list[Any]:
        first = self.parameters.first("volume")
        further = self.parameters.nodes("contrasts") if METHODS[self.method].several_scans else []
        return [first, *(node for node in further if node is not first)] if first else []

    def enter(self) -> None:
        """With the first scan in the scene selected, if none is."""
        if not self.parameters.first("volume"):
            found = slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")
            self.parameters.set_nodes(
                "volume",
                *[n for n in found if n.GetClassName() == "vtkMRMLScalarVolumeNode" and not n.GetHideFromEditors()][:1],
            )
        self.show()
        self.parameters.check_version()

    def show(self) -> None:
        ui, parameters, method = self.ui, self.parameters, METHODS[self.method]
        with self.runner.showing():
            ui.volumeSelector.setCurrentNode(parameters.first("volume"))
            for node in (*ui.contrastSelector.checkedNodes(), *ui.contrastSelector.uncheckedNodes()):
                ui.contrastSelector.setCheckState(
                    node, qt.Qt.Checked if node in parameters.nodes("contrasts") else qt.Qt.Unchecked
                )
            ui.contrastSelector.visible = ui.contrastLabel.visible = method.several_scans
            ui.outputSelector.setCurrentNode(parameters.first("output"))
            fill_combo(ui.methodCombo, [own.title for own in METHODS.values()], method.title)
            self.options.show(method.name)
            for name, box in self.images.items():
                box.visible, box.checked = name in method.images, name in parameters.get("images", [])
            norms = parameters.get("norms", {})
            ui.normsEdit.text, ui.ageSpin.value = norms.get("norms", ""), norms.get("age") or 0
            fill_combo(ui.sexCombo, ["Not given", "Female", "Male"], _SEXES.index(norms.get("sex") or ""))
            ui.treeGroup.visible = any(option.kind == "tree" for option in method.options)
            self._show_result(parameters.first("output"))
        self.editor.show()

    def _show_result(self, node: Any) -> None:
        ui = self.ui
        items = self._result_items = {}
        ui.resultTree.clear()
        ui.resultGroup.visible = bool(node and node.GetSegmentation().GetNumberOfSegments() and node.GetDisplayNode())
        if not (node and node.GetDisplayNode()):
            return
        ui.show3DButton.checked = node.GetSegmentation().ContainsRepresentation("Closed surface")
        for own, folders in segments.folders(node).items():
            path, visible = (
                (*folders, node.GetSegmentation().GetSegment(own).GetName()),
                node.GetDisplayNode().GetSegmentVisibility(own),
            )
            for depth in range(1, len(path) + 1):
                if path[:depth] not in items:
                    items[path[:depth]] = item = qt.QTreeWidgetItem(items.get(path[: depth - 1], ui.resultTree))
                    item.setText(0, path[depth - 1])
                    item.setCheckState(0, qt.Qt.Unchecked)
                    item.setExpanded(depth == 1)
                if visible:
                    items[path[:depth]].setCheckState(0, qt.Qt.Checked)

    def _on_folder(self, item: Any, _column: int) -> None:
        self.logic.showFolder(self.parameters.first("output"), item.text(0), item.checkState(0) == qt.Qt.Checked)
        for number in range(item.childCount()):
            item.child(number).setCheckState(0, item.checkState(0))

    def _on_volume(self, node: Any) -> None:
        if node is not self.parameters.first("volume"):  # another scan's result is not to be replaced by accident
            self.parameters.set_nodes("output")
            self.parameters.set_nodes("volume", node)
            self.show()

    def _on_contrasts(self) -> None:
        self.parameters.set_nodes("contrasts", *self.ui.contrastSelector.checkedNodes())
        self.editor.show()

    def _on_output(self, node: Any) -> None:
        self.parameters.set_nodes("output", node)
        self.show()

    def _on_method(self, index: int) -> None:
        self.parameters.set("method", list(METHODS)[index])
        self.parameters.set_nodes("output")
        self.show()

    def _on_option(self, name: str) -> None:
        output = self.parameters.first("output")
        if name == "tightness" and output:
            self.logic.setTightness(output, self.parameters.get("options")[name])
        elif name in ("atlas", "tree", "segment"):
            self.show()

    def _on_browse_norms(self) -> None:
        if path := qt.QFileDialog.getOpenFileName(None, "Open norms", "", "Norms (*.json)"):
            self.ui.normsEdit.text = path

    def _on_norms(self, _value: Any) -> None:
        ui = self.ui
        self.parameters.set(
            "norms",
            {
                "norms": ui.normsEdit.text,
                "age": ui.ageSpin.value or None,
                "sex": _SEXES[ui.sexCombo.currentIndex] or None,
            },
        )

    def _edited_tree(self) -> dict[str, Any] | None:
        return self.parameters.get("tree") and self.editor.model.with_channels(max(1, len(self._volumes())))

    def _on_apply(self) -> None:
        self.parameters.check_version()
        method, norms = METHODS[self.method], self.parameters.get("norms", {})
        options = self.options.values(method.name)
        if "tree" in options:
            options["tree"] = self._edited_tree() or options["tree"]
        images = [name for name in self.parameters.get("images", []) if name in method.images]
        task = self.logic.startSegment(
            self._volumes(), method.name, output=self.parameters.first("output"), images=images,
            norms=norms if norms.get("norms") else None, **options,
        )  # fmt: skip
        self.runner.run(task, self._on_done)

    def _on_done(self, outputs: Any) -> None:
        self.parameters.set_nodes("output", outputs.segmentation)
        self.show()
        count, table = outputs.segmentation.GetSegmentation().GetNumberOfSegments(), outputs.tables["volumes"].GetName()
        self.runner.report(f'Made {count} segments. Their volumes are in the table "{table}".', outputs.warnings)

    def _on_rerun(self) -> None:
        node, options = self.editor.selected, self.parameters.get("options", {})
        atlas, fusion = options.get("atlas"), options.get("fusion") or "patches"

        def done(warnings: list[str]) -> None:
            self.show()
            self.runner.report(f'Divided "{node}" again.', warnings)

        self.runner.run(
            self.logic.startRerunNode(
                self._volumes(), self.parameters.first("output"), self._edited_tree() or {}, node, atlas, fusion
            ),
            done,
        )
