"""Each kernel against a short NumPy twin."""

import importlib
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, stats

from hierseg.atlas.model import Sites
from hierseg.building.statistics import count
from hierseg.core.grid import Samples
from hierseg.core.pieces import find_islands
from hierseg.core.sparse import Candidates, SparseMaps, Tally, grid_points
from hierseg.core.volume import moved
from hierseg.intensity import binned
from hierseg.intensity.mixture import Mixture
from hierseg.kernels import blend, elastic, icm, sites, sparse, warp, wide
from hierseg.methods.tree.em import smoothed
from hierseg.registration import deform, match, search
from hierseg.registration.deform import Evidence, warp_energy
from hierseg.registration.search import BinnedImage, Landmarks, information
from hierseg.registration.settings import REGISTRATION
from hierseg.registration.warp import Warp


@pytest.fixture
def random():
    return np.random.default_rng(1)


def candidates(random, count, slots, labels):
    chosen = np.argsort(random.random((count, labels)), axis=1)[:, :slots].astype(np.uint16)
    return Candidates(chosen, -np.sort(-random.dirichlet(np.ones(slots), count)).astype(np.float32))


def dense(rows, labels):
    return np.einsum("ns,nsl->nl", rows.weights, np.eye(labels)[rows.labels])


def interpolated(volumes, points):
    return np.stack(
        [ndimage.map_coordinates(v, points.T, order=1, mode="nearest") for v in np.moveaxis(volumes, 3, 0)], axis=1
    )


def some_warp(random):
    matrix = np.eye(4) + np.pad(random.normal(0, 0.03, (3, 4)), ((0, 1), (0, 0)))
    return Warp(matrix, random.normal(0, 0.15, (4, 5, 20, 3)).astype(np.float32), 3.0)


def twin_transform(own, points):
    return (points + interpolated(own.knots.astype(float), points / own.spacing_mm)) @ own.matrix[
        :3, :3
    ].T + own.matrix[:3, 3]


def twin_elastic(own, stiffness):
    total, u = 0, own.knots.astype(float)
    for corner in np.ndindex(2, 2, 2):
        at = [slice(c, n - 1 + c) for c, n in zip(corner, u.shape, strict=False)]
        columns = [np.diff(u, axis=a)[tuple(slice(None) if b == a else at[b] for b in range(3))] for a in range(3)]
        f = np.eye(3) + np.stack(columns, axis=-1) / own.spacing_mm
        total += (stiffness * ((f**2).sum(axis=(3, 4)) + 2 / np.linalg.det(f) - 5)).sum()
    return total * own.spacing_mm**3 / 8


@pytest.mark.parametrize("cells", [1, 8, 9, 16, 17, 24, 36])
def test_elastic_energy_on_lines_of_any_length(random, cells):
    own = Warp(np.eye(4), random.normal(0, 0.2, (4, 3, cells + 1, 3)).astype(np.float32), 4.0)
    stiffness, step = random.random(own.cells, np.float32), 1e-5 * random.normal(size=own.knots.shape)
    slope = np.diff([twin_elastic(replace(own, knots=own.knots + way * step), stiffness) for way in (-0.5, 0.5)])[0]
    gradients = [np.zeros_like(own.knots) for _ in range(2)]
    for build, gradient in zip((elastic, wide.elastic), gradients, strict=True):
        energy = build.elastic_energy(own.knots, 4.0, stiffness, gradient, np.empty_like(stiffness))
        assert energy == pytest.approx(twin_elastic(own, stiffness), rel=1e-3)
        assert (gradient * step).sum() == pytest.approx(slope, rel=1e-3)
    np.testing.assert_array_equal(*gradients)


