"""The learnt classifiers. Benchmarks/volumes.py measures them on more heads."""

import copy
import sys

import numpy as np
import pytest
from scipy import ndimage, spatial
from support import phantom
from support.running import DATA, ROOT, needs_data, voxels

import hierseg
from hierseg.core.sparse import Candidates, SparseMaps, grid_points
from hierseg.core.volume import Volume
from hierseg.fit.driver import fit_head
from hierseg.fit.learnt.deep import seen
from hierseg.fit.learnt.deep_box import CLASSES, shares_in_voxels
from hierseg.fit.learnt.hindbrain import with_totals
from hierseg.fit.learnt.picture import evened
from hierseg.fit.learnt.rounding import Quota, fair_odds, fair_winners
from hierseg.fit.learnt.step import with_classifiers
from hierseg.fit.saved import fit_arrays, restored_fit
from hierseg.fit.scans import Scans
from hierseg.io.images.volumes import read_labels, read_scan
from hierseg.io.models.resources import classifier, sample_scan, shipped_atlas
from hierseg.io.models.shipped import classifiers

DEEP = {
    "thalamus": (10, 49), "caudate": (11, 50), "putamen": (12, 51), "pallidum": (13, 52), "hippocampus": (17, 53),
    "amygdala": (18, 54),
}  # fmt: skip
AROUND = {"cortex": (3, 42), "cerebellar white": (7, 46), "brain stem": (16,), "fourth ventricle": (15,)}


def sizes(result, column="volume_mm3", groups=DEEP):
    rows = result.tables["volumes.csv"]
    return {name: sum(row[column] for row in rows if row["id"] in pair) for name, pair in groups.items()}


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


@needs_data
def test_the_cortex_and_the_hindbrain_hold_still_under_blur():
    scan = read_scan(DATA / "scans/a_T1.nii.gz")
    blurred = scan.like(ndimage.gaussian_filter(np.float32(scan.data), 0.7 / scan.spacing_mm))
    sharp, soft = (sizes(hierseg.label(x), groups=AROUND) for x in (scan, blurred))
    assert soft == pytest.approx(sharp, rel=0.035)


@needs_data
def test_a_brain_with_slits_for_ventricles_holds_still_under_blur():
    scan, groups = read_scan(DATA / "oasis/train/1012_T1.nii.gz"), {"cortex": (3, 42), "white": (2, 41)}
    blurred = scan.like(ndimage.gaussian_filter(np.float32(scan.data), 0.7))
    sharp, soft = (sizes(hierseg.label(x), groups=groups) for x in (scan, blurred))
    assert soft == pytest.approx(sharp, rel=0.035)


def test_the_thin_parts_of_a_sharp_hindbrain_outlast_blur(sample, clean):
    blurred = hierseg.label(sample.like(ndimage.gaussian_filter(np.float32(sample.data), 0.7)))
    assert sizes(blurred, groups=AROUND) == pytest.approx(sizes(clean, groups=AROUND), rel=0.03)


def test_blur_is_not_taken_for_bias(sample, clean):
    """Blur darkens thin white matter. A field that followed it would brighten the cortex against the deep white matter."""
    cortex, deep_white = voxels(clean) == 3, ndimage.binary_erosion(voxels(clean) == 2, iterations=3)

    def cortex_over_white(scan):
        fit = fit_head(hierseg.load_atlas()._model, Scans.of([scan]))[0]
        field = fit.scans.painted(fit.voxels, fit.estimate.appearance.bias.gain(fit.voxels)[:, 0]).data
        return np.median(field[cortex]) / np.median(field[deep_white])

    blurred = sample.like(ndimage.gaussian_filter(np.float32(sample.data), 0.7))
    assert cortex_over_white(blurred) == pytest.approx(cortex_over_white(sample), rel=0.01)


