"""Both panels, built from their .ui files and driven through real Qt widgets."""

import json
import os
import sys
import time
import types
from pathlib import Path
from random import Random

import numpy as np
import pytest
from support import phantom
from support.running import ROOT, STORED


@pytest.fixture
def opened(module):
    widgets = []

    def open_(name, phantom_head=True):
        widgets.append(getattr(module(name), f"{name}Widget")())
        widgets[-1].enter()
        if name == "HierarchicalSeg" and phantom_head:
            untick_cortex(widgets[-1].panel)
        widgets[-1].parent.resize(470, 640)
        return widgets[-1].panel

    yield open_
    for widget in widgets:
        if folder := os.environ.get("HIERSEG_SCREENSHOTS"):
            widget.parent.grab().save(
                f"{folder}/{os.environ['PYTEST_CURRENT_TEST'].split('::')[1].split()[0]}-{type(widget).__name__}.png"
            )
        widget.cleanup()


@pytest.fixture
def press(application):
    def press_(panel, button, *answers):
        from support import pythonqt

        pythonqt.dialog_answers[:] = list(map(str, answers))
        assert button.enabled
        assert button.visible
        button.click()
        deadline = time.monotonic() + 300
        while panel.runner.task and time.monotonic() < deadline:
            application.processEvents()
            time.sleep(0.01)
        application.processEvents()
        return panel.ui.messageLabel.text

    return press_


def choose(combo, text, answer=None):
    from support import pythonqt

    pythonqt.dialog_answers[:] = [str(answer)]
    assert combo.findText(text) >= 0
    combo.currentIndex = combo.findText(text)


def pick(selector, node):
    """As the user does, with the mouse."""
    target = selector._target
    target._combo.activated.emit(target._entries().index(node))


def untick_cortex(panel):
    if "cortex" in panel.options.widgets:
        panel.options.widgets["cortex"].checked = False


def select(panel, name):
    panel.ui.treeWidget.setCurrentItem(panel.editor._items[name])


def test_the_stand_in_refuses_what_pythonqt_refuses(slicer):
    import qt

    combo = qt.QComboBox()
    for error, attempt in [(TypeError, lambda: combo.count()), (AttributeError, lambda: setattr(combo, "mine", 1)),
                           (AttributeError, lambda: qt.Signal), (ValueError, lambda: combo.connect("changed()", print))]:  # fmt: skip
        with pytest.raises(error):
            attempt()


def test_registration(module, slicer, monkeypatch):
    sources = []
    monkeypatch.setattr(slicer, "app", types.SimpleNamespace(connect=lambda _, slot: slot()), raising=False)
    registry = types.SimpleNamespace(registerCustomSampleDataSource=lambda **source: sources.append(source))
    monkeypatch.setitem(sys.modules, "SampleData", types.SimpleNamespace(SampleDataLogic=registry))
    for name in ("HierarchicalSeg", "AtlasBuilder"):
        about = getattr(module(name), name)(types.SimpleNamespace()).parent
        assert (about.title, "SynthSeg" in about.acknowledgementText) == (name, True)
        assert (ROOT / "Docs/slicer.md").as_uri() in about.helpText
    assert os.path.isfile(sources[0]["thumbnailFileName"])
    assert sources[0]["loadFileTypes"] == "VolumeFile"