def test_elastic_energy_with_cells_at_rest_and_cells_that_fold(random):
    knots, stiffness = np.zeros((3, 4, 41, 3), np.float32), np.ones((2, 3, 40), np.float32)
    knots[1, 0, 16, 2], knots[1, 3, 40, 0] = 5, 1  # The first passes its neighbour. Each ends one of the kernel's runs.

    def measured(knots):
        gradient, least = np.ones_like(knots), np.empty_like(stiffness)
        return wide.elastic.elastic_energy(knots, 4.0, stiffness, gradient, least), gradient - 1, least

    energy, gradient, least = measured(knots)
    # An even shift changes nothing, but leaves no cell at rest.
    for found, wanted in zip((energy, gradient, least), measured(knots + 1), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-5)
    assert least.min() == -0.25
    step = np.float32(0.003) * random.standard_normal(knots.shape, np.float32)
    assert (gradient * step).sum() == pytest.approx(
        (measured(knots + step)[0] - measured(knots - step)[0]) / 2, rel=0.01
    )


def test_transform(random):
    own, points = some_warp(random), random.uniform(-3, 60, (500, 3)).astype(np.float32)
    np.testing.assert_allclose(own(points), twin_transform(own, points), atol=1e-4)


def test_an_affine_map_of_points_in_any_layout(random):
    matrix, points = some_warp(random).matrix, random.integers(-50, 50, (3, 200)).T[::2]
    for given in (points, np.float32(points), np.float32(points)[::-1]):
        np.testing.assert_allclose(moved(matrix, given), given @ matrix[:3, :3].T + matrix[:3, 3], atol=1e-4)


@pytest.mark.parametrize("mm", [(1, 1, 1), (0.6, 2, 0.5)])
def test_binning_an_image(random, mm):
    values, strides = random.random((9, 37, 20), np.float32), np.round(2 / np.array(mm)).astype(int)
    values[random.random(values.shape) < 0.1] = np.nan
    wanted = np.nan_to_num(values)
    for axis, stride in enumerate(strides):
        window = {1: [1], 2: [1, 2, 1], 3: [1, 1, 1], 4: [1, 2, 2, 2, 1]}[stride]
        wanted = ndimage.convolve1d(wanted, window / np.sum(window), axis, mode="nearest")
    found = BinnedImage.of(values, np.array(mm), 2, 24)
    np.testing.assert_allclose(found.bins + 0.5, 24 * wanted[tuple(slice(None, None, n) for n in strides)], atol=0.501)


@pytest.mark.parametrize("slots", [4, 6, 8])
def test_warp_energy_and_its_gradient(random, slots):
    own, maps = some_warp(random), SparseMaps.of(candidates(random, 5 * 6 * 25, slots, 9), (5, 6, 25), 2.5)
    samples = Samples.within(random.random((9, 12, 57)) < 0.5, np.ones(3))
    evidence = Evidence(
        samples, random.integers(9, size=len(samples), dtype=np.int32), random.random((9, 9), np.float32)
    )
    stiffness = random.random(own.cells, np.float32)

    def twin(trial):
        prior = interpolated(
            dense(maps.rows, 9).reshape(*maps.shape, 9) / 255, twin_transform(trial, samples.points_mm) / 2.5
        )
        return -np.log(
            REGISTRATION.probability_floor + (prior * evidence.table[evidence.rows]).sum(axis=1)
        ).sum() + twin_elastic(trial, stiffness)

    energy, gradient = warp_energy(own, maps, evidence, stiffness)
    assert energy == pytest.approx(twin(own), rel=1e-4)
    step = 1e-5 * random.normal(size=own.knots.shape)
    slope = (twin(replace(own, knots=own.knots + step)) - twin(replace(own, knots=own.knots - step))) / 2
    assert (gradient * step).sum() == pytest.approx(slope, rel=0.01)


