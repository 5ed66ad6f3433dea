import copy
import json
from dataclasses import replace

import jsonschema
import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats
from support import phantom
from support.running import DATA, needs_data, voxels

import hierseg
from hierseg.io.models.resources import resource, shipped_trees
from hierseg.methods.tree.division import Division
from hierseg.methods.tree.rerun import segment_tree
from hierseg.methods.tree.settings import TREE
from hierseg.methods.tree.spec import Settings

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
    assert "Hippocampus and amygdala" in (tmp_path / "report.html").read_text("utf-8")
    brain = first.details["tree"]["children"][1]
    assert voxels(tmp_path / f"{brain['region']}.nii.gz")[truth > 0].mean() > 0.95
    jsonschema.validate(
        json.loads((tmp_path / "tree.json").read_text("utf-8")),
        json.loads(resource("Trees", "schema.json").read_text("utf-8")),
    )


@pytest.mark.parametrize("name", ["tissues", "whole-brain", "pohl"])
def test_shipped_trees(first, truth, name):
    jsonschema.validate(
        json.loads(shipped_trees()[name].read_text("utf-8")),
        json.loads(resource("Trees", "schema.json").read_text("utf-8")),
    )
    found = voxels(first.rerun(name))
    assert np.mean(found[truth == 17] == {"tissues": 2, "pohl": 5}.get(name, 17)) > 0.85


def test_the_temporal_lobe_tree_needs_its_structures(atlas):
    with pytest.raises(hierseg.InputError, match=r"Left superior temporal gyrus.*no label for it"):
        hierseg.load_tree("temporal-lobe", atlas=atlas)


@pytest.fixture(scope="module")
def unfused(scan, atlas):
    """A run with the atlas's plain prior, and the tasks that the classifier "seen" was given in its reruns."""
    tasks = []

    def seen(task):
        tasks.append(task)
        return task.prior

    return hierseg.parcellate(scan, atlas=atlas, fusion="off", classifiers={"seen": seen}), tasks


def spatial_and_reach(state):
    """For each voxel and each child of the root: the atlas's prior, and how far the uniform prior holds."""
    problem = state.problem
    atoms = [np.isin(np.arange(len(problem.class_of)), problem.atoms(child)) for child in state.tree.root.children]
    blurred = (problem.reach.nearness @ np.transpose(atoms))[problem.reach.place_of]
    reach = np.interp(blurred, (TREE.beyond_reach, TREE.within_reach), (0, 1))
    return np.stack([problem.prior.expected(own) for own in atoms], axis=1), reach


@pytest.mark.parametrize(
    ("influence", "of_grey"),
    [
        (0, {}),
        (0.4, {}),
        (1, {}),
        (1, {"weight": 20, "prior_influence": 0}),
        (0.4, {"weight": 0.1, "prior_influence": 0.9}),
    ],
)
def test_eq_11(unfused, influence, of_grey):
    """At every voxel, with the scan's influence on, and so with the atlas's local Gaussians in play."""
    result, tasks = unfused
    state = result.rerun(edited(simple(prior_influence=influence, classifier="seen"), "GM", **of_grey))._state
    assert state.problem.local is not None
    spatial, reach = spatial_and_reach(state)
    influences, weights = np.full(4, float(influence)), np.ones(4)
    influences[2], weights[2] = of_grey.get("prior_influence", influence), of_grey.get("weight", 1)
    wanted = weights * ((1 - influences) / 4 * reach + np.maximum(influences, 1e-9) * spatial)
    np.testing.assert_allclose(tasks[-1].prior, wanted / wanted.sum(axis=1)[:, None], atol=1e-4)


def test_the_uniform_prior_holds_beside_a_structure_and_not_far_from_it(unfused):
    state = unfused[0].rerun(simple())._state
    (spatial, reach), places = spatial_and_reach(state), state.problem.voxels
    away_mm = np.stack(
        [places.read(ndimage.distance_transform_edt(places.paint(own) < 0.9, phantom.MM)) for own in spatial.T]
    ).T
    beside, beyond = away_mm <= phantom.MM, away_mm > 15
    plain = (beside | beyond).all(axis=1) & (beside.sum(axis=1) > 1)
    assert plain.sum() > 300
    np.testing.assert_allclose(reach[plain], beside[plain], atol=0.02)