def test_apply(slicer, application, opened, press, scan, scan_t2, atlas_file):
    import qt
    from support.application import asked
    from support.pythonqt import opened_addresses

    panel = opened("HierarchicalSeg")
    assert "No volume" in press(panel, panel.ui.applyButton)
    volume = slicer.util.loadVolume(scan)
    application.processEvents()
    panel.ui.contrastSelector.setCheckState(slicer.util.loadVolume(scan_t2), qt.Qt.Checked)
    choose(panel.options.widgets["atlas"], "From a file...", atlas_file)
    assert panel.ui.messageLabel.text == ""
    panel.images["uncertainty"].checked = True
    assert "Made 11 segments" in press(panel, panel.ui.applyButton)
    node, kinds = (
        panel.ui.outputSelector.currentNode(),
        sorted(own.GetClassName() for own in slicer.mrmlScene.GetNodes()),
    )
    assert slicer.util.getNode("T1 label uncertainty")
    press(panel, panel.ui.applyButton)
    assert sorted(own.GetClassName() for own in slicer.mrmlScene.GetNodes()) == kinds
    panel.ui.resultTree.topLevelItem(0).setCheckState(0, qt.Qt.Unchecked)
    assert not node.GetDisplayNode().GetSegmentVisibility("Segment_17")
    press(panel, panel.ui.show3DButton)
    assert node.GetSegmentation().ContainsRepresentation("Closed surface")
    asked.resetThreeDViews.assert_called_once()
    asked.setSliceViewerLayers.assert_called_with(background=volume)
    asked.confirmOkCancelDisplay.assert_not_called()
    panel.ui.resultTree.setCurrentItem(
        next(x for path, x in panel.result._items.items() if path[-1] == "Left amygdala")
    )
    assert asked.markups.logic().JumpSlicesToLocation.call_args.args[:3] == pytest.approx((-19, 7, -6), abs=6)
    press(panel, panel.ui.editButton)
    asked.getModuleWidget().editor.setSegmentationNode.assert_called_with(node)
    asked.getModuleWidget().editor.setCurrentSegmentID.assert_called_with("Segment_18")
    press(panel, panel.ui.tableButton)
    table = slicer.util.getNode("T1 label volumes")
    asked.app.applicationLogic().GetSelectionNode().SetActiveTableID.assert_called_with(table.GetID())
    press(panel, panel.ui.reportButton)
    assert "Left hippocampus" in Path(opened_addresses[-1].toLocalFile()).read_text("utf-8")
    assert "Fitting the atlas" in panel.ui.logEdit.plainText
    panel.ui.standardNamesBox.checked = True
    assert node.GetSegmentation().GetSegment("Segment_3").GetName() == "Left cerebral cortex"

    node.GetSegmentation().RemoveSegment("Segment_16")
    press(panel, panel.ui.applyButton)
    asked.confirmOkCancelDisplay.assert_called_once()
    assert node.GetSegmentation().GetNumberOfSegments() == 10
    press(panel, panel.ui.tableButton)
    assert table.GetTable().GetColumnByName("id").LookupValue("16") == -1, "it is brought up to date before it is shown"

    pick(panel.ui.outputSelector, None)
    press(panel, panel.ui.applyButton)
    assert (node.GetDisplayVisibility(), panel.ui.outputSelector.currentNode().GetDisplayVisibility()) == (0, 1)
    slicer.mrmlScene.Clear()
    assert panel.images["uncertainty"].checked  # a new scene starts with the settings of the last Apply
    assert panel.ui.messageLabel.text == ""


def test_an_atlas_on_offer_does_not_keep_the_settings_from_being_recalled(opened, atlas_file, tmp_path):
    from HierarchicalSegLib.logic.parameters import offer_atlas

    for path in (atlas_file, tmp_path / "gone.hsatlas"):
        offer_atlas(str(path))
    options = opened("HierarchicalSeg", phantom_head=False).options.widgets
    assert options["cortex"].checked
    assert [options["atlas"].findText(name) for name in ("phantom", "gone")] == [1, -1]


ACTIONS = [
    "volume",
    "output",
    "contrast",
    "add volume",
    "add tracing",
    "remove",
    "batch remove",
    "reload",
    "method",
    "edit",
]


