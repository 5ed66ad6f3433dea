"""Tissue classes, regional counts and the exterior."""

import nibabel
import numpy as np
import pytest
from scipy import ndimage, stats
from support import phantom
from support.running import DATA, benchmark_module, needs_data, rows, voxels

import hierseg
from hierseg.core.volume import Volume, canonical
from hierseg.fit.scans import Scans
from hierseg.io.images.sitk import to_image
from hierseg.io.images.volumes import read_labels, read_scan
from hierseg.io.models.resources import sample_scan
from hierseg.methods.exterior.frame import acpc_matrix
from hierseg.methods.exterior.peaks import Peaks
from hierseg.methods.exterior.settings import WORTH
from hierseg.methods.exterior.thresholds import Levels, global_levels
from hierseg.methods.tissue.akm import Gaussians, Histogram, alternate, filtered_kernel_estimate, squared_distance
from hierseg.methods.tissue.classify import bayes, kernel_mixture, neyman_pearson


def drawn(means, shares=None, count=40_000, seed=0):
    random = np.random.default_rng(seed)
    which = random.choice(len(means), count, p=shares)
    return random.normal(np.array(means)[which], 1), which


def test_eq_4_and_6():
    values, _ = drawn([0, 5], count=300)
    histogram, mixture = Histogram.of(values), Gaussians(np.array([0.4, 0.6]), np.array([0.0, 5]), np.array([1.0, 2]))
    shares = mixture.parts(values) / mixture.density(values)[:, None]
    kernels = stats.norm.pdf(histogram.centres[:, None, None], values[:, None], 0.5 * mixture.deviation)
    np.testing.assert_allclose(
        filtered_kernel_estimate(histogram, mixture, 0.5), (kernels * shares).sum(axis=(1, 2)) / 300, atol=2e-3
    )
    x = np.linspace(-10, 10, 2001)
    assert squared_distance(stats.norm.pdf(x), stats.norm.pdf(x, 2), 0.01) == pytest.approx(
        (1 - np.exp(-1)) / np.sqrt(np.pi)
    )


@pytest.mark.parametrize("means", [[0], [0, 4], [0, 3, 7], [0, 3.5, 7, 11], [0, 3, 6, 10, 14]])
def test_the_number_of_components_is_recovered(means):
    mixture = next(mixture for mixture, settled in alternate(Histogram.of(drawn(means)[0])) if settled)
    np.testing.assert_allclose(mixture.mean, means, atol=0.15)


@pytest.mark.parametrize("classifier", [kernel_mixture, bayes, neyman_pearson])
def test_thresholds_of_eq_8(classifier):
    values, which = drawn([0, 4, 9], [0.2, 0.5, 0.3])
    model = classifier(values, which, 3, "sample", [0, 1, 2])
    np.testing.assert_allclose(model.thresholds, [2 + np.log(0.4) / 4, 6.5 + np.log(5 / 3) / 5], atol=0.3)
    assert np.mean(model.probabilities(values).argmax(axis=1) == model.classify(values)) > 0.995


@pytest.mark.parametrize("share", [0.45, 0.55])
def test_a_component_of_mixed_voxels_is_shared_between_its_tissues(share):
    """Were it given wholly to one, a fifth of the values would change sides between these two guides."""
    values, which = drawn([0, 4, 8], [0.4, 0.2, 0.4])
    darker = (which == 0) | ((which == 1) & (np.random.default_rng(1).random(len(values)) < share))
    model = kernel_mixture(values, np.where(darker, 1, 2), 3, "sample", [0, 1, 2])
    assert model.probabilities(values).mean(axis=0) == pytest.approx([0, darker.mean(), 1 - darker.mean()], abs=0.015)


def test_a_region_without_csf_and_overrides():
    values, which = drawn([4, 9])
    assert set(kernel_mixture(values, which + 1, 3, "sample", [0, 1, 2]).classify(values)) == {1, 2}
    assert kernel_mixture(values, which + 1, 3, "sample", [0, 1, 2], components=[0, 2, 1]).owner.tolist() == [1, 1, 2]


