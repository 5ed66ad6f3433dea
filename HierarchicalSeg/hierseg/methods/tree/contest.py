"""How the leaves' probabilities at some voxels follow a tree's weights, without EM or neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hierseg.core.sparse import Candidates

_TINY = np.float32(1e-30)


@dataclass(frozen=True, eq=False)
class _Division:
    """The voxels at which an inner node has more than one child to choose from."""

    voxels: np.ndarray
    inside: np.ndarray  # (slots, voxels) 1 for a leaf below the node, and otherwise 0
    child: np.ndarray  # (slots, voxels) the number of the weight of the child that holds such a leaf

    def shares(self, support: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each leaf's share of the node, without the children's weights and with them."""
        plain = support.take(self.voxels, axis=1) * self.inside
        weighted = plain * weights[self.child]
        return plain / (plain.sum(axis=0) + _TINY), weighted / (weighted.sum(axis=0) + _TINY)


@dataclass(frozen=True, eq=False)
class Contest:
    """Voxels for which several leaves compete. Its arrays are (slots, voxels).

    Its methods take one array of weights: first a factor for each leaf's odds, and then the weight of each node.
    """

    leaves: np.ndarray
    odds: np.ndarray
    divisions: list[_Division]

    @classmethod
    def of(cls, odds: Candidates, children: Sequence[np.ndarray]) -> "Contest":
        """For each inner node, `children` gives every leaf the number of its child's weight, or -1 if it lies outside."""
        leaves, support = np.ascontiguousarray(odds.labels.T), np.ascontiguousarray(odds.weights.T)
        divisions = []
        for child_of in children:
            child = np.where(support > 0, child_of.astype(np.int32)[leaves], -1)
            voxels = np.flatnonzero(((child >= 0) & (child != child.max(axis=0))).any(axis=0))
            child = child.take(voxels, axis=1)
            divisions.append(_Division(voxels, (child >= 0).astype(np.float32), child))
        return cls(leaves, support, divisions)

    def probabilities(self, weights: np.ndarray) -> np.ndarray:
        """P(leaf) = the product, along its path, of weight[child] mass[child] / the same summed over the siblings.

        A node's mass is the sum of its leaves' odds, each times its factor.
        """
        weights = weights.astype(np.float32)
        support = self.odds * weights[self.leaves]
        found = support / (support.sum(axis=0) + _TINY)
        for division in self.divisions:
            plain, weighted = division.shares(support, weights)
            found[:, division.voxels] *= np.divide(weighted, plain, out=np.ones_like(plain), where=plain > 0)
        return found

    def winners(self, weights: np.ndarray) -> np.ndarray:
        return Candidates(self.leaves.T, self.probabilities(weights).T).best()

    def gradient(self, weights: np.ndarray, by_log: np.ndarray) -> np.ndarray:
        """A quantity's derivative by each log weight, given that by each log probability, which sums to 0 in a voxel."""
        weights = weights.astype(np.float32)
        support, by_leaf, total = self.odds * weights[self.leaves], by_log.copy(), np.zeros(len(weights))
        for division in self.divisions:
            plain, weighted = division.shares(support, weights)
            own = by_log.take(division.voxels, axis=1) * division.inside
            whole = own.sum(axis=0)
            by_leaf[:, division.voxels] += whole * (plain - weighted)
            total += np.bincount(division.child.clip(0).ravel(), (own - whole * weighted).ravel(), len(weights))
        return total + np.bincount(self.leaves.ravel(), by_leaf.ravel(), len(weights))
