"""The kernels of label fusion against short NumPy twins."""

import numpy as np
import pytest
from scipy import ndimage, optimize

from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.kernels import image, patches, wide
from hierseg.registration.match import match_energy
from hierseg.registration.settings import REGISTRATION
from hierseg.registration.warp import Warp

PATCH, SHIFTS = np.arange(-13, 14, dtype=np.int32), np.int32([0, -1, 1, -5, 5])
CENTRES, VIEWS = np.int32([*range(40, 60, 2), *range(64, 160, 6)]), 6  # The close ones share a part of their sums.


@pytest.fixture
def random():
    return np.random.default_rng(1)


def test_mismatch_and_its_gradient(random):
    values = ndimage.zoom(random.uniform(60, 200, (5, 5, 5)), 3).astype(np.uint8)
    samples = Samples.within(random.random((10, 10, 10)) < 0.5, np.ones(3))
    wanted, points = random.integers(256, size=len(samples), dtype=np.uint8), samples.points_mm
    matrix = np.eye(4) + np.pad(random.normal(0, 0.03, (3, 4)) + np.array([0, 0, 0, 2]), ((0, 1), (0, 0)))
    warp, change = Warp.affine(matrix, np.full(3, 9.0), 4), random.normal(0, 0.2, (4, 4, 4, 3)).astype(np.float32)

    def twin(knots):
        shift = np.stack([ndimage.map_coordinates(knots[..., k], points.T / 4, float, order=1) for k in range(3)], 1)
        seen = ndimage.map_coordinates(values, ((points + shift) @ matrix[:3, :3].T + matrix[:3, 3]).T, float, order=1)
        return np.hypot(seen - wanted, REGISTRATION.soft_difference).sum() / REGISTRATION.soft_difference

    energy, gradient = match_energy(warp, change, samples, wanted, values, np.zeros(warp.cells, np.float32))
    step = 1e-5 * random.normal(size=change.shape)
    assert energy == pytest.approx(twin(change), rel=1e-4)
    assert (gradient * step).sum() == pytest.approx((twin(change + step) - twin(change - step)) / 2, rel=0.01)


@pytest.mark.parametrize("build", [image, wide.image])
@pytest.mark.parametrize("renumbered", [np.uint8([0, 2, 1]), np.uint16([0, 300, 1])])
def test_looking_up(random, build, renumbered):
    values, labels = random.integers(256, size=(4, 5, 6), dtype=np.uint8), random.integers(3, size=(4, 5, 6))
    wanted, planes_mm = random.random((3, 4, 150)) < 0.6, random.uniform(0, 8, (3, 150)).astype(np.float32)
    wanted[1, 1], wanted[1, 2] = True, False  # The first is longer than the kernel's blocks.
    points = planes_mm[np.arange(3), np.argwhere(wanted)].copy()
    matrix = np.float32([[1, 0.1, 0, -1], [0, 0.9, 0, -1], [0, 0, 1, -0.5], [0, 0, 0, 1]])
    warp = Warp(matrix, random.normal(0, 0.3, (3, 3, 3, 3)).astype(np.float32), 4)
    seen, found = np.ones(wanted.shape, np.uint8), np.ones(wanted.shape, renumbered.dtype)
    labels = labels.astype(renumbered.dtype)
    build.look_up(wanted.view(np.uint8), planes_mm, values, labels, renumbered, warp.knots, 4, matrix[:3], seen, found)
    inside = np.minimum(warp(points), np.array(values.shape) - 1.001)
    own, *shares = (
        ndimage.map_coordinates(v.astype(float), inside.T, order=1, mode="nearest")
        for v in (values, *(labels == n for n in range(3)))
    )
    np.testing.assert_allclose(seen[wanted], own, atol=0.501)
    np.testing.assert_array_equal(found[wanted], renumbered[np.argmax(shares, axis=0)])
    assert not (seen | found)[~wanted].any()


