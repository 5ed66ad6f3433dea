"""The AtlasBuilder panel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic.building import AtlasBuilderLogic
from HierarchicalSegLib.logic.parameters import Parameters, atlas_folder
from HierarchicalSegLib.widgets import views
from HierarchicalSegLib.widgets.runner import Runner, fill_combo, load_form, with_ending

_SOURCES = {"scene": _("Volumes and segmentations in the scene"), "manifest": _("A manifest"), "folder": _("A folder")}


class BuilderPanel:
    """Case n of the scene is the references "case n volume" and "case n segmentation"."""

    def __init__(self, layout: Any, logic: AtlasBuilderLogic) -> None:
        self.logic, self.parameters = logic, Parameters("AtlasBuilder")
        self.ui = ui = load_form("AtlasBuilder", layout)
        self.runner = Runner(ui, [ui.casesGroup, ui.atlasGroup, ui.inspectGroup], self.enter)
        self._texts = {"cases": ui.casesEdit, "labels": ui.labelsEdit, "path": ui.pathEdit}
        for selector in (ui.volumeSelector, ui.segmentationSelector):
            selector.setMRMLScene(slicer.mrmlScene)
        for name, edit in self._texts.items():
            self._on(edit, "textChanged(QString)", partial(self.parameters.set, name))
        self._boxes = {"mirror": ui.mirrorBox, "keepScans": ui.keepScansBox, "priors": ui.priorsBox}
        for name, box in self._boxes.items():
            self._on(box, "toggled(bool)", partial(self.parameters.set, name))
        self._on(ui.sourceCombo, "currentIndexChanged(int)", self._on_source)
        for button, action in [
            (ui.addCaseButton, self._on_add), (ui.removeCaseButton, self._on_remove), (ui.casesButton, self._on_browse_cases),
            (ui.labelsButton, self._on_browse_labels), (ui.pathButton, self._on_browse_path), (ui.checkButton, self._on_check),
            (ui.buildButton, self._on_build), (ui.validateButton, self._on_validate), (ui.inspectButton, self._on_inspect),
        ]:  # fmt: skip
            self._on(button, "clicked()", action)
        self.runner.guarded(self.enter)()

    def _on(self, widget: Any, signal: str, action: Callable[..., None]) -> None:
        widget.connect(signal, self.runner.slot(action))

    @property
    def source(self) -> str:
        return str(self.parameters.get("source", "scene"))

    def _text(self, name: str) -> str:
        default = ""
        if name == "path":
            default = str(atlas_folder() / "My atlas.hsatlas")
        return str(self.parameters.get(name, default))

    def _pairs(self) -> list[tuple[Any, Any]]:
        first = self.parameters.first
        pairs = [
            (first(f"case{n}Volume"), first(f"case{n}Segmentation")) for n in range(self.parameters.get("count", 0))
        ]
        return [pair for pair in pairs if all(pair)]

    def _set_pairs(self, pairs: list[tuple[Any, Any]]) -> None:
        for number, (volume, segmentation) in enumerate(pairs):
            self.parameters.set_nodes(f"case{number}Volume", volume)
            self.parameters.set_nodes(f"case{number}Segmentation", segmentation)
        self.parameters.set("count", len(pairs))
        self.enter()

    def enter(self) -> None:
        ui = self.ui
        with self.runner.showing():
            fill_combo(ui.sourceCombo, list(_SOURCES.values()), _SOURCES[self.source])
            ui.sceneFrame.visible, ui.filesFrame.visible = self.source == "scene", self.source != "scene"
            for name, edit in self._texts.items():
                if edit.text != self._text(name):
                    edit.text = self._text(name)
            for name, box in self._boxes.items():
                box.checked = self.parameters.get(name, name != "priors")
            ui.caseList.clear()
            for volume, segmentation in self._pairs():
                ui.caseList.addItem(
                    _("{scan}, traced in {tracing}").format(scan=volume.GetName(), tracing=segmentation.GetName())
                )
        self.parameters.check_version()

    def _on_source(self, index: int) -> None:
        self.parameters.set("source", list(_SOURCES)[index])
        self.enter()

    def _on_add(self) -> None:
        pair = self.ui.volumeSelector.currentNode(), self.ui.segmentationSelector.currentNode()
        if not all(pair) or pair[1] in (segmentation for _volume, segmentation in self._pairs()):
            raise HierarchicalSegError(_("Select a volume, and a segmentation of it that is not yet in the list."))
        self._set_pairs([*self._pairs(), pair])

    def _on_remove(self) -> None:
        self._set_pairs([pair for row, pair in enumerate(self._pairs()) if row != self.ui.caseList.currentRow])

    def _chosen(self, name: str, path: str) -> None:
        if path:
            self._texts[name].text = path

    def _on_browse_cases(self) -> None:
        if self.source == "folder":
            self._chosen("cases", qt.QFileDialog.getExistingDirectory(None, _("Choose the folder of training cases")))
        else:
            self._chosen(
                "cases", qt.QFileDialog.getOpenFileName(None, _("Open a manifest"), "", "Tables (*.csv *.tsv *.txt)")
            )

    def _on_browse_labels(self) -> None:
        self._chosen(
            "labels",
            qt.QFileDialog.getOpenFileName(
                None, _("Open a label table"), "", "Tables (*.csv *.tsv *.txt *.ctbl *.label)"
            ),
        )

    def _on_browse_path(self) -> None:
        self._chosen(
            "path", qt.QFileDialog.getSaveFileName(None, _("Save the atlas"), self._text("path"), "Atlases (*.hsatlas)")
        )

    def _cases(self) -> dict[str, Any]:
        if self.source == "scene":
            return {"cases": self._pairs()}
        return {"cases": self._text("cases"), "labels": self._text("labels")}

    def _on_check(self) -> None:
        def done(found: dict[str, Any]) -> None:
            self.runner.report(
                _("{subjects} cases can be used, with {labels} labels and {channels} image(s) each.").format(**found),
                found["warnings"],
            )

        self.runner.run(self.logic.startCheck(**self._cases()), done)

    def _on_build(self) -> None:
        def done(info: dict[str, Any]) -> None:
            self.runner.report(
                _("Saved an atlas of {labels} labels as {path}. HierarchicalSeg now offers it.").format(**info),
                info["warnings"],
            )

        options = {"mirror": self.ui.mirrorBox.checked, "keep_scans": self.ui.keepScansBox.checked}
        path = with_ending(self._text("path"), ".hsatlas")
        if path or not self._text("path"):
            self._chosen("path", path)
            self.runner.run(self.logic.startBuild(**self._cases(), path=path, **options), done)

    def _on_validate(self) -> None:
        def done(table: Any) -> None:
            views.show_table(table)
            warnings = (table.GetAttribute("HierarchicalSeg.warnings") or "").splitlines()
            self.runner.report(
                _('Each structure\'s accuracy is in the table "{name}".').format(name=table.GetName()), warnings
            )

        self.runner.run(self.logic.startValidate(**self._cases()), done)

    def _on_inspect(self) -> None:
        def done(outputs: Any) -> None:
            views.show_alone(outputs.segmentation)
            text = _('The likeliest labels are in "{name}", with {count} priors as volumes.')
            self.runner.say(text.format(name=outputs.segmentation.GetName(), count=len(outputs.images)))

        self.runner.run(self.logic.startInspect(self._text("path"), self.ui.priorsBox.checked), done)
