"""Tests that run inside the Slicer application, and press its real buttons.

    python Testing/application/in_slicer.py PATH/TO/Slicer [--install] [--pictures DIR] [-k PART_OF_A_NAME]

Run this with a Python in which hierseg is installed. It makes the extension's archive for that Slicer, and then starts
Slicer on this same file. Your settings and your extensions stay as they are, unless you give --install.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import unittest
from contextlib import contextmanager
from pathlib import Path

_REQUEST = "HIERSEG_TEST_REQUEST"  # This variable tells the copy inside Slicer what to do.
REQUEST = json.loads(os.environ.get(_REQUEST, "{}"))
PATIENCE_SECONDS = 600

if REQUEST:
    import numpy as np
    import qt
    import slicer
    import vtk


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("slicer", type=Path, help="the program that starts Slicer")
    parser.add_argument(
        "--install", action="store_true", help="install with the Extensions Manager, and leave it there"
    )
    parser.add_argument("--archive", type=Path, help="test this archive, and make none")
    parser.add_argument("--pictures", type=Path, metavar="DIR", help="save screenshots of the whole window here")
    parser.add_argument(
        "-k", nargs="+", default=[""], metavar="TEXT", help="run only the tests with one of these in their names"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        flags = [] if options.install else ["--disable-settings"]
        archive = options.archive or make_archive(launch(options.slicer, folder, flags, step="describe"), folder)
        if options.install:
            launch(options.slicer, folder, flags, step="install", archive=str(archive.resolve()))
        else:
            with tarfile.open(archive) as packed:
                packed.extractall(folder / "unpacked", filter="data")
            flags += ["--additional-module-paths", str(next(folder.glob("unpacked/**/qt-scripted-modules")))]
        pictures = options.pictures and str(options.pictures.resolve())
        outcome = launch(options.slicer, folder, flags, step="test", only=options.k, pictures=pictures)
    print(outcome["log"])
    return 0 if outcome["passed"] else 1


def launch(program, folder, flags, **request):
    """Run one step inside Slicer, and return what it found."""
    answer = folder / f"{request['step']}.json"
    request |= {"answer": str(answer), "folder": str(folder), "tests": str(Path(__file__).resolve().parents[1])}
    command = [program, "--no-splash", "--ignore-slicerrc", *flags, "--python-script", Path(__file__).resolve()]
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "QT_"))}
    done = subprocess.run(command, env=environment | {_REQUEST: json.dumps(request)}, capture_output=True, timeout=7200)
    if done.returncode or not answer.exists():
        printed = (done.stdout + done.stderr).decode(errors="replace")[-4000:]
        sys.exit(f'Slicer ended with status {done.returncode} in the step "{request["step"]}":\n{printed}')
    return json.loads(answer.read_text())


def make_archive(about, folder):
    from hierseg import kernels

    script = Path(__file__).resolve().parents[2] / "Utilities/package_extension.py"
    command = [sys.executable, script, "--slicer", about["version"], "--revision", about["revision"], "-o", folder]
    subprocess.run([*command, "--kernels", Path(kernels.__file__).parent], check=True, stdout=subprocess.DEVNULL)
    return next(folder.glob("*.tar.gz"))


# All that follows runs inside Slicer.


def describe():
    return {"version": f"{slicer.app.majorVersion}.{slicer.app.minorVersion}", "revision": slicer.app.revision}


def install():
    """As "Install from file" does."""
    assert slicer.app.extensionsManagerModel().installExtension(REQUEST["archive"], False, True)
    return {}


def test():
    import io

    qt.QApplication.setAttribute(qt.Qt.AA_DontUseNativeDialogs)
    slicer.util.mainWindow().resize(1500, 1000)
    loader, log = unittest.TestLoader(), io.StringIO()
    loader.testNamePatterns = [f"*{text}*" for text in REQUEST["only"]]
    result = unittest.TextTestRunner(log, verbosity=2).run(loader.loadTestsFromTestCase(InSlicer))
    slicer.mrmlScene.Clear()
    return {"passed": result.wasSuccessful() and result.testsRun > 0, "log": log.getvalue()}


def settle(seconds=0.1):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        slicer.app.processEvents()
        time.sleep(0.005)


def opened(module="HierarchicalSeg"):
    slicer.util.selectModule(module)
    settle()
    return slicer.util.getModuleWidget(module).panel


@contextmanager
def answering(*answers):
    """Answer the dialogs that open, in turn: True is OK, False is Cancel, and a path is that file. Yields what they asked."""
    left, asked, timer = list(answers), [], qt.QTimer()

    def answer():
        if not (dialog := qt.QApplication.activeModalWidget()):
            return
        given = left.pop(0) if left else False
        asked.append(dialog.text if dialog.inherits("QMessageBox") else dialog.windowTitle)
        if dialog.inherits("QMessageBox"):
            dialog.button(qt.QMessageBox.Ok if given else qt.QMessageBox.Cancel).click()
        elif given:
            slicer.util.findChild(dialog, "fileNameEdit").text = str(given)
            dialog.accept()
        else:
            dialog.reject()

    timer.connect("timeout()", answer)
    timer.start(100)
    try:
        yield asked
    finally:
        timer.stop()
    assert len(asked) == len(answers), f"{len(answers)} dialogs were expected, and these opened: {asked}"


def click(button):
    """With the mouse, near its left end, where a box has its tick."""
    at = qt.QPointF(10, button.height / 2)
    for kind, held in ((qt.QEvent.MouseButtonPress, qt.Qt.LeftButton), (qt.QEvent.MouseButtonRelease, qt.Qt.NoButton)):
        qt.QApplication.sendEvent(button, qt.QMouseEvent(kind, at, qt.Qt.LeftButton, held, qt.Qt.NoModifier))


def press(panel, button, *answers):
    """Wait for the work that it starts, and return the panel's message."""
    assert button.enabled and button.visible, f"{button.text} cannot be pressed"
    with answering(*answers):
        click(button)
        deadline = time.monotonic() + PATIENCE_SECONDS
        while panel.runner.task:
            assert time.monotonic() < deadline
            settle(0.02)
            if not panel.runner.task:
                settle()  # A result that replaces one in 3D starts making its surfaces.
    settle()
    return panel.ui.messageLabel.text


