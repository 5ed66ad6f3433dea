"""The HierarchicalSeg panel."""

import os
from collections.abc import Callable
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate

from HierarchicalSegLib.logic import segments
from HierarchicalSegLib.logic.parameters import Parameters
from HierarchicalSegLib.logic.segmenting import HierarchicalSegLogic
from HierarchicalSegLib.widgets import views
from HierarchicalSegLib.widgets.option_rows import OptionRows
from HierarchicalSegLib.widgets.remembered import recall, remember
from HierarchicalSegLib.widgets.result_group import ResultGroup
from HierarchicalSegLib.widgets.runner import Runner, check_state, fill_combo, load_form, timer
from HierarchicalSegLib.widgets.tree_editor import TreeEditor
from hierseg.api.catalogue import IMAGES, METHODS, TUNING

_SEXES = ("", "F", "M")


class Panel:
    """Widgets write to the parameter node, and `show` reads it back."""

    def __init__(self, layout: Any, logic: HierarchicalSegLogic) -> None:
        self.logic, self.parameters = logic, Parameters("HierarchicalSeg")
        self.ui = ui = load_form("HierarchicalSeg", layout)
        busy = [ui.applyButton, ui.inputsGroup, ui.optionsGroup, ui.treeGroup, ui.resultGroup]
        self.runner = Runner(ui, busy, self.enter)
        self.options = OptionRows(ui.optionFrame.layout(), self.parameters, self.runner, self._on_option)
        self.editor = TreeEditor(
            ui, self.parameters, self.runner, lambda: [x.GetName() for x in self._volumes()], self.show
        )
        self.result = ResultGroup(ui, self.parameters, self.runner, logic)
        self._redraw = timer(
            400, self.runner.guarded(self._on_tightness)
        )  # not at each step of the slider, or each key
        self.images = {
            name: qt.QCheckBox(translate("HierarchicalSeg", name.replace("_", " ").capitalize())) for name in IMAGES
        }
        for name, box in self.images.items():
            box.toolTip = f"Also make a volume of {IMAGES[name].removesuffix(' (always written)')}."
            ui.imageFrame.layout().addWidget(box)
            self._on(
                box,
                "toggled(bool)",
                lambda _on: self.parameters.set("images", [n for n, b in self.images.items() if b.checked]),
            )
        for selector in (ui.volumeSelector, ui.contrastSelector, ui.outputSelector):
            selector.setMRMLScene(slicer.mrmlScene)
        # A selector also moves by itself, when nodes come and go. Then it is put back, and nothing is stored.
        for selector, action in ((ui.volumeSelector, self._on_volume), (ui.outputSelector, self._on_output)):
            self._on(selector, "nodeActivated(vtkMRMLNode*)", action)
            selector.connect("currentNodeChanged(vtkMRMLNode*)", self.runner.refresh_soon)
        self._on(ui.contrastSelector, "checkedNodesChanged()", self._on_contrasts)
        self._on(ui.sequenceBox, "toggled(bool)", self._on_sequence)
        self._on(ui.visitsBox, "toggled(bool)", lambda on: self.parameters.set("visits", on))
        self._on(ui.methodCombo, "currentIndexChanged(int)", self._on_method)
        self._on(ui.applyButton, "clicked()", self._on_apply)
        self._on(ui.rerunButton, "clicked()", self._on_rerun)
        self._on(ui.tuneButton, "clicked()", self._on_tune)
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
        if stored in METHODS:
            return str(stored)
        return next(iter(METHODS))

    def _volumes(self) -> list[Any]:
        first = self.parameters.first("volume")
        if METHODS[self.method].several_scans:
            further = self.parameters.nodes("contrasts")
        else:
            further = []
        if first:
            return [first, *(node for node in further if node is not first)]
        return []

    def enter(self) -> None:
        """With the first scan in the scene selected, if none is."""
        recall(self.parameters)
        if not self.parameters.first("volume"):
            found = slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")
            self.parameters.set_nodes(
                "volume",
                *[n for n in found if n.GetClassName() == "vtkMRMLScalarVolumeNode" and not n.GetHideFromEditors()][:1],
            )
            if self.parameters.first("volume"):  # the output belongs to the volume that is gone
                self.parameters.set_nodes("output")
        self.show()
        self.parameters.check_version()

    def _sequence(self) -> Any:
        from HierarchicalSegLib.logic import sequences

        return sequences.of(self.parameters.first("volume"))[1]

    def _whole_sequence(self) -> bool:
        return bool(self.parameters.get("sequence") and self._sequence())

    def show(self) -> None:
        ui, parameters, method = self.ui, self.parameters, METHODS[self.method]
        with self.runner.showing():
            ui.volumeSelector.setCurrentNode(parameters.first("volume"))
            for node in (*ui.contrastSelector.checkedNodes(), *ui.contrastSelector.uncheckedNodes()):
                ui.contrastSelector.setCheckState(node, check_state(node in parameters.nodes("contrasts")))
            ui.contrastSelector.visible = ui.contrastLabel.visible = method.several_scans and not self._whole_sequence()
            ui.sequenceBox.visible, ui.sequenceBox.checked = bool(self._sequence()), self._whole_sequence()
            ui.visitsBox.visible = self._whole_sequence() and method.name == "label"
            ui.visitsBox.checked = bool(parameters.get("visits"))
            output = None
            if not (self._whole_sequence()):
                output = parameters.first("output")
            ui.outputSelector.setCurrentNode(output)
            ui.outputSelector.enabled = not self._whole_sequence()
            name = ""
            if output:
                name = output.GetName()[:40].replace("&", "&&")
                ui.applyButton.text = _('Apply, and replace "{name}"').format(name=name)
            else:
                ui.applyButton.text = _("Apply")
            titles = [translate("HierarchicalSeg", entry.title) for entry in METHODS.values()]
            fill_combo(ui.methodCombo, titles, list(METHODS).index(method.name))
            self.options.show(method.name)
            for name, box in self.images.items():
                box.visible, box.checked = name in method.images, name in parameters.get("images", [])
            norms = parameters.get("norms", {})
            ui.normsEdit.text, ui.ageSpin.value = norms.get("norms", ""), norms.get("age") or 0
            fill_combo(ui.sexCombo, [_("Not given"), _("Female"), _("Male")], _SEXES.index(norms.get("sex") or ""))
            ui.treeGroup.visible = any(option.kind == "tree" for option in method.options)
            self.result.show()
        self.editor.show()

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
        if node:
            views.show_alone(node)
        self.show()

    def _on_method(self, index: int) -> None:
        self.parameters.set("method", list(METHODS)[index])
        self.parameters.set_nodes("output")
        self.show()

    def _on_sequence(self, every: bool) -> None:
        self.parameters.set("sequence", every)
        self.show()

    def _on_option(self, name: str) -> None:
        if name == "tightness":
            self._redraw.start()
        elif name in ("atlas", "tree") or name.endswith("segment"):
            self.show()

    def _on_tightness(self) -> None:
        from HierarchicalSegLib.logic.tightness import can_redraw

        output = self.parameters.first("output")
        if output and can_redraw(output) and self._may_replace(output):
            self.logic.setTightness(output, self.parameters.get("options", {}).get("tightness", 0))
            segments.seal(output)

    def _may_replace(self, output: Any) -> bool:
        if not (output and segments.holds_users_work(output)):
            return True
        question = _('"{name}" was edited, or was not made by this version of HierarchicalSeg. Replace its segments?')
        return bool(slicer.util.confirmOkCancelDisplay(question.format(name=output.GetName())))

    def _on_browse_norms(self) -> None:
        if path := qt.QFileDialog.getOpenFileName(None, _("Open norms"), "", "Norms (*.json)"):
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

    def _keywords(self) -> dict[str, Any]:
        options = self.options.values(self.method)
        if "tree" in options:
            options["tree"] = self._edited_tree() or options["tree"]
        return options

    def _on_apply(self) -> None:
        self.parameters.check_version()
        method, norms, output = METHODS[self.method], self.parameters.get("norms", {}), self.parameters.first("output")
        chosen_norms = None
        if norms.get("norms"):
            chosen_norms = norms
        keywords = self._keywords() | {"norms": chosen_norms}
        if self._whole_sequence():
            together = bool(self.parameters.get("visits")) and method.name == "label"
            task = self.logic.startSequence(self.parameters.first("volume"), method.name, visits=together, **keywords)
        elif self._may_replace(output):
            images = [name for name in self.parameters.get("images", []) if name in method.images]
            task = self.logic.startSegment(self._volumes(), method.name, output=output, images=images, **keywords)
        else:
            return
        remember(self.parameters)
        self.runner.run(task, self._on_done)

    def _on_done(self, outputs: Any) -> None:
        self.parameters.set_nodes("output", outputs.segmentation)
        segments.use_standard_names(outputs.segmentation, self.parameters.get("standardNames", False))
        views.show_scan(self.parameters.first("volume"), outputs.segmentation)
        self.show()
        count = outputs.segmentation.GetSegmentation().GetNumberOfSegments()
        self.runner.report(_("Made {count} segments.").format(count=count), outputs.warnings)

    def _on_rerun(self) -> None:
        node, output, options = self.editor.selected, self.parameters.first("output"), self._keywords()
        tree, fusion = options.pop("tree") or {}, options.pop("fusion") or "patches"

        def done(warnings: list[str]) -> None:
            segments.use_standard_names(output, self.parameters.get("standardNames", False))
            self.show()
            self.runner.report(_('Divided "{node}" again.').format(node=node), warnings)

        self.runner.run(self.logic.startRerunNode(self._volumes(), output, tree, node, fusion=fusion, **options), done)

    def _on_tune(self) -> None:
        tables = "Tables (*.csv *.tsv *.txt *.xlsx *.ctbl *.label)"
        if not (manifest := qt.QFileDialog.getOpenFileName(None, _("Open the manifest of your tracings"), "", tables)):
            return
        title = _("Open their label table, or cancel if they use the atlas's numbers")
        labels, keywords = (
            qt.QFileDialog.getOpenFileName(None, title, os.path.dirname(manifest), tables),
            self._keywords(),
        )

        def done(reply: dict[str, Any]) -> None:
            self.editor.take(reply["tree"], [])
            self.runner.report(_("The tuned tree is in the editor. Save it to keep it."), reply["warnings"])

        self.runner.run(self.logic.startTuneTree(manifest, labels, **{name: keywords[name] for name in TUNING}), done)
