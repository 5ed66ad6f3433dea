"""On a real scene with real nodes."""

import json
import os
import re
import subprocess
import sys

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import phantom
from support.running import ROOT

import hierseg


@pytest.fixture
def logic(module):
    return module("HierarchicalSeg").HierarchicalSegLogic()


def segment(slicer, node, name, volume):
    return (
        slicer.util.arrayFromSegmentBinaryLabelmap(
            node, node.GetSegmentation().GetSegmentIdBySegmentName(name), volume
        ).T
        > 0
    )


def described(node):
    segments = map(node.GetSegmentation().GetSegment, node.GetSegmentation().GetSegmentIDs())
    return {own.GetName(): (np.round(own.GetColor(), 3).tolist(), own.GetTerminology()) for own in segments}


def test_an_oblique_volume_under_a_transform_and_back_through_slicers_readers(
    slicer, logic, atlas_file, truth, labelled, tmp_path
):
    from HierarchicalSegLib.logic.segments import folders, holds_users_work

    oblique = phantom.affine() @ np.diag([-1, 1, 1, 1])
    oblique[:3] = Rotation.from_euler("zx", (15, 10), degrees=True).as_matrix() @ oblique[:3]
    volume = slicer.util.addVolumeFromArray(phantom.image(truth)[::-1].T.copy(), oblique, 'a/b "c" 脳')
    transform = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    transform.SetMatrixTransformToParent(
        slicer.util.vtkMatrixFromArray(np.diag([-1.0, -1, 1, 1]) + 60 * np.eye(4, k=3))
    )
    volume.SetAndObserveTransformNodeID(transform.GetID())
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    hierarchy.CreateItem(study := hierarchy.CreateFolderItem(hierarchy.GetSceneItemID(), "Study"), volume)
    made = logic.segment(volume, atlas=atlas_file, images=["uncertainty", "probabilities"])
    node = made.segmentation
    assert node.GetParentTransformNode() is made.images["uncertainty"].GetParentTransformNode() is transform
    assert phantom.dice(segment(slicer, node, "Left hippocampus", volume), truth[::-1] == 17)[0] > 0.85
    exported = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLabelMapVolumeNode")
    slicer.vtkSlicerSegmentationsModuleLogic.ExportAllSegmentsToLabelmapNode(
        node, exported, slicer.vtkSegmentation.EXTENT_REFERENCE_GEOMETRY
    )
    assert np.count_nonzero(slicer.util.arrayFromVolume(exported)) == pytest.approx(np.count_nonzero(truth), rel=0.05)
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    assert hierarchy.GetItemParent(hierarchy.GetItemByDataNode(node)) == study
    assert folders(node)["Segment_17"] == ["Brain", "Grey matter", "Hippocampus and amygdala"]
    assert made.tables["volumes"].GetNumberOfRows() == len(phantom.NAMES)
    assert "SCT^66720007^Lateral ventricle~SCT^7771000^Left" in described(node)["Left lateral ventricle"][1]

    labelled.save(tmp_path / "out")
    storage, loaded = (slicer.mrmlScene.AddNewNodeByClass(f"vtkMRMLSegmentation{kind}Node") for kind in ("Storage", ""))
    storage.SetFileName(str(tmp_path / "out/segmentation.seg.nrrd"))
    assert storage.ReadData(loaded)
    assert described(loaded) == described(node)

    node.AddDefaultStorageNode(str(tmp_path / "saved.seg.nrrd"))
    assert node.GetStorageNode().WriteData(node)
    slicer.mrmlScene.SetRootDirectory(str(tmp_path))
    assert slicer.mrmlScene.Commit(str(tmp_path / "scene.mrml"))
    reopened = slicer.vtkMRMLScene()
    reopened.SetURL(str(tmp_path / "scene.mrml"))
    reopened.Connect()
    assert described(reopened.GetNodeByID(node.GetID())) == described(node)
    assert folders(reopened.GetNodeByID(node.GetID())) == folders(node)
    assert not holds_users_work(reopened.GetNodeByID(node.GetID()))


