"""The panel's Result section: the segments in their folders, and the ways to look at them."""

from collections.abc import Callable
from typing import Any

import qt
from slicer.i18n import tr as _

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic import parts, segments
from HierarchicalSegLib.logic.parameters import Parameters
from HierarchicalSegLib.logic.segmenting import HierarchicalSegLogic
from HierarchicalSegLib.widgets import views
from HierarchicalSegLib.widgets.runner import Runner, check_state, timer


def _paths(node: Any) -> dict[str, tuple[str, ...]]:
    """For each segment's ID, its folders and then its name."""
    own = node.GetSegmentation()
    return {key: (*folders, own.GetSegment(key).GetName()) for key, folders in segments.folders(node).items()}


class ResultGroup:
    def __init__(self, ui: Any, parameters: Parameters, runner: Runner, logic: HierarchicalSegLogic) -> None:
        self._ui, self._parameters, self._runner, self._logic = ui, parameters, runner, logic
        self._items: dict[tuple[str, ...], Any] = {}  # held, so that PythonQt cannot delete them
        self._again_in_3d = timer(
            0, runner.guarded(lambda: self._start_3d(lambda _result: self._runner.refresh_soon()))
        )
        logic._show_3d_again = lambda _node: self._again_in_3d.start()
        for widget, signal, action in (
            (ui.show3DButton, "toggled(bool)", self._on_3d),
            (ui.tableButton, "clicked()", self._on_table),
            (ui.reportButton, "clicked()", self._on_report),
            (ui.editButton, "clicked()", self._on_edit),
            (ui.updateButton, "clicked()", self._update),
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
        from HierarchicalSegLib.logic import models

        ui, node = self._ui, self._parameters.first("output")
        if not (node and node.GetSegmentation().GetNumberOfSegments() and node.GetDisplayNode()):
            node = None
        ui.resultGroup.visible = bool(node)
        ui.show3DButton.checked = segments.in_3d(node)
        ui.standardNamesBox.checked = self._parameters.get("standardNames", False)
        colouring = None
        if node:
            colouring = models.colouring(parts.parts_of(node))
        ui.thicknessBox.visible, ui.thicknessBox.checked = bool(colouring), colouring == "thickness"
        opened = {path for path, item in self._items.items() if item.isExpanded()}
        chosen = [path for path, item in self._items.items() if item.isSelected()]
        items = self._items = {}
        ui.resultTree.clear()
        if not node:
            return
        for path in _paths(node).values():
            for depth in range(1, len(path) + 1):
                if path[:depth] not in items:
                    items[path[:depth]] = item = qt.QTreeWidgetItem(items.get(path[: depth - 1], ui.resultTree))
                    item.setText(0, path[depth - 1])
                    item.setExpanded(depth == 1 or path[:depth] in opened)
        self._show_ticks(node)
        for path in chosen:
            if path in items:
                ui.resultTree.setCurrentItem(items[path])

    def _show_ticks(self, node: Any) -> None:
        """A folder is ticked if any segment below it is shown."""
        shown = [path for key, path in _paths(node).items() if node.GetDisplayNode().GetSegmentVisibility(key)]
        ticked = {path[:depth] for path in shown for depth in range(1, len(path) + 1)}
        for path, item in self._items.items():
            item.setCheckState(0, check_state(path in ticked))

    def _on_folder(self, item: Any, _column: int) -> None:
        self._logic.showFolder(self._node(), item.text(0), item.checkState(0) == qt.Qt.Checked)
        with self._runner.showing():
            self._show_ticks(self._node())

    def _start_3d(self, then: Callable[[None], None]) -> None:
        from HierarchicalSegLib.logic.three_d import Showing

        if not self._runner.task:
            self._runner.run(Showing(self._node()), then, keep_message=True)

    def _on_3d(self, on: bool) -> None:
        def shown(_result: None) -> None:
            views.look_at_the_head()
            self._runner.refresh_soon()

        if on:
            self._start_3d(shown)
        else:
            self._logic.show3D(self._node(), False)

    def _chosen_segments(self) -> list[str]:
        items = self._ui.resultTree.selectedItems()
        if items:
            return segments.in_folder(self._node(), items[0].text(0))
        return []

    def _on_select(self) -> None:
        if len(found := self._chosen_segments()) == 1:
            views.jump_to(self._node(), found[0])

    def _on_edit(self) -> None:
        volume = parts.scan_of(self._node()) or self._parameters.first("volume")
        views.edit(self._node(), volume, next(iter(self._chosen_segments()), None))

    def _update(self, then: Callable[[], None] | None = None) -> None:
        def done(warnings: list[str]) -> None:
            self._runner.report(_("The volumes are now those of the segments as they stand."), warnings)
            self._runner.refresh_soon()
            if then:
                then()

        self._runner.run(self._logic.startUpdateVolumes(self._node()), done)

    def _when_up_to_date(self, action: Callable[[], None]) -> None:
        """Nobody is to be shown the numbers of segments that have changed since. A sequence's table is of all its volumes."""
        from HierarchicalSegLib.logic import sequences

        if segments.changed_since_measured(self._node()) and not sequences.of(self._node())[1]:
            self._update(action)
        else:
            action()

    def _on_table(self) -> None:
        if not (table := parts.part_named(self._node(), "volumes")):
            raise HierarchicalSegError(_("This segmentation has no table of volumes. Press Apply to make one."))
        self._when_up_to_date(lambda: views.show_table(table))

    def _on_report(self) -> None:
        if not parts.kept(self._node(), "report"):
            raise HierarchicalSegError(_("This segmentation has no report. Press Apply on one volume to make one."))
        self._when_up_to_date(lambda: views.open_page(parts.kept(self._node(), "report")))

    def _on_thickness(self, on: bool) -> None:
        if on:
            colouring = "thickness"
        else:
            colouring = "region"
        self._logic.colourSurfaces(self._node(), colouring)

    def _on_names(self, standard: bool) -> None:
        self._parameters.set("standardNames", standard)
        segments.use_standard_names(self._node(), standard)
        self._runner.refresh_soon()