def test_eq_5_and_7_sum_prior_times_likelihood_over_each_childs_leaves(scan_t2, atlas, tmp_path):
    group = {"name": "Tissue", "children": simple()["root"]["children"][2:]}
    tree = simple(iterations=0, mrf_strength=0)
    tree["root"]["children"][2:] = [group]
    blurred = phantom.save(ndimage.gaussian_filter(voxels(scan_t2), 0.7), tmp_path / "blurred.nii")
    state = hierseg.parcellate(blurred, atlas=atlas, tree=tree)._state
    problem, region = state.problem, state.solved.children[2].region
    mixture, prior = problem.mixture, problem.prior
    parts = mixture.weight * stats.norm.pdf(problem.values, mixture.mean[:, 0], np.sqrt(mixture.covariance[:, 0, 0]))
    by_class = (parts @ np.eye(mixture.classes)[mixture.owner] + mixture.outlier) * (1 - mixture.blank)
    joint = prior.weights * np.take_along_axis(by_class, problem.class_of[prior.labels].astype(int), axis=1)
    wanted = (joint * np.isin(prior.labels, problem.atoms(state.tree.root.children[2]))).sum(axis=1) / joint.sum(axis=1)
    assert np.sum((wanted > 0.1) & (wanted < 0.9)) > 20
    np.testing.assert_allclose(region.weight, wanted[region.rows], atol=2e-3)


def test_eq_6_em_learns_the_means_and_the_bias_within_a_node(unfused, truth):
    """The fit's own answers are spoilt first, so that only the node's EM can put them right."""
    state = unfused[0].rerun(simple())._state
    problem, white = state.problem, state.problem.voxels.read(truth) == 2
    drift = np.exp(0.003 * (problem.voxels.points_mm[:, 1:2] - problem.voxels.points_mm[:, 1].mean()))
    spoilt = replace(
        problem,
        local=None,
        values=problem.values * drift,
        mixture=replace(problem.mixture, mean=0.9 * problem.mixture.mean),
    )
    tree = replace(state.tree, root=replace(state.tree.root, settings=Settings(iterations=30, tolerance=0)))
    solved = segment_tree(tree, spoilt, state.dividers)
    values = np.full(len(white), np.nan)
    values[solved.children[3].region.rows] = solved.children[3].region.values[:, 0]
    learnt = solved.split.mixture.mean[problem.fit.appearance.blends.pure["WM"], 0]
    assert learnt == pytest.approx(np.nanmedian(values[white]), rel=0.015)
    assert np.nanstd(values[white]) < 0.7 * np.std(spoilt.values[white])


@pytest.mark.parametrize("classifier", ["em", "mrf", "akm"])
def test_each_classifier_heeds_neighbours_and_the_prior(atlas, truth, tmp_path, classifier, monkeypatch):
    monkeypatch.setattr("hierseg.fit.scans.noise_of", lambda values: 0)  # The noise is left to the neighbours.
    noise = np.random.default_rng(0).normal(0, 35, truth.shape)
    noisy = phantom.save(np.abs(phantom.image(truth) + noise), tmp_path / "noisy.nii")
    result = hierseg.parcellate(noisy, atlas=atlas, tree="tissues", fusion="off")

    def wrong(influence, strength):
        settings = {"classifier": classifier, "prior_influence": influence, "mrf_strength": strength}
        found = voxels(result.rerun(edited(result.tree, "Intracranial cavity", **settings)))
        return np.sum(np.isin(truth, (2, 41)) & (found != 3)) + np.sum(np.isin(truth, (3, 42)) & (found == 3))

    alone = wrong(0, 0)
    assert wrong(0, 0.8) < 0.8 * alone
    assert wrong(1, 0) < 0.8 * alone


@given(
    influences=st.lists(st.sampled_from([0, 0.05, 0.5, 1]), min_size=9, max_size=9),
    classifiers=st.lists(st.sampled_from(["em", "em", "mrf", "akm"]), min_size=9, max_size=9),
    hand_down=st.sampled_from(["soft", "hard"]),
    fused=st.booleans(),
)
@example([1, 0.05, *[1] * 7], ["em"] * 9, "hard", False)
@settings(max_examples=15)
def test_every_setting_gives_possible_anatomy(first, unfused, truth, influences, classifiers, hand_down, fused):
    tree = first.tree | {"hand_down": hand_down}
    inner = [node.name for node in first._state.tree.root.walk() if node.children]
    for name, influence, classifier in zip(inner, influences, classifiers, strict=False):
        tree = edited(tree, name, prior_influence=influence, classifier=classifier)
    found = voxels((first if fused else unfused[0]).rerun(tree))
    for number in phantom.NAMES:
        assert ndimage.distance_transform_edt(truth != number, phantom.MM)[found == number].max(initial=0) < 18
    for left, right in ((2, 41), (3, 42)):
        assert np.sum((found == left) & (truth == right)) + np.sum((found == right) & (truth == left)) < 250


