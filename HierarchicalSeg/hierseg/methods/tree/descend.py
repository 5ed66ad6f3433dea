"""Algorithm 1: segmenting down the tree, each node within its parent's region."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hierseg.core.sparse import Candidates
from hierseg.intensity.mixture import Mixture
from hierseg.kernels.threads import in_pieces
from hierseg.methods.tree.classifiers import Divider
from hierseg.methods.tree.division import Division, Outcome, Territory
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.settings import TREE
from hierseg.methods.tree.spec import Node, Settings, Tree


@dataclass(frozen=True, eq=False)
class Split:
    """How a node divided its region."""

    regions: tuple[Territory, ...]  # of its children; none if it was left undivided
    mixture: Mixture  # as the division left it
    iterations: int = 0
    key: object = None  # all that the division depended on, given its region (`rerun.py`)


Divide = Callable[[Node, Settings, Territory], Split]


@dataclass(frozen=True, eq=False)
class Solved:
    node: Node
    settings: Settings
    region: Territory
    split: Split
    children: tuple["Solved", ...]

    def walk(self, folders: tuple[str, ...] = ()) -> Iterator[tuple["Solved", tuple[str, ...]]]:
        yield self, folders
        for child in self.children:
            yield from child.walk((*folders, self.node.name))


def whole_region(problem: Problem) -> Territory:
    count = len(problem.voxels)
    return Territory(np.arange(count, dtype=np.int32), np.ones(count, np.float32), problem.values, problem.mixture)


def descend(node: Node, settings: Settings, region: Territory, divide: Divide) -> Solved:
    """Algorithm 1: divide the node's region among its children, and then do the same within each child."""
    split = divide(node, settings, region)
    children = tuple(
        descend(child, child.settings.within(settings), own, divide)
        for child, own in zip(node.children, split.regions, strict=False)
    )
    return Solved(node, settings, region, split, children)


def divided(
    tree: Tree, problem: Problem, dividers: Mapping[str, Divider], node: Node, settings: Settings, region: Territory
) -> Split:
    """One step of algorithm 1: the node's classifier weighs its children, and each is handed its voxels."""
    if len(node.children) > 1 and len(region.rows):
        classifier = dividers[str(settings.classifier)]
        outcome = classifier(Division(problem, node, settings, region, emsegment=tree.convention == "emsegment"))
    else:
        outcome = Outcome(Candidates.certain(np.zeros(len(region.rows))), region.values, region.mixture)
    regions = hand_down(region, outcome, len(node.children), hard=tree.hand_down == "hard")
    return Split(tuple(regions), outcome.mixture, outcome.iterations)


def hand_down(region: Territory, outcome: Outcome, children: int, hard: bool) -> list[Territory]:
    """Each child's voxels, from the hierarchical weights w (voxels, children).

    If `hard`, voxel x goes wholly to the child argmax_c w[x, c] (eq. 8). Otherwise every possible child c gets it, with the
    probability P(c | x) = w[x, c] P(node | x).
    """
    labels, weights = outcome.weights.labels, outcome.weights.weights
    slots = weights.shape[1]

    def piece(p: slice) -> list[tuple[np.ndarray, np.ndarray]]:
        best = weights[p].argmax(axis=1) + np.arange(p.stop - p.start) * slots
        if hard:
            probability = region.weight[p].repeat(slots)
            kept = np.zeros(len(probability), bool)
        else:
            probability = (weights[p] * region.weight[p, None]).ravel()
            kept = probability >= TREE.least_weight
        kept[best] = True
        at = np.flatnonzero(kept)
        child = labels[p].ravel()[at]
        at = at[np.argsort(child, kind="stable")]
        rows = (p.start + at // slots).astype(np.int32)
        ends = np.cumsum(np.bincount(child, minlength=children))[:-1]
        return list(zip(np.split(rows, ends), np.split(probability[at], ends), strict=True))

    regions = []
    for parts in zip(*in_pieces(piece, len(region.rows), pieces=1 + len(region.rows) // 100_000), strict=True):
        rows, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
        regions.append(Territory(region.rows[rows], weight, outcome.values.take(rows, axis=0), outcome.mixture))
    return regions
