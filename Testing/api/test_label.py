import itertools

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from support import phantom
from support.running import DATA, needs_data, score, voxels

import hierseg
from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.core.volume import Orientation, Volume
from hierseg.io.images.sitk import to_image
from hierseg.io.models.resources import sample_scan
from hierseg.methods.mrf.cleanup import relabel_borders, remove_islands


def test_phantom(labelled, truth):
    assert phantom.dice(voxels(labelled), truth).min() > 0.85
    assert labelled.warnings == []
    for row in labelled.tables["volumes.csv"]:
        assert row["volume_mm3"] == pytest.approx(np.sum(voxels(labelled) == row["id"]) * phantom.MM**3, abs=0.1)
        assert row["partial_volume_mm3"] == pytest.approx(row["volume_mm3"], rel=0.1)


def test_eq_14_intensity_overrules_the_prior(atlas, truth):
    """A patch of grey matter's intensity, just inside the white matter, which the atlas cannot expect."""
    beside = ndimage.binary_dilation(truth == 3) & (truth == 2)
    patch = beside & (np.random.default_rng(0).random(truth.shape) < 0.2)
    scan = to_image(Volume(np.where(patch, phantom.T1["GM"], phantom.image(truth)), phantom.affine()))
    found = voxels(hierseg.label(scan, atlas=atlas, fusion="off", neighbours="off"))
    assert np.mean(found[patch] == 3) > np.mean(found[beside & ~patch] == 3) + 0.3


def test_uncertainty_lies_along_borders(labelled, truth):
    uncertainty, border = (
        voxels(labelled.image("uncertainty")),
        ndimage.maximum_filter(truth, 3) != ndimage.minimum_filter(truth, 3),
    )
    assert uncertainty[border].mean() > 10 * uncertainty[~border].mean()
    assert uncertainty[border].max() > 0.3


def test_another_contrast_than_the_atlas_was_built_from(scan_t2, atlas, truth):
    assert phantom.dice(voxels(hierseg.label(scan_t2, atlas=atlas)), truth).min() > 0.8


def test_threads_change_nothing(scan, atlas):
    one, three = (hierseg.label(scan, atlas=atlas, threads=n) for n in (1, 3))
    np.testing.assert_array_equal(voxels(one.image("uncertainty")), voxels(three.image("uncertainty")))
    np.testing.assert_array_equal(voxels(one), voxels(three))


def test_neighbours_clean_up_noise(atlas, truth, tmp_path):
    noisy = phantom.save(
        np.abs(phantom.image(truth) + np.random.default_rng(0).normal(0, 35, truth.shape)), tmp_path / "noisy.nii"
    )
    wrong = {
        n: np.sum(voxels(hierseg.label(noisy, atlas=atlas, neighbours=n)) != truth)
        for n in ("anisotropic", "isotropic", "off")
    }
    assert len(set(wrong.values())) == 3
    assert wrong["anisotropic"] < wrong["off"]


@pytest.mark.parametrize(
    "change",
    [
        lambda v: v / 300,
        lambda v: v * 1e5,
        lambda v: (v - v.mean()) / v.std(),
        lambda v: np.where(np.arange(v.size).reshape(v.shape) % 9001, v, 1e7),
    ],
)
def test_the_scale_of_the_values_does_not_matter(change, scan, atlas, labelled):
    image = to_image(Volume(change(voxels(scan)), phantom.affine()))
    assert phantom.dice(voxels(hierseg.label(image, atlas=atlas)), voxels(labelled)).mean() > 0.98


def test_fine_voxels_get_labels_on_their_own_grid(atlas, truth):
    coarse = Volume(phantom.image(truth), phantom.affine())
    fine = coarse.resampled((177, 209, 185), phantom.affine() @ np.diag([0.25, 0.25, 0.25, 1]), order=1)
    found = voxels(hierseg.label(to_image(fine), atlas=atlas))
    assert found.shape == fine.data.shape
    assert phantom.dice(found[:176:4, :208:4, :184:4], truth).min() > 0.85


def test_a_cut_structure_is_marked(atlas, truth):
    result = hierseg.label(to_image(Volume(phantom.image(truth)[:, :, :35], phantom.affine())), atlas=atlas)
    cut = {row["name"] for row in result.tables["volumes.csv"] if row["cut"] == "yes"}
    assert "Left cortex" in cut
    assert "Left hippocampus" not in cut


def test_left_stays_left_under_all_48_axis_orders(scan, atlas, labelled, tmp_path):
    upright = Volume(voxels(scan), phantom.affine())
    for axes, flipped in itertools.product(itertools.permutations(range(3)), np.ndindex(2, 2, 2)):
        order = Orientation(axes, tuple(np.flatnonzero(flipped)))
        stored = order.apply(upright)
        found = voxels(hierseg.label(phantom.save(stored.data, tmp_path / "turned.nii", stored.affine), atlas=atlas))
        np.testing.assert_array_equal(order.undo(found), voxels(labelled))
        assert nibabel.affines.apply_affine(stored.affine, np.argwhere(found == 17))[:, 0].max() < 0


def test_islands_and_borders():
    voxels_, volume = Samples.within(np.ones((8, 8, 8), bool), np.ones(3)), np.ones((8, 8, 8), np.uint16)
    volume[:3], volume[6, 6, 6] = 2, 2
    labels, prior = (
        np.pad(volume, 1).ravel(),
        Candidates(np.tile(np.uint16([1, 2]), (512, 1)), np.full((512, 2), 0.5, np.float32)),
    )
    remove_islands(labels, voxels_, prior, np.array([False, True, True]))
    assert np.sum(labels == 2) == 3 * 64
    relabel_borders(labels, voxels_, prior, np.tile(np.float32([0.001, 1]), (512, 1)), np.ones(512, bool))
    assert np.sum(labels == 2) == 4 * 64


@needs_data
def test_the_sample_scan_agrees_with_samseg(tmp_path):
    result = hierseg.label(sample_scan())
    result.save(tmp_path)
    assert result.warnings == []
    assert score("agree", tmp_path / "labels.nii.gz", DATA / "peer-results/colin27_samseg.nii.gz")["aseg31"] > 0.84


@needs_data
def test_a_training_scan_against_its_tracing(tmp_path):
    hierseg.label(DATA / "oasis/train/1006_T1.nii.gz").save(tmp_path)
    assert score("aseg", tmp_path / "labels.nii.gz", DATA / "oasis/train/1006_labels.nii.gz")["aseg31"] > 0.8
