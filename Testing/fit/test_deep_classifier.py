"""The learnt classifier of the deep structures. Benchmarks/volumes.py measures it on more heads."""

import copy
import sys

import numpy as np
import pytest
from scipy import ndimage
from support.running import ROOT, voxels

import hierseg
from hierseg.api.preparing import deep_classifier
from hierseg.core.volume import Volume
from hierseg.io.resources import deep_classifier as weights_file
from hierseg.io.resources import sample_scan
from hierseg.io.volumes import read_scan

DEEP = {
    "thalamus": (10, 49), "caudate": (11, 50), "putamen": (12, 51), "pallidum": (13, 52), "hippocampus": (17, 53),
    "amygdala": (18, 54),
}  # fmt: skip


def sizes(result, column="volume_mm3"):
    rows = result.tables["volumes.csv"]
    return {name: sum(row[column] for row in rows if row["id"] in pair) for name, pair in DEEP.items()}


@pytest.fixture(scope="module")
def sample():
    return read_scan(sample_scan())


@pytest.fixture(scope="module")
def clean(sample):
    return hierseg.label(sample)


@pytest.fixture(scope="module")
def coarse(head):
    return hierseg.label(head)


@pytest.fixture(scope="module")
def along_tree(head):
    return hierseg.parcellate(head)


def test_volumes_hold_still_under_noise(sample, clean):
    white = np.median(sample.data[voxels(clean) == 2])
    real, imaginary = np.random.default_rng(0).normal(0, 0.06 * white, (2, *sample.data.shape))
    noisy = hierseg.label(sample.like(np.float32(np.hypot(sample.data + real, imaginary))))
    for column in ("volume_mm3", "partial_volume_mm3"):
        assert sizes(noisy, column) == pytest.approx(sizes(clean, column), rel=0.04)


def test_a_shrunken_hippocampus_is_seen(sample, clean):
    """The left hippocampus is squeezed from above and below, to 0.85 of its height."""
    inside = voxels(clean) == 17
    stretch = (1 / 0.85 - 1) * ndimage.gaussian_filter(np.float32(ndimage.binary_dilation(inside, iterations=2)), 1)
    shift = np.cumsum(stretch, axis=2) - stretch.sum(axis=2, keepdims=True) / 2
    shift *= np.clip(ndimage.gaussian_filter(np.float32(inside), 6) * 30, 0, 1)
    places = np.indices(inside.shape, np.float32)
    places[2] += shift
    true = ndimage.map_coordinates(np.float32(inside), places, order=1).sum() / inside.sum() - 1
    after = hierseg.label(sample.like(ndimage.map_coordinates(np.float32(sample.data), places, order=1)))
    assert true < -0.1
    assert after.volumes["Left-Hippocampus"] / clean.volumes["Left-Hippocampus"] - 1 < 0.7 * true


def test_a_mirrored_head_has_its_sides_exchanged(head, coarse):
    scan = read_scan(head)
    mirrored = hierseg.label(Volume(scan.data[::-1], scan.affine))
    for name in ("Thalamus", "Putamen", "Hippocampus"):
        assert mirrored.volumes[f"Left-{name}"] == pytest.approx(coarse.volumes[f"Right-{name}"], rel=0.04)


def test_the_gaussian_model_is_an_option_and_is_recorded(head, coarse):
    plain = hierseg.label(head, intensity_model="gaussian")
    assert coarse._record["details"]["deep_classifier"]
    assert "deep_classifier" not in plain._record["details"]
    assert plain._record["made_with"] == coarse._record["made_with"] | {"intensity_model": "gaussian"}
    changed, deep = voxels(plain) != voxels(coarse), np.isin(voxels(coarse), list(DEEP.values()))
    assert changed[deep].mean() > 0.03
    assert changed[~ndimage.binary_dilation(deep, iterations=15)].mean() < 1e-4


def test_threads_change_nothing(head, coarse):
    one = hierseg.label(head, threads=1)
    np.testing.assert_array_equal(voxels(one), voxels(coarse))
    assert one.tables == coarse.tables


def test_the_tree_gets_the_classifiers_likelihood(coarse, along_tree):
    deep = np.isin(voxels(coarse), list(DEEP.values()))
    assert (voxels(along_tree) == voxels(coarse))[deep].mean() > 0.95


def nodes(node):
    yield node
    for child in node.get("children", []):
        yield from nodes(child)


def test_the_trees_settings_still_act(along_tree):
    def left_putamen(**settings):
        tree = copy.deepcopy(along_tree.tree)
        leaf = next(node for node in nodes(tree["root"]) if node.get("labels") == [12])
        leaf["atlas_weight"] = leaf.get("atlas_weight", 0.2) * settings.pop("weight", 1)
        tree["root"].update(settings)
        return voxels(along_tree.rerun(tree)) == 12

    usual = left_putamen()
    assert left_putamen(weight=10).sum() > 1.15 * usual.sum()
    assert (left_putamen(prior_influence=0.1) != usual).sum() > 0.1 * usual.sum()


def test_what_ships_is_small_and_plain():
    assert weights_file().stat().st_size < 5e6
    assert {array.dtype for array in deep_classifier().arrays.values()} == {np.dtype(np.float32)}


def test_the_network_computes_what_pytorch_trained(monkeypatch):
    torch = pytest.importorskip("torch", reason="only training needs PyTorch")
    monkeypatch.setattr(sys, "path", [str(ROOT / "Utilities"), *sys.path])
    from training.deep.network import Trainee

    from hierseg.fit.learnt.deep_box import CLASSES, evened
    from hierseg.fit.learnt.deep_network import DeepNetwork, hints

    torch.manual_seed(0)
    random, trainee, levels, corner = np.random.default_rng(0), Trainee(), np.array([0.2, 0.6, 1]), (50, 90, 70)
    values, prior = (
        random.random((8, 16, 8), np.float32),
        np.float32(random.dirichlet(np.ones(len(CLASSES)), (4, 8, 4))),
    )
    inputs = (torch.from_numpy(x)[None] for x in (evened(values, levels), hints(prior, levels, corner), np.arange(128)))
    scores = trainee(*inputs).detach().numpy().reshape(4, 8, 4, 2, 2, 2, -1).transpose(0, 3, 1, 4, 2, 5, 6)
    found = DeepNetwork(trainee.arrays()).shares(values, levels, prior, corner)
    odds = np.exp(np.take_along_axis(scores.reshape(8, 16, 8, -1), found.labels, axis=3))
    np.testing.assert_allclose(found.shares / 255, odds / odds.sum(axis=3, keepdims=True), atol=0.003)
    assert np.mean(found.labels[..., 0] == scores.argmax(axis=6).reshape(8, 16, 8)) > 0.999