@pytest.mark.parametrize("seed", range(12))
def test_apply_does_what_the_panel_shows_and_only_the_user_chooses_an_output(
    slicer, application, opened, monkeypatch, tmp_path, atlas_file, seed
):
    import qt
    from support.application import asked

    from HierarchicalSegLib.errors import HierarchicalSegError

    panel, scene, random, calls = opened("HierarchicalSeg"), slicer.mrmlScene, Random(seed), []
    ui, chosen = panel.ui, None
    choose(panel.options.widgets["atlas"], "From a file...", atlas_file)
    asked.confirmOkCancelDisplay.return_value = True

    def record(volumes, method, **keywords):
        calls.append((volumes, method, keywords))
        raise HierarchicalSegError("recorded")

    monkeypatch.setattr(panel.logic, "startSegment", record)
    for step, action in enumerate(["add volume", "add tracing", *random.choices(ACTIONS, k=40)]):
        volumes, tracings = (
            slicer.util.getNodesByClass(f"vtkMRML{kind}Node") for kind in ("ScalarVolume", "Segmentation")
        )
        if action.startswith("add"):
            scene.AddNewNodeByClass(
                "vtkMRMLScalarVolumeNode" if "volume" in action else "vtkMRMLSegmentationNode", f"n{step}"
            )
        elif action == "volume" and volumes:
            pick(ui.volumeSelector, random.choice(volumes))
        elif action == "contrast" and volumes:
            ui.contrastSelector.setCheckState(random.choice(volumes), qt.Qt.Checked)
        elif action == "output":
            pick(ui.outputSelector, node := random.choice([None, *tracings]))
            chosen = node and node.GetName()
        elif action.endswith("remove") and volumes + tracings:
            batch = action.startswith("batch")
            batch and scene.StartState(scene.BatchProcessState)
            scene.RemoveNode(random.choice(volumes + tracings))
            batch and scene.EndState(scene.BatchProcessState)
        elif action == "method":
            ui.methodCombo.currentIndex = random.randrange(2)
        elif action == "edit":
            ui.editTreeButton.click()
        elif action == "reload":
            before = [
                own.currentNode() and own.currentNode().GetName() for own in (ui.volumeSelector, ui.outputSelector)
            ]
            scene.Commit(str(tmp_path / "scene.mrml"))
            scene.Clear()
            scene.SetURL(str(tmp_path / "scene.mrml"))
            scene.Import()
            application.processEvents()
            assert [
                own.currentNode() and own.currentNode().GetName() for own in (ui.volumeSelector, ui.outputSelector)
            ] == before
        application.processEvents()
        ui.applyButton.click()
        given, method, keywords = calls[-1]
        first = ui.volumeSelector.currentNode()
        assert given == ([first, *(x for x in ui.contrastSelector.checkedNodes() if x is not first)] if first else [])
        assert keywords["output"] is ui.outputSelector.currentNode()
        assert keywords["output"] is None or keywords["output"].GetName() == chosen
        assert method == ("label", "parcellate")[ui.methodCombo.currentIndex]
        if method == "parcellate":
            assert isinstance(keywords["tree"], dict) == (
                panel.options.widgets["tree"].currentText == "The tree in the editor"
            )


def test_a_scene_of_the_first_release_opens_and_its_result_is_not_replaced_unasked(slicer, application, opened, press):
    panel = opened("HierarchicalSeg", phantom_head=False)
    slicer.mrmlScene.SetURL(str(STORED / "scene-1/scene.mrml"))
    slicer.mrmlScene.Import()
    application.processEvents()
    ui, output = panel.ui, panel.ui.outputSelector.currentNode()
    assert (ui.volumeSelector.currentNode().GetName(), output.GetSegmentation().GetNumberOfSegments()) == (
        "Phantom",
        11,
    )
    assert panel._keywords() | {"tree": None} == dict.fromkeys(panel._keywords()) | {"fusion": "off"}
    assert "Hippocampus and amygdala" in panel.editor.model.names()
    ui.applyButton.click()
    assert panel.runner.task is None
    choose(panel.options.widgets["tree"], "tissues")  # as one notch of the mouse wheel would
    assert panel.options.widgets["tree"].currentText == "The tree in the editor"
    assert ui.priorSlider.pageStep == panel.editor._sliders[0].pageStep == pytest.approx(0.1)


