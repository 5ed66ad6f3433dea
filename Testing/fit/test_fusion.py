"""The vote of the training scans that an atlas keeps."""

import json

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from support import phantom
from support.running import hierseg as shell
from support.running import voxels

import hierseg
from hierseg.core.grid import Samples
from hierseg.fit.fusion import Ballots, Views, voted


def test_one_view_that_looks_like_the_scan_outvotes_three_that_do_not():
    random, shape = np.random.default_rng(0), (20, 20, 20)
    target, values = random.integers(50, 150, shape, np.uint8), random.integers(50, 150, (4, *shape), np.uint8)
    values[2, :10], values[3, 10:] = np.roll(target, 1, 2)[:10] + 30, target[10:]
    labels = np.broadcast_to(np.uint16([5, 5, 7, 9])[:, None, None, None], values.shape).copy()
    inner = Samples.within(np.pad(np.ones((10, 10, 10), bool), 5), np.ones(3))
    ballots = Ballots.of(Views(inner, target, values, labels))
    found = inner.paint(voted(ballots, 3).labels[:, 0])[5:15, 5:15, 5:15]
    assert (found[:3] == 7).all()
    assert (found[-3:] == 9).all()


def test_a_voxel_on_which_all_views_agree_is_certain():
    random, shape = np.random.default_rng(0), (20, 20, 20)
    target, values = random.integers(50, 150, shape, np.uint8), random.integers(50, 150, (4, *shape), np.uint8)
    labels = random.integers(5, size=values.shape, dtype=np.uint16)
    labels[:, 10] = 7
    inner = Samples.within(np.pad(np.ones((10, 10, 10), bool), 5), np.ones(3))
    ballots = Ballots.of(Views(inner, target, values, labels))
    shares = inner.paint(voted(ballots, 6).summed(np.arange(8), 8))[5:15, 5:15, 5:15]
    np.testing.assert_allclose(shares.sum(axis=3), 1, atol=1e-5)
    assert (shares[5, :, :, 7] == 1).all()
    assert (shares[4, :, :, 7] < 1).all()


def own_labels(training, atlas):
    """Of the first training scan, with fusion and without."""
    return [
        voxels(hierseg.label(training[0].with_name("s1_T1.nii.gz"), atlas=atlas, fusion=way))
        for way in ("patches", "off")
    ]


def test_a_kept_scan_gets_its_own_tracing_back(training, monkeypatch):
    """Even where no border shows, as between the hemispheres. Only its own noise tells its template there, so that is kept."""
    for module in ("fit.scans", "building.templates"):
        monkeypatch.setattr(f"hierseg.{module}.noise_of", lambda values: 0)
    fused, plain = (np.sum(own != phantom.labels(1)) for own in own_labels(training, hierseg.build_atlas(*training)))
    assert fused < plain / 2


def test_denoised_it_gets_back_every_border_that_shows(training, atlas):
    tissue, traced = np.zeros(60), phantom.labels(1)
    tissue[list(phantom.NAMES)] = [phantom.T1[kind] for _, kind in phantom.NAMES.values()]
    fused, plain = own_labels(training, atlas)
    np.testing.assert_array_equal(tissue[fused], tissue[traced])
    assert np.sum(fused != traced) < np.sum(plain != traced)


def test_the_kept_scans_are_denoised(training, atlas):
    scan, template = voxels(sitk.ReadImage(training[0].with_name("s1_T1.nii.gz"))), atlas._model.templates[0]
    white = list(atlas._model.table.numbers).index(2)
    given = scan[ndimage.binary_erosion(phantom.labels(1) == 2)]
    kept = template.values[ndimage.binary_erosion(template.labels == white)]
    assert kept.std() / kept.mean() < 0.6 * given.std() / given.mean()


def test_fusion_can_be_turned_off_or_left_out_of_the_atlas(training, scan, atlas, labelled, tmp_path):
    plain = hierseg.label(scan, atlas=atlas, fusion="off")
    assert labelled._record["made_with"] != plain._record["made_with"]

    shell("atlas", "build", training[0], "--labels", training[1], "--statistics-only", "-o", tmp_path / "a.hsatlas")
    bare = hierseg.load_atlas(tmp_path / "a.hsatlas")
    assert (atlas.info["kept_scans"], bare.info["kept_scans"]) == (3, 0)
    np.testing.assert_array_equal(voxels(hierseg.label(scan, atlas=bare)), voxels(plain))


def test_another_contrast_is_not_fused_and_the_record_says_so(scan_t2, atlas, labelled, tmp_path):
    result = hierseg.label(scan_t2, atlas=atlas)
    np.testing.assert_array_equal(voxels(result), voxels(hierseg.label(scan_t2, atlas=atlas, fusion="off")))
    result.save(tmp_path)
    assert json.loads((tmp_path / "run.json").read_text("utf-8"))["quality"]["voting_scans"] == 0
    assert labelled._record["quality"]["voting_scans"] == 3


def test_thick_slices(atlas, truth, tmp_path):
    matrix = phantom.affine() @ np.diag([1, 1, 2, 1])
    found = hierseg.label(phantom.save(phantom.image(truth)[:, :, ::2].copy(), tmp_path / "a.nii", matrix), atlas=atlas)
    assert phantom.dice(voxels(found), truth[:, :, ::2]).min() > 0.85