def choose(combo, text):
    assert combo.findText(text) >= 0, text
    combo.currentIndex = combo.findText(text)
    settle()


def pick(selector, node):
    """With the keyboard, in the selector's open list."""
    box = selector.findChild("QComboBox")
    box.showPopup()
    rows = (box.model().index(n, 0, box.rootModelIndex()) for n in range(box.count))
    box.view().setCurrentIndex(
        next(row for row in rows if row.data() == (node.GetName() if node else selector.noneDisplay))
    )
    qt.QApplication.sendEvent(box.view(), qt.QKeyEvent(qt.QEvent.KeyPress, qt.Qt.Key_Enter, qt.Qt.NoModifier))
    settle()


def picture(name, widget=None):
    if REQUEST["pictures"]:
        settle(0.5)
        slicer.util.forceRenderAllViews()
        os.makedirs(REQUEST["pictures"], exist_ok=True)
        (widget or slicer.util.mainWindow()).grab().save(os.path.join(REQUEST["pictures"], f"{name}.png"))


def from_the_side():
    view = slicer.app.layoutManager().threeDWidget(0)
    view.mrmlViewNode().SetBoxVisible(False)
    view.mrmlViewNode().SetAxisLabelsVisible(False)
    camera = view.threeDView().cameraNode()
    camera.SetFocalPoint(0, -18, 5)
    camera.SetPosition(-390, 110, 110)
    camera.SetViewUp(0, 0, 1)
    camera.ResetClippingRange()


def sample():
    import SampleData

    return SampleData.downloadSample("Colin27")