@pytest.mark.parametrize("slots", [4, 6, 8])
def test_wide_and_plain_builds_give_the_same_bits(random, slots, monkeypatch):
    if wide.warp is warp:
        pytest.skip("this processor runs the plain build only")
    own, maps = some_warp(random), SparseMaps.of(candidates(random, 5 * 6 * 25, slots, 9), (5, 6, 25), 2.5)
    samples = Samples.within(random.random((9, 12, 57)) < 0.5, np.ones(3))
    rows, stiffness = random.integers(9, size=len(samples), dtype=np.int32), random.random(own.cells, np.float32)
    evidence, scan = (
        Evidence(samples, rows, random.random((9, 9), np.float32)),
        random.integers(9, size=samples.shape, dtype=np.uint8),
    )

    def outputs():
        energies = (
            warp_energy(own, maps, evidence, stiffness),
            match.match_energy(own, own.knots, samples, rows.astype(np.uint8), scan, stiffness),
        )
        shared = information(
            Landmarks(samples.points_mm, rows.astype(np.uint8)), BinnedImage(scan, np.ones(3)), own.matrix[None]
        )
        return [(energy, gradient.tobytes()) for energy, gradient in energies], shared.tobytes()

    with_wide = outputs()
    for module in (deform, match, search):
        builds = {
            name: value for name, value in vars(module).items() if getattr(value, "__name__", "").endswith("_avx2")
        }
        assert builds
        for name, build in builds.items():
            monkeypatch.setattr(module, name, importlib.import_module(build.__name__.removesuffix("_avx2")))
    assert outputs() == with_wide


@pytest.mark.parametrize(("first", "asked"), [(0, 6), (0, 262), (253, 259)])
def test_the_shares_of_chosen_labels(random, first, asked):
    """The quick way serves labels under 256, and must not take a larger one for its lower byte."""
    rows, points = candidates(random, 120, 3, 6), random.uniform(-2, 12, (300, 3)).astype(np.float32)
    maps = SparseMaps.of(replace(rows, labels=rows.labels + first), (4, 5, 6), 2.0)
    chosen = random.integers(asked - 6, asked, size=(300, 2), dtype=np.uint16)
    wanted = interpolated(dense(maps.rows, asked).reshape(4, 5, 6, asked), points / 2) / 255
    np.testing.assert_allclose(maps.shares_of(chosen, points), np.take_along_axis(wanted, chosen, axis=1), atol=1e-4)


def test_coarsening(random):
    maps = SparseMaps.of(candidates(random, 7 * 8 * 9, 3, 5), (7, 8, 9), 1.5)
    found = maps.coarsened(4, 5)
    tents = np.maximum(0, 1 - np.abs(grid_points(found.shape, 4.0)[:, None] - grid_points(maps.shape, 1.5)) / 4).prod(
        axis=2
    )
    wanted = tents @ dense(maps.rows, 5)
    np.testing.assert_allclose(dense(found.rows, 5), 255 * wanted / wanted.sum(axis=1, keepdims=True), atol=0.51)


def test_binned_intensities_give_the_likelihood_and_sums_of_exact_ones(random):
    mean, variance = np.array([[0.4], [0.9], [1.1], [1.5]]), np.array([0.04, 0.02, 0.05, 0.03]).reshape(4, 1, 1)
    model = Mixture(np.array([0, 1, 1, 2]), np.array([1, 0.3, 0.7, 1]), mean, variance, np.array([0.2, 0.1, 0.5]))
    values, prior = (
        ((random.integers(500, size=(400, 1)) + 0.5) / 256).astype(np.float32),
        candidates(random, 400, 2, 3),
    )
    values[:5] = np.nan
    np.testing.assert_allclose(
        binned.likelihood(model, values, prior, np.uint16([0, 1, 2])),
        model.likelihood(values, prior, np.uint16([0, 1, 2])),
        rtol=1e-4,
    )
    found, wanted = binned.expect(model, values, prior), model.expect(values, prior)
    assert found.log_evidence == pytest.approx(wanted.log_evidence, rel=1e-4)
    np.testing.assert_allclose(found.moments, wanted.moments, rtol=1e-3)
    masks = np.ones(3, bool), np.array([False, True, False])
    for terms, mask in zip(binned.bias_terms(model, values, prior, *masks), masks, strict=True):
        np.testing.assert_allclose(terms, model.expect(values, prior, bias_share=mask).bias_terms, rtol=1e-3, atol=1e-3)