def test_tuning_in_the_panel(opened, press, volume, training, atlas_file):
    from support import pythonqt

    panel = opened("HierarchicalSeg")
    choose(panel.ui.methodCombo, "Parcellation along a tree")
    choose(panel.options.widgets["atlas"], "From a file...", atlas_file)
    choose(panel.options.widgets["tree"], "tissues")
    assert "tuned tree" in press(panel, panel.ui.tuneButton, *training)
    assert "mrf_strength" in panel.editor.model.node("Intracranial cavity")
    assert pythonqt.dialog_answers == []


@pytest.mark.parametrize("how", ["cancel", "close"])
def test_stopping_a_run(slicer, opened, volume, how):
    panel = opened("HierarchicalSeg")
    panel.ui.applyButton.click()
    process = panel.runner.task._job.process
    assert not panel.ui.applyButton.enabled
    panel.ui.cancelButton.click() if how == "cancel" else slicer.mrmlScene.Clear()
    assert process.poll() is not None
    assert panel.ui.applyButton.enabled
    assert slicer.mrmlScene.GetNumberOfNodesByClass("vtkMRMLSegmentationNode") == 0


def test_editing_the_tree(slicer, opened, press, volume, atlas_file, tmp_path):
    import qt
    from support.application import asked

    panel = opened("HierarchicalSeg")
    ui = panel.ui
    choose(ui.methodCombo, "Parcellation along a tree")
    choose(panel.options.widgets["atlas"], "From a file...", atlas_file)
    press(panel, ui.editTreeButton)
    press(panel, ui.applyButton)
    node = ui.outputSelector.currentNode()

    def segment(number):
        return slicer.util.arrayFromSegmentBinaryLabelmap(node, f"Segment_{number}", volume) > 0

    cortex, amygdala, both = segment(3), segment(18), segment(18) | segment(17) | segment(53) | segment(54)
    slicer.util.updateSegmentBinaryLabelmapFromArray(
        (segment(17) | amygdala).astype(np.uint8), node, "Segment_17", volume
    )
    slicer.util.updateSegmentBinaryLabelmapFromArray(np.zeros(amygdala.shape, np.uint8), node, "Segment_18", volume)
    select(panel, "Hippocampus and amygdala")
    ui.priorSlider.value = 0.9
    assert panel.editor.model.node("Hippocampus and amygdala")["prior_influence"] == 0.9
    assert "Divided" in press(panel, ui.rerunButton)
    np.testing.assert_array_equal(segment(3), cortex)
    np.testing.assert_array_equal(segment(18) | segment(17) | segment(53) | segment(54), both)
    assert (segment(18) & amygdala).sum() > 0.9 * amygdala.sum()

    select(panel, "White matter")
    panel.editor._sliders[0].value = 0.5
    press(panel, ui.addNodeButton)
    ui.nodeNameEdit.text = "Both <sides>"
    ui.nodeNameEdit._target.editingFinished.emit()
    for row in range(ui.labelList.count):
        if "white matter" in ui.labelList.item(row).text():
            ui.labelList.item(row).setCheckState(qt.Qt.Checked)
    press(panel, ui.assignButton)
    choose(ui.parentCombo, "Brain")
    select(panel, "Ventricles")
    press(panel, ui.removeNodeButton)
    press(panel, ui.saveTreeButton, tmp_path / "tree")
    brain = json.loads((tmp_path / "tree.json").read_text("utf-8"))["root"]["children"][1]
    assert brain["children"][-1] == {"name": "Both <sides>", "labels": [2, 41]}
    assert brain["children"][0] == {
        "name": "White matter",
        "channel_influence": [0.5],
        "bias_correction": False,
        "children": [{"name": "Brain stem", "labels": [16], "id": 16}],
    }
    asked.confirmOkCancelDisplay.return_value = True
    press(panel, ui.openTreeButton, tmp_path / "tree.json")
    assert "Made 8 segments" in press(panel, ui.applyButton)
    select(panel, "Both <sides>")
    assert [ui.labelList.item(row).checkState() == qt.Qt.Checked for row in range(3)] == [True, True, False]


