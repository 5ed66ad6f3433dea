"""Tuning a tree, on made-up probabilities."""

import numpy as np
import pytest

from hierseg.core.labels import Label, LabelTable
from hierseg.core.sparse import Candidates
from hierseg.methods.tree.contest import Contest
from hierseg.methods.tree.spec import Node, Tree
from hierseg.methods.tree.traced import Marker
from hierseg.methods.tree.tune_weights import WeightTuner

# Four leaves. The root divides weights 4 and 5, node 4 divides 6 and 7, and node 5 divides 8 and 9.
CHILDREN = [np.array([4, 4, 5, 5]), np.array([6, 7, -1, -1]), np.array([-1, -1, 8, 9])]


def test_a_childs_weight_moves_only_its_borders_with_its_siblings():
    contest = Contest.of(Candidates.of_all(np.float32([[0.1, 0.3, 0.2, 0.4]])), CHILDREN)
    weights = np.ones(10)
    weights[6] = 3
    assert contest.probabilities(weights)[:, 0] == pytest.approx([0.2, 0.2, 0.2, 0.4])
    weights[4] = 1.5
    assert contest.probabilities(weights)[:, 0] == pytest.approx([1 / 4, 1 / 4, 1 / 6, 1 / 3])
    weights = np.ones(10)
    weights[0] = 11
    assert contest.probabilities(weights)[:, 0] == pytest.approx([0.55, 0.15, 0.1, 0.2])


def test_the_gradient_is_that_of_the_probabilities():
    random = np.random.default_rng(0)
    odds = random.random((50, 4), np.float32) * (random.random((50, 4)) < 0.7)
    odds[:, 0] += 0.1
    contest, logs = Contest.of(Candidates.of_all(odds), CHILDREN), random.normal(size=10)
    gains, found = random.normal(size=(4, 50)), contest.probabilities(np.exp(logs))
    gradient = contest.gradient(np.exp(logs), found * (gains - (found * gains).sum(axis=0)))
    for number, step in enumerate(0.01 * np.eye(10)):
        above, below = ((contest.probabilities(np.exp(at)) * gains).sum() for at in (logs + step, logs - step))
        assert gradient[number] == pytest.approx((above - below) / 0.02, abs=2e-3)


def test_tuning_finds_weights_that_must_move_together():
    """Six layers lie in a row, and the odds of each are wrong by more than its neighbour's. No one weight mends that."""
    count, layers = 60_000, np.arange(6)
    place = (np.arange(count) + 0.5) / count * 6
    logs = -2 * (place[:, None] - layers - 0.5) ** 2 + np.array([0, 0.9, 1.9, 2.4, 1.6, 0.5])
    odds = Candidates.of_all(np.exp(logs).astype(np.float32)).regrouped(layers, 4)
    leaves = tuple(Node(f"Layer {n}", id=n + 1, labels=(n + 1,)) for n in layers.tolist())
    table = LabelTable(tuple(Label(leaf.id, leaf.name) for leaf in leaves))
    tuner = WeightTuner(
        Tree(Node("All", children=leaves)),
        table,
        doubtful=[(odds, place.astype(int))],
        settled=[np.zeros((7, 7), int)],
        applied=[np.ones(6)],
        voxel_mm3=[1.0],
    )
    weights = np.array([(x.atlas_weight or 1) * x.role.weight for x in tuner.tuned().root.leaves()])
    volumes = np.bincount(odds.times(weights[odds.labels]).best())
    assert volumes == pytest.approx(np.full(6, count / 6), rel=0.01)


def test_a_division_that_takes_from_a_small_leaf_scores_lower():
    """Though it gives fewer voxels to the wrong child than another, which takes them from a large leaf."""
    white, cortex, caudate = leaves = [Node(name, id=n, labels=(n,)) for n, name in enumerate("ABC", 1)]
    node = Node("Brain", children=(white, Node("Grey", children=(cortex, caudate))))
    truth = np.repeat([0, 1, 2], [10_000, 10_000, 500])
    marker = Marker.of(node, leaves, Candidates.certain(truth), truth, voxel_mm3=1)
    from_large, from_small = np.minimum(truth, 1), np.minimum(truth, 1)
    assert marker.dice(from_large) == 1
    from_large[10_000:10_200] = from_small[-100:] = 0
    assert marker.dice(from_small) == pytest.approx(np.mean([20_000 / 20_100, 1, 800 / 900]))
    assert marker.dice(from_small) < marker.dice(from_large)


def test_tracings_that_leave_nothing_in_doubt_change_no_weight():
    leaves = tuple(Node(name, id=n, labels=(n,)) for n, name in enumerate("AB", 1))
    tuner = WeightTuner(
        Tree(Node("All", children=leaves)),
        LabelTable(Label(leaf.id, leaf.name) for leaf in leaves),
        doubtful=[(Candidates.empty(0, 4), np.empty(0, int))],
        settled=[np.diag([1000, 1000, 0])],
        applied=[np.ones(2)],
        voxel_mm3=[1.0],
    )
    assert tuner.tuned() == tuner.tree
