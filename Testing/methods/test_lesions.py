"""Lesions, a region that the user leaves out, and abnormalities that nobody asked about."""

from dataclasses import replace
from unittest import mock

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from support import phantom
from support.running import DATA, needs_data, score, voxels

import hierseg
from hierseg.core.volume import Told
from hierseg.io.images.volumes import read_scan
from hierseg.io.models.shipped import lesion_network
from hierseg.methods.lesions.network import PARTS, WHITE, LesionNetwork, Picture
from hierseg.methods.lesions.table import with_table


@pytest.fixture(scope="module")
def healthy(head):
    return hierseg.label(head)


@pytest.fixture(scope="module")
def affine(head):
    return nibabel.load(head).affine


def ball(shape, affine, centre, mm):
    points = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    return np.linalg.norm(points - centre, axis=3) <= mm


def flair(healthy, head, lesions):
    """Drawn from the sample's computed labels."""
    labels, t1 = voxels(healthy.labels), np.asarray(nibabel.load(head).dataobj)
    white, fluid = (2, 41, 7, 46, 16, 25, 57), (4, 43, 5, 44, 14, 15, 24)
    kinds = [lesions, np.isin(labels, white), np.isin(labels, fluid), labels > 0]
    clean = ndimage.gaussian_filter(np.select(kinds, [150, 82, 15, 100], 0.8 * t1), 0.4)
    return np.abs(clean + np.random.default_rng(1).normal(0, 4, clean.shape)).astype(np.float32)


@pytest.mark.parametrize("with_t1", [True, False])
def test_lesions_are_found_in_whichever_channel_is_flair(healthy, head, affine, tmp_path, with_t1):
    labels = voxels(healthy.labels)
    deep, near = (
        ball(labels.shape, affine, (27, -10, 36), 5),
        ball(labels.shape, affine, (-22, 26, 8), 8) & (labels == 2),
    )
    scan = phantom.save(flair(healthy, head, deep | near), tmp_path / "flair.nii.gz", affine)
    result = hierseg.label([head] * with_t1 + [scan], lesions=True)
    found = voxels(result.labels)
    assert phantom.dice(found == 25, near)[0] > 0.7
    assert phantom.dice(found == 57, deep)[0] > 0.7
    rows = result.tables["lesions.csv"]
    assert [(row["side"], row["kind"]) for row in rows[:2]] == [("left", "periventricular"), ("right", "deep")]
    assert [rows[1][f"{axis}_mm"] for axis in ("right", "anterior", "superior")] == pytest.approx((27, -10, 36), abs=2)
    assert sum(row["volume_mm3"] for row in rows) == pytest.approx(8 * np.isin(found, (25, 57)).sum())
    assert voxels(result.image("lesion_probability"))[deep].mean() > 0.6


def test_a_healthy_flair_scan_has_a_table_with_no_rows(healthy, head, affine, tmp_path):
    scan = phantom.save(flair(healthy, head, voxels(healthy.labels) < 0), tmp_path / "flair.nii.gz", affine)
    hierseg.parcellate([head, scan], lesions=True, lesion_threshold=0.9).save(tmp_path / "out")
    assert (tmp_path / "out/lesions.csv").read_text(
        "utf-8"
    ) == "lesion,kind,side,volume_mm3,right_mm,anterior_mm,superior_mm\n"


def test_the_trees_node_steers_the_lesions(healthy, head, affine, tmp_path):
    """This lesion lies in the cerebellum's white matter, where few do."""
    lesion = ball(voxels(healthy.labels).shape, affine, (24, -62, -36), 5)
    scan = phantom.save(flair(healthy, head, lesion), tmp_path / "flair.nii.gz", affine)
    result = hierseg.parcellate([head, scan], lesions=True)

    def probability(**settings):
        tree = result.tree
        nodes = [tree["root"]]
        for node in nodes:
            nodes += node.get("children", [])
        next(node for node in nodes if node["name"] == "Lesions").update(settings)
        return voxels(result.rerun(tree).image("lesion_probability"))[lesion].mean()

    assert probability(weight=0.1) + 0.05 < probability() < probability(prior_influence=0) - 0.05


