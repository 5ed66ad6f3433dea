"""Partial volumes are each voxel's share of its tissues."""

import numpy as np
import pytest

from hierseg.core.grid import Samples
from hierseg.core.labels import Label, LabelTable
from hierseg.methods.shares import unmixed_totals

TABLE = LabelTable([Label(1, "Left white matter"), Label(2, "Left cortex"), Label(3, "CSF")])


def totals(labels, values):
    voxels = Samples.within(labels > 0, np.ones(3))
    return unmixed_totals(
        TABLE, voxels, np.uint16(labels.ravel()), np.float32(values.ravel()), np.ones(labels.size, bool)
    )


@pytest.mark.parametrize("noise", [0, 0.06])
@pytest.mark.parametrize("edge", [10.1, 10.45, 10.8])
def test_a_border_is_placed_within_a_voxel_whatever_the_noise(edge, noise):
    white = np.broadcast_to(np.clip(edge - np.arange(20), 0, 1), (30, 30, 20))
    values = 0.6 + 0.4 * white + np.random.default_rng(0).normal(0, noise, white.shape)
    assert totals(np.where(white > 0.5, 1, 2), values)[1:3] / 900 == pytest.approx([edge, 20 - edge], abs=0.03)


def test_fluid_in_a_sulcus_narrower_than_a_voxel_is_not_counted_as_cortex():
    labels, values = np.full((30, 30, 60), 2), np.full((30, 30, 60), 0.6)
    labels[..., :10], values[..., :10] = 3, 0.2
    values[..., 30] -= 0.4 * 0.4
    assert totals(labels, values)[3] / 900 == pytest.approx(10.4, abs=0.03)


def test_tissues_that_look_alike_meet_where_their_labels_do():
    labels = np.where(np.indices((20, 20, 20))[0] < 8, 1, 2)
    values = 0.6 + np.random.default_rng(0).normal(0, 0.002, labels.shape)
    assert totals(labels, values)[1:3].tolist() == [3200, 4800]