def small_head(name="Head", start=0, contrast=lambda values: values):
    """The sample scan with 2 mm voxels."""
    whole, matrix = sample(), vtk.vtkMatrix4x4()
    whole.GetIJKToRASMatrix(matrix)
    voxels = contrast(slicer.util.arrayFromVolume(whole)[start::2, start::2, start::2].astype(np.float32))
    affine = slicer.util.arrayFromVTKMatrix(matrix) @ [
        [2, 0, 0, start],
        [0, 2, 0, start],
        [0, 0, 2, start],
        [0, 0, 0, 1],
    ]
    slicer.mrmlScene.RemoveNode(whole)
    return slicer.util.addVolumeFromArray(voxels, affine, name)


def mask_of(node, number, volume):
    return slicer.util.arrayFromSegmentBinaryLabelmap(node, f"Segment_{number}", volume) > 0


def cell(table, name, column):
    names = table.GetTable().GetColumnByName("name")
    return table.GetTable().GetColumnByName(column).GetValue(names.LookupValue(name))


def result_item(panel, name):
    return next(item for path, item in panel.result._items.items() if path[-1] == name)


def in_3d(node):
    return node.GetSegmentation().ContainsRepresentation("Closed surface")


def without_cortex(panel):
    panel.options.widgets["cortex"].checked = False
    return panel


def set_options(panel, method, options, mask):
    """The others get their defaults."""
    for option in method.options:
        widget, value = panel.options.widgets[option.name], options.get(option.name, option.default)
        if option.kind == "flag":
            widget.checked = bool(value)
        elif option.kind == "number":
            widget.value = value
        elif option.kind == "text":
            widget.text = value or ""
        elif option.kind == "mask":
            widget.nodeActivated(value and mask)
        elif option.kind == "points":
            points = value and slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
            if points:
                slicer.util.updateMarkupsControlPointsFromArray(points, np.array(value, float))
            widget.nodeActivated(points)
        elif option.kind == "atlas" and value:
            with answering(value):
                choose(widget, "From a file...")
        elif value:
            choose(widget, value)
        else:
            widget.currentIndex = 0
    settle()