def test_tissue_of_a_head_and_of_a_mask_on_another_grid(head, tmp_path):
    result = hierseg.tissue(head)
    result.save(tmp_path)
    limits = result.details["thresholds"]
    assert 40 < limits["csf/grey"] < 70 < 90 < limits["grey/white"] < 105
    assert "<svg" in (tmp_path / "report.html").read_text("utf-8")
    box = Volume(np.ones((10, 10, 10), np.uint8), nibabel.affines.from_matvec(3 * np.eye(3), [-40, -35, -25]))
    assert sum(hierseg.tissue(head, mask=to_image(box), method="bayes").volumes.values()) == pytest.approx(
        27_000, rel=0.05
    )
    grown = hierseg.tissue(head, structure="left hippocampus", grow_mm=3)
    assert 8000 < sum(grown.volumes.values()) < 20_000


@pytest.mark.parametrize(("value", "origin", "message"), [(0, 0, "empty"), (1, 900, "outside")])
def test_a_useless_mask_is_refused(head, value, origin, message):
    mask = Volume(np.full((9, 9, 9), value, np.uint8), nibabel.affines.from_matvec(np.eye(3), [origin] * 3))
    with pytest.raises(hierseg.InputError, match=message):
        hierseg.tissue(head, mask=to_image(mask))


def counts(result, column):
    return {row["id"]: row[column] for row in result.tables["regions.csv"]}


@pytest.mark.parametrize("alignment", ["deformable", "affine", "polynomial-2", "polynomial-6"])
def test_regional_counts_are_true_in_the_subjects_space(scan, atlas, truth, alignment):
    plain = counts(hierseg.regions(scan, atlas=atlas, alignment=alignment), "grey_mm3")
    larger = counts(
        hierseg.regions(
            to_image(Volume(voxels(scan), phantom.affine(1.1 * phantom.MM))), atlas=atlas, alignment=alignment
        ),
        "grey_mm3",
    )
    for number in (3, 42, 17):
        assert plain[number] == pytest.approx(np.sum(truth == number) * phantom.MM**3, rel=0.12)
        assert larger[number] / plain[number] == pytest.approx(1.1**3, rel=0.04)