def test_a_structure_gets_no_volume_from_a_haze_far_from_it(sample):
    """Such a haze lies mostly around the brain, so it would make the volume follow the scan's mask."""
    fit = fit_head(hierseg.load_atlas()._model, Scans.of([sample]))[0]
    rows, classes, say = seen(fit, classifiers().deep, 0)
    points = fit.voxels.points_mm[rows]
    for name in DEEP:
        shares = say * classes.expected(np.array(list(CLASSES)) == name)
        mm, _ = spatial.KDTree(points[shares > 0.3]).query(points[shares > 0])
        assert np.average(mm > 6, weights=shares[shares > 0]) < 0.003, name


def test_the_temporal_horn_keeps_its_plexus(clean):
    labels = voxels(clean)
    plexus, near_horn = np.isin(labels, (31, 63)), ndimage.binary_dilation(np.isin(labels, (5, 44)))
    near_body = ndimage.binary_dilation(np.isin(labels, (4, 43)), iterations=3)
    assert plexus.sum() > 300
    assert (plexus & near_horn & ~near_body).sum() < 15


@pytest.mark.parametrize("first_mm", [2, 2.5, 3, 3.5])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_thin_sheet_keeps_its_volume_wherever_it_lies_in_thick_slices(axis, first_mm):
    """The slices are 3 mm thick, and the box's axes run in another order than the scan's."""
    labels, shares = np.zeros((16, 16, 16, 4), np.uint16), np.zeros((16, 16, 16, 4), np.uint8)
    labels[7, ..., 0], shares[..., 0] = 5, 255
    to_scan = np.eye(4)
    to_scan[:3, :3] = np.roll(np.eye(3), axis, axis=0)
    centres = grid_points((4, 2, 2), np.array([3, 1, 1]), np.array([first_mm, 8, 8]))
    found = shares_in_voxels(SparseMaps(labels, shares, 1), centres, to_scan, np.roll([3.0, 1, 1], axis))
    assert 3 * found.totals(6)[5] == pytest.approx(4)


def test_shares_are_scaled_to_their_totals_by_one_factor_for_each_class():
    shares = np.float32(np.random.default_rng(0).dirichlet((1, 2, 3), 500))
    wanted = shares * np.float32([1.6, 1, 0.7])
    wanted /= wanted.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(with_totals(shares, wanted.sum(axis=0)), wanted, atol=1e-4)


def test_a_swollen_fourth_ventricle_is_seen(sample, clean):
    """The head is magnified by a tenth along each axis around that ventricle."""
    inside, places = voxels(clean) == 15, np.indices(sample.data.shape, np.float32)
    from_middle = places - np.float32(ndimage.center_of_mass(inside))[:, None, None, None]
    places -= 0.1 * from_middle * np.clip(2 - np.linalg.norm(from_middle, axis=0) / 20, 0, 1)
    true = ndimage.map_coordinates(np.float32(inside), places, order=1).sum() / inside.sum() - 1
    after = hierseg.label(sample.like(ndimage.map_coordinates(np.float32(sample.data), places, order=1)))
    assert true > 0.25
    assert after.volumes["4th-Ventricle"] / clean.volumes["4th-Ventricle"] - 1 == pytest.approx(true, rel=0.2)


def test_a_scan_that_ends_within_the_cerebellum_keeps_its_white_matter(sample, clean):
    white = np.isin(voxels(clean), AROUND["cerebellar white"])
    lowest = int(np.percentile(np.nonzero(white)[2], 75))
    cut = hierseg.label(Volume(sample.data[:, :, lowest:], sample.affine))
    found = np.isin(voxels(cut), AROUND["cerebellar white"])
    assert found.sum() == pytest.approx(white[:, :, lowest:].sum(), rel=0.25)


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


def repainted(head, labels, levels):
    """With other values of fluid, grey and white matter."""
    scan = read_scan(head)
    white, fluid = np.isin(labels, (2, 41, 7, 46, 16, 28, 60)), np.isin(labels, (24, 4, 43, 5, 44, 14, 15))
    painted = np.select([labels == 0, fluid, white], [np.float32(scan.data), levels[0], levels[2]], levels[1])
    return scan.like(ndimage.gaussian_filter(np.float32(painted), 0.4))


