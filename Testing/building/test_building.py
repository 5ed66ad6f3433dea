import nibabel
import numpy as np
import pytest
from support import phantom
from support.running import voxels

import hierseg
from hierseg.atlas.model import COST_UNITS, Sites
from hierseg.building import statistics
from hierseg.core.sparse import Tally, summed_maps
from hierseg.intensity.mixture import gaussians_of
from hierseg.intensity.settings import INTENSITY


def test_eq_6_priors():
    tally = Tally(np.ones(3), 1.0)
    tally.add(np.zeros((5, 3), np.float32), np.uint16([7, 7, 3, 7, 7]))
    maps = summed_maps([(tally.labels, tally.counts)], 1.0, 2)
    assert (maps.labels[0, 0, 0].tolist(), maps.shares[0, 0, 0].tolist()) == ([7, 3], [204, 51])


def test_eq_7_and_8_gaussians():
    """Of the points (1, 2), (3, 2) and (5, 8)."""
    mean, covariance = gaussians_of(np.array([3.0, 9, 12, 35, 48, 48, 72]), unbiased=True)
    np.testing.assert_allclose(mean, [3, 4])
    np.testing.assert_allclose(covariance - INTENSITY.least_variance * np.eye(2), [[4, 6], [6, 12]])


def test_eq_7_a_labels_mean_differs_by_place():
    """Label 0 has 1,000 voxels of value 1 at one site, and as many of value 3 at the next."""
    sites = Sites((2, 1, 1), 4.0, np.zeros((2, 1), np.uint16))
    moments = 1000 * np.array([[1.0, 1, 1], [1, 3, 9]]).reshape(2, 1, 3)
    np.testing.assert_allclose(statistics.local_gaussians(sites, moments, 1).mean.ravel(), [1, 3], atol=0.03)


def test_eq_9_neighbours_differ_by_place_and_direction():
    pairs = np.zeros((2, 6, 2, 2), np.float32)
    pairs[0, 5, 0], pairs[0, 4, 0], pairs[1, 5, 0] = (7500, 2500), (9900, 100), (5000, 5000)
    local = statistics.neighbour_costs(Sites((2, 1, 1), 4, np.uint16([[1, 2], [1, 2]])), pairs, 3).local
    np.testing.assert_allclose(np.exp(-(local[[0, 0, 1], [5, 4, 5], 0, 1] / COST_UNITS)), [0.25, 0.01, 0.5], rtol=0.05)


def test_the_atlas_has_the_mean_size_whoever_comes_first(tmp_path, training):
    sizes = []
    for name, mm in (("small", 2.0), ("large", 3.125)):
        phantom.save(phantom.labels(), tmp_path / f"{name}.nii", phantom.affine(mm))
    for order in (("small", "large"), ("large", "small")):
        (tmp_path / "set.csv").write_text("subject,labels\n" + "".join(f"{name},{name}.nii\n" for name in order))
        atlas = hierseg.build_atlas(tmp_path / "set.csv", training[1])._model
        sizes.append(atlas.priors.dense(atlas.table.brain).sum() * atlas.priors.spacing_mm**3)
    np.testing.assert_allclose(sizes, np.count_nonzero(phantom.labels()) * 2.5**3, rtol=0.04)


def test_one_subject_in_a_folder_and_a_plain_table(tmp_path, scan, truth):
    phantom.training_set(tmp_path, seeds=[1])
    (tmp_path / "plain.txt").write_text("".join(f"{n} Region_{n}\n" for n in phantom.NAMES))
    atlas = hierseg.build_atlas(tmp_path, tmp_path / "plain.txt")
    assert atlas.info["subjects"] == 1
    assert phantom.dice(voxels(hierseg.label(scan, atlas=atlas)), truth).min() > 0.75