def test_region_files_and_threshold(scan, atlas, tmp_path):
    result = hierseg.regions(scan, atlas=atlas)
    result.save(tmp_path, ["packed", "subvolumes"])
    table = rows(tmp_path / "regions.csv")
    assert list(table[0])[:6] == ["id", "name", "side", "grey_mm3", "white_mm3", "csf_mm3"]
    ventricle = next(row for row in table if row["id"] == "4")
    assert float(ventricle["white_ratio"]) == pytest.approx(
        1 + float(ventricle["white_mm3"]) / float(ventricle["csf_mm3"]), abs=1e-3
    )
    probability, packed = voxels(tmp_path / "subvolume-17-grey.nii.gz"), voxels(tmp_path / "packed.nii.gz")
    band = 3 * [row["id"] for row in table].index("17") + 1
    np.testing.assert_allclose(
        packed[probability > 0.6], band * (65536 // (3 * len(table))) + 20 * probability[probability > 0.6], atol=0.51
    )
    assert counts(hierseg.regions(scan, atlas=atlas, threshold=0.99), "grey_mm3")[17] < counts(result, "grey_mm3")[17]


def test_peaks_frame_and_local_threshold():
    values, _ = drawn([0, 8, 16, 30], [0.2, 0.4, 0.39, 0.01])
    peaks = Peaks.of(values)
    np.testing.assert_allclose(peaks.at, [0, 8, 16], atol=0.2)
    assert Levels(20, 40, 70, 100, {}, peaks, peaks).local(np.array([140])) == pytest.approx(
        20 + 1.5 * (20 + 50 * WORTH.tightening)
    )
    np.testing.assert_allclose(
        acpc_matrix(np.array([[1.0, 2, 3], [1, -23, 3], [1, 9, 50]])) @ [5, 2, 3, 1], [4, 0, 0, 1]
    )


def test_exterior_and_its_thresholds_under_drift(head, tmp_path):
    clean, image = hierseg.exterior(head), nibabel.load(head)
    clean.save(tmp_path)
    outline = voxels(clean)
    assert "Left-Hippocampus" in clean.details["atlas_weights"]
    assert not {"Left-Lateral-Ventricle", "Left-choroid-plexus"} & set(clean.details["atlas_weights"])
    assert nibabel.affines.apply_affine(image.affine, np.argwhere(outline == 1))[:, 0].mean() < -20
    assert 600_000 < clean.volumes["Left cerebral exterior"] < 900_000
    assert np.linalg.norm(np.subtract(clean.details["landmarks_ras"][0], [0, 3, -5])) < 5
    np.testing.assert_array_equal(voxels(tmp_path / "brain.nii.gz"), voxels(head) * (outline > 0))
    drifted = to_image(
        Volume(voxels(head) * np.linspace(0.8, 1.2, image.shape[1], dtype=np.float32)[:, None], image.affine)
    )
    wrong = {
        local: np.sum(voxels(hierseg.exterior(drifted, local=local)) != outline)
        for local in ("field", "slice", "global")
    }
    assert max(wrong["field"], wrong["slice"]) < wrong["global"]


def test_exterior_needs_t1(head):
    image = nibabel.load(head)
    inverted = np.where(voxels(head) > 15, 200 - voxels(head).clip(0, 190), 0).astype(np.float32)
    with pytest.raises(hierseg.InputError, match="not T1"):
        hierseg.exterior(to_image(Volume(inverted, image.affine)))


@pytest.mark.parametrize(("pure", "drift"), [(1.0, 0), (0.04, 0), (0.04, 0.35)])
def test_slit_like_ventricles_do_not_raise_the_csf_level(pure, drift):
    rng, count = np.random.default_rng(0), 300_000
    tissue = rng.integers(1, 4, count)
    values = np.array([0, 0.35, 0.6, 1])[tissue]
    values[(tissue == 1) & (rng.random(count) < pure)] = 0.15
    points, everywhere = rng.uniform(-70, 70, (count, 3)), np.ones(count, bool)
    points[:, 1].sort()
    values = values * (1 + drift * points[:, 1] / 70) + rng.normal(0, 0.03, count)
    levels = global_levels(values, values, points, everywhere, tissue, ~everywhere, -25, 0, "phantom")
    assert levels.csf == pytest.approx(0.15, abs=0.03)


def plain_and_noisy(name):
    spoiled, scan = benchmark_module("spoiled"), canonical(read_scan(DATA / f"freesurfer/{name}_T1.mgz"))
    labels = (
        read_labels(DATA / f"freesurfer/{name}_labels.nii.gz").resampled(scan.data.shape, scan.affine, order=0).data
    )
    head = spoiled.Head(np.float32(scan.data / np.median(scan.data[labels == 2])), scan.affine, labels)
    return scan, scan.like(spoiled.noisy(head, 0.06, np.random.default_rng(0)).values)


@needs_data
def test_noise_does_not_pass_mixed_voxels_off_as_the_peak_of_csf():
    """This head's ventricles are slits. With their mixed voxels as its CSF level, the outline lost 5%."""
    scan, noisy = plain_and_noisy("a")
    assert hierseg.exterior(noisy).volumes == pytest.approx(hierseg.exterior(scan).volumes, rel=0.02)


@needs_data
def test_noise_does_not_turn_grey_matter_into_csf():
    """With an atlas that was fitted to the noisy scan itself, this head gained a third more CSF."""
    plain, noisy = (hierseg.tissue(scan).volumes for scan in plain_and_noisy("b"))
    assert noisy["Grey matter"] == pytest.approx(plain["Grey matter"], rel=0.03)
    assert noisy["CSF"] == pytest.approx(plain["CSF"], rel=0.15)


def test_the_histograms_get_the_scan_with_its_noise(head):
    scan = read_scan(head)
    noisy = scan.like(np.abs(scan.data + np.random.default_rng(0).normal(0, 8, scan.data.shape), dtype=np.float32))
    quiet, plain = (Scans.of([noisy], denoise=on).cropped(np.s_[5:60, 9:70, 2:50]) for on in (True, False))
    assert np.nanmean(np.abs(quiet.values - plain.values)) > 0.01
    np.testing.assert_allclose(quiet.with_noise(), plain.values[..., 0], atol=1e-6)


def test_a_block_is_classified_alone_and_a_head_is_not_fitted_to_it(tmp_path):
    random = np.random.default_rng(0)
    tissues = np.digitize(ndimage.gaussian_filter(random.normal(size=(35, 50, 35)), 3), (-0.04, 0)) + 1
    values = ndimage.gaussian_filter(np.array([0, 15.0, 55, 100])[tissues], 0.5) + random.normal(0, 4, tissues.shape)
    block = phantom.save(np.abs(values), tmp_path / "block.nii", np.eye(4))
    assert np.mean(voxels(hierseg.tissue(block, no_atlas=True)) == tissues) > 0.95
    with pytest.raises(hierseg.InputError, match="--no-atlas"):
        hierseg.tissue(block)


def test_a_real_block_that_the_atlas_can_be_bent_to_is_refused_and_a_slab_is_not():
    scan = nibabel.load(sample_scan()).get_fdata(dtype=np.float32)
    with pytest.raises(hierseg.InputError, match="--no-atlas"):
        hierseg.tissue(to_image(Volume(scan[70:105, 100:150, 70:105], np.eye(4))))
    assert hierseg.label(to_image(Volume(scan[:, :, 60:80], np.eye(4)))).volumes["Left-Putamen"] > 1000


@pytest.mark.parametrize("plexus", [0.25, 0.4])
def test_the_papers_threshold_follows_the_choroid_plexus(plexus):
    rng, count = np.random.default_rng(0), 400_000
    tissue = rng.integers(1, 4, count)
    inside = (tissue == 1) & (rng.random(count) < 0.25)
    values = np.where(inside, plexus, np.array([0, 0.15, 0.75, 1])[tissue]) + rng.normal(0, 0.015, count)
    points, everywhere = rng.uniform(-70, 70, (count, 3)), np.ones(count, bool)
    levels = global_levels(values, values, points, everywhere, tissue, inside, -25, 0, "phantom", tightened=False)
    assert levels.threshold == pytest.approx(plexus, abs=0.015)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("has_peak", [False, True])
def test_the_default_threshold_follows_a_peak_of_the_plexus_and_no_ripple(seed, has_peak):
    rng, count = np.random.default_rng(seed), 400_000
    tissue = rng.integers(1, 4, count)
    values = np.array([0, 0.15, 0.75, 1])[tissue] + rng.normal(0, 0.015, count)
    mixed, inside = ((tissue == 1) & (rng.random(count) < share) for share in (0.6, 0.2 * has_peak))
    values[mixed], values[inside] = rng.uniform(0.15, 0.75, mixed.sum()), rng.normal(0.37, 0.01, inside.sum())
    points, everywhere = rng.uniform(-70, 70, (count, 3)), np.ones(count, bool)
    levels = global_levels(values, values, points, everywhere, tissue, inside, -25, 0, "phantom")
    assert levels.choroid == pytest.approx(0.37 if has_peak else 0.15 + 0.42 * 0.6, abs=0.005)
    assert (levels.found["choroid plexus"] == "histogram peak") == has_peak


def test_only_the_alignment_differs_between_alignments(scan, atlas):
    fused, plain = (hierseg.regions(scan, atlas=atlas, alignment="affine", fusion=way) for way in ("patches", "off"))
    assert fused.tables == plain.tables
    assert "fusion" not in fused._record["settings"]