@pytest.mark.parametrize("levels", [(80, 95, 30), (80, 35, 115)], ids=["white matter nulled", "grey matter darkest"])
def test_a_contrast_that_was_not_taught_is_left_to_the_gaussians(head, coarse, levels):
    found = hierseg.label(repainted(head, voxels(coarse), levels))
    assert "learnt_classifiers" not in found._record["details"]
    assert phantom.dice(voxels(found) == 3, voxels(coarse) == 3)[0] > 0.93


def test_volumes_are_marked_if_no_scan_tells_fluid_from_cortex(head, coarse):
    def marked(result):
        return {row["id"] for row in result.tables["volumes.csv"] if "fluid looks like" in (row["note"] or "")}

    proton_density = repainted(head, voxels(coarse), (108, 100, 80))
    assert marked(hierseg.label(proton_density)) == {3, 42, 8, 47, 24}
    assert not marked(coarse)
    assert not marked(hierseg.label([proton_density, head]))


def test_the_gaussian_model_is_an_option_and_is_recorded(head, coarse):
    plain = hierseg.label(head, intensity_model="gaussian")
    assert coarse._record["details"]["learnt_classifiers"] == ["deep structures", "tissues", "hindbrain"]
    assert "learnt_classifiers" not in plain._record["details"]
    assert plain._record["made_with"] == coarse._record["made_with"] | {"intensity_model": "gaussian"}
    changed, deep = voxels(plain) != voxels(coarse), np.isin(voxels(coarse), list(DEEP.values()))
    assert changed[deep].mean() > 0.03
    assert changed[voxels(coarse) == 3].mean() > 0.03
    # Given by its path, the shipped atlas counts as a user's own. Scans are denoised for those too.
    own = hierseg.label(head, atlas=shipped_atlas())
    assert (voxels(own) == voxels(plain))[voxels(plain) == 3].mean() > 0.999


def test_turning_the_atlas_weights_off_lets_the_amygdala_grow(head, coarse):
    assert sizes(hierseg.label(head, atlas_weights="off"))["amygdala"] > 1.15 * sizes(coarse)["amygdala"]


def test_fair_odds_keep_a_thin_sheet():
    """The sheet never fills more than 0.45 of a voxel, so it would win none."""
    sheet = np.float32(np.append(np.random.default_rng(0).uniform(0.1, 0.45, 5000), np.zeros(5000)))
    shares = Candidates.of_all(np.column_stack([1 - sheet, sheet]))
    odds = fair_odds(shares, np.ones(len(sheet), np.float32), np.arange(2, dtype=np.uint16))
    assert shares.times(odds[shares.labels]).best().sum() == pytest.approx(sheet.sum(), rel=0.03)


@pytest.mark.parametrize("settled", [0, 10])
def test_rounding_again_needs_no_close_call(settled):
    shares = Candidates.certain(np.zeros(settled))
    quota = Quota.of(shares, np.arange(2, dtype=np.uint16))
    assert not len(fair_winners(Candidates.empty(0, 6), shares.best(), quota))


def test_a_pocket_of_fluid_in_a_sulcus_stays_fluid(clean):
    pieces, _ = ndimage.label(voxels(clean) == 24)
    assert np.sort(np.bincount(pieces.ravel())[1:])[:-1].sum() > 6000


def test_the_gaussians_keep_such_pockets_too(head):
    _, count = ndimage.label(voxels(hierseg.label(head, intensity_model="gaussian")) == 24)
    assert count > 450


def test_the_brain_stem_has_no_intensities_of_its_own_beside_the_classifier(head):
    fit = fit_head(hierseg.load_atlas()._model, Scans.of([read_scan(head)]))[0]
    numbers = fit.atlas.table.numbers[fit.prior.labels] * (fit.prior.weights > 0)
    both = (numbers == 16).any(axis=1) & (numbers == 7).any(axis=1)
    likelihood = with_classifiers(fit, classifiers(), fit.atlas.table.weights).classified.likelihood[both]
    ratios = likelihood[numbers[both] == 16] / likelihood[numbers[both] == 7]
    assert len(ratios) > 100
    assert np.mean(np.abs(ratios - 1) < 1e-3) > 0.9