def test_sampling_and_regrouping(random):
    maps, points = (
        SparseMaps.of(candidates(random, 120, 3, 6), (4, 5, 6), 2.0),
        random.uniform(-2, 12, (300, 3)).astype(np.float32),
    )
    wanted, found = interpolated(dense(maps.rows, 6).reshape(4, 5, 6, 6), points / 2), maps.sample(points, 6)
    np.testing.assert_allclose(dense(found, 6), wanted / wanted.sum(axis=1, keepdims=True), atol=1e-5)
    groups = np.array([0, 1, 1, 2, 0, 2])
    np.testing.assert_allclose(dense(found.regrouped(groups, 3), 3), dense(found, 6) @ np.eye(3)[groups], atol=1e-5)


@pytest.mark.parametrize(("slots", "labels", "first"), [(2, 4, 0), (6, 8, 248), (6, 8, 252), (8, 14, 0), (10, 12, 0)])
def test_sampling_any_number_of_labels(random, slots, labels, first):
    """The quick way serves up to 8 slots, and up to 8 labels that are each under 256."""
    rows, points = candidates(random, 120, slots, labels), random.uniform(-2, 12, (300, 3)).astype(np.float32)
    maps = SparseMaps.of(replace(rows, labels=rows.labels + first), (4, 5, 6), 2.0)
    wanted = interpolated(dense(maps.rows, first + labels).reshape(4, 5, 6, -1), points / 2)
    largest, found = -np.sort(-wanted, axis=1)[:, :4], maps.sample(points, 4)
    np.testing.assert_allclose(found.weights, largest / largest.sum(axis=1, keepdims=True), atol=1e-5)
    listed = np.take_along_axis(wanted, found.labels, axis=1) * (found.weights > 0)
    np.testing.assert_allclose(listed, largest, atol=1e-3)
    plain = Candidates.empty(300, 4)
    blend.sample(maps.labels, maps.shares, points, 0.5, plain.labels, plain.weights)
    np.testing.assert_array_equal(np.c_[plain.labels, plain.weights], np.c_[found.labels, found.weights])


def test_regrouping_a_dense_row_keeps_its_largest(random):
    row = candidates(random, 20, 400, 400)
    rising = Candidates(row.labels[:, ::-1].copy(), row.weights[:, ::-1].copy())
    assert (rising.regrouped(np.arange(400), 4).labels == row.labels[:, :4]).all()


def test_coordinates_that_are_no_numbers_read_nothing_outside(random):
    maps = SparseMaps.of(candidates(random, 27, 2, 3), (3, 3, 3), 1.0)
    found = maps.sample(np.float32([[np.nan, np.inf, -np.inf], [0, 1e30, -1e30]]), 3)
    np.testing.assert_array_equal(found.weights[0], found.weights[1])


@pytest.mark.parametrize("count", [5, Tally.SLOTS])
def test_accumulating(random, count):
    points, labels = (
        random.uniform(0, 8, (400, 3)).astype(np.float32),
        random.integers(count, size=400, dtype=np.uint16),
    )
    tally = Tally(np.full(3, 8.0), 2.0)
    tally.add(points, labels)
    tents = np.maximum(0, 1 - np.abs(grid_points((5, 5, 5), 2.0)[:, None] - points) / 2).prod(axis=2)
    found = Candidates(tally.labels.reshape(125, -1), tally.counts.reshape(125, -1))
    np.testing.assert_allclose(dense(found, count), tents @ np.eye(count)[labels], atol=1e-4)