@pytest.mark.parametrize("build", [patches, wide.patches])
def test_searching_and_weighing(random, build):
    target, views = random.integers(60, 160, 200, np.uint8), random.integers(60, 160, (200, 32), np.uint8)
    views[:, 0] = np.roll(target, 5) + random.integers(20, size=200)
    shift, weights = np.empty((len(CENTRES), 32), np.uint8), np.empty((len(CENTRES), 32), np.float32)
    build.search(CENTRES, PATCH[1::3].copy(), 3, SHIFTS, target, views, shift)
    at = CENTRES[:, None] + PATCH
    misses = views[at[:, None] + SHIFTS[:, None]].astype(int) - target[at][:, None, :, None]
    cut = np.clip(misses, -63, 63)
    np.testing.assert_array_equal(shift, (8 * 27 * (cut**2 // 8).sum(axis=2) - cut.sum(axis=2) ** 2).argmin(axis=1))
    assert (SHIFTS[shift[:, 0]] == 5).all()

    build.weigh(CENTRES, PATCH[1::3].copy(), 3, SHIFTS, target, views.T[:VIEWS].copy(), shift, 0.1, weights)
    for own, chosen, found in zip(misses, shift, weights, strict=True):
        gram = np.cov(own[chosen[:VIEWS], :, range(VIEWS)], bias=True)
        root = np.linalg.cholesky(gram + np.diag(0.1 * np.diag(gram) + 1))
        wanted = optimize.nnls(root.T, np.linalg.solve(root, np.ones(VIEWS)))[0]
        np.testing.assert_allclose(found, np.pad(wanted / wanted.sum(), (0, 32 - VIEWS)), atol=2e-3)


@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
@pytest.mark.parametrize("build", [patches, wide.patches])
@pytest.mark.parametrize("depth", [1, 3, 5])
def test_voting(random, kind, build, depth):
    labels, plane = random.integers(4, size=(VIEWS, 200), dtype=kind), np.arange(-12, 13, depth + 1, np.int32)
    patch = np.add.outer(plane, np.arange(depth) - depth // 2).ravel()
    voxels = np.intersect1d(np.r_[50:90, 93, 95:110, 120:150], np.add.outer(CENTRES, patch)).astype(np.int32)
    shift = random.integers(len(SHIFTS), size=(len(CENTRES), 32), dtype=np.uint8)
    weights = np.maximum(0, random.normal(0.5, 1, shift.shape)).astype(np.float32)
    row_at, out, votes = np.full(200, -1, np.int32), Candidates.empty(len(voxels), 4), np.zeros((200, 4))
    row_at[CENTRES] = np.arange(len(CENTRES))
    weights[:, VIEWS:] = 0
    choices, packed, counts = np.empty(shift.shape, np.uint16), weights.copy(), np.empty(len(shift), np.uint8)
    build.cast_ballots(shift, packed, choices, counts)
    build.vote(voxels, plane, depth, SHIFTS, row_at, choices, packed, counts, labels, out.labels, out.weights)
    for row, view in np.ndindex(len(CENTRES), VIEWS):
        at = CENTRES[row] + patch
        votes[at, labels[view, at + SHIFTS[shift[row, view]]]] += weights[row, view]
    wanted = votes[voxels] ** 2
    np.testing.assert_allclose(out.summed(np.arange(4), 4), wanted / wanted.sum(axis=1, keepdims=True), atol=1e-5)


@pytest.mark.parametrize("count", [1, 6, 32])
def test_laying_views_side_by_side(random, count):
    views, lanes = random.integers(256, size=(count, 1300), dtype=np.uint8), np.empty((1100, 32), np.uint8)
    wide.patches.side_by_side(views, 200, lanes)
    np.testing.assert_array_equal(lanes[:, :count], views[:, 200:].T)
    with pytest.raises(ValueError, match="too few"):
        wide.patches.side_by_side(views, 201, lanes)
