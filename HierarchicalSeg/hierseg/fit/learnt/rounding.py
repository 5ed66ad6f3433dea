"""Rounding shares to labels without changing any structure's volume.

Giving each voxel its likeliest label would fill narrow sulci with cortex and wipe out a thin temporal horn, and the more so
the more a scan is blurred. So each class gets the odds at which it wins as many voxels as its shares add up to.
"""

import numpy as np

from hierseg.core.sparse import Candidates

_MOST_LOG_ODDS = 1.0  # So no voxel goes to a label that has less than a seventh of the largest share. A convention.
_STEPS = (
    0.6,
    0.6,
    0.5,
    0.4,
    0.3,
    0.2,
    0.15,
    0.1,
)  # shares of a Newton step. Every class moves at once, so whole ones overshoot.


def fair_odds(shares: Candidates, counts: np.ndarray, class_of: np.ndarray) -> np.ndarray:
    """(labels) What to multiply each share by before the largest is chosen. Each row of `shares` stands for `counts` voxels."""
    classes = int(class_of.max()) + 1
    own = shares.regrouped(np.arange(len(class_of)), 4)
    own = Candidates(class_of[own.labels], own.weights)
    weighted = own.times(counts[:, None])
    wanted = weighted.totals(classes)
    slope = weighted.times(1 - own.weights).totals(classes) + 1  # voxels won for each unit of log odds
    close = own.weights[:, 1] > np.exp(-2 * _MOST_LOG_ODDS) * own.weights[:, 0]
    wanted -= np.bincount(own.labels[~close, 0], counts[~close], classes)
    own, counts, logs = own.subset(close), counts[close], np.zeros(classes)
    for step in _STEPS:
        won = np.bincount(own.times(np.exp(logs, dtype=np.float32)[own.labels]).best(), counts, classes)
        logs = np.clip(logs + step * (wanted - won) / slope, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)
    return np.exp(logs, dtype=np.float32)[class_of]
