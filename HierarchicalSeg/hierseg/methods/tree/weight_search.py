"""The search for the weights under which a tree's leaves match some tracings best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hierseg.core.sparse import Candidates
from hierseg.methods.tree.contest import Contest
from hierseg.methods.tree.settings import TREE
from hierseg.registration.lbfgs import minimise


@dataclass(frozen=True, eq=False)
class Knobs:
    """Each knob multiplies some of the weights that a `Contest` takes."""

    given: np.ndarray  # (weights) before tuning
    turns: np.ndarray  # (weights, knobs) 1 where the knob acts, and otherwise 0
    logs: np.ndarray  # (knobs) the log of each one's factor

    @classmethod
    def of(cls, given: np.ndarray, groups: Sequence[Sequence[int]]) -> "Knobs":
        turns = np.zeros((len(given), len(groups)))
        for number, group in enumerate(groups):
            turns[group, number] = 1
        return cls(given, turns, np.zeros(len(groups)))

    @property
    def factors(self) -> np.ndarray:
        return np.exp(np.einsum("wk,k->w", self.turns, self.logs))

    @property
    def weights(self) -> np.ndarray:
        return self.given * self.factors


@dataclass(frozen=True, eq=False)
class Sample:
    """Some of the doubtful voxels. Those of small structures are taken more densely."""

    contest: Contest
    right: np.ndarray  # (slots, voxels) True for the leaf that the tracing has
    stands_for: np.ndarray  # (voxels) how many of all the doubtful voxels each one does
    leaf_count: int

    @classmethod
    def of(
        cls, odds: Sequence[Candidates], truths: Sequence[np.ndarray], children: Sequence[np.ndarray], leaf_count: int
    ) -> "Sample":
        """`odds` and `truths` have an entry for each scan. `children` is that of `Contest.of`."""
        joined = Candidates(np.vstack([own.labels for own in odds]), np.vstack([own.weights for own in odds]))
        rivals = joined.labels[:, :2]
        sizes = np.bincount(rivals.ravel(), minlength=leaf_count)
        density = np.minimum(TREE.tuning_voxels / sizes[rivals].min(axis=1), 1)
        rows = np.flatnonzero(np.diff(np.floor(np.cumsum(density)), prepend=0))
        contest = Contest.of(joined.subset(rows), children)
        right = contest.leaves == np.hstack(truths)[rows]
        return cls(contest, right, (1 / density[rows]).astype(np.float32), leaf_count)

    def won(self, weights: np.ndarray) -> np.ndarray:
        """(slots, voxels) Nearly 1 for the likeliest leaf. A close call is shared, so that the counts have a slope."""
        raised = self.contest.probabilities(weights) ** np.float32(TREE.tuning_sharpness)
        return raised / (raised.sum(axis=0) + np.float32(1e-30))

    def counts(self, won: np.ndarray) -> np.ndarray:
        """(2, leaves) How many voxels each leaf gets, and how many of those rightly."""
        leaves, voxels = self.contest.leaves.ravel(), won * self.stands_for
        return np.array([np.bincount(leaves, own.ravel(), self.leaf_count) for own in (voxels, voxels * self.right)])

    def gradient(self, weights: np.ndarray, won: np.ndarray, by_count: np.ndarray) -> np.ndarray:
        """A quantity's derivative by each log weight, given that by each of `counts`."""
        by_found, by_right = by_count.astype(np.float32)[:, self.contest.leaves]
        by_won = (by_found + np.where(self.right, by_right, 0)) * self.stands_for
        return self.contest.gradient(weights, TREE.tuning_sharpness * won * (by_won - (won * by_won).sum(axis=0)))


def improved(knobs: Knobs, sample: Sample, counts: np.ndarray, scored: np.ndarray) -> Knobs:
    """The knobs that minimise this cost, whose sums run over the `scored` leaves and over the weights:

        sum of (volume_weight * log(found / traced) ** 2 - Dice) + caution * sum of log(factor) ** 2

    `counts` (result, truth) are those of all voxels under `knobs`. The sample says only how they change from there.
    """
    traced = counts.sum(axis=0)[scored]
    exact = np.array([counts.sum(axis=1), np.diag(counts)])[:, : sample.leaf_count]
    unseen = exact - sample.counts(sample.won(knobs.weights))

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        trial = replace(knobs, logs=logs)
        won, log_factors = sample.won(trial.weights), np.log(trial.factors)
        found, right = (unseen + sample.counts(won))[:, scored]
        found = found.clip(1)
        dice, excess = 2 * right / (found + traced), np.log(found / traced)
        total = (TREE.volume_weight * excess**2 - dice).sum() + TREE.caution * (log_factors**2).sum()
        by_count = np.zeros_like(unseen)
        by_count[0, scored] = 2 * TREE.volume_weight * excess / found + dice / (found + traced)
        by_count[1, scored] = -2 / (found + traced)
        by_weight = sample.gradient(trial.weights, won, by_count) + 2 * TREE.caution * log_factors
        return float(total), np.einsum("w,wk->k", by_weight, knobs.turns)

    return replace(knobs, logs=minimise(cost, knobs.logs, TREE.tuning_steps, largest_step=1))