@needs_data
def test_the_brain_stem_does_not_reach_beyond_a_mask():
    scan = read_scan(DATA / "oasis/train/1000_T1.nii.gz")
    assert (scan.data[voxels(hierseg.label(scan)) == 16] == 0).sum() == 0


def test_counted_voxels_agree_with_summed_shares(clean):
    rows = {row["id"]: row for row in clean.tables["volumes.csv"]}
    for pair in ((3, 42), (2, 41), (5, 44), (17, 53), (7, 46), (15,)):
        counted, summed = (sum(rows[n][column] for n in pair) for column in ("volume_mm3", "partial_volume_mm3"))
        assert counted == pytest.approx(summed, rel=0.02)


def test_each_side_of_a_small_structure_keeps_its_volume_in_large_voxels(coarse):
    each = {number: (number,) for number in (10, 49, 12, 51, 13, 52, 17, 53, 7, 46)}
    assert sizes(coarse, groups=each) == pytest.approx(sizes(coarse, "partial_volume_mm3", each), rel=0.01)


@needs_data
@pytest.mark.parametrize("name", "ab")
def test_the_cortex_is_about_as_large_as_freesurfers(name):
    theirs, ours = (
        read_labels(DATA / f"freesurfer/{name}_labels.nii.gz"),
        hierseg.label(DATA / f"freesurfer/{name}_T1.mgz"),
    )
    mm3 = ours.volumes["Left-Cerebral-Cortex"] + ours.volumes["Right-Cerebral-Cortex"]
    assert mm3 == pytest.approx(np.isin(theirs.data // 1000, (1, 2)).sum() * theirs.voxel_mm3, rel=0.12)


@needs_data
def test_narrow_ventricles_leave_room_for_the_choroid_plexus():
    theirs = read_labels(DATA / "freesurfer/a_labels.nii.gz")
    ours = voxels(hierseg.label(DATA / "freesurfer/a_T1.mgz"))
    assert phantom.dice(np.isin(ours, (31, 63)), np.isin(theirs.data, (31, 63)))[0] > 0.25


def test_a_restored_fit_keeps_the_ventricles_weights_fixed(head):
    atlas, scans = hierseg.load_atlas()._model, Scans.of([read_scan(head)])
    fit = fit_head(atlas, scans)[0]
    restored = restored_fit(atlas, scans, fit_arrays(fit))
    np.testing.assert_array_equal(restored.appearance.blends.learnt, fit.appearance.blends.learnt)


def test_threads_change_nothing(head, coarse):
    one = hierseg.label(head, threads=1)
    np.testing.assert_array_equal(voxels(one), voxels(coarse))
    assert one.tables == coarse.tables


def test_the_tree_gets_the_classifiers_likelihood(coarse, along_tree):
    """The Gaussians that its nodes learn anew must not distort that, nor may its neighbours wear thin structures away."""
    deep = np.isin(voxels(coarse), list(DEEP.values()))
    assert (voxels(along_tree) == voxels(coarse))[deep].mean() > 0.98
    groups = DEEP | AROUND | {"temporal horn": (5, 44), "third ventricle": (14,), "white matter": (2, 41)}
    assert sizes(along_tree, groups=groups) == pytest.approx(sizes(coarse, groups=groups), rel=0.04)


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
    assert sum(classifier(name).stat().st_size for name in ("deep", "tissue", "hindbrain")) < 5e6
    for network in vars(classifiers()).values():
        assert {array.dtype for array in network.arrays.values()} == {np.dtype(np.float32)}


@pytest.fixture
def torch(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT / "Utilities"), *sys.path])
    return pytest.importorskip("torch", reason="only training needs PyTorch")