def test_bad_input_and_faults_leave_the_scene_as_it_was(slicer, logic, volume, atlas_file, tmp_path, monkeypatch):
    from HierarchicalSegLib.errors import HierarchicalSegError

    earlier = logic.segment(volume, atlas=atlas_file).segmentation
    labelmap = slicer.util.addVolumeFromArray(np.ones((9, 9, 9), np.uint8), nodeClassName="vtkMRMLLabelMapVolumeNode")
    vector = slicer.util.addVolumeFromArray(np.ones((9, 9, 9, 3), np.uint8), nodeClassName="vtkMRMLVectorVolumeNode")
    flat = slicer.util.addVolumeFromArray(np.ones((30, 30, 30), np.uint8), name="Flat")
    before = slicer.mrmlScene.GetNumberOfNodes(), earlier.GetSegmentation().GetMTime()
    for scan, message in [
        (None, "No volume"),
        (labelmap, "label map"),
        (vector, "vector"),
        (flat, "Flat: the image is constant"),
    ]:
        with pytest.raises(HierarchicalSegError, match=message):
            logic.segment(scan, output=earlier)

    task = logic.startSegment(volume, output=earlier)
    task._job.process.kill()
    with pytest.raises(HierarchicalSegError, match="ended unexpectedly"):
        task.result()

    (tmp_path / "sitecustomize.py").write_text("import numpy; numpy.load = None")
    with monkeypatch.context() as patch, pytest.raises(HierarchicalSegError, match=r"TypeError.*report it"):
        patch.setenv("PYTHONPATH", str(tmp_path))
        (task := logic.startSegment(volume, output=earlier)).result()
    assert "Traceback" in task.log

    (tmp_path / "sitecustomize.py").write_text("import sys; sys.modules['hierseg.kernels.sparse'] = None")
    with monkeypatch.context() as patch, pytest.raises(HierarchicalSegError, match="compiled code does not load"):
        patch.setenv("PYTHONPATH", str(tmp_path))
        logic.segment(volume, output=earlier)
    assert (slicer.mrmlScene.GetNumberOfNodes(), earlier.GetSegmentation().GetMTime()) == before

    task = logic.startSegment(flat, output=earlier)
    slicer.mrmlScene.RemoveNode(flat)
    with pytest.raises(HierarchicalSegError, match="removed from the scene"):
        task.result()
    with pytest.raises(ProcessLookupError):
        os.kill(task._job.process.pid, 0)