def test_without_flair_the_two_labels_are_no_lesion_load(healthy, head):
    asked = hierseg.label(head, lesions=True)
    assert any("None of the scans is a FLAIR scan" in warning for warning in asked.warnings)
    for result in (healthy, asked):
        assert {row["id"] for row in result.tables["volumes.csv"] if "not a lesion load" in (row["note"] or "")} == {
            25,
            57,
        }


@pytest.fixture(scope="module")
def tumour(head, affine, tmp_path_factory):
    values, folder = np.asarray(nibabel.load(head).dataobj), tmp_path_factory.mktemp("tumour")
    inside = ball(values.shape, affine, (-30, -50, 30), 20)
    dark = np.where(inside, np.random.default_rng(0).normal(35, 6, values.shape), values).astype(np.float32)
    turned = nibabel.Nifti1Image(inside.astype(np.uint8), affine).slicer[::-1, 10:, :]
    nibabel.save(turned, folder / "mask.nii.gz")
    return phantom.save(dark, folder / "T1.nii.gz", affine), folder / "mask.nii.gz", inside


@pytest.mark.parametrize("method", [hierseg.label, hierseg.parcellate])
def test_an_excluded_region_leaves_the_other_structures_alone(head, tumour, method):
    scan, mask, inside = tumour
    before, result = method(head), method(scan, exclude=mask)
    labels, rows = voxels(result.labels), {row["id"]: row for row in result.tables["volumes.csv"]}
    assert np.array_equal(labels == 99, inside)
    assert all(row["volume_mm3"] == 8 * (labels == n).sum() for n, row in rows.items() if n)
    assert "touched" in rows[2]["note"]
    assert not rows[41]["note"]
    for name in ("Right-Cerebral-Cortex", "Right-Cerebral-White-Matter", "Brain-Stem", "Intracranial volume"):
        assert result.volumes[name] == pytest.approx(before.volumes[name], rel=0.02)
    assert not any("look unlike" in warning for warning in result.warnings)


def test_a_mask_moves_with_the_flair_scan_that_it_lies_on_and_lesions_are_found_beside_it(
    healthy, head, affine, tumour, tmp_path
):
    lesion, shifted = ball(tumour[2].shape, affine, (27, -10, 36), 9), affine + 12 * np.eye(4, k=3)
    scan = phantom.save(flair(healthy, head, lesion | tumour[2]), tmp_path / "b.nii.gz", shifted)
    mask = phantom.save(np.uint8(tumour[2]), tmp_path / "mask.nii.gz", shifted)
    result = hierseg.label([head, scan], exclude=mask, lesions=True)
    assert phantom.dice(voxels(result) == 99, tumour[2])[0] > 0.95
    assert phantom.dice(voxels(result) == 57, lesion)[0] > 0.7
    assert result._record["quality"]["confidence"] > 0.5


def test_a_lesion_across_the_midline_is_on_both_sides(healthy):
    whole = healthy._segmentation
    data = whole.labels.data * ~np.isin(whole.labels.data, (25, 57))
    data[40:45, 60, 50], data[45:48, 60, 50] = 25, 57
    assert [
        row["side"] for row in with_table(replace(whole, labels=whole.labels.like(data))).tables["lesions.csv"]
    ] == ["both"]


@needs_data
def test_an_enhanced_t1_scan_is_not_taken_for_flair():
    scans = [replace(read_scan(DATA / f"scans/g_{name}.nii.gz"), told=Told()) for name in ("T1_enhanced", "FLAIR")]
    unnamed = hierseg.label(scans, lesions=True)
    assert unnamed._record["quality"]["contrast"].startswith("T1 + ")
    assert "name the scans' contrasts" in " ".join(unnamed.warnings)
    named = hierseg.label(scans[::-1], contrasts="flair, T1w", lesions=True)
    assert named._record["quality"]["contrast"] == "FLAIR + T1"
    assert "look unlike the tissue" in " ".join(named.warnings)


