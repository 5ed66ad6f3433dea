"""Training the network of `atlas/correction.py` by Adam (Kingma and Ba 2015). Slicer ships no library that could."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hierseg.atlas.correction import FEATURES, RIVAL, Correction, Examples
from hierseg.building.settings import BUILDING


def untrained(groups: np.ndarray, random: np.random.Generator) -> Correction:
    def normal(deviation: float, *shape: int) -> np.ndarray:
        return random.normal(0, deviation, shape).astype(np.float32)

    count, fewer = int(groups.max()) + 1, BUILDING.hidden_units // 2
    return Correction(
        groups,
        first=normal(FEATURES**-0.5, FEATURES, BUILDING.hidden_units),
        by_group=normal(0.1, count, BUILDING.hidden_units),
        by_rival=normal(0, count, BUILDING.hidden_units),
        second=normal(BUILDING.hidden_units**-0.5, BUILDING.hidden_units, fewer),
        offset=normal(0, fewer),
        last=normal(0.05, fewer),
    )


def gradients(network: Correction, examples: Examples, right: np.ndarray) -> dict[str, np.ndarray]:
    """The gradient of the mean cross-entropy for each array of weights. `right` (N, CHOICES) marks the traced labels."""
    inner, outer, probabilities = network.layers(examples)
    by_score = ((probabilities - right) / len(right)).ravel()
    by_outer = by_score[:, None] * network.last * (outer > 0)
    by_inner = (by_outer @ network.second.T) * (inner > 0)

    def summed_by(groups: np.ndarray) -> np.ndarray:
        members = np.ones(groups.size, np.float32), groups.ravel(), np.arange(groups.size + 1)
        return sparse.csc_array(members, (len(network.by_group), groups.size)) @ by_inner

    groups = network.groups[examples.labels]
    return {
        "first": examples.features.reshape(-1, FEATURES).T @ by_inner,
        "by_group": summed_by(groups),
        "by_rival": summed_by(groups[:, RIVAL]),
        "second": inner.T @ by_outer,
        "offset": by_outer.sum(axis=0),
        "last": np.einsum("n,nu->u", by_score, outer),
    }


def trained(groups: np.ndarray, examples: Examples, right: np.ndarray) -> Correction:
    random = np.random.default_rng(0)
    network, steps = (
        untrained(groups, random),
        min(BUILDING.training_steps, 1 + BUILDING.most_passes * len(right) // BUILDING.batch_voxels),
    )
    means: dict[str, np.ndarray] = {}
    squares: dict[str, np.ndarray] = {}
    for step in range(1, steps + 1):
        batch, changed = random.integers(len(right), size=BUILDING.batch_voxels), {}
        rate = BUILDING.learning_rate * min(step / 50, 1) * (1 - step / steps)
        for name, gradient in gradients(network, examples.subset(batch), right[batch]).items():
            means[name] = 0.9 * means.get(name, 0) + 0.1 * gradient
            squares[name] = 0.99 * squares.get(name, 0) + 0.01 * gradient**2
            direction = means[name] / (np.sqrt(squares[name] / (1 - 0.99**step)) + 1e-8)
            changed[name] = (1 - rate * BUILDING.weight_decay) * getattr(network, name) - rate * direction
        network = replace(network, **changed)
    return network
