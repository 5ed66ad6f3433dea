"""Known transforms and a known bias field come back."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation
from support import phantom

from hierseg.core.grid import Samples
from hierseg.core.sparse import grid_points
from hierseg.core.volume import Volume, moved, scaling, translation
from hierseg.fit.driver import fit_head
from hierseg.fit.fusion_settings import FUSION
from hierseg.fit.scans import Scans
from hierseg.registration.match import matched
from hierseg.registration.search import align_rigidly
from hierseg.registration.warp import Warp


def turned(degrees, shift, scale=1.0):
    matrix = translation(shift)
    matrix[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * scale
    return matrix


def atlas_points(fit, world):
    return fit.warp(moved(scaling(fit.scans.grid.spacing_mm) @ np.linalg.inv(fit.scans.grid.affine), world))


def test_a_head_that_is_tilted_larger_and_far_from_the_centre(atlas, truth):
    plain, known = Volume(phantom.image(truth), phantom.affine()), turned((35, -10, 12), (70, 20, 60), 1.1)
    far = Volume(plain.data, known @ plain.affine).resampled((90, 75, 90), plain.affine, order=1)
    world = moved(plain.affine, np.argwhere(truth > 0)[::20])
    before, after = (fit_head(atlas._model, Scans.of([volume]))[0] for volume in (plain, far))
    assert np.linalg.norm(atlas_points(before, world) - atlas_points(after, moved(known, world)), axis=1).mean() < 1


def test_bias_field(atlas, truth):
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, n) for n in truth.shape), indexing="ij")
    known = np.exp(0.3 * x - 0.2 * z + 0.2 * y**2)
    fit, _ = fit_head(atlas._model, Scans.of([Volume(phantom.image(truth) * known, phantom.affine())]))
    box = fit.scans.grid.canonical_box
    error = np.log(fit.appearance.bias.gain()[..., 0] / known[box])[truth[box] > 0]
    assert error.std() < 0.02 < 0.1 < np.log(known[truth > 0]).std()


def test_rigid_alignment_of_another_contrast(truth):
    known, mm = turned((8, -5, 6), (6, -9, 4)), np.full(3, phantom.MM)
    to_voxels = scaling(1 / mm) @ np.linalg.inv(known) @ scaling(mm)
    moving = ndimage.affine_transform(phantom.image(truth, phantom.T2), to_voxels, order=1)
    found, _ = align_rigidly(phantom.image(truth) / 260, mm, moving / 300, mm, np.eye(4))
    points = np.argwhere(truth > 0) * phantom.MM
    assert np.linalg.norm(moved(found, points) - moved(known, points), axis=1).mean() < 0.6


def test_a_folded_warp_is_unfolded_and_has_an_inverse():
    knots = np.zeros((9, 9, 9, 3), np.float32)
    knots[4, 4, 4] = 7
    folded = Warp(turned((10, 0, 0), (1, 2, 3)), knots, 4.0)
    assert folded.least_jacobians().min() < 0 < folded.unfolded().least_jacobians().min()
    points = np.random.default_rng(0).uniform(4, 28, (200, 3)).astype(np.float32)
    np.testing.assert_allclose(folded.unfolded()(folded.unfolded().inverse(points)), points, atol=0.05)


@pytest.mark.parametrize(("order", "exact"), [(1, False), (2, True), (6, True)])
def test_polynomial_alignment(order, exact):
    flat = Warp.affine(np.eye(4), np.full(3, 60.0), 3.0)
    points = flat.knot_points()
    bent = Warp(flat.matrix, (points[:, ::-1] ** 2 / 300).reshape(flat.knots.shape), 3.0)
    assert (np.abs(bent.as_polynomial(order, points)(points) - bent(points)).max() < 0.01) == exact


@pytest.mark.parametrize("mm", [(1, 1, 1), (1, 3, 1), (2, 2, 2)])
def test_matching_undoes_most_of_a_smooth_displacement(mm):
    random, mm = np.random.default_rng(0), np.array(mm, float)
    image = (70 + 40 * np.tanh(40 * ndimage.gaussian_filter(random.normal(size=(60, 60, 60)), 2))).astype(np.uint8)
    start = Warp.affine(translation([6, 6, 6]), np.full(3, 47.0), 4)
    known = replace(start, knots=np.float32(1.2 * np.sin(start.knot_points()[:, ::-1] / 8)).reshape(start.knots.shape))
    shape = tuple((48 / mm).astype(int))
    points = grid_points(shape, mm)
    seen = ndimage.map_coordinates(image, known(points).T, order=1).reshape(shape)
    samples = Samples.within(np.ones(shape, bool), mm, FUSION.sample_mm)
    stiffness = np.full(start.cells, FUSION.stiffness, np.float32)
    found = matched(start, samples, samples.read(seen), image, stiffness, FUSION.iterations)
    before, after = (np.linalg.norm(warp(points) - known(points), axis=1).mean() for warp in (start, found))
    assert after < 0.3 * before
