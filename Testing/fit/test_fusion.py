"""The vote of the training scans that an atlas keeps."""

import json

import numpy as np
from support import phantom
from support.running import hierseg as shell
from support.running import voxels

import hierseg
from hierseg.core.grid import Samples
from hierseg.fit.fusion import Views, voted


def test_one_view_that_looks_like_the_scan_outvotes_three_that_do_not():
    random, shape = np.random.default_rng(0), (20, 20, 20)
    target, values = random.integers(50, 150, shape, np.uint8), random.integers(50, 150, (4, *shape), np.uint8)
    values[2, :10], values[3, 10:] = np.roll(target, 1, 2)[:10] + 30, target[10:]
    labels = np.broadcast_to(np.uint16([5, 5, 7, 9])[:, None, None, None], values.shape).copy()
    inner = Samples.within(np.pad(np.ones((10, 10, 10), bool), 5), np.ones(3))
    found = inner.paint(voted(Views(inner, target, values, labels), 3).labels[:, 0])[5:15, 5:15, 5:15]
    assert (found[:3] == 7).all()
    assert (found[-3:] == 9).all()


def test_a_kept_scan_gets_its_own_tracing_back(training, atlas):
    fused, plain = (
        np.sum(
            voxels(hierseg.label(training[0].with_name("s1_T1.nii.gz"), atlas=atlas, fusion=way)) != phantom.labels(1)
        )
        for way in ("patches", "off")
    )
    assert fused < plain / 2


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
