import copy
import json

import jsonschema
import numpy as np
import pytest
import SimpleITK as sitk
from support import phantom
from support.running import DATA, needs_data, voxels

import hierseg
from hierseg.io.resources import resource, shipped_trees
from hierseg.methods.tree.descend import whole_region
from hierseg.methods.tree.division import Division
from hierseg.methods.tree.spec import DEFAULTS

TUTORIAL = DATA / "emsegment/tutorial"
TARGETS = [TUTORIAL / f"VolumeData/targetT{n}Normed_small.mhd" for n in (1, 2)]


@pytest.fixture(scope="module")
def first(scan, atlas):
    return hierseg.parcellate(scan, atlas=atlas)


def edited(tree, name, **settings):
    tree = copy.deepcopy(tree)
    nodes = [tree["root"]]
    for node in nodes:
        nodes += node.get("children", [])
        if node["name"] == name:
            node.update(settings)
    return tree


def simple(**settings):
    tissues = [{"name": name, "id": n, "labels": [{"tissue": name}]} for n, name in enumerate(("CSF", "GM", "WM"), 1)]
    return {
        "version": 1,
        "root": {"name": "All", "children": [{"name": "Rest", "rest": True, "id": 0}, *tissues], **settings},
    }


def test_the_derived_tree_gives_every_label(first, truth, tmp_path):
    assert phantom.dice(voxels(first), truth).min() > 0.85
    assert first.warnings == []
    first.save(tmp_path, ["node_regions"])
    assert "Hippocampus and amygdala" in (tmp_path / "report.html").read_text()
    brain = first.details["tree"]["children"][1]
    assert voxels(tmp_path / f"{brain['region']}.nii.gz")[truth > 0].mean() > 0.95
    jsonschema.validate(
        json.loads((tmp_path / "tree.json").read_text()), json.loads(resource("Trees", "schema.json").read_text())
    )


@pytest.mark.parametrize("name", ["tissues", "whole-brain"])
def test_shipped_trees(first, truth, name):
    jsonschema.validate(
        json.loads(shipped_trees()[name].read_text()), json.loads(resource("Trees", "schema.json").read_text())
    )
    found = voxels(first.rerun(name))
    assert np.mean(found[truth == 17] == (2 if name == "tissues" else 17)) > 0.85


def test_the_temporal_lobe_tree_needs_its_structures(atlas):
    with pytest.raises(hierseg.InputError, match=r"Left superior temporal gyrus.*no label for it"):
        hierseg.load_tree("temporal-lobe", atlas=atlas)


@pytest.mark.parametrize("influence", [0, 0.4, 1])
def test_eq_11(first, influence):
    state = first.rerun(simple(prior_influence=influence, channel_influence=[0], mrf_strength=0))._state
    problem, root = state.problem, state.tree.root
    division = Division(problem, root, root.settings.within(DEFAULTS), whole_region(problem), False)
    prior = division.prior(division.region.rows)
    for number, child in enumerate(root.children):
        spatial = problem.prior.expected(np.isin(np.arange(len(problem.class_of)), problem.atoms(child)))
        np.testing.assert_allclose(
            prior.expected(division.child_of_part == number), (1 - influence) / 4 + influence * spatial, atol=1e-4
        )
        if influence == 1:  # with no channel either, the hierarchical weights of eq. 7 are the atlas itself
            region = state.solved.children[number].region
            np.testing.assert_allclose(region.weight, spatial[region.rows], atol=1e-4)


def test_a_channel_without_influence_has_no_effect(first, scan, scan_t2, atlas):
    both = hierseg.parcellate([scan, scan_t2], atlas=atlas, tree=edited(first.tree, "Image", channel_influence=[1, 0]))
    np.testing.assert_array_equal(voxels(both), voxels(first))


def test_eq_10_fades_a_channel_smoothly(scan, scan_t2, atlas):
    tree = hierseg.load_tree(atlas=atlas)
    both = hierseg.parcellate([scan, scan_t2], atlas=atlas)
    none, tiny, full = (
        voxels(both.rerun(edited(tree, "Brain", channel_influence=[1, z])).image("probability-3")) for z in (0, 1e-4, 1)
    )
    assert np.abs(tiny - none).sum() < 0.2 * np.abs(full - none).sum()


def test_weights_and_overrides(first):
    size = {w: first.rerun(edited(first.tree, "Grey matter", weight=w)).volumes["Left cortex"] for w in (1e-4, 1, 1e4)}
    assert size[1e-4] < size[1] < size[1e4]
    absent = first.rerun(edited(first.tree, "Left amygdala", weight=0))
    assert absent.volumes["Left amygdala"] == 0
    assert "Left amygdala" in absent.warnings[0]
    held, freed = (
        first.rerun(edited(first.tree, "Left amygdala", weight=20, prior_influence=influence)).volumes["Left amygdala"]
        for influence in (1, 0)
    )
    assert freed > 2 * held


def test_soft_hand_down_recovers_from_a_mistake_above(scan, atlas, truth):
    """The root prefers a group that then cannot decide between its two leaves."""

    def leaning(task):
        return np.tile([0.1, 0.5, 0.4] if task.name == "All" else [0.5, 0.5], (len(task.prior), 1))

    group = {"name": "Group", "children": [{"name": "A", "labels": [3]}, {"name": "B", "labels": [42]}]}
    tree = {
        "version": 1,
        "root": {
            "name": "All",
            "classifier": "mine",
            "children": [{"name": "Rest", "rest": True, "id": 0}, group, {"name": "C", "labels": [2]}],
        },
    }
    soft = hierseg.parcellate(scan, atlas=atlas, tree=tree, classifiers={"mine": leaning})
    assert set(voxels(soft)[truth > 0]) == {2}
    assert set(voxels(soft.rerun(tree | {"hand_down": "hard"}))[truth > 0]) == {3}