def test_settings_survive_the_scene_file(slicer, opened, press, volume, tmp_path):
    panel = opened("HierarchicalSeg")
    choose(panel.ui.methodCombo, "Parcellation along a tree")
    press(panel, panel.ui.openTreeButton, STORED / "task.mrml")
    choose(panel.ui.methodCombo, "Tissue classes")
    panel.options.widgets["structure"].text, panel.options.widgets["grow_mm"].value = 'a; "b" 100% 脳', 3
    slicer.mrmlScene.Commit(str(tmp_path / "scene.mrml"))
    slicer.mrmlScene.Clear()
    assert panel.ui.methodCombo.currentText == "Whole-brain labelling"
    slicer.mrmlScene.SetURL(str(tmp_path / "scene.mrml"))
    slicer.mrmlScene.Connect()
    assert (panel.options.widgets["structure"].text, panel.options.widgets["grow_mm"].value) == ('a; "b" 100% 脳', 3)
    assert panel.ui.volumeSelector.currentNode().GetName() == "T1"
    assert panel.editor.model.names() == ["Root", "Dark", "Bright"]


def test_building_an_atlas_from_the_scene_and_using_it(slicer, opened, press, scan, truth, training, tmp_path):
    builder = opened("AtlasBuilder")
    ui = builder.ui
    for seed, spelling in ((1, str), (2, lambda name: name.upper().replace(" ", "_"))):
        volume = slicer.util.addVolumeFromArray(
            phantom.image(phantom.labels(seed)).T.copy(), phantom.affine(), f"Case {seed}"
        )
        traced = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", f"Tracing/{seed}")
        traced.SetReferenceImageGeometryParameterFromVolumeNode(volume)
        for number, (name, _) in list(phantom.NAMES.items())[:: 1 if seed == 1 else -1]:
            segment = traced.GetSegmentation().AddEmptySegment("", spelling(name))
            slicer.util.updateSegmentBinaryLabelmapFromArray(
                (phantom.labels(seed) == number).T.astype(np.uint8), traced, segment, volume
            )
        ui.volumeSelector.setCurrentNode(volume)
        ui.segmentationSelector.setCurrentNode(traced)
        press(builder, ui.addCaseButton)
    assert press(builder, ui.checkButton).startswith("2 cases can be used, with 11 labels")
    ui.pathEdit.text = str(tmp_path / "o'brien ü/Mine")
    assert "Saved an atlas of 11 labels" in press(builder, ui.buildButton)
    ui.priorsBox.checked = True
    assert "with 11 priors" in press(builder, ui.inspectButton)

    panel = opened("HierarchicalSeg")
    pick(panel.ui.volumeSelector, volume := slicer.util.loadVolume(scan))
    choose(panel.options.widgets["atlas"], "Mine")
    press(panel, panel.ui.applyButton)
    node = panel.ui.outputSelector.currentNode()
    found = slicer.util.arrayFromSegmentBinaryLabelmap(
        node, node.GetSegmentation().GetSegmentIdBySegmentName("Left hippocampus"), volume
    )
    assert phantom.dice(found.T > 0, truth == 17)[0] > 0.8

    choose(ui.sourceCombo, "A manifest")
    press(builder, ui.casesButton, training[0])
    assert "Atlas validation" in press(builder, ui.validateButton)
    choose(ui.sourceCombo, "Volumes and segmentations in the scene")
    assert (ui.caseList.visible, ui.caseList.count, ui.casesEdit.visible) == (True, 2, False)
