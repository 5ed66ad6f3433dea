"""Whole heads are labelled well, and a run that has gone wrong says so. Benchmarks/whole_heads.py has hundreds more."""

import json

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from support import phantom
from support.running import DATA, benchmark_module, needs_data, score, voxels

import hierseg
from hierseg.core.volume import Volume, canonical, scaling
from hierseg.fit.deformation import deformed
from hierseg.fit.driver import fit_head
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.fit.model import Fit
from hierseg.fit.placement import place
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT
from hierseg.io.images.volumes import read_labels, read_scan
from hierseg.io.models.resources import sample_scan
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.registration.search import about, tilts
from hierseg.registration.warp import Warp

WHITE = (2, 41)
BRAIN = (2, 41, 3, 42, 7, 46, 8, 47, 16)


@pytest.fixture(scope="module")
def sample(head):
    return read_scan(head)


@pytest.fixture(scope="module")
def clean(sample):
    return hierseg.label(sample)


@pytest.fixture(scope="module")
def fitted(sample):
    return fit_head(hierseg.load_atlas()._model, Scans.of([sample]))[0]


def labels_of(fit):
    return fit.scans.painted(fit.voxels, fit.atlas.table.numbers[label_voxels(fit, "anisotropic")[0]]).data


def brain_dice(found, wanted):
    return phantom.dice(np.isin(found, BRAIN), np.isin(wanted, BRAIN))[0]


@pytest.mark.parametrize(("size", "fat", "bias"), [(0.6, 1, 1), (0.7, 2, 1), (0.6, 0.5, 2.5), (1.15, 2, 2.5)])
def test_small_and_large_heads_with_bright_or_dark_fat(sample, clean, size, fat, bias):
    outside = ~ndimage.binary_dilation(voxels(clean) > 0)
    gain = fat ** (np.clip((sample.data - 60.0) / 40, 0, 1) * outside)
    gain *= bias ** -np.linspace(0, 1, sample.data.shape[1])[:, None]
    result = hierseg.label(Volume(np.pad(sample.data * gain, 12, "edge"), sample.affine @ scaling(np.cbrt(size))))
    assert brain_dice(voxels(result)[12:-12, 12:-12, 12:-12], voxels(clean)) > 0.975
    assert result.warnings == []


def tightly_stripped(sample, clean):
    """Even the narrow sulci are emptied."""
    return np.float32(sample.data * ndimage.binary_fill_holes(np.isin(voxels(clean), (0, 24), invert=True)))


def test_the_halo_of_a_smoothed_mask_is_no_part_of_the_scan(sample, clean):
    stripped = tightly_stripped(sample, clean)
    with_halo = np.where(stripped > 0, stripped, ndimage.gaussian_filter(stripped, 0.5) / 4)
    plain, smoothed = (np.isfinite(Scans.of([sample.like(x)]).values).sum() for x in (stripped, with_halo))
    assert smoothed == pytest.approx(plain, rel=0.03)


def test_sulci_that_a_mask_has_emptied_are_not_cortex(sample, clean):
    stripped = tightly_stripped(sample, clean)
    cortex = np.isin(voxels(hierseg.label(sample.like(stripped))), (3, 42))
    assert (stripped[cortex] == 0).mean() < 0.03
    assert cortex.sum() == pytest.approx(np.isin(voxels(clean), (3, 42)).sum(), rel=0.07)


@needs_data
def test_bright_meninges_do_not_swell_the_atlas_when_voxels_are_coarse():
    """A placement that lays the cortex on the dura suits this head nearly as well as the right one."""
    spoiled = benchmark_module("spoiled")
    scan = canonical(read_scan(DATA / "freesurfer/c_T1.mgz"))
    coarse = spoiled.resized(spoiled.Head(np.float32(scan.data), scan.affine, scan.data), 1.5)
    atlas = hierseg.load_atlas()._model
    fine, found = (fit_head(atlas, Scans.of([x]))[1] for x in (scan, Volume(coarse.values, coarse.affine)))
    assert found.size == pytest.approx(fine.size, rel=0.04)


@needs_data
def test_bright_marrow_in_a_thin_skull_is_not_taken_for_brain():
    scan, theirs = (
        canonical(read_scan(DATA / "freesurfer/c_T1.mgz")),
        canonical(read_labels(DATA / "freesurfer/c_labels.nii.gz")),
    )
    brain = ~np.isin(voxels(hierseg.label(scan)), (0, 24))
    far_outside = ndimage.distance_transform_edt(theirs.data == 0) > 4
    upper_half = slice(int(np.argwhere(theirs.data)[:, 2].mean()), None)
    assert (brain & far_outside)[:, :, upper_half].sum() < 500


def test_the_confidence_is_recorded_and_shown(clean, tmp_path):
    clean.save(tmp_path)
    assert json.loads((tmp_path / "run.json").read_text("utf-8"))["quality"]["confidence"] > 0.8
    assert "Confidence in the fit" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("volume", "shift_mm"), [(2.0, 0), (0.55, 0), (1, 25)])
def test_a_misplaced_fit_is_doubted(fitted, clean, volume, shift_mm):
    centre = fitted.atlas.brain_landmarks.points_mm.mean(axis=0)
    matrix = about(np.cbrt(volume) * np.eye(3), centre, centre + np.array([0, 0, shift_mm])) @ fitted.warp.matrix
    wrong = deformed(fitted.atlas, fitted.scans, Warp.affine(matrix, fitted.scans.extent_mm, 12), FIT.levels)
    assert brain_dice(labels_of(Fit.of(wrong)), voxels(clean)) < 0.95
    assert Quality.of(wrong).doubtful