def test_a_large_abnormality_is_placed_and_mapped(tumour, tmp_path):
    result = hierseg.label(tumour[0])
    assert any("left posterior superior part" in warning for warning in result.warnings)
    assert phantom.dice(voxels(result.image("abnormality")) > 0, tumour[2])[0] > 0.6
    result.save(tmp_path)
    assert "What looks unlike the atlas" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("centre", "mm", "cause"),
    [((0, 0, 0), -1, "is empty"), ((85, 85, 100), 8, "misses the brain"), ((0, -20, 10), 70, "most of a brain")],
)
def test_a_bad_mask_is_refused(head, affine, tmp_path, centre, mm, cause):
    mask = ball(nibabel.load(head).shape, affine, centre, mm).astype(np.uint8)
    with pytest.raises(hierseg.InputError, match=f"mask.nii.gz.*{cause}"):
        hierseg.label(head, exclude=phantom.save(mask, tmp_path / "mask.nii.gz", affine))


@needs_data
def test_a_heavy_load_agrees_with_the_expert(tmp_path):
    result = hierseg.label([DATA / "lesions/ms39_T1.nii.gz", DATA / "lesions/ms39_FLAIR.nii.gz"], lesions=True)
    result.save(tmp_path)
    assert score("lesions", tmp_path / "labels.nii.gz", DATA / "lesions/ms39_mask.nii.gz")["dice"] > 0.7


def test_a_mirrored_head_has_mirrored_lesions():
    random, levels = np.random.default_rng(0), np.array([0.2, 0.7, 1])
    values = random.uniform(0.5, 1.5, (2, 16, 12, 12)).astype(np.float32)
    prior = random.dirichlet(np.ones(len(PARTS)), (8, 6, 6)).astype(np.float32)
    places = random.normal(size=(8, 6, 6, 3)).astype(np.float32)

    def odds(step):
        pictures = Picture.of_flair(values[0, ::step], levels), Picture.of_t1(values[1, ::step], levels)
        return lesion_network().log_odds(*pictures, prior[::step], places[::step])[::step]

    assert np.ptp(odds(1)) > 1
    np.testing.assert_allclose(odds(-1), odds(1), atol=1e-5)


def test_a_faint_spot_is_likelier_a_lesion_if_it_is_dark_in_the_t1_scan():
    random, spot = np.random.default_rng(0), ball((32, 32, 32), np.eye(4), (16, 16, 16), 4)
    prior, places = np.zeros((16, 16, 16, len(PARTS)), np.float32), np.full((16, 16, 16, 3), 0.4, np.float32)
    prior[..., WHITE] = 1

    def scan(in_spot):
        return ndimage.gaussian_filter(np.where(spot, in_spot, 1) + random.normal(0, 0.04, spot.shape), 0.7)

    faint = Picture.of_flair(scan(1.15), np.array([0.2, 1.25, 1]))
    plain, dark = (Picture.of_t1(scan(value), np.array([0.25, 0.7, 1])) for value in (1, 0.75))
    without, with_dark = (lesion_network().log_odds(faint, t1, prior, places)[spot].mean() for t1 in (plain, dark))
    assert with_dark > without + 1


@needs_data
def test_no_lesions_are_invented_where_the_t1_scan_stops_short(tmp_path):
    t1, mask = (nibabel.load(DATA / f"lesions/thick1_{name}.nii.gz") for name in ("T1", "mask"))
    nibabel.save(t1.slicer[:, :, : 3 * t1.shape[2] // 5], tmp_path / "T1.nii.gz")
    result = hierseg.label([DATA / "lesions/thick1_FLAIR.nii.gz", tmp_path / "T1.nii.gz"], lesions=True)
    assert np.isin(voxels(result), (25, 57)).sum() < 1.5 * np.count_nonzero(mask.dataobj)


def test_the_network_looks_once_at_a_fit(healthy, head, affine, tmp_path):
    scan = phantom.save(flair(healthy, head, voxels(healthy.labels) < 0), tmp_path / "flair.nii.gz", affine)
    with mock.patch.object(LesionNetwork, "log_odds", autospec=True, side_effect=LesionNetwork.log_odds) as looks:
        result = hierseg.parcellate([head, scan], lesions=True)
        result.rerun(result.tree)
    assert looks.call_count == 1
