"""The kernels of the denoiser, the classifiers and the partial volumes, each against a short NumPy twin."""

import importlib

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.fit.learnt.cell_network import cell_shares
from hierseg.fit.learnt.layers import rectified
from hierseg.io.models.shipped import classifiers
from hierseg.kernels import convolve, denoise, reweigh, unmix, wide


@pytest.fixture
def random():
    return np.random.default_rng(2)


def test_non_local_means(random):
    padded = np.float32(random.normal(0, 0.1, (11, 10, 12)) + 0.3 * (np.arange(12) > 5))
    padded[5, 4, 3] = np.nan
    inner, sums, weights = np.s_[3:-3, 2:-2, 2:-2], 0, 0
    for shift in np.ndindex(3, 3, 3):
        other = np.roll(padded, np.subtract(shift, 1), (0, 1, 2))
        distance = ndimage.uniform_filter(np.nan_to_num(padded - other) ** 2, 3) / (2 * 0.1**2)
        weight = np.clip(1.5 - distance / 2, 0, 1) ** 2 * ~np.isnan(other)
        sums, weights = sums + weight * np.nan_to_num(other), weights + weight
    plain, fast = np.empty((2, 5, 6, 8), np.float32)
    denoise.nonlocal_means(padded, 0.1, plain)
    wide.denoise.nonlocal_means(padded, 0.1, fast)
    np.testing.assert_allclose(plain, (sums / weights + 0 * padded)[inner], atol=1e-5)
    np.testing.assert_array_equal(plain, fast)


def test_the_network_over_cells(random):
    arrays, shape = classifiers().tissues.arrays, (30, 5, 4)
    picture, hints = random.normal(-1, 1, np.multiply(shape, 2)), random.random((*shape, 8))
    brain = random.random(shape) < 0.8
    brain[7:9] = False
    wanted = brain & (random.random(shape) < 0.7)

    def layer(name, image, border=0, stride=1, mode="constant"):
        weights, padded = arrays[f"{name}.weights"], np.pad(image, [(border, border)] * 3 + [(0, 0)], mode)
        windows = sliding_window_view(padded, weights.shape[:3], (0, 1, 2))[::stride, ::stride, ::stride]
        return np.einsum("xyzaijk,ijkab->xyzb", windows, weights) + arrays[f"{name}.bias"]

    cells = np.maximum(0, layer("image", picture[..., None], 1, 2, "edge") + layer("hints", hints)) * brain[..., None]
    for name in ("first", "second"):
        cells = np.maximum(0, cells + layer(name, cells, 1)) * brain[..., None]
    near = (
        layer("near", picture[..., None], 1, mode="edge").reshape(30, 2, 5, 2, 4, 2, -1).transpose(0, 2, 4, 1, 3, 5, 6)
    )
    voxels = np.maximum(0, layer("split", cells) + near.reshape(*shape, -1))[wanted].reshape(-1, 8, 1, near.shape[-1])
    found = cell_shares(
        arrays, np.float32(picture), lambda at: hints.reshape(-1, 8)[at], np.flatnonzero(brain), wanted[brain]
    )
    np.testing.assert_allclose(found, special.softmax(layer("last", voxels)[:, :, 0], axis=2), atol=1e-4)


@pytest.mark.parametrize("inputs", [5, 8, 24])
@pytest.mark.parametrize(
    ("width", "stride", "channels"), [(3, 1, 24), (4, 2, 32), (2, 2, 48), (1, 1, 16), (4, 2, 64), (1, 1, 72)]
)
def test_convolution(random, width, stride, channels, inputs):
    shape = (3, 5, 3)
    image = random.standard_normal((*((n - 1) * stride + width for n in shape), inputs), np.float32)
    if inputs % 8 == 0:  # The kernel then leaves out the zeros.
        image *= random.random(image.shape) < 0.2
    weights, bias = (
        random.standard_normal(size, np.float32) for size in ((width, width, width, inputs, channels), channels)
    )
    windows = sliding_window_view(image, (width,) * 3, (0, 1, 2))[::stride, ::stride, ::stride]
    corners = np.ravel_multi_index(stride * np.indices(shape), image.shape[:3]).ravel()
    plain, fast = np.empty((2, len(corners), channels), np.float32)
    convolve.convolve(image, weights, bias, corners, plain)
    wanted = np.einsum("xyzaijk,ijkab->xyzb", windows, weights) + bias
    np.testing.assert_allclose(plain, wanted.reshape(plain.shape), atol=1e-4)
    for build in wide.builds("convolve"):
        fast.fill(np.nan)
        importlib.import_module(build).convolve(image, weights, bias, corners, fast)
        np.testing.assert_array_equal(plain, fast)
    with pytest.raises(ValueError, match="too small"):
        convolve.convolve(image, weights, bias, corners + 1, plain)


def test_rectifying_a_sum(random):
    values, added = random.standard_normal((2, 7, 24), np.float32)
    wanted = np.maximum(values + added, 0)[:, :20]
    np.testing.assert_array_equal(rectified(values[:, :20], added[:, :20]), wanted)