def test_mutual_information(random):
    bins, points = (
        random.integers(5, size=(6, 6, 6)).astype(np.uint8),
        random.uniform(0, 7, (900, 3)).astype(np.float32),
    )
    at = np.floor(points + 0.5).astype(int)
    inside, classes = (at < 6).all(axis=1), (points[:, 0] // 2).astype(np.uint8)
    joint = stats.contingency.crosstab(classes[inside], bins[tuple(at[inside].T)]).count
    wanted = stats.entropy(joint.sum(axis=0)) + stats.entropy(joint.sum(axis=1)) - stats.entropy(joint.ravel())
    found = information(Landmarks(points, classes), BinnedImage(bins, np.ones(3)), np.eye(4)[None])
    assert found[0] == pytest.approx(wanted * inside.mean(), abs=1e-5)


def test_likelihood_posterior_and_sums(random):
    """Fischl's eq. 14 and Pohl's eq. 5, with a missing channel and a blank voxel."""
    roots, owner = random.normal(0, 0.5, (4, 2, 2)), np.array([0, 1, 1, 2])
    covariance = roots @ roots.transpose(0, 2, 1) + 0.1 * np.eye(2)
    model = Mixture(
        owner, np.array([1, 0.3, 0.7, 1]), random.normal(size=(4, 2)), covariance, np.array([0.2, 0.1, 0.5]), outlier=0
    )
    values, prior = random.normal(size=(50, 2)).astype(np.float32), candidates(random, 50, 2, 3)
    parts = np.stack(
        [stats.multivariate_normal(m, c).pdf(values) for m, c in zip(model.mean, covariance, strict=True)], axis=1
    )
    parts[0] = stats.norm(model.mean[:, 0], np.sqrt(covariance[:, 0, 0])).pdf(values[0, 0])
    parts *= model.weight * (1 - model.blank[owner])
    wanted = parts @ np.eye(3)[owner]
    values[0, 1], values[1], wanted[1] = np.nan, np.nan, model.blank
    np.testing.assert_allclose(model.table(values), wanted, rtol=1e-3, atol=1e-20)

    found, joint = model.expect(values, prior, bias_share=np.ones(3)), wanted * dense(prior, 3)
    np.testing.assert_allclose(
        dense(Candidates(prior.labels, found.posterior), 3), joint / joint.sum(axis=1)[:, None], atol=1e-4
    )
    shares = (parts * dense(prior, 3)[:, owner] / joint.sum(axis=1)[:, None])[2:]
    x = values[2:]
    np.testing.assert_allclose(
        found.moments, shares.T @ np.c_[np.ones(48), x, (x[:, :, None] * x[:, None]).reshape(48, 4)], atol=1e-3
    )
    pull = np.einsum("nj,jab,njb,ja->na", shares, np.linalg.inv(covariance), x[:, None] - model.mean, model.mean)
    np.testing.assert_allclose(found.bias_terms[2:, :, 0], pull, atol=1e-3)


def test_counting_neighbours_and_local_gaussians(random):
    labels, grid = (
        random.integers(3, size=(6, 6, 6)).astype(np.uint16),
        Sites((2, 1, 1), 5.0, np.uint16([[0, 1, 2], [2, 0, 1]])),
    )
    voxels = Samples.within(np.ones((4, 4, 4), bool), np.ones(3))
    at, values = grid.nearest(voxels.points_mm), random.random((64, 1), np.float32)
    assert (at == (voxels.indices[:, 0] == 3)).all()
    pairs, moments = np.zeros((2, 6, 3, 3), np.float32), np.zeros((2, 3, 3))
    count(voxels.padded, at, labels.ravel(), voxels.steps, values, grid, pairs, moments)
    slot, own, wanted = np.argsort(grid.labels, axis=1), labels[1:-1, 1:-1, 1:-1].ravel(), np.zeros_like(pairs)
    for d in range(6):
        other = np.roll(labels, 1 - 2 * (d % 2), d // 2)[1:-1, 1:-1, 1:-1].ravel()
        np.add.at(wanted, (at, d, slot[at, own], slot[at, other]), 1)
    np.testing.assert_array_equal(pairs, wanted)
    np.testing.assert_allclose(moments[..., 1].ravel(), np.bincount(3 * at + slot[at, own], values[:, 0], 6), atol=1e-5)

    mean, out = random.random((2, 3, 1), np.float32), np.full((64, 1), 0.25, np.float32)
    model = mean, np.full((2, 3, 1, 1), 4, np.float32), np.zeros((2, 3), np.float32)
    sites.local_likelihood(
        values, at, own[:, None].copy(), out.copy(), grid.labels, np.uint8([1, 1, 0]), *model, 0, out
    )
    local = np.exp(-2 * (values - mean[at, slot[at, own]]) ** 2)
    np.testing.assert_allclose(out, np.where(own[:, None] < 2, local, 0.25), rtol=1e-5)


def test_icm_posterior(random):
    """Fischl's eq. 22, with each pair's two conditional probabilities."""
    voxels, unary = Samples.within(np.ones((3, 3, 3), bool), np.ones(3)), candidates(random, 27, 3, 3)
    labels, site_at = np.zeros(125, np.uint16), np.full(125, -1, np.int32)
    site_at[voxels.padded] = random.integers(2, size=27)
    posterior, undecided = np.empty((27, 3), np.float32), np.empty(27, np.uint8)
    icm.start(voxels.padded, unary.labels, unary.weights, 0, labels, posterior, undecided)
    assert (labels[voxels.padded] == unary.labels[:, 0]).all()
    local, anywhere = (
        random.integers(40, size=(2, 6, 2, 2), dtype=np.uint8),
        random.integers(40, size=(6, 3, 3), dtype=np.uint8),
    )
    cost = np.tile(anywhere, (2, 1, 1, 1)).astype(float)
    cost[:, :, :2, :2] = local
    strength, listed = random.random(6, np.float32), np.uint16([[0, 1], [0, 1]])
    model = voxels.padded, unary.labels, unary.weights, 0, site_at, voxels.steps, strength, listed, local, anywhere
    while undecided.any():
        undecided[:] = 0
        icm.sweep(np.arange(27, dtype=np.int32), *model, labels, undecided, posterior)
    wanted = unary.weights.astype(float)
    for d, step in enumerate(voxels.steps):
        here, there, other = (
            site_at[voxels.padded, None],
            site_at[voxels.padded + step, None],
            labels[voxels.padded + step, None],
        )
        wanted *= np.exp(
            -strength[d]
            * (there >= 0)
            * (cost[here, d, unary.labels, other] + cost[there, d ^ 1, other, unary.labels])
            / 32
        )
    np.testing.assert_allclose(posterior, wanted / wanted.sum(axis=1, keepdims=True), atol=1e-5)
    np.testing.assert_array_equal(labels[voxels.padded], Candidates(unary.labels, wanted).best())


def test_mean_field(random):
    unary = candidates(random, 60, 3, 4)
    first = wanted = dense(unary, 4).reshape(3, 4, 5, 4)
    cross = ndimage.generate_binary_structure(3, 1).astype(float)
    cross[1, 1, 1] = 0
    for _ in range(2):
        wanted = first * np.exp(0.7 * ndimage.correlate(wanted, cross[..., None], mode="constant"))
        wanted /= wanted.sum(axis=3, keepdims=True)
    found = smoothed(unary, Samples.within(np.ones((3, 4, 5), bool), np.ones(3)), 0.7)
    np.testing.assert_allclose(dense(found, 4), wanted.reshape(60, 4), atol=1e-5)


@pytest.mark.parametrize("slots", [1, 6])
def test_the_expected_value(random, slots):
    rows, values = candidates(random, 200, slots, 9), random.normal(size=9)
    np.testing.assert_allclose(rows.expected(values), dense(rows, 9) @ values, atol=1e-6)
    with pytest.raises(IndexError):
        rows.expected(values[:5])


def test_summing_into_columns(random):
    rows, columns = candidates(random, 200, 4, 9), np.arange(9) % 3
    np.testing.assert_allclose(rows.summed(columns, 3), dense(rows, 9) @ np.eye(3)[columns], atol=1e-6)
    for too_few in ((columns[:5], 3), (columns, 2)):
        with pytest.raises(IndexError):
            rows.summed(*too_few)


def test_mixing_with_a_table(random):
    rows, columns = candidates(random, 200, 4, 9), np.arange(9, dtype=np.uint16) % 3
    factors, table, places = (
        random.random(9, np.float32),
        random.random((5, 3), np.float32),
        random.integers(5, size=200),
    )
    wanted, found = dense(rows, 9) * factors @ np.eye(3)[columns] + table[places], np.empty((200, 3), np.float32)
    sparse.mix(rows.labels, rows.weights, factors, columns, table, places.astype(np.int32), found)
    np.testing.assert_allclose(found, wanted / wanted.sum(axis=1, keepdims=True), atol=1e-6)


def test_scaling_by_label(random):
    rows, factors, totals = candidates(random, 200, 4, 9), random.random(9, np.float32), np.empty(200, np.float32)
    wanted = rows.weights * factors[rows.labels]
    sparse.scale(rows.labels, rows.weights, factors, totals)
    np.testing.assert_allclose(np.c_[rows.weights, totals], np.c_[wanted, wanted.sum(axis=1)], atol=1e-6)
    with pytest.raises(IndexError):
        sparse.scale(rows.labels, rows.weights, factors[:8], totals)


@pytest.mark.parametrize("power", [16, 11])
def test_sharpening(random, power):
    rows, odds = candidates(random, 500, 6, 9), random.uniform(0.5, 2, 9).astype(np.float32)
    likelihood, chosen = random.uniform(0.1, 7, (500, 6)).astype(np.float32), random.random(500) < 0.5
    joint, unary = rows.weights.astype(float) * likelihood, np.empty_like(likelihood)
    shares = joint / joint.sum(axis=1, keepdims=True)
    icm.sharpen(rows.labels, rows.weights, likelihood, chosen.view(np.uint8), odds, power, unary)
    wanted = np.where(chosen[:, None], (shares * odds[rows.labels]) ** power, joint)
    np.testing.assert_allclose(unary, wanted, rtol=1e-4, atol=1e-44)
    wide.icm.sharpen(rows.labels, rows.weights, likelihood, chosen.view(np.uint8), odds, power, fast := unary * 0)
    np.testing.assert_array_equal(fast, unary)
    icm.normalise(rows.weights, likelihood, chosen.view(np.uint8), unary)
    np.testing.assert_allclose(unary, np.where(chosen[:, None], shares, joint), rtol=1e-5)


def test_totals_by_label(random):
    rows = candidates(random, 200, 4, 9)
    np.testing.assert_allclose(rows.totals(9), dense(rows, 9).sum(axis=0))
    counts = random.integers(3, size=200)
    np.testing.assert_allclose(rows.totals(9, counts), counts @ dense(rows, 9))
    with pytest.raises(IndexError):
        rows.totals(8)


def test_the_best_label_at_some_odds(random):
    rows, odds = candidates(random, 200, 4, 9), random.uniform(0.1, 3, 9).astype(np.float32)
    np.testing.assert_array_equal(rows.best(odds), (dense(rows, 9) * odds).argmax(axis=1))
    assert Candidates(np.uint16([[5, 3, 4]]), np.float32([[0.2, 0.4, 0.4]])).best() == 3


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_adding_a_multiple(random, dtype):
    target, values = random.standard_normal((2, 50), dtype)
    wanted = target + 0.3 * values
    warp.add_scaled(target, 0.3, values)
    np.testing.assert_array_equal(target, wanted)


@pytest.mark.parametrize("shape", [(9, 10, 11), (1, 30, 30), (30, 1, 30), (30, 30, 1)])
@pytest.mark.parametrize("count", [4, 12])
def test_islands(random, shape, count):
    labels, wanted, stray = random.integers(count, size=shape), np.arange(count) != 2, np.zeros(shape, bool)
    for label in np.flatnonzero(wanted)[1:]:
        piece = ndimage.label(labels == label, np.ones((3, 3, 3)))[0]
        sizes = np.bincount(piece[piece > 0])
        stray |= (piece > 0) & ((sizes < 0.1 * sizes.sum()) & (sizes < sizes.max()))[piece]
    assert stray.any()
    np.testing.assert_array_equal(find_islands(labels, wanted), stray)