def test_the_further_methods(slicer, logic, head, tmp_path):
    volume = slicer.util.loadVolume(head)
    exterior = logic.segment(volume, "exterior", images=["brain"])
    sizes = []
    for tightness in (0, -1, 1, 0):
        sizes.append(segment(slicer, exterior.segmentation, "Left cerebral exterior", volume).sum())
        logic.setTightness(exterior.segmentation, tightness)
    assert sizes[2] > sizes[0] == sizes[1] > sizes[3]
    assert exterior.tables["volumes"].GetTable().GetValue(0, 2).ToDouble() == 8 * sizes[0]
    tissue = logic.segment(volume, "tissue", mask=(exterior.segmentation, "Left cerebral exterior"), method="bayes")
    assert (
        sum(segment(slicer, tissue.segmentation, name, volume).sum() for name in described(tissue.segmentation))
        == sizes[0]
    )
    assert tissue.plot.GetNumberOfPlotSeriesNodes() == 7
    assert len(slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")) == 2
    slicer.mrmlScene.Commit(str(tmp_path / "scene.mrml"))
    assert "outline " in (tmp_path / "scene.mrml").read_text("utf-8")

    box = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsROINode")
    box.SetCenter(-27, -21, -13)
    box.SetSize(32, 48, 32)
    block = logic.segment(volume, "tissue", mask=box, no_atlas=True).segmentation
    assert 8 * sum(segment(slicer, block, name, volume).sum() for name in described(block)) == pytest.approx(
        32 * 48 * 32, rel=0.15
    )


@pytest.mark.parametrize("visits", [False, True])
def test_every_volume_of_a_sequence(slicer, logic, volume, atlas_file, visits):
    slicer.mrmlScene.RegisterNodeClass(slicer.vtkMRMLSequenceBrowserNode())
    sequence, browser = (slicer.mrmlScene.AddNewNodeByClass(f"vtkMRMLSequence{kind}Node") for kind in ("", "Browser"))
    for seed in (4, 5):
        slicer.util.updateVolumeFromArray(volume, phantom.image(phantom.labels(seed)).T.copy())
        sequence.SetDataNodeAtValue(volume, str(seed))
    browser.AddProxyNode(volume, sequence, False)
    made = logic.startSequence(volume, atlas=atlas_file, visits=visits).result()
    assert ("change" in made.tables) == visits
    results = browser.GetSequenceNode(made.segmentation)
    assert [results.GetNthIndexValue(n) for n in range(results.GetNumberOfDataNodes())] == ["4", "5"]
    assert made.tables["volumes"].GetNumberOfRows() == 2 * len(phantom.NAMES)
    assert phantom.dice(segment(slicer, made.segmentation, "Left cortex", volume), phantom.labels(4) == 3)[0] > 0.9


def test_no_read_of_standard_input_is_pending_and_the_worker_still_follows_its_parent(tmp_path):
    script = """if True:
        import os, queue
        from HierarchicalSegLib.worker import main as worker
        pipe = worker._detached_input()
        print(os.path.samestat(os.fstat(0), os.stat(os.devnull)), os.get_blocking(pipe), flush=True)
        worker._follow_parent(pipe, queue.SimpleQueue())
    """
    (tmp_path / "job").mkdir()
    command = [sys.executable, "-c", script]
    with subprocess.Popen(
        command, cwd=ROOT / "HierarchicalSeg", stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        assert process.stdout.readline().split() == [b"True", b"False"]
        process.stdin.write(json.dumps(str(tmp_path / "job")).encode() + b"\n")
        assert process.poll() is None
    assert not (tmp_path / "job").exists()


def test_the_examples_in_the_docs(slicer, module, head, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HierarchicalSeg", "AtlasBuilder"):
        monkeypatch.setitem(sys.modules, name, module(name))
    slicer.util.loadVolume(head).SetName("Colin27")
    names = {"slicer": slicer}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "Docs/slicer.md").read_text("utf-8"), re.DOTALL):
        exec(example, names)
    assert names["again"].segmentation.GetSegmentation().GetNumberOfSegments() == 3


def test_the_modules_self_tests(slicer, module, head, monkeypatch):
    from HierarchicalSegLib import sample

    monkeypatch.setattr(sample, "sample_scan", lambda: head)
    for name in ("HierarchicalSeg", "AtlasBuilder"):
        getattr(module(name), f"{name}Test")().runTest()
        assert slicer.mrmlScene.GetNumberOfNodesByClass("vtkMRMLSegmentationNode") > 0


def test_surfaces_are_models_beside_the_segmentation(slicer, logic, head):
    volume, hierarchy = slicer.util.loadVolume(head), slicer.mrmlScene.GetSubjectHierarchyNode()
    hierarchy.CreateItem(study := hierarchy.CreateFolderItem(hierarchy.GetSceneItemID(), "Study"), volume)
    made = logic.segment(volume, surfaces=True)
    assert set(made.models) == {"lh.white", "lh.pial", "rh.white", "rh.pial"}
    pial, display = made.models["lh.pial"], made.models["lh.pial"].GetDisplayNode()
    assert hierarchy.GetItemParent(hierarchy.GetItemByDataNode(pial)) == study
    assert display.GetVisibility2D()

    middle = (slicer.util.arrayFromModelPoints(pial) + slicer.util.arrayFromModelPoints(made.models["lh.white"])) / 2
    gyrus = middle[slicer.util.arrayFromModelPointData(pial, "region") == 1030]
    at = nibabel.affines.apply_affine(np.linalg.inv(nibabel.load(head).affine), gyrus).round().astype(int)
    assert segment(slicer, made.segmentation, "ctx-lh-superiortemporal", volume)[tuple(at.T)].mean() > 0.85
    assert (display.GetActiveScalarName(), display.GetColorNode().GetColorName(1030)) == (
        "region",
        "ctx-lh-superiortemporal",
    )
    logic.colourSurfaces(made.segmentation, "thickness")
    assert (display.GetActiveScalarName(), display.GetScalarRange()) == ("thickness", (0, 4))

    logic.segment(volume, output=made.segmentation)
    assert not slicer.util.getNodesByClass("vtkMRMLModelNode")


def test_corrections_reach_the_table_and_the_report(slicer, logic, volume, atlas_file):
    from HierarchicalSegLib.logic import parts, segments, tables

    made = logic.segment(volume, atlas=atlas_file)
    node, own = made.segmentation, made.segmentation.GetSegmentation()
    before = {row["name"]: row for row in tables.rows_of(made.tables["volumes"])}
    smaller, everything = segment(slicer, node, "Left hippocampus", volume), slicer.util.arrayFromVolume(volume) > 0
    smaller.flat[np.flatnonzero(smaller)[:10]] = False
    slicer.util.updateSegmentBinaryLabelmapFromArray(np.uint8(smaller.T), node, "Segment_17", volume)
    added = own.AddEmptySegment("", "<b>Mine")
    own.SeparateSegmentLabelmap(added)
    image = slicer.vtkSlicerSegmentationsModuleLogic.CreateOrientedImageDataFromVolumeNode(
        slicer.util.addVolumeFromArray(
            np.uint8(everything) * np.uint8(own.GetSegment(added).GetLabelValue()), phantom.affine()
        )
    )
    own.GetSegment(added).AddRepresentation("Binary labelmap", image)
    image.UnRegister(None)
    own.RemoveSegment("Segment_18")
    own.GetSegment("Segment_16").SetName("Stem")
    assert segments.changed_since_measured(node)

    for _ in range(2):
        assert "Segments overlap" in logic.updateVolumes(node)[0]
        rows = {row["name"]: row for row in tables.rows_of(made.tables["volumes"])}
        old, voxel_mm3 = before["Left hippocampus"], phantom.MM**3
        assert rows["Left hippocampus"] == old | {
            "volume_mm3": pytest.approx(old["volume_mm3"] - 10 * voxel_mm3, abs=0.11),
            "partial_volume_mm3": pytest.approx(old["partial_volume_mm3"] - 10 * voxel_mm3, abs=0.11),
            "note": "corrected by hand",
        }
        assert rows["<b>Mine"]["volume_mm3"] == pytest.approx(everything.sum() * voxel_mm3, abs=0.11)
        assert rows["Stem"] == before["Brain stem"] | {"name": "Stem", "note": ""}
        assert "Left amygdala" not in rows
    assert not segments.changed_since_measured(node)
    assert segments.holds_users_work(node)
    assert "measured again: Left hippocampus, &lt;b&gt;Mine." in parts.kept(node, "report").decode()


def test_a_node_is_divided_again_without_a_new_fit_unless_the_scan_has_changed(slicer, logic, volume, atlas_file):
    from HierarchicalSegLib.logic import child

    tree = hierseg.load_tree(atlas=atlas_file)
    node = logic.segment(volume, "parcellate", atlas=atlas_file, tree=tree).segmentation

    def rerun():
        (task := logic.startRerunNode(volume, node, tree, "Hippocampus and amygdala", atlas_file)).result()
        return "Fitting the atlas" in task.log, segment(slicer, node, "Left amygdala", volume).tobytes()

    fitted, labels = rerun()
    assert not fitted
    child.dismiss()
    assert [rerun(), rerun()] == [(True, labels), (False, labels)]
    slicer.util.arrayFromVolume(volume)[0, 0, 0] += 1
    assert rerun()[0]


def test_a_seal_holds_what_saved_scenes_hold():
    """Each value's count, and its summed distances from its first voxel along each axis."""
    from HierarchicalSegLib.logic.segments import _shapes

    voxels = np.random.default_rng(0).integers(-1, 9, (7, 6, 4), np.int16).repeat(3, axis=2)
    voxels[:2], voxels[:, :, :4], voxels[voxels == 5] = 0, 8, 300
    places = {int(value): np.argwhere(voxels == value) for value in np.unique(voxels[voxels > 0])}
    assert _shapes(voxels) == {
        value: (len(at), list((at - at.min(axis=0)).sum(axis=0))) for value, at in places.items()
    }
    assert _shapes(0 * voxels) == {}