def test_the_papers_influences_keep_a_real_head_on_its_sides(head, real):
    plain = real
    tree = edited(plain.tree, "Brain", prior_influence=0.05)
    for child in next(node for node in tree["root"]["children"] if node["name"] == "Brain")["children"]:
        child["prior_influence"] = 1
    loose, left = plain.rerun(tree | {"hand_down": "hard"}), [n for n, x in plain.names.items() if "Left" in x]
    x_mm = nibabel.affines.apply_affine(nibabel.load(head).affine, np.argwhere(np.isin(voxels(loose), left)))[:, 0]
    assert np.sum(x_mm > 10) * 8 < 300
    assert loose.volumes["Left-vessel"] < 1000
    # The paper's tree all but ignores the prior when it parts the tissues, and so the atlas's weights too.
    unweighted = hierseg.parcellate(head, atlas_weights="off")
    wanted = unweighted.volumes["Left-Hippocampus"]
    assert unweighted.rerun("pohl").volumes["Left hippocampus"] == pytest.approx(wanted, rel=0.25)


def test_the_papers_tree_takes_the_cavity_from_the_second_scan_alone(scan, scan_t2, atlas):
    both = hierseg.parcellate([scan, scan_t2], atlas=atlas, tree="pohl")
    state = both._state
    root, cavity = state.solved, state.solved.children[1]
    heeded = [
        Division(state.problem, x.node, x.settings, x.region, False).channel_influence[0].tolist()
        for x in (root, cavity)
    ]
    assert heeded == [[0, 1], [1, 0]]
    assert [x.settings.prior_influence for x in (root, cavity, cavity.children[2])] == [1, 0.05, 1]
    assert both.volumes["Left hippocampus"] > 2000


def test_without_the_first_channel_a_node_does_without_the_vote(first, unfused):
    tree = simple(channel_influence=[0], mrf_strength=0)
    fused, plain = (voxels(own.rerun(tree).image("probability-2")) for own in (first, unfused[0]))
    np.testing.assert_allclose(fused, plain, atol=1e-4)


def test_one_leafs_own_intensities_leave_the_others_their_local_gaussians(unfused):
    before = unfused[0].rerun(simple())._state.problem
    after = unfused[0].rerun(edited(simple(), "CSF", intensity={"mean": [60], "covariance": [[25]]}))._state.problem
    fluid = after.fit.atlas.table.mask(lambda label: label.kind == "CSF")[after.prior.labels]
    np.testing.assert_array_equal(after.local, np.where(fluid, 1, before.local))


def test_atlas_weights_are_shown_recorded_and_can_be_changed_or_turned_off(head, real):
    usual, off = real, hierseg.parcellate(head, atlas_weights="off")
    assert '"atlas_weight": 0.07' in json.dumps(usual.tree)
    assert 0.07 <= usual.details["atlas_weights"]["Left-Amygdala"] < 0.3
    assert off.details["atlas_weights"] == {}
    assert off.volumes["Left-Amygdala"] > 1.15 * usual.volumes["Left-Amygdala"]
    larger = usual.rerun(edited(usual.tree, "Left-Thalamus", atlas_weight=10))
    assert larger.volumes["Left-Thalamus"] > 1.05 * usual.volumes["Left-Thalamus"]
    assert larger.details["atlas_weights"]["Left-Thalamus"] == 10


def test_settings_that_cannot_act_are_named(unfused):
    assert "mrf_strength cannot act" in unfused[0].rerun(simple(classifier="seen", mrf_strength=1)).warnings[0]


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


@pytest.fixture(scope="module")
def real(head):
    return hierseg.parcellate(head)


@pytest.mark.parametrize(("result", "name"), [("real", "Left-Amygdala"), ("first", "Left cortex")])
def test_weights_and_overrides(request, result, name):
    """With the shipped atlas's plain prior, and after fusion. Both leaves share a long border with a sibling."""
    own = request.getfixturevalue(result)
    size = {w: own.rerun(edited(own.tree, name, weight=w)).volumes[name] for w in (0.05, 1, 20)}
    assert size[0.05] < size[1] < size[20]
    absent = own.rerun(edited(own.tree, name, weight=0))
    assert absent.volumes[name] == 0
    assert name in absent.warnings[0]


