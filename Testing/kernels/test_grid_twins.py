"""The kernels that work on regular grids and on rows, each against NumPy or SciPy."""

import numpy as np
import pytest
from scipy import ndimage

from hierseg.core.grid import Samples
from hierseg.core.rows import put_rows, rows_of
from hierseg.core.sparse import grid_points
from hierseg.core.volume import interpolated
from hierseg.fit.correction import _blurred
from hierseg.kernels import runs


@pytest.fixture
def random():
    return np.random.default_rng(3)


@pytest.mark.parametrize("step_mm", [0, 2])
def test_the_places_of_samples(random, step_mm):
    mask, mm = random.random((7, 12, 9)) < 0.4, np.array([1, 0.7, 2])
    mask[2] = mask[:, :, 0] = False
    in_order, wanted = Samples.within(mask, mm, step_mm), np.argwhere(mask)
    if step_mm:
        wanted = wanted[(wanted % (2, 3, 1) == 0).all(axis=1)]
    for rows in (np.arange(len(wanted)), random.permutation(len(wanted))):
        samples, indices = in_order.subset(rows), wanted[rows]
        np.testing.assert_array_equal(samples.indices, indices)
        np.testing.assert_array_equal(samples.padded, np.ravel_multi_index(indices.T + 1, (9, 14, 11)))
        planes, flat = samples.lattice
        used, places = zip(*(np.unique(line, return_inverse=True) for line in indices.T), strict=True)
        assert [np.flatnonzero(x).tolist() for x in planes] == [x.tolist() for x in used]
        np.testing.assert_array_equal(flat, np.ravel_multi_index(places, [len(x) for x in used]))


@pytest.mark.parametrize("flat", [-1, 24])
def test_a_sample_beyond_its_grid_is_refused(flat):
    with pytest.raises(IndexError):
        _ = Samples((2, 3, 4), np.ones(3), np.int32([0, flat]), 1).lattice


def test_the_points_of_a_grid():
    mm, first = np.array([1, 0.5, 2]), np.array([3, -1, 0.25])
    np.testing.assert_array_equal(grid_points((2, 3, 4), mm, first), np.argwhere(np.ones((2, 3, 4))) * mm + first)


def test_interpolating_on_another_grid(random):
    values, matrix = random.random((6, 7, 5), np.float32), np.eye(4) + np.pad(random.normal(0, 0.2, (3, 3)), (0, 1))
    matrix[:3, 3] = -2.3
    wanted = ndimage.affine_transform(values, matrix, output_shape=(12, 11, 10), order=1, mode="grid-constant", cval=3)
    assert 0.1 < (wanted == 3).mean() < 0.9
    np.testing.assert_allclose(interpolated(values, matrix, (12, 11, 10), outside=3), wanted, atol=1e-6)


@pytest.mark.parametrize("shape", [(60_000,), (60_000, 6), (50, 2, 3), (0, 4)])
def test_reading_and_writing_rows(random, shape):
    array, mask = random.random(shape, np.float32), random.random(shape[0]) < 0.5
    rows, wanted = random.permutation(np.flatnonzero(mask)), array.copy()
    np.testing.assert_array_equal(rows_of(array, rows), array[rows])
    np.testing.assert_array_equal(rows_of(array[::-1], mask), array[::-1][mask])
    wanted[rows] = new = random.random((len(rows), *shape[1:]))
    put_rows(array, rows, new)
    np.testing.assert_array_equal(array, wanted)
    with pytest.raises(IndexError):
        rows_of(array, np.array([shape[0]]))


def test_rows_are_never_written_to_a_copy():
    with pytest.raises(ValueError, match="contiguous"):
        put_rows(np.zeros((5, 4, 3))[:, :2, :2], np.array([1]), np.ones((1, 2, 2)))


def test_the_figures_of_each_label(random):
    numbers = np.int64([2, 17, 41, 1003])
    labels, values = random.choice([0, *numbers], 300).repeat(3), random.normal(size=900)
    values[::50], values[1::50] = np.nan, np.inf
    figures = np.tile([0, 0, 0, np.inf, -np.inf], (4, 1))
    runs.add_figures(labels, values, numbers, figures)
    by_label = [np.nan_to_num(values[labels == number], posinf=0) for number in numbers]
    np.testing.assert_allclose(figures, [[len(x), x.sum(), x @ x, x.min(), x.max()] for x in by_label])


@pytest.mark.parametrize("deviations", [(0.8, 1.6, 3), (0.1, 6, 0.5)])
def test_blurring_is_that_which_stored_corrections_were_trained_with(random, deviations):
    image = random.random((9, 11, 23), np.float32)
    wanted = ndimage.gaussian_filter(image, deviations, truncate=2.5)
    np.testing.assert_allclose(_blurred(image, np.array(deviations)), wanted, atol=1e-6)