def test_two_channels_and_large_numbers(tmp_path, scan, scan_t2, truth):
    data = phantom.labels(1)
    phantom.save(data.astype(np.float32) * 10_000, tmp_path / "labels.nii")
    phantom.save(phantom.image(data), tmp_path / "a.nii")
    phantom.save(phantom.image(data, phantom.T2, 2), tmp_path / "b.nii")
    (tmp_path / "set.csv").write_text("subject,image,image2,labels\n1,a.nii,b.nii,labels.nii\n")
    (tmp_path / "table.csv").write_text(
        "id,name,tissue\n" + "".join(f"{n}0000,{a},{b}\n" for n, (a, b) in phantom.NAMES.items())
    )
    atlas = hierseg.build_atlas(tmp_path / "set.csv", tmp_path / "table.csv")
    result = hierseg.label([scan, scan_t2], atlas=atlas)
    result.save(tmp_path / "out")
    assert atlas.info["channels"] == 2
    assert phantom.dice(voxels(tmp_path / "out/labels.nii.gz") // 10_000, truth).min() > 0.8


@pytest.mark.parametrize(
    ("row", "table", "message"),
    [
        ("s9,nowhere.nii,s1_labels.nii.gz", None, "line 3.*nowhere.nii.*does not exist"),
        ("s1,s1_T1.nii.gz,s1_labels.nii.gz", None, 'repeats the subject "s1"'),
        ("s9,s1_T1.nii.gz,s1_T1.nii.gz", None, "holds fractions"),
        ("", "id,name\n2,White\n", "holds the label 3, 4, 16"),
    ],
)
def test_a_bad_training_set_is_refused_before_the_work(tmp_path, row, table, message):
    manifest, labels = phantom.training_set(tmp_path, seeds=[1])
    manifest.write_text(manifest.read_text("utf-8") + row)
    labels.write_text(table or labels.read_text("utf-8"))
    stages = set()
    with pytest.raises(hierseg.InputError, match=message):
        hierseg.build_atlas(manifest, labels, progress=lambda stage, _: stages.add(stage))
    assert stages <= {"Checking the training set"}


def spoilt_set(folder, spoil):
    manifest, labels = phantom.training_set(folder)
    phantom.save(spoil(phantom.labels(2)), folder / "s2_labels.nii.gz")
    return manifest, labels


def test_a_shifted_tracing_is_named_and_shown_first(tmp_path, atlas):
    built = hierseg.build_atlas(*spoilt_set(tmp_path, lambda labels: np.roll(labels, 3, 1)))
    built.save(tmp_path / "a.hsatlas")
    assert atlas.warnings == []
    assert ["subject s2" in text for text in built.warnings] == [True]
    page = (tmp_path / "a.tracings.html").read_text("utf-8")
    assert page.index("<td>s2") < min(page.index("<td>s1"), page.index("<td>s3"))


def test_a_structure_that_was_not_traced_does_not_count_as_absent(tmp_path, atlas):
    built = hierseg.build_atlas(*spoilt_set(tmp_path, lambda labels: np.where(np.isin(labels, (17, 53)), 0, labels)))
    assert "s2 has no tracing of Left hippocampus, Right hippocampus" in built.warnings[0]
    whole, spoilt = (own._model.priors.dense(own._model.table.numbers == 17).sum() for own in (atlas, built))
    assert spoilt == pytest.approx(whole, rel=0.1)


def test_exchanged_sides_are_refused(tmp_path):
    with pytest.raises(hierseg.InputError, match=r"s2_labels.*left labels on the right"):
        hierseg.build_atlas(*spoilt_set(tmp_path, lambda labels: labels[::-1].copy()))


def test_an_atlas_of_two_hippocampi_finds_them_in_a_whole_head(head, tmp_path):
    """The tracing is the shipped atlas's computed labels, and the test scan is the same head, mirrored."""
    traced, affine = voxels(hierseg.label(head)), nibabel.load(head).affine
    phantom.save(np.select([traced == 17, traced == 53], [1, 2]).astype(np.uint8), tmp_path / "a_labels.nii", affine)
    phantom.save(voxels(head), tmp_path / "a_T1.nii", affine)
    (tmp_path / "table.csv").write_text("id,name\n1,HC left\n2,HC right\n")
    hierseg.build_atlas(tmp_path, tmp_path / "table.csv").save(tmp_path / "a.hsatlas")
    result = hierseg.label(
        phantom.save(voxels(head)[::-1].copy(), tmp_path / "b.nii", affine), atlas=tmp_path / "a.hsatlas"
    )
    assert result.names == {1: "HC left", 2: "HC right"}
    assert phantom.dice(voxels(result) == 1, traced[::-1] == 53)[0] > 0.7
    assert result.volumes["HC left"] == pytest.approx(8 * np.sum(traced == 53), rel=0.2)
