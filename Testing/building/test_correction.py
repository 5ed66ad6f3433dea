"""The network that an atlas of seven or more scans learns, to correct the errors of their vote."""

import io
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from support import phantom
from support.running import STORED, voxels

import hierseg
from hierseg.atlas.correction import FEATURES, Examples
from hierseg.building.correcting import Trial, Trials
from hierseg.building.learning import gradients, untrained
from hierseg.building.settings import BuildingSettings

GROUPS, NOISE = np.uint16([0, 1, 1, 2]), 45


def examples(random, count):
    labels = random.integers(4, size=(count, 3), dtype=np.uint16)
    return Examples(labels, *(random.normal(size=(count, 3, *more)).astype(np.float32) for more in ([FEATURES], [])))


def trial(random, score):
    seen = examples(random, 4000)
    return Trial(seen, np.eye(3, dtype=bool)[score(seen).argmax(axis=1)])


def test_the_gradients_are_those_of_the_cross_entropy():
    random = np.random.default_rng(0)
    network, seen, right = untrained(GROUPS, random), examples(random, 50), np.eye(3)[random.integers(3, size=50)]
    seen = replace(seen, features=seen.features.astype(float))

    def loss(name, step):
        changed = replace(network, **{name: getattr(network, name) + step})
        return -np.log(changed.probabilities(seen)[right > 0]).mean()

    for name, gradient in gradients(network, seen, right).items():
        step = 1e-6 * random.normal(size=gradient.shape)
        assert (gradient * step).sum() == pytest.approx((loss(name, step) - loss(name, -step)) / 2, rel=1e-3), name


def test_a_systematic_error_is_learnt():
    def truth(seen):
        return seen.log_odds + 2 * seen.features[..., 3]

    random = np.random.default_rng(0)
    network, new = Trials({n: trial(random, truth) for n in range(7)}, GROUPS).correction(), trial(random, truth)
    assert new.share_right(new.examples.log_odds) < 0.6
    assert new.share_right(network.probabilities(new.examples)) > 0.85


def test_a_network_that_does_not_help_another_subject_is_dropped():
    random = np.random.default_rng(0)
    assert Trials({n: trial(random, lambda seen: seen.log_odds) for n in range(7)}, GROUPS).correction() is None


def test_a_subject_that_is_left_out_teaches_nothing():
    random = np.random.default_rng(0)
    trials = {n: trial(random, lambda seen: seen.features[..., 0]) for n in range(6)}
    with_other = Trials(trials | {6: trial(random, lambda seen: -seen.features[..., 0])}, GROUPS)
    np.testing.assert_array_equal(with_other.correction([6]).first, Trials(trials, GROUPS).correction().first)


@pytest.fixture(scope="module")
def corrected(tmp_path_factory):
    """The phantom has a hundredth of a brain's disputed voxels, so the network must see each of them more often."""
    folder = tmp_path_factory.mktemp("seven")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hierseg.building.learning.BUILDING", BuildingSettings(most_passes=60))
        hierseg.build_atlas(*phantom.training_set(folder, range(1, 8), NOISE)).save(folder / "a.hsatlas")
    return folder / "a.hsatlas"


@pytest.fixture(scope="module")
def noisy(truth, tmp_path_factory):
    return phantom.save(phantom.image(truth, noise=NOISE), tmp_path_factory.mktemp("noisy") / "T1.nii.gz")


@pytest.mark.parametrize("stored", [False, True])
def test_an_atlas_of_seven_errs_less_with_its_correction(corrected, stored, noisy, truth):
    atlas = hierseg.load_atlas(STORED / "atlas-2-corrected.hsatlas" if stored else corrected)
    plain = hierseg.Atlas(replace(atlas._model, correction=None))
    before, after = (np.sum(voxels(hierseg.label(noisy, atlas=own)) != truth) for own in (plain, atlas))
    assert after < 0.95 * before
    assert atlas.info["learnt_correction"]
    assert atlas.info["fingerprint"] != plain.info["fingerprint"]


def test_threads_do_not_change_the_corrected_labels(corrected, noisy):
    np.testing.assert_array_equal(*(voxels(hierseg.label(noisy, atlas=corrected, threads=n)) for n in (1, 3)))


def test_an_atlas_of_three_has_none(atlas):
    assert not atlas.info["learnt_correction"]


@pytest.mark.parametrize("name", ["groups", "first", "by_group", "by_rival", "second", "offset", "last"])
def test_a_damaged_network_is_refused(name, tmp_path):
    with (
        zipfile.ZipFile(STORED / "atlas-2-corrected.hsatlas") as old,
        zipfile.ZipFile(tmp_path / "a.hsatlas", "w") as new,
    ):
        shorter = io.BytesIO()
        np.save(shorter, np.load(old.open(f"correction_{name}.npy"))[:-1])
        for member in old.namelist():
            new.writestr(member, shorter.getvalue() if member == f"correction_{name}.npy" else old.read(member))
    with pytest.raises(hierseg.InputError, match="damaged"):
        hierseg.load_atlas(tmp_path / "a.hsatlas")
