"""A small neural network that corrects the systematic errors of label fusion, after Wang et al. (2011).

At a voxel where the training scans disagree, it gives each of the three likeliest labels a score. It sees that label's
features, those of its strongest rival, and the kinds of tissue that the two are. It does not see which structures they are:
with some fifteen training scans, it would learn those people's anatomy by heart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

CHOICES = 3  # the labels among which it chooses
RIVAL = np.array([1, 0, 0])  # for each of them, the likeliest other one
FEATURES = 26  # see fit/correction.py


@dataclass(frozen=True, eq=False)
class Examples:
    """Some voxels as the network sees them."""

    labels: np.ndarray  # (N, CHOICES)
    features: np.ndarray  # (N, CHOICES, FEATURES)
    log_odds: np.ndarray  # (N, CHOICES) before the correction; minus infinity for an empty slot

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True)))

    def subset(self, chosen: np.ndarray) -> "Examples":
        return Examples(self.labels[chosen], self.features[chosen], self.log_odds[chosen])


@dataclass(frozen=True, eq=False)
class Correction:
    """Two hidden layers with rectified units. All weights are float32."""

    groups: np.ndarray  # (labels) uint16: labels of one group look alike
    first: np.ndarray  # (FEATURES, units)
    by_group: np.ndarray  # (groups, units) added to the first layer for the label's group
    by_rival: np.ndarray  # (groups, units) and for its rival's
    second: np.ndarray  # (units, fewer units)
    offset: np.ndarray  # (fewer units)
    last: np.ndarray  # (fewer units)

    def layers(self, examples: Examples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Both hidden layers, with a row for each voxel and label, and the probabilities (N, CHOICES)."""
        groups = self.groups.take(examples.labels)
        inner = examples.features.reshape(-1, FEATURES) @ self.first
        inner += self.by_group.take(groups.ravel(), axis=0)
        inner += self.by_rival.take(groups[:, RIVAL].ravel(), axis=0)
        outer = inner.clip(0, np.inf, out=inner) @ self.second
        outer += self.offset
        outer.clip(0, np.inf, out=outer)
        scores = np.einsum("nu,u->n", outer, self.last).reshape(groups.shape) + examples.log_odds
        odds = np.exp(scores - np.maximum.reduce(list(scores.T))[:, None])
        return inner, outer, odds / np.einsum("nc->n", odds)[:, None]

    def probabilities(self, examples: Examples) -> np.ndarray:
        return self.layers(examples)[2]
