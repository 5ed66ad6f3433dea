"""Running algorithm 1 on a whole tree or on one node, without dividing again what has not changed."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from hierseg.core.run import advance
from hierseg.methods.tree.classifiers import Divider
from hierseg.methods.tree.descend import Solved, Split, descend, divided, whole_region
from hierseg.methods.tree.division import Territory
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.spec import DEFAULTS, Node, Settings, Tree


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
    if earlier:
        top = earlier.region
        known = {solved.region: solved.split for solved, _ in earlier.walk()}
    else:
        top, known = whole_region(problem), {}

    def divide(node: Node, settings: Settings, region: Territory) -> Split:
        """A split that is reused hands down the same regions as before, so the splits of those are found too."""
        undivided = Split((), region.mixture)
        if not node.children:
            return undivided
        children = [(child.role, [problem.atoms(leaf) for leaf in child.leaves()]) for child in node.children]
        key = (tree.hand_down, settings, dividers[str(settings.classifier)], children)
        before = known.get(region, undivided)
        if only is not None and node.name not in only:
            return before
        advance(inner.index(node.name) / len(inner))
        if before.key == key:
            return before
        return replace(divided(tree, problem, dividers, node, settings, region), key=key)

    return descend(tree.root, tree.root.settings.within(DEFAULTS), top, divide)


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
    solved, values = above, problem.values.copy()
    for next_name in [*ancestors, name][1:]:
        for child in solved.children:
            values[child.region.rows] = child.region.values
        solved = next(child for child in solved.children if child.node.name == next_name)
    rows = np.flatnonzero(within).astype(np.int32)
    region = Territory(rows, np.ones(len(rows), np.float32), values[rows], solved.region.mixture)
    subtree = replace(tree, root=replace(solved.node, settings=solved.settings))
    undivided = Solved(subtree.root, solved.settings, region, Split((), region.mixture), ())
    return segment_tree(subtree, problem, dividers, undivided), above