def test_normalising_three_tissues(random):
    weights, odds, found = random.random((50, 3), np.float32), np.float32([1, 0.8, 1.3]), np.empty((50, 3), np.float32)
    reweigh.normalise(weights, odds, found)
    np.testing.assert_allclose(found, weights * odds / (weights @ odds)[:, None], rtol=1e-6)


def test_reweighing_by_tissue(random):
    row_of_cell, shares = (
        np.arange(-3, 24, dtype=np.int32).clip(-1).reshape(3, 3, 3),
        np.float32(random.dirichlet([1] * 3, (24, 8))),
    )
    points = np.float32(random.integers(4, size=(200, 3)) + random.choice([0, 0.3, 0.8], (200, 3)))
    prior = Candidates(random.integers(6, size=(200, 4), dtype=np.uint16), random.random((200, 4), np.float32))
    tissue_of, before, say = (
        np.uint16([0, 0, 1, 1, 2, 3]),
        random.random((200, 4), np.float32),
        np.empty(200, np.float32),
    )
    after = before.copy()
    corner = np.float32([2, 0, 1])
    reweigh.by_tissue(shares, row_of_cell, points + corner, corner, prior.labels, prior.weights, tissue_of, after, say)

    x, y, z = np.indices((6, 6, 6))
    rows = row_of_cell[x // 2, y // 2, z // 2]
    dense = shares[rows, 4 * (x % 2) + 2 * (y % 2) + z % 2] * (rows >= 0)[..., None]
    wanted = np.column_stack([ndimage.map_coordinates(dense[..., t], points.T, order=1) for t in range(3)])
    held, found = (prior.times(x).summed(tissue_of, 4) for x in (before, after))
    np.testing.assert_allclose(say, wanted.sum(axis=1), atol=1e-5)
    wanted *= held[:, :3] > 0
    wanted *= (say * held[:, :3].sum(axis=1) / (wanted.sum(axis=1) + 1e-12))[:, None]
    np.testing.assert_allclose(
        found, np.column_stack([wanted + (1 - say[:, None]) * held[:, :3], held[:, 3]]), atol=1e-4
    )


def test_the_likeliest_classes(random):
    by_voxel, by_cell = random.standard_normal((6, 8, 6), np.float32), random.standard_normal((6, 6), np.float32)
    labels, weights, cells = (
        np.zeros((2, 6, 4, 2), np.uint16),
        np.zeros((2, 6, 4, 2), np.float32),
        np.array([0, 1, 3, 4]),
    )
    convolve.likeliest_classes(by_voxel[cells], by_cell[cells], 5, cells, labels, weights)
    x, y, z = np.indices((2, 6, 4))
    cell = 2 * (y // 2) + z // 2
    scores, chosen = (
        (by_voxel + by_cell[:, None])[cell, 4 * x + 2 * (y % 2) + z % 2, :5],
        np.isin(cell, cells)[..., None],
    )
    np.testing.assert_array_equal(labels, np.argsort(-scores, axis=3)[..., :2] * chosen)
    np.testing.assert_allclose(weights, special.softmax(-np.sort(-scores, axis=3)[..., :2], axis=3) * chosen, atol=1e-3)


def test_the_weights_of_chosen_labels(random):
    rows = Candidates(random.integers(5, size=(30, 4), dtype=np.uint16), random.random((30, 4), np.float32))
    wanted = random.integers(5, size=(30, 3), dtype=np.uint16)
    np.testing.assert_allclose(
        rows.weights_of(wanted), np.take_along_axis(rows.summed(np.arange(5), 5), wanted, 1), 1e-6
    )


def test_unmixing(random):
    voxels = Samples.within(np.ones((5, 6, 7), bool), np.ones(3))
    padded = np.pad(np.uint16(1 + ndimage.zoom(random.integers(3, size=(2, 2, 2)), (2.5, 3, 3.5), order=0)), 1).ravel()
    levels, hidden = np.float32([np.nan, 0.2, 0.6, 0.65]), np.uint16([0, 1, 1, 3])
    values, totals, sums = random.random(len(voxels), np.float32), np.zeros(4), np.zeros((2, 4, 2))
    unmix.add_shares(padded, voxels.padded, voxels.steps, values, levels, hidden, 0.1, totals)

    own, around = padded[voxels.padded], padded[voxels.padded[:, None] + voxels.steps]
    others = np.column_stack([around, hidden[own]])
    steps = levels[others] - levels[own, None]
    shares = np.divide(
        (values - levels[own])[:, None], steps, out=np.full(steps.shape, -np.inf), where=abs(steps) > 0.1
    )
    shares[shares[:, 6] < 0, 6] = -np.inf
    share = np.where(np.isinf(shares.max(axis=1)), 0, np.clip(shares.max(axis=1), -0.5, 1))
    partner = others[np.arange(len(own)), shares.argmax(axis=1)]
    np.testing.assert_allclose(totals, np.bincount(own, 1 - share, 4) + np.bincount(partner, share, 4), atol=1e-4)

    values[::7] = np.nan
    unmix.add_values(padded, voxels.padded, voxels.steps, values, sums)
    bins, shown = 2 * own + (around == own[:, None]).all(axis=1), ~np.isnan(values)
    assert (bins[shown] % 2).any()
    np.testing.assert_array_equal(sums.reshape(2, 8), [np.bincount(bins[shown], x, 8) for x in (values[shown], None)])