def paint(world_point, radius_mm):
    """One dab of the Segment Editor's brush, with the mouse in the red view."""
    editor, view = slicer.util.getModuleWidget("SegmentEditor").editor, slicer.app.layoutManager().sliceWidget("Red")
    view.mrmlSliceNode().JumpSliceByCentering(*world_point)
    editor.setActiveEffectByName("Paint")
    editor.activeEffect().setCommonParameter("BrushDiameterIsRelative", 0)
    editor.activeEffect().setCommonParameter("BrushAbsoluteDiameter", 2 * radius_mm)
    settle()
    middle = (view.sliceView().width // 2, view.sliceView().height // 2)
    slicer.util.clickAndDrag(view, start=middle, end=middle, steps=1)
    editor.setActiveEffectByName("")
    settle()


class InSlicer(unittest.TestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp(prefix="ü ", dir=REQUEST["folder"]))
        qt.QSettings().remove("HierarchicalSeg/settings")
        slicer.mrmlScene.Clear()
        slicer.app.layoutManager().setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
        settle()
        self.logged = slicer.app.errorLogModel().logEntryCount()

    def tearDown(self):
        """No slot may have failed."""
        log = slicer.app.errorLogModel()
        entries = [log.logEntryDescription(n) for n in range(self.logged, log.logEntryCount())]
        self.assertEqual([text for text in entries if "Traceback" in text], [])

    def test_an_atlas_built_before_the_panel_first_opens_leaves_the_remembered_settings(self):
        """This must be the first test, as its name makes it."""
        from AtlasBuilder import AtlasBuilderTest

        stored = {"version": 1, "method": "parcellate", "options": {"cortex": True}}
        qt.QSettings().setValue("HierarchicalSeg/settings", json.dumps(stored))
        AtlasBuilderTest().runTest()
        panel = opened()
        self.assertEqual(panel.ui.methodCombo.currentText, "Parcellation along a tree")
        self.assertTrue(panel.options.widgets["cortex"].checked)
        self.assertEqual(panel.options.widgets["atlas"].findText("test"), -1, "the self-test's atlas is gone")

    def test_first_run(self):
        scan, panel = sample(), opened()
        self.assertEqual(scan.GetClassName(), "vtkMRMLScalarVolumeNode")
        ui = panel.ui
        click(ui.applyButton)
        settle(1)
        self.assertIn("Cancelled", press(panel, ui.cancelButton))
        self.assertEqual(press(panel, ui.applyButton), "Made 100 segments.")
        node = ui.outputSelector.currentNode()
        self.assertLess(node.GetSegmentCenterRAS("Segment_17")[0], -15)
        self.assertLess(mask_of(node, 25, scan).sum() + mask_of(node, 57, scan).sum(), 100, "no rim of lesion")

        press(panel, ui.show3DButton)
        self.assertTrue(in_3d(node))
        self.assertFalse(node.GetDisplayNode().GetSegmentVisibility3D("Segment_24"), "CSF would hide the brain")
        ui.resultTree.setCurrentItem(result_item(panel, "Left-Hippocampus"))
        offset = slicer.app.layoutManager().sliceWidget("Red").sliceLogic().GetSliceOffset()
        self.assertAlmostEqual(offset, node.GetSegmentCenterRAS("Segment_17")[2], delta=1)
        from_the_side()
        picture("result")
        press(panel, ui.standardNamesBox)
        self.assertEqual(node.GetSegmentation().GetSegment("Segment_17").GetName(), "Left hippocampus")
        press(panel, ui.applyButton)
        self.assertTrue(in_3d(node) and ui.show3DButton.checked)
        self.assertGreater(node.GetClosedSurfaceInternalRepresentation("Segment_17").GetNumberOfPoints(), 1000)

        press(panel, ui.tableButton)
        table = slicer.app.layoutManager().tableWidget(0).mrmlTableViewNode().GetTableNode()
        self.assertNotIn("--", cell(table, "Left-Lesion", "note"))
        picture("table")
        slicer.mrmlScene.Clear()
        settle()
        self.assertFalse(ui.messageLabel.visible or ui.resultGroup.visible)

    def test_corrections(self):
        from HierarchicalSegLib.logic import parts

        scan, panel = small_head(), without_cortex(opened())
        ui = panel.ui
        press(panel, ui.applyButton)
        node = ui.outputSelector.currentNode()
        table = parts.part_named(node, "volumes")
        before = cell(table, "Left-Hippocampus", "volume_mm3")
        ui.resultTree.setCurrentItem(result_item(panel, "Left-Hippocampus"))
        press(panel, ui.editButton)
        self.assertEqual(slicer.util.selectedModule(), "SegmentEditor")
        self.assertEqual(slicer.util.getModuleWidget("SegmentEditor").editor.currentSegmentID(), "Segment_17")
        paint(node.GetSegmentCenterRAS("Segment_17"), 14)
        picture("painted")

        opened()
        self.assertIn("as they stand", press(panel, ui.updateButton))
        now = 8 * mask_of(node, 17, scan).sum()
        self.assertGreater(now, before + 300)
        self.assertEqual(cell(table, "Left-Hippocampus", "volume_mm3"), now)
        self.assertEqual(cell(table, "Left-Hippocampus", "note"), "corrected by hand")
        self.assertEqual(cell(table, "Right-Hippocampus", "note"), "")
        self.assertIn("corrected by hand", parts.kept(node, "report").decode())

        press(panel, ui.applyButton, False)
        self.assertEqual(8 * mask_of(node, 17, scan).sum(), now)
        press(panel, ui.applyButton, True)
        self.assertEqual(8 * mask_of(node, 17, scan).sum(), before)

    def test_the_tree(self):
        scan, panel = sample(), opened()
        ui = panel.ui
        press(panel, ui.applyButton)
        earlier = ui.outputSelector.currentNode()
        choose(ui.methodCombo, "Parcellation along a tree")
        press(panel, ui.editTreeButton)
        press(panel, ui.applyButton)
        node = ui.outputSelector.currentNode()
        self.assertEqual((earlier.GetDisplayVisibility(), node.GetDisplayVisibility()), (0, 1))

        ui.treeWidget.setCurrentItem(panel.editor._items["Hippocampus and amygdala"])
        ui.resultTree.setCurrentItem(result_item(panel, "Left-Amygdala"))
        settle()
        picture("tree")
        for control in (ui.rerunButton, ui.priorSlider, ui.mrfSlider, panel.editor._sliders[0]):
            self.assertFalse(control.visibleRegion().isEmpty(), f"{control.objectName} must be seen without scrolling")
        white, amygdala, both = mask_of(node, 2, scan), mask_of(node, 18, scan), mask_of(node, 17, scan)
        ui.priorSlider.value = 0.3
        ui.logEdit.clear()
        self.assertIn("Divided", press(panel, ui.rerunButton))
        self.assertNotIn("Naming the cortex", ui.logEdit.plainText)
        self.assertTrue((mask_of(node, 2, scan) == white).all())
        self.assertTrue(((mask_of(node, 17, scan) | mask_of(node, 18, scan)) == (both | amygdala)).all())
        self.assertTrue((mask_of(node, 18, scan) != amygdala).any())

        press(panel, ui.saveTreeButton, self.folder / "mine")
        self.assertIn('"prior_influence": 0.3', (self.folder / "mine.json").read_text("utf-8"))
        ui.priorSlider.value = 0.8
        press(panel, ui.openTreeButton, self.folder / "mine.json", True)
        self.assertEqual(panel.editor.model.node("Hippocampus and amygdala")["prior_influence"], 0.3)

        ui.optionsGroup.collapsed = False
        pick(ui.outputSelector, earlier)
        self.assertEqual((earlier.GetDisplayVisibility(), node.GetDisplayVisibility()), (1, 0))
        ui.optionsGroup.collapsed = True

    def test_surfaces_and_a_saved_scene(self):
        from HierarchicalSegLib.logic import parts

        sample()
        panel = opened()
        ui = panel.ui
        panel.options.widgets["surfaces"].checked = True
        press(panel, ui.applyButton)
        picture("surfaces")
        press(panel, ui.thicknessBox)
        picture("thickness")
        self.assertTrue(slicer.util.saveScene(str(self.folder / "scene.mrb")))
        slicer.mrmlScene.Clear()
        slicer.util.loadScene(str(self.folder / "scene.mrb"))
        settle()
        picture("reopened")
        self.assertTrue(panel.options.widgets["surfaces"].checked and ui.thicknessBox.checked)
        self.assertEqual(slicer.util.getNode("*lh.pial").GetDisplayNode().GetScalarRange(), (0, 4))
        node = ui.outputSelector.currentNode()
        before = cell(parts.part_named(node, "cortex"), "ctx-lh-insula", "thickness_mm")
        self.assertNotIn("Warning", press(panel, ui.updateButton))
        self.assertEqual(cell(parts.part_named(node, "cortex"), "ctx-lh-insula", "thickness_mm"), before)
        self.assertNotIn("by hand", parts.kept(node, "report").decode())
        press(panel, ui.applyButton)  # It asks nothing, since saving is no edit.

    def test_further_contrasts_under_transforms(self):
        scan = small_head()
        other = small_head("Other", 1, lambda values: np.interp(values, (0, 20, 35, 80, 115), (0, 5, 200, 100, 70)))
        transform = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
        transform.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(np.eye(4) + 40 * np.eye(4, k=3)))
        scan.SetAndObserveTransformNodeID(transform.GetID())
        panel = without_cortex(opened())
        panel.ui.contrastSelector.setCheckState(other, qt.Qt.Checked)
        panel.images["uncertainty"].checked = True
        self.assertEqual(press(panel, panel.ui.applyButton), "Made 40 segments.")
        node = panel.ui.outputSelector.currentNode()
        self.assertAlmostEqual(node.GetSegmentCenterRAS("Segment_16")[0], 40, delta=3)
        self.assertIs(slicer.util.getNode("*uncertainty").GetParentTransformNode(), transform)
        picture("transformed")
        self.assertNotIn("Warning", press(panel, panel.ui.updateButton))
        self.assertEqual(cell(slicer.util.getNode("*volumes"), "Brain-Stem", "note"), "")

    def test_the_further_methods(self):
        from HierarchicalSegLib.logic import parts

        scan, panel = small_head(), without_cortex(opened())
        ui = panel.ui
        for title, table in (
            ("Tissue counts by region", "regions"),
            ("Tissue classes", "volumes"),
            ("Cerebral exterior", "volumes"),
        ):
            choose(ui.methodCombo, title)
            self.assertIn("Made", press(panel, ui.applyButton))
            node = ui.outputSelector.currentNode()
            self.assertGreater(parts.part_named(node, table).GetNumberOfRows(), 1)
            picture(title)
            press(panel, ui.updateButton)
            self.assertNotIn("by hand", parts.kept(node, "report").decode())
        loose = mask_of(node, 1, scan).sum()
        panel.options.widgets["tightness"].value = 0.8
        settle(2)
        self.assertLess(mask_of(node, 1, scan).sum(), loose)

    def test_visits_in_a_sequence(self):
        sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", "Visits")
        for start in (0, 1):
            sequence.SetDataNodeAtValue(head := small_head(start=start), str(start))
            slicer.mrmlScene.RemoveNode(head)
        browser = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode")
        browser.SetAndObserveMasterSequenceNodeID(sequence.GetID())
        panel = without_cortex(opened())
        ui = panel.ui
        press(panel, ui.sequenceBox)
        press(panel, ui.visitsBox)
        self.assertIn("Made", press(panel, ui.applyButton))
        node, sizes = panel.parameters.first("output"), []
        for number in (0, 1):
            browser.SetSelectedItemNumber(number)
            settle()
            sizes.append(mask_of(node, 2, browser.GetProxyNode(sequence)).sum())
        self.assertTrue(0 < abs(sizes[0] - sizes[1]) < 0.05 * sizes[0])
        self.assertFalse(node.GetDisplayNode().GetSegmentVisibility3D("Segment_24"))
        press(panel, ui.tableButton)
        picture("sequence")
        self.assertLess(abs(cell(slicer.util.getNode("*change"), "Left-Cerebral-White-Matter", "change_percent")), 2)

    def test_norms(self):
        from HierarchicalSegLib.logic import parts

        small_head()
        panel = without_cortex(opened())
        ui = panel.ui
        press(panel, ui.applyButton)
        node = ui.outputSelector.currentNode()
        mm3 = cell(parts.part_named(node, "volumes"), "Left-Hippocampus", "volume_mm3")
        record = parts.how_made(node)["record"]
        people = {
            f"p{n}": {
                "age": None,
                "sex": None,
                "intracranial_mm3": None,
                "volumes": {"Left-Hippocampus": mm3 + 200 + 100 * (-1) ** n},
            }
            for n in range(40)
        }
        norms = {"format": "hierseg norms", "version": 2, "contrast": "T1", "people": people}
        norms |= {"releases": [record["versions"]["hierseg"]], "made_with": record["made_with"]}
        (self.folder / "norms.json").write_text(json.dumps(norms))
        ui.moreGroup.collapsed = False
        press(panel, ui.normsButton, self.folder / "norms.json")
        for button in (ui.applyButton, ui.updateButton):
            press(panel, button)
            self.assertAlmostEqual(cell(parts.part_named(node, "volumes"), "Left-Hippocampus", "z"), -2, delta=0.2)
        picture("norms")
        ui.moreGroup.collapsed = True

    def test_pairs_of_options(self):
        """Every pair of each method's options is set in the real widgets. It works, or is refused in one line."""
        sys.path.append(REQUEST["tests"])
        from support.pairs import covering, other_values, refusal

        from hierseg.api.catalogue import METHODS

        scan = small_head()
        flair = small_head("Other", contrast=lambda values: np.interp(values, (35, 80, 115), (10, 105, 80)))
        ball = np.linalg.norm(np.indices(slicer.util.arrayFromVolume(scan).shape).T - (50, 40, 30), axis=3).T < 8
        mask = slicer.modules.volumes.logic().CreateAndAddLabelVolume(scan, "Mask")
        slicer.util.updateVolumeFromArray(mask, np.uint8(ball))
        files = [str(self.folder / f"{n}.nrrd") for n in range(3)]
        for node, file in zip((scan, flair, mask), files, strict=True):
            slicer.util.exportNode(node, file)
        panel = opened()
        panel.ui.contrastSelector.setCheckState(flair, qt.Qt.Checked)
        for method in METHODS.values():
            refused = {}

            def refuses(options, method=method, refused=refused):
                line = refusal(lambda own, progress: method.run(files[:2], progress=progress, **own), options)
                refused.setdefault(line, options)
                return line

            choose(panel.ui.methodCombo, method.title)
            for options in covering(other_values(method.name, files[2]), refuses):
                set_options(panel, method, options, mask)
                self.assertIn("Made", press(panel, panel.ui.applyButton), options)
            for options in (given for line, given in refused.items() if line):
                set_options(panel, method, options, mask)
                self.assertRegex(press(panel, panel.ui.applyButton), r"^[^\n]+: [^\n]+\. [^\n]+\.$", options)
                self.assertNotIn("Made", panel.ui.messageLabel.text)

    def test_building_validating_and_tuning(self):
        from HierarchicalSeg import HierarchicalSegLogic

        builder, lines = opened("AtlasBuilder"), ["subject,image,labels"]
        ui = builder.ui
        for start in (0, 1):
            scan = small_head(f"Case {start}", start)
            node = HierarchicalSegLogic().segment(scan).segmentation
            ui.volumeSelector.setCurrentNode(scan)
            ui.segmentationSelector.setCurrentNode(node)
            press(builder, ui.addCaseButton)
            slicer.util.saveNode(scan, str(self.folder / f"{start}.nrrd"))
            slicer.util.saveNode(node, str(self.folder / f"{start}.seg.nrrd"))
            lines.append(f"s{start},{start}.nrrd,{start}.seg.nrrd")
        self.assertIn("2 cases can be used", press(builder, ui.checkButton))
        press(builder, ui.pathButton, self.folder / "Mine")
        self.assertIn("Saved an atlas", press(builder, ui.buildButton))
        self.assertIn("Atlas validation", press(builder, ui.validateButton))
        self.assertGreater(cell(slicer.util.getNode("Atlas validation"), "Left-Thalamus", "dice"), 0.8)
        picture("builder")
        ui.inspectGroup.collapsed = False
        self.assertIn("likeliest labels", press(builder, ui.inspectButton))

        panel = without_cortex(opened())
        choose(panel.options.widgets["atlas"], "Mine")
        self.assertIn("Made", press(panel, panel.ui.applyButton))
        choose(panel.options.widgets["atlas"], "Shipped whole-head atlas")
        choose(panel.ui.methodCombo, "Parcellation along a tree")
        (self.folder / "cases.csv").write_text("\n".join(lines[:2]))
        self.assertIn("tuned tree", press(panel, panel.ui.tuneButton, self.folder / "cases.csv", False))


def inside():
    status = 1
    try:
        found = {"describe": describe, "install": install, "test": test}[REQUEST["step"]]()
        Path(REQUEST["answer"]).write_text(json.dumps(found))
        status = 0
    finally:
        slicer.util.exit(status)


if REQUEST:
    qt.QTimer.singleShot(0, inside)  # once Slicer has finished starting
elif __name__ == "__main__":
    sys.exit(main())
