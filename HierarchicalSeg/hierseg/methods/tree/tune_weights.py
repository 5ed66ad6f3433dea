"""Choosing each leaf's atlas weight from traced scans, so that borders lie where the laboratory draws them.

The weights are sought on one flat level, where a voxel simply takes its likeliest leaf. That is quick enough to try every
weight of every leaf, in turn, until the leaves' mean Dice stops rising. Left and right share a weight.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from hierseg.core import limits
from hierseg.core.labels import LabelTable
from hierseg.core.run import advance, warn
from hierseg.core.sparse import Candidates
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.spec import Node, Tree
from hierseg.methods.tree.tune import UNKNOWN

STEPS = 2.0 ** np.arange(-8, 8.1, 0.5)  # the factors that are tried
CAUTION = 0.0005  # the Dice that a leaf must gain to pay for the square of its weight's change in powers of e
OTHER_STRUCTURE = (
    3.0  # a tracing this many times larger or smaller than the result is of something else by the same name
)
_ROUNDS, _SLOTS, _LEAST_ODDS = 3, 4, 1e-4


@dataclass
class WeightTuner:
    tree: Tree
    table: LabelTable
    doubtful: list[tuple[Candidates, np.ndarray]] = field(default_factory=list)  # leaves' probabilities, and the truth
    settled: list[np.ndarray] = field(default_factory=list)  # counts (result, truth) of the voxels that no weight moves
    applied: list[np.ndarray] = field(default_factory=list)  # each leaf's weight in those probabilities
    traced: set[int] = field(default_factory=set)  # the atlas's numbers of what the laboratory traces

    @property
    def leaves(self) -> list[Node]:
        return self.tree.root.leaves()

    def add(self, problem: Problem, traced: np.ndarray) -> None:
        """`traced` holds the atlas's label number at each of the problem's voxels, with 0 for what was not traced."""
        assert problem.weights is not None
        leaves, leaf_of = self.leaves, np.zeros(len(problem.class_of), int)
        for number, leaf in enumerate(leaves):
            leaf_of[problem.atoms(leaf)] = number
        prior = problem.prior if problem.local is None else problem.prior.times(problem.local)
        chance = problem.mixture.likelihood(problem.values, prior, problem.class_of.astype(np.uint16))
        known = traced != UNKNOWN
        posterior = prior.times(chance).regrouped(leaf_of, _SLOTS).subset(known)
        numbers, where = np.unique(traced[known], return_inverse=True)
        owner = {n: at for at, leaf in enumerate(leaves) for n in leaf.labels or (leaf.id,) if n}
        truth = np.array([owner.get(int(number), len(leaves)) for number in numbers])[where]
        open_ = posterior.weights[:, 1] > _LEAST_ODDS
        self.doubtful.append((posterior.subset(open_), truth[open_]))
        self.settled.append(self._counts(posterior.labels[~open_, 0], truth[~open_]))
        self.applied.append(np.array([problem.weights[problem.atoms(x)].min() if x.labels else 1 for x in leaves]))
        self.traced |= set(numbers.tolist()) - {0}

    def _counts(self, result: np.ndarray, truth: np.ndarray) -> np.ndarray:
        size = len(self.leaves) + 1
        return np.bincount(result.astype(int) * size + truth, minlength=size**2).reshape(size, size)

    def tuned(self) -> Tree:
        leaves, start = self.leaves, np.exp(np.mean(np.log(self.applied), axis=0))
        labels, truth = np.vstack([own.labels for own, _ in self.doubtful]), np.hstack([t for _, t in self.doubtful])
        odds = np.vstack(
            [
                own.weights * (start / used)[own.labels]
                for (own, _), used in zip(self.doubtful, self.applied, strict=True)
            ]
        ).astype(np.float32)
        counts = sum(self.settled) + self._counts(Candidates(labels, odds).best(), truth)
        scored, factors = self._comparable(counts), np.ones(len(leaves))
        groups = self._groups(scored)
        for turn in range(_ROUNDS * len(groups)):
            group = groups[turn % len(groups)]
            own = np.isin(labels, group) & (odds > 0)
            rows = np.flatnonzero(own.any(axis=1))
            near, own = Candidates(labels[rows], odds[rows] * factors.astype(np.float32)[labels[rows]]), own[rows]
            rest = counts - self._counts(near.best(), truth[rows])
            ours, theirs = Candidates(near.labels, odds[rows] * own), Candidates(near.labels, near.weights * ~own)
            needed, choices = theirs.weights.max(axis=1) / ours.weights.max(axis=1), (ours.best(), theirs.best())
            trials = [rest + self._counts(np.where(step > needed, *choices), truth[rows]) for step in STEPS]
            merit = [_dice(trial)[scored].sum() for trial in trials] - CAUTION * len(group) * np.log(STEPS) ** 2
            factors[group], counts = STEPS[merit.argmax()], trials[merit.argmax()]
            advance((turn + 1) / (_ROUNDS * len(groups)))
        weights = np.clip(start * factors, *limits.ATLAS_WEIGHTS)
        chosen = {leaves[n].name: float(f"{weights[n]:.3g}") for n in np.flatnonzero(factors != 1)}
        root = self.tree.root.with_leaves(lambda x: replace(x, atlas_weight=chosen.get(x.name, x.atlas_weight)))
        return replace(self.tree, root=root)

    def _comparable(self, counts: np.ndarray) -> np.ndarray:
        """The leaves that the laboratory traces, and means the same structure by."""
        found, wanted, scored = counts.sum(axis=1), counts.sum(axis=0), []
        for number, leaf in enumerate(self.leaves):
            if not (leaf.id and wanted[number]):
                continue
            if max(found[number], wanted[number]) > OTHER_STRUCTURE * min(found[number], wanted[number]) + 3000:
                warn(f'"{leaf.name}" is traced at a very different size from the atlas\'s, so it was not tuned.')
                self.traced -= set(leaf.labels)
            else:
                scored.append(number)
        return np.array(scored, int)

    def _groups(self, scored: np.ndarray) -> list[list[int]]:
        """The scored leaves that have atlas labels, with each beside its mirror image."""
        plain, groups = {label.id: label.plain_name for label in self.table}, {}  # type: ignore[var-annotated]
        for number in scored.tolist():
            if labels := self.leaves[number].labels:
                groups.setdefault(frozenset(plain[n] for n in labels), []).append(number)  # type: ignore[index]
        return list(groups.values())


def _dice(counts: np.ndarray) -> np.ndarray:
    return 2 * np.diag(counts) / np.maximum(1, counts.sum(axis=0) + counts.sum(axis=1))
