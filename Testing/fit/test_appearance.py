"""The intensity classes of a fit, and what holds them back."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

from hierseg.atlas.classes import IntensityClasses
from hierseg.core.grid import Samples
from hierseg.core.labels import Label, LabelTable
from hierseg.core.sparse import Candidates
from hierseg.core.volume import Told
from hierseg.fit.appearance import Appearance
from hierseg.fit.estimate import Estimate
from hierseg.fit.partial_volume import Blends
from hierseg.fit.weights import weighted
from hierseg.intensity.bias import without_trend
from hierseg.intensity.mixture import Mixture

TRAINED = np.array([0, 0.2, 0.55, 0.9, 0.6])


def learnt(means, noise, trained=None, guidance="none", last=("caudate", "GM")):
    names, tissues = ("background", "ventricle", "cortex", "white", last[0]), ["head", "CSF", "GM", "WM", last[1]]
    classes = IntensityClasses(names, np.array(tissues), np.arange(5, dtype=np.uint16))
    random = np.random.default_rng(0)
    labels = random.integers(5, size=(20, 20, 20))
    values = np.float32(np.array(means)[labels] + random.normal(0, noise, labels.shape))[..., None]
    samples, prior = Samples.within(labels >= 0, np.ones(3)), Candidates.certain(labels.ravel())
    start = replace(Appearance.first_guess(classes, values, samples, prior), trained=trained, guidance=guidance)
    return start.improved(values, samples, prior, 6)


@pytest.mark.parametrize(
    ("shown", "trained", "guidance", "wanted"),
    [
        (0.2, None, "none", 0.2),
        (0.2, None, "close", 0.5),
        (0.2, TRAINED, "close", 0.55),
        (0.62, TRAINED, "close", 0.62),
    ],
)
def test_guidance_keeps_a_caudate_from_learning_the_look_of_fluid(shown, trained, guidance, wanted):
    mixture = learnt([*TRAINED[:4], shown], 0.02, trained, guidance).mixture
    assert mixture.mean[mixture.owner == 4][0, 0] == pytest.approx(wanted, abs=0.02)


@pytest.mark.parametrize(
    ("name", "shown", "wanted"), [("bone cortical", 0.1, 0.1), ("skin", 1.2, 1.2), ("bone cortical", 1.2, 0.22)]
)
def test_compact_bone_cannot_learn_the_look_of_fat(name, shown, wanted):
    mixture = learnt([*TRAINED[:4], shown], 0.02, last=(name, "head")).mixture
    assert mixture.mean[mixture.owner == 4].min() == pytest.approx(wanted, abs=0.03)


def test_a_structure_of_the_brain_that_has_bones_name_is_left_alone():
    mixture = learnt(TRAINED, 0.02, last=("bone cortical", "GM")).mixture
    assert mixture.mean[mixture.owner == 4][0, 0] == pytest.approx(TRAINED[4], abs=0.02)


@pytest.mark.parametrize(
    ("fluid", "grey", "white", "wanted"),
    [(0.2, 0.55, 0.9, 0.1), (0.9, 0.6, 0.3, 1.0), (0.8, 0.81, 0.6, 0.9), (0.6, 0.3, 0.9, 0.6)],
    ids=["T1", "T2", "proton density", "grey matter darkest"],
)
def test_pure_fluid_is_first_guessed_beyond_the_ventricles_unless_a_darker_cortex_lies_there(
    fluid, grey, white, wanted
):
    classes = IntensityClasses(("ventricle", "cortex", "white"), np.array(["CSF", "GM", "WM"]), np.arange(3))
    single = replace(Mixture.flat(3, 1), mean=np.c_[[fluid, grey, white]], covariance=np.full((3, 1, 1), 0.1**2))
    blends = Blends.of(classes)
    assert blends.spread_out(single).mean[blends.pure["CSF"], 0] == pytest.approx(wanted)


@pytest.mark.parametrize("widest", [3, 24], ids=["slit", "wide"])
@pytest.mark.parametrize("means", [(0.2, 0.55, 0.9), (0.9, 0.5, 0.3)], ids=["T1", "T2"])
def test_pure_fluid_is_found_in_a_slit_as_in_a_wide_ventricle(means, widest):
    classes = IntensityClasses(("ventricle", "cortex", "white"), np.array(["CSF", "GM", "WM"]), np.arange(3))
    x, y, _ = np.indices((60, 40, 10))
    fluid = np.clip(widest / 2 * y / 40 - np.abs(x - 30) + 0.5, 0, 1)  # a wedge, with grey matter on one side
    shares = np.stack([fluid, (1 - fluid) * (x < 30), (1 - fluid) * (x >= 30)], axis=3)
    picture = ndimage.gaussian_filter(shares @ means, 0.6) + np.random.default_rng(0).normal(0, 0.02, x.shape)
    values, samples = np.float32(picture)[..., None], Samples.within(x >= 0, np.ones(3))
    prior = Candidates.of_all(np.float32(ndimage.gaussian_filter(shares, (1, 1, 0, 0))).reshape(-1, 3))
    found = Appearance.first_guess(classes, values, samples, prior).improved(values, samples, prior, 30)
    assert found.mixture.mean[found.blends.pure["CSF"], 0] == pytest.approx(means[0], abs=0.06)


@pytest.mark.parametrize(
    ("means", "noise", "wanted"), [(TRAINED, 0.02, True), (TRAINED, 0.15, True), ([0, 0.9, 0.6, 0.3, 0.6], 0.02, False)]
)
def test_a_t1_scan_gets_the_weights_whatever_its_noise(means, noise, wanted):
    estimate = Estimate(
        SimpleNamespace(class_means=None), SimpleNamespace(told=[Told()]), None, learnt(means, noise), None
    )
    assert estimate.takes_weights == wanted


def test_the_bias_field_is_not_given_a_trend_with_depth():
    random = np.random.default_rng(0)
    depth, across = random.random((2, 5000), np.float32)
    curvature = random.uniform(100, 900, (5000, 2)).astype(np.float32)
    bias = np.c_[0.1 * across, -0.05 * across]
    terms = np.float32(np.stack([curvature * (bias + [0.2, -0.3] * (depth[:, None] - 0.5)), curvature], axis=2))
    left = without_trend(terms, depth)
    np.testing.assert_allclose(left[..., 0] / curvature, bias, atol=0.003)
    np.testing.assert_array_equal(left[..., 1], curvature)


@pytest.mark.parametrize("channels", [1, 2])
def test_an_atlas_without_a_cerebellum_finds_the_bias_field_in_its_white_matter(channels):
    names, tissues = ("background", "ventricle", "cortex", "white"), np.array(["head", "CSF", "GM", "WM"])
    random = np.random.default_rng(0)
    labels, known = random.integers(4, size=(30, 30, 30)), np.exp(0.1 * np.cos(np.linspace(0, np.pi, 30)))
    values = np.float32((TRAINED[labels] * known)[..., None] + random.normal(0, 0.02, (*labels.shape, channels)))
    samples, prior = Samples.within(labels >= 0, np.full(3, 5.0)), Candidates.certain(labels.ravel())
    start = Appearance.first_guess(
        IntensityClasses(names, tissues, np.arange(4, dtype=np.uint16)), values, samples, prior
    )
    found = replace(start, by_bulk=True).improved(values, samples, prior, 30).bias.gain()
    assert np.log(found / known[:, None]).std() < 0.01


def test_weights_change_only_their_structures_and_keep_the_likeliest_first():
    table = LabelTable([Label(1, "Left putamen"), Label(2, "Left white matter"), Label(3, "Left cortex")])
    prior = weighted(
        Candidates(np.uint16([[1, 2], [2, 3], [1, 0]]), np.float32([[0.6, 0.4], [0.7, 0.3], [1, 0]])), table.weights
    )
    share = 0.6 * 0.2 / (0.6 * 0.2 + 0.4)
    assert prior.labels[:, 0].tolist() == [2, 2, 1]
    np.testing.assert_allclose(prior.weights, [[1 - share, share], [0.7, 0.3], [1, 0]], atol=1e-6)
