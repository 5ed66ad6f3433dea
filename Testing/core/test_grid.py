import itertools

import numpy as np
import pytest

from hierseg.core.anatomy import split_side
from hierseg.core.grid import WorkingGrid
from hierseg.core.volume import Orientation, Volume, translation

ORDERS = [
    Orientation(axes, flips)
    for axes in itertools.permutations(range(3))
    for n in range(4)
    for flips in itertools.combinations(range(3), n)
]


@pytest.mark.parametrize("order", ORDERS)
def test_every_axis_order_gives_one_working_grid(order):
    upright = Volume(np.arange(120).reshape(4, 5, 6), np.diag([1.0, 2, 3, 1]))
    stored = order.apply(upright)
    grid = WorkingGrid.of(stored)
    np.testing.assert_array_equal(grid.take_values(stored), upright.data)
    np.testing.assert_allclose(grid.affine, upright.affine)
    np.testing.assert_array_equal(grid.put(upright.data), stored.data)


def test_fine_voxels_are_merged_about_their_centre():
    fine = Volume(np.indices((40, 40, 40))[0] * 0.5, np.diag([0.5, 0.5, 0.5, 1]))
    grid = WorkingGrid.of(fine)
    np.testing.assert_allclose(grid.take_values(fine)[:, 0, 0], grid.affine[0, 3] + np.arange(20))


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("Left-Thalamus", ("thalamus", "left")),
        ("Precentral_R", ("precentral", "right")),
        ("ctx-lh-insula", ("ctx insula", "left")),
        ("Brain Stem", ("brain stem", "")),
    ],
)
def test_sides_in_names(name, parts):
    assert split_side(name) == parts


@pytest.mark.parametrize("start", [(2, -3, 0), (-9, 1, 4), (7, 0, 0)])
def test_a_shift_by_whole_voxels_is_resampled_as_any_other(start):
    volume = Volume(np.arange(1, 211, dtype=np.int16).reshape(5, 6, 7), np.diag([2.0, -1, 3, 1]))
    whole, nearly = (volume.affine @ translation(np.add(start, offset)) for offset in (0, 0.01))
    found, wanted = (volume.resampled((12, 8, 4), affine, order=0, outside=-1).data for affine in (whole, nearly))
    np.testing.assert_array_equal(found, wanted, strict=True)