def test_a_favoured_leaf_spreads_as_eq_11_says_once_the_atlas_no_longer_holds_it(unfused):
    """Without the scan and the neighbours, each voxel goes to the child with the highest prior."""
    sizes = []
    for influence in (1, 0):
        tree = edited(simple(channel_influence=[0], mrf_strength=0), "CSF", weight=20, prior_influence=influence)
        result = unfused[0].rerun(tree)
        prior, reach = spatial_and_reach(result._state)
        prior[:, 1] = 20 * ((1 - influence) / 4 * reach[:, 1] + influence * prior[:, 1])
        wins = np.sum(prior.argmax(axis=1) == 1)
        sizes.append(np.sum(voxels(result) == 1))
        assert sizes[-1] == wins
    held, freed = sizes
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


def test_a_tree_with_priors_of_its_own_is_tuned_without_an_atlas(tmp_path):
    """Its two halves look alike, so only their priors tell them apart."""
    halves = np.pad(np.repeat([1, 2], 10)[:, None, None] * np.ones((20, 20, 20), np.int16), 6)
    image = np.where(halves, 100, 30) + np.random.default_rng(0).normal(0, 5, halves.shape)
    phantom.save(np.float32(image), tmp_path / "a_T1.nii")
    phantom.save(np.int16(halves), tmp_path / "a_labels.nii")
    (tmp_path / "priors").mkdir()
    priors = [ndimage.gaussian_filter(np.float32(halves == n), 2) for n in range(3)]
    paths = [str(phantom.save(prior, tmp_path / f"priors/{n}.nii")) for n, prior in enumerate(priors)]
    around, *both = ({"name": name, "id": n, "prior": paths[n]} for n, name in enumerate(("Around", "One", "Other")))
    children = [around, {"name": "Both", "children": both, "prior_influence": 0}]
    tuned = hierseg.tune_tree(tmp_path, tree={"version": 1, "root": {"name": "All", "children": children}})
    assert tuned["root"]["children"][1]["prior_influence"] >= 0.6
    assert phantom.dice(voxels(hierseg.parcellate(tmp_path / "a_T1.nii", tree=tuned)), halves).min() > 0.95


def test_tuning_learns_a_laboratorys_wider_border_from_its_own_numbers(atlas, scan_t2, truth, tmp_path):
    def protocol(labels):
        return np.where(ndimage.binary_dilation(np.isin(labels, (17, 18))) & (labels == 2), 17, labels)

    for seed in (4, 5):
        traced = protocol(phantom.labels(seed))
        phantom.save(
            np.select([traced == 17, traced == 4], [101, 102], 0).astype(np.int16), tmp_path / f"{seed}_labels.nii"
        )
        image = ndimage.gaussian_filter(phantom.image(phantom.labels(seed), phantom.T2), 0.7)
        phantom.save(image, tmp_path / f"{seed}_T2.nii")
    (tmp_path / "lab.csv").write_text("id,name\n101,Hippocampus L\n102,Our own thing\n")
    tuned = hierseg.tune_tree(tmp_path, labels=tmp_path / "lab.csv", atlas=atlas)
    blurred = phantom.save(ndimage.gaussian_filter(voxels(scan_t2), 0.7), tmp_path / "test.nii")
    before = hierseg.parcellate(blurred, atlas=atlas)
    old, new = (phantom.dice(voxels(own), protocol(truth), [17])[0] for own in (before, before.rerun(tuned)))
    assert new > old + 0.03
    with pytest.raises(hierseg.InputError, match="none of its labels"):
        hierseg.tune_tree(tmp_path, atlas=atlas)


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


@needs_data
def test_a_task_that_scales_its_scans_and_aligns_its_priors():
    folder = DATA / "emsegment/tutorial2"
    scans = [folder / f"VolumeData/Target/{name}_med.nhdr" for name in ("spgr", "t2w")]
    found = voxels(hierseg.parcellate(scans, tree=folder / "EMSegmentTestSet2_med.mrml"))
    wanted = voxels(sitk.ReadImage(folder / "StandardData/Segmentation_med.nhdr"))
    assert np.mean([phantom.dice(found == n, wanted == n)[0] for n in (4, 8)]) > 0.7