def test_a_small_block_is_warned_of_though_the_atlas_agrees_with_it():
    found = hierseg.label(Volume(read_scan(sample_scan()).data[40:95, 90:145, 45:100], np.eye(4)))
    assert found._segmentation.quality["confidence"] > JUDGEMENT.doubtful
    assert "may lie in the wrong place" in found.warnings[0]


@pytest.mark.parametrize("corner", [(80, 70, 50), (90, 100, 55)])
def test_the_whole_atlas_does_not_shrink_into_a_small_block(corner):
    block = read_scan(sample_scan()).data[tuple(slice(start, start + 50) for start in corner)]
    found = place(hierseg.load_atlas()._model, Scans.of([Volume(block, np.eye(4))]), tilts())
    assert np.cbrt(np.linalg.det(found.matrix)) < 1.5


@needs_data
def test_a_thin_slab_is_placed_rightly_or_the_user_is_told():
    """The atlas is laid on this sagittal slab 2 cm from its place, and its confidence is high."""
    planes = slice(144, 159)
    scan, theirs = read_scan(DATA / "freesurfer/c_T1.mgz"), read_labels(DATA / "freesurfer/c_labels.nii.gz")
    try:
        found = hierseg.label(scan.like(scan.data[planes]))
    except hierseg.InputError as error:
        assert "no brain was found" in str(error)
        return
    wanted = theirs.resampled(scan.data.shape, scan.affine, order=0).data[planes]
    right = phantom.dice(np.isin(voxels(found), WHITE), np.isin(wanted, WHITE))[0] > 0.85
    assert right or "Do not use the labels without checking them" in found.warnings[0]


def test_motion_and_a_wrong_voxel_size_are_warned_of(sample):
    shaken = np.mean([np.roll(sample.data, step, axis) for axis in (0, 1) for step in (-3, 0, 3)], axis=0)
    assert "motion" in hierseg.label(sample.like(shaken)).warnings[0]
    assert (
        "voxel size" in hierseg.label(Volume(sample.data, sample.affine @ scaling(np.array([0.67, 1, 1])))).warnings[0]
    )


@pytest.mark.parametrize("tall_mm", [85, 1000])
def test_a_water_phantom_is_refused(tall_mm):
    x, y, z = 3 * (np.indices((70, 70, 70)) - 35.0)
    water = ((x / 85) ** 2 + (y / 85) ** 2 + (z / tall_mm) ** 2 < 1) * (400 - 0.01 * (x**2 + y**2) + 0.4 * z)
    noisy = np.abs(ndimage.gaussian_filter(water, 0.5) + np.random.default_rng(0).normal(0, 8, water.shape))
    with pytest.raises(hierseg.InputError, match="no brain"):
        hierseg.label(Volume(noisy, scaling(3)))


def test_a_fit_starts_from_an_earlier_one_without_a_search(fitted, sample, monkeypatch):
    monkeypatch.delattr("hierseg.fit.driver.place")
    cropped = Volume(sample.data[3:, 2:], sample.affine @ nibabel.affines.from_matvec(np.eye(3), [3, 2, 0]))
    again = fit_head(fitted.atlas, Scans.of([cropped]), start=fitted.estimate)[0]
    assert phantom.dice(labels_of(again), labels_of(fitted)[3:, 2:], BRAIN).min() > 0.95


def test_what_lies_under_an_exclusion_mask_does_not_move_the_fit(fitted, sample):
    inside = ((np.indices(sample.data.shape).T - (28, 56, 56)) ** 2).sum(axis=3).T < 12**2
    warps = []
    for value in (20, 110):
        scans = Scans.of([sample.like(np.where(inside, value, sample.data))]).excluding(sample.like(inside))
        warps.append(fit_head(fitted.atlas, scans, start=fitted.estimate)[0].warp.knots)
    assert np.abs(warps[0] - warps[1]).mean() < 0.05


def test_a_second_channel_with_other_folds_is_named(sample):
    own = Volume((200 - sample.data.astype(np.float32)) * (sample.data > 15), sample.affine, "own.nii")
    other = Volume(np.roll(own.data[::-1], 2, 1), sample.affine, "other.nii")
    for second, warned in ((own, False), (other, True)):
        with hierseg.core.run.running() as run:
            Scans.of([sample, second], align=False)
        assert any(second.source in text for text in run.warnings) == warned


@needs_data
@pytest.mark.parametrize("name", ["ixi213", "ixi329", "ixi565"])
def test_heads_that_lost_their_edge_or_took_in_the_skull(name, tmp_path):
    result = hierseg.label(DATA / f"heads/{name}_T1.nii.gz")
    result.save(tmp_path)
    figures = score("aseg", tmp_path / "labels.nii.gz", DATA / f"heads/{name}_labels.nii.gz")
    assert figures["brain"] > 0.92
    assert figures["aseg31"] > 0.78
    assert result.warnings == []


@needs_data
def test_one_persons_t1_and_t2_give_the_same_head():
    t1, t2 = (hierseg.label(DATA / f"visits/{name}.nii.gz") for name in ("a2_T1", "a1_T2"))  # a1_T1 cuts the cerebellum
    assert t2.volumes["Intracranial volume"] == pytest.approx(t1.volumes["Intracranial volume"], rel=0.04)
    assert (t1._record["quality"]["contrast"], t2._record["quality"]["contrast"]) == ("T1", "T2 or PD")