def test_rerun_divides_only_what_changed_and_equals_a_whole_run(first, scan, atlas):
    divided = []

    def by_prior(task):
        divided.append(task.name)
        return task.prior

    tree = edited(first.tree, "Image", classifier="mine")
    changed = edited(tree, "Hippocampus and amygdala", prior_influence=0.5)
    before = hierseg.parcellate(scan, atlas=atlas, tree=tree, classifiers={"mine": by_prior})
    divided.clear()
    after = before.rerun(changed)
    assert divided == ["Hippocampus and amygdala"]
    np.testing.assert_array_equal(
        voxels(after), voxels(hierseg.parcellate(scan, atlas=atlas, tree=changed, classifiers={"mine": by_prior}))
    )


@pytest.mark.parametrize("classifier", ["mrf", "akm"])
def test_other_classifiers(first, truth, classifier):
    tree = edited(hierseg.load_tree("tissues", atlas=first._state.atlas), "Intracranial cavity", classifier=classifier)
    assert np.mean(voxels(first.rerun(tree))[truth == 2] == 3) > 0.93


def test_a_leaf_with_its_own_prior_and_given_intensities(first, truth, tmp_path):
    blob = np.zeros(truth.shape, np.float32)
    blob[10:14, 30:34, 25:29] = 1
    tree = simple()
    tree["root"]["children"].append({"name": "Mine", "id": 9, "prior": str(phantom.save(blob, tmp_path / "blob.nii"))})
    np.testing.assert_array_equal(voxels(first.rerun(tree)) == 9, blob > 0)
    dark = edited(simple(), "WM", intensity={"mean": [60], "covariance": [[25]]})
    assert first.rerun(dark).details["tree"]["children"][3]["intensity"][0]["mean"] == [pytest.approx(60)]


def test_tuning_mends_a_bad_setting(training, atlas):
    tuned = hierseg.tune_tree(
        training[0],
        atlas=atlas,
        tree=edited(hierseg.load_tree(atlas=atlas), "Hippocampus and amygdala", prior_influence=0),
    )
    grey = next(node for node in tuned["root"]["children"][1]["children"] if node["name"] == "Grey matter")
    assert next(node for node in grey["children"] if node["name"].startswith("Hippocampus"))["prior_influence"] >= 0.6


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("All", {"prior_influnce": 1}, 'node "All".*Use "prior_influence"'),
        ("GM", {"labels": ["Left hipocampus"]}, 'node "GM".*Use "Left hippocampus"'),
        ("GM", {"labels": [17, 17]}, 'node "GM".*repeated'),
        ("GM", {"prior_influence": 1.5}, 'node "GM".*from 0 to 1'),
        ("All", {"channel_influence": [1, 1]}, 'node "All".*2 channel weights.*1 scan'),
        ("All", {"classifier": "emm"}, 'node "All".*Use "em"'),
        ("GM", {"labels": None, "prior": "gone.nii"}, 'node "GM".*gone.nii.*no such file'),
    ],
)
def test_a_bad_tree_is_refused_before_the_work(scan, atlas, name, settings, message):
    stages = set()
    with pytest.raises(hierseg.InputError, match=message):
        hierseg.parcellate(
            scan, atlas=atlas, tree=edited(simple(), name, **settings), progress=lambda stage, _: stages.add(stage)
        )
    assert stages == {"Reading"}


def test_a_task_cannot_expand_entities(tmp_path):
    (tmp_path / "task.mrml").write_text('<!DOCTYPE MRML [<!ENTITY a "aaaa">]><MRML><EMSTemplate name="&a;"/></MRML>')
    with pytest.raises(hierseg.InputError, match="entities"):
        hierseg.load_tree(tmp_path / "task.mrml")


@needs_data
@pytest.mark.parametrize(
    ("task", "stored", "least"), [("small", "small", 0.9), ("small_E_only", "E_only_small", 0.999)]
)
def test_emsegment_tasks_give_their_stored_results(task, stored, least, tmp_path):
    result = hierseg.parcellate(TARGETS, tree=TUTORIAL / f"Template_{task}.mrml")
    wanted = voxels(sitk.ReadImage(TUTORIAL / f"StandardData/StandardSegmentationResult_{stored}.mhd"))
    assert np.mean(voxels(result) == wanted) > least
    assert "SmoothingKernelWidth" in result.warnings[0]
    hierseg.save_tree(TUTORIAL / f"Template_{task}.mrml", tmp_path / "task.json")
    np.testing.assert_array_equal(voxels(hierseg.parcellate(TARGETS, tree=tmp_path / "task.json")), voxels(result))


@needs_data
def test_the_older_and_newer_layouts_open():
    older = hierseg.load_tree(DATA / "emsegment/t1t2-small/EMSeg-Brain-MRT1T2_small.mrml")
    assert (older["align_priors"], older["normalise_to"]) == ("deformable", [90, 310])
    newer = hierseg.load_tree(TUTORIAL / "Template_Slicer4_small_normalizationOn_noImages.mrml")
    assert [leaf["id"] for leaf in newer["root"]["children"][1]["children"]] == [5, 4, 8]
