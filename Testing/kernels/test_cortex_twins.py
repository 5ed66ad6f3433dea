"""The kernels of the cortex's surfaces and regions, each against a short twin."""

import numpy as np
import pytest
from scipy import spatial

from hierseg.atlas.divided import Divided
from hierseg.core.mesh import Mesh, nearest_mm
from hierseg.core.sparse import Candidates


@pytest.fixture
def random():
    return np.random.default_rng(3)


@pytest.mark.parametrize("shape", [(), (3,), (7,)])
def test_smoothing_along_edges(random, shape):
    ring = np.arange(40)
    mesh = Mesh(np.int32([ring, (ring + 1) % 40, (ring + 7) % 40]).T, 40)
    values, links = random.normal(size=(40, *shape)).astype(np.float32), mesh.neighbours.toarray()
    given, wanted = values.copy(), values
    for rate in (0.5, -0.53, 1):
        wanted = wanted + rate * (links / links.sum(axis=1, keepdims=True) @ wanted - wanted)
    np.testing.assert_allclose(mesh.smoothed(values, (0.5, -0.53, 1)), wanted, atol=1e-5)
    np.testing.assert_array_equal(values, given)


def test_the_distance_to_the_nearest_target(random):
    points, targets = (np.float32(random.uniform(-mm, mm, (600, 3))) for mm in (20, 12))
    most_mm, unlimited = random.uniform(0, 6, 600), spatial.KDTree(targets).query(points)[0]
    assert 100 < np.count_nonzero(unlimited < most_mm) < 500
    np.testing.assert_allclose(nearest_mm(points, targets, most_mm), np.minimum(unlimited, most_mm))


def test_sharing_the_cortex_among_regions():
    """Old labels 1 and 2 are the two sides' cortex, whose regions begin at 10 and at 50."""
    divided = Divided(None, None, np.uint16([0, 10, 50, 3]), np.array([False, True, True, False]))
    old = Candidates(np.uint16([[3, 1, 2], [0, 3, 0]]), np.float32([[0.5, 0.1, 0.4], [0.7, 0.3, 0]]))
    regions = Candidates(np.uint16([[4, 2, 7], [1, 5, 6]]), np.float32([[0.6, 0.3, 0.1], [0.5, 0.3, 0.2]]))
    found = divided.candidates(old, regions)
    np.testing.assert_array_equal(found.labels, [[3, 14, 54, 52, 57], [0, 3, 0, 0, 0]])
    np.testing.assert_allclose(found.weights, [[0.5, 0.06, 0.24, 0.15, 0.05], [0.7, 0.3, 0, 0, 0]], atol=1e-6)
    likelihood = divided.likelihood(old, np.float32([[1, 2, 3], [4, 5, 6]]), regions)
    np.testing.assert_array_equal(likelihood, [[1, 2, 3, 3, 3], [4, 5, 6, 4, 4]])
