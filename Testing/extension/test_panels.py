"""Both panels, built from their .ui files and driven through real Qt widgets."""

import json
import os
import sys
import time
import types

import numpy as np
import pytest
from support import phantom
from support.running import STORED


@pytest.fixture
def opened(module):
    widgets = []

    def open_(name):
        widgets.append(getattr(module(name), f"{name}Widget")())
        widgets[-1].enter()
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
    def press_(panel, button, answer=None):
        from support import pythonqt

        pythonqt.dialog_answers[:] = [str(answer)]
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
        assert getattr(module(name), name)(types.SimpleNamespace()).parent.title == name
    assert os.path.isfile(sources[0]["thumbnailFileName"])


def test_apply(slicer, opened, press, scan, scan_t2, atlas_file):
    import qt

    panel = opened("HierarchicalSeg")
    assert "No volume" in press(panel, panel.ui.applyButton)
    slicer.util.loadVolume(scan)
    panel.ui.contrastSelector.setCheckState(slicer.util.loadVolume(scan_t2), qt.Qt.Checked)
    choose(panel.options.widgets["atlas"], "From a file...", atlas_file)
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
    select(panel, "Hippocampus and amygdala")
    ui.priorSlider.value = 0
    assert "Divided" in press(panel, ui.rerunButton)
    np.testing.assert_array_equal(segment(3), cortex)
    np.testing.assert_array_equal(segment(18) | segment(17) | segment(53) | segment(54), both)
    assert (segment(18) != amygdala).any()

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
    press(panel, ui.saveTreeButton, tmp_path / "tree.json")
    brain = json.loads((tmp_path / "tree.json").read_text())["root"]["children"][1]
    assert brain["children"][-1] == {"name": "Both <sides>", "labels": [2, 41]}
    assert brain["children"][0] == {
        "name": "White matter",
        "channel_influence": [0.5],
        "bias_correction": False,
        "children": [{"name": "Brain stem", "labels": [16], "id": 16}],
    }
    press(panel, ui.openTreeButton, tmp_path / "tree.json")
    assert "Made 8 segments" in press(panel, ui.applyButton)
    select(panel, "Both <sides>")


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
    ui.pathEdit.text = str(tmp_path / "o'brien ü/Mine.hsatlas")
    assert "Saved an atlas of 11 labels" in press(builder, ui.buildButton)
    ui.priorsBox.checked = True
    assert "with 11 priors" in press(builder, ui.inspectButton)

    panel = opened("HierarchicalSeg")
    panel.ui.volumeSelector.setCurrentNode(volume := slicer.util.loadVolume(scan))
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