def test_the_tissue_network_computes_what_pytorch_trained(torch):
    from training.cell_network import Trainee

    from hierseg.fit.learnt.tissue_box import PARTS
    from hierseg.fit.learnt.tissue_network import TissueNetwork, hints, median_levels

    torch.manual_seed(0)
    random, trainee = np.random.default_rng(0), Trainee()
    values, prior = (
        random.random((14, 16, 18), np.float32),
        0.01 + 0.2 * random.random((7, 8, 9, len(PARTS)), np.float32),
    )
    prior[1] = 0
    levels = median_levels(values, 0.1, prior)
    inputs = (np.pad(evened(values, levels), 1, "edge"), hints(prior, levels), np.arange(3 * 4 * 5))
    wanted = trainee(*(torch.from_numpy(x)[None] for x in inputs)).softmax(3).detach().numpy()[0]
    cells, found = TissueNetwork(trainee.arrays()).shares(values, 0.1, prior)
    inner = np.isin(cells, np.arange(7 * 8 * 9).reshape(7, 8, 9)[2:-2, 2:-2, 2:-2])
    np.testing.assert_allclose(found[inner], wanted, atol=1e-5)


def test_the_deep_network_computes_what_pytorch_trained(torch):
    from training.u_net import DEEP, Trainee

    from hierseg.fit.learnt.deep_network import DeepNetwork, hints

    torch.manual_seed(0)
    random, trainee, levels, corner = np.random.default_rng(0), Trainee(DEEP), np.array([0.2, 0.6, 1]), (50, 90, 70)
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


def test_the_hindbrain_network_computes_what_pytorch_trained(torch):
    from training.u_net import HINDBRAIN, Trainee

    from hierseg.fit.learnt.hindbrain_network import PARTS, HindbrainNetwork, inputs

    torch.manual_seed(0)
    random, trainee = np.random.default_rng(0), Trainee(HINDBRAIN)
    values, prior = random.random((8, 16, 8), np.float32), np.float32(random.dirichlet(np.ones(len(PARTS)), (4, 8, 4)))
    prior[:, 4:, :, :2] = 0
    given = (torch.from_numpy(x)[None] for x in (*inputs(values, prior), np.arange(128)))
    wanted = trainee(*given).softmax(3).detach().numpy().reshape(4, 8, 4, 2, 2, 2, 4).transpose(0, 3, 1, 4, 2, 5, 6)
    maps = HindbrainNetwork(trainee.arrays()).shares(values, prior)
    found = np.stack([maps.dense(row) for row in np.eye(4)], axis=3)
    np.testing.assert_allclose(found[:, :10], wanted.reshape(8, 16, 8, 4)[:, :10], atol=0.003)
    assert not found[:, 10:].any()


def test_the_lesion_network_computes_what_pytorch_trained(torch):
    from training.u_net import LESIONS, Trainee

    from hierseg.methods.lesions.network import PARTS, LesionNetwork, Picture, inputs

    torch.manual_seed(0)
    random, trainee, levels = np.random.default_rng(0), Trainee(LESIONS), np.array([0.2, 0.6, 1])
    flair, t1 = (of(random.random((8, 16, 8), np.float32), levels) for of in (Picture.of_flair, Picture.of_t1))
    prior, places = np.full((4, 8, 4, len(PARTS)), 0.1, np.float32), random.normal(size=(4, 8, 4, 3))
    image, hints = inputs(flair, t1, prior, places)

    def one_look(step):
        given = (torch.from_numpy(x.copy())[None] for x in (image[::step], hints[::step], np.arange(128)))
        scores = trainee(*given).detach().numpy().reshape(4, 8, 4, 2, 2, 2)
        return scores.transpose(0, 3, 1, 4, 2, 5).reshape(8, 16, 8)[::step]

    found = LesionNetwork(trainee.arrays()).log_odds(flair, t1, prior, places)
    np.testing.assert_allclose(found, (one_look(1) + one_look(-1)) / 2, atol=1e-4)
