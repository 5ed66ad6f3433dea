"""A tree's leaves beside a tracing: which leaf each voxel was traced as, which it looks like, and how well they agree."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from hierseg.core.sparse import Candidates
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.settings import TREE
from hierseg.methods.tree.spec import Node

UNKNOWN = -(2**31)  # in place of a traced number that the tree does not have


@dataclass(frozen=True, eq=False)
class Marker:
    """Scores a node's division by its leaves. Its children's own Dice would not show the harm to a small structure in a large child."""

    known: np.ndarray  # a mask of the node's voxels that were traced as one of its leaves
    truth: np.ndarray  # (known voxels) that leaf
    leaf_within: np.ndarray  # (children, known voxels) each child's likeliest leaf
    scored: np.ndarray  # the leaves that are large enough for their Dice to count
    has_a_border: bool  # whether those lie in more than one child

    @classmethod
    def of(cls, node: Node, leaves: Sequence[Node], odds: Candidates, truth: np.ndarray, voxel_mm3: float) -> "Marker":
        """`odds` and `truth` number the tree's `leaves`, at the node's voxels."""
        child_of = np.append(holding_child(node, leaves), -1)
        known = child_of[truth] >= 0
        odds, truth, within = odds.subset(known), truth[known], []
        for child in range(len(node.children)):
            own = odds.times((child_of == child)[odds.labels])
            within.append(np.where(own.weights.any(axis=1), own.best(), (child_of == child).argmax()).astype(np.uint16))
        scored = np.flatnonzero(np.bincount(truth) * voxel_mm3 >= TREE.least_tuned_mm3)
        return cls(known, truth, np.array(within), scored, len(set(child_of[scored])) > 1)

    def dice(self, children: np.ndarray) -> float:
        """The mean over the scored leaves, if each of the node's voxels goes to this child."""
        found = np.take_along_axis(self.leaf_within, children[self.known][None], axis=0)[0]
        got, wanted, both = (
            np.bincount(x, minlength=self.scored.max() + 1)[self.scored]
            for x in (found, self.truth, found[found == self.truth])
        )
        return float(np.mean(2 * both / (got + wanted)))


def holding_child(node: Node, leaves: Sequence[Node]) -> np.ndarray:
    """For each leaf, the index of the node's child that holds it, or -1 if none does."""
    holder = {leaf.name: number for number, child in enumerate(node.children) for leaf in child.leaves()}
    return np.array([holder.get(leaf.name, -1) for leaf in leaves])


def leaf_probabilities(problem: Problem, leaves: Sequence[Node]) -> Candidates:
    """At the problem's voxels, without EM, neighbours or the nodes' weights."""
    leaf_of = np.zeros(len(problem.class_of), int)
    for number, leaf in enumerate(leaves):
        leaf_of[problem.atoms(leaf)] = number
    if problem.local is None:
        prior = problem.prior
    else:
        prior = problem.prior.times(problem.local)
    support = problem.mixture.likelihood(problem.values, prior, problem.class_of.astype(np.uint16))
    return prior.times(support).regrouped(leaf_of, TREE.tuning_slots)


def traced_leaves(leaves: Sequence[Node], traced: np.ndarray) -> np.ndarray:
    """The leaf that each traced number falls under, or len(leaves) if none does."""
    numbers, where = np.unique(traced, return_inverse=True)
    owner = {n: at for at, leaf in enumerate(leaves) for n in leaf.labels or (leaf.id,)}
    return np.array([owner.get(int(number), len(leaves)) for number in numbers], int)[where]


def completed(problem: Problem, traced: np.ndarray, structures: Collection[int]) -> np.ndarray:
    """The tracing with each untraced voxel given the likeliest atlas label that is not among the traced `structures`."""
    assert problem.fit
    ids = np.full(len(problem.class_of), UNKNOWN)
    ids[: len(problem.fit.atlas.table)] = [label.id for label in problem.fit.atlas.table]
    rows = np.flatnonzero(traced == 0)
    prior = problem.prior.subset(rows)
    joint = prior.weights * problem.mixture.likelihood(problem.values[rows], prior, problem.class_of.astype(np.uint16))
    joint *= ~np.isin(ids, list(structures))[prior.labels]
    whole = traced.copy()
    whole[rows] = np.where(joint.any(axis=1), ids[Candidates(prior.labels, joint).best()], UNKNOWN)
    return whole
