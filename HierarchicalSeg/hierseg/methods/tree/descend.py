"""Algorithm 1: segmenting down the tree, each node within its parent's region."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hierseg.core.run import advance
from hierseg.core.sparse import Candidates
from hierseg.intensity.mixture import Mixture
from hierseg.kernels.threads import in_pieces
from hierseg.methods.tree.classifiers import Divider
from hierseg.methods.tree.division import Division, Outcome, Territory
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.spec import DEFAULTS, Node, Settings, Tree

LEAST_WEIGHT = 0.02
"""A voxel less likely than this to belong to a child is not handed down to it."""


@dataclass(frozen=True, eq=False)
class Solved:
    node: Node
    settings: Settings
    region: Territory
    key: object  # all that its division depended on, given its region
    mixture: Mixture  # as the division left it
    iterations: int
    children: tuple["Solved", ...]

    def walk(self, folders: tuple[str, ...] = ()) -> Iterator[tuple["Solved", tuple[str, ...]]]:
        yield self, folders
        for child in self.children:
            yield from child.walk((*folders, self.node.name))


def whole_region(problem: Problem) -> Territory:
    count = len(problem.voxels)
    return Territory(np.arange(count, dtype=np.int32), np.ones(count, np.float32), problem.values, problem.mixture)


def segment_tree(
    tree: Tree,
    problem: Problem,
    dividers: Mapping[str, Divider],
    earlier: Solved | None = None,
    only: Collection[str] | None = None,
) -> Solved:
    """With an `earlier` solution of the same problem, only the nodes that changed, and those below them, are divided.

    If `only` names some nodes, the others are left as they were, or undivided.
    """
    inner = [node.name for node in tree.root.walk() if node.children]

    def descend(node: Node, inherited: Settings, region: Territory, earlier: Solved | None) -> Solved:
        settings = node.settings.within(inherited)
        if not node.children:
            return Solved(node, settings, region, None, region.mixture, 0, ())
        if only is not None and node.name not in only:
            return earlier or Solved(node, settings, region, None, region.mixture, 0, ())
        advance(inner.index(node.name) / len(inner))
        divide = dividers[str(settings.classifier)]
        key = (
            tree.hand_down,
            settings,
            divide,
            [(c.role, [problem.atoms(x) for x in c.leaves()]) for c in node.children],
        )
        before: tuple[Solved | None, ...]
        if earlier and earlier.key == key:
            regions, before = [child.region for child in earlier.children], earlier.children
            mixture, iterations = earlier.mixture, earlier.iterations
        else:
            if len(node.children) > 1 and len(region.rows):
                outcome = divide(Division(problem, node, settings, region, tree.convention == "emsegment"))
            else:
                outcome = Outcome(Candidates.certain(np.zeros(len(region.rows))), region.values, region.mixture)
            regions, before = (
                hand_down(region, outcome, len(node.children), tree.hand_down == "hard"),
                (None,) * len(node.children),
            )
            mixture, iterations = outcome.mixture, outcome.iterations
        children = tuple(descend(c, settings, r, b) for c, r, b in zip(node.children, regions, before, strict=True))
        return Solved(node, settings, region, key, mixture, iterations, children)

    return descend(tree.root, DEFAULTS, earlier.region if earlier else whole_region(problem), earlier)


def segment_node(
    tree: Tree,
    problem: Problem,
    dividers: Mapping[str, Divider],
    name: str,
    within: np.ndarray,
    earlier: Solved | None = None,
) -> tuple[Solved, Solved]:
    """One node's subtree, on a mask of the voxels. Its ancestors supply the bias field and the intensity models.

    Returns the subtree's solution, and that of the ancestors, which can be the `earlier` one of the next call.
    """
    ancestors = [node.name for node in tree.root.walk() if name in (below.name for below in node.walk())][:-1]
    above = segment_tree(tree, problem, dividers, earlier, only=ancestors)
    node, solved, inherited = tree.root, above, DEFAULTS
    values = problem.values.copy()
    for next_name in [*ancestors, name][1:]:
        for child in solved.children:
            values[child.region.rows] = child.region.values
        toward = [child.name for child in node.children].index(next_name)
        node, solved, inherited = node.children[toward], solved.children[toward], solved.settings
    rows = np.flatnonzero(within).astype(np.int32)
    region = Territory(rows, np.ones(len(rows), np.float32), values[rows], solved.region.mixture)
    subtree = replace(tree, root=replace(node, settings=node.settings.within(inherited)))
    return segment_tree(subtree, problem, dividers, Solved(node, inherited, region, None, region.mixture, 0, ())), above


def hand_down(region: Territory, outcome: Outcome, children: int, hard: bool) -> list[Territory]:
    """Each child's voxels: if `hard`, those where it is likeliest (eq. 8), and otherwise all where it is possible."""
    labels, weights = outcome.weights.labels, outcome.weights.weights

    def piece(p: slice) -> list[tuple[np.ndarray, np.ndarray]]:
        best = weights[p].argmax(axis=1) + np.arange(p.stop - p.start) * weights.shape[1]
        joint = (weights[p] * region.weight[p, None]).ravel()
        kept = np.zeros(len(joint), bool) if hard else joint >= LEAST_WEIGHT
        kept[best] = True
        at = np.flatnonzero(kept)
        child = labels[p].ravel()[at]
        at = at[np.argsort(child, kind="stable")]
        rows = (p.start + at // weights.shape[1]).astype(np.int32)
        ends = np.cumsum(np.bincount(child, minlength=children))[:-1]
        return list(zip(np.split(rows, ends), np.split(region.weight[rows] if hard else joint[at], ends), strict=True))

    regions = []
    for parts in zip(*in_pieces(piece, len(region.rows), pieces=1 + len(region.rows) // 100_000), strict=True):
        rows, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
        regions.append(Territory(region.rows[rows], weight, outcome.values.take(rows, axis=0), outcome.mixture))
    return regions
