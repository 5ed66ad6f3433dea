"""Choosing a tree's weights from traced scans, so that borders lie where the laboratory draws them.

A leaf's atlas weight moves all its borders, and a child's weight only those with its siblings. Both are sought on the
voxels' probabilities without EM or neighbours. They are sought all at once, because one weight can stand in for others.
Left and right share their weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hierseg.core import limits
from hierseg.core.labels import LabelTable
from hierseg.core.run import advance, warn
from hierseg.core.sparse import Candidates
from hierseg.methods.tree.contest import Contest
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.settings import TREE
from hierseg.methods.tree.spec import Node, Tree
from hierseg.methods.tree.traced import UNKNOWN, holding_child, leaf_probabilities, traced_leaves
from hierseg.methods.tree.weight_search import Knobs, Sample, improved


@dataclass
class WeightTuner:
    tree: Tree
    table: LabelTable
    doubtful: list[tuple[Candidates, np.ndarray]] = field(default_factory=list)  # leaves' probabilities, and the truth
    settled: list[np.ndarray] = field(default_factory=list)  # counts (result, truth) of the voxels that no weight moves
    applied: list[np.ndarray] = field(default_factory=list)  # each leaf's weight in those probabilities
    voxel_mm3: list[float] = field(default_factory=list)
    traced: set[int] = field(default_factory=set)  # the atlas's numbers of what the laboratory traces

    @cached_property
    def leaves(self) -> list[Node]:
        return self.tree.root.leaves()

    def add(self, problem: Problem, traced: np.ndarray) -> None:
        """`traced` holds the atlas's label number at each of the problem's voxels, with 0 for what was not traced."""
        assert problem.weights is not None
        leaves, known = self.leaves, traced != UNKNOWN
        posterior = leaf_probabilities(problem, leaves).subset(known)
        truth = np.where(traced[known] == 0, len(leaves), traced_leaves(leaves, traced[known]))
        open_ = posterior.weights[:, 1] > TREE.least_tuned_odds
        self.doubtful.append((posterior.subset(open_), truth[open_]))
        self.settled.append(self._counts(posterior.labels[~open_, 0], truth[~open_]))
        self.applied.append(np.array([problem.weights[problem.atoms(x)].min() if x.labels else 1 for x in leaves]))
        self.voxel_mm3.append(problem.scans.grid.voxel_mm3)
        self.traced |= set(np.unique(traced[known]).tolist()) - {0}

    def _counts(self, result: np.ndarray, truth: np.ndarray) -> np.ndarray:
        size = len(self.leaves) + 1
        return np.bincount(result.astype(int) * size + truth, minlength=size**2).reshape(size, size)

    @cached_property
    def _nodes(self) -> list[Node]:
        return list(self.tree.root.walk())

    @cached_property
    def _divisions(self) -> list[np.ndarray]:
        """For each inner node, the number of the weight of the child that holds each leaf; -1 for a leaf outside."""
        number = {node.name: n for n, node in enumerate(self._nodes, len(self.leaves))}
        return [
            np.array([*(number[child.name] for child in node.children), -1])[holding_child(node, self.leaves)]
            for node in self._nodes
            if len(node.children) > 1
        ]

    def _all_counts(self, odds: Sequence[Candidates], weights: np.ndarray) -> np.ndarray:
        """(result, truth) over every voxel of every scan. A contest is larger than its scan's odds, so none is kept."""
        counts = np.sum(self.settled, axis=0)
        for own, (_, truth) in zip(odds, self.doubtful, strict=True):
            counts += self._counts(Contest.of(own, self._divisions).winners(weights), truth)
        return counts

    def _factors(self, odds: Sequence[Candidates]) -> np.ndarray:
        """On each leaf's atlas weight, and then on each node's weight."""
        given = np.array([1.0] * len(self.leaves) + [node.role.weight for node in self._nodes])
        counts = self._all_counts(odds, given)
        scored = self._comparable(counts)
        knobs = Knobs.of(given, list(self._knobs(scored)))
        if not len(knobs.logs):
            return knobs.factors
        sample = Sample.of(odds, [truth for _, truth in self.doubtful], self._divisions, len(self.leaves))
        for done in range(TREE.tuning_rounds):
            if done:
                counts = self._all_counts(odds, knobs.weights)
            knobs = improved(knobs, sample, counts, scored)
            advance((done + 1) / TREE.tuning_rounds)
        return knobs.factors

    def tuned(self) -> Tree:
        leaves, start = self.leaves, np.exp(np.mean(np.log(self.applied), axis=0))
        factors = self._factors(
            [
                odds.times((start / used).astype(np.float32)[odds.labels])
                for (odds, _), used in zip(self.doubtful, self.applied, strict=True)
            ]
        )
        by_leaf, by_node = np.split(factors, [len(leaves)])
        new = np.clip(start * by_leaf, *limits.ATLAS_WEIGHTS)
        atlas_weights = {leaves[n].name: _rounded(new[n]) for n in np.flatnonzero(by_leaf != 1)}
        node_factors = {node.name: factor for node, factor in zip(self._nodes, by_node, strict=True)}

        def weighted(node: Node) -> Node:
            return replace(
                node,
                children=tuple(map(weighted, node.children)),
                role=replace(node.role, weight=min(_rounded(node.role.weight * node_factors[node.name]), 1e6)),
                atlas_weight=atlas_weights.get(node.name, node.atlas_weight),
            )

        return replace(self.tree, root=weighted(self.tree.root))

    def _comparable(self, counts: np.ndarray) -> np.ndarray:
        """The leaves that the laboratory traces, and means the same structure by."""
        found, wanted, scored = counts.sum(axis=1), counts.sum(axis=0), []
        for number, leaf in enumerate(self.leaves):
            if not leaf.id or wanted[number] * np.mean(self.voxel_mm3) < TREE.least_tuned_mm3 * len(self.settled):
                continue
            if (
                max(found[number], wanted[number])
                > TREE.other_structure_ratio * min(found[number], wanted[number]) + 3000
            ):
                warn(f'"{leaf.name}" is traced at a very different size from the atlas\'s, so it was not tuned.')
                self.traced -= set(leaf.labels)
            else:
                scored.append(number)
        return np.array(scored, int)

    def _knobs(self, scored: np.ndarray) -> Iterator[list[int]]:
        """The numbers of the weights that are tuned, with those that share a value together."""
        leaves, plain = self.leaves, {label.id: label.plain_name for label in self.table}
        kinds = [frozenset(plain[n] for n in leaf.labels) for leaf in leaves]  # type: ignore[index]
        tunable = [n for n in scored.tolist() if leaves[n].labels]
        for kind in dict.fromkeys(kinds[n] for n in tunable):
            yield [n for n in tunable if kinds[n] == kind]
        children: dict[tuple[object, ...], list[int]] = {}
        for child_of in self._divisions:
            for child in np.unique(child_of[child_of >= 0]).tolist():
                below = np.flatnonzero(child_of == child).tolist()
                if set(below) <= set(tunable):
                    children.setdefault(tuple(kinds[n] for n in below), []).append(child)
        yield from children.values()


def _rounded(weight: float) -> float:
    return float(f"{weight:.3g}")
