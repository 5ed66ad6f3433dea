"""The panel's Result section: the segments in their folders, and the ways to look at them."""

from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from HierarchicalSegLib import segments, views
from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic import HierarchicalSegLogic
from HierarchicalSegLib.parameters import Parameters
from HierarchicalSegLib.runner import Runner


class ResultGroup:
    def __init__(self, ui: Any, parameters: Parameters, runner: Runner, logic: HierarchicalSegLogic) -> None:
        self._ui, self._parameters, self._runner, self._logic = ui, parameters, runner, logic
        self._items: dict[tuple[str, ...], Any] = {}  # held, so that PythonQt cannot delete them
        for widget, signal, action in (
            (ui.show3DButton, "toggled(bool)", lambda on: on and slicer.util.resetThreeDViews()),
            (ui.tableButton, "clicked()", self._on_table),
            (ui.reportButton, "clicked()", self._on_report),
            (ui.editButton, "clicked()", lambda: views.edit(self._node(), parameters.first("volume"))),
            (ui.standardNamesBox, "toggled(bool)", self._on_names),
            (ui.thicknessBox, "toggled(bool)", self._on_thickness),
            (ui.resultTree, "itemChanged(QTreeWidgetItem*,int)", self._on_folder),
            (ui.resultTree, "itemSelectionChanged()", self._on_select),
        ):
            widget.connect(signal, runner.slot(action))

    def _node(self) -> Any:
        if node := self._parameters.first("output"):
            return node
        raise HierarchicalSegError(_("The result is no longer in the scene. Press Apply to make it again."))

    def show(self) -> None:
        from HierarchicalSegLib import models, outputs

        ui, node = self._ui, self._parameters.first("output")
        node = node if node and node.GetSegmentation().GetNumberOfSegments() and node.GetDisplayNode() else None
        ui.resultGroup.visible = bool(node)
        ui.show3DButton.setSegmentationNode(node)
        ui.standardNamesBox.checked = self._parameters.get("standardNames", False)
        colouring = models.colouring(outputs.parts_of(node)) if node else None
        ui.thicknessBox.visible, ui.thicknessBox.checked = bool(colouring), colouring == "thickness"
        opened = {path for path, item in self._items.items() if item.isExpanded()}
        items = self._items = {}
        ui.resultTree.clear()
        if not node:
            return
        for key, folders in segments.folders(node).items():
            path = (*folders, node.GetSegmentation().GetSegment(key).GetName())
            for depth in range(1, len(path) + 1):
                if path[:depth] not in items:
                    items[path[:depth]] = item = qt.QTreeWidgetItem(items.get(path[: depth - 1], ui.resultTree))
                    item.setText(0, path[depth - 1])
                    item.setCheckState(0, qt.Qt.Unchecked)
                    item.setExpanded(depth == 1 or path[:depth] in opened)
                if node.GetDisplayNode().GetSegmentVisibility(key):
                    items[path[:depth]].setCheckState(0, qt.Qt.Checked)

    def _on_folder(self, item: Any, _column: int) -> None:
        self._logic.showFolder(self._node(), item.text(0), item.checkState(0) == qt.Qt.Checked)
        for number in range(item.childCount()):
            item.child(number).setCheckState(0, item.checkState(0))

    def _on_select(self) -> None:
        for item in self._ui.resultTree.selectedItems():
            if not item.childCount() and (found := segments.in_folder(self._node(), item.text(0))):
                views.jump_to(self._node(), found[0])

    def _on_table(self) -> None:
        from HierarchicalSegLib.outputs import part_named

        if not (table := part_named(self._node(), "volumes")):
            raise HierarchicalSegError(_("This segmentation has no table of volumes. Press Apply to make one."))
        views.show_table(table)

    def _on_report(self) -> None:
        from HierarchicalSegLib.outputs import kept

        if not (page := kept(self._node(), "report")):
            raise HierarchicalSegError(_("This segmentation has no report. Press Apply on one volume to make one."))
        views.open_page(page)

    def _on_thickness(self, on: bool) -> None:
        self._logic.colourSurfaces(self._node(), "thickness" if on else "region")

    def _on_names(self, standard: bool) -> None:
        self._parameters.set("standardNames", standard)
        segments.use_standard_names(self._node(), standard)
        self._runner.refresh_soon()
